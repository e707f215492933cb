//! Unusable input gets exit status 2, and a message with the file, the place and the cause.

use crate::support::Folder;

#[track_caller]
fn refused(folder: &Folder, arguments: &str, message: &str) {
    let output = folder.run(&format!("iotsv {arguments}")).exits(2).says(message);
    assert_eq!(output.out, "");
}

#[test]
fn missing_files_and_folders() {
    let folder = Folder::with_controller();
    refused(&folder, "check none.elf ctrl.src", "none.elf: cannot read it: no such file or directory");
    refused(&folder, "check ctrl.elf none.c", "none.c: ");
    refused(&folder, "check . ctrl.src", ".: this is a folder, not a file");
    refused(&folder, "audit none.proof ctrl.elf ctrl.src", "none.proof: cannot read it");
    refused(&folder, "check ctrl.elf", "no source is named");
    refused(&folder, "check", "no binary is named");
}

#[test]
fn binaries_that_cannot_be_used() {
    let folder = Folder::with_controller();
    let whole = folder.bytes("ctrl.elf");
    folder.write("empty.elf", "");
    refused(&folder, "check empty.elf ctrl.src", "empty.elf: not an ELF file");
    refused(&folder, "check ctrl.src ctrl.src", "ctrl.src: not an ELF file");
    folder.write("short.elf", &whole[..whole.len() / 2]);
    refused(&folder, "check short.elf ctrl.src", "short.elf: truncated");
    folder.write("riscv.elf", [&whole[..18], &[243], &whole[19..]].concat());
    refused(&folder, "check riscv.elf ctrl.src", "riscv.elf: built for RISC");
    folder.build("int one(void) { return 1; }", "-s");
    refused(&folder, "check unit.so built.c", "unit.so: stripped");
    folder.run("cc -c built.c").exits(0);
    refused(&folder, "check built.o built.c", "not a linked executable");
}

#[test]
fn swapped_arguments() {
    let folder = Folder::with_controller();
    refused(
        &folder,
        "check ctrl.src ctrl.elf",
        "ctrl.elf: this is an ELF file, not a C source\n  help: the binary comes first",
    );
    refused(&folder, "audit ctrl.elf ctrl.src", "ctrl.elf: this is an ELF file, not a certificate");
}

#[test]
fn sources_that_cannot_be_used() {
    let folder = Folder::with_controller();
    folder.write("broken.c", "int one(void)\n{\n    return 1 +;\n}\n");
    refused(&folder, "check ctrl.elf broken.c", "broken.c:3:15: ");
    folder.write("lost.c", "#include \"nowhere.h\"\n");
    refused(&folder, "check ctrl.elf lost.c", "nowhere.h");
    refused(&folder, "check ctrl.elf ctrl.src --cc no-such-compiler", "no-such-compiler");
    refused(&folder, "check ctrl.elf ctrl.src --cc \"cc 'open\"", "unclosed quote");
}

#[test]
fn a_check_of_nothing_is_not_a_success() {
    let folder = Folder::with_controller();
    folder.write("empty.c", "");
    refused(&folder, "check ctrl.elf empty.c", "there is nothing to check");
    folder.write("other.c", "int other(void) { return 1; }");
    refused(&folder, "check ctrl.elf other.c --allow-absent", "ctrl.elf: it holds none of the sources' functions");
}

#[test]
fn misspelt_names_get_a_suggestion() {
    let folder = Folder::with_controller();
    refused(
        &folder,
        "check ctrl.elf ctrl.src --function door_stpe",
        "no function `door_stpe`\n  help: did you mean `door_step`?",
    );
    refused(&folder, "show ctrl.elf --function Berthed", "did you mean `berthed`?");
    let settings = "binary = 'ctrl.elf'\nsources = ['ctrl.src']\n";
    for (line, message) in [
        ("allow_absent = true", "iotsv.toml:3:1: unknown key `allow_absent`\n  help: did you mean `allow-absent`?"),
        ("inputs = ['atempts']", "did you mean `attempts`?"),
        ("leave-out.berthd = 'why'", "did you mean `berthed`?"),
        ("leave-out.berthed = ' '", "iotsv.toml: `berthed` is left out without a reason"),
        ("version = 2", "iotsv.toml: version 2 is not known"),
        ("functions = 'berthed'", "iotsv.toml:3:13: invalid type"),
    ] {
        folder.write("iotsv.toml", format!("{settings}{line}"));
        refused(&folder, "check", message);
    }
}

#[test]
fn bad_databases() {
    let folder = Folder::with_controller();
    for (text, message) in [
        ("[\n{\"file\": \"ctrl.src\"}]", "db.json:2:20: not a compilation database: missing field `directory`"),
        (
            "[{\"file\": \"ctrl.src\", \"directory\": \".\"}]",
            "db.json: entry 1: it has neither `arguments` nor `command`",
        ),
        ("[]", "db.json: it lists no C file"),
        (&"[".repeat(100_000), "not a compilation database"),
    ] {
        folder.write("db.json", text);
        refused(&folder, "check ctrl.elf --compile-commands db.json", message);
    }
}

#[test]
fn bad_option_values() {
    let folder = Folder::with_controller();
    for option in
        ["--timeout 0", "--timeout nan", "--jobs 0", "--shard 0/2", "--shard 3/2", "--shard 1", "--format xml"]
    {
        refused(&folder, &format!("check ctrl.elf ctrl.src {option}"), "invalid value");
    }
}

#[test]
fn an_output_never_replaces_an_input() {
    let folder = Folder::with_controller();
    let source = folder.bytes("ctrl.src");
    refused(&folder, "check ctrl.elf ctrl.src --certificate ctrl.src", "ctrl.src: this is not a certificate");
    refused(&folder, "check ctrl.elf ctrl.src --output ./ctrl.src", "the report would overwrite this input");
    assert_eq!(folder.bytes("ctrl.src"), source);
}
