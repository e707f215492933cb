//! Format 2: what its claim says, and what an audit does at the same revision and at another.

use std::fs;
use std::time::Duration;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::support::Folder;

const INPUTS: &str = "unit.so src/a.c src/b.c lib/a.c -I include -D STEP=2";

/// Three units, two of one name, with a header, a bundled header and a name that only `#line` gives.
fn project() -> Folder {
    let folder = Folder::new();
    folder.write("include/limit.h", "#define LIMIT 7\n");
    folder.write("model.txt", "not read");
    folder.write("src/a.c", "#include <stdint.h>\n#include \"limit.h\"\nint32_t over(int x) { return x > LIMIT; }\n");
    folder.write("src/b.c", "#line 5 \"model.txt\"\nint over(int); int twice(int *x) { return over(*x) * STEP; }\n");
    folder.write("lib/a.c", "static unsigned count; unsigned tick(void) { return count += STEP; }\n");
    folder.run("cc -shared -fPIC -Wl,-Bsymbolic -O1 src/a.c src/b.c lib/a.c -Iinclude -DSTEP=2 -o unit.so").exits(0);
    folder.run(&format!("iotsv check {INPUTS} --certificate proof")).exits(0);
    folder
}

fn document(folder: &Folder, name: &str) -> Value {
    serde_json::from_slice(&folder.bytes(name)).unwrap()
}

fn sha256(bytes: impl AsRef<[u8]>) -> String {
    format!("{:x}", Sha256::digest(bytes))
}

/// Edits a certificate, and gives it the checksum that docs/certificate.md describes.
fn rewrite(folder: &Folder, from: &str, to: &str, edit: impl FnOnce(&mut Value)) {
    let mut document = document(folder, from);
    edit(&mut document);
    document.as_object_mut().unwrap().remove("checksum");
    document["checksum"] = sha256(document.to_string()).into();
    folder.write(to, document.to_string());
}

/// What another revision looks like from here: the same claim, and a proof that means nothing.
fn of_another_revision(document: &mut Value) {
    document["proof"] = json!({"revision": 0, "data": "b3RoZXIgdGVybXM="});
}

#[test]
fn the_claim_names_the_users_files_options_and_entry_points() {
    let folder = project();
    folder.run(&format!("iotsv check {INPUTS} --cc 'cc -O1 -fwrapv -std=c11 -UX' --certificate proof")).exits(0);
    let claim = &document(&folder, "proof")["claim"];
    let column =
        |list: &str, key: &str| -> Value { claim[list].as_array().unwrap().iter().map(|it| it[key].clone()).collect() };
    assert_eq!(claim["binary"], sha256(folder.bytes("unit.so")));
    assert_eq!(column("sources", "name"), json!(["lib/a.c", "src/a.c", "b.c"]));
    assert_eq!(claim["sources"][2]["sha256"], sha256(folder.bytes("src/b.c")));
    assert_eq!(claim["sources"][2]["options"], json!({"std": "c11", "wrapv": true}));
    assert_eq!(claim["sources"][2]["macros"], json!({"STEP": "2", "X": null}));
    assert_eq!(claim["headers"], json!([{"name": "limit.h", "sha256": sha256(folder.bytes("include/limit.h"))}]));
    assert_eq!(column("entry_points", "name"), json!(["over", "tick", "twice"]));
    assert_eq!(column("entry_points", "file"), json!(["src/a.c", "lib/a.c", "model.txt"]));
}

#[test]
fn a_certificate_is_the_same_in_any_order_and_from_any_place() {
    let (folder, moved) = (project(), Folder::new());
    for file in ["unit.so", "src/a.c", "src/b.c", "lib/a.c", "include/limit.h"] {
        let windows = || folder.text(file).replace('\n', "\r\n").into_bytes();
        moved.write(&format!("deep/{file}"), if file == "unit.so" { folder.bytes(file) } else { windows() });
    }
    moved.write("old", folder.bytes("proof"));
    let (first, headers) = (moved.path("deep/src/b.c"), moved.path("deep/include"));
    let inputs = format!("deep/unit.so {first:?} deep/lib/a.c deep/lib/../src/a.c -DSTEP=2 -I {headers:?}");
    moved.run(&format!("iotsv check {inputs} --certificate proof")).exits(0);
    assert_eq!(moved.text("proof"), folder.text("proof"));
    assert_eq!(moved.run(&format!("iotsv audit old {inputs} --format json")).exits(0).json()["method"], "replayed");
}

