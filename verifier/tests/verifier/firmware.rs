//! The example firmware's gates, as its CMake and Make files run them.

use crate::support::{Folder, IOTSV};

fn example() -> Folder {
    let folder = Folder::new();
    folder.copy("examples/firmware", ".");
    folder
}

#[test]
#[ignore = "needs CMake and arm-none-eabi-gcc"]
fn the_cmake_gate_covers_all_code_and_then_refuses_a_patched_instruction() {
    let folder = example();
    folder.run(&format!("cmake -B build '-DIOTSV={IOTSV}'")).exits(0);
    let passed = folder.run("cmake --build build --target gate").exits(0).says("(cortex-m4): 3 of 3 functions proved");
    let passed = passed.says("firmware.hex holds the binary's bytes").says(" 0 not covered\n");
    assert!(!passed.out.contains("left out"));
    folder.run("iotsv audit build/firmware.proof").exits(0);

    // `cmp.w rN, #900` becomes `cmp.w rN, #904`: the heater trips 0.4 degrees too late.
    let mut image = folder.bytes("build/firmware.elf");
    let at = image.windows(4).position(|bytes| matches!(bytes, [0xB0..=0xBF, 0xF5, 0x61, 0x7F])).unwrap();
    image[at + 2] += 1;
    folder.write("build/firmware.elf", image);
    folder.run("iotsv audit build/firmware.proof").exits(1);
    folder.run("iotsv check --function adc_handler").exits(1).says("firmware.hex");
    folder.run("arm-none-eabi-objcopy -O ihex build/firmware.elf build/firmware.hex").exits(0);
    folder.refuses("iotsv check --certificate build/firmware.proof").says("reset_handler");
    assert!(!folder.path("build/firmware.proof").exists());
}

#[test]
#[ignore = "needs Make and arm-none-eabi-gcc"]
fn the_make_gate_passes_and_then_fails_for_a_stale_binary() {
    let folder = example();
    folder.run(&format!("make gate 'IOTSV={IOTSV}'")).exits(0).says("3 of 3 functions proved");
    let stale = format!("make gate --assume-old firmware.elf --assume-new iotsv.toml 'IOTSV={IOTSV}'");
    for (file, old, new, function) in [
        ("src/queue.c", "== CAPACITY", "> CAPACITY", "adc_handler"),
        ("src/startup.c", "to = bss_start", "to = bss_start + 1", "reset_handler"),
    ] {
        folder.edit(file, old, new);
        folder.run(&stale).exits(2).says(&format!(": {function}"));
        folder.edit(file, new, old);
    }
}

/// The steps of docs/getting-started.md, on the example with one function that cannot be proved.
#[test]
#[ignore = "needs CMake and arm-none-eabi-gcc"]
fn from_a_cmake_project_to_a_green_gate_with_a_baseline() {
    let folder = example();
    std::fs::remove_file(folder.path("iotsv.toml")).unwrap();
    let handler = |name| format!("__attribute__((naked, used)) void {name}(void) {{ __asm(\"bx lr\"); }}\n");
    folder.write("src/startup.c", folder.text("src/startup.c") + &handler("svc_handler"));
    folder.edit("board.ld", "KEEP(*(.vectors))", "KEEP(*(.vectors)) KEEP(*(.text.*_handler))");
    folder.run(&format!("cmake -B build '-DIOTSV={IOTSV}'")).exits(0);
    folder.run("cmake --build build").exits(0);
    folder.run("iotsv init build/firmware.elf").exits(0);
    for key in ["allow-absent", "image"] {
        folder.edit("iotsv.toml", &format!("# {key} ="), &format!("{key} ="));
    }
    folder.run("iotsv check --write-baseline iotsv.baseline").exits(3).says("now lists 1 unknown");
    folder.edit("iotsv.toml", "# baseline =", "baseline =");
    let passed = folder.run("cmake --build build --target gate").exits(0);
    passed.says("0 not listed; the gate passes").says("3 of 4 functions proved, 1 unknown");

    folder.write("src/startup.c", folder.text("src/startup.c") + &handler("tick_handler"));
    folder.run("cmake --build build --target gate").exits(2).says("unknown: tick_handler");
}
