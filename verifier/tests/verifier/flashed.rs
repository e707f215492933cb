//! `--image`, on what `objcopy` makes of a firmware.

use crate::support::Folder;

const CHECK: &str = "iotsv check pump.elf pump.c";

fn pump() -> Folder {
    let folder = Folder::new();
    folder.copy("fixtures/bare-metal", ".");
    folder
}

#[test]
fn each_format_is_accepted_and_recorded() {
    let folder = pump();
    folder.write("unnamed", folder.bytes("pump.srec"));
    for image in ["pump.hex", "pump.srec", "unnamed"] {
        folder.run(&format!("{CHECK} --image {image}")).exits(0).says("holds the binary's bytes and no others");
    }
    folder.write("padded.img", [folder.bytes("pump.bin"), vec![0xFF; 100]].concat());
    let report = folder.run(&format!("{CHECK} --image padded.img --format json")).exits(0);
    let report = report.says("is programmed at 0x8000000").json();
    assert_eq!(report["inputs"]["image"].as_str().unwrap().len(), 64);
}

#[test]
fn another_image_is_different_and_has_no_certificate_whatever_the_baseline() {
    let folder = pump();
    let raw = folder.bytes("pump.bin");
    let kept = &raw[..raw.len() - 1];
    folder.run(&format!("{CHECK} --write-baseline known")).exits(0);
    for (name, bytes, message) in [
        ("a.bin", [kept, &[0x5A]].concat(), "a.bin has 0x5a at 0x8000237, in .data"),
        ("b.bin", kept.to_vec(), "b.bin lacks the byte at 0x8000237"),
        ("c.bin", [&raw[..], &[1, 2]].concat(), "c.bin has bytes from 0x8000238 to 0x8000239"),
        ("d.bin", folder.bytes("pump.hex"), "d.bin has 0x3a at 0x8000000"),
        ("e.hex", folder.text("pump.hex").replace(":020000040800F2", ":020000040801F1").into(), "starts at 0x8010000"),
    ] {
        folder.write(name, bytes);
        folder.run(&format!("{CHECK} --image {name} --certificate proof --baseline known")).exits(1).says(message);
        assert!(!folder.path("proof").exists());
    }
}

#[test]
fn an_unreadable_image_is_an_error_and_no_output_replaces_one() {
    let folder = pump();
    folder.write("short.hex", folder.text("pump.hex").replace(":00000001FF", ""));
    folder.write("raw.hex", folder.bytes("pump.bin"));
    for (options, message) in [
        ("short.hex", "the file is cut short"),
        ("raw.hex", "raw.hex: it starts with neither"),
        ("pump.elf", "this is an ELF file, not an image"),
        ("none.hex", "none.hex: cannot read it"),
        ("pump.hex --output pump.hex", "would overwrite this input"),
    ] {
        folder.run(&format!("{CHECK} --image {options}")).exits(2).says(message);
    }
}

#[test]
fn an_audit_compares_the_image_again_or_says_that_it_has_not() {
    let folder = pump();
    folder.write("iotsv.toml", "binary = 'pump.elf'\nsources = ['pump.c']\nimage = 'pump.hex'\n");
    folder.run("iotsv check --certificate proof").exits(0);
    folder.run("iotsv audit proof").exits(0).says("pump.hex holds the binary's bytes");
    folder.run("iotsv audit proof --image pump.srec").exits(1).says("is for another image");
    folder.run("iotsv audit proof pump.elf pump.c --renew bare").exits(0).says("not covered:\n  - the claim's image");
    assert!(folder.text("proof").contains("\"image\"") && !folder.text("bare").contains("\"image\""));
    folder.run("iotsv audit bare --image pump.bin").exits(0);
    folder.write("pump.bin", &folder.bytes("pump.bin")[4..]);
    folder.run("iotsv audit bare --image pump.bin").exits(1).says("rejected: the image pump.bin has");
}
