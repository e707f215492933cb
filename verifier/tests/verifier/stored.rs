//! What users keep from one release to the next. Only the samples in `current` are ever written again: see docs/certificate.md.

use crate::support::{Folder, Output, finish, repository};

fn fixtures() -> Folder {
    let folder = Folder::with_controller();
    for part in ["stored", "bare-metal", "output-phase", "railway"] {
        folder.copy(&format!("fixtures/{part}"), part);
    }
    folder
}

/// Each sample's file name, and the inputs of its audit from fixtures/stored.
fn samples() -> Vec<(String, String)> {
    let list = std::fs::read_to_string(repository("fixtures/stored/samples.txt")).unwrap();
    let sample = |(name, inputs): (&str, &str)| (format!("{name}.proof"), inputs.to_owned());
    list.lines().map(|line| sample(line.split_once(' ').unwrap())).collect()
}

fn audit(folder: &Folder, arguments: &str) -> Output {
    finish(folder.command(&format!("iotsv audit {arguments}")).current_dir(folder.path("stored")))
}

/// The ratchet. A sample may lapse only if its verdict was wrong, with a test that shows it.
#[test]
fn a_sample_of_every_release_and_format_is_proved_again() {
    let folder = fixtures();
    let mut audited = 0;
    for (name, inputs) in samples() {
        for sample in [name.clone(), format!("revision-1/{name}")] {
            if folder.path(&format!("stored/{sample}")).exists() {
                let output = audit(&folder, &format!("{sample} {inputs}")).exits(0).says("was proved again");
                assert!(!output.out.contains("replay"), "{}", output.out);
                audit(&folder, &format!("{sample} {inputs} --replay-only")).exits(1).says("--replay-only forbids");
                audited += 1;
            }
        }
    }
    assert_eq!(audited, 9);
    audit(&folder, "gauge.proof --config iotsv.toml --explain").exits(0).says("cut-loop").says("use-contract");
}

#[test]
fn the_samples_of_todays_revision_replay() {
    let folder = fixtures();
    for (name, inputs) in samples() {
        let output = audit(&folder, &format!("current/{name} {inputs} --replay-only"));
        assert!(
            output.code == Some(0),
            "\nfixtures/stored/current/{name} no longer replays: {}{}\
             A change to the front ends or the kernel may do that. Raise REVISION in verifier/src/certificate/mod.rs,\n\
             unless this change has raised it already, and then run:\n\n    fixtures/stored/renew\n",
            output.out,
            output.err
        );
    }
}

#[test]
fn a_certificate_of_format_1_is_rejected_for_other_inputs() {
    let rejected = |file: &str, old: &str, new: &str, arguments: &str, reason: &str| {
        let folder = fixtures();
        folder.write(file, folder.text(file).replacen(old, new, 1));
        audit(&folder, arguments).exits(1).says(reason);
    };
    // Each of these inputs could be proved too, but is not what was certified.
    let (ctrl, gauge) = ("ctrl.proof ../ctrl.elf ../ctrl.src", "gauge.proof --config iotsv.toml");
    rejected("ctrl.src", "", "extern int unused;\n", ctrl, "other sources");
    rejected(
        "bare-metal/core.h",
        "",
        "extern int unused;\n",
        "pump.proof ../bare-metal/pump.elf ../bare-metal/pump.c",
        "other sources",
    );
    rejected("stored/iotsv.toml", "PERIOD=10", "PERIOD=(10)", gauge, "other sources");
    rejected("railway/point.c", "", "extern int unused;\n", "point.proof ../railway/point.c", "other inputs");
    rejected("stored/siding.toml", "", "# edited\n", "siding.proof siding.toml", "other inputs");
    let folder = fixtures();
    folder.write("ctrl.elf", [folder.bytes("ctrl.elf"), vec![0]].concat());
    audit(&folder, ctrl).exits(1).says("another binary");
}

#[test]
fn settings_of_version_1_keep_their_meaning() {
    let folder = fixtures();
    folder
        .run("iotsv check --config stored/iotsv.toml")
        .exits(0)
        .says("3 of 3 functions proved")
        .says("only the bench calls it");
    folder.run("iotsv hazards --config stored/iotsv.toml --target aarch64 --function gauge_step").exits(0);
    folder.edit("stored/iotsv.toml", "[0, 4095]", "[0, 2147483647]");
    folder.run("iotsv hazards --config stored/iotsv.toml --target aarch64 --function gauge_step").exits(3);
    folder.edit("stored/iotsv.toml", "PERIOD=10", "PERIOD=11");
    folder.run("iotsv check --config stored/iotsv.toml").exits(1);
}
