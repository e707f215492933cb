//! Linking, and what is known of a whole program's objects.

use iotsv_c::{Unit, load};
use iotsv_iots::{Datum, Effect, Linkage, Orders, Referent, ShapeKind, Source};

use crate::support::{function, global, model, program, run};

const PRELUDE: &str = "static int x[2]; int *public; void outside(); void *memcpy(void *, const void *, unsigned long);
    static void put(int *p) { *p = 1; } int get(const int *p) { return *p; }
    struct box { int *p; long n; };";

/// Whether `x` escapes, and the bounds of the ranges of it that are written.
fn fate(body: &str) -> (bool, Vec<u64>) {
    let program = program("x86_64", &format!("{PRELUDE}\nint *f(int i, int **out) {{ {body}; return 0; }}"));
    let x = global(&program, "x");
    (x.escapes, x.written.iter().flat_map(|range| [range.start, range.end]).collect())
}

#[test]
fn an_address_that_stays_in_the_sources_does_not_escape() {
    assert_eq!(fate("i = x[i] + get(x) + (&x[1] == *out)"), (false, vec![]));
    assert_eq!(fate("int copy[2]; memcpy(copy, x, 8); outside(copy)"), (false, vec![]));
    assert_eq!(fate("struct box a = {x}, b, *p = &b; b = a; outside(p->n + *p->p)"), (false, vec![]));
    assert_eq!(fate("x[1]++"), (false, vec![4, 8]));
    for body in [
        "x[i] = 1",
        "put(x)",
        "void (*g)(int *) = put; g(i ? x : *out)",
        "struct box a = {x}, b; memcpy(&b, &a, sizeof a); *b.p = 1",
        "int *p = 0, **q = &p; *q = x + 1; p++; p[-1] = 2",
        "memcpy(x, out, 8)",
        "__builtin_add_overflow(i, i, x)",
        "*({ x; }) = 1",
    ] {
        assert_eq!(fate(body), (false, vec![0, 8]), "{body}");
    }
}

#[test]
fn every_way_out_is_an_escape() {
    for body in [
        "return x",
        "public = x",
        "*out = x",
        "outside(x)",
        "struct box a = {x}; outside(&a)",
        "struct box a = {x}; outside(a)",
        "((void (*)(int *))*out)(x)",
        "i = (long)x",
        "union { int *p; long n; } u = {x}; i = u.n",
        "int *p = x; i = *(char *)&p",
        "int *p = x; long n; memcpy(&n, &p, 8)",
        "struct box a; *(int *__attribute__((may_alias)) *)&a.n = x",
        "static struct box a = {0, (long)x}; i = a.n",
        "static int *volatile p; p = x",
        "*(int *volatile *)0x40000000 = x",
        "int **p; outside(&p); *p = x",
        "static long pool[2]; outside(pool); **(int ***)pool = x",
        "union { int *p; struct inner { long n; } s; } u = {x}; struct inner *q = &u.s; i = q->n",
        "__asm__(\"\" : : \"r\"(x))",
        "__asm__(\"incl x(%rip)\")",
        "static int *p; __atomic_store_n(&p, x, 0)",
    ] {
        assert_eq!(fate(body), (true, vec![0, 8]), "{body}");
    }
}

#[test]
fn an_atomic_update_writes_its_object() {
    assert_eq!(fate("__atomic_fetch_add(x, 1, 0)"), (false, vec![0, 8]));
}

#[test]
fn a_scalar_with_one_other_value_is_listed() {
    let text = "static struct { int once, twice, varying, reset; char bytes[2]; } s = {.reset = 3};
        void f(int i) { s.once = 7; s.once = 0; s.twice = 1; s.twice = 2; s.varying = i; s.reset = 3; s.bytes[0] = 1; }
        void g(int i) { s.bytes[i] = 1; } int h(void) { return s.once; }";
    let program = program("x86_64", text);
    assert_eq!(global(&program, "s").only_assigned, [(0, 7), (12, 3)]);
    assert_eq!(global(&program, "s").writers, [function(&program, "f"), function(&program, "g")]);
}

