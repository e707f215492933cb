use std::fs;
use std::path::Path;
use std::process::{Command, Output};

use iotsv_railway::{controller, drawing, systemc};

use crate::{JUNCTION, LOOP, edited, network};

/// One route and no point, under names that mean something in C, XML or C++.
const AWKWARD: &str = r#"
    sensors = ["a.b", "a_b", "*/ <b>&\"\\??/ é"]
    segments = [["a.b", "a_b"], ["a_b", "*/ <b>&\"\\??/ é"]]
    signals = { DEADLINE = "a.b" }
    routes."</svg>" = { signal = "DEADLINE", sensors = ["a.b", "a_b", "*/ <b>&\"\\??/ é"] }
"#;

fn run(folder: &Path, command: &str) -> Output {
    Command::new("sh").args(["-c", command]).current_dir(folder).output().unwrap()
}

fn succeeds(folder: &Path, command: &str) -> String {
    let output = run(folder, command);
    assert!(output.status.success(), "{command}: {output:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn generated(text: &str) -> tempfile::TempDir {
    let (folder, network) = (tempfile::tempdir().unwrap(), network(text));
    fs::write(folder.path().join("controller.c"), controller(&network)).unwrap();
    fs::write(folder.path().join("model.cpp"), systemc(&network)).unwrap();
    folder
}

#[test]
fn the_controller_is_c99_and_cpp_without_warnings() {
    for text in [JUNCTION, AWKWARD] {
        let folder = generated(text);
        for compiler in ["cc -std=c99", "c++ -x c++ -std=c++11"] {
            succeeds(folder.path(), &format!("{compiler} -Wall -Wextra -pedantic -Werror -fsyntax-only controller.c"));
        }
    }
}

/// The physical model has no faulty devices, so no proof covers this.
#[test]
fn a_point_that_misses_its_deadline_raises_the_failure_and_keeps_its_signal_at_stop() {
    let folder = generated(JUNCTION);
    let board = r#"
        #include <stdio.h>
        #include "controller.c"
        int main(void) {
            request[ROUTE_R2] = 1;
            for (int cycle = 0; cycle < 10; cycle++) {
                actpt[POINT_W102] = cycle > LATE;
                actsig[SIGNAL_S20] = reqsig[SIGNAL_S20];
                controller_step();
                putchar(failure ? 'F' : '.');
                putchar(reqsig[SIGNAL_S20] ? 'G' : ' ');
            }
        }"#;
    fs::write(folder.path().join("board.c"), board).unwrap();
    assert_eq!(succeeds(folder.path(), "cc -DLATE=4 board.c && ./a.out"), ". . . . . .G.G.G.G.G");
    assert_eq!(succeeds(folder.path(), "cc -DLATE=5 board.c && ./a.out"), ". . . . . F F F F F ");
}

#[test]
fn the_drawing_shows_track_and_tables_and_names_stay_text() {
    let junction = drawing(&network(JUNCTION));
    assert_eq!(junction.matches("<circle class=\"sensor\"").count(), 18);
    assert_eq!(junction.matches("<path class=").count(), 12 + 2 * 3);
    for cell in ["G20.1, G20.3, G25.0, G25.1", "W102 turn", "R1, R3, R4, R6", "[G24.2, G21.0]"] {
        assert!(junction.contains(&format!(">{cell}</text>")), "{cell}");
    }
    let awkward = drawing(&network(AWKWARD));
    assert!(awkward.contains("&lt;b&gt;&amp;") && !awkward.contains("<b>") && awkward.matches("</svg>").count() == 1);
}

#[test]
#[ignore = "needs libsystemc-dev"]
fn the_systemc_model_runs_trams_and_notices_a_missing_conflict() {
    let build = "c++ -std=c++17 -Wall -Werror model.cpp -lsystemc -o model && ./model 5000";
    for (text, least) in [(JUNCTION, 4000), (LOOP, 1000), (AWKWARD, 300)] {
        let report = succeeds(generated(text).path(), build);
        let passages = report.strip_prefix("5000 cycles, ").and_then(|rest| rest.split_once(' ')).expect(&report);
        // Sensors on open line alone could not give this many.
        assert!(passages.0.parse::<u32>().unwrap() > least, "{report}");
    }
    let unlisted = edited(JUNCTION, &[("[\"R2\", \"R6\"]", "[\"R2\"]"), ("[\"R1\", \"R2\", ", "[\"R2\", ")]);
    let output = run(generated(&unlisted).path(), build);
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stdout).contains("G21.0"), "{output:?}");
}
