//! What the loader and the ABI demand of a binary: each test proves an honest build, and refuses a near one.

use crate::support::{Folder, Output};

const CALLS: &str = "void open_valve(int); void close_valve(int); int level;
    void fill(int litres) { open_valve(litres); level++; } void drain(int litres) { close_valve(litres); level--; }";
const CORTEX_M: &str = "arm-none-eabi-gcc -mcpu=cortex-m3 -nostdlib -Wl,-e,0";

/// A folder with `source` as unit.c, and with unit.elf as `command` builds it from `built`.
pub fn built(command: &str, source: &str, built: &str) -> Folder {
    let folder = Folder::new();
    folder.write("unit.c", built);
    folder.run(&format!("{command} -w unit.c -o unit.elf")).exits(0);
    folder.write("unit.c", source);
    folder
}

pub fn check(folder: &Folder) -> Output {
    folder.run("iotsv check unit.elf unit.c --jobs 1")
}

/// Asserts that the verdict is `different`, or `unknown` because a goal is left open.
#[track_caller]
pub fn refused(output: Output) {
    assert!(output.code == Some(1) || output.code == Some(3) && output.out.contains("could not prove"), "{output:?}");
}

/// Proves the honest build, and gives the outcome for the build of a changed source.
#[track_caller]
pub fn with_fault(command: &str, source: &str, (old, new): (&str, &str)) -> Output {
    check(&built(command, source, source)).exits(0);
    assert!(source.contains(old));
    check(&built(command, source, &source.replace(old, new)))
}

/// The same for other options.
#[track_caller]
pub fn with_options(command: &str, source: &str, [good, bad]: [&str; 2]) -> Output {
    check(&built(&format!("{command} {good}"), source, source)).exits(0);
    check(&built(&format!("{command} {bad}"), source, source))
}

/// Checks a copy of the binary in which `edit` has changed a section's bytes.
fn with_section(folder: &Folder, name: &str, edit: impl FnOnce(&mut [u8])) -> Output {
    let listing = folder.run("readelf -SW unit.elf").exits(0).out;
    let line = listing.lines().find_map(|line| line.split_once(&format!("] {name} "))).unwrap().1;
    let [offset, size] = [2, 3].map(|at| usize::from_str_radix(line.split_whitespace().nth(at).unwrap(), 16).unwrap());
    let mut bytes = folder.bytes("unit.elf");
    edit(&mut bytes[offset..offset + size]);
    folder.write("edited.elf", bytes);
    folder.run("iotsv check edited.elf unit.c --jobs 1")
}

#[test]
fn what_the_loader_is_asked_for_and_is_not_modelled_is_refused() {
    let shared = "cc -O2 -shared -fPIC";
    let usual = "-Wl,-z,now,-z,relro,-z,origin,-z,nodelete,-Bsymbolic,-rpath,/opt,-soname,a.so,--hash-style=both";
    with_options(shared, CALLS, [usual, "-Wl,--audit=spy.so"]).exits(3).says("an audit library");
    check(&built(&format!("{shared} -Wl,-F,other.so"), CALLS, CALLS)).exits(3).says("a filter");
    check(&built(&format!("{shared} -Wl,-z,loadfltr"), CALLS, CALLS)).exits(3).says("in DT_FLAGS_1");
    let folder = built(shared, CALLS, CALLS);
    with_section(&folder, ".dynamic", |tags| tags[..4].fill(0x6b)).exits(3).says("the dynamic tag 0x6b6b6b6b");
    with_section(&folder, ".rela.plt", |entries| entries[8] = 0xf0).exits(3).says("the relocation of type");
    let main = "int main(void) { return 0; }";
    with_options("cc", main, ["", "-Wl,-I,/bin/true"]).exits(3).says("no known dynamic loader");
    check(&built("cc -Wl,-e,main", main, main)).exits(3).says("not at `_start`");
    let odd = format!("{main} __asm__(\".pushsection .odd, \\\"a\\\", %0x60000123; .byte 1; .popsection\");");
    check(&built("cc", main, &odd)).exits(3).says("the section .odd, of type 0x60000123");
}

#[test]
fn exports_are_found_through_the_hash_tables() {
    let source = "int low = 1, high = 2; int lowest(void) { return low; }";
    for (style, section, first_chain) in [("sysv", ".hash", 8), ("gnu", ".gnu.hash", 16)] {
        let folder = built(&format!("cc -O2 -shared -fPIC -Wl,--hash-style={style}"), source, source);
        check(&folder).exits(0);
        with_section(&folder, section, |table| table[first_chain..].fill(0)).exits(3).says("the loader cannot find");
    }
    // Only the symbol table has the variables under the names that the source gives them.
    let swapped =
        source.replace("low =", "HIGH =").replace("high", "low").replace("HIGH", "high").replace("low;", "high;");
    let folder = built("cc -O2 -shared -fPIC", source, &swapped);
    folder.run("objcopy --redefine-sym low=high --redefine-sym high=low unit.elf").exits(0);
    check(&folder).exits(1).says("starts with another value");
}

