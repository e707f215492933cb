//! What users keep from one release to the next. The samples stay as they are: see docs/certificate.md.

use crate::support::Folder;

fn fixtures() -> Folder {
    let folder = Folder::with_controller();
    for part in ["stored", "bare-metal", "output-phase"] {
        folder.copy(&format!("fixtures/{part}"), part);
    }
    folder
}

#[test]
fn certificates_of_format_1_are_accepted() {
    let folder = fixtures();
    folder.run("iotsv audit stored/ctrl.proof ctrl.elf ctrl.src").exits(0);
    folder.run("iotsv audit stored/output.proof output-phase/output.elf output-phase/output.c").exits(0);
    folder.run("iotsv audit stored/pump.proof bare-metal/pump.elf bare-metal/pump.c").exits(0);
    let steps = folder.run("iotsv audit stored/gauge.proof --config stored/iotsv.toml --explain").exits(0);
    steps.says("cut-loop").says("use-contract");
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
