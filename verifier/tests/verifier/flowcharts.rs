//! `prove --flowchart`.

use std::fmt::Write;

use crate::support::{Folder, Output, replaced};

const PROVE: &str = "iotsv prove unit.c --function crossing --init crossing_reset --input in --flowchart chart.md";

fn crossing() -> Folder {
    let folder = Folder::new();
    folder.copy("fixtures/flowcharts/crossing.c", "unit.c");
    folder.copy("fixtures/flowcharts/crossing.md", "chart.md");
    folder
}

fn with_chart(old: &str, new: &str) -> Output {
    let folder = crossing();
    folder.edit("chart.md", old, new);
    folder.run(PROVE)
}

fn prove(source: &str, chart: &str, options: &str) -> Output {
    let folder = Folder::new();
    folder.write("unit.c", source);
    folder.write("chart.mmd", format!("graph LR\n{chart}"));
    folder.run(&format!("iotsv prove unit.c --function step --flowchart chart.mmd {options}"))
}

/// The source follows the chart, and no longer does after one change.
#[track_caller]
fn tells_apart(source: &str, chart: &str, options: &str, (old, new): (&str, &str)) -> Output {
    prove(source, chart, options).exits(0);
    prove(&replaced(source, old, new), chart, options).exits(1).says("the code gives")
}

#[test]
fn a_certificate_is_about_one_chart_and_one_source() {
    let folder = crossing();
    let output = folder.run(&format!("{PROVE} --certificate unit.proof")).exits(0).says("the outputs of chart.md:7");
    assert!(!output.out.contains("warning"), "{}", output.out);
    let audit = |options: &str| folder.run(&format!("iotsv audit unit.proof unit.c --replay-only {options}"));
    audit("").exits(0).says("the chart is the one in the certificate");
    audit("--function crossing --init crossing_reset --input in --flowchart chart.md").exits(0);
    for other in ["--init crossing", "--input out", "--always 1", "--function follow"] {
        audit(other).exits(1).says("another claim");
    }
    folder.edit("chart.md", "# Level crossing", "# A crossing\n\nWith more prose.");
    audit("chart.md").exits(0);
    folder.edit("chart.md", "out->aspect = PROCEED", "out->aspect = (PROCEED)");
    audit("--flowchart chart.md").exits(1).says("another claim");
    audit("chart.md").exits(1).says("another claim");
    folder.edit("unit.c", "mode == CLOSED ? PROCEED", "mode != OPEN ? PROCEED");
    audit("").exits(1).says("unit.c has changed");
}

/// The sample has every key of such a claim, and is never written again.
#[test]
fn a_stored_claim_about_a_chart_is_proved_again() {
    let folder = crossing();
    folder.copy("fixtures/stored/crossing.proof", "unit.proof");
    let output = folder.run("iotsv audit unit.proof unit.c --flowchart chart.md").exits(0).says("was proved again");
    assert!(!output.says("crossing:in->barrier is from 0 to 3").out.contains("(new)"));
}

#[test]
fn each_fault_gets_its_shortest_trace() {
    for (old, new, cycles, output) in [
        ("before == OPEN && mode == WARNING", "mode == WARNING", 2, "out->bell = true and the chart false"),
        ("in->barrier <= MOVING", "in->barrier != BROKEN", 3, "out->lower = true and the chart false"),
        ("in->cleared && !in->announced", "in->cleared", 4, "out->aspect = STOP and the chart PROCEED"),
        (" && !out->was_pressed", "", 3, "out->lights = false and the chart true"),
        ("in->powered ?", "in->powered || before == CLOSED ?", 4, "out->lower = true"),
        ("out->first = true;", "out->was_pressed = false;", 1, "cycle 0 ends in"),
    ] {
        let folder = crossing();
        folder.edit("unit.c", old, new);
        folder.run(PROVE).exits(1).says(output).says("   chart: Open");
        let report = folder.run(&format!("{PROVE} --format json")).json();
        let trace = report["trace"].as_array().unwrap();
        assert_eq!(trace.len(), cycles, "{new}: {report}");
        let outputs = trace[cycles - 1]["chart"]["outputs"].as_array().unwrap();
        assert!(outputs.iter().any(|it| it["agrees"] == false && it["code"] != it["chart"]), "{report}");
    }
}

