//! A difference is reported only for a run that C allows, on any target and wherever the image lies.

use crate::support::{Folder, replaced};

const M4: &str = "arm-none-eabi-gcc -mcpu=cortex-m4 -mthumb -nostdlib -Wl,-e,0";

/// A sorted ring whose end mark is a shorter struct than its entries.
const AGENDA: &str = "struct agenda;
    struct entry { unsigned due; struct entry *later, *sooner; void *task; struct agenda *agenda; };
    struct mark { unsigned due; struct entry *later, *sooner; };
    struct agenda { unsigned count; struct entry *current; struct mark end; };
    void book(struct agenda *agenda, struct entry *entry) {
        struct entry *before = agenda->end.sooner;
        if (entry->due != -1u)
            for (before = (struct entry *)&agenda->end; before->later->due <= entry->due;) before = before->later;
        entry->later = before->later;
        entry->later->sooner = entry;
        entry->sooner = before;
        before->later = entry;
        entry->agenda = agenda;
        agenda->count += 1;
    }";

/// A driver that is told its registers as a number, and reaches one of them without `volatile`.
const CHANNELS: &str = "#define REGISTER(unit, channel, at) (*(volatile unsigned *)((unit) + 32 * (channel) + (at)))
    void aim(unsigned long unit, unsigned char channel, unsigned long place) {
        if (REGISTER(unit, channel, 0) & 1) return;
        REGISTER(unit, channel, 4) = 0;
        *(void **)(unit + 32 * channel + 8) = (void *)place;
    }";

#[track_caller]
fn status(compiler: &str, source: &str, built: &str) -> crate::support::Output {
    let folder = Folder::new();
    folder.write("unit.c", source);
    folder.write("built.c", built);
    folder.run(&format!("{compiler} -w built.c -o unit.elf")).exits(0);
    folder.run("iotsv check unit.elf unit.c --timeout 20")
}

#[test]
#[ignore = "needs gcc for Cortex-M"]
fn a_ring_and_a_driver_raise_no_alarm_and_their_faults_do() {
    for (source, (old, new)) in [(AGENDA, ("+= 1", "+= 2")), (CHANNELS, ("channel, 4)", "channel, 12)"))] {
        for level in ["-O2", "-Os"] {
            let honest = status(&format!("{M4} {level}"), source, source);
            assert!(matches!(honest.code, Some(0 | 3)), "{honest:?}");
        }
        status(&format!("{M4} -O2"), source, &replaced(source, old, new)).exits(1);
    }
}

#[test]
#[ignore = "needs gcc for Cortex-M"]
fn a_rare_fault_is_shown_in_external_memory() {
    let source = "unsigned trips; int watch(const int *const *level) { return **level == 31337 ? ++trips : 0; }";
    let compiler = format!("{M4} -O2 -Wl,-Ttext=0x90800000,-Tbss=0xCF000000");
    status(&compiler, source, source).exits(0);
    status(&compiler, source, &replaced(source, "++", "--")).exits(1).says("= 31337");
}

#[test]
#[ignore = "needs gcc for Cortex-M, AArch64 and i686"]
fn endless_recursion_is_shown_under_each_calling_convention() {
    let source = "int any(const char *text, int limit) { return limit > 0 && *text; }";
    let built =
        replaced(source, "return limit > 0 && *text;", "volatile int n = limit > 0 && any(text, limit); return n;");
    for compiler in
        [M4, "aarch64-linux-gnu-gcc -nostdlib -static -Wl,-e,0", "i686-linux-gnu-gcc -nostdlib -static -Wl,-e,0"]
    {
        status(&format!("{compiler} -O1"), source, &built).exits(1).says("calls itself until the stack is gone");
    }
}

#[test]
fn the_message_says_that_two_pointers_meet() {
    let source = "int twice(int *out, const int *in) { *out = 1; return out == in ? 5 : 0; }";
    status("cc -O2 -shared -fPIC", source, &replaced(source, "? 5", "? 6")).exits(1).says("when out == in");
}

#[test]
fn a_plain_member_beside_a_volatile_one_may_be_read_at_any_time() {
    let source = "union { volatile int word; int plain; } cell; volatile int port;
        int sum(void) { int early = F ? cell.plain : 0, read = port; return read + (F ? early : cell.plain); }";
    let [source, built] = ["0", "1"].map(|early| format!("#define F {early}\n{source}"));
    status("cc -O1 -shared -fPIC", &source, &built).exits(3).says("a volatile object accessed as plain memory");
}

#[test]
fn a_static_in_read_only_memory_is_a_difference_only_if_a_run_writes_it() {
    let source = "static int limits[2] = {30, 70};
        int limit(int n) { if (WRITES) limits[n & 1] = n; return limits[n >> 1 & 1]; }";
    let built = replaced(&replaced(source, "static", "static const"), "limits[n & 1]", "((int *)limits)[n & 1]");
    for (writes, code) in [("n < 0 && n > 0", 3), ("n > 0", 1)] {
        let [source, built] = [source, &built].map(|text| format!("#define WRITES {writes}\n{text}"));
        status("cc -O0 -shared -fPIC", &source, &built).exits(code).says("limits lies in read-only memory");
    }
}

#[test]
fn a_static_that_starts_as_zero_is_a_difference_only_if_a_run_reads_its_first_value() {
    let source =
        "static int last = 9; int note(int n) { int *at = &last, old = *at; *at = n; return USED ? old : *at; }";
    for (used, code) in [("0", 3), ("1", 1)] {
        let source = format!("#define USED {used}\n{source}");
        status("cc -O0 -shared -fPIC", &source, &replaced(&source, " = 9", "")).exits(code).says("last starts as zero");
    }
}

#[test]
#[ignore = "needs clang-14"]
fn a_volatile_bit_field_that_clang_reads_in_parts_is_refused() {
    for (width, code) in [(21, 3), (13, 0)] {
        let source = format!("struct {{ volatile unsigned count : {width}; char next; }} unit;");
        let source = source + "unsigned count(void) { return unit.count; }";
        status("clang-14 -O2 -shared -fPIC", &source, &source).exits(code);
    }
}

#[test]
fn a_load_may_move_above_the_last_event_of_a_run_that_goes_no_further() {
    let source = "volatile int port;
        int relay(int n) {
            int *wild = (int *)0x7654321000, early = EARLY ? *wild : 0;
            port = n;
            return EARLY ? early : *wild;
        }";
    let [source, built] = ["0", "1"].map(|early| format!("#define EARLY {early}\n{source}"));
    let verdict = status("cc -O0 -shared -fPIC", &source, &built);
    assert!(matches!(verdict.code, Some(0 | 3)), "{verdict:?}");
}
