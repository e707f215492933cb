//! ACSL contracts: each feature proves the right program, and refuses a wrong one.

use serde_json::Value;

use crate::support::{Folder, Output};

fn prove(source: &str, status: i32) -> Output {
    let folder = Folder::new();
    folder.write("unit.c", source);
    folder.run("iotsv prove unit.c --contracts").exits(status)
}

/// The clauses with a verdict, as "function: clause".
fn with_verdict(report: &Value, verdict: &str) -> Vec<String> {
    let clauses = report["clauses"].as_array().unwrap().iter().filter(|clause| clause["verdict"] == verdict);
    clauses.map(|it| format!("{}: {}", it["function"].as_str().unwrap_or(""), it["clause"].as_str().unwrap())).collect()
}

/// A fixture is proved whole, and with each change a run is replayed that breaks the clause.
fn proves_and_refutes(name: &str, faults: &[(&str, &str, &str)]) {
    let (folder, path) = (Folder::new(), format!("fixtures/contracts/{name}"));
    folder.copy(&path, "unit.c");
    folder.run("iotsv prove unit.c --contracts --certificate proof").exits(0);
    folder.run("iotsv audit proof unit.c --contracts --replay-only").exits(0);
    for (old, new, clause) in faults {
        folder.copy(&path, "unit.c");
        folder.edit("unit.c", old, new);
        let function = clause.split(':').next().unwrap();
        let report =
            folder.run(&format!("iotsv prove unit.c --contracts --function {function} --format json")).exits(1).json();
        let failing = with_verdict(&report, "fails");
        assert!(failing.iter().any(|it| it.starts_with(clause)), "{new}: {failing:?}");
    }
}

#[test]
fn loops_over_arrays() {
    proves_and_refutes(
        "arrays.c",
        &[
            ("low = middle + 1;", "low = middle;", "locate: loop variant"),
            ("while (low <= high)", "while (low < high)", "locate: ensures found"),
            ("low + (high - low) / 2", "low + (high - low) / 2 + 1", "locate: no undefined behaviour"),
            ("*b = kept;", "*b = *a;", "swap: ensures swapped"),
            ("cars + n - 1 - i)", "cars + n - i)", "turn_train: call of swap: requires"),
            ("requires apart: \\separated(to + (0 .. n - 1), from + (0 .. n - 1));", "", "copy: loop invariant so_far"),
            ("signals[i].aspect = 0;", "signals[i].aspect = signals[i].timer = 0;", "all_to_stop: assigns"),
        ],
    );
}

#[test]
fn arithmetic_is_unbounded_in_annotations_and_checked_in_code() {
    proves_and_refutes(
        "arithmetic.c",
        &[
            ("a > INT_MAX - b", "a - 1 > INT_MAX - b", "add: no undefined behaviour: signed overflow"),
            ("seconds * 10 / 36; }", "seconds / 36 * 10; }", "distance: ensures metres"),
            ("size > 0 && at < size", "at <= size", "next_slot: no undefined behaviour: division"),
            ("sum += loads[i];", "sum |= loads[i];", "total: ensures exact"),
            ("(r + 1) <= n)\n", "(r + 1) < n)\n", "root: ensures root"),
            ("twice(n - 1) + 2", "n == 7 ? twice(n) : twice(n - 1) + 2", "twice: decreases"),
        ],
    );
}

#[test]
fn single_bits() {
    proves_and_refutes(
        "bits.c",
        &[
            ("bytes[2] << 8 |", "bytes[2] << 7 |", "word_at: ensures big_endian"),
            ("b ^= b >> 2;", "b ^= b >> 3;", "parity: ensures parity"),
            ("(uint64_t)1 << n;", "1 << n;", "with_bit: no undefined behaviour: shift"),
            ("(word & 1u << n) != 0", "(word & 1u << n) == 1", "is_set: ensures tested"),
        ],
    );
}

