//! What real compilers and linkers emit.

use std::collections::BTreeSet;
use std::process::Command;

use goblin::elf::Elf;
use iotsv_iots::{Exit, JumpTargets, Machine};

use super::lift;
use crate::Binary;

/// The words in the executable sections of an object file.
fn code_words(file: &[u8]) -> Vec<u32> {
    let elf = Elf::parse(file).unwrap();
    let code = elf.section_headers.iter().filter(|section| section.is_executable());
    let bytes = code.flat_map(|section| file[section.file_range().unwrap_or_default()].chunks(4));
    bytes.map(|word| u32::from_le_bytes(word.try_into().unwrap())).collect()
}

/// The file that a command builds from a source in this folder.
fn build(command: &str, source: &str) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    let product = folder.path().join("product");
    let source = format!("{}/src/aarch64/tests/{source}", env!("CARGO_MANIFEST_DIR"));
    let words: Vec<&str> = command.split(' ').collect();
    let status = Command::new(words[0]).args(&words[1..]).args([&source, "-o"]).arg(&product).status();
    assert!(status.is_ok_and(|status| status.success()), "`{command}` must build {source}");
    std::fs::read(product).unwrap()
}

#[test]
#[ignore = "needs aarch64-linux-gnu-gcc and clang-14"]
fn every_instruction_of_vectorised_loops_is_lifted() {
    let mut words = BTreeSet::new();
    for compiler in ["aarch64-linux-gnu-gcc", "clang-14 --target=aarch64-linux-gnu"] {
        words.extend(code_words(&build(&format!("{compiler} -O3 -mbranch-protection=standard -w -c"), "loops.c")));
    }
    let mut lift = lift();
    let refused: Vec<_> = words.iter().filter_map(|&word| lift(&[word]).err()).collect();
    assert!(words.len() > 1000 && refused.is_empty(), "{refused:#?}");
}

#[test]
#[ignore = "needs aarch64-linux-gnu-gcc"]
fn calls_see_through_veneers_and_the_plt() {
    let file = build("aarch64-linux-gnu-gcc -O1 -no-pie -Wl,--section-start=.far=0x40000000", "calls.c");
    let (binary, elf) = (Binary::load(&file, None).unwrap(), Elf::parse(&file).unwrap());
    let main = elf.syms.iter().find(|symbol| &elf.strtab[symbol.st_name] == "main").unwrap();
    let system = binary.lift(main.st_value, &JumpTargets::new());
    let callee = |exit: &Exit| match exit {
        Exit::Enter { target, .. } => system.terms[*target].value(),
        _ => None,
    };
    let callees: Vec<u128> = system.locations.iter().filter_map(|location| callee(&location.exit)).collect();
    let is_own = |address: u128| binary.executable().iter().any(|range| range.contains(&(address as u64)));
    assert!(matches!(callees[..], [0x4000_0000, import] if !is_own(import)), "{callees:x?}");
}
