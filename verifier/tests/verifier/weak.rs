//! Weak symbols, as the link has settled them.

use crate::support::{Folder, replaced};

const CHECK: &str = "iotsv check unit.elf unit.c";
const PORT: &str = "#define PORT (*(volatile unsigned *)0x40007000u)\n";

/// Links `built` with `other`, and leaves `source` in its place.
fn link(folder: &Folder, options: &str, [built, other, source]: [&str; 3]) {
    folder.write("unit.c", PORT.to_owned() + built);
    folder.write("other.c", PORT.to_owned() + other);
    folder.run(&format!("cc -O2 -nostdlib -Wl,-e,run {options} unit.c other.c -o unit.elf")).exits(0);
    folder.write("unit.c", PORT.to_owned() + source);
}

#[test]
fn an_optional_hook_is_called_exactly_if_it_is_linked() {
    let source = "__attribute__((weak)) void before(unsigned), after(void);
        void run(unsigned x) { if (before) before(x); PORT = 0; if (after) after(); else PORT = 1; }";
    let (folder, other) = (Folder::new(), "void before(unsigned x) { PORT = x; }");
    link(&folder, "-static -fno-pie", [source, other, source]);
    folder.run(CHECK).exits(0);
    for (old, new) in [("if (before) before(x);", ""), ("PORT = 1", "PORT = 2")] {
        link(&folder, "-static -fno-pie", [&replaced(source, old, new), other, source]);
        folder.refuses(CHECK);
    }
    link(&folder, "-shared -fPIC", [source, other, source]);
    folder.run(CHECK).exits(3).says("a weak symbol that may be absent");
}

#[test]
fn a_run_through_a_weak_function_shows_a_difference_unless_that_was_replaced() {
    let source = "__attribute__((weak)) void told(unsigned x) {} void run(void) { told(PORT); PORT = 32; }";
    let folder = Folder::new();
    link(&folder, "-static -fno-pie", [&replaced(source, "32", "64"), "", source]);
    folder.run(CHECK).exits(1).says("different: run ");
    link(&folder, "-static -fno-pie", [source, "void told(unsigned x) { PORT = x; }", source]);
    folder.run(CHECK).exits(3);
}
