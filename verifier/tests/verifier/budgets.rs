//! Every function gets a verdict of its own, however dear the others are.

use serde_json::Value;

use crate::support::Folder;

/// `product` is small, right, and far beyond any solver. The others are easy, and larger.
fn with_a_hopeless_function() -> Folder {
    let easy: String = (0..4)
        .map(|n| format!("int in{n}[9], out{n}[9]; void copy{n}(void) {{ for (int i = 0; i < 9; i++) out{n}[i] = in{n}[i] * {n}3 + (in{n}[8 - i] ^ i); }}"))
        .collect();
    let (folder, head) = (Folder::new(), "typedef unsigned long U; U product(U a, U b)");
    folder.write("unit.c", format!("{easy} {head} {{ return a * b; }}"));
    folder.build(&format!("{easy} {head} {{ return (a & b) * (a | b) + (a & ~b) * (~a & b); }}"), "-O3");
    folder
}

fn verdicts(report: &Value) -> Vec<(&str, &str)> {
    let functions = report["functions"].as_array().unwrap().iter();
    functions.map(|it| (it["name"].as_str().unwrap(), it["verdict"].as_str().unwrap())).collect()
}

#[test]
fn a_stop_keeps_the_finished_verdicts_and_names_what_was_running() {
    let folder = with_a_hopeless_function();
    let report = folder.run("iotsv check unit.so unit.c --jobs 1 --timeout 20 --format json").exits(3).json();
    let proved: Vec<_> = verdicts(&report).into_iter().filter(|it| it.1 == "equivalent").map(|it| it.0).collect();
    assert_eq!(proved, ["copy0", "copy1", "copy2", "copy3"]);
    // A fast machine may use up the function's allowance first.
    match report["functions"][4]["finding"]["cause"].as_str().unwrap() {
        "timeout" => assert_eq!(report["problems"][0]["summary"], "the time ran out during product"),
        cause => assert!(["budget", "unproved"].contains(&cause), "{cause}"),
    }
}

#[test]
fn a_static_function_whose_address_is_taken_is_an_entry_point() {
    let folder = Folder::new();
    let source = "void install(int (*)(int)); static int twice(int it) { return 2 * it + F; } void start(void) { install(twice); }";
    folder.build(source, "-O2 -DF=0");
    let report = folder.run("iotsv check unit.so built.c -DF=0 --format json").exits(0).json();
    assert!(verdicts(&report).contains(&("twice", "equivalent")));
    folder.build(source, "-O2 -DF=1");
    let report = folder.run("iotsv check unit.so built.c -DF=0 --format json").exits(1).json();
    assert!(verdicts(&report).contains(&("twice", "different")) && verdicts(&report).contains(&("start", "unknown")));
}

#[test]
fn a_goal_that_the_solver_gives_up_in_a_cheap_attempt_gets_a_dear_one() {
    let folder = Folder::new();
    let source = "static unsigned long long raw(double value) { return value < 0 ? 0 : (unsigned long long)value; }
        unsigned load(double value) { return raw((value + 1000) / 0.5); }
        unsigned speed(double value) { return raw((value + 40) / 0.5); }";
    folder.build(source, "-O0");
    folder.run("iotsv check unit.so built.c --timeout 300").exits(0);
}
