//! `prove --always` on C controllers.

use crate::support::{Folder, Output};

fn run(folder: &Folder, expression: &str, options: &str) -> Output {
    let expression = shlex::try_quote(expression).unwrap();
    folder.run(&format!("iotsv prove unit.c --function step --always {expression} {options}"))
}

fn prove(source: &str, expression: &str, options: &str) -> Output {
    let folder = Folder::new();
    folder.write("unit.c", source);
    run(&folder, expression, options)
}

/// The first expression holds and the second does not.
#[track_caller]
fn tells_apart(source: &str, holds: &str, fails: &str) -> Output {
    prove(source, holds, "").exits(0);
    prove(source, fails, "").exits(1).says("violates")
}

fn point() -> Folder {
    let folder = Folder::new();
    folder.copy("fixtures/railway/point.c", "unit.c");
    folder
}

const STAYS: &str = "!occupied || next(position) == position";

#[test]
fn an_occupied_point_does_not_move() {
    let folder = point();
    run(&folder, STAYS, "--input want_right --certificate unit.proof").exits(0);
    folder
        .run("iotsv audit unit.proof unit.c")
        .exits(0)
        .says(&format!("{STAYS} holds in every cycle of step, for any want_right"));
    folder.run("iotsv audit unit.proof unit.c --function step --always 1").exits(1).says("another claim");
    folder.edit("unit.c", "!clear || ", "");
    folder.run("iotsv audit unit.proof unit.c").exits(1);
    let report = run(&folder, STAYS, "--input want_right --format json").exits(1).json();
    assert!(report["trace"][21]["events"].as_array().unwrap().contains(&"position = RIGHT".into()), "{report}");
    // Without the input nothing asks the point to move, and the report says what it took to be fixed.
    run(&folder, STAYS, "").exits(0).says("keep their initial values: want_right");
}

/// The sample is what the first release wrote for [`STAYS`] with `--input want_right`.
#[test]
fn a_certificate_of_format_1_is_accepted() {
    let folder = point();
    folder.copy("fixtures/stored/point.proof", "unit.proof");
    folder.run("iotsv audit unit.proof unit.c").exits(0).says(STAYS);
}

#[test]
fn the_initial_state_counts() {
    tells_apart("int x = 3; void step(void) { x = 4; }", "next(x) == 4 && x >= 3", "x == 4").says("cycle 0 violates");
}

#[test]
fn parameters_are_free_and_result_is_what_the_step_returns() {
    let source = "int last; int step(signed char a, _Bool on) { return last = on && a > 0 ? a : 0; }";
    tells_apart(source, "result == next(last) && result >= 0 && (on || !result)", "last != 127").says("a = 127");
    tells_apart(source, "next(on) <= 1", "next(a) == a");
}

#[test]
fn a_volatile_input_may_change_between_reads() {
    let once = "volatile int in; int a, b; void step(void) { a = b = in; }";
    tells_apart(once, "a == b && next(a) == in", "next(in) == in");
    let twice = "volatile int in; int a, b; void step(void) { a = in; b = in; }";
    tells_apart(twice, "next(a) == in", "a == b").says("in");
    tells_apart("volatile int flag; void step(void) { if (flag) flag = 0; }", "1", "!flag");
}

#[test]
fn outputs_keep_what_was_last_written() {
    let source = "#define PORT (*(volatile unsigned short *)0x40001000)\n\
        volatile char lamp[4];\n\
        void step(unsigned n) { PORT = 0x300; if (n < 3) { lamp[n] = 1; PORT = 0x100 | n; } }";
    tells_apart(source, "!lamp[3] && (n != 1 || next(lamp[1] && PORT == 0x101))", "!(lamp[0] && lamp[2])");
    tells_apart(source, "PORT != 0x103", "PORT != 0x102");
}

#[test]
fn tables_structs_and_bit_fields_are_modelled() {
    let source = "static const unsigned char after[] = {2, 0, 4, 3, 1};\n\
        struct { unsigned mode : 3, seen : 5; short log[5]; } s;\n\
        static void note(short *at) { *at = -1; }\n\
        void step(void) { s.seen |= 1u << s.mode; note(&s.log[s.mode]); s.mode = after[s.mode]; }";
    tells_apart(source, "s.mode != 3 && !(s.seen & 8) && s.log[3] == 0", "s.log[1] == 0").says("s.mode = 4");
}

#[test]
fn a_pointer_that_never_changes_is_followed() {
    tells_apart("int x, *p = &x; void step(void) { *p = 3; }", "x <= 3", "x == 0");
}

#[test]
fn outside_functions_and_variables_give_anything() {
    let source = "extern int limit; int speed(void); int brake; void step(void) { brake = speed() > limit; }";
    tells_apart(source, "limit != 0x7fffffff || !next(brake)", "!brake");
    let lends = "void fill(int *); int x; void step(void) { fill(&x); }";
    prove(lends, "x == 0", "").exits(3).says("a call to fill");
}

