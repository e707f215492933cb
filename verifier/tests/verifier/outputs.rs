//! No output of any command replaces an input, another output, or a C file.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::symlink;

use crate::support::Folder;

const SOURCE: &str = "#include \"limits\"\nint limit(int x) { return x > LIMIT; }\n";

/// A project whose inputs have names and openings that do not give them away.
fn project() -> Folder {
    let folder = Folder::new();
    folder.write("limits", "_Static_assert(1, \"\");\n#define LIMIT 7\n");
    folder.build(SOURCE, "-O1");
    folder.write("unit", format!(";{SOURCE}").replace(";#", "_Static_assert(1, \"\");\n#"));
    folder.write("flags", "-DUNUSED");
    folder.write("db", r#"[{"directory": ".", "file": "unit", "command": "cc @flags -c unit"}]"#);
    folder.write("settings", "binary = 'unit.so'\ncompile-commands = 'db'\n");
    folder
}

fn contents(folder: &Folder) -> BTreeMap<String, Option<Vec<u8>>> {
    let entries = fs::read_dir(folder.path("")).unwrap().map(Result::unwrap);
    entries.map(|entry| (entry.file_name().into_string().unwrap(), fs::read(entry.path()).ok())).collect()
}

#[track_caller]
fn refused(folder: &Folder, line: &str, message: &str) {
    let before = contents(folder);
    folder.run(&format!("iotsv {line}")).exits(2).says(message);
    assert!(contents(folder) == before, "{line} changed a file");
}

#[test]
fn no_input_is_replaced_under_any_of_its_names() {
    let folder = project();
    for input in ["unit.so", "unit", "limits", "flags", "db", "settings"] {
        symlink(input, folder.path(&format!("{input}-soft"))).unwrap();
        fs::hard_link(folder.path(input), folder.path(&format!("{input}-hard"))).unwrap();
        for name in [input.to_owned(), format!("{input}-soft"), format!("{input}-hard"), format!("new/../{input}")] {
            for option in ["--output", "--report"] {
                refused(&folder, &format!("check --config settings {option} {name}"), "would overwrite this input");
            }
        }
        refused(&folder, &format!("check --config settings --certificate {input}"), "not a certificate");
        refused(&folder, &format!("check --config settings --cache {input}"), "needs a folder");
        let prove = format!("prove --config settings --function limit --always 1 --emit-aiger {input}");
        refused(&folder, &prove, "would overwrite this input");
    }
    refused(&folder, "check unit.so unit --cc 'cc @flags' --output flags", "would overwrite this input");
    folder.run("iotsv check --config settings --certificate proof").exits(0);
    refused(&folder, "audit proof --config settings --renew proof", "would overwrite this input");
    refused(&folder, "audit proof --config settings --export unit", "needs a folder");
}

#[test]
fn what_programs_are_made_from_is_kept_even_if_the_run_does_not_read_it() {
    let folder = project();
    folder.write("empty.H", "");
    folder.write("other.src", "\u{FEFF}\n/* Another unit. */\nint other;\n");
    folder.write("iotsv.toml", "version = 1\n");
    folder.copy("fixtures/ctrl.elf", "other.elf");
    symlink("built.c", folder.path("page.html")).unwrap();
    for name in ["built.c", "new.c", "empty.H", "other.src", "page.html", "iotsv.toml", "other.elf"] {
        for option in ["--output", "--report", "--certificate"] {
            refused(&folder, &format!("check unit.so {option} {name} unit"), &format!("error: {name}: this is "));
        }
    }
}

#[test]
fn two_outputs_never_share_a_place() {
    let folder = project();
    symlink("out", folder.path("link")).unwrap();
    for options in [
        "--output out --report ./out",
        "--output link --certificate out",
        "--output link/a --report out/a",
        "--output out --report out/page",
        "--output out --cache out",
        "--certificate out --reproducer out/more",
    ] {
        refused(&folder, &format!("check unit.so unit {options}"), "written");
    }
}

#[test]
fn earlier_outputs_and_streams_are_written_again() {
    let folder = project();
    folder.write("out/report", "notes of no value");
    symlink("out/report", folder.path("link")).unwrap();
    for _ in 0..2 {
        folder.run("iotsv check unit.so unit -o link --report out/page --certificate out/proof --cache out").exits(0);
        folder.run("iotsv audit out/proof unit.so unit --export out --renew out/renewed").exits(0);
    }
    assert!(folder.text("out/report").contains("equivalent") && folder.path("link").is_symlink());
    folder.run("iotsv check unit.so unit --output /dev/null --report /dev/null").exits(0);
}

#[test]
fn a_reproducer_replaces_only_an_unedited_reproducer() {
    let folder = project();
    folder.edit("limits", "7", "8");
    let (check, name) = ("check unit.so unit --reproducer .", "reproduce_limit.c");
    for _ in 0..2 {
        folder.run(&format!("iotsv {check}")).exits(1).says(name);
    }
    for own in [folder.text(name).replace("#include", "# include"), "int mine;\n".into()] {
        folder.write(name, own);
        refused(&folder, check, "not an unedited reproducer");
    }
    folder.write(name, "/* Shows a difference that iotsv found. The first release wrote no seal. */\n");
    folder.run(&format!("iotsv {check}")).exits(1);
    assert!(folder.text(name).contains("main"));
}

#[test]
fn generating_spares_a_controller_that_is_the_users_own() {
    let folder = Folder::new();
    folder.copy("fixtures/railway/loop.toml", "network.svg");
    refused(&folder, "generate network.svg --out .", "would overwrite this input");
    fs::rename(folder.path("network.svg"), folder.path("net.toml")).unwrap();
    for name in ["model.cpp", "controller.c"] {
        folder.write(name, "int mine;\n");
        refused(&folder, "generate net.toml --out . --systemc", &format!("{name}: this is not a file that iotsv"));
    }
    symlink("controller.c", folder.path("iotsv-check.1")).unwrap();
    refused(&folder, "man --out .", "C source");
}
