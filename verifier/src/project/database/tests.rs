use std::fs;

use serde_json::{Value, json};

use super::command::Quoting;
use super::*;

struct Folder(#[expect(dead_code, reason = "removes the folder")] tempfile::TempDir, PathBuf);

impl Folder {
    fn with(files: &[&str]) -> Folder {
        let folder = tempfile::tempdir().unwrap();
        let root = files::resolved(folder.path());
        let folder = Folder(folder, root);
        files.iter().for_each(|name| folder.write(name, ""));
        folder
    }

    /// `$` stands for the folder, here and in `commands`.
    fn write(&self, name: &str, text: &str) {
        fs::create_dir_all(self.1.join(name).parent().unwrap()).unwrap();
        fs::write(self.1.join(name), text.replace('$', self.1.to_str().unwrap())).unwrap();
    }

    fn read(&self, place: &str, entries: Value) -> Result<Database, Error> {
        self.write(&format!("{place}/{FILE_NAME}"), &entries.to_string());
        Database::read(&self.1.join(place), Path::new("build/app.elf"))
    }

    fn commands(&self, place: &str, entries: Value) -> Vec<String> {
        let line = |unit: &Unit| {
            let Preprocessor::Compiler(words) = &unit.preprocessor else { unreachable!() };
            let line = format!(
                "{} in {}: {}",
                unit.path.display(),
                unit.directory.as_ref().unwrap().display(),
                words.join("|")
            );
            line.replace(self.1.to_str().unwrap(), "$")
        };
        self.read(place, entries).unwrap().units.iter().map(line).collect()
    }
}

fn entry(directory: &str, file: &str, command: &str) -> Value {
    json!({"directory": directory, "file": file, "command": command})
}

#[test]
fn both_entry_forms_give_the_compilers_own_words() {
    let folder = Folder::with(&[]);
    folder.write("flags.rsp", "\u{FEFF}-I\"my inc\"\r\n@more.rsp\r\n");
    folder.write("more.rsp", "-fwrapv");
    let entries = json!([
        entry(".", "a.c", "/usr/bin/ccache gcc -DNAME=\\\"x\\\" @flags.rsp -c a.c"),
        {"directory": ".", "file": "b.c", "arguments": ["gcc", "-DA=`b`; c", "-c", "b.c"]},
    ]);
    let expected = ["$/a.c in $: gcc|-DNAME=\"x\"|-Imy inc|-fwrapv|-c|a.c", "$/b.c in $: gcc|-DA=`b`; c|-c|b.c"];
    assert_eq!(folder.commands(".", entries), expected);
}

#[test]
fn a_shells_words_around_the_compiler_are_taken_off() {
    let folder = Folder::with(&["sub/a.c", "sub/b.c"]);
    for (line, words) in [
        ("LC_ALL=C CCACHE_DIR=/x/y ccache cc -c a.c", "cc|-c|a.c"),
        ("env CPATH=p:q cc -c a.c > log 2>&1", "cc|-c|a.c|-Ip|-Iq"),
        (": && rm -f a.o && cc -c a.c && cp a.c b.c", "cc|-c|a.c"),
        ("cmake -E __run_co_compile --tidy=clang-tidy --source=a.c -- cc -c a.c", "cc|-c|a.c"),
        ("cmake -E env A=1 cc -c a.c", "cc|-c|a.c"),
        ("/gone/bin/cc --sysroot=/gone/root -mllvm -x86-a -c a.c", "cc|-mllvm|-x86-a|-c|a.c"),
    ] {
        assert_eq!(folder.commands(".", json!([entry("sub", "a.c", line)])), [format!("$/sub/a.c in $/sub: {words}")]);
    }
    let several = folder.commands(".", json!([entry(".", "sub/a.c", "cd sub && cc a.c b.c")]));
    assert_eq!(several, ["$/sub/a.c in $/sub: cc|a.c|b.c", "$/sub/b.c in $/sub: cc|a.c|b.c"]);
    let refused = folder.read(".", json!([entry("sub", "a.c", "CCC_OVERRIDE_OPTIONS=+-fwrapv cc -c a.c")]));
    assert!(refused.unwrap_err().to_string().ends_with("it sets CCC_OVERRIDE_OPTIONS, which is not modelled"));
}

#[test]
fn only_steps_that_compile_c_count_and_no_source_is_passed_over_in_silence() {
    let entries = json!([
        entry(".", "a.c", "cc -c a.c"),
        entry(".", "a.c", "/usr/lib/llvm/bin/clang -cc1 -emit-obj -x c a.c"),
        entry(".", "a.c", "cc -MM a.c"),
        entry(".", "a.o", "cc @gone.rsp -o app"),
        entry(".", "app", ""),
        entry(".", "board.ld", "gcc -x assembler-with-cpp -E -P board.ld -o linker.cmd"),
        entry(".", "CMakeLists.txt", "cmake --regenerate-during-build"),
        entry(".", "start.S", "gcc -c start.S"),
        entry(".", "table.c", "python3 shrink.py table.c"),
        entry(".", "notes.txt", "echo it's"),
    ]);
    let database = Folder::with(&[]).read(".", entries).unwrap();
    assert_eq!((database.units.len(), database.notes.len()), (1, 2));
    assert!(database.notes[0].ends_with("start.S is not C, and is not checked"));
    assert!(database.notes[1].ends_with("table.c has no command that compiles it, and is not checked"));
}

#[test]
fn the_command_for_the_binarys_own_target_comes_first() {
    let of = |target| entry(".", "a.c", &format!("cc -o CMakeFiles/{target}.dir/a.o"));
    assert!(Folder::with(&[]).commands(".", json!([of("boot"), of("app")]))[0].contains("app.dir"));
}

#[test]
fn a_cycle_of_response_files_is_refused() {
    let folder = Folder::with(&[]);
    folder.write("loop", "@loop");
    let error = folder.read(".", json!([entry(".", "a.c", "cc @loop")])).unwrap_err();
    assert!(error.to_string().ends_with("entry 1: more than 256 response files; does loop include itself?"));
}

#[test]
fn a_copy_is_read_in_its_own_place_and_what_lies_outside_it_stays() {
    let folder = Folder::with(&["old/a.c", "old/build/x", "new/a.c", "old/copy/a.c", "sdk/b.c", "sdk/c.c"]);
    let entries = json!([
        entry("$/old/build", "$/old/a.c", "cc -DHOME=$/old -I$/old/inc -I $/sdk -I../inc -c $/old/a.c"),
        entry("$/old/build", "$/sdk/b.c", "cc -c $/sdk/b.c"),
        entry("$/old/build", "$/sdk/c.c", "cc -c ../../sdk/c.c"),
    ]);
    for new in ["new", "old/copy"] {
        let commands = folder.commands(&format!("{new}/build"), entries.clone());
        let maps = "-fmacro-prefix-map=$/N/=$/old/|-fmacro-prefix-map=$/N/a.c=$/old/a.c";
        let expected = format!("$/N/a.c in $/N/build: cc|{maps}|-DHOME=$/old|-I$/N/inc|-I|$/sdk|-I../inc|-c|$/N/a.c");
        assert_eq!(commands[0], expected.replace("/N/", &format!("/{new}/")));
        assert!(commands[1].starts_with("$/sdk/b.c ") && commands[2].starts_with("$/sdk/c.c "), "{commands:?}");
    }
}

#[test]
fn a_database_that_alone_was_put_elsewhere_still_means_the_same_files() {
    let folder = Folder::with(&["project/a.c", "project/build/x", "a.c"]);
    for directory in ["$/project/build", "$/project"] {
        let entries = json!([entry(directory, "$/project/a.c", "cc -c $/project/a.c")]);
        for place in ["project", "project/ci", "artifacts"] {
            let expected = format!("$/project/a.c in {directory}: cc|-c|$/project/a.c");
            assert_eq!(folder.commands(place, entries.clone()), [expected], "{place}");
        }
    }
}

#[test]
fn a_renamed_build_folder_is_found() {
    let folder = Folder::with(&["a.c", "out/release/made.c"]);
    let entries = json!([entry("$/build", "../a.c", "cc -I. -c ../a.c"), entry("$/build", "made.c", "cc -c made.c")]);
    let commands = folder.commands("out/release", entries);
    assert!(
        commands[0].starts_with("$/a.c in $/out/release: ") && commands[0].ends_with("|-I.|-c|$/a.c"),
        "{commands:?}"
    );
    assert!(commands[1].starts_with("$/out/release/made.c in $/out/release: "));
}

#[test]
fn paths_and_quotes_from_windows() {
    let words = Quoting::Windows.split(r#"a\b "c d\\" -DX=\"y\" \\s\t """#).unwrap();
    assert_eq!(words, [r"a\b", r"c d\", "-DX=\"y\"", r"\\s\t", ""]);
    let folder = Folder::with(&["src/a.c"]);
    let line = r#""C:\Program Files\gcc.exe" -Ic:/Work/pump/inc -I..\gen -o obj\a.o -c C:\work\pump\src\a.c"#;
    let own = entry("C:/work/pump/build", r"C:\work\pump\src\a.c", line);
    let commands = folder.commands("build", json!([own]));
    assert!(commands[0].starts_with("$/src/a.c in $/build: gcc|"), "{commands:?}");
    assert!(
        commands[0].ends_with(r"a.c=C:\work\pump\src\a.c|-I$/inc|-I../gen|-o|obj/a.o|-c|$/src/a.c"),
        "{commands:?}"
    );
    let error = folder.read("build", json!([own, entry("C:/work/pump/build", "D:/sdk/b.c", "gcc -c D:/sdk/b.c")]));
    assert!(error.unwrap_err().to_string().contains("on Windows, and D:/sdk/b.c is not in this copy"));
}
