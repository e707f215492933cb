//! Configuration files, compilation databases, and files as people save them.

use serde_json::json;

use crate::support::Folder;

#[test]
fn init_finds_the_build_and_never_overwrites() {
    let folder = Folder::new();
    folder.copy("fixtures/ctrl.elf", "out put/ctrl.elf");
    folder.copy("fixtures/ctrl.src", "src/ctrl.c");
    folder.run("iotsv init").exits(0);
    assert!(folder.text("iotsv.toml").contains("binary = \"out put/ctrl.elf\"\nsources = [\n    \"src/ctrl.c\",\n]\n"));
    folder.run("iotsv check --certificate proof").exits(0);
    folder.run("iotsv audit proof").exits(0);
    folder.run("iotsv init").exits(2).says("iotsv.toml: it already exists");
}

#[test]
fn functions_left_out_are_listed_with_their_reasons() {
    let folder = Folder::with_controller();
    folder.edit("ctrl.src", "> 250", "> 251");
    folder.write(
        "ci/gate.toml",
        "binary = '../ctrl.elf'\nsources = ['../ctrl.src']\n[leave-out]\ndoor_step = 'under review'",
    );
    folder.run("iotsv check --config ci/gate.toml").exits(0).says("left out:\n  - door_step: under review\n");
    folder.run("iotsv check --config ci/gate.toml --function door_step").exits(1);
}

#[test]
fn a_declared_output_makes_every_write_count() {
    let folder = Folder::new();
    let settings = "binary = 'unit.so'\nsources = ['built.c']\n";
    let pulse = "int strobe; void pulse(void) { strobe = 1; strobe = 0; }";
    for (level, outputs, code) in [("-O2", "[]", 0), ("-O0", "['strobe']", 0), ("-O2", "['strobe']", 1)] {
        folder.build(pulse, level);
        folder.write("iotsv.toml", format!("{settings}outputs = {outputs}"));
        folder.run("iotsv check").exits(code);
    }
    folder.build("int strobe; void pulse(void) { int *at = &strobe; *at = 1; *at = 0; }", "-O2");
    folder.run("iotsv check").exits(3).says("an input or output used by address");
}

#[test]
fn options_that_the_binary_records_are_assumed_unless_a_compiler_is_named() {
    let folder = Folder::new();
    let source = "enum e { A }; int probe(void) { return sizeof(enum e); }";
    folder.build(source, "-O1 -g -grecord-gcc-switches -fshort-enums");
    let report = folder.run("iotsv check unit.so built.c --format json").exits(0).json();
    assert!(report["assumptions"][0].as_str().unwrap().contains("-fshort-enums, as the binary's debug"));
    folder.run("iotsv check unit.so built.c --cc cc").exits(1);
    folder.build(source, "-O1 -fshort-enums");
    folder.run("iotsv check unit.so built.c").exits(1);
}

#[test]
fn a_database_supplies_the_options_that_change_what_c_means() {
    let folder = Folder::new();
    let cases = [
        ("-funsigned-char", "-fsigned-char", "int probe(char c) { return c; }"),
        ("-fshort-enums", "-fno-short-enums", "enum e { A }; int probe(void) { return sizeof(enum e); }"),
        ("-fpack-struct", "", "struct s { char c; int i; }; int probe(void) { return sizeof(struct s); }"),
        ("-std=c99", "-std=c11", "long probe(void) { return __STDC_VERSION__; }"),
        ("-fwrapv", "", "int probe(int x) { return x + 1 > x; }"),
    ];
    for (option, other, source) in cases {
        for (built_with, code) in [(option, 0), (other, 1)] {
            folder.build(source, &format!("-O2 {built_with}"));
            folder.write("build/flags.rsp", option);
            let entry = json!({"directory": folder.path("build"), "file": "../built.c", "command": "ccache cc @flags.rsp -o a.o -c ../built.c"});
            folder.write("build/compile_commands.json", json!([entry]).to_string());
            folder.run("iotsv check unit.so --compile-commands build/compile_commands.json").exits(code);
        }
    }
}