#[test]
fn reachable_undefined_behaviour_is_never_safe() {
    for (body, hazard) in [
        ("x = 2147483640 + n;", "signed overflow"),
        ("x = 100 / (n - 9);", "a division"),
        ("x = 1 << 4 * n;", "a shift"),
        ("static int a[9]; x = a[n];", "an index"),
        ("int y; if (n != 9) y = 1; x = y;", "uninitialised"),
        ("int *p = n == 9 ? 0 : &x; *p = 1;", "null"),
    ] {
        let source = |last| format!("int n, x;\nvoid step(void) {{ {body} n = n == {last} ? 0 : n + 1; }}");
        prove(&source(7), "1", "").exits(0);
        prove(&source(9), "1", "").exits(1).says("undefined behaviour at unit.c:2:").says(hazard);
    }
    prove("int a[2], n; void step(void) { n = 2; }", "a[n] == 0", "").exits(1).says("at --always:1:");
}

#[test]
fn what_is_not_modelled_is_unknown() {
    for (source, reason) in [
        ("int x, y, *p = &y; void step(void) { *p = 1; p = &x; }", "pointer"),
        ("int x; int *get(void); void step(void) { *get() = 1; }", "pointer"),
        (
            "int x; static void set(void) { x = 1; } void (*f)(void); void step(void) { if (f) f(); f = set; }",
            "pointer",
        ),
        ("int x; volatile int busy; void step(void) { while (busy) {} }", "loop"),
        ("int x; void step(void) { for (;;) x = 0; }", "never returns"),
    ] {
        prove(source, "x == 0", "").exits(3).says(reason);
    }
    let overflows = "int x, n; void step(void) { n++; }";
    prove(overflows, "x == 0", "--timeout 1").exits(3).says("signed overflow at unit.c:1:");
}

#[test]
fn a_fault_behind_a_long_timer_is_found() {
    let source = "unsigned ticks; void step(_Bool on) { ticks = on ? ticks + 1 : 0; }";
    prove(source, "ticks < 20000", "").exits(1).says("19801 more").says("cycle 20000 violates");
}

#[test]
fn floats_can_be_compared() {
    let source = "float held; void step(float v) { if (v >= 0 && v <= 80) held = v; }";
    tells_apart(source, "held <= 80", "held < 80");
    prove("float sum; void step(void) { sum += 0.5f; }", "sum < 3", "").exits(1).says("cycle 6 violates");
    prove("float sum; void step(void) { sum *= 0.5f; }", "sum < 3", "").exits(0);
    let source = "#include <math.h>\nfloat y; void step(float v) { y = v > 0 && v < 1 ? sinf(v) : 0; }";
    prove(source, "y < 3", "").exits(3).says("sin and their like");
}

#[test]
fn bad_usage_is_explained() {
    let source = "int x; void step(void) {} void other(int *p) {}";
    prove(source, "x == next(y)", "").exits(2).says("--always:1:11");
    prove(source, "x = 1", "").exits(2).says("must only read");
    prove(source, "x", "--input z").exits(2).says("no variable `z`");
    point().run("iotsv prove unit.c").exits(2).says("not a network");
    point().run("iotsv prove unit.c --always 1").exits(2).says("needs one --function");
}

#[test]
fn the_step_may_be_in_any_source_and_sees_its_statics() {
    let folder = Folder::new();
    folder.write("first.c", "static int n = 7; int other(void) { return n; }");
    folder.write("src/limit.h", "#define LIMIT 3\nint other(void);");
    folder.write(
        "src/second.c",
        b"/* \xe9 */\n#include \"limit.h\"\nstatic int n; void step(void) { n = other() & LIMIT; }",
    );
    folder.run("iotsv prove first.c src/second.c --function step --always 'n <= LIMIT'").exits(0);
    folder.run("iotsv prove first.c src/second.c --function step --always 'n < LIMIT'").exits(1);
}

#[test]
#[ignore = "needs berkeley-abc"]
fn abc_agrees_on_the_exported_problem() {
    let folder = point();
    for (expression, status, verdict) in
        [(STAYS, 0, "Property proved"), ("position == LEFT", 1, "was asserted in frame 21")]
    {
        run(&folder, expression, "--input want_right --emit-aiger unit.aig").exits(status);
        folder.run("berkeley-abc -c 'read unit.aig; pdr'").exits(0).says(verdict);
    }
}

#[test]
#[ignore = "needs the cross compilers"]
fn the_types_are_those_of_the_compiler_that_is_named() {
    let folder = Folder::new();
    folder.write("unit.c", "char level; void step(void) { level = (char)200; }");
    run(&folder, "level >= 0", "--cc arm-none-eabi-gcc").exits(0).says("read: unit.c");
    run(&folder, "level >= 0", "").exits(1).says("read: unit.c");
}
