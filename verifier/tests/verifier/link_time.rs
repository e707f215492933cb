//! Binaries that were optimised at link time.

use crate::support::{Folder, replaced};

const CYCLE: &str = "
#define IN (*(volatile unsigned *)0x40012040u)
#define OUT (*(volatile unsigned *)0x40000434u)
unsigned step(unsigned gain, unsigned x);
extern unsigned total;
extern int tripped;
static unsigned count;
static __attribute__((noinline)) unsigned mix(unsigned x) { static unsigned n; n += x; return n ^ count++; }
void cycle(void) { OUT = step(2, IN); OUT = mix(IN); OUT = total; if (IN > 900) tripped = 7; }
";

/// Has namesakes of the other file's statics, an argument that is always the same, a flag, a variable that only an
/// unused function writes, and one that nothing reads.
const STEP: &str = "
static unsigned count;
unsigned total = 5, limit = 3000, last;
int tripped;
static __attribute__((noinline)) unsigned mix(unsigned x) { static unsigned n; n ^= x; return n + count; }
__attribute__((noinline)) unsigned step(unsigned gain, unsigned x) {
    last = x;
    total += x * gain;
    if (x < limit) count += 3;
    return tripped ? 255 : mix(x);
}
void set_limit(unsigned x) { limit = x; }
";

const M4: &str = "arm-none-eabi-gcc -mcpu=cortex-m4 -mthumb";
const CHECK: &str = "iotsv check unit.elf cycle.c step.c --allow-absent";

/// Builds `step`, and leaves [`STEP`] as the source.
fn build(folder: &Folder, compiler: &str, step: &str, more: &str) {
    folder.write("cycle.c", CYCLE);
    folder.write("step.c", step);
    folder.run(&format!("{compiler} -nostdlib -static -Wl,-e,cycle cycle.c step.c {more} -o unit.elf")).exits(0);
    folder.write("step.c", STEP);
}

fn proves_and_refuses(compiler: &str) {
    let folder = Folder::new();
    let check = format!("{CHECK} --cc '{compiler}'");
    build(&folder, compiler, STEP, "");
    let proved = folder.run(&format!("{check} --certificate proof")).exits(0).says("  - set_limit\n");
    proved.says("no code outside the sources uses what link-time optimisation has made private");
    folder.run(&check.replace("check", "audit proof")).exits(0).says("link-time optimisation has made private");
    folder.run(&check.replace("--allow-absent", "")).exits(3).says("the binary has no function set_limit");
    for (old, new) in [("= 3000", "= 3001"), ("count += 3", "count += 4"), ("= 5", "= 6"), ("? 255", "? 254")] {
        build(&folder, compiler, &replaced(STEP, old, new), "");
        folder.refuses(&check);
    }
}

#[test]
#[ignore = "needs arm-none-eabi-gcc"]
fn gcc_builds_are_proved_and_their_faults_are_not() {
    for options in ["-O2 -g -flto", "-Os -flto", "-O2 -g -flto -flto-partition=1to1"] {
        proves_and_refuses(&format!("{M4} {options}"));
    }
}

#[test]
#[ignore = "needs clang-14 with its linker plugin, and gold"]
fn clang_builds_are_proved_and_their_faults_are_not() {
    for options in ["-g -flto -fuse-ld=gold", "-flto", "-g -flto=thin -fuse-ld=gold"] {
        proves_and_refuses(&format!("clang-14 -w -O2 -fno-pie {options}"));
    }
}

#[test]
#[ignore = "needs arm-none-eabi-gcc"]
fn a_file_that_was_optimised_with_the_sources_must_be_among_them() {
    let folder = Folder::new();
    for other in [
        "void set_limit(unsigned); void irq(unsigned x) { set_limit(x); }",
        "unsigned step(unsigned, unsigned); unsigned irq(unsigned x) { return step(2, x) + 1; }",
        "extern unsigned limit; unsigned *irq = &limit;",
        "void set_limit(unsigned); void (*irq)(unsigned) = set_limit;",
    ] {
        folder.write("other.c", other);
        for debug in ["", "-g"] {
            build(&folder, &format!("{M4} -O2 -flto {debug}"), STEP, "other.c -Wl,-u,irq");
            folder.run(CHECK).exits(3).says("link-time optimisation together with");
        }
        folder.run(&format!("{CHECK} other.c")).exits(0);
    }
}

