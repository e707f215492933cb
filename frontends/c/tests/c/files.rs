//! Files as people save them, and commands as builds run them.

use std::fs;
use std::path::Path;

use iotsv_c::{Preprocessor, Program, Unit, load};
use iotsv_iots::{Exit, Orders, Place, Source};

use crate::support::{check_systems, function, global, host, model, run};

const CLEAN: &str = "#include \"limit.h\"\n/* COMMENT */\nint f(void)\n{\n    return \\\n LIMIT; // COMMENT\n}\n";

fn saved(folder: &Path, name: &str, bytes: &[u8]) -> Unit {
    fs::write(folder.join(name), bytes).unwrap();
    Unit { directory: Some(folder.into()), ..Unit::file(name) }
}

fn result(program: &Program) -> u128 {
    run(program, &host(), "f", &[], Orders::default()).0.unwrap()
}

fn command(words: &str) -> Preprocessor {
    Preprocessor::Compiler(words.split(' ').map(String::from).collect())
}

#[test]
fn encodings_line_ends_and_names_change_nothing() {
    let folder = tempfile::Builder::new().prefix("prüf stand ").tempdir().unwrap();
    fs::write(folder.path().join("limit.h"), "\u{feff}#define LIMIT 80\r\n").unwrap();
    let commented = |comment: &[u8]| CLEAN.split("COMMENT").map(str::as_bytes).collect::<Vec<_>>().join(comment);
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let variants = [
        ("bom.c", format!("\u{feff}{CLEAN}").into_bytes()),
        ("crlf.src", CLEAN.replace('\n', "\r\n").into_bytes()),
        ("cr.c", CLEAN.replace('\n', "\r").into_bytes()),
        ("no final newline", CLEAN.trim_end().into()),
        ("-latin-1.c", commented(b"Gr\xf6\xdfe")),
        ("@shift-jis.c", commented(b"\x90\xa7\x8c\xe4\x95\x5c\x8e\xa6")),
        ("little \"é\".c", utf16(&format!("\u{feff}{CLEAN}"), u16::to_le_bytes)),
        ("big\\.c", utf16(&format!("\u{feff}{CLEAN}"), u16::to_be_bytes)),
        ("unmarked $(x).cpp", utf16(CLEAN, u16::to_le_bytes)),
    ];
    let clean = load(&[saved(folder.path(), "clean.c", CLEAN.as_bytes())], &host()).unwrap();
    for (name, bytes) in variants {
        let program = load(&[saved(folder.path(), name, &bytes)], &host()).unwrap_or_else(|error| panic!("{error}"));
        assert_eq!((result(&program), program.digest()), (80, clean.digest()), "{name}");
        let Place::Text { file, line: 3, column: 5, length: 1 } = program.functions()[0].place else {
            panic!("{name}")
        };
        assert_eq!(fs::read(&program.files()[file as usize]).unwrap(), bytes, "{name}");
    }
}

#[test]
fn the_digest_follows_tokens_pragmas_and_options() {
    let digest = |text: &str, option: &str| {
        load(&[Unit { options: vec![option.into()], ..Unit::memory("unit.c", text) }], &host()).unwrap().digest()
    };
    let plain = digest("int x = 1;", "-O1");
    assert_eq!(plain, digest("#define ONE 1\nint x=ONE;", "-O2"));
    for (text, option) in [("int x = 2;", "-O1"), ("#pragma pack(1)\nint x = 1;", "-O1"), ("int x = 1;", "-fwrapv")] {
        assert_ne!(plain, digest(text, option), "{text} {option}");
    }
}

#[test]
fn what_is_no_source_is_refused_by_name() {
    let folder = tempfile::tempdir().unwrap();
    let cause = |unit: Unit| load(&[unit], &host()).err().unwrap().cause;
    assert_eq!(cause(saved(folder.path(), "a.elf", b"\x7fELF\x02\x01")), "it is an ELF binary, not C source");
    assert_eq!(cause(saved(folder.path(), "a.c", b"\xff\xfei\0n")), "it is neither UTF-8 nor valid UTF-16");
    assert_eq!(
        cause(saved(folder.path(), "a.i", b"#include <stdint.h>")),
        "`#include` in text that is not to be preprocessed"
    );
    assert!(cause(Unit::file(folder.path().join("absent.c"))).starts_with("cannot open it"));
    assert!(cause(Unit::file(folder.path())).starts_with("cannot "));
}

#[test]
fn a_compile_command_is_run_without_its_outputs() {
    let folder = tempfile::tempdir().unwrap();
    let unit = saved(folder.path(), "unit.c", b"int f(void) { return (char)VALUE; }");
    fs::write(folder.path().join("flags"), "-D 'VALUE=100 + 100'\r\n-funsigned-char").unwrap();
    fs::write(folder.path().join("unit.o"), "kept").unwrap();
    let preprocessor = command("cc @flags -g3 -MD -MF unit.d -save-temps -c ./unit.c -o unit.o");
    assert_eq!(result(&load(&[Unit { preprocessor, ..unit }], &host()).unwrap()), 200);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 3);
    assert_eq!(fs::read(folder.path().join("unit.o")).unwrap(), b"kept");
}

