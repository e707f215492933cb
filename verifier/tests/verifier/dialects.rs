//! Options, attributes and the choices that C leaves open, end to end. Each binary is wrong when `F` is 1.

use crate::support::{Folder, Output};

const HOST: &str = "cc -shared -fPIC";
const CORTEX_M: &str = "arm-none-eabi-gcc -mcpu=cortex-m3 -nostartfiles -Wl,-e,f";
const AARCH64: &str = "aarch64-linux-gnu-gcc -shared -fPIC";
const CLANG: &str = "clang-14 -shared -fPIC";

fn check(compiler: &str, source: &str, options: &str, fault: u32) -> Output {
    let folder = Folder::new();
    folder.write("unit.c", source);
    folder.run(&format!("{compiler} -O2 -g -w {options} -DF={fault} unit.c -o unit.elf")).exits(0);
    folder.run("iotsv check unit.elf unit.c -DF=0 --jobs 1")
}

#[track_caller]
fn only_the_right_binary_is_proved(compiler: &str, source: &str, options: &str) {
    let right = check(compiler, source, options, 0);
    assert_eq!(right.code, Some(0), "{compiler}: {source}\n{}{}", right.out, right.err);
    let wrong = check(compiler, source, options, 1);
    assert!(matches!(wrong.code, Some(1 | 3)) && !wrong.out.contains("time"), "{compiler}: {source}\n{}", wrong.out);
}

/// Programs in which a compiler has a choice, or may rely on a promise.
const CHOICES: [&str; 12] = [
    "#include <string.h>\nint f(const char *a, const char *b) { return memcmp(F ? b : a, F ? a : b, 1); }",
    "#include <string.h>\nint f(const char *a) { return strncmp(a, F ? \"B\" : \"A\", 1) > 0; }",
    "#include <string.h>\nvoid f(char *to) { strcpy(to, F ? \"on\" : \"up\"); }",
    "#include <string.h>
     int f(char a, char b) { char s[] = {a, b, 0}, *p = strrchr(s, 47); if (p) *p = F; return *s; }",
    "#include <string.h>\nchar *f(char *s) { return strchr(s, F); }",
    "__attribute__((nonnull(2))) int f(int *a, int *b) { return (a ? 1 + F : 0) + (b ? 4 : 0); }",
    "__attribute__((returns_nonnull)) static int *pass(int *p) { return p; }
     int f(int *p) { return pass(p) ? 1 + F : 0; }",
    "int f(char *p) { return (unsigned long)__builtin_assume_aligned(p, 16) % 8 ? 7 : F; }",
    "volatile int x, y; struct { int a, b; } s; void f(void) { __typeof__(s) t = { .b = x, .a = y + F }; s = t; }",
    "volatile int x; int f(void) { int a[] = { [0] = x, [1] = 2, [0] = 1 + F }; return a[0] + a[1]; }",
    "#if F\n#define V \"2 \"\n#else\n#define V \"1 \"\n#endif
     const char v[] = V __TIMESTAMP__; int f(void) { return 0; }",
    "struct packet { int n; char data[4]; };
     int f(struct packet *p, unsigned char i) { return p->data[i] + F * (i > 4); }",
];

/// Loops that C does not let a compiler drop.
const HALTS: [(&str, &str); 3] = [
    ("volatile int go; void f(int bad) { while (bad && !F) {} go = 1; }", "-std=c99"),
    ("volatile int go; void f(int bad) { for (volatile int stop = bad && !F; stop;) {} go = 1; }", ""),
    (
        "volatile int go; static void idle(void) { __asm__ volatile(\"\"); }
         void f(int bad) { while (bad && !F) idle(); go = 1; }",
        "",
    ),
];

#[test]
fn what_c_leaves_open_is_no_difference() {
    CHOICES.into_iter().for_each(|source| only_the_right_binary_is_proved(HOST, source, ""));
}

#[test]
fn a_halt_loop_may_not_be_dropped() {
    HALTS.into_iter().for_each(|(source, options)| only_the_right_binary_is_proved(HOST, source, options));
}

#[test]
#[ignore = "needs clang-14, and gcc for AArch64 and Cortex-M"]
fn the_same_holds_for_other_compilers() {
    for compiler in [CORTEX_M, AARCH64, CLANG] {
        let options = if compiler == CLANG { "-grecord-command-line" } else { "" };
        CHOICES.into_iter().for_each(|source| only_the_right_binary_is_proved(compiler, source, options));
        for (source, more) in HALTS {
            only_the_right_binary_is_proved(compiler, source, &format!("{options} {more}"));
        }
    }
}

#[test]
#[ignore = "needs clang-14, and gcc for Cortex-M"]
fn only_clang_may_drop_an_idle_loop_of_c11() {
    only_the_right_binary_is_proved(CORTEX_M, HALTS[0].0, "-std=c11");
    check(CLANG, HALTS[0].0, "-std=c11", 0).exits(0);
}

#[test]
fn recorded_options_are_obeyed_and_listed() {
    let source = "int f(int a) { return a + 1 > a; }";
    check(HOST, source, "-fwrapv -std=gnu99 -fno-plt", 0)
        .exits(0)
        .says("read with -std=gnu99 -fwrapv, as the binary's");
    check(HOST, source, "-fms-extensions", 0).exits(3).says("the option `-fms-extensions`").says("unit.c:1");
}

#[test]
fn floats_that_the_user_relaxes_are_proved_if_they_are_exact_and_never_differ() {
    let folder = Folder::new();
    for (source, status) in [("float f(float a) { return a * 3; }", 0), ("float f(float a) { return a / 3; }", 3)] {
        folder.build(source, "-O2 -freciprocal-math");
        folder.run("iotsv check unit.so built.c --cc 'cc -freciprocal-math'").exits(status);
    }
}

#[test]
fn a_file_has_the_name_that_its_build_gave_it() {
    let folder = Folder::new();
    folder.write("src/unit.c", "const char name[] = __FILE__; int f(void) { return 0; }");
    folder.run("cc -shared -fPIC -g src/../src/unit.c -o unit.so").exits(0);
    folder.run("iotsv check unit.so src/unit.c").exits(0);
    folder.run("iotsv check unit.so src/unit.c --cc 'cc -c src/../src/unit.c'").exits(0);
    folder.run("iotsv check unit.so src/unit.c --cc 'cc -c src/unit.c'").exits(1);
}

#[test]
fn a_loop_over_bytes_may_not_become_a_read_of_whole_blocks() {
    only_the_right_binary_is_proved(
        HOST,
        "int memcmp(const void *, const void *, __SIZE_TYPE__);
         int f(const char *a, const char *b) { return F ? !memcmp(a, b, 2) : a[0] == b[0] && a[1] == b[1]; }",
        "-fno-builtin",
    );
}
