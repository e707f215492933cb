//! `iotsv tests`: the right build passes its tests everywhere, and a wrong one fails them.

use serde_json::Value;

use crate::support::{Folder, Output, replaced, repository};

const STRICT: &str = "-Wall -Wextra -Werror -ffp-contract=off";
const FIXTURES: [&str; 7] = [
    "tests/keypad",
    "tests/board",
    "tests/types",
    "tests/traps",
    "controllers/voter",
    "controllers/motor",
    "controllers/latches",
];

/// A folder with a fixture as unit.c.
fn fixture(name: &str) -> Folder {
    let folder = Folder::new();
    folder.copy(&format!("fixtures/{name}.c"), "unit.c");
    folder
}

fn source(text: &str) -> Folder {
    let folder = Folder::new();
    folder.write("unit.c", text);
    folder
}

impl Folder {
    /// Makes the tests of unit.c, compiles them, and gives the report.
    #[track_caller]
    fn generate(&self, options: &str) -> Value {
        let report = self.run(&format!("iotsv tests unit.c --out . --format json {options}")).json();
        self.run(&format!("cc {STRICT} -c tests.c")).exits(0);
        report
    }

    /// Links the compiled tests with a source, and runs them.
    #[track_caller]
    fn test(&self, text: &str, options: &str) -> Output {
        self.write("built.c", text);
        self.run(&format!("cc -w -ffp-contract=off {options} built.c tests.o -lm -o tests")).exits(0);
        self.run(&format!("'{}'", self.path("tests").display()))
    }

    #[track_caller]
    fn kills(&self, mutants: &[(&str, &str)]) {
        let text = self.text("unit.c");
        self.test(&text, "-O2").exits(0).says("tests passed");
        for (old, new) in mutants {
            let output = self.test(&replaced(&text, old, new), "");
            assert_eq!(output.code, Some(1), "`{old}` to `{new}` survives");
            output.says("failed, which is for ");
        }
    }
}

/// The lines of the decisions or conditions in one of a report's lists.
fn lines(report: &Value, list: &str, kind: &str) -> Vec<u64> {
    let gaps = report[list].as_array().unwrap().iter().filter(|gap| gap["kind"] == kind);
    gaps.map(|gap| gap["location"]["line"].as_u64().unwrap()).collect()
}

#[track_caller]
fn assert_covered(report: &Value) {
    assert_eq!(report["not_reached"], serde_json::json!([]), "{report:#}");
    assert!(report["decisions"]["covered"].as_u64() > Some(0));
}

#[test]
fn sequences_reach_hidden_states_and_tell_them_apart() {
    let folder = fixture("tests/keypad");
    let report = folder.generate("");
    assert_covered(&report);
    folder.kills(&[
        ("> 250", ">= 250"),
        (">= 1200", ">= 1201"),
        ("failures >= 3", "failures >= 4"),
        ("{7, 3, 9, 1}", "{7, 3, 8, 1}"),
        ("state = ALARM;", "state = BARRED;"),
        ("            failures = 0;\n", ""),
        ("    position = 0;\n    ticks", "    ticks"),
    ]);
    // Without `fork`, only one session runs, and the exit status says so.
    assert!(report["sessions"].as_u64() > Some(1));
    let text = folder.text("unit.c");
    folder.run("cc -U__unix__ -U__APPLE__ -c tests.c").exits(0);
    folder.test(&text, "").exits(3).says("need a new start");
    folder.run("cc -U__unix__ -U__APPLE__ -DIOTSV_SESSION=2 -c tests.c").exits(0);
    folder.test(&text, "").exits(0);
}

#[test]
#[cfg(target_os = "linux")]
fn outside_functions_and_registers_are_driven_and_checked() {
    let folder = fixture("tests/board");
    assert_covered(&folder.generate(""));
    folder.kills(&[
        ("quality < 40", "quality <= 40"),
        ("board_panic(channel)", "board_panic(4)"),
        ("tenths - setpoint", "tenths + setpoint"),
        ("tenths >> 8", "tenths >> 7"),
        ("calibration[channel]", "calibration[channel & 2]"),
        ("2 * board_adc(2)", "2 * board_adc(3)"),
        ("RELAY |= 2", "RELAY ^= 2"),
        ("0x0C) == 4", "0x04) == 4"),
        ("off at", "of at"),
        ("while (!ready)", "if (!ready)"),
        ("setpoint = 215", "setpoint = 216"),
    ]);
}

#[test]
fn contexts_pointers_and_floats_are_set_and_checked() {
    let folder = fixture("tests/types");
    let report = folder.generate("");
    assert_covered(&report);
    assert!(report["target_only"].is_u64(), "the file is for every target");
    folder.kills(&[
        ("count > 700", "count > 701"),
        ("sizeof *context", "sizeof *context - 16"),
        ("% 5] = packet.kind", "% 5] = context->ring[0] = packet.kind"),
        ("{3, -5}", "{3, -6}"),
        ("weight > most", "weight < most"),
        ("at < end", "at + 1 < end"),
        ("\"halt\"", "\"hall\""),
        ("return 2;", "return 3;"),
        ("angle > 1.5f", "angle >= 1.5f"),
        ("2.0f * sinf", "2.001f * sinf"),
    ]);
}