#[test]
fn preprocessed_text_keeps_the_places_of_its_markers() {
    let folder = tempfile::tempdir().unwrap();
    let program =
        load(&[saved(folder.path(), "unit.i", b"# 40 \"model.c\"\nint f(void) { return 7; }\n")], &host()).unwrap();
    let Place::Text { file, line: 40, .. } = program.functions()[0].place else { panic!("another line") };
    assert_eq!((result(&program), program.files()[file as usize].file_name().unwrap()), (7, "model.c".as_ref()));
}

#[test]
fn a_controller_that_is_built_as_cplusplus_is_read() {
    let text = "extern \"C\" { struct Door { bool open; }; enum Mode : unsigned char { OFF, ON }; const int limit = 4;
        static_assert(sizeof(Mode) == 1, \"\"); }
        extern \"C\" int f() { Door door = {true}; Door *p = nullptr; return door.open + !p + limit; }";
    let program =
        load(&[Unit { preprocessor: command("c++ -std=c++17"), ..Unit::memory("unit.cpp", text) }], &host()).unwrap();
    assert_eq!(result(&program), 6);
    assert!(!global(&program, "limit").escapes);
}

const STANDARD: &str = "assert ctype errno float inttypes iso646 limits math stdalign stdarg stdbool stddef stdint stdio \
    stdlib stdnoreturn string";

/// Includes the standard headers and `more`, and checks that a function which uses them is modelled.
fn read_headers(target: &iotsv_iots::DataModel, preprocessor: Preprocessor, more: &str) {
    let includes: String =
        STANDARD.split(' ').chain(more.split_whitespace()).map(|name| format!("#include <{name}.h>\n")).collect();
    let body =
        "int32_t f(char *p, size_t n) { char b[8]; assert(p); memset(b, 0, n); memcpy(p, b, n); memmove(p, p + 1, 2);
        return memcmp(p, b, 4) + abs(*p) + isnan(sqrtf(n)) + isfinite(DBL_MAX) + signbit(NAN) + sizeof PRIu32; }";
    let unit = Unit { preprocessor: preprocessor.clone(), ..Unit::memory("unit.c", includes + body) };
    let program = load(&[unit], target).unwrap_or_else(|error| panic!("{preprocessor:?}: {error}"));
    check_systems(&program, target);
    let system = program.lift(function(&program, "f"), &Orders::default());
    let unsupported = system.locations.iter().find(|location| matches!(location.exit, Exit::Unsupported(_)));
    assert!(unsupported.is_none(), "{preprocessor:?}: {unsupported:?}");
    let names: Vec<&str> =
        program.functions().iter().map(|it| &*it.name).filter(|name| !name.starts_with("__")).collect();
    assert_eq!(names, ["f"], "{preprocessor:?}");
}

const HOSTED: &str = "complex fenv locale setjmp signal stdatomic time wchar wctype unistd fcntl pthread sys/types sys/socket \
    sys/stat sys/time sys/mman arpa/inet byteswap endian";

#[test]
fn bundled_headers_and_the_hosts_are_read() {
    for target in ["x86_64", "i386", "aarch64", "cortex-m"] {
        let more = "alloca fenv getopt malloc memory setjmp signal strings sys/time sys/types time unistd wchar";
        read_headers(&model(target), Preprocessor::Host, more);
    }
    read_headers(&host(), command("cc"), HOSTED);
    read_headers(&host(), command("cc -O2 -D_GNU_SOURCE -D_FORTIFY_SOURCE=2"), HOSTED);
}

#[test]
#[ignore = "needs the i686, AArch64 and Arm gcc, newlib and clang-14"]
fn cross_compilers_headers_are_read() {
    let newlib = "complex locale setjmp signal time wchar unistd sys/types";
    for options in ["-O0", "-O2 -D_GNU_SOURCE -D_FORTIFY_SOURCE=2", "-Os -std=c99"] {
        read_headers(&model("i386"), command(&format!("i686-linux-gnu-gcc {options}")), HOSTED);
        read_headers(&model("aarch64"), command(&format!("aarch64-linux-gnu-gcc {options}")), HOSTED);
        read_headers(&model("x86_64"), command(&format!("clang-14 {options}")), HOSTED);
        read_headers(&model("cortex-m"), command(&format!("arm-none-eabi-gcc {options}")), newlib);
    }
    read_headers(&model("cortex-m"), command("clang-14 --target=arm-none-eabi -isystem /usr/include/newlib"), newlib);
}
