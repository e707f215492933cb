//! What each command prints, for the committed binaries. `INSTA_UPDATE=always cargo test --release snapshots` accepts
//! a change.

use crate::support::Folder;

/// JSON keys whose values follow the search, the clock or the front end's own types.
const UNSTEADY: [&str; 7] = ["normal_form", "egraph", "sat", "search_seconds", "sources", "data", "checksum"];

fn fixtures() -> Folder {
    let folder = Folder::with_controller();
    ["stored", "output-phase", "railway"].iter().for_each(|part| folder.copy(&format!("fixtures/{part}"), part));
    folder.write(
        "wrong.src",
        folder.text("ctrl.src").replace("return 90;", "return 80;") + "int spare(void) { return 1; }\n",
    );
    folder.write("draft.txt", "twice: (add a a) => (shl a 1)\nshort: (and a 4294967295) => a\n");
    folder
}

fn steady(text: &str) -> String {
    let line = |line: &str| match line.split_once(": ") {
        Some((key, value)) if value != "[" && UNSTEADY.contains(&key.trim().trim_matches('"')) => {
            format!("{key}: ...\n")
        }
        Some((key, _)) if key.trim() == "\"revision\"" => format!("{key}: ...\n"),
        _ if line.starts_with("goals: ") => "goals: ...\n".into(),
        _ => format!("{line}\n"),
    };
    text.lines().map(line).collect::<String>().replace(env!("CARGO_PKG_VERSION"), "VERSION")
}

/// Runs the commands one after another in one folder. `cat` shows a file.
fn transcript(commands: &[&str]) -> String {
    let folder = fixtures();
    let run = |command: &&str| {
        let output = folder.run(command);
        format!("$ {command}\n{}[exit {}]\n\n", steady(&(output.out + &output.err)), output.code.unwrap())
    };
    commands.iter().map(run).collect()
}

macro_rules! snapshots {
    ($($name:ident: $commands:expr,)*) => {$(
        #[test]
        fn $name() {
            insta::with_settings!({omit_expression => true, prepend_module_to_snapshot => false}, {
                insta::assert_snapshot!(stringify!($name), transcript(&$commands));
            });
        }
    )*};
}

snapshots! {
    check: [
        "iotsv check ctrl.elf ctrl.src",
        "iotsv check ctrl.elf wrong.src",
        "iotsv check --config stored/iotsv.toml",
        "iotsv check ctrl.src ctrl.elf",
        "iotsv check ctrl.elf --report wrong.src ctrl.src",
    ],
    check_formats: [
        "iotsv check ctrl.elf wrong.src --format json",
        "iotsv check ctrl.elf wrong.src --format sarif",
        "iotsv check ctrl.elf wrong.src --format junit",
    ],
    audit: [
        "iotsv audit stored/ctrl.proof ctrl.elf ctrl.src --renew new.proof",
        "cat new.proof",
        "iotsv audit new.proof ctrl.elf ctrl.src",
        "iotsv audit new.proof ctrl.elf ctrl.src --format json",
        "iotsv audit new.proof ctrl.elf wrong.src",
        "iotsv audit stored/ctrl.proof ctrl.elf ctrl.src --replay-only --format json",
    ],
    hazards: [
        "iotsv hazards stored/gauge.c -DPERIOD=10 --target aarch64",
        "iotsv hazards --config stored/iotsv.toml --function gauge_step --format json",
    ],
    show: [
        "iotsv show output-phase/output.c --target i386",
        "iotsv show output-phase/output.elf",
        "iotsv show output-phase/output.c --target i386 --format dot",
    ],
    rules: ["iotsv rules --from draft.txt", "iotsv rules --from draft.txt --prove"],
    generate: ["iotsv generate stored/siding.toml --out out --systemc", "iotsv generate stored/siding.toml --out ctrl.src"],
    prove: [
        "iotsv prove stored/siding.toml --certificate siding.proof",
        "iotsv audit siding.proof stored/siding.toml",
        "iotsv prove railway/point.c --function step --always 'position == 0' --input want_right",
        "iotsv prove railway/point.c --function step --always 'position < 3' --format json",
    ],
    init: ["iotsv init ctrl.elf ctrl.src", "cat iotsv.toml", "iotsv init"],
    help: ["iotsv --help", "iotsv audit --help", "iotsv man --out man", "iotsv completions nosh"],
}
