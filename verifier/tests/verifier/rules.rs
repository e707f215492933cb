//! `iotsv rules`, and the rules at work on what compilers emit.

use crate::support::{Folder, replaced};

const ARITHMETIC: &str = include_str!("../../../fixtures/arithmetic/arithmetic.c");

#[test]
fn every_rule_is_listed_and_stands() {
    let folder = Folder::new();
    let listing = folder.run("iotsv rules").exits(0).says("join-branches").says("linear-sum").says("magic-number");
    let proofs = folder.run("iotsv rules --prove").exits(0).says(" 0 false, 0 undecided");
    for rule in iotsv_iots::rules::catalogue() {
        assert!(listing.out.contains(&rule.statement), "{}", rule.name);
        let verdict = if rule.argument.is_empty() { "proved " } else { "checked" };
        assert!(proofs.out.contains(&format!("{verdict}   {} ", rule.name)), "{}", rule.name);
    }
}

#[test]
fn a_wrong_rule_fails() {
    let folder = Folder::new();
    for (rule, finding) in [
        ("halve: (sdiv a 2) => (ashr a 1) if (eq a -1)", "false     halve at 8 bits, a = 0xff"),
        ("shrink: (zext (low a)) => a", "false     shrink at 8 bits, with parts of 1"),
        (
            "behind: (read (store A a x) b) => (read A b) if (not (eq a b))",
            "false     behind at 32 bits, with parts of 16",
        ),
        ("zero: (fadd a 0.0) => (fquiet a)", "false     zero at 32 bits, a = 0x80000000"),
        ("tenth: (fdiv a 10.0) => (fmul a 0.1)\n> A proof that forgets rounding.", "false     tenth at 32 bits"),
        ("short: (and a 4294967295) => a", "false     short at 64 bits"),
        ("undo: (udiv (mul a k) k) => a if (ult 0 k)\n> A proof that forgets overflow.", "false     undo at 2 bits"),
    ] {
        folder.write("draft.txt", rule);
        folder.run("iotsv rules --prove --from draft.txt").exits(1).says(finding);
    }
}

#[test]
fn a_malformed_rule_is_named_with_its_line() {
    let folder = Folder::new();
    for (text, message) in [
        ("", "it holds no rule"),
        ("\nx: (add a) => a", "line 2: `)` means nothing"),
        ("x: (add a p) => a", "an operand of `add` has the wrong sort"),
        ("x: (fadd p q) => p", "a condition is no float"),
        ("x: (add A A) => A", "an operand of `add` has the wrong sort"),
        ("x: (not a) => b", "the left side must name every variable"),
        ("x: a => a\nx: a => a", "line 2: there is already a rule `x`"),
        (&format!("x: {}", "(not ".repeat(100_000)), "at most 100 operators"),
    ] {
        folder.write("draft.txt", text);
        folder.run("iotsv rules --from draft.txt").exits(2).says(message);
    }
}

#[test]
fn optimised_arithmetic_is_proved_and_a_near_miss_is_not() {
    let folder = Folder::new();
    folder.write("unit.c", ARITHMETIC);
    folder.build(ARITHMETIC, "-O2");
    folder.run("iotsv check unit.so unit.c --certificate unit.proof").exits(0);
    folder.run("iotsv audit unit.proof unit.so unit.c").exits(0);
    folder.build(&replaced(ARITHMETIC, "milliseconds / 1000 /", "milliseconds / 1001 /"), "-O2");
    folder.run("iotsv check unit.so unit.c --function minutes").exits(1);
}

#[test]
#[ignore = "needs clang-14, and gcc for AArch64"]
fn other_compilers_arithmetic_is_proved() {
    let folder = Folder::new();
    folder.write("unit.c", ARITHMETIC);
    for compiler in ["clang-14 -shared", "aarch64-linux-gnu-gcc -shared"] {
        folder.run(&format!("{compiler} -O2 unit.c -o unit.elf")).exits(0);
        folder.run("iotsv check unit.elf unit.c").exits(0);
    }
}
