//! Undefined behaviour meets a hazard, and defined behaviour next to it meets none.

use iotsv_iots::Hazard::{self, *};
use iotsv_iots::interpret::Halt;
use iotsv_iots::{Orders, Source};

use crate::support::{function, model, program, program_with, run};

const PRELUDE: &str = "int table[4], grid[2][3]; struct pair { int a, b; } pair, *none;
    void *memcpy(void *, const void *, unsigned long); int abs(int); _Noreturn static void stop(void) {}";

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
    assert_eq!(outcome("return x + 1; } __attribute__((optimize(\"wrapv\"))) void g(void) {", i32::MAX, ""), None);
    assert_eq!(outcome("table[0] = 0; return *(float *)table;", 0, "-fno-strict-aliasing"), None);
}

#[test]
fn what_is_not_modelled_stops_only_the_path_that_reaches_it() {
    for (statement, reason) in [
        ("long double y = x; x = y;", "a value of type long double"),
        ("int a[x]; a[0] = 1;", "a variable-length array"),
        ("__asm__(\"rdtsc\" : \"=a\"(x));", "the inline assembly \"rdtsc\""),
        ("static _Atomic int n; n++;", "an atomic object"),
        ("static _Thread_local int n; n++;", "a thread-local variable"),
        ("x = __builtin_frame_address(0) != 0;", "the builtin `__builtin_frame_address`"),
        ("__builtin_trap();", "the builtin `__builtin_trap`"),
        ("void *p = &&out; goto *p; out:;", "the address of a label"),
        ("extern int setjmp(); setjmp(table);", "a call to `setjmp`"),
        (
            "extern int absent __attribute__((weak)); x = &absent != 0;",
            "the address of a weak symbol that may be absent",
        ),
        ("static volatile struct pair v; pair = v;", "copying a volatile struct or union"),
        ("return;", "returning without a value"),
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
    assert_eq!(finite("while (x) {} do {} while (x > 1);", ""), 2);
    assert_eq!(finite("while (x) {}", "-std=c99"), 0);
    assert_eq!(finite("while (2 > 1) { if (x) break; } for (;;) {}", ""), 0);
    assert_eq!(finite("do { for (;;) if (x) break; } while (x);", ""), 1);
    assert_eq!(finite("again: if (x) goto again;", ""), 0);
}