#[test]
fn a_chart_without_a_meaning_gets_a_located_error() {
    let last = "| Open\n```";
    let with = |line: &str| with_chart(last, &format!("| Open\n    {line}\n```")).exits(2);
    with("Closed -->|in->button| Fault").says("chart.md:21:12: two arrows out of Closed").says("in->button = true");
    with("Closing -->|in->button| Fault").says("two arrows out of Closing");
    with("Barrier -->|1| Open").says("two arrows out of Barrier").says("in->barrier = MOVING");
    with("Lost -->|in->buton| Open").says("chart.md:21:18").says("buton");
    with("Lost[Lost<br>out->siren = 1]").says("chart.md:21:").says("siren");
    with("Lost[Lost<br>STOP = out->aspect]").says("chart.md:21:");
    with("Lost -->|unheard_of(in)| Open").says("chart.md:21:");
    with("A(a) --> B{in->button} -->|yes| A; B -->|no| Open").says("chart.md:21:").says("has no state");
    with("Open -->|(crossing_reset(out), 0)| Fault").says("changes something");
    with("Lost[Lost<br>(&out->lights)[in->button] = 1]").says("chart.md:21:");
    // Conditions that exclude each other only by arithmetic, or by what can have happened, are no error.
    with_chart(last, "| Open\nClosed -->|pre(in->powered) < 1 - in->cleared| Fault\n```").exits(0);
}

#[test]
fn a_state_that_no_run_reaches_gets_a_warning() {
    let output = with_chart("| Open\n```", "| Open\nSpare --> Open\nFault -->|in->button > 1| Never --> Later\n```");
    let output = output.exits(0).says("chart.md:21:1: Spare is unreachable").says("Never is unreachable");
    assert_eq!(output.says("Later is unreachable").out.matches("warning").count(), 3);
    let source = "unsigned n; int late; void step(void) { late = n == 300; n += !late; }";
    let chart = "%% iotsv otherwise: late = 0\nA -->|n == 300| B[B<br>late = 1]\nA -->|n == 301| C";
    let output = prove(source, chart, "").exits(0).says("C is unreachable");
    assert_eq!(output.out.matches("warning").count(), 1, "{}", output.out);
}

#[test]
fn actions_override_the_state_which_overrides_the_defaults() {
    let chart = "%% iotsv otherwise: x = 1\nA -->|go| P(P<br>x = 3) --> Q(Q<br>x += 1) --> B[B<br>x = 2] -->|stop| A";
    let source = "int x, b; void step(_Bool go, _Bool stop) { x = b ? (stop ? 1 : 2) : go ? 4 : 1; b = x != 1; }";
    for fault in [("? 4", "? 2"), ("? 4", "? 3"), ("1 : 2", "2 : 2"), ("4 : 1", "4 : 0")] {
        tells_apart(source, chart, "", fault);
    }
}

#[test]
fn an_output_without_a_value_is_free_and_that_is_said() {
    let source = "int x, on; void step(int go) { on |= !!go; x = on ? 5 : 77; }";
    tells_apart(source, "A -->|go| B[B<br>x = 5]", "", ("5", "6")).says("`x` has no default");
}

#[test]
fn pre_is_the_cycle_before_for_inputs_and_outputs() {
    let chart = "A[A<br>sum = pre(sum) + in<br>old = pre(pre(in))<br>seen = pre(request)]";
    let source = "unsigned char sum, old, older, last, seen, had, request;\n\
        void step(unsigned char in) { sum += in; old = older; older = last; last = in; seen = had; had = request; request = 0; }";
    for fault in [("sum += in", "sum = last + in"), ("old = older", "old = last"), ("had = request", "had = 0")] {
        tells_apart(source, chart, "--input request", fault);
    }
}

#[test]
fn outputs_may_be_results_bit_fields_devices_and_floats() {
    let chart = "A[A<br>result.on = k > 0<br>PORT = k & 3<br>lamp[1] = sensor<br>level = f * 0.5f + sinf(f)]";
    let source = "#include <math.h>\n#define PORT (*(volatile unsigned char *)0x4000)\n\
        volatile char sensor, lamp[2]; float level; struct r { unsigned pad : 3, on : 1; };\n\
        struct r step(int k, float f) { PORT = k & 3; lamp[1] = sensor; level = sinf(f) + f * 0.5f;\n\
        return (struct r){0, k > 0}; }";
    for fault in [("k > 0", "k >= 0"), ("k & 3", "k & 7"), ("= sensor", "= (sensor, sensor)")] {
        tells_apart(source, chart, "", fault);
    }
    let source = "float level; void step(float f) { level = f + f; }";
    tells_apart(source, "A[A<br>level = 2 * f]", "", ("f + f", "f + f + 1e-30f"));
}

