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
    assert!(listed(&examine(&ring(1000), "", 3), "index")[0].starts_with("run may-fail"));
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

/// Each program is safe with the first text in place of `@`, and has an open hazard of a kind with the second.
fn tells_apart(cases: &[(&str, &str, &str, &str)]) {
    for &(program, right, wrong, kind) in cases {
        examine(&program.replace('@', right), "", 0);
        let open = listed(&examine(&program.replace('@', wrong), "", 3), kind);
        assert!(open.iter().any(|it| it.contains("fail")), "{program} with {wrong}: {open:?}");
    }
}

#[test]
fn floats_with_bounds_convert_safely() {
    tells_apart(&[
        ("int f(unsigned short raw) { return raw * @; }", "32767.0f", "32769.0f", "float"),
        ("int f(float x) { return @ ? x * 10.0f + 0.5f : 0; }", "x >= 0 && x <= 100", "!(x < 0 || x > 100)", "float"),
        ("short f(double x) { return __builtin_fabs(x) < @ ? -x / 0.5 : 0; }", "16383", "16385", "float"),
        (
            "unsigned char f(float x) { if (x != x) return 0; return x > 255 ? 255 : x < @ ? 0 : x; }",
            "0",
            "-2",
            "float",
        ),
        ("int f(unsigned char n) { return 1e3f / (n + @); }", "0.5f", "0.0f", "float"),
        ("static float g(short n) { return n * @; } int f(short n) { return g(n) - 3; }", "6e4f", "7e4f", "float"),
    ]);
}

#[test]
fn a_summary_owes_at_each_call_what_it_needs_of_its_pointers() {
    let (copy, t) = ("void *memcpy(void *, const void *, unsigned long);", "static int t[4];");
    tells_apart(&[
        (
            "static int a[4]; static void g(int *p) { p[2] = 1; } static void h(int *p) { g(p + 1); } void f(void) { h(a + @); }",
            "0",
            "1",
            "access outside",
        ),
        ("static int g(int *p) { return p[1]; } int f(void) { int a[2]; a[@] = 0; return g(a); }", "1", "0", "uninit"),
        (
            "static void g(int *p, int c) { if (@) *p = 1; } int f(int c) { int x; g(&x, c); return x; }",
            "1",
            "c",
            "uninit",
        ),
        (
            "static @ int k = 1; static void g(int *p) { *p = 2; } void f(void) { g((int *)&k); }",
            "",
            "const",
            "access outside",
        ),
        (
            "static int a[4]; static int g(char *p) { return *(int *)p; } int f(void) { return g((char *)a + @); }",
            "4",
            "2",
            "misaligned",
        ),
        (
            &format!(
                "{copy} static char a[8]; static void g(char *p, char *q) {{ memcpy(p, q, 4); }} void f(void) {{ g(a, a + @); }}"
            ),
            "4",
            "3",
            "overlap",
        ),
        (
            "static void g(int *restrict p, int *restrict q) { *p = *q; } int x, y; void f(void) { g(&x, &@); }",
            "y",
            "x",
            "restrict",
        ),
        (
            "@ x; static int g(int *p) { return *p; } int f(void) { return g((int *)&x); }",
            "unsigned",
            "float",
            "access through",
        ),
        (
            &format!(
                "{t} static int i, j; static void g(int *p) {{ *p = 9; }} int f(void) {{ i = 0; g(&@); return t[i]; }}"
            ),
            "j",
            "i",
            "index",
        ),
        (
            &format!(
                "{t} static int g(int *p, int *q) {{ *p = 0; *q = 9; return t[*p]; }} int f(void) {{ int a, b; return g(&a, &@); }}"
            ),
            "b",
            "a",
            "index",
        ),
        (
            &format!("{t} static int i; static void g(void) {{ i = @; }} int f(void) {{ i = 0; g(); return t[i]; }}"),
            "3",
            "4",
            "index",
        ),
        (&format!("{t} int i; void g(void); int f(void) {{ i = 0; @; return t[i]; }}"), "", "g()", "index"),
        (
            "static int *at, a[2]; static int g(void) { return at[@]; } int f(void) { at = a; return g(); }",
            "1",
            "2",
            "access outside",
        ),
        (
            "struct s { int *p; }; static int g(struct s *s) { return s->p[@]; } int f(void) { int a[1] = {0}; struct s s = {a}; return g(&s); }",
            "0",
            "1",
            "access outside",
        ),
        ("int f(void) { int x = 1, *p; { int y = 2; p = &@; } return *p; }", "x", "y", ""),
        (
            "struct s { int a, b; }; static void g(int *p) { *p = 1; } void f(struct s *s) { if (@) g(&s->b); }",
            "s",
            "1",
            "null",
        ),
    ]);
}

#[test]
fn a_call_tree_too_deep_to_inline_is_rated_by_summaries() {
    let level = |n: u32| format!("static int f{}(unsigned i) {{ return f{n}(i) ^ f{n}(i / 2); }}\n", n + 1);
    let levels: String = (0..40).map(level).collect();
    let program = format!(
        "int t[8]; static int f0(unsigned i) {{ return t[i]; }}\n{levels} int top(unsigned i) {{ return f40(i % @); }}"
    );
    assert_eq!(listed(&examine(&program.replace('@', "8"), "", 0), "index"), ["f0 safe"]);
    let folder = Folder::new();
    folder.write("unit.c", program.replace('@', "9"));
    assert!(
        listed(&folder.run("iotsv hazards unit.c --format json").exits(3).json(), "index")[0]
            .starts_with("f0 may-fail")
    );
}