#[test]
fn only_what_no_run_reaches_is_called_unreachable() {
    let folder = fixture("tests/traps");
    let report = folder.generate("");
    assert_eq!(lines(&report, "unreachable", "decision"), [17, 21]);
    // The first needs an undefined run, and the second four thousand million calls.
    assert_eq!(lines(&report, "not_reached", "decision"), [9, 32]);
    folder.kills(&[("table[b]", "table[b / 2]"), ("level > 100", "level > 101")]);
    folder
        .run("iotsv tests unit.c --out .")
        .exits(3)
        .says("unit.c:17:13: the decision `level < 50` is true")
        .says("the decision `a != 17` is false: the runs found have an uninitialised read (unit.c:11)");
    folder
        .run("iotsv tests unit.c --out . --function grade")
        .exits(0)
        .says("5 of 7 outcomes (71%), 2 proved unreachable");
}

#[test]
fn an_outcome_that_another_entry_point_reaches_is_not_unreachable() {
    let folder = source(
        "static int big(unsigned x) { return x > 9; }\nint small(unsigned x) { return big(x & 7); }\n\
        extern volatile unsigned in, out;\nvoid loop(void) { for (;;) out = big(in); }\n",
    );
    let report = folder.generate("");
    assert_eq!(
        (lines(&report, "unreachable", "decision"), lines(&report, "not_reached", "decision")),
        (vec![], vec![1])
    );
    assert!(report["not_reached"][0]["why"].as_str().unwrap().contains("never returns"));
    assert_eq!(lines(&folder.generate("--function small"), "unreachable", "decision"), [1]);
}

#[test]
fn nothing_is_proved_of_a_decision_that_the_compiler_or_the_linker_makes() {
    let folder = source(
        "static char bytes[9];\nint f(void) { return ((unsigned long)bytes & 8) != 0; }\n\
        extern int first, last;\nvoid clear(void) { for (int *at = &first; at < &last; at++) *at = 0; }\n\
        static inline int known(int n) { return __builtin_constant_p(n) ? 1 : 2; }\nint g(void) { return known(3); }\n",
    );
    let report = folder.generate("");
    assert_eq!(report["unreachable"], serde_json::json!([]));
    for level in ["-O0", "-O2"] {
        folder.test(&folder.text("unit.c"), level).exits(0);
    }
}

#[test]
fn a_wrong_write_shows_against_the_value_that_the_test_has_set() {
    let folder = source("int flag;\nint f(int v) { if (v < -3) flag = 0; return flag; }\n");
    folder.generate("");
    folder.kills(&[("v < -3", "v <= -3"), ("v < -3", "v < 0"), ("v < -3", "1")]);
}

#[test]
fn a_static_that_only_an_outside_function_reads_is_a_state() {
    let folder = source(
        "void send(const unsigned char *frame);\nstatic unsigned char frame[2] = {1, 2};\n\
        void flush(int now) { if (now > 3) send(frame); }\nvoid put(int byte) { if (byte < 9) frame[1] = (unsigned char)byte; }\n",
    );
    assert_covered(&folder.generate(""));
    folder.kills(&[("frame[1] =", "frame[0] ="), ("{1, 2}", "{2, 2}"), ("now > 3", "now > 4")]);
}

#[test]
#[cfg(target_os = "linux")]
fn volatile_structs_and_registers_that_are_given_as_a_number_are_driven() {
    let folder = source(
        "#include <stdint.h>\nstruct pair { uint16_t low; uint8_t high; };\nvolatile struct pair latch;\n\
        void f(uint32_t port) { struct pair now = latch; if (now.low > 77) *(volatile uint32_t *)(uintptr_t)(port + 8) |= now.high; }\n",
    );
    assert_covered(&folder.generate(""));
    folder.kills(&[("> 77", "> 78"), ("port + 8", "port + 12"), ("|=", "=")]);
}

#[test]
fn a_condition_that_never_decides_alone_has_no_mcdc() {
    let report = source("int f(int a, int b) { return (a && b) || a; }\n").generate("");
    assert_eq!(report["decisions"]["covered"], 2);
    let missed: Vec<&Value> = report["not_reached"].as_array().unwrap().iter().map(|gap| &gap["what"]).collect();
    assert!(missed.contains(&&Value::from("the condition `b` alone changes its decision")), "{missed:?}");
}

