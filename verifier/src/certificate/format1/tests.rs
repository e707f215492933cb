//! The hashes that the release of format 1 computed. None of them may ever change.

use super::*;

fn hash(target: &str, options: &str) -> String {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../fixtures/stored/edition.c");
    let unit = Unit { options: options.split_whitespace().map(String::from).collect(), ..Unit::file(path) };
    files::hex(&program_hash(&[unit], &Model::named(target).unwrap()).unwrap().unwrap()[..8])
}

#[test]
fn each_target_and_option_has_the_hash_that_it_had() {
    let pinned = [
        ("x86-64", "", "ed67809f1c55a5f6"),
        ("i386", "", "de2050a1d6e5b9dc"),
        ("aarch64", "", "daa2d0a0632d1874"),
        ("armv7", "", "0b2d59714f781258"),
        ("cortex-m0", "", "38b1d92bf0669d5f"),
        ("cortex-m3", "", "7084cd258b8ef619"),
        ("cortex-m4", "", "33984c2b25b8a886"),
        ("cortex-m7", "", "dbf33ddfef29216e"),
        ("cortex-r", "", "723b2e9880468a58"),
        ("x86-64", "-std=gnu99 -fgnu89-inline -fwrapv -funsigned-char -fshort-enums", "896d1b972413cfdc"),
        ("i386", "-std=c11 -ffreestanding -fpack-struct=4 -fshort-wchar -fno-finite-loops", "218730a90f9c8b63"),
        ("aarch64", "-fno-strict-aliasing -fno-strict-overflow -fsigned-char -fpack-struct", "a785dcc3aad34ad5"),
        ("armv7", "-fno-delete-null-pointer-checks -fsingle-precision-constant -fno-asm", "ed70dd78b2981656"),
        ("cortex-m4", "-fno-short-enums -fno-strict-volatile-bitfields -DNDEBUG -U __thumb__", "fee8d4e0803392fe"),
    ];
    assert_eq!(pinned.map(|(target, options, _)| hash(target, options)), pinned.map(|(.., hash)| hash));
}

#[test]
fn the_headers_are_as_they_were() {
    let text = include_str!("headers.txt").replace('\r', "");
    assert_eq!(files::hex(&Sha256::digest(text)[..8]), "243f92f33362fa3e");
}
