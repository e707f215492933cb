//! Each kind of fault is found, and described in the source's terms.

use crate::support::{Folder, replaced};

/// Builds `source` with one change, and checks that build against the unchanged source.
#[track_caller]
fn differs(source: &str, (old, new): (&str, &str), messages: &[&str]) -> Folder {
    let folder = Folder::new();
    folder.write("unit.c", source);
    for level in ["-O0", "-O2"] {
        folder.build(&replaced(source, old, new), level);
        let output = folder.run("iotsv check unit.so unit.c --reproducer shown").exits(1);
        messages.iter().fold(output, |output, message| output.says(message));
    }
    folder
}

/// Asserts that the reproducer sees the difference in the faulty build, and none in a right one.
#[track_caller]
fn reproduces(folder: &Folder, function: &str) {
    for (object, code) in [("./unit.so", 1), ("unit.c", 0)] {
        folder.run(&format!("cc -Wall -Werror shown/reproduce_{function}.c {object} -o driver")).exits(0);
        folder.run("./driver").exits(code);
    }
}

#[test]
fn a_result_for_one_input_in_four_billion() {
    let source = "unsigned code(unsigned key) { return key / 2; }";
    let messages = ["code returns another value", "the source returns 0x3ade68b1", "when key = 0x75bcd162"];
    reproduces(&differs(source, ("key / 2", "key / 2 + (key - 7 == 0x75BCD15B)"), &messages), "code");
}

#[test]
fn memory_behind_a_pointer() {
    let source = "struct axle { int load; _Bool braked; }; struct bogie { struct axle axles[2]; short alarm; };
        void weigh(struct bogie *bogie) { bogie->alarm = bogie->axles[1].braked && bogie->axles[1].load > 500; }";
    let messages =
        ["leaves another value in bogie->alarm", "when bogie->axles[1].braked = true, bogie->axles[1].load = 500"];
    reproduces(&differs(source, ("> 500", ">= 500"), &messages), "weigh");
}

#[test]
fn a_neighbouring_bit_field() {
    let source = "struct { unsigned lamp : 3, horn : 2; } panel; void light(void) { panel.lamp = 5; }";
    differs(source, ("= 5;", "= 5; panel.horn = 3;"), &["leaves another value in panel.horn", "the binary stores 3"]);
}

#[test]
fn a_write_that_the_source_does_not_make() {
    let source = "int own; void set(int value) { own = value; }";
    differs(
        source,
        ("void set(int value) {", "int spare; void set(int value) { spare = 1;"),
        &["writes 4 bytes to spare"],
    );
}

#[test]
fn the_order_and_number_of_events() {
    let source = "volatile int valve, pump; void start(void) { valve = 1; pump = 2; }";
    let swapped = ("valve = 1; pump = 2;", "pump = 2; valve = 1;");
    differs(source, swapped, &["the source writes 1 to valve", "the binary writes 2 to pump"]);
    differs(source, ("pump = 2;", ""), &["start returns too early"]);
    differs(source, ("pump = 2;", "pump = 2; (void)valve;"), &["the binary reads valve"]);
}

#[test]
fn a_late_cycle_of_a_main_loop() {
    let source = "volatile int beat; void run(void) { for (unsigned char n = 0;; n++) beat = n; }";
    differs(
        source,
        ("beat = n;", "beat = n & 127;"),
        &["the source writes 128 to beat", "the binary writes 0 to beat"],
    );
}

