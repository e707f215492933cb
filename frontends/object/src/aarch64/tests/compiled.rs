//! What compilers emit for vectorised loops is all supported.

use std::collections::BTreeSet;
use std::process::Command;

use goblin::elf::Elf;

use super::lift;

/// The words in the executable sections of an object file.
fn code_words(file: &[u8]) -> Vec<u32> {
    let elf = Elf::parse(file).unwrap();
    let code = elf.section_headers.iter().filter(|section| section.is_executable());
    let bytes = code.flat_map(|section| file[section.file_range().unwrap_or_default()].chunks(4));
    bytes.map(|word| u32::from_le_bytes(word.try_into().unwrap())).collect()
}

#[test]
#[ignore = "needs aarch64-linux-gnu-gcc and clang-14"]
fn every_instruction_of_vectorised_loops_is_lifted() {
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/src/aarch64/tests/loops.c");
    let folder = tempfile::tempdir().unwrap();
    let object = folder.path().join("loops.o");
    let mut words = BTreeSet::new();
    for compiler in [["aarch64-linux-gnu-gcc"].as_slice(), &["clang-14", "--target=aarch64-linux-gnu"]] {
        let mut command = Command::new(compiler[0]);
        command.args(&compiler[1..]).args(["-O3", "-mbranch-protection=standard", "-w", "-c", source, "-o"]);
        assert!(command.arg(&object).status().is_ok_and(|status| status.success()), "{compiler:?} must compile it");
        words.extend(code_words(&std::fs::read(&object).unwrap()));
    }
    let mut lift = lift();
    let refused: Vec<_> = words.iter().filter_map(|&word| lift(&[word]).err()).collect();
    assert!(words.len() > 1000 && refused.is_empty(), "{refused:#?}");
}
