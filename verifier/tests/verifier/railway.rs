//! `generate`, `prove` and `audit` on networks.

use crate::support::{Folder, repository};

fn junction() -> Folder {
    let folder = Folder::new();
    folder.copy("fixtures/railway/junction.toml", "net.toml");
    folder
}

/// The junction with its controller in out/, edited.
fn edited(old: &str, new: &str) -> Folder {
    let folder = junction();
    folder.run("iotsv generate net.toml --out out").exits(0);
    folder.edit("out/controller.c", old, new);
    folder
}

const PROVE_EDITED: &str = "iotsv prove net.toml --controller out/controller.c";

#[test]
fn the_junction_is_safe_and_its_certificate_is_accepted_for_it_alone() {
    let folder = junction();
    let report = folder.run("iotsv prove net.toml --certificate net.proof --format json").exits(0).json();
    assert_eq!(report["verdict"], "safe");
    assert_eq!(report["conditions"].as_array().unwrap().len(), 15);
    let cycles: Vec<_> = report["routes"].as_array().unwrap().iter().map(|route| route["cycles"].as_u64()).collect();
    // A route whose point must first turn takes one cycle more.
    assert_eq!(cycles, [7, 8, 7, 8, 8, 7].map(Some));

    folder.run("iotsv audit net.proof net.toml").exits(0).says("proves that all 15 conditions always hold");
    folder.run("iotsv generate net.toml --out out").exits(0);
    folder.run("iotsv audit net.proof net.toml --controller out/controller.c").exits(0);
    folder.edit("out/controller.c", "may = false", "may = true");
    folder.run("iotsv audit net.proof net.toml --controller out/controller.c").exits(1).says("for other inputs");

    let proof = folder.bytes("net.proof");
    folder.write("cut.proof", &proof[..proof.len() - 9]);
    folder.run("iotsv audit cut.proof net.toml").exits(1).says("damaged");
    folder.write("later.proof", folder.text("net.proof").replace("\"version\": 2", "\"version\": 3"));
    folder.run("iotsv audit later.proof net.toml").exits(1).says("version");

    folder.run(&format!("{PROVE_EDITED} --certificate net.proof")).exits(1);
    assert!(!folder.path("net.proof").exists());
}

#[test]
fn each_conflict_between_signals_is_needed() {
    for (first, second, place) in [
        ("R1", "R6", "G21.0"),
        ("R2", "R3", "SF4"),
        ("R2", "R4", "G25.0"),
        ("R2", "R6", "SF4"),
        ("R3", "R5", "G23.0"),
        ("R3", "R6", "SF4"),
    ] {
        let folder = junction();
        let without =
            |line: &str| match [(first, second), (second, first)].iter().find(|(own, _)| line.starts_with(own)) {
                Some((_, other)) => line.replace(&format!("\"{other}\", "), "").replace(&format!(", \"{other}\""), ""),
                None => line.into(),
            };
        folder.write("net.toml", folder.text("net.toml").lines().map(without).collect::<Vec<_>>().join("\n"));
        let output = folder.run("iotsv prove net.toml").exits(1).says("but list no conflict");
        let output = output.says(&format!("{first} is requested")).says(&format!("{second} is requested"));
        assert!(output.out.lines().last().unwrap().contains(place), "{}", output.out);
        assert!(output.out.lines().count() < 15, "{}", output.out);
    }
}

#[test]
fn the_page_draws_the_crossings_and_marks_the_trams() {
    let folder = edited("conflict[r][other] &&", "conflict[r][other] && r + other != ROUTE_R2 + ROUTE_R3 &&");
    folder.run(&format!("{PROVE_EDITED} --report page.html")).exits(1).says("violates");
    let page = folder.text("page.html");
    for mark in ["X1", "X2", "X3", "class=\"crossing\"", ".blamed, :is(#l", ".plan path:is(#l", "a tram passes"] {
        assert!(page.contains(mark), "{mark}");
    }
    folder.run("iotsv prove net.toml --report page.html").exits(0);
    assert!(folder.text("page.html").contains(".blamed, :is(#none)"));
}