#[test]
fn the_output_is_the_same_on_each_run_and_each_test_has_a_purpose() {
    let folder = fixture("controllers/vigilance");
    let reports =
        ["a", "b"].map(|out| folder.run(&format!("iotsv tests unit.c --out {out} --format json")).exits(0).out);
    let text = folder.text("a/tests.c");
    assert_eq!((&reports[0], &text), (&reports[1], &folder.text("b/tests.c")));
    let tests = text.split("\nstatic void iotsv_test_").collect::<Vec<_>>();
    assert!(tests.len() > 10);
    for before in &tests[1..tests.len() - 1] {
        assert!(before.ends_with("*/") && before.contains("\n/* unit.c:"), "{before}");
    }
    assert!(text.contains("unit.c:25: boundary of `train->speed_kmh >= STANDSTILL_KMH`"));
}

#[test]
fn ranges_bound_the_inputs() {
    let folder = source("int speed;\nint f(const int *gain) { return speed > 400 ? -1 : gain ? speed : 0; }\n");
    let ranges = "[ranges]\nspeed = [0, 400]\n\"f:gain\" = \"non-null\"\nsped = [0, 1]\n";
    folder.write("iotsv.toml", format!("sources = [\"unit.c\"]\n{ranges}"));
    folder
        .run("iotsv tests --out .")
        .exits(3)
        .says("`speed > 400` is true")
        .says("`gain` is false")
        .says("the range of `sped` fits no input");
}

#[test]
fn a_run_that_is_stopped_keeps_its_tests() {
    let folder = source(&format!(
        "int f(const int *a) {{ int n = 0;\n{}return n; }}\n",
        "n += a[n & 63] * a[7] > n;\n".repeat(1500)
    ));
    let report = folder.generate("--timeout 12");
    assert_eq!(report["stopped"], true);
    assert!(report["tests"].as_u64() > Some(1), "{report:#}");
    folder.kills(&[("return n;", "return n + 1;")]);
}

#[test]
fn sources_with_a_main_or_with_awkward_text_still_link() {
    let folder = Folder::new();
    let text = "int SET, i, fork_;\nint f(int result) { return result > /* ??/ */ 2 && \"*/\\\"\"[i & 1] == '*'; }\n\
        int main(void) { return 9; }\n";
    folder.write("a*/b \"c\".c", text);
    folder.run("iotsv tests 'a*/b \"c\".c' --out .").says("a call of `main`");
    folder.run(&format!("cc {STRICT} -std=c99 -c tests.c")).exits(0);
    folder.test(text, "").exits(0).says("tests passed");
    folder.run(&format!("cc {STRICT} -Dmain=theirs -c tests.c")).exits(0);
    folder.test(&text.replace(" 2 ", " 3 "), "-Dmain=theirs").exits(1);
}

#[test]
fn nothing_of_the_users_is_overwritten() {
    let folder = source("static int g(int x) { return x; }\nint f(int x) { return g(x) > 1; }\n");
    folder.write("own/tests.c", "int main(void) { return 0; }\n");
    folder.run("iotsv tests unit.c --out own").exits(2).says("would be overwritten");
    folder.run("iotsv tests unit.c --out unit.c").exits(2).says("needs a folder");
    folder.run("iotsv tests unit.c --out out --function g").exits(2).says("unit.c:1: `g` is static");
    folder.run("iotsv tests unit.c --out out").exits(0);
    folder.run("iotsv tests unit.c out/tests.c --out out").exits(2).says("would overwrite this input");
    let edited = folder.text("out/tests.c") + "/* mine */\n";
    folder.write("out/tests.c", &edited);
    folder.run("iotsv tests unit.c --out out").exits(0).says("kept the edited");
    assert_eq!(folder.text("out/tests.c.1.bak"), edited);
}

#[test]
#[ignore = "needs the sanitizers, cross compilers and qemu-user"]
fn one_file_passes_under_the_sanitizers_and_on_every_target() {
    let builds = [
        ("gcc -O1 -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all", "env"),
        ("clang-19 -O2", "env"),
        ("i686-linux-gnu-gcc -O2 -static -msse2 -mfpmath=sse", "qemu-i386"),
        ("aarch64-linux-gnu-gcc -O2 -static", "qemu-aarch64"),
        ("arm-linux-gnueabihf-gcc -O2 -static", "qemu-arm"),
    ];
    for name in FIXTURES {
        let folder = fixture(name);
        folder.generate("");
        for (compiler, runner) in builds {
            folder.run(&format!("{compiler} -w -ffp-contract=off unit.c tests.c -lm -o tests")).exits(0);
            folder.run(&format!("{runner} ./tests")).exits(0).says("tests passed");
        }
    }
}

#[test]
#[ignore = "needs arm-none-eabi-gcc and qemu-user"]
fn tests_run_without_an_operating_system() {
    let folder = fixture("controllers/modes");
    folder.generate("");
    let text = std::fs::read_to_string(repository("fixtures/controllers/modes.c")).unwrap();
    for (text, code) in [(text.clone(), 0), (replaced(&text, "return 15;", "return 16;"), 1)] {
        folder.write("built.c", text);
        folder.run("arm-none-eabi-gcc -mcpu=cortex-r4 -O2 --specs=rdimon.specs built.c tests.c -o tests").exits(0);
        folder.run("qemu-arm ./tests").exits(code);
    }
}