#[test]
fn a_rejection_says_which_input_is_another() {
    let folder = project();
    rewrite(&folder, "proof", "old", of_another_revision);
    let rejected = |inputs: &str, reason: &str| {
        for certificate in ["proof", "old"] {
            folder.run(&format!("iotsv audit {certificate} {inputs} --renew new")).exits(1).says(reason);
        }
        assert!(!folder.path("new").exists());
    };
    rejected(&format!("{INPUTS} -DMORE"), "the macro MORE differs");
    rejected(&format!("{INPUTS} --cc 'cc -fno-strict-aliasing'"), "the option strict-aliasing differs");
    rejected(&INPUTS.replace("lib/a.c", ""), "it also lists lib/a.c");
    for (file, name) in
        [("include/limit.h", "limit.h has changed"), ("src/b.c", "b.c has changed"), ("unit.so", "binary")]
    {
        folder.write(file, [folder.bytes(file), b"\nextern int unused;\n".into()].concat());
        rejected(INPUTS, name);
    }
}

#[test]
fn the_users_system_headers_are_in_the_claim() {
    let folder = project();
    let inputs = INPUTS.replace("-I include", "--cc 'cc -isystem include'");
    folder.run(&format!("iotsv check {inputs} --certificate system")).exits(0);
    assert_eq!(document(&folder, "system")["claim"]["headers"], document(&folder, "proof")["claim"]["headers"]);
}

#[test]
fn at_the_same_revision_a_bad_proof_or_a_claim_that_says_too_much_is_rejected() {
    let folder = project();
    let rejected = |reason: &str, edit: &dyn Fn(&mut Value)| {
        rewrite(&folder, "proof", "forged", edit);
        folder.run(&format!("iotsv audit forged {INPUTS}")).exits(1).says(reason);
    };
    rejected("damaged", &|it| it["proof"]["data"] = "b3RoZXIgdGVybXM=".into());
    rejected("assumes more than the claim says", &|it| it["claim"]["entry_points"][2]["assumptions"] = json!([]));
    rejected("has no proof of it", &|it| it["claim"]["entry_points"][0]["name"] = "brake".into());
    rejected("malformed", &|it| it["claim"]["entry_points"][0]["verdict"] = "safe".into());
    rewrite(&folder, "proof", "compact", |_| ());
    folder.run(&format!("iotsv audit compact {INPUTS} --replay-only")).exits(0);
}

/// The migration: nothing but the claim crosses from one revision to the next.
#[test]
fn at_another_revision_the_claim_is_proved_again_and_renewed() {
    let folder = project();
    rewrite(&folder, "proof", "old", of_another_revision);
    let again = folder.run(&format!("iotsv audit old {INPUTS} --renew new")).exits(0).says("was proved again");
    assert!(!again.out.contains("replay") && !again.out.contains("(new)"), "{}", again.out);
    assert_eq!(folder.text("new"), folder.text("proof"));
    folder.run(&format!("iotsv audit old {INPUTS} --replay-only")).exits(1).says("is for revision 0");

    rewrite(&folder, "old", "modest", |it| {
        _ = it["claim"]["entry_points"][2]["assumptions"].as_array_mut().unwrap().pop()
    });
    let audit = folder.run(&format!("iotsv audit modest {INPUTS} --format json")).exits(0).json();
    assert_eq!(
        (audit["method"].as_str(), audit["new_assumptions"].as_array().unwrap().len()),
        (Some("proved-again"), 1)
    );
    let marked = format!("(new) {}", audit["new_assumptions"][0].as_str().unwrap());
    folder.run(&format!("iotsv audit modest {INPUTS}")).exits(0).says(&marked);
}

#[test]
fn a_false_claim_of_another_revision_is_rejected() {
    let folder = project();
    folder.edit("include/limit.h", "7", "8");
    rewrite(&folder, "proof", "old", |it| {
        of_another_revision(it);
        it["claim"]["headers"][0]["sha256"] = sha256(folder.bytes("include/limit.h")).into();
    });
    folder.run(&format!("iotsv audit old {INPUTS}")).exits(1).says("a new proof fails: over ");
}