#[test]
fn a_wrong_point_position_is_never_safe() {
    let folder = junction();
    folder.edit("net.toml", "W102 = \"straight\"", "W102 = \"turn\"");
    folder.run("iotsv prove net.toml").exits(2).says("net.toml:37:79: error: route R1 sets W102 to \"turn\"");
    edited("{STRAIGHT, ANY, ANY}", "{TURN, ANY, ANY}").run(PROVE_EDITED).exits(1).says("a tram passes G20.3");
}

#[test]
fn faults_in_the_algorithm_are_found() {
    for (old, new, found) in [
        ("} else if (tram_passes[route_exit[r]]) {", "} else {", "violates SF"),
        ("phase[r] == ALLOCATED && points_ready(r)", "phase[r] >= ALLOCATED && points_ready(r)", "SF2"),
        ("failure = any_failed;", "failure = signal_failed[phase[0]];", "an index out of range"),
    ] {
        edited(old, new).run(PROVE_EDITED).exits(1).says(found);
    }
}

#[test]
fn a_controller_that_keeps_trams_out_is_not_safe() {
    let folder = edited("signal_to_go[s] ? GO : STOP", "STOP");
    folder.run(PROVE_EDITED).exits(3).says("the conditions hold, but no tram can run R1, R2, R3, R4, R5, R6");
}

#[test]
fn a_controller_that_is_merely_slow_still_runs_its_routes() {
    let slow =
        "static uint8_t calls;\n    if (calls < 40) {\n        calls++;\n        return;\n    }\n    read_inputs();";
    let report = edited("read_inputs();", slow).run(&format!("{PROVE_EDITED} --format json")).exits(0).json();
    assert!(report["routes"][0]["cycles"].as_u64().unwrap() > 40);
}

#[test]
fn a_controller_of_another_network_is_refused() {
    let folder = edited("volatile uint8_t sen[SENSORS]", "volatile uint8_t sen[SENSORS + 1]");
    folder.run(PROVE_EDITED).exits(2).says("one volatile array `sen` of 18 integers");
}

#[test]
fn routes_in_sequence_are_safe_unless_a_sensor_clears_too_soon() {
    let folder = Folder::new();
    folder.copy("fixtures/railway/loop.toml", "net.toml");
    folder.run("iotsv prove net.toml").exits(0).says("a tram can run every route");
    folder.edit("net.toml", "sensor = 5", "sensor = 3");
    folder.run("iotsv prove net.toml").exits(1).says("at most one tram");
}

#[test]
fn generating_again_keeps_what_the_user_edited() {
    let folder = edited("may = false", "may = true");
    let edit = folder.text("out/controller.c");
    folder.run("iotsv generate net.toml --out out --systemc").exits(0).says("controller.c.1.bak");
    folder.edit("net.toml", "version = 1", "timing.point = 9");
    folder.run("iotsv generate net.toml --out out").exits(0);
    assert_eq!(folder.text("out/controller.c.1.bak"), edit);
    assert!(folder.text("out/controller.c").contains("POINT_DEADLINE = 9"));
    assert_eq!(std::fs::read_dir(folder.path("out")).unwrap().count(), 4);
    folder.run("iotsv prove net.toml --certificate net.toml").exits(2).says("would be overwritten");
}

fn is_equivalent(compiler: &str, link: &str) {
    let folder = junction();
    folder.run("iotsv generate net.toml --out .").exits(0);
    for options in ["-O0", "-O2", "-O0 -x c++", "-O2 -x c++"] {
        folder.run(&format!("{compiler} {options} {link} controller.c -o controller.elf")).exits(0);
        folder.run("iotsv check controller.elf controller.c").exits(0);
    }
}

#[test]
fn the_compiled_controller_is_equivalent_as_c_and_as_cpp() {
    is_equivalent("cc", "-nostdlib -static -e 0");
}

#[test]
#[ignore = "needs arm-none-eabi-gcc"]
fn the_controller_is_equivalent_on_a_cortex_m4() {
    is_equivalent("arm-none-eabi-gcc -mcpu=cortex-m4 -mthumb -fno-exceptions", "-nostdlib -e 0");
}

#[test]
#[ignore = "needs python3"]
fn junctions_that_share_track_are_safe() {
    let (folder, generator) = (Folder::new(), repository("fixtures/railway/generate.py"));
    folder.write("net.toml", folder.run(&format!("python3 '{}' 18", generator.display())).exits(0).out);
    folder.run("iotsv prove net.toml").exits(0).says("all 45 conditions always hold");
}
