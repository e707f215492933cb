//! What code generators write, on the programs of `fixtures/shapes`.

use crate::support::{Folder, repository};

/// Every function is proved and audited. With their faults, only the right callees are still proved.
#[track_caller]
fn only_the_right_functions_are_proved(compiler: &str, level: &str) {
    for name in ["records", "calls", "arithmetic"] {
        let folder = Folder::new();
        folder.write("unit.c", std::fs::read(repository(&format!("fixtures/shapes/{name}.c"))).unwrap());
        folder.write("main.c", "int main(void) { return 0; }");
        let bare = if compiler.contains("none") { "-nostartfiles --specs=nosys.specs -Wl,-e,main" } else { "" };
        let build = |fault: u8| {
            let options = format!("-g -w -ffp-contract=off {level} -DF={fault}");
            folder.run(&format!("{compiler} {options} unit.c main.c {bare} -o unit.elf")).exits(0)
        };
        build(0);
        folder.run("iotsv check unit.elf unit.c -DF=0 --jobs 1 --certificate unit.proof").exits(0);
        folder.run("iotsv audit unit.proof unit.elf unit.c -DF=0 --replay-only").exits(0);
        build(1);
        let report = folder.refuses("iotsv check unit.elf unit.c -DF=0 --jobs 1").json();
        for function in report["functions"].as_array().unwrap() {
            let is_right = function["name"].as_str().unwrap().starts_with("right_");
            assert_eq!(function["verdict"] == "equivalent", is_right, "{compiler} {level}: {function}");
        }
    }
}

#[test]
fn the_host_is_held_to_each_shape() {
    only_the_right_functions_are_proved("cc", "-O2");
}

#[test]
fn so_is_its_code_without_optimisation() {
    only_the_right_functions_are_proved("cc", "-O0");
}

#[test]
#[ignore = "needs clang-14, and gcc for Cortex-M and AArch64"]
fn so_are_other_compilers_and_targets() {
    only_the_right_functions_are_proved("clang-14", "-O2");
    only_the_right_functions_are_proved("aarch64-linux-gnu-gcc", "-O2");
    only_the_right_functions_are_proved("arm-none-eabi-gcc -mcpu=cortex-m4 -mfloat-abi=hard -mfpu=fpv4-sp-d16", "-Os");
}
