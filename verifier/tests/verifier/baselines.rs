//! `--write-baseline` and `--baseline`.

use crate::support::Folder;

const CHECK: &str = "iotsv check ctrl.elf ctrl.src";
const GATE: &str = "iotsv check ctrl.elf ctrl.src --baseline known";

fn append(folder: &Folder, name: &str, text: &str) {
    folder.write(name, folder.text(name) + text);
}

/// The controller with a function and a variable that the binary lacks, and the stored baseline of those.
fn adopted() -> Folder {
    let folder = Folder::with_controller();
    append(&folder, "ctrl.src", "int spare_count;\nint spare(void) { return 1; }\n");
    folder.copy("fixtures/stored/version-1.baseline", "known");
    folder
}

#[test]
fn the_stored_sample_is_what_is_written_wherever_the_lines_move() {
    let folder = adopted();
    folder.write("ctrl.src", "\n\n".to_owned() + &folder.text("ctrl.src"));
    folder.run(&format!("{CHECK} --write-baseline new")).exits(3).says("new now lists 2 unknown\n");
    assert_eq!(folder.text("new"), folder.text("known"));
}

#[test]
fn the_gate_passes_and_every_report_still_says_unknown() {
    let folder = adopted();
    let text = folder.run(&format!("{GATE} --certificate proof --report page.html")).exits(0);
    let text = text.says("listed in the baseline:\n").says("  - spare: the binary has no function spare\n");
    text.says("\nunknown: ctrl.elf").says("assuming:").says("no certificate is written");
    assert!(!folder.path("proof").exists());
    let page = folder.text("page.html");
    assert!(page.contains("<title>unknown") && page.contains("(listed in the baseline)"));

    let report = folder.run(&format!("{GATE} --format json")).exits(0).json();
    assert!(report["verdict"] == "unknown" && report["baseline"]["passes"] == true);
    assert!(report["functions"][3]["verdict"] == "unknown" && report["functions"][3]["finding"]["known"] == true);
    let run = &folder.run(&format!("{GATE} --format sarif")).exits(0).json()["runs"][0];
    assert!(run["properties"]["verdict"] == "unknown" && run["results"][1]["baselineState"] == "unchanged");
    assert_eq!(run["results"][1]["suppressions"][0]["kind"], "external");
    folder
        .run(&format!("{GATE} --format junit"))
        .exits(0)
        .says("tests=\"5\" failures=\"0\" errors=\"0\" skipped=\"2\"");
}

#[test]
fn a_new_unknown_fails_the_gate() {
    let folder = adopted();
    append(&folder, "ctrl.src", "int later(void) { return 2; }\n");
    folder.run(GATE).exits(3).says("unknown: later: ").says("2 unknown listed in known, 1 not listed; the gate fails");
    folder.run(&format!("{GATE} --format junit")).exits(3).says("errors=\"1\" skipped=\"2\"");
}

#[test]
fn a_difference_is_neither_written_nor_excused() {
    let folder = adopted();
    folder.edit("ctrl.src", "> 250", "> 251");
    folder.run(&format!("{CHECK} --write-baseline known")).exits(1).says("no baseline can list the other 1");
    assert!(!folder.text("known").contains("door_step"));
    for cause in ["unproved", "counterexample"] {
        append(&folder, "known", &format!("[[unknown]]\nname = 'door_step'\ncause = '{cause}'\n"));
    }
    folder.run(GATE).exits(1).says("different: door_step");
}

#[test]
fn a_stopped_run_neither_passes_nor_writes() {
    let folder = adopted();
    let before = folder.text("known");
    folder.run(&format!("{GATE} --timeout 0.000001")).exits(3).says("the gate fails");
    folder.run(&format!("{CHECK} --timeout 0.000001 --write-baseline known")).exits(3).says("known is not written");
    assert_eq!(folder.text("known"), before);
}

#[test]
fn entries_that_are_no_longer_needed_are_named() {
    let folder = Folder::with_controller();
    folder.copy("fixtures/stored/version-1.baseline", "known");
    append(&folder, "known", "[[unknown]]\nname = 'berthed'\ncause = 'budget'\n");
    let whole = folder.run(&format!("{GATE} --certificate proof")).exits(0).says("\nequivalent: ");
    whole.says("  - berthed is now proved\n").says("  - spare is no longer reported\n");
    folder.run("iotsv audit proof ctrl.elf ctrl.src").exits(0);
    let part = folder.run(&format!("{GATE} --function berthed")).exits(0).says("berthed is now proved");
    assert!(!part.out.contains("spare"));
}

#[test]
fn the_settings_name_a_baseline_that_only_its_own_option_replaces() {
    let folder = adopted();
    folder.write("gate/iotsv.toml", "binary = '../ctrl.elf'\nsources = ['../ctrl.src']\nbaseline = 'listed'\n");
    let check = "iotsv check --config gate/iotsv.toml";
    folder.run(check).exits(2).says("gate/listed: cannot read it").says("--write-baseline");
    (0..2).for_each(|_| _ = folder.run(&format!("{check} --write-baseline gate/listed")).exits(3));
    folder.run(check).exits(0);
    folder.run(&format!("{check} --output gate/listed")).exits(2).says("would overwrite this input");
    folder.run(&format!("{GATE} --write-baseline known")).exits(2).says("would overwrite this input");
    folder.write("notes.txt", "mine");
    folder.run(&format!("{CHECK} --write-baseline notes.txt")).exits(2).says("this is not a baseline");
}

#[test]
fn a_bad_baseline_is_an_error_with_its_place() {
    let folder = adopted();
    let sample = folder.text("known");
    for (text, message) in [
        (String::new(), "known: this is not a baseline"),
        (sample.replace("version = 1", "version = 2\nlater = true"), "version 2 is not known"),
        (sample.replace("version = 1", ""), "missing field `version`"),
        (sample.replace("name = \"spare\"", "nmae = \"spare\""), "known:6:1: unknown key `nmae`"),
        (sample.replace("version = 1", "version = 1\n<<<<<<< ours"), "known:4:"),
    ] {
        folder.write("known", text);
        folder.run(GATE).exits(2).says(message);
    }
    folder.write("known", format!("\u{FEFF}{}", sample.replace('\n', "\r\n")));
    folder.run(GATE).exits(0);
}
