//! Assembly, atomics and the rarer parts of C, end to end, on the programs of `fixtures/language`.

use crate::support::{Folder, Output};

const HOST: &str = "cc";
const CORTEX_M4: &str = "arm-none-eabi-gcc -mcpu=cortex-m4 -mfloat-abi=hard -mfpu=fpv4-sp-d16";
const AARCH64: &str = "aarch64-linux-gnu-gcc";
const ARMV7: &str = "arm-linux-gnueabihf-gcc -marm";
const I386: &str = "i686-linux-gnu-gcc -msse2";

const OUTSIDE: &str = "void take(int n) {} void give(int n) {} int main(void) { return 0; }";

/// A folder with `source` as unit.c, built with `options` as unit.elf.
fn built(compiler: &str, source: &str, options: &str) -> Folder {
    let folder = Folder::new();
    folder.write("unit.c", source);
    folder.write("outside.c", OUTSIDE);
    let bare = if compiler.contains("none") { "-nostartfiles --specs=nosys.specs -Wl,-e,main" } else { "" };
    folder.run(&format!("{compiler} -g -w {options} unit.c outside.c {bare} -o unit.elf")).exits(0);
    folder
}

fn check(compiler: &str, source: &str, options: &str) -> Output {
    built(compiler, source, &format!("-O2 {options}")).run("iotsv check unit.elf unit.c -DF=0 --jobs 1")
}

fn fixture(name: &str) -> String {
    std::fs::read_to_string(crate::support::repository(&format!("fixtures/language/{name}.c"))).unwrap()
}

/// Every function is proved, and none is once it has its fault.
#[track_caller]
fn only_the_right_functions_are_proved(compiler: &str, name: &str) {
    check(compiler, &fixture(name), "-DF=0").exits(0);
    let wrong = built(compiler, &fixture(name), "-O2 -DF=1").refuses("iotsv check unit.elf unit.c -DF=0 --jobs 1");
    for function in wrong.json()["functions"].as_array().unwrap() {
        assert_ne!(function["verdict"], "equivalent", "{compiler}: {}", function["name"]);
    }
}

#[test]
fn the_host_is_held_to_each_construct() {
    let assembly = cfg!(target_arch = "x86_64").then_some("x86");
    for name in ["statements", "complex", "threads", "atomics"].into_iter().chain(assembly) {
        only_the_right_functions_are_proved(HOST, name);
    }
    check(HOST, &fixture("statements"), "-O0 -DF=0").exits(0);
}

#[test]
#[ignore = "needs gcc for Cortex-M, ARMv7, AArch64 and i386"]
fn so_are_the_other_targets() {
    for (compiler, names) in [
        (CORTEX_M4, "statements complex atomics arm cortex-m fused"),
        ("arm-none-eabi-gcc -mcpu=cortex-m0", "cortex-m"),
        ("arm-none-eabi-gcc -mcpu=cortex-m33", "atomics"),
        (ARMV7, "arm atomics threads"),
        (AARCH64, "statements complex atomics threads fused"),
        ("aarch64-linux-gnu-gcc -march=armv8.1-a", "aarch64 atomics"),
        ("aarch64-linux-gnu-gcc -mno-outline-atomics", "atomics"),
        (I386, "x86 atomics threads"),
    ] {
        names.split(' ').for_each(|name| only_the_right_functions_are_proved(compiler, name));
    }
}

#[test]
#[ignore = "needs clang-14"]
fn clang_has_its_own_ways_with_unions_and_atomics() {
    only_the_right_functions_are_proved("clang-14", "statements");
    for compiler in ["clang-14", "clang-14 --target=aarch64-linux-gnu -mno-outline-atomics"] {
        // The build ID reads as AArch64's `ldadd`.
        let folder = built(compiler, &fixture("atomics"), "-O2 -DF=0 -Wl,--build-id=0x000020b8000020b8");
        folder.run(&format!("iotsv check unit.elf unit.c -DF=0 --jobs 1 --cc '{compiler}'")).exits(0);
    }
}

#[test]
#[ignore = "needs gcc for Cortex-M"]
fn a_weaker_order_is_a_difference() {
    let source = "void f(int *flag) { __atomic_store_n(flag, 1, F ? __ATOMIC_RELAXED : __ATOMIC_RELEASE); }";
    check(CORTEX_M4, source, "-DF=1").exits(1).says("executes `dmb");
}

#[test]
#[ignore = "needs clang-14, and gcc for Cortex-M"]
fn fusing_is_listed_where_it_is_allowed_and_is_a_difference_elsewhere() {
    let source = "float f(float a, float b, float c) { return a * b + c; }";
    let folder = built(CORTEX_M4, source, "-O2");
    let under = |options: &str| folder.run(&format!("iotsv check unit.elf unit.c --cc '{CORTEX_M4} {options}'"));
    under("").exits(0).says("are fused");
    under("-ffp-contract=off").exits(1);
    under("-std=c11").exits(1);
    folder.write("unit.c", format!("#pragma STDC FP_CONTRACT OFF\n{source}"));
    under("").exits(1);
    let apart = "float f(float a, float b, float c) { float product = a * b; return product + c; }";
    folder.write("unit.c", apart);
    folder.run("iotsv check unit.elf unit.c --cc 'clang-14 --target=thumbv7em-none-eabihf -mcpu=cortex-m4'").exits(1);
    assert!(!check(CORTEX_M4, source, "-ffp-contract=off").exits(0).out.contains("fused"));
}

#[test]
fn a_variable_is_thread_local_on_both_sides_or_on_neither() {
    for (own, built) in [("__thread", ""), ("", "__thread")] {
        let source =
            format!("#if F\n#define S {built}\n#else\n#define S {own}\n#endif\nS int n; int f(void) {{ return ++n; }}");
        check(HOST, &source, "-DF=1").exits(3).says("thread-local in only one");
    }
}

#[test]
fn the_address_of_a_label_stays_in_its_function() {
    check(HOST, "void *f(void) { here: return &&here; }", "").exits(3);
    check(HOST, "void take(int); void f(void *to) { goto *(to ? to : &&here); here: take(1); }", "").exits(3);
}

#[test]
fn gcc_must_clear_the_rest_of_a_union() {
    let source = "union u { char first, all[4]; };
        int f(char c) { union u it = { c }; return F ? 1 : it.all[3]; }";
    check(HOST, source, "-DF=1").exits(1);
}
