//! The undefined behaviour of sources.

use serde_json::Value;

use crate::support::Folder;

/// Each hazard of `kind` as "function status", with its input if it has one.
fn listed(report: &Value, kind: &str) -> Vec<String> {
    let line = |hazard: &Value| {
        let inputs = hazard["input"]["inputs"].as_array().into_iter().flatten();
        let inputs = inputs.map(|input| format!(" {}={}", input["name"], input["value"]));
        format!("{} {}{}", hazard["function"], hazard["status"], inputs.collect::<String>()).replace('"', "")
    };
    let all = report["list"].as_array().unwrap().iter();
    all.filter(|hazard| hazard["kind"].as_str().unwrap().starts_with(kind)).map(line).collect()
}

fn examine(source: &str, ranges: &str, status: i32) -> Value {
    let folder = Folder::new();
    folder.write("unit.c", source);
    folder.write("iotsv.toml", format!("sources = ['unit.c']\n[ranges]\n{ranges}"));
    folder.run("iotsv hazards --format json").exits(status).json()
}

#[test]
fn unguarded_operations_may_fail_each_with_an_input_and_guarded_ones_are_safe() {
    let report = examine(
        "int table[8];
         int negate(int x) { return -x; }
         int negate_safely(int x) { return x < -9 ? 9 : -x; }
         int look(unsigned i) { return i <= 8 ? table[i] : 0; }
         int look_safely(unsigned i) { return i < 8 ? table[i] : 0; }
         unsigned share(unsigned n) { return 100 / n; }
         unsigned share_safely(unsigned n) { return n ? 100 / n : 0; }",
        "",
        3,
    );
    assert_eq!(listed(&report, "signed"), ["negate may-fail x=-2147483648", "negate_safely safe"]);
    assert_eq!(listed(&report, "index"), ["look may-fail i=8", "look_safely safe"]);
    assert_eq!(listed(&report, "division"), ["share may-fail n=0", "share_safely safe"]);
    assert_eq!(report["open"], 3);
}

#[test]
fn a_hazard_can_be_certain_or_unreachable() {
    let source = "unsigned certain(unsigned n) { if (n == 0) return 7 / n; return 1; }
                  unsigned never(unsigned n, unsigned d) { if (n > 9) if (n < 3) return 7 / d; return 1; }";
    assert_eq!(listed(&examine(source, "", 3), "division"), ["certain fails n=0", "never unreachable"]);
}

#[test]
fn nothing_is_closed_that_only_the_linker_decides() {
    for source in [
        "char a[16]; unsigned f(unsigned n) { return (unsigned long)a & 8 ? 7 / n : 9 / n; }",
        "char a[16], b[16]; unsigned f(unsigned n) { return (unsigned long)a < (unsigned long)b ? 7 / n : 9 / n; }",
        "extern unsigned table[]; unsigned f(unsigned n) { unsigned x = table[1]; return x ? 7 / n : 9 / n; }",
    ] {
        let divisions = listed(&examine(source, "", 3), "division");
        assert!(!divisions.is_empty() && divisions.iter().all(|it| it == "f may-fail"), "{source}: {divisions:?}");
    }
}

#[test]
fn a_static_function_is_as_safe_as_its_worst_caller() {
    let helper =
        "static unsigned part(unsigned n) { return 100 / n; } unsigned odd(unsigned n) { return part(n | 1); }";
    assert_eq!(listed(&examine(helper, "", 0), "division"), ["part safe"]);
    let careless = format!("{helper} unsigned any(unsigned k) {{ return part(k); }}");
    assert_eq!(listed(&examine(&careless, "", 3), "division"), ["part may-fail k=0"]);
}

#[test]
fn loops_get_invariants_and_no_bound_hides_a_late_round() {
    let ring = |last: u32| {
        format!(
            "volatile unsigned port; unsigned ring[1000];
             void run(void) {{ for (int at = 0;; at = at == {last} ? 0 : at + 1) ring[at] = port; }}"
        )
    };
    assert_eq!(listed(&examine(&ring(999), "", 0), "index"), ["run safe"]);
    assert_eq!(listed(&examine(&ring(1000), "", 3), "index"), ["run may-fail"]);
}

const SCALED: &str = "struct in { int gain[2]; }; volatile int speed; int adc(void);
                      int scale(const struct in *in, int x) { return (speed + adc()) ^ (in->gain[1] + x); }";
const RANGES: [&str; 5] = [
    "speed = [-5, 400]",
    "'adc()' = [0, 4095]",
    "'scale:in' = 'non-null'",
    "'scale:in->gain[]' = [1, 9]",
    "'scale:x' = [0, 7]",
];

#[test]
fn ranges_narrow_every_kind_of_input_and_are_listed() {
    let report = examine(SCALED, &RANGES.join("\n"), 0);
    assert!(report["assumptions"].as_array().unwrap().contains(&"speed is from -5 to 400".into()));
    for missing in RANGES {
        examine(SCALED, &RANGES.join("\n").replace(missing, ""), 3);
    }
}

