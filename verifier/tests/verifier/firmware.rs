//! The example firmware's gates, as its CMake and Make files run them.

use crate::support::{Folder, IOTSV};

fn example() -> Folder {
    let folder = Folder::new();
    folder.copy("examples/firmware", ".");
    folder
}

#[test]
#[ignore = "needs CMake and arm-none-eabi-gcc"]
fn the_cmake_gate_passes_and_then_locates_a_patched_instruction() {
    let folder = example();
    folder.run(&format!("cmake -B build '-DIOTSV={IOTSV}'")).exits(0);
    let passed = folder.run("cmake --build build --target gate").exits(0).says("(cortex-m4): 4 of 4 functions proved");
    passed.says("absent from the binary:\n").says("  - fan_self_test\n").says("left out:\n  - reset_handler: ");
    folder.run("iotsv audit build/firmware.proof").exits(0);

    // `cmp.w r2, #900` becomes `cmp.w r2, #904`: the heater trips 0.4 degrees too late.
    let mut image = folder.bytes("build/firmware.elf");
    let at = image.windows(4).position(|bytes| bytes == [0xB2, 0xF5, 0x61, 0x7F]).unwrap();
    image[at + 2] += 1;
    folder.write("build/firmware.elf", image);
    folder.run("iotsv audit build/firmware.proof").exits(1);
    let failed = folder.run("iotsv check --certificate build/firmware.proof").exits(1).says("different: heater_step ");
    failed.says("--> src/heater/control.c:").says("element = 901");
    assert!(!folder.path("build/firmware.proof").exists());
}

#[test]
#[ignore = "needs Make and arm-none-eabi-gcc"]
fn the_make_gate_passes_and_then_fails_for_a_stale_binary() {
    let folder = example();
    folder.run(&format!("make gate 'IOTSV={IOTSV}'")).exits(0).says("4 of 4 functions proved");
    folder.edit("src/fan/control.c", "air < 350", "air < 351");
    let stale = folder.run(&format!("make gate --assume-old firmware.elf --assume-new iotsv.toml 'IOTSV={IOTSV}'"));
    stale.exits(2).says("different: fan_duty returns another value").says("when air = 350");
}
