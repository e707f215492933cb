//! The whole image: sections, vectors, constructors and distinct addresses.

use crate::loader::{built, check, refused, with_fault, with_options};
use crate::support::Folder;

const SHARED: &str = "cc -O2 -shared -fPIC";
const CORTEX_M: &str = "arm-none-eabi-gcc -mcpu=cortex-m0 -O2 -nostdlib";
const HOOKS: &str = "void note(int);
    __attribute__((constructor(300))) static void second(void) { note(2); }
    __attribute__((constructor(200))) static void first(void) { note(1); }
    __attribute__((constructor)) void third(void) { note(3); }
    __attribute__((destructor(200))) static void last(void) { note(5); }
    __attribute__((destructor)) static void fourth(void) { note(4); }
    void idle(void) {}";

#[test]
fn constructors_and_destructors_are_the_sources_in_its_order() {
    with_fault(SHARED, HOOKS, ("constructor(200)", "constructor(400)"))
        .exits(1)
        .says("second and first run in the other order");
    let faults = [
        ("((destructor))", "((destructor(150)))", 1, "run in the other order"),
        ("((destructor))", "((used))", 1, "fourth runs at exit in the source, and not in the binary"),
        ("void idle", "__attribute__((destructor)) void idle", 1, "idle runs at exit in the binary"),
        (
            "void idle",
            "__attribute__((constructor)) static void spy(void) { note(6); } void idle",
            3,
            "runs spy at start-up",
        ),
    ];
    for (old, new, code, text) in faults {
        check(&built(SHARED, HOOKS, &HOOKS.replace(old, new))).exits(code).says(text);
    }
    check(&built(&format!("{SHARED} -Wl,-init,idle"), HOOKS, HOOKS)).exits(1).says("idle runs at start-up");
}

