//! The three verdicts, certificates and transition systems, on the committed fixtures.

use serde_json::json;

use crate::support::Folder;

#[test]
fn the_bundled_controller_is_equivalent() {
    let folder = Folder::with_controller();
    folder
        .run("iotsv check ctrl.elf ctrl.src")
        .exits(0)
        .says("equivalent: ctrl.elf (x86-64): 3 of 3 functions proved\n");
    let report = folder.run("iotsv check ctrl.elf ctrl.src --function berthed --format json").exits(0).json();
    assert_eq!(report["functions"].as_array().unwrap().len(), 1);
    assert_eq!(report["functions"][0]["name"], "berthed");
    assert_eq!(report["functions"][0]["verdict"], "equivalent");
    assert_ne!(report["assumptions"], json!([]));
}

#[test]
fn a_difference_is_shown_in_the_sources_terms() {
    let folder = Folder::with_controller();
    folder.edit("ctrl.src", "return 90;", "return 80;");
    let output = folder.run("iotsv check ctrl.elf ctrl.src --function drive_for").exits(1);
    let output =
        output.says("different: drive_for returns another value\n  --> ctrl.src:24:").says("the source returns 80");
    output.says("= the binary returns 90, at 0x").says("= when now = BLOCKED\n");
}

#[test]
fn a_missing_function_is_unknown_and_different_outranks_it() {
    let folder = Folder::with_controller();
    folder.write("more.c", "int spare(void) { return 1; }");
    let report = folder.run("iotsv check ctrl.elf ctrl.src more.c --format json").exits(3).json();
    let verdicts: Vec<_> =
        report["functions"].as_array().unwrap().iter().map(|function| &function["verdict"]).collect();
    assert_eq!(verdicts, ["equivalent", "equivalent", "equivalent", "unknown"]);
    assert!(report["functions"][3]["finding"]["help"].as_str().unwrap().contains("--allow-absent"));
    folder
        .run("iotsv check ctrl.elf ctrl.src more.c --allow-absent")
        .exits(0)
        .says("absent from the binary:\n  - spare\n");
    folder.edit("ctrl.src", "> 250", "> 251");
    folder.run("iotsv check ctrl.elf ctrl.src more.c").exits(1);
}

#[test]
fn a_wrong_initial_value_is_named() {
    let folder = Folder::with_controller();
    folder.edit("ctrl.src", "uint8_t attempts;", "uint8_t attempts = 2;");
    folder.run("iotsv check ctrl.elf ctrl.src").exits(1).says("different: attempts starts").says("ctrl.src:17:");
}

#[test]
fn a_certificate_is_accepted_for_its_own_inputs_only() {
    let folder = Folder::with_controller();
    folder.run("iotsv check ctrl.elf ctrl.src --certificate ctrl.proof").exits(0);
    folder
        .run("iotsv audit ctrl.proof ctrl.elf ctrl.src")
        .exits(0)
        .says("accepted: the certificate proves 3 functions");
    let proof = folder.bytes("ctrl.proof");
    folder.write("short.proof", &proof[..proof.len() - 8]);
    folder.run("iotsv audit short.proof ctrl.elf ctrl.src").exits(1).says("rejected: ");
    folder.run("iotsv check ctrl.elf ctrl.src --function berthed --certificate one.proof").exits(0);
    folder.run("iotsv audit one.proof ctrl.elf ctrl.src").exits(1);
    folder.edit("ctrl.src", "return 90;", "return 80;");
    assert_eq!(
        folder.run("iotsv audit ctrl.proof ctrl.elf ctrl.src --format json").exits(1).json()["verdict"],
        "rejected"
    );
}

#[test]
fn a_failed_check_leaves_no_certificate() {
    let folder = Folder::with_controller();
    folder.write("wrong.src", folder.text("ctrl.src").replace("return 90;", "return 80;"));
    for (source, code) in [("wrong.src", 1), ("missing.src", 2)] {
        folder.run("iotsv check ctrl.elf ctrl.src --certificate ctrl.proof").exits(0);
        folder.run(&format!("iotsv check ctrl.elf {source} --certificate ctrl.proof")).exits(code);
        assert!(!folder.path("ctrl.proof").exists());
    }
}

#[test]
fn jobs_and_a_cache_change_no_byte_of_the_certificate() {
    let folder = Folder::with_controller();
    let proofs = ["--jobs 1", "--jobs 3", "--cache cache", "--cache cache"].map(|option| {
        folder.run(&format!("iotsv check ctrl.elf ctrl.src --certificate ctrl.proof {option}")).exits(0);
        folder.bytes("ctrl.proof")
    });
    assert!(proofs.iter().all(|proof| *proof == proofs[0]));
}

#[test]
fn shards_are_accepted_only_all_together() {
    let folder = Folder::with_controller();
    for number in 1..=2 {
        folder.run(&format!("iotsv check ctrl.elf ctrl.src --shard {number}/2 --certificate {number}.proof")).exits(0);
    }
    folder.run("iotsv audit 1.proof 2.proof ctrl.elf ctrl.src").exits(0);
    folder.run("iotsv audit 2.proof 2.proof ctrl.elf ctrl.src").exits(1);
}

#[test]
fn the_limits_on_time_and_memory_end_even_a_run_that_hangs() {
    let folder = Folder::with_controller();
    folder.write("slow", "while kill -0 $PPID 2>/dev/null; do sleep 0.1; done");
    let report = folder.run("iotsv check ctrl.elf ctrl.src --cc 'sh slow' --timeout 0.1 --format json").exits(3).json();
    assert_eq!(report["problems"][0]["summary"], "the time ran out");
    folder.run("iotsv check ctrl.elf ctrl.src --cc 'sh slow' --max-memory 1").exits(3).says("help: raise --max-memory");
}

#[test]
fn the_output_phase_is_equivalent_and_both_systems_are_drawn() {
    let folder = Folder::new();
    folder.copy("fixtures/output-phase", ".");
    folder.run("iotsv check output.elf output.c").exits(0).says("(i386)");
    let source = folder.run("iotsv show output.c --target i386").exits(0);
    source.says("system output_phase\n").says(" output at output.c:10:").says("volatile32[");
    folder.run("iotsv show output.elf --function output_phase").exits(0).says("(push ebp)");
    for file in ["output.c", "output.elf"] {
        let graph = folder.run(&format!("iotsv show {file} --format dot")).exits(0).says("digraph \"output_phase\" {");
        assert_eq!(graph.out.matches("[label=\"[else]\"]").count(), 2, "one test for each loop");
    }
}
