//! Each guess is checked against the compiled code: what a function stores must show up at the home.

use iotsv_iots::interpret::Bus;
use iotsv_iots::{Home, Linkage, Part, Source};

use crate::support::{CROSS, HOST, MAIN, Pair, number};

const LEVELS: [&str; 4] = ["-O0 -g", "-O0", "-O2 -g", "-O2"];

/// Calls `function` with a mark, and expects it at `offset` in the `nth` global called `name`.
fn expect_stored(pair: &Pair, function: &str, (name, nth): (&str, usize), offset: u64) {
    let mut memory = pair.memory();
    pair.call(function, &[&[0x5a, 1, 0, 0]], &mut memory);
    let address = match pair.homes(name)[nth] {
        Home::At { address, .. } => Some(address + offset),
        Home::Parts(parts) => parts.iter().find(|part| part.offset == offset).map(|part| part.address),
    };
    let stored = address.map(|address| memory.load(address, 4).unwrap());
    assert_eq!(stored, Some(0x15a), "{function} in `{}`: {:x?}", pair.command, pair.homes(name));
}

fn swap(function: &str, place: &str) -> String {
    format!("int {function}(int x) {{ {place}; int old = last; last = x; return old; }}\n")
}

fn check_namesakes(compiler: &str) {
    let local = |function| swap(function, "static int last");
    let first = [
        "static int last;\n".into(),
        swap("a", ""),
        local("b"),
        "int c(int x) { static int last; last = x; return 0; }\n".into(),
        local("d"),
    ];
    let second = ["static int last;\n".into(), swap("e", ""), local("f")].concat();
    for level in LEVELS {
        // The binary has the files in the other order.
        let first = first.concat();
        let mut pair =
            Pair::new(&format!("{compiler} {level}"), &[("two/unit.c", &second), ("one/unit.c", &first)], &[MAIN]);
        let units = [iotsv_c::Unit::memory("one/unit.c", &first), iotsv_c::Unit::memory("two/unit.c", &second)];
        pair.source = iotsv_c::load(&units, &pair.binary.data_model()).unwrap();
        pair.renaming = pair.binary.rename(&pair.source);
        for (function, nth) in [("a", 0), ("b", 1), ("d", 3), ("e", 4), ("f", 5)] {
            expect_stored(&pair, function, ("last", nth), 0);
        }
        if level.starts_with("-O2") {
            assert_eq!(pair.homes("last")[2], &Home::Parts(Vec::new()), "{}", pair.command);
        }
    }
}

#[test]
fn statics_of_one_name_are_told_apart() {
    check_namesakes(HOST);
}

#[test]
#[ignore = "needs the cross compilers and clang-14"]
fn statics_of_one_name_are_told_apart_on_every_target() {
    CROSS.into_iter().for_each(check_namesakes);
}

#[test]
fn c_compiled_as_cpp_is_found_under_its_mangled_names() {
    let text = ["static int last;\n".into(), swap("a", ""), swap("b", "static int last")].concat();
    let pair = Pair::new("c++ -x c++ -O1", &[("unit.c", &text)], &[MAIN]);
    expect_stored(&pair, "a", ("last", 0), 0);
    expect_stored(&pair, "b", ("last", 1), 0);
}

#[test]
#[ignore = "needs clang-14, clang-19 and aarch64-linux-gnu-gcc"]
fn statics_that_clang_splits_or_shrinks_are_found() {
    let text = "static struct { int unused, a, dead, b; } state; static int mode; static unsigned char small, on = 1;
        int a(int x) { int old = state.a; state.a = x; state.dead = x; return old; }
        int b(int x) { int old = state.b; state.b = x; return old; }
        void raise_all(void) { mode = 7; small = 9; on = 0; }
        int sum(void) { return mode + small + on; }";
    for compiler in ["clang-14", "clang-19", "clang-14 --target=aarch64-linux-gnu"] {
        for level in ["-O2 -g", "-O2"] {
            let pair = Pair::new(&format!("{compiler} {level}"), &[("unit.c", text)], &[MAIN]);
            assert!(matches!(pair.homes("state")[0], Home::Parts(parts) if parts.len() == 2), "{}", pair.command);
            expect_stored(&pair, "a", ("state", 0), 4);
            expect_stored(&pair, "b", ("state", 0), 12);
            for (name, value) in [("mode", 7), ("small", 9), ("on", 0)] {
                let home = pair.homes(name)[0];
                let is_flag = matches!(home, Home::Parts(parts) if matches!(parts[..], [Part { flag_for, .. }] if flag_for == Some(value)));
                assert!(is_flag, "{name} in `{}`: {home:?}", pair.command);
            }
        }
    }
}

fn check_addresses(compiler: &str) {
    let text = r#"static int twice(int x) { return 2 * x; } static const char *inner(void) { return "ok"; }
        int (*chosen(void))(int) { return twice; } const char *names[] = {"not ok", "halt"};
        const char *good(void) { return inner(); } const char *none(void) { return ""; }"#;
    let decoy = ("decoy.c", r#"const char padding[] = "\0ok\0halt"; const char *decoy(void) { return "\0ok"; }"#);
    for level in ["-O0", "-O2"] {
        let pair = Pair::new(&format!("{compiler} {level}"), &[("unit.c", text)], &[decoy, MAIN]);
        let result = |function| number(&pair.call(function, &[], &mut pair.memory())) as u64;
        assert_eq!(result("chosen"), pair.address("twice"));
        let homes = || {
            pair.source
                .globals()
                .iter()
                .zip(&pair.renaming.globals)
                .filter(|(global, _)| global.linkage == Linkage::Literal)
        };
        assert_eq!(homes().filter(|(_, home)| matches!(home, Home::At { .. })).count(), 4);
        for (function, size) in [("good", 3), ("none", 1)] {
            let home = homes().find(|(global, _)| global.size == size).unwrap().1;
            assert_eq!(home, &Home::At { address: result(function), size: None }, "{function} in `{}`", pair.command);
        }
    }
}

#[test]
fn literals_and_static_functions_are_where_the_code_points() {
    check_addresses(HOST);
}

#[test]
#[ignore = "needs the cross compilers and clang-14"]
fn literals_and_static_functions_are_found_on_every_target() {
    CROSS.into_iter().for_each(check_addresses);
}