#[test]
fn invariants_that_are_not_written() {
    proves_and_refutes(
        "inferred.c",
        &[
            ("uint32_t i = 0; i < n; i++", "uint32_t i = 1; i < n; i++", "clear: ensures cleared"),
            ("axles[i] > 20;", "axles[i] / 128 + 1;", "count_loaded: ensures bounded"),
            ("int i = 1; i < n;", "int i = 2; i < n;", "fastest: ensures highest"),
            (
                "i < 10; i++)\n        table",
                "i < 9; i++)\n        table",
                "ten_steps: no undefined behaviour: uninitialised",
            ),
        ],
    );
}

#[test]
fn globals_structs_behaviours_and_ghosts() {
    proves_and_refutes(
        "state.c",
        &[
            ("{0, 40, 160}", "{0, 40, 161}", "speed_for: ensures limit"),
            ("overrun = true;", "overrun = true; queue.head = 0;", "push: assigns"),
            ("assumes queue.count == DEPTH;", "assumes queue.count > DEPTH;", "push: complete behaviors"),
            ("//@ ghost pushes++;", "", "push: ensures"),
            ("    w.high++;\n", "", "widened: ensures wider"),
            ("    if (out)\n", "", "report: no undefined behaviour: null"),
            ("    report(&extra);\n", "", "window_width: no undefined behaviour: uninitialised"),
            ("/*@ assigns w;", "/*@ assigns w.low;", "window_width: assigns"),
        ],
    );
}

#[test]
fn a_failure_shows_its_input_and_what_rests_on_it_is_not_proved() {
    let source = "typedef struct { int left, right; } Doors;
        /*@ requires \\valid(d) && \\valid(open) && d->left == 5;
            ensures kept: d->left == 5; */
        void set(Doors *d, int *open) { *open = 0; }
        /*@ assigns \\nothing; ensures zero: \\result == 0; */
        int offset(int x) { return x == 77; }
        /*@ ensures \\result == 1; */
        int user(void) { return offset(3) + 1; }";
    let output = prove(source, 1).says("open == d").says("d->left = 5").says("offset returns 1").says("when x = 77");
    output.says("unknown  unit.c:7  ensures: it holds if `ensures zero` at unit.c:5 does");
}

#[test]
fn what_proves_anything_is_reported() {
    prove("/*@ requires \\valid(p) && p == \\null; ensures \\false; */ void f(int *p) {}", 1)
        .says("nothing meets the precondition");
    let axioms = "/*@ axiomatic A { logic integer K; axiom one: K == 1; axiom two: K == 2; } */";
    prove(&format!("{axioms} /*@ ensures \\result == K; */ int f(void) {{ return 9; }}"), 1)
        .says("contradict each other");
    let outside = "/*@ assigns \\nothing; ensures \\result > 0 && \\result < 0; */ int g(void);";
    prove(&format!("{outside} /*@ ensures \\result == 1; */ int f(void) {{ return g(); }}"), 3)
        .says("no run that the contracts allow returns");
    prove(
        "/*@ lemma wrong: \\forall integer x; x * x > 0; */ /*@ ensures \\result == 0; */ int f(void) { return 0; }",
        3,
    )
    .says("lemma wrong");
}

#[test]
fn assumptions_are_listed() {
    let source = "/*@ axiomatic A { logic integer Top; axiom high: Top >= 10; }
            logic integer Odd(integer n) = n == 1 ? 0 : Odd(3 * n + 1); */
        /*@ assigns \\nothing; ensures \\result < 10; */ int sensor(void);
        /*@ ensures \\result < Top && Odd(1) == 0; */ int f(void) { return sensor(); }";
    prove(source, 0)
        .says("the axiom `high` holds")
        .says("`sensor`, which the sources do not define")
        .says("the recursion of `Odd` ends");
}

#[test]
fn a_caller_without_a_contract_owes_preconditions() {
    let callee = "/*@ requires small: n < 4; assigns \\nothing; */ static int f(unsigned n) { return n; }";
    prove(&format!("{callee} static int g(unsigned n) {{ return f(n); }} int h(unsigned n) {{ return g(n % 4); }}"), 0);
    prove(&format!("{callee} static int g(unsigned n) {{ return f(n); }} int h(unsigned n) {{ return g(n % 5); }}"), 1)
        .says("in h, call of f: requires small");
}

