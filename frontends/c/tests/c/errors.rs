//! Bad C gets an error that names its place and its cause.

use iotsv_c::{Preprocessor, Unit, load, load_text};

use crate::support::{check_systems, model};

fn error(text: &str) -> String {
    load_text("bad.c", text, &model("x86_64")).err().unwrap_or_else(|| panic!("accepted: {text}")).to_string()
}

#[test]
fn errors_name_line_column_and_cause() {
    for (text, message) in [
        ("int x\nint y;", "2:1: expected `;`, found `int`"),
        ("void f(void) {", "1:14: expected `}`, but the file ends"),
        ("uint8 x;", "1:1: `uint8` is not a known type"),
        ("int f(void) { return y; }", "1:22: `y` is not declared"),
        ("struct s { int a; } s; int f(void) { return s.b; }", "1:47: struct s has no member `b`"),
        (
            "struct s { int a; } s; int f(void) { return s + 1; }",
            "1:45: expected a number or a pointer, found struct s",
        ),
        ("int g(int); int f(void) { return g(1, 2); }", "1:34: this call needs 1 argument, not 2"),
        ("void f(int x) { x + 1 = 2; }", "1:17: this cannot be assigned to"),
        ("void f(void) { goto out; }", "1:21: there is no label `out`"),
        ("void f(void) { break; }", "1:16: this `break` is in no loop"),
        ("void f(int x) { switch (x) { case 1: case 2 - 1:; } }", "1:38: another `case` has this value"),
        ("int x; long x;", "1:13: `x` was declared with another type on line 1"),
        ("int x = 1, x = 2;", "1:12: `x` is defined twice"),
        ("int x, y = x;", "1:12: an object with static storage needs a constant initializer"),
        ("int n; int a[n];", "1:12: an array with static storage needs a constant length"),
        ("int a[2] = {[2] = 1};", "1:13: this designator is outside the array"),
        ("struct { int a : 33; } s;", "1:18: this bit-field cannot be 33 bits wide"),
        ("_Static_assert(sizeof(long) == 4, \"narrow\");", "1:1: this static assertion fails: \"narrow\""),
        ("int x = 09;", "1:9: `09` is not a number"),
        ("char *s = \"open;", "1:11: the closing \" is missing"),
        ("int x; /* open", "1:8: this comment never ends"),
        ("int @;", "1:5: stray `@`"),
        ("char a[1LL << 40];", "1:6: this type is larger than the limit of 2147483647 bytes"),
        ("char a[] = {[1 << 30] = 1};", "1:13: this designator is outside the array"),
        ("#error no target", "1:2: #error no target"),
        ("#define N 1000\nint   x = N  + /* gap */  y;", "2:27: `y` is not declared"),
    ] {
        assert_eq!(error(text), format!("bad.c:{message}"));
    }
}

#[test]
fn a_missing_header_is_named_with_its_cure() {
    let message = error("\n#include \"absent.h\"");
    assert!(message.starts_with("bad.c:2:10: ") && message.contains("absent.h") && message.contains("-I"), "{message}");
}

#[test]
fn two_definitions_name_each_other() {
    let units = [Unit::memory("a.c", "int f(void) { return 1; }"), Unit::memory("b.c", "\nint f(void) { return 2; }")];
    assert_eq!(load(&units, &model("x86_64")).err().unwrap().to_string(), "b.c:2:5: `f` is also defined at a.c:1");
}

#[test]
fn a_wrong_compiler_is_refused() {
    let cause = |command: &[&str], target| {
        let preprocessor = Preprocessor::Compiler(command.iter().map(|&word| word.into()).collect());
        load(&[Unit { preprocessor, ..Unit::memory("unit.c", "int x;") }], &model(target)).err().unwrap().cause
    };
    assert!(cause(&["no-such-compiler"], "x86_64").starts_with("cannot run the preprocessor `no-such-compiler`"));
    assert_eq!(cause(&["cc"], "cortex-m"), "the given compiler builds for another target than the binary's");
    assert_eq!(cause(&[], "x86_64"), "the compiler command is empty");
}

#[test]
fn deep_nesting_is_lifted_up_to_the_limit_and_refused_beyond() {
    // What comes before, what repeats on the left, the middle, what repeats on the right, and the end.
    for [head, left, middle, right, tail] in [
        ["int f(int x) { return ", "(", "x", ")", "; }"],
        ["int f(int x) { return ", "~", "x", "", "; }"],
        ["int f(int x) { return ", "", "x", " ^ x", "; }"],
        ["int g; int f(void) { return ", "", "g", " && g", "; }"],
        ["int f(int x) { return ", "x ? 1 : ", "x", "", "; }"],
        ["int f(int x) { return ", "f(", "x", ")", "; }"],
        ["int f(int x) { return ", "({", "x", ";})", "; }"],
        ["void f(int x) ", "{", "x++;", "}", ""],
        ["void f(int x) {", "while (x) ", "x++;", "", "}"],
        ["int ", "(", "x", ")", ";"],
        ["int ", "*", "x", "", ";"],
        ["int x", "", "", "[1]", ";"],
        ["int x = ", "{", "1", "}", ";"],
        ["", "struct { ", "int a;", "} a;", ""],
    ] {
        let nested = |depth| [head, &left.repeat(depth), middle, &right.repeat(depth), tail].concat();
        let program = load_text("deep.c", &nested(3000), &model("x86_64"))
            .unwrap_or_else(|error| panic!("{left}{right}: {error}"));
        check_systems(&program, &model("x86_64"));
        assert!(error(&nested(20_000)).ends_with("deeper than the limit of 10000"), "{left}{right}");
    }
}