#[test]
fn a_stored_pointer_lists_its_targets() {
    let text = "char ring[4], spare[4], other[4], *head = ring, *tail = other;
        void f(void) { *head = 1; head = spare; }";
    let program = program("x86_64", text);
    let names = |targets: &[iotsv_iots::GlobalId]| -> Vec<&str> {
        targets.iter().map(|id| &*program.globals()[id.index()].name).collect()
    };
    let ShapeKind::Pointer(head) = &global(&program, "head").shape.kind else { panic!("no pointer") };
    assert_eq!(names(&head.targets), ["ring", "spare"]);
    assert_eq!(program.shape_of(head.pointee_type).unwrap().size, 1);
    let system = program.lift(function(&program, "f"), &Orders::default());
    let Effect::Load { access, .. } = &system.locations[0].effects[0] else { panic!("no load") };
    assert_eq!(access.datum, Datum::Pointer(head.clone()));
}

#[test]
fn functions_know_their_callees_and_whether_they_escape() {
    let text =
        "static void tabled(void) {} static void given(void) {} static void unused(void) {} void hook(void (*)(void));
        static void (*const table[])(void) = {tabled}; unsigned long strlen(const char *); double sqrt(double);
        double f(void) { table[0](); hook(given); return sqrt(strlen(\"\")); }";
    let program = program("x86_64", text);
    let functions: Vec<_> = program.functions().iter().map(|it| (&*it.name, it.escapes, it.foldable)).collect();
    let expected = [
        ("tabled", false, false),
        ("given", true, false),
        ("hook", true, false),
        ("strlen", true, true),
        ("f", true, false),
    ];
    assert_eq!(functions, expected);
    assert_eq!(program.functions()[4].callees.len(), 4);
}

#[test]
fn volatile_members_are_told_from_the_rest() {
    let program =
        program("x86_64", "struct { int a; volatile short b, c; } s[2]; const volatile int v = 1; const int c = 1;");
    assert_eq!(global(&program, "s").volatile, [4..8, 12..16]);
    assert_eq!((global(&program, "v").constant, global(&program, "c").constant), (false, true));
}

#[test]
fn units_share_external_names_and_keep_their_statics() {
    let first = "extern int table[]; int common; static int own = 1; __attribute__((weak)) int hook(void) { return 0; }
        inline int three(void) { return 3; } extern int board; int *p = &table[1];
        int f(void) { return *p + own + hook() + three() + common + (0 && board); }";
    let second = "int table[] = {10, 20}, common = 4000; static int own = 300; int hook(void) { return own; }";
    let program = load(&[Unit::memory("a/unit.c", first), Unit::memory("b/unit.c", second)], &model("x86_64")).unwrap();
    assert_eq!(run(&program, &model("x86_64"), "f", &[], Orders::default()).0, Ok(4324));
    let statics: Vec<_> = program.globals().iter().filter(|it| it.name == "own").map(|it| it.linkage.clone()).collect();
    assert_eq!(statics, [Linkage::Static { file: 0 }, Linkage::Static { file: 1 }]);
    assert_eq!(global(&program, "board").linkage, Linkage::Outside);
    assert_eq!(program.functions()[function(&program, "three").index()].linkage, Linkage::Static { file: 0 });
    let [(0, Referent::Global(target), 4)] = global(&program, "p").initial.as_ref().unwrap().addresses[..] else {
        panic!("no address")
    };
    assert_eq!(program.globals()[target.index()].size, 8);
}

#[test]
fn a_program_may_define_a_library_function_for_itself() {
    let program = program("x86_64", "int abs(int x) { return 42; } int f(void) { return abs(-1); }");
    assert_eq!(run(&program, &model("x86_64"), "f", &[], Orders::default()).0, Ok(42));
}

#[test]
fn a_tangle_of_pointers_is_over_approximated() {
    let each = |text: &dyn Fn(usize) -> String| (0..600).map(text).collect::<String>();
    let text = format!(
        "struct node {{ struct node *next; int value; }}; static int calm; static struct node *head; {}
        int f(void) {{ {} head->value = 1; return calm; }}",
        each(&|n| format!("static struct node n{n};")),
        each(&|n| format!("n{n}.next = head; head = &n{n}; head->next = head->next->next;")),
    );
    let program = program("x86_64", &text);
    let ShapeKind::Pointer(head) = &global(&program, "head").shape.kind else { panic!("no pointer") };
    assert_eq!(head.targets.len(), 600);
    assert!(head.targets.iter().all(|node| program.globals()[node.index()].writers == [function(&program, "f")]));
    assert!(global(&program, "n599").escapes, "the exact solution is given up");
    assert!(!global(&program, "calm").escapes && global(&program, "calm").written.is_empty());
}