fn check_lazy_binding(compiler: &str, slots: &str, word: usize) {
    let folder = built(&format!("{compiler} -O2 -shared -fPIC -Wl,-z,lazy"), CALLS, CALLS);
    check(&folder).exits(0);
    let relocations = if word == 8 { ".rela.plt" } else { ".rel.plt" };
    // The resolver finds a relocation by its position, so their order matters.
    let reordered = with_section(&folder, relocations, |entries| entries.rotate_left(if word == 8 { 24 } else { 8 }));
    reordered.exits(3).says("whose first call does not bind it");
    let shifted = with_section(&folder, slots, |got| got.chunks_mut(word).skip(3).for_each(|slot| slot[0] ^= 0x10));
    shifted.exits(3).says("whose first call does not bind it");
}

#[test]
fn a_lazy_slot_leads_to_its_own_function() {
    check_lazy_binding("cc", ".got.plt", 8);
}

#[test]
#[ignore = "needs the Linux cross compilers"]
fn a_lazy_slot_leads_to_its_own_function_on_every_target() {
    check_lazy_binding("i686-linux-gnu-gcc", ".got.plt", 4);
    check_lazy_binding("aarch64-linux-gnu-gcc", ".got.plt", 8);
    check_lazy_binding("arm-linux-gnueabihf-gcc", ".got", 4);
}