#[test]
#[ignore = "needs arm-none-eabi-gcc"]
fn what_other_objects_name_stays_public() {
    let folder = Folder::new();
    folder.write("other.c", "extern unsigned last; void set_limit(unsigned); void irq(void) { set_limit(last); }");
    folder.run(&format!("{M4} -O2 -c other.c")).exits(0);
    let compiler = format!("{M4} -O2 -g -flto");
    build(&folder, &compiler, STEP, "other.o");
    folder.run(CHECK).exits(0).says("2 of 2 functions proved");
    for (old, new) in [("last = x;", ""), ("x < limit", "x < 3000"), ("limit = x", "limit = x + 1")] {
        build(&folder, &compiler, &replaced(STEP, old, new), "other.o");
        folder.run(CHECK).exits(1);
    }
}

#[test]
#[ignore = "needs arm-none-eabi-gcc"]
fn start_up_code_outside_the_sources_is_no_use_of_their_variables() {
    let folder = Folder::new();
    folder.copy("fixtures/bare-metal", ".");
    let compiler = "arm-none-eabi-gcc -mcpu=cortex-m3 -O2 -ffreestanding";
    folder.run(&format!("{compiler} -c startup.c")).exits(0);
    folder.run(&format!("{compiler} -g -flto -nostdlib -T board.ld startup.o pump.c -o pump.elf")).exits(0);
    folder.run("iotsv check pump.elf pump.c --allow-absent").exits(0).says("3 of 3 functions proved");
}

#[test]
#[ignore = "needs arm-none-eabi-gcc"]
fn settings_may_name_what_is_gone_and_a_port_must_stay() {
    let folder = Folder::new();
    build(&folder, &format!("{M4} -O2 -g -flto"), STEP, "");
    folder.write("unused.toml", "leave-out.set_limit = 'for the test bench'");
    folder.run(&format!("{CHECK} --config unused.toml")).exits(0);
    folder.run(&format!("{CHECK} --function set_limit")).exits(2).says("has left none of the functions");
    folder.write("port.toml", "outputs = ['last']");
    folder.refuses(&format!("{CHECK} --config port.toml"));
}

#[test]
#[ignore = "needs arm-none-eabi-gcc"]
fn a_handler_behind_the_vectors_is_an_entry_point_and_lost_vectors_are_a_finding() {
    let folder = Folder::new();
    let vectors = "void set_limit(unsigned); void tick(void) { set_limit(*(volatile unsigned *)0x40000000); }\n\
                   __attribute__((used, section(\".vectors\"))) void (*const vectors[])(void) = {tick};";
    let (compiler, check) = (format!("{M4} -O2 -g -flto"), format!("{CHECK} other.c"));
    for (built, source, status, text) in [
        (vectors.into(), vectors.into(), 0, "2 of 2 functions proved"),
        (replaced(vectors, "0x40000000", "0x40000004"), vectors.into(), 1, "different: tick"),
        (replaced(vectors, "used, ", ""), replaced(vectors, "used, ", ""), 3, "the binary lacks it"),
    ] {
        folder.write("other.c", built);
        build(&folder, &compiler, STEP, "other.c");
        folder.write("other.c", source);
        folder.run(&check).exits(status).says(text);
    }
}

#[test]
#[ignore = "needs arm-none-eabi-gcc"]
fn a_main_loop_that_jumps_into_its_next_round_is_matched() {
    let source = "
        static unsigned rounds, level;
        static unsigned step(unsigned x) { if (x < 3000) return 0; if (level < 200) level++; return level * 5; }
        int main(void) {
            for (;;) {
                *(volatile unsigned *)0x40000434 = step(*(volatile unsigned *)0x40012040 & 0xFFF);
                if (++rounds == 1000) rounds = level = 0;
            }
        }";
    let (folder, check) = (Folder::new(), "iotsv check unit.elf unit.c");
    let build = |built: &str| {
        folder.write("unit.c", built);
        folder.run(&format!("{M4} -O2 -g -flto -nostdlib -Wl,-e,main unit.c -o unit.elf")).exits(0);
        folder.write("unit.c", source);
    };
    build(source);
    folder.run(&format!("{check} --certificate proof")).exits(0);
    folder.run("iotsv audit proof unit.elf unit.c").exits(0);
    build(&replaced(source, "rounds = level = 0", "rounds = 0, level = 1"));
    folder.refuses(check);
}