#[test]
fn shards_of_any_revisions_must_together_claim_every_function() {
    let folder = project();
    for shard in ["1", "2"] {
        folder.run(&format!("iotsv check {INPUTS} --shard {shard}/2 --certificate {shard}")).exits(0);
    }
    rewrite(&folder, "2", "old", of_another_revision);
    folder.run(&format!("iotsv audit old {INPUTS}")).exits(1).says("leaves out");
    for (shards, method) in [("2 1", "the certificate proves 3"), ("1 old", "was proved again")] {
        folder.run(&format!("iotsv audit {shards} {INPUTS} --renew whole")).exits(0).says(method);
        assert_eq!(folder.text("whole"), folder.text("proof"));
    }
}

#[test]
fn a_safety_claim_is_proved_again_too() {
    let folder = Folder::new();
    folder.write("a.c", "extern unsigned char level; void step(void) { level = level < 9 ? level + 1 : 0; }\n");
    folder.write("b.c", "unsigned char level;\n");
    folder.run("iotsv prove a.c b.c --function step --always 'level <= 9' --certificate proof").exits(0);
    folder.run("iotsv audit proof b.c a.c --replay-only").exits(0);
    rewrite(&folder, "proof", "old", of_another_revision);
    folder.run("iotsv audit old b.c a.c --renew new").exits(0).says("was proved again");
    assert_eq!(folder.text("new"), folder.text("proof"));
    for (from, reason) in [("proof", "rejected"), ("old", "a new proof fails")] {
        rewrite(&folder, from, "false", |it| it["claim"]["expression"] = "level <= 8".into());
        folder.run("iotsv audit false a.c b.c").exits(1).says(reason);
    }
}

#[test]
fn an_audit_that_runs_out_of_time_or_memory_is_unknown() {
    let folder = project();
    rewrite(&folder, "proof", "old", of_another_revision);
    folder.write("slow", "sleep 1; exec cc \"$@\"");
    for certificate in ["proof", "old"] {
        let audit = format!("iotsv audit {certificate} {INPUTS} --renew new");
        folder.run(&format!("{audit} --timeout 0.000001")).exits(3).says("unknown: the time ran out");
        let report = folder.run(&format!("{audit} --cc 'sh slow' --max-memory 1 --format json")).exits(3).json();
        assert_eq!([&report["verdict"], &report["cause"]], ["unknown", "memory"]);
    }
    assert!(!folder.path("new").exists());
}

#[test]
fn the_library_neither_accepts_nor_rejects_what_it_had_no_time_for() {
    let folder = Folder::with_controller();
    folder.copy("fixtures/stored/ctrl.proof", "proof");
    let project = iotsv::Project::new(folder.path("ctrl.elf"), [folder.path("ctrl.src")]);
    let mut options = iotsv::Options::default();
    // As a program written against the first release has it.
    match iotsv::audit(vec![folder.bytes("proof")], &project, &options).unwrap() {
        iotsv::Audit::Accepted { functions, assumptions: _, not_covered: _, coverage: _, explanation: _, notes } => {
            assert!(functions.len() == 3 && notes[0].contains("proved again"), "{notes:?}");
        }
        iotsv::Audit::Rejected { reason } => panic!("{reason}"),
    }
    options.timeout = Some(Duration::ZERO);
    assert!(iotsv::audit(vec![folder.bytes("proof")], &project, &options).unwrap_err().is_unknown());
}

#[test]
fn a_cache_of_another_release_costs_only_time() {
    let folder = project();
    folder.copy("fixtures/stored/ctrl.proof", "old");
    let check = format!("iotsv check {INPUTS} --cache cache");
    folder.run(&check).exits(0);
    fs::read_dir(folder.path("cache"))
        .unwrap()
        .for_each(|it| _ = fs::copy(folder.path("old"), it.unwrap().path()).unwrap());
    folder.run(&check).exits(0).says("0 of 3 proofs");
    folder.run(&check).exits(0).says("3 of 3 proofs");
}