#[test]
fn a_list_that_the_source_fills_itself_is_data() {
    let source = "int ready; static void prepare(void) { ready = 1; } int main(void) { return ready; }
        __attribute__((section(\".preinit_array\"), used)) static void (*early)(void) = prepare;";
    with_fault("cc -O2", source, (".preinit_array", ".init_array"))
        .exits(3)
        .says("early lies in the section .init_array");
}

#[test]
#[ignore = "needs aarch64-linux-gnu-gcc and clang-14"]
fn start_up_code_is_known_or_refused_and_a_compiler_may_run_a_constructor() {
    let source = "int main(void) { return 0; }";
    with_options("aarch64-linux-gnu-gcc -static", source, ["", "-ffast-math"]).exits(3).says("runs set_fast_math");
    let source = "static int squares[4]; int *best; int limit; int get(int at) { return squares[at & 3] + *best; }
        __attribute__((constructor)) static void fill(void) { for (int i = 0; i < 4; i++) squares[i] = i * i; best = &limit; }";
    let source = format!("{source} int main(void) {{ return 0; }}");
    with_fault("clang-14 -O2 -g", &source, ("i * i", "i + i")).exits(1).says("fill runs at start-up in the source");
}

#[test]
#[ignore = "needs gold"]
fn what_can_be_compared_has_an_address_of_its_own() {
    let source = "void on(void) {} void off(void) {} void (*const actions[])(void) = {on, off};
        void usual(void) __attribute__((weak, alias(\"on\"))); void (*fallback)(void) = usual; int main(void) { return 0; }";
    let command = "cc -O2 -ffunction-sections -fno-ipa-icf -fuse-ld=gold";
    with_options(command, source, ["", "-Wl,--icf=all"]).exits(1).says("shares its address");
    let source =
        "static const short up[] = {1, 2}, down[] = {1, 2}; const short *way(int up_) { return up_ ? up : down; }";
    with_options(SHARED, source, ["", "-fmerge-all-constants"]).exits(1).says("up shares its address with down");
    let folder = built(&format!("{SHARED} -Wl,--discard-all"), source, source);
    check(&folder).exits(3).says("has no symbol of its own");
    // Nothing takes these addresses, so they may be one.
    let source = "int left(int x) { return x + 1; } int right(int x) { return x + 1; } int main(void) { return 0; }";
    check(&built(&format!("{command} -Wl,--icf=all"), source, source)).exits(0);
    let source = "static const char a[] = \"ab\", b[] = \"ab\"; int pick(int i) { return a[i & 1] + b[i >> 1 & 1]; }";
    check(&built(&format!("{SHARED} -fmerge-all-constants"), source, source)).exits(0);
}

/// Builds `text` with a linker script, and checks it against `source`.
fn linked(script: &str, source: &str, text: &str, options: &str) -> crate::support::Output {
    let folder = Folder::new();
    folder.write("board.ld", format!("ENTRY(reset) SECTIONS {{ . = 0x1000; {script} }}"));
    folder.write("unit.c", text);
    folder
        .run(&format!(
            "{CORTEX_M} -g -T board.ld -ffunction-sections -fdata-sections -Wl,--gc-sections unit.c -o unit.elf"
        ))
        .exits(0);
    folder.write("unit.c", source);
    folder.run(&format!("iotsv check unit.elf unit.c --jobs 1 {options}"))
}

#[test]
#[ignore = "needs arm-none-eabi-gcc"]
fn definitions_lie_in_their_sections() {
    let source = "__attribute__((section(\".kept\"))) int boots; __attribute__((section(\".fast\"), noinline)) void count(void) { boots++; }
        void reset(void) { count(); } __attribute__((section(\".isr\"))) void (*const table[])(void) = {reset};";
    let script = ".text : { KEEP(*(.isr)) *(.text*) KEEP(*(.rodata*)) } . = 0x20000000;
        .data : { *(.fast) *(.data*) } .bss : { *(.bss*) kept_start = .; *(.kept) kept_end = .; }";
    linked(script, source, source, "").exits(0);
    for (section, name) in [(".kept", "boots"), (".fast", "count"), (".isr", "table")] {
        let text = source.replace(&format!("section(\"{section}\")"), "used");
        linked(script, source, &text, "").exits(3).says(&format!("{name} lies in the section"));
    }
    let discarding = script.replace("KEEP(*(.isr))", "*(.isr)");
    linked(&discarding, source, source, "--allow-absent").exits(3).says("table belongs in the section .isr");
}

#[test]
#[ignore = "needs arm-none-eabi-gcc"]
fn a_linkers_symbols_mark_places() {
    let source = "extern char ram_start[], ram_end[]; extern int first_word; int cells[3];
        unsigned reset(void) { return ram_end - ram_start + (unsigned)&first_word + cells[0]; }";
    let script =
        ".text : { *(.text*) } . = 0x20000000; .bss : { ram_start = .; first_word = .; *(.bss*) ram_end = .; }";
    linked(script, source, source, "").exits(0);
    refused(linked(script, source, &source.replace("ram_end - ram_start", "ram_start - ram_end"), ""));
}

#[test]
fn an_alias_has_the_address_of_its_target() {
    let source = "int level; extern int old_level __attribute__((alias(\"level\"))); int get(void) { return level; }";
    let apart = ("extern int old_level __attribute__((alias(\"level\")));", "int old_level;");
    with_fault(SHARED, source, apart).exits(3).says("`old_level`");
}

#[test]
fn a_call_is_bound_to_the_version_that_the_source_names() {
    let folder = Folder::new();
    folder.write("versions", "OLD { global: gain; local: *; }; NEW { global: gain; } OLD;");
    let library = "int one(void) { return 1; } int two(void) { return 2; } __asm__(\".symver one, gain@OLD\"); __asm__(\".symver two, gain@@NEW\");";
    folder.write("gain.c", library);
    folder.run(&format!("{SHARED} gain.c -Wl,--version-script=versions -o gain.so")).exits(0);
    let source = "int gain(void); __asm__(\".symver gain, gain@OLD\"); int doubled(void) { return 2 * gain(); }";
    for (text, code) in [(source.to_owned(), 0), (source.replace("@OLD", "@NEW"), 3)] {
        folder.write("unit.c", text);
        folder.run(&format!("{SHARED} unit.c ./gain.so -o unit.elf")).exits(0);
        folder.write("unit.c", source);
        check(&folder).exits(code);
    }
    // The binary is bound to the version that another file means.
    folder.write("other.c", "int gain(void); int plain(void) { return gain(); }");
    folder.write("built.c", source.replace("@OLD", "@NEW"));
    folder.run(&format!("{SHARED} other.c built.c ./gain.so -o unit.elf")).exits(0);
    folder.run("iotsv check unit.elf other.c unit.c").exits(3).says("different versions");
}

#[test]
fn a_function_is_aligned_as_the_source_asks() {
    let source = "int first(void) { return 1; } __attribute__((aligned(64))) int second(void) { return 2; }";
    let command = "cc -Os -shared -fPIC -nostdlib -fno-toplevel-reorder";
    with_fault(command, source, ("aligned(64)", "used")).exits(1).says("second is not aligned");
}

/// Checks a function `step` that is written in assembly.
fn assembled(command: &str, source: &str, code: &str) -> crate::support::Output {
    let folder = Folder::new();
    folder.write("unit.c", source);
    folder.write("unit.s", format!(".text; .global step; .type step, %function; step: {code}; .size step, . - step\n"));
    folder.run(&format!("{command} unit.s -o unit.elf")).exits(0);
    check(&folder)
}

#[test]
#[ignore = "needs arm-none-eabi-gcc"]
fn no_symbol_hides_what_the_code_does() {
    let command = "arm-none-eabi-gcc -mcpu=cortex-m3 -Wa,-mthumb -nostdlib -Wl,-e,step";
    let veneer = |code| {
        format!(
            ".syntax unified; cmp r0, #0; b __far_veneer; .type __far_veneer, %function; __far_veneer: {code}; b.w one
            .size __far_veneer, . - __far_veneer; zero: movs r0, #0; bx lr; one: movs r0, #1; bx lr"
        )
    };
    assembled(command, "int step(int x) { return 0; }", &veneer("b.w zero")).exits(0);
    assembled(command, "int step(int x) { return 0; }", &veneer("it eq; beq.w zero")).exits(1);
    // A stack guard may be read at will, and a device may not.
    let read = "ldr r0, =__stack_chk_guard; ldr r0, [r0]; bx lr; .global __stack_chk_guard";
    assembled(command, "void step(void) {}", &format!("{read}; .comm __stack_chk_guard, 4")).exits(0);
    refused(assembled(command, "void step(void) {}", &format!("{read}; .set __stack_chk_guard, 0x40000000")));
    // Code that lies in a variable is whatever was last stored there.
    let inside = ".syntax unified; b.w inner; .pushsection .ram, \"awx\"; .align 2; .global cell; .type cell, %object; cell: inner: bx lr; bx lr
        .size cell, 4; .popsection";
    let outcome = assembled(command, "int cell = 0x47704770; void step(void) {}", inside);
    assert_ne!(outcome.code, Some(0), "{outcome:?}");
    outcome.says("where there is no code");
}

#[test]
#[ignore = "needs arm-none-eabi-gcc and aarch64-linux-gnu-gcc"]
fn buffers_are_aligned_and_devices_are_not_written_in_blocks() {
    let source = "struct big { long word[3]; } fetch(void); void step(void) { fetch(); }";
    let call =
        |offset| format!("stp x29, x30, [sp, -48]!; add x8, sp, {offset}; bl fetch; ldp x29, x30, [sp], 48; ret");
    assembled("aarch64-linux-gnu-gcc -shared", source, &call(16)).exits(0);
    refused(assembled("aarch64-linux-gnu-gcc -shared", source, &call(20)));
    let (command, source) = (
        "arm-none-eabi-gcc -nostdlib -Wl,-e,step",
        "void step(volatile int *port, int a, int b) { port[0] = a; port[1] = b; }",
    );
    assembled(command, source, "str r1, [r0]; str r2, [r0, #4]; bx lr").exits(0);
    refused(assembled(command, source, "stm r0, {r1, r2}; bx lr"));
}