#[test]
fn commands_never_go_through_a_shell() {
    let folder = Folder::with_controller();
    let entry = json!({"directory": ".", "file": "ctrl.src", "command": "cc -DA=$(touch${IFS}ran) -DB=1;touch${IFS}ran -c ctrl.src"});
    folder.write("db.json", json!([entry]).to_string());
    folder.run("iotsv check ctrl.elf --compile-commands db.json").exits(0);
    assert!(!folder.path("ran").exists());
}

#[test]
fn a_preprocessed_file_needs_no_compiler() {
    let folder = Folder::new();
    folder.build("#include <stdint.h>\nuint8_t low(uint32_t word) { return word; }", "-O2");
    folder.run("cc -E built.c -o built.i").exits(0);
    crate::support::finish(folder.command("iotsv check unit.so built.i").env("PATH", "")).exits(0);
}

#[test]
fn a_stripped_binary_takes_its_symbols_from_its_own_twin() {
    let folder = Folder::new();
    let source = "static int twice(int x) { return x * 2; } int scale(int x) { return twice(x); }";
    folder.build(&source.replace("* 2", "* 3"), "-O0");
    folder.write("other.so", folder.bytes("unit.so"));
    folder.build(source, "-O0");
    folder.run("strip unit.so -o release.so").exits(0);
    folder.run("iotsv check release.so built.c --symbols unit.so").exits(0);
    folder
        .run("iotsv check release.so built.c --symbols other.so")
        .exits(2)
        .says("its symbol file is from another build");
}

#[test]
fn awkward_paths_and_two_files_of_one_name() {
    let folder = Folder::new();
    folder.write("voie é/unit.c", "static int state = 1; int first(void) { return state; }");
    folder.write("-b & c/unit.c", "static int state = 2; int second(void) { return state; }");
    let sources = "'voie é/unit.c' './-b & c/unit.c'";
    folder.run(&format!("cc -shared -fPIC {sources} -o 'mon unité.so'")).exits(0);
    folder.run(&format!("iotsv check 'mon unité.so' {sources}")).exits(0).says("2 of 2 functions");
    folder.edit("voie é/unit.c", "return state", "return -state");
    folder.run(&format!("iotsv check 'mon unité.so' {sources}")).exits(1).says("--> voie é/unit.c:1:");
}

#[test]
fn saved_forms_of_every_text_input_give_the_same_report() {
    let folder = Folder::with_controller();
    folder.edit("ctrl.src", "return 90;", "return 80; /* NOTE */");
    folder
        .write("iotsv.toml", "# NOTE\nbinary = 'ctrl.elf'\ncompile-commands = 'db.json'\nfunctions = ['drive_for']\n");
    folder.write("db.json", "[{\"directory\": \".\",\n\"file\": \"ctrl.src\", \"command\": \"cc @flags.rsp\"}]\n");
    folder.write("flags.rsp", "-c\nctrl.src\n");
    let clean = folder.run("iotsv check --format json").exits(1).out;
    let in_note = |text: &str, bytes: &[u8]| text.split("NOTE").map(str::as_bytes).collect::<Vec<_>>().join(bytes);
    for name in ["ctrl.src", "iotsv.toml", "db.json", "flags.rsp"] {
        let text = folder.text(name);
        let windows = format!("\u{FEFF}{}", text.trim_end().replace('\n', "\r\n"));
        let utf16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for form in
            [windows.clone().into_bytes(), utf16, in_note(&text, b"Stra\xDFe"), in_note(&text, b"\x90\x4D\x8D\x86")]
        {
            folder.write(name, form);
            assert_eq!(folder.run("iotsv check --format json").exits(1).out, clean, "{name}");
        }
        folder.write(name, text);
    }
}