#[test]
fn string_functions_are_rated_or_named() {
    tells_apart(&[
        ("#include <string.h>\nchar b[4]; void f(void) { strcpy(b, \"@\"); }", "abc", "abcd", "access outside"),
        ("#include <string.h>\nint f(void) { char b[2] = {1, @}; return strlen(b); }", "0", "1", "access outside"),
        ("void g(int *) __attribute__((nonnull)); void f(int *p) { if (@) g(p); }", "p", "1", "null"),
    ]);
    let source =
        "#include <stdlib.h>\n#include <string.h>\nchar b[4]; void f(char *s) { if (s) strcat(b, s); free(s); }";
    let unrated = examine(source, "", 0)["unrated"].to_string();
    assert!(["`strcat`", "heap", "unsequenced"].iter().all(|it| unrated.contains(it)), "{unrated}");
}

#[test]
fn an_input_is_one_that_was_replayed_and_a_hazard_without_one_is_undecided() {
    let report = examine(
        "int t[4]; unsigned read(void);
         int late(unsigned n) { int s = 0; for (unsigned i = 0; i < n; i++) if (i == 9 && n == 10) s = t[i]; return s; }
         unsigned rare(void) { unsigned x = read(); return 7 / (x * 2654435761u - 1013904223u); }
         int unset(unsigned i) { int a[2]; a[0] = 0; int x = a[i == 5];
             return x; }
         int never(unsigned n) { unsigned a = 0, b = 0; while (n--) a += 3, b += 3; return t[a - b]; }",
        "",
        3,
    );
    assert_eq!(listed(&report, "index"), ["late fails n=10", "unset safe", "never may-fail"]);
    assert_eq!(listed(&report, "uninit"), ["unset may-fail i=5"]);
    let rare = listed(&report, "division").remove(0);
    let value = u32::from_str_radix(rare.strip_prefix("rare may-fail read()=0x").unwrap(), 16).unwrap();
    assert_eq!(value.wrapping_mul(2654435761), 1013904223);
    let undecided = report["list"].as_array().unwrap().iter().filter(|it| it["undecided"] == true);
    assert_eq!(undecided.map(|it| it["function"].as_str().unwrap()).collect::<Vec<_>>(), ["never"]);
    assert_eq!((&report["undecided"], &report["open"]), (&1.into(), &4.into()));
}

#[test]
fn the_state_keeps_its_range_wherever_control_passes_on() {
    let ring = "static char r[10]; static int h; char get(void) { return r[h]; } void out(void);";
    let member = "static struct ring { char r[10]; unsigned h; } s; char get(void) { return s.r[s.h]; }";
    tells_apart(&[
        (&format!("{ring} void put(void) {{ if (++h == @) h = 0; }}"), "10", "11", "index"),
        (&format!("{ring} void put(void) {{ ++h; @; if (h == 10) h = 0; }}"), "", "out()", "index"),
        (&format!("{ring} void put(void) {{ ++h; @; if (h == 10) h = 0; }}"), "", "get()", "index"),
        (&format!("{ring} void put(void) {{ h = h < 9 ? h + 1 : @; for (;;); }}"), "0", "10", "index"),
        (&format!("{member} void put(void) {{ s.h = (s.h + 1) % @; }}"), "10", "11", "index"),
        (
            &format!(
                "{member} static void step(struct ring *p) {{ if (++p->h >= @) p->h = 0; }} void put(void) {{ step(&s); }}"
            ),
            "10",
            "11",
            "index",
        ),
        (
            &format!(
                "{member} void put(void) {{ s.h = (s.h + 1) % 10; }} void wipe(void) {{ __builtin_memset(&s, @, sizeof s); }}"
            ),
            "0",
            "1",
            "index",
        ),
    ]);
}

#[test]
fn an_outside_function_that_never_returns_is_taken_at_its_word() {
    let program = "void abort(void); void note(void); int t[4]; void f(unsigned i) { if (i > 3) { @; } t[i] = 1; }";
    assert!(
        examine(&program.replace('@', "abort()"), "", 0)["assumptions"].to_string().contains("`abort` does not return")
    );
    let report = examine(&program.replace('@', "note(); __builtin_unreachable()"), "", 3);
    assert!(listed(&report, "unreachable")[0].starts_with("f fails"));
}

#[test]
fn no_hazard_is_closed_by_a_pair_that_may_not_be_assumed_apart() {
    let folder = Folder::new();
    folder.write("unit.c", "int t[4]; int f(int *p, int *q) { if (!p || !q) return 0; *p = 0; *q = 9; return t[*p]; }");
    folder.run("iotsv hazards unit.c").exits(0).says("*p and *q are disjoint");
    folder.run("iotsv hazards unit.c --deny-aliasing").exits(3).says("index out of bounds in f (undecided)");
}
