//! Undefined behaviour meets a hazard, and defined behaviour next to it meets none.

use iotsv_iots::Hazard::{self, *};
use iotsv_iots::interpret::Halt;
use iotsv_iots::{Orders, Source};

use crate::support::{function, model, program, program_with, run};

const PRELUDE: &str = "int table[4], grid[2][3]; struct pair { int a, b; } pair, *none;
    void *memcpy(void *, const void *, unsigned long); int abs(int); _Noreturn static void stop(void) {}
    struct packet { int head[2], tail[2]; }; double fmin(double, double);
    int use(int *, int *) __attribute__((nonnull(2))); static int first(int p[static 1]) { return 0; }
    __attribute__((returns_nonnull)) static int *pass(int *p) { return p; }
    __attribute__((assume_aligned(4, 1))) static char *odd(char *p) { return p; }
    __attribute__((alloc_align(2))) static char *round_(char *p, int to) { return p; }";

fn outcome(body: &str, x: i32, options: &str) -> Option<Halt> {
    let program = program_with("x86_64", &format!("{PRELUDE}\nint f(int x) {{ {body} }}"), options);
    run(&program, &model("x86_64"), "f", &[(x as u32).into()], Orders::default()).0.err().map(|stop| stop.halt)
}

#[test]
fn each_hazard_starts_where_the_definition_ends() {
    // A body, its last defined argument, its first undefined one, and the hazard.
    let cases: &[(&str, i32, i32, Hazard)] = &[
        ("return x + 1;", i32::MAX - 1, i32::MAX, Overflow),
        ("x--; return 0;", i32::MIN + 1, i32::MIN, Overflow),
        ("return -x;", i32::MIN + 1, i32::MIN, Overflow),
        ("return abs(x);", i32::MIN + 1, i32::MIN, Overflow),
        ("unsigned short s = x; return s * s;", 46340, 46341, Overflow),
        ("return 1 << x;", 31, 32, Shift),
        ("return 1L >> x;", 0, -1, Shift),
        ("return 1 << (x * 0x100000000);", 0, 1, Shift),
        ("return 5 / x;", 1, 0, Division),
        ("return x % -1;", i32::MIN + 1, i32::MIN, Division),
        ("return x > 0 && 5 / (x - 1);", 0, 1, Division),
        ("return x == 1 ? 0 : 5 / (x / 2);", 1, 0, Division),
        ("return table[x];", 3, 4, Index),
        ("return *(table + x);", 0, -1, Index),
        ("return grid[0][x];", 2, 3, Index),
        ("return &table[x] != 0;", 4, 5, Index),
        ("int *p = table; return p[x];", 3, 4, Object),
        ("return (x ? none : &pair)->b;", 0, 1, Null),
        ("int (*g)(int) = x ? 0 : f; return x + 1 ? g(-1) : 0;", 0, 1, Null),
        ("return *(int *)((char *)table + x);", 4, 2, Alignment),
        ("int y; if (x) y = 1; return y;", 1, 0, Uninitialised),
        ("int y; if (x == 1) y = 1; return x && y;", 0, 2, Uninitialised),
        ("if (x) goto past; int y = 1; past: return y;", 0, 1, Uninitialised),
        ("for (int i = 0;; i++) { int y; if (i == 0) y = 1; if (i == x) return y; }", 0, 1, Uninitialised),
        ("int a[2]; a[0] = 1; return a[x];", 0, 1, Uninitialised),
        ("struct { int a : 3, b : 3; } s, t; s.a = 1; t = s; return x ? t.b : t.a;", 0, 1, Uninitialised),
        ("union { char c; _Bool b; } u = {x}; return u.b;", 1, 2, InvalidBool),
        ("return (signed char)(x + 0.9);", 127, 128, FloatToInt),
        ("return (unsigned)(x - 0.9);", 0, -1, FloatToInt),
        ("table[0] = 0; return x ? *(float *)table : *(unsigned *)table;", 0, 1, EffectiveType),
        ("memcpy(table, table + x, 8); return 0;", 2, 1, Overlap),
        ("int *p = table; { int y = 1; if (x) p = &y; } return *p;", 0, 1, Object),
        ("int *p = table; for (;;) { int y = 1; if (x) p = &y; break; } return *p;", 0, 1, Object),
        ("return __builtin_clz(x);", 1, 0, Unreachable),
        ("if (x) __builtin_unreachable(); return 0;", 0, 1, Unreachable),
        ("if (x) stop(); return 0;", 0, 1, Unreachable),
        ("return use(0, x ? 0 : table);", 0, 1, Null),
        ("return pass(x ? 0 : table) != 0;", 0, 1, Null),
        ("return first(x ? 0 : table);", 0, 1, Null),
        ("return odd((char *)table + x) != 0;", 5, 4, Alignment),
        ("return round_((char *)table + 2, x) != 0;", 2, 4, Alignment),
        ("return __builtin_assume_aligned((char *)table + x, 4) != 0;", 4, 2, Alignment),
        ("char *p = (char *)table; return p + x * 0x4000000000000000ul == 0;", 0, 2, Wrap),
        ("return ((struct packet *)grid)->head[x];", 1, 2, Index),
        ("return ((struct packet *)grid)->tail[x];", 1, 2, Overrun),
        ("return fmin(0.0, x ? -0.0 : 0.0);", 0, 1, Unspecified),
    ];
    for &(body, defined, undefined, hazard) in cases {
        assert_eq!(outcome(body, defined, ""), None, "{body}");
        assert_eq!(outcome(body, undefined, ""), Some(Halt::Undefined(hazard)), "{body}");
    }
}