#[test]
fn every_order_of_evaluation_counts() {
    let program = |sum: &str| {
        format!(
            "unsigned char n; /*@ assigns n; ensures n == 1 && \\result == 1; */ static int set(void) {{ return n = 1; }}
             /*@ requires n == 0; ensures \\result == 1; */ int f(void) {{ {sum} }}"
        )
    };
    prove(&program("int old = n; return old + set();"), 0);
    prove(&program("return n + set();"), 3);
}

#[test]
fn undefined_behaviour_of_other_kinds() {
    let copy = |apart: &str| {
        format!(
            "/*@ requires \\valid(a) && \\valid(b) {apart}; */ void f(int *restrict a, int *b) {{ *a = 1; *b = 2; }}"
        )
    };
    prove(&copy("&& \\separated(a, b)"), 0);
    prove(&copy(""), 3).says("restrict broken");
    prove("/*@ requires \\valid_read(p); */ void f(int *p) { *p = 1; }", 1).says("access outside an object");
    prove("/*@ ensures \\valid(\\result); */ int *f(void) { int x = 0; return &x; }", 1);
    prove("/*@ requires \\valid(p); */ int f(float *p) { *p = 1; return *(int *)p; }", 3).says("through two types");
    prove("#include <string.h>\n/*@ requires \\valid(p + (0 .. 7)); */ void f(char *p) { memcpy(p, p + 2, 4); }", 1)
        .says("overlapping copy");
}

#[test]
fn a_device_gives_any_value_and_a_write_to_it_is_a_change() {
    let port = "#define PORT (*(volatile unsigned *)0x40000000)\n";
    prove(
        &format!("{port}/*@ assigns \\nothing; ensures \\result < 16; */ unsigned f(void) {{ return PORT & 15; }}"),
        0,
    );
    prove(
        &format!("{port}/*@ ensures \\result == 0; */ unsigned f(void) {{ unsigned a = PORT; return a ^ PORT; }}"),
        1,
    )
    .says("a volatile read gives");
    prove(&format!("{port}/*@ assigns \\nothing; */ void f(void) {{ PORT = 0; }}"), 1);
}

#[test]
fn ending_is_proved_only_where_it_is_claimed() {
    let program = |variant: &str| {
        format!(
            "/*@ terminates \\true; exits \\false; */ void f(unsigned n) {{ /*@ loop assigns n; {variant} */ while (n) n--; }}"
        )
    };
    prove(&program("loop variant n;"), 0);
    prove(&program(""), 3).says("a loop that has no variant");
}

#[test]
fn what_cannot_be_read_is_an_error_at_its_line() {
    for (source, message) in [
        ("/*@ requires x > 0;\n  @ ensures y > 0; */ int f(int x) { return x; }", "unit.c:2:"),
        ("/*@ ensures \\resutl > 0; */ int f(void) { return 1; }", "`\\resutl` is not a term"),
        ("/*@ requires \\result > 0; */ int f(void) { return 1; }", "there is no `\\result` here"),
        ("/*@ ensures \\result > 0 */ int f(void) { return 1; }", "expected `;`"),
        ("/*@ ensures 0 < \\result > 0; */ int f(void) { return 1; }", "must all go one way"),
        ("/*@ requires x > 0; */ int x; int f(void) { return 1; }", "no function follows"),
        ("int f(int x) { return x /*@ assert x > 0; */ + 1; }", "cannot stand here"),
        ("int f(int x) { /*@ loop invariant x > 0; */ return x; }", "no loop follows"),
        ("int f(int x) { /*@ ghost x = 1; */ return x; }", "only ghost variables"),
        ("int x; int f(void) { /*@ ghost int x = 1; */ return x; }", "is a ghost variable"),
        ("/*@ requires\n#include \"other.h\"\n 1; */ int f(void) { return 1; }", "stray"),
        ("/* ensures 0; */ int f(void) { return 1; }", "no function with a contract"),
    ] {
        prove(source, 2).says(message);
    }
}

