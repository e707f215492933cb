//! What code generators write, on the programs of `fixtures/shapes`.

use crate::support::{Folder, replaced, repository};

/// Every function is proved and audited. With their faults, only the right callees are still proved.
#[track_caller]
fn only_the_right_functions_are_proved(compiler: &str, level: &str) {
    // docs/limits.md lists what clang, and gcc for AArch64, make of nested loops.
    let has_loops = !compiler.contains("clang") && !compiler.contains("aarch64");
    for name in ["records", "calls", "arithmetic"].into_iter().chain(has_loops.then_some("loops")) {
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

/// A chart that chooses its next state in one `switch`, and acts on it in a second.
fn chart(states: usize) -> String {
    let mut text = "struct chart { int state, count; unsigned char lamps[40]; };
        void right_reset(struct chart *it);
        void step(struct chart *it, int mode, _Bool ack, _Bool stop) {
            static int next;
            static _Bool entered;
            switch (it->state) {\n"
        .to_owned();
    for state in 0..states {
        let [a, b] = [5, 7].map(|stride| (state * stride + 3) % states);
        text += &format!("case {state}: entered = mode == {} | stop;", state % 5);
        text += &format!("next = !entered ? {state} : ack ? {a} : {b}; break;\n");
    }
    text += "} switch (next) {\n";
    for state in 0..states {
        text += &format!("case {state}: if (entered && {}) right_reset(it);", state % 3);
        for lamp in (0..40).filter(|lamp| (lamp + state) % 4 != 0) {
            text +=
                &format!("it->lamps[{lamp}] = {};", ["0", "1", "ack", "entered", "0"][(lamp * 3 + state * state) % 5]);
        }
        text += &format!("it->state = {state}; break;\n");
    }
    text + "} }"
}

#[test]
fn a_chart_is_proved_with_the_summaries_of_what_its_cases_call() {
    let (folder, source) = (Folder::new(), chart(14));
    let reset = "struct chart { int state, count; unsigned char lamps[40]; };
        void right_reset(struct chart *it) { it->count = it->lamps[3] ? 0 : it->state; }";
    folder.write("unit.c", &source);
    folder.write("reset.c", reset);
    folder.build(&source, "-O2 reset.c");
    folder.run("iotsv check unit.so unit.c reset.c --certificate unit.proof").exits(0);
    folder.run("iotsv audit unit.proof unit.so unit.c reset.c --replay-only").exits(0);
    folder.build(&replaced(&source, "case 13: if (entered &&", "case 13: if (entered && mode != 91 &&"), "-O2 reset.c");
    folder.refuses("iotsv check unit.so unit.c reset.c");
}