#[test]
fn common_idioms_are_defined() {
    for body in [
        "return x << 31 | -x << 1;",
        "signed char c = 127; c++; short s = 32767; s += x; return c + s;",
        "int unused, quiet = quiet; (void)unused; return sizeof(1 / 0) + sizeof *none;",
        "return &*none == none && &grid[2][0] > &grid[1][2];",
        "struct __attribute__((packed)) { char a; int b[2]; } s = {1, {2, 3}}, *p = &s; return p->b[x] + *p->b;",
        "typedef float __attribute__((may_alias)) any; table[0] = 0; return *(any *)table + *(char *)table;",
        "struct pair *p = &pair; *p = pair; memcpy(&p[1], table, x - 1); return 0;",
        "static struct { char a[2], b[2]; } s; return ((char *)s.a)[x + 2];",
        "static const int n = 2; int a[n]; a[x] = 1; return a[1];",
        "struct pair a, b; a.a = x; b = a; return b.a;",
        "union { float f; unsigned u; } both = { 1.5f }, *p = &both; return p->u;",
        "struct { int n; char data[1]; } *p = (void *)table; return p->data[x + 4];",
        "struct { int n; char data[]; } *p = (void *)table; return p->data[x + 4];",
        "return &none->b == 0 || (unsigned long)&((struct packet *)0)->tail[x + 1];",
        "return (char *)0x40000000 + (0x8000000000000000 + x) != 0;",
        "typedef int __attribute__((aligned(1))) loose; return *(loose *)((char *)table + x);",
        "char c[4]; memcpy(c, (struct pair *)((char *)grid + 1), 4); return 0;",
    ] {
        assert_eq!(outcome(body, 1, ""), None, "{body}");
    }
}

#[test]
fn options_define_more() {
    assert_eq!(outcome("return x + 1;", i32::MAX, "-fwrapv"), None);
    assert_eq!(outcome("return x + 1;", i32::MAX, "-fno-strict-overflow"), None);
    assert_eq!(outcome("return x + 1;", i32::MAX, "-fwrapv -fno-wrapv"), Some(Halt::Undefined(Overflow)));
    let tuned =
        |name| format!("return x + 1; }} __attribute__((optimize(\"wrapv\"))) int {name}(int); void h(void) {{");
    assert_eq!(outcome(&tuned("f"), i32::MAX, ""), None);
    assert_eq!(outcome(&tuned("g"), i32::MAX, ""), Some(Halt::Undefined(Overflow)));
    assert_eq!(outcome("table[0] = 0; return *(float *)table;", 0, "-fno-strict-aliasing"), None);
    assert_eq!(
        outcome("char *p = (char *)table; return p + x * 0x4000000000000000ul == 0;", 2, "-fwrapv-pointer"),
        None
    );
    assert_eq!(outcome("int y, a[2]; return 1 / (1 + y + a[x]);", 1, "-ftrivial-auto-var-init=zero"), None);
    let exempt = outcome("int y __attribute__((uninitialized)); return y;", 1, "-ftrivial-auto-var-init=zero");
    assert_eq!(exempt, Some(Halt::Undefined(Uninitialised)));
    for (body, option) in [
        ("return use(0, none);", "-fno-delete-null-pointer-checks"),
        ("memcpy(none, table, x); return 0;", "-ffreestanding"),
        ("return x * 0.5;", "-ffast-math"),
    ] {
        assert!(matches!(outcome(body, 0, option), Some(Halt::Undefined(kind)) if !kind.excuses()), "{body}");
    }
}

