//! No run tells a correct build from its source, however freely the compiler has used what C leaves open.

mod endless;
mod meetings;
mod runs;

use std::process::Command;

use super::*;
use crate::Project;

/// Compiles `built`, and hands `work` the subject that ties it to `source`, with its external functions.
fn with_build<T>(source: &str, built: &str, options: &str, work: impl FnOnce(Subject, &[FunctionId]) -> T) -> T {
    let folder = tempfile::tempdir().unwrap();
    let [source_path, built_path, binary] = ["unit.c", "built.c", "unit.so"].map(|name| folder.path().join(name));
    std::fs::write(&source_path, source).unwrap();
    std::fs::write(&built_path, built).unwrap();
    let mut compiler = Command::new("cc");
    compiler.args(["-fno-semantic-interposition", "-ffp-contract=off", "-w"]).args(options.split(' '));
    if !options.contains("-no-pie") {
        compiler.args(["-shared", "-fPIC"]);
    }
    assert!(compiler.arg(built_path).arg("-o").arg(&binary).status().unwrap().success());
    let loaded = Project::new(binary, [source_path]).load().unwrap();
    let mut externals = loaded.entry_points.functions().to_vec();
    externals.retain(|id| loaded.subject().source.functions()[id.index()].linkage == iotsv_iots::Linkage::External);
    work(loaded.subject(), &externals)
}

fn told(found: Counterexample) -> String {
    let inputs = found.steps.iter().flat_map(|step| &step.inputs);
    let inputs = inputs.map(|input| format!("{} {} {}", input.name, if input.meets { "==" } else { "=" }, input.value));
    format!("{}: {}, {}; {}", found.summary, found.source, found.binary, inputs.collect::<Vec<_>>().join(", "))
}

/// The differences that are found in the functions of `source`, when `built` is what was compiled.
fn refuted_by(request: Request, source: &str, built: &str, options: &str) -> Vec<String> {
    with_build(source, built, options, |subject, _| {
        let functions = (0..subject.source.functions().len() as u32).map(FunctionId);
        functions.filter_map(|entry| Refuter::new(subject).refute(entry, None, request)).map(told).collect()
    })
}

fn refuted(source: &str, built: &str, options: &str) -> Vec<String> {
    refuted_by(Effort::Quick.into(), source, built, options)
}

/// Asserts that honest builds are not refuted, and that the build with a change is, in these words.
#[track_caller]
fn shows(source: &str, (old, new): (&str, &str), words: &str) {
    assert!(source.contains(old));
    for level in ["-O0", "-O2"] {
        assert_eq!(refuted(source, source, level), [""; 0], "at {level}");
        let found = refuted(source, &source.replace(old, new), level);
        assert!(found.iter().any(|text| text.contains(words)), "at {level}: {found:?}");
    }
}

/// Asserts that a change makes no difference in any run that C allows.
#[track_caller]
fn allows(source: &str, (old, new): (&str, &str)) {
    assert!(source.contains(old));
    assert_eq!(refuted(source, &source.replace(old, new), "-O2"), [""; 0]);
}

/// Asserts that the compiler's builds and the one of `allowed` are not refuted, and that of `wrong` is.
#[track_caller]
fn tolerates(source: &str, allowed: (&str, &str), wrong: (&str, &str)) {
    assert!(source.contains(allowed.0) && source.contains(wrong.0));
    for (built, level) in [(source, "-O0"), (source, "-O3"), (&source.replace(allowed.0, allowed.1), "-O1")] {
        assert_eq!(refuted(source, built, level), [""; 0], "at {level}");
    }
    assert_ne!(refuted(source, &source.replace(wrong.0, wrong.1), "-O2"), [""; 0]);
}

#[test]
fn undefined_runs() {
    let source = "int table[4]; int pick(int i, int n) { return table[i] + (n + 1 > n); }";
    tolerates(source, ("table[i]", "table[i & 3]"), ("table[i]", "table[i & 1]"));
}

#[test]
fn either_order_at_each_site() {
    let source = "volatile unsigned a, b, c, d, out; static unsigned less(unsigned x, unsigned y) { return x - y; }
        static unsigned get(volatile unsigned *port) { return *port; }
        void run(void) { out = less(get(&a), get(&b)); out = less(get(&c), get(&d)); }";
    let one_each_way = "unsigned p = a, q = b; out = p - q; unsigned s = d, r = c; out = r - s;";
    tolerates(
        source,
        ("out = less(get(&a), get(&b)); out = less(get(&c), get(&d));", one_each_way),
        ("get(&d)", "get(&a)"),
    );
}

#[test]
fn statics_in_another_form() {
    let source = "static int level = 3; void lift(void) { level = 8; } int read(void) { return level; }";
    let reshaped = "static int level; void lift(void) { level = 1; } int read(void) { return level * 5 + 3; }";
    tolerates(source, (source, reshaped), ("= 8", "= 9"));
}

#[test]
fn padding() {
    let source = "struct reading { char unit; int value; } last;
        struct reading take(int v) { struct reading r; r.unit = 1; r.value = v; last = r; return r; }";
    tolerates(source, ("r.unit = 1;", "__builtin_memset(&r, 0x55, sizeof r); r.unit = 1;"), ("unit = 1", "unit = 2"));
}

#[test]
fn the_payload_of_a_nan() {
    let source = "float kept; float scale(float x) { kept = x * 2; return x; }";
    tolerates(source, ("kept = x * 2;", "if (x != x) x = -x; kept = x * 2;"), ("x * 2", "x == 0 ? 0 : x * 2"));
}

#[test]
fn a_bool_that_only_the_binary_reads() {
    let source = "struct two { _Bool a, b; } own; int any(struct two *p) { return (p->a || p->b) + (own.a || own.b); }";
    tolerates(source, ("||", "|"), ("p->a ||", "p->a &&"));
}

#[test]
fn where_locals_and_literals_lie() {
    let source = "void use(const char *, const int *);
        int run(int x) { const int fixed = 4; use(\"tail\", &fixed); use(\"\", &x); return fixed + x; }";
    tolerates(source, ("\"tail\"", "\"head and tail\" + 9"), ("\"tail\"", "\"tails\""));
}

#[test]
fn what_a_restrict_pointer_promises() {
    let source =
        "void wait(void); int twice(int *restrict p, int n) { if (n) return 1; int x = *p; wait(); return x == *p; }";
    tolerates(source, ("return x == *p;", "return 1;"), ("if (n)", "if (n > 0)"));
}

#[test]
fn library_calls_that_compilers_replace() {
    let source =
        "int printf(const char *, ...); int puts(const char *); int say(int n) { if (n) printf(\"on\\n\"); return n; }";
    tolerates(source, ("printf(\"on\\n\")", "puts(\"on\")"), ("return n;", "return n | 1;"));
}

#[test]
fn the_magnitude_of_a_comparison() {
    let source = "int order(const char *a, const char *b) { return __builtin_memcmp(a, b, 1); }";
    tolerates(source, ("__builtin_memcmp(a, b, 1)", "*(unsigned char *)a - *(unsigned char *)b"), ("(a, b,", "(a, a,"));
}

#[test]
fn a_bound_that_is_slightly_off_is_found_with_no_help_from_a_solver() {
    let source =
        "int over(float speed, float limit) { return limit > 110 && limit < 1e4f && speed > limit * 1.25f + 7; }";
    tolerates(source, ("limit > 110", "110 < limit"), ("+ 7", "+ 7.01f"));
}