#[test]
fn a_range_that_cannot_hold_proves_nothing() {
    let source = "unsigned share(unsigned char n) { return 100u / n; }";
    for range in ["'share:n' = [300, 400]", "'share:m' = [1, 9]", "'share:n' = 'non-null'"] {
        assert!(examine(source, range, 3)["notes"][0].as_str().unwrap().contains("fits no input"), "{range}");
    }
    let folder = Folder::new();
    for (range, cause) in
        [("[9, 1]", "this range is empty"), ("[nan, 1]", "this range is empty"), ("[1]", "[lowest, highest]")]
    {
        folder.write("iotsv.toml", format!("sources = ['unit.c']\n[ranges]\nx = {range}"));
        folder.run("iotsv hazards").exits(2).says("iotsv.toml:3:").says(cause);
    }
}

#[test]
fn what_cannot_be_examined_is_open() {
    let report = examine("int peek(int x) { __asm__ volatile(\"bogus\"); return x < 9 ? x + 1 : 0; }", "", 3);
    assert!(report["unexamined"][0].as_str().unwrap().starts_with("peek: not supported"));
    assert!(!listed(&report, "").iter().any(|line| line.contains("safe") || line.contains("unreachable")));
}

#[test]
fn open_hazards_are_counted_and_can_be_denied() {
    let folder = Folder::new();
    folder.build("int negate(int x) { return -x; }", "-O1");
    folder.run("iotsv check unit.so built.c").exits(0).says("hazards: 1 open");
    folder.run("iotsv check unit.so built.c --deny-hazards --certificate proof").exits(3).says("x = -2147483648");
    assert!(!folder.path("proof").exists());
    folder.write("iotsv.toml", "binary = 'unit.so'\nsources = ['built.c']\nranges.'negate:x' = [-9, 9]");
    folder.run("iotsv check --deny-hazards").exits(0).says("hazards: 0 open, 1 safe").says("negate:x is from -9 to 9");
}

#[test]
fn a_count_that_is_checked_before_a_loop_bounds_its_index_and_its_sum() {
    let program = |most: u32, sum: &str| {
        format!(
            "short samples[16]; int total(int count) {{ int sum = 0; if (count > {most}) return 0;
             for (int i = 0; i < count; i++) sum += {sum}; return sum; }}"
        )
    };
    examine(&program(16, "samples[i]"), "", 0);
    examine(&program(17, "samples[i]"), "", 3);
    examine(&program(16, "samples[i] * 8192"), "", 3);
}

#[test]
fn a_pointer_that_the_program_keeps_may_leave_its_array() {
    let program = |target: &str, access: &str| {
        format!(
            "static char line[8], one, *cursor; void start(void) {{ cursor = {target}; }}
             void put(char c) {{ if (cursor) {access} = c; }}"
        )
    };
    assert_eq!(listed(&examine(&program("line", "*cursor++"), "", 3), "access outside").len(), 1);
    examine(&program("&one", "*cursor"), "", 0);
    examine(&program("&one", "cursor[1]"), "", 3);
}

#[test]
fn a_static_has_the_range_that_all_its_stores_keep() {
    let program = |head: &str, next: &str, other: &str| {
        format!(
            "static char history[10]; {head}; void record(char sample) {{ history[head] = sample; {next}; }}
             char oldest(void) {{ return history[head]; }} {other}"
        )
    };
    let (head, next) = ("static unsigned head", "head = (head + 1) % 10");
    let report = examine(&program(head, next, ""), "", 0);
    assert!(report["assumptions"].to_string().contains("stay from 0 to 9"));
    examine(&program("static int head = 3", "if (head < 9) head++", "void reset(void) { head = 0; }"), "", 0);
    for (head, next, other) in [
        ("unsigned head", next, ""),
        ("static unsigned head = 10", next, ""),
        (head, "head = (head + 1) % 11", ""),
        (head, next, "void seek(unsigned to) { head = to; }"),
        (head, next, "static void set(unsigned *p) { *p = 10; } void end(void) { set(&head); }"),
        (head, next, "static unsigned *const at = &head; void end(void) { *at = 10; }"),
        (head, next, "void end(void) { *(char *)&head = 10; }"),
        (head, next, "static void end(void) { head = 10; } void on(void (*)(void)); void init(void) { on(end); }"),
        (head, next, "void end(void) { __asm__ volatile(\"bogus\"); head = 10; }"),
    ] {
        let report = examine(&program(head, next, other), "", 3);
        assert!(
            listed(&report, "index").iter().any(|line| line.starts_with("oldest may-fail")),
            "{head} {next} {other}"
        );
    }
    let folder = Folder::new();
    folder.write("unit.c", program(head, next, "void seek(unsigned to) { head = to; }"));
    folder.run("iotsv hazards unit.c --function record").exits(3);
}