#[test]
#[ignore = "needs the Linux cross compilers, and gold"]
fn ordinary_programs_are_proved_however_they_are_linked() {
    let source = "#include <stdlib.h>\n int puts(const char *); extern char **environ; int (*chosen)(const char *);
        void choose(void) { chosen = puts; } int greet(void) { return environ ? puts(\"up\") : 0; }";
    let program = format!("{source} int main(void) {{ return greet(); }}");
    let compilers = ["gcc", "i686-linux-gnu-gcc", "aarch64-linux-gnu-gcc", "arm-linux-gnueabihf-gcc"];
    let kinds = ["", "-fno-pie -no-pie", "-static", "-Wl,-z,now -fno-plt", "-fuse-ld=gold", "-rdynamic"];
    for (compiler, kind) in compilers.iter().flat_map(|compiler| kinds.map(|kind| (compiler, kind))) {
        println!("{compiler} {kind}");
        check(&built(&format!("{compiler} -O2 {kind}"), source, &program)).exits(0);
    }
    for kind in ["-static-pie", "-Wl,-z,pack-relative-relocs", "-fcf-protection -Wl,-z,ibt,-z,shstk -fno-pie -no-pie"] {
        check(&built(&format!("gcc -O2 {kind}"), source, &program)).exits(0);
    }
}

#[test]
#[ignore = "needs gcc for x86-64 and AArch64"]
fn guarded_code_needs_its_landing_pads() {
    let source = "static int halve(int x) { return x / 2; } int (*hook)(int) = halve; void step(int);
        void choose(int x) { switch (x) { case 0: step(5); case 1: step(3); case 2: step(9); case 3: step(x);
            case 4: step(1); case 5: step(7); case 6: step(2); case 7: step(8); case 8: step(4); case 9: step(6); } }";
    let x86 = "gcc -O2 -shared -fPIC -nostdlib -Wl,-z,ibt";
    with_options(x86, source, ["-fcf-protection", "-fcf-protection=none"]).exits(3).says("has no landing pad");
    let unmarked = ("static int halve", "__attribute__((nocf_check)) static int halve");
    with_fault(&format!("{x86} -fcf-protection"), source, unmarked).exits(3).says("`halve`, which can be called");
    // Without its prefix `notrack`, the switch's jump needs pads too.
    let folder = built(&format!("{x86} -fcf-protection"), source, source);
    refused(with_section(&folder, ".text", |code| {
        code[code.windows(3).position(|it| it == [0x3e, 0xff, 0xe0]).unwrap()] = 0x90
    }));

    let folder =
        built("aarch64-linux-gnu-gcc -O2 -shared -fPIC -nostdlib -mbranch-protection=standard", source, source);
    check(&folder).exits(0);
    let for_calls_only = |word: &mut [u8]| (word == [0x5f, 0x24, 0x03, 0xd5]).then(|| word[0] = 0x9f);
    with_section(&folder, ".text", |code| code.chunks_mut(4).for_each(|word| _ = for_calls_only(word))).exits(3);
}

#[test]
fn a_position_independent_file_cannot_rely_on_its_address() {
    let source = "char ring[8]; char *start(void) { return (char *)(unsigned long)ring; }";
    for cut in ["(long)(int)(long)ring", "((unsigned long)ring << 20 >> 20)"] {
        refused(with_fault("cc -O2 -shared -fPIC", source, ("(unsigned long)ring", cut)));
    }
}

#[test]
#[ignore = "needs gcc for x86-64 and i386"]
fn an_imported_variable_has_only_the_alignment_of_its_type() {
    let source = "extern int gains[4]; void reset(void) { gains[0] = gains[1] = gains[2] = gains[3] = 7; }";
    // The x86-64 ABI aligns such an array to 16 bytes, and that of i386 does not.
    check(&built("gcc -O2 -shared -fPIC", source, source)).exits(0);
    let fault = ("extern int", "extern _Alignas(16) int");
    with_fault("i686-linux-gnu-gcc -O2 -msse2 -shared -fPIC", source, fault).exits(1).says("misaligned");
}

#[test]
#[ignore = "needs aarch64-linux-gnu-gcc and arm-none-eabi-gcc"]
fn segments_must_fit_where_they_are_put() {
    let source = "int total = 2; const int steps[2] = {3, 4}; int main(int n) { return total += steps[n & 1]; }";
    let pages = |size| format!("-Wl,-z,max-page-size={size},-z,common-page-size={size},-z,norelro");
    with_options("aarch64-linux-gnu-gcc -O2", source, [&pages(4096), &pages(256)]).exits(3).says("shares a page");
    let folder = Folder::new();
    folder.write("unit.c", source);
    for (address, code) in [("0x400", 0), ("0x104", 3)] {
        folder.write(
            "board.ld",
            format!(
                "SECTIONS {{ .text 0x100 : {{ *(.text* .rodata*) }} .data 0x20000000 : AT({address}) {{ *(.data*) }} }}"
            ),
        );
        folder.run(&format!("{CORTEX_M} -O2 -T board.ld -Wl,--no-check-sections unit.c -o unit.elf")).exits(0);
        check(&folder).exits(code);
    }
}

#[test]
#[ignore = "needs arm-none-eabi-gcc"]
fn build_attributes_and_code_that_cannot_be_read() {
    let source = "int scaled(int x) { return x * 0x12345; }";
    let tag = |number| format!("{source} __asm__(\".eabi_attribute {number}, 1\");");
    check(&built(&format!("{CORTEX_M} -O2"), source, &tag(14))).exits(3).says("the ARM build attribute number 14");
    let folder = built(&format!("{CORTEX_M} -O2 -mpure-code"), source, source);
    check(&folder).exits(0);
    // The same rights for code that reads a literal: the flags of the first segment lose the bit for reading.
    let folder = built(&format!("{CORTEX_M} -O2"), source, source);
    let mut bytes = folder.bytes("unit.elf");
    assert_eq!(std::mem::replace(&mut bytes[52 + 24], 1), 5);
    folder.write("unit.elf", bytes);
    refused(check(&folder));
}

#[test]
#[ignore = "needs i686-linux-gnu-gcc and clang-14"]
fn a_call_owes_the_callee_what_the_abi_says() {
    let source = "char *shift(char *to, unsigned n) { return (char *)__builtin_memmove(to, to + 1, n) + 1; }";
    let boundaries = ["-mpreferred-stack-boundary=4", "-mpreferred-stack-boundary=2"];
    with_options("i686-linux-gnu-gcc -O2 -shared -fPIC", source, boundaries).exits(1).says("misaligned stack");
    let source = "int (*log_value)(); int report(float x) { return log_value(x) + 1; }";
    let prototype = ("(*log_value)()", "(*log_value)(double)");
    refused(with_fault("clang-14 -O2 -shared -fPIC", source, prototype));
}

#[test]
#[ignore = "needs arm-none-eabi-gcc and aarch64-linux-gnu-gcc"]
fn strict_alignment_is_a_promise() {
    let source = "unsigned word(const unsigned char *at) { return at[0] | at[1] << 8 | at[2] << 16 | at[3] << 24; }";
    let fault = ("at[0] | at[1] << 8 | at[2] << 16 | at[3] << 24", "*(const unsigned *)at");
    let strict = [format!("{CORTEX_M} -mno-unaligned-access"), "aarch64-linux-gnu-gcc -shared -mstrict-align".into()];
    for command in strict {
        with_fault(&format!("{command} -O2 -g"), source, fault).exits(1).says("misaligned");
    }
    with_fault(&format!("{CORTEX_M} -O2 -g"), source, fault).exits(0);
}

#[test]
#[ignore = "needs aarch64-linux-gnu-gcc"]
fn only_fmin_and_fmax_may_ignore_a_signalling_nan() {
    let command = "aarch64-linux-gnu-gcc -O2 -shared -fPIC";
    let source = "int cold(double a, double b) { return a < 4 || b < 4; }
        float clamp(float x) { return __builtin_fminf(__builtin_fmaxf(x, 1), 9) * 3; }";
    refused(with_fault(command, source, ("a < 4 || b < 4", "__builtin_fmin(a, b) < 4")));
}

#[test]
#[ignore = "needs arm-none-eabi-gcc, aarch64-linux-gnu-gcc and clang-14"]
fn bit_fields_are_computed_with_as_the_compiler_does() {
    let source = "struct clock { unsigned long long ticks : 36; long long drift : 44; }; void show(int, ...);
        unsigned long long next(struct clock *c) { return (c->ticks << 3) - 1; }
        int behind(struct clock *c, int by) { return c->ticks < by; }
        long long skewed(struct clock *c) { c->ticks += 5; show(1, ~c->ticks); return c->drift + c->ticks; }
        int class(struct clock *c) { switch (c->ticks) { case -1: return 4; case 2: return 9; } return 0; }";
    for command in [CORTEX_M, "aarch64-linux-gnu-gcc -shared", "clang-14 -shared -fPIC"] {
        let folder = built(&format!("{command} -O2 -Wl,--defsym=show=0x101"), source, source);
        check(&folder).exits(0);
        if command.starts_with("clang") {
            folder.run("iotsv check unit.elf unit.c --cc gcc").exits(1);
            folder.run("objcopy --remove-section .comment unit.elf").exits(0);
            check(&folder).exits(3).says("a compiler that is not known");
        }
    }
}

#[test]
#[ignore = "needs arm-none-eabi-gcc, aarch64-linux-gnu-gcc and clang-14"]
fn a_volatile_bit_field_keeps_its_declared_width_where_the_abi_says_so() {
    let source = "struct port { unsigned low : 8, level : 8, high : 16; char gap; unsigned flags : 5; char tail; };
        unsigned level(volatile struct port *port) { return port->level; }
        void raise(volatile struct port *port) { port->flags = 1; port->high = 2; }";
    let narrow = ("port->level;", "((volatile unsigned char *)port)[1];");
    for command in [CORTEX_M, "aarch64-linux-gnu-gcc -shared", "clang-14 --target=aarch64-linux-gnu -shared -nostdlib"]
    {
        with_fault(&format!("{command} -O2"), source, narrow).exits(1);
    }
}

#[test]
#[ignore = "needs arm-none-eabi-gcc and clang-14"]
fn fast_integers_and_anonymous_members_follow_the_compiler() {
    let source = "#include <stdint.h>\n struct frame { char kind; __attribute__((packed)) struct { int word; }; };
        int_fast8_t count; int_fast16_t total; void tick(void) { total += ++count; }
        int word(struct frame *frame) { return frame->word; }";
    let folder = built(&format!("{CORTEX_M} -O2"), source, source);
    check(&folder).exits(0);
    folder.run("clang-14 --target=thumbv7m-none-eabi -ffreestanding -O2 -c unit.c").exits(0);
    folder.run("arm-none-eabi-ld -e 0 unit.o -o unit.elf").exits(0);
    check(&folder).exits(0);
    folder.run("arm-none-eabi-objcopy --remove-section .comment unit.elf").exits(0);
    check(&folder).exits(3).says("depends_on_the_compiler").says("lay out differently");
}

#[test]
fn each_command_of_a_file_that_is_in_the_binary_is_checked() {
    let folder = Folder::new();
    let command =
        |name: &str, limit| format!("cc -O2 -fPIC -DNAME={name} -DLIMIT={limit} -c unit.c -o {name}{limit}.o");
    let commands = [command("spare", 1), command("left", 2), command("right", 3), command("left", 4)];
    let entries =
        commands.clone().map(|command| serde_json::json!({"directory": ".", "file": "unit.c", "command": command}));
    folder.write("compile_commands.json", serde_json::json!(entries).to_string());
    folder.write("unit.c", "static int seen; int NAME(int x) { return x > LIMIT + seen++ % 2; }");
    commands.iter().chain([&command("right", 5)]).for_each(|command| _ = folder.run(command).exits(0));
    for (right, code) in [("right3.o", 0), ("right5.o", 1)] {
        folder.run(&format!("cc -shared left2.o {right} -o unit.elf")).exits(0);
        folder
            .run("iotsv check unit.elf --compile-commands compile_commands.json")
            .exits(code)
            .says("of 2 functions proved");
    }
}

#[test]
#[ignore = "needs i686-linux-gnu-gcc"]
fn bytes_do_not_survive_the_x87_unit() {
    let source = "struct tag { char text[4]; }; void copy(struct tag *to, const struct tag *from) { *to = *from; }";
    let through_x87 = ("*to = *from;", r#"__asm__("flds %1; fstps %0" : "=m"(*to) : "m"(*from));"#);
    with_fault("i686-linux-gnu-gcc -O2 -shared -fPIC", source, through_x87).exits(1);
}