#[test]
fn what_is_not_modelled_stops_only_the_path_that_reaches_it() {
    for (statement, reason) in [
        ("long double y = x; x = y;", "a value of type long double"),
        ("int a[2][x]; a[0][0] = 1;", "a variable-length array"),
        ("__asm__(\"rdtsc\" : \"=a\"(x));", "the inline assembly \"rdtsc\": this use of `rdtsc` is not modelled"),
        ("static _Atomic int n; n *= 2;", "this operator on an atomic object"),
        ("static _Atomic __int128 n; n++;", "an atomic operation on 128 bits for this processor"),
        ("__atomic_load_n(&x, x);", "the builtin `__atomic_load_n`"),
        ("double _Complex z = x; z *= z;", "a product of complex numbers, or a division by one"),
        ("x = __builtin_frame_address(0) != 0;", "the builtin `__builtin_frame_address`"),
        ("goto *(void *)table;", "a computed `goto` to an address that is not known to be a label's"),
        ("extern int setjmp(); setjmp(table);", "a call to `setjmp`"),
        (
            "extern int absent __attribute__((weak)); x = &absent != 0;",
            "the address of a weak symbol that may be absent",
        ),
        ("static volatile struct { int a[99]; } v, w; v = w;", "copying this volatile struct or union"),
    ] {
        let body = format!("if (x) {{ {statement} }} return 0;");
        assert_eq!(outcome(&body, 0, ""), None, "{statement}");
        assert_eq!(outcome(&body, 1, ""), Some(Halt::Unsupported(reason.into())), "{statement}");
    }
}

#[test]
fn only_a_doubtful_variable_gets_a_flag() {
    let program = program(
        "x86_64",
        "int f(int x) { int sure, doubtful; if (x) sure = doubtful = 1; else sure = 2; return sure + doubtful; }",
    );
    let system = program.lift(function(&program, "f"), &Orders::default());
    let flags: Vec<&str> = system.variables.iter().filter(|it| it.width == 1).map(|it| &*it.name).collect();
    assert_eq!(flags, ["doubtful.set"]);
}

#[test]
fn only_a_loop_with_a_varying_condition_is_assumed_to_end() {
    let finite = |body: &str, options| {
        let program = program_with("x86_64", &format!("void f(int x) {{ {body} }}"), options);
        program.lift(function(&program, "f"), &Orders::default()).finite_loops.len()
    };
    assert_eq!(finite("while (x) x >>= 1; do x++; while (x > 1);", ""), 2);
    assert_eq!(finite("while (x) x >>= 1;", "-std=c99"), 0);
    assert_eq!(finite("while (2 > 1) { if (x) break; } for (;;) {}", ""), 0);
    assert_eq!(finite("do { for (;;) if (x) break; } while (--x);", ""), 1);
    assert_eq!(finite("again: if (x) goto again;", ""), 0);
    assert_eq!(finite("while (x) x >>= 1;", "-std=c99 -ffinite-loops"), 1);
    assert_eq!(finite("while (x) x >>= 1;", "-fno-finite-loops"), 0);
}

#[test]
fn a_loop_with_assembly_or_a_volatile_local_is_not_assumed_to_end() {
    let finite = |body: &str| {
        let helpers = "static void idle(void) { __asm__ volatile(\"\" :); } static void wait(void) { idle(); }
            static void nothing(void) {}";
        let program = program("x86_64", &format!("{helpers} void f(int x, void g(void)) {{ wait(); {body} }}"));
        program.lift(function(&program, "f"), &Orders::default()).finite_loops.len()
    };
    assert_eq!(finite("while (x) nothing();"), 1);
    for body in
        ["while (x) __asm__(\"\");", "while (x) wait();", "while (x) g();", "volatile int y = x; while (y) x = 1;"]
    {
        assert_eq!(finite(body), 0, "{body}");
    }
}