#[test]
fn what_is_not_supported_is_unknown() {
    for (source, what) in [
        ("/*@ ensures \\result <= 1.0; */ float f(void) { return 0; }", "a real number"),
        ("/*@ requires \\fresh(p, 4); */ void f(int *p) {}", "`\\fresh`"),
        ("/*@ ensures \\result == \\sum(0, 1, \\lambda integer k; k); */ int f(void) { return 1; }", "`\\sum`"),
        ("int x; /*@ global invariant small: x < 3; */ /*@ ensures \\true; */ void f(void) {}", "`global invariant`"),
        ("/*@ ensures \\result == 1; */ int f(void) { /*@ ghost while (1); */ return 2; }", "in ghost code"),
    ] {
        prove(source, 3).says("not supported").says(what);
    }
}

#[test]
fn a_contract_in_a_header_is_the_one_that_is_proved() {
    let folder = Folder::new();
    folder.write("limit.h", "/*@ assigns \\nothing; ensures top: \\result <= TOP; */ int limit(void);");
    folder.write("limit.c", "#define TOP 9\n#include \"limit.h\"\nint limit(void) { return 9; }");
    folder.write(
        "user.c",
        "#define TOP 9\n#include \"limit.h\"\n/*@ ensures \\result < 10; */ int user(void) { return limit(); }",
    );
    let report = folder.run("iotsv prove limit.c user.c --contracts --format json").exits(0).json();
    assert_eq!(with_verdict(&report, "proved").iter().filter(|it| *it == "limit: ensures top").count(), 1);
    folder.edit("user.c", "TOP 9", "TOP 5");
    folder.run("iotsv prove limit.c user.c --contracts").exits(1).says("in limit, ensures top");
}

#[test]
fn one_certificate_carries_contracts_to_the_binary() {
    let (folder, source) = (
        Folder::new(),
        "/*@ ensures low: \\result <= 9; */ unsigned f(unsigned x) { /*@ ghost int seen = 1; */ return x % 10; }",
    );
    folder.build(source, "-O2");
    folder.run("iotsv check unit.so built.c --certificate plain").exits(0);
    folder.run("iotsv audit plain unit.so built.c --contracts").exits(1).says("claims no contracts");
    folder
        .run("iotsv check unit.so built.c --contracts --certificate proof")
        .exits(0)
        .says("contracts: 2 of 2 clauses proved");
    folder.run("iotsv audit proof unit.so built.c --contracts --renew again").exits(0).says("contracts: 2 of 2");
    folder.run("iotsv audit again unit.so built.c --contracts --replay-only").exits(0);
    folder.run("iotsv audit proof unit.so built.c").exits(0).says("the claim's contracts");
    folder.edit("built.c", "<= 9", "<= 8");
    folder.run("iotsv audit proof unit.so built.c --contracts").exits(1);
    folder
        .run("iotsv check unit.so built.c --contracts --certificate proof")
        .exits(1)
        .says("breaks its contract: in f, ensures low");
    assert!(!folder.path("proof").exists());
}

#[test]
fn the_packet_example_is_proved_and_a_wrong_field_is_not() {
    let folder = Folder::new();
    folder.copy("examples/packet", ".");
    folder.run("iotsv prove bits.c profile.c --contracts").exits(0).says("ensures speeds");
    folder.edit("profile.c", "bits_write(s, 5, p->count);", "bits_write(s, 5, p->count ^ 1);");
    folder
        .run("iotsv prove bits.c profile.c --contracts --function profile_encode")
        .exits(3)
        .says("unknown: in profile_encode, loop invariant");
}

#[test]
#[ignore = "needs gcc for Cortex-M"]
fn the_packet_example_is_proved_down_to_a_cortex_m4() {
    let folder = Folder::new();
    folder.copy("examples/packet", ".");
    folder.run("make").exits(0);
    folder.run("iotsv check --contracts --certificate build/proof").exits(0);
    folder.run("iotsv audit build/proof --contracts --replay-only").exits(0);
}

#[test]
fn a_stored_claim_is_proved_again() {
    let folder = Folder::new();
    folder.copy("fixtures/contracts", ".");
    folder.run("iotsv audit inferred.proof inferred.c --contracts").exits(0).says("12 of 12 clauses proved");
}