#[test]
fn what_an_outside_function_is_given() {
    let source = "void send(const char *, int *); int sent;
        void greet(int id) { int reply = id; sent = 1; send(\"hello\", &reply); sent = reply == 77; }";
    differs(source, ("hello", "hallo"), &["when it calls send"]);
    differs(source, ("reply = id", "reply = id | 4"), &["leaves another value in reply when it calls send"]);
    differs(source, ("sent = 1;", ""), &["leaves another value in sent when it calls send"]);
    differs(source, ("== 77", "== 78"), &["reply (after send) = 7"]);
}

#[test]
fn private_state_is_shown_by_calls_from_start_up() {
    let source = "static int armed; static unsigned char ticks;
        void arm(void) { armed = 9; }
        int tick(void) { ticks += ticks < 20; return ticks == 20 ? armed : 0; }";
    let folder = differs(source, ("= 9", "= 8"), &["the source returns 9", "from start-up, call ", "then tick"]);
    let written = std::fs::read_dir(folder.path("shown")).unwrap().next().unwrap().unwrap().file_name();
    reproduces(&folder, written.to_str().unwrap().trim_start_matches("reproduce_").trim_end_matches(".c"));
}

#[test]
fn a_begin_and_an_end() {
    let source =
        "int sum(const short *at, const short *end) { int all = 0; while (at < end) all += *at++; return all; }";
    differs(source, ("at < end", "at < end && all != 3"), &["sum returns another value"]);
}

#[test]
fn a_null_pointer_that_the_source_tests() {
    let source = "int get(const int *cell) { return cell ? *cell : 0; }";
    differs(source, ("cell ? *cell : 0", "*cell"), &["when cell = NULL"]);
}

#[test]
fn a_fault_beside_an_open_order_of_evaluation() {
    let source = "volatile unsigned a, b; static unsigned left(void) { return a; } static unsigned right(void) { return b; }
        static unsigned less(unsigned x, unsigned y) { return x - y; } unsigned gap(void) { return less(left(), right()); }";
    differs(source, ("x - y", "y - x"), &["gap returns another value"]);
}

#[test]
fn negative_zero_and_fast_math() {
    let source = "double tidy(double x) { return x + 0.0; }";
    differs(source, ("x + 0.0", "x"), &["when x = -0.0"]);
    let folder = Folder::new();
    folder.build("float third(float x) { return x / 3; }", "-O2 -g -grecord-gcc-switches -freciprocal-math");
    folder.run("iotsv check unit.so built.c").exits(1).says("built with -freciprocal-math").says("-fno-fast-math");
}

#[test]
#[ignore = "needs gcc for AArch64 and for i686"]
fn contraction_and_excess_precision_are_named_with_their_cures() {
    let folder = Folder::new();
    folder.write("unit.c", "float blend(float a, float b, float c) { return a * b + c; }");
    for (compiler, cause, cure) in [
        ("aarch64-linux-gnu-gcc", "fused multiply-add", "-ffp-contract=off"),
        ("i686-linux-gnu-gcc", "excess precision", "-msse2 -mfpmath=sse"),
    ] {
        folder.run(&format!("{compiler} -O2 -shared unit.c -o unit.so")).exits(0);
        let strictly = format!("iotsv check unit.so unit.c --cc '{compiler} -std=c11'");
        folder.run(&strictly).exits(1).says(cause).says(cure);
        folder.run(&format!("{compiler} -O2 {cure} -shared unit.c -o unit.so")).exits(0);
        folder.run("iotsv check unit.so unit.c").exits(0);
    }
}

#[test]
fn the_events_before_a_difference_are_listed() {
    let source = "volatile int key, lamp; void beep(void);
        void greet(void) { if (key == 7) { lamp = 1; beep(); lamp = 2; } }";
    let folder = differs(source, ("lamp = 2", "lamp = 3"), &["writes 3 to lamp"]);
    let report = folder.run("iotsv check unit.so unit.c --format json --report page.html").exits(1).json();
    let events = ["reads key, which yields 7", "writes 1 to lamp", "calls beep"];
    assert_eq!(report["functions"][0]["finding"]["counterexample"][0]["events"], serde_json::json!(events));
    let page = folder.text("page.html");
    let rows = events.iter().chain(&["first difference"]).map(|row| page.find(row).expect(row));
    assert!(rows.is_sorted());
}

#[test]
fn a_reproducer_works_whatever_the_functions_are_called() {
    for name in ["report", "own_report", "own_say", "function0", "write", "printf", "memcmp", "exit", "main"] {
        let folder = Folder::new();
        let others = if name == "main" { "" } else { "int main(void) { return 9; }" };
        let source = format!("int level; int {name}(void) {{ return level > 3; }} {others}");
        folder.write("unit.c", &source);
        folder.build(&replaced(&source, "> 3", "> 4"), "-O2 -fno-builtin");
        folder.run("iotsv check unit.so unit.c --cc 'cc -fno-builtin' --reproducer shown").exits(1);
        for (object, code, digit) in [("./unit.so", 1, 0), ("built.c", 1, 0), ("unit.c", 0, 1)] {
            let driver = format!("shown/reproduce_{name}.c");
            folder.run(&format!("cc -O2 -fno-builtin -Wl,--no-as-needed {object} {driver} -o driver")).exits(0);
            folder.run("./driver").exits(code).says(&format!("source: 0x00000001\n  binary: 0x0000000{digit}\n"));
        }
    }
}