#[test]
fn a_decision_whose_values_leave_a_gap_keeps_the_state() {
    let chart = "A[A<br>x = 0] --> P(P<br>x = 9) --> D{k} -->|1, 2| B[B<br>x = 1]";
    let source = "int x, b; void step(int k) { x = b ? 1 : k == 1 || k == 2 ? 9 : 0; b = x != 0; }";
    tells_apart(source, chart, "", ("k == 2", "k > 1")).says("no arrow lists");
}

#[test]
fn the_sources_own_yes_is_a_value() {
    let chart = "A[A<br>x = 0] --> D{k}\nD -->|YES| B[B<br>x = 1]\nD -->|else| A";
    tells_apart("enum { YES, NO }; int x; void step(int k) { x |= k == YES; }", chart, "", ("k == YES", "k != 0"));
    tells_apart("int x; void step(int k) { x |= k != 0; }", chart, "", ("k != 0", "k == 1"));
}

#[test]
fn undefined_behaviour_on_either_side_is_unsafe() {
    let source = "int x; void step(int k) { x = k < 5; }";
    prove(&format!("{source} char __iotsv_chart_Agrees_0 = 1;"), "A[A<br>x = 7]", "").exits(2).says("needs those");
    prove(source, "A[A<br>x = k + 1 < 6]", "").exits(1).says("undefined behaviour at chart.mmd:2:");
    prove(&replaced(source, "k < 5", "k + 1 < 6"), "A[A<br>x = k < 5]", "").exits(1).says("at unit.c:1:");
}

/// Each state is left by one code of 2^32, so no random run gets far, and the code numbers them otherwise.
#[test]
fn a_long_chain_is_decided_both_ways() {
    let (mut chart, mut cases) = ("%% iotsv otherwise: x = 0\n".to_owned(), String::new());
    for state in 0..59 {
        let (code, [own, next]) = (1000 + state * 7919, [state, state + 1].map(|it| it * 37 % 64));
        _ = writeln!(chart, "S{state} -->|k == {code}| S{}\nS{state} -->|k == -1| S{}", state + 1, state / 2);
        _ = writeln!(cases, "case {own}: s = k == {code} ? {next} : k == -1 ? {} : s; break;", state / 2 * 37 % 64);
    }
    let source = format!("int s, x; void step(int k) {{ switch (s) {{ {cases} }} x = s == {}; }}", 59 * 37 % 64);
    chart += "S59[Last<br>x = 1]\n";
    let fault = ("k == 460302", "k == 460303");
    assert!(!tells_apart(&source, &chart, "", fault).says("cycle 58 ends in").out.contains("warning"));
    // This code leaves its state as it is while it is off, and has a flag to say so.
    let paused = "int off; void step(int k) { if (!k) { off = 1; x = 0; return; } if (off) s = off = 0;";
    tells_apart(&replaced(&source, "void step(int k) {", paused), &(chart + "%% iotsv while: k"), "", fault);
}

#[test]
fn the_page_marks_the_trace_and_keeps_text_as_text() {
    let folder = crossing();
    folder.edit("chart.md", "Open[Open]", "Open[\"<script>alert(1)</script> & #quot;\"]");
    folder.edit("unit.c", " && !out->was_pressed", "");
    folder.run(&format!("{PROVE} --report chart.md")).exits(2).says("would overwrite");
    folder.run(&format!("{PROVE} --report page.html")).exits(1);
    let page = folder.text("page.html");
    assert!(page.contains("&lt;script&gt;") && !page.contains("<script") && !page.contains("http:"), "{page}");
    assert_eq!([page.matches("<g class=\"box\"").count(), page.matches("<g class=\"arrow\"").count()], [8, 11]);
    assert!(
        page.contains(".trail, :is(#a0,#a1,#a2,#a3,#n1,#n2,#n3,#n4,#none)") && page.contains("the chart gives true")
    );
    assert!(page.contains("body:has(#c1:checked) :is(#a2,#a3,#n3,#n4,"), "{page}");
    assert!(page.contains(".blamed, :is(#n4,#none)"), "{page}");
}
