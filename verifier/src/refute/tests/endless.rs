//! One side goes on for ever.

use super::*;

#[test]
fn a_binary_that_never_returns() {
    let source = "int settle(int level) { for (int n = 0; n < 3; n++) level /= 2; return level; }";
    shows(
        source,
        ("n++", "n += level != 0"),
        "settle never returns: the source returns, the binary goes round for ever",
    );
}

#[test]
fn a_slow_binary_is_not_endless() {
    let source = "int same(int level) { return level; }";
    allows(source, ("return", "for (volatile int n = 0; n < 3000; n++) {} return"));
    let deep = "static int down(int n) { volatile int kept = n; return n ? down(n - 1) + kept - n : 0; }
        int same(int level) { return level + down(700); }";
    allows(source, (source, deep));
}

#[test]
fn a_binary_that_calls_itself() {
    let source = "int count(const char *text, int limit) { return limit > 0 && *text; }";
    shows(
        source,
        ("return limit > 0 && *text;", "volatile int n = limit > 0 && count(text, limit); return n;"),
        "calls itself",
    );
}

#[test]
fn what_is_stored_before_the_source_idles() {
    let source = "int cause; void halt(int why) { cause = why; for (;;) {} }";
    shows(source, ("cause = why;", ""), "leaves another value in cause before its endless loop");
}

#[test]
fn a_binary_that_leaves_the_loop() {
    let source = "volatile int motor; void start(int failed) { if (failed) for (;;) {} motor = 1; }";
    shows(source, ("if (failed) for (;;) {}", ""), "start leaves an endless loop");
    allows("volatile int motor; void start(int failed) { while (failed) {} motor = 1; }", ("while (failed) {}", ""));
}
