//! What an auditor gets: steps, exports, coverage and the page.

use std::fs;

use crate::support::{Folder, repository};

const PULSES: &str = "volatile unsigned port;
void pulse(unsigned n) { for (unsigned i = 0; i < n; i++) port = i + 2; }
int clamp(int x, int top) { return x < -9 ? -9 : x > top ? top : x; }
";

fn certified() -> Folder {
    let folder = Folder::new();
    folder.build(PULSES, "-O1");
    folder.run("iotsv check unit.so built.c --certificate proof").exits(0);
    folder
}

#[test]
fn a_proof_is_explained_in_the_sources_names() {
    let folder = certified();
    let all = folder.run("iotsv audit proof unit.so built.c --explain").exits(0).says("proof of clamp");
    all.says("cut-loop").says("i@1").says("match-event").says("port := ").says("  =>  ");
    folder.run("iotsv audit proof unit.so built.c --explain --unfold").exits(0).says("   2. ").says("fuse-sequence");
    folder.run("iotsv audit proof unit.so built.c --unfold").exits(2).says("--explain");
    let one =
        folder.run("iotsv audit proof unit.so built.c --explain --function pulse").exits(0).says("the source's system");
    assert!(!one.out.contains("clamp"));
}

#[test]
fn a_certificate_is_refused_after_a_header_changes_or_for_more_functions() {
    let folder = Folder::new();
    folder.write("limit.h", "#define LIMIT 7\n");
    folder.build("#include \"limit.h\"\nint one(int x) { return x > LIMIT; }\nint two(void) { return 2; }", "-O1");
    folder.run("iotsv check unit.so built.c --function one --certificate proof").exits(0);
    folder.run("iotsv audit proof unit.so built.c --function one").exits(0);
    folder.run("iotsv audit proof unit.so built.c").exits(1).says("leaves out two");
    folder.edit("limit.h", "7", "8");
    folder.run("iotsv audit proof unit.so built.c --function one --export out").exits(1).says("other sources, headers");
    assert!(!folder.path("out").exists());
}

#[test]
fn only_a_changed_function_and_its_callers_are_searched_again() {
    let program = |last: &str| {
        format!(
            "int alone(int x) {{ return x ^ 5; }} int leaf(int); int top(int x) {{ return leaf(x) ^ 1; }} int leaf(int x) {{ return {last}; }}"
        )
    };
    let folder = Folder::new();
    folder.build(&program("x & 3"), "-O1");
    folder.run("iotsv check unit.so built.c --cache cache").exits(0).says("0 of 3 proofs came from the cache");
    folder.run("iotsv check unit.so built.c --cache cache").exits(0).says("3 of 3 proofs");
    folder.build(&program("x | 9"), "-O1");
    folder.run("iotsv check unit.so built.c --cache cache").exits(0).says("1 of 3 proofs");
    // This binary has the same keys, so only the kernel stands between it and the cached proofs.
    folder.write("right.c", program("x | 9"));
    folder.build(&program("x | 8"), "-O1");
    folder.run("iotsv check unit.so right.c --cache cache").exits(1);
}

#[test]
fn a_static_function_that_the_outside_can_call_must_be_proved_too() {
    let uses = [
        "void hook(int (*)(void)); void start(void) { hook(handler); }",
        "int (*const vectors[])(void) = {handler}; void start(void) {}",
    ];
    for usage in uses {
        let program = |answer: u32| format!("static int handler(void) {{ return {answer}; }} {usage}");
        let folder = Folder::new();
        folder.write("right.c", program(1));
        folder.build(&program(1), "-O1");
        folder.run("iotsv check unit.so right.c").exits(0);
        folder.build(&program(2), "-O1");
        folder.refuses("iotsv check unit.so right.c").says("handler");
    }
}

#[test]
fn each_executable_byte_is_in_one_class_and_only_proofs_make_it_proved() {
    let folder = Folder::with_controller();
    let coverage = |options: &str, status| {
        folder.run(&format!("iotsv check ctrl.elf ctrl.src --format json {options}")).exits(status).json()["coverage"]
            .take()
    };
    let bytes = |coverage: &serde_json::Value, symbol: &str, class: &str| {
        let part = coverage["parts"].as_array().unwrap().iter().find(|part| part["symbol"] == symbol).unwrap();
        part["bytes"][class].as_u64().unwrap()
    };
    let (all, one) = (coverage("", 0), coverage("--function berthed", 0));
    let sum = |coverage: &serde_json::Value| {
        coverage["total"].as_object().unwrap().values().map(|it| it.as_u64().unwrap()).sum::<u64>()
    };
    let binary = iotsv_object::Binary::load(&folder.bytes("ctrl.elf"), None).unwrap();
    let executable: u64 = binary.executable().iter().map(|range| range.end - range.start).sum();
    assert_eq!([sum(&all), sum(&one)], [executable; 2]);
    assert!(bytes(&all, "door_step", "proved") > 0 && bytes(&all, "door_step", "not_covered") == 0);
    assert_eq!([bytes(&one, "door_step", "proved"), bytes(&one, "berthed", "not_covered")], [0, 0]);
    folder.edit("ctrl.src", "> 250", "> 251");
    assert_eq!(bytes(&coverage("", 1), "door_step", "proved"), 0);
}

fn exported(folder: &Folder, ending: &str) -> Vec<String> {
    let names =
        fs::read_dir(folder.path("out")).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    names.filter(|name| name.ends_with(ending)).collect()
}

#[test]
#[ignore = "needs z3"]
fn z3_confirms_the_exported_goals_and_lemmas_of_the_fixtures() {
    let mut confirmed = [0, 0];
    let inputs = ["ctrl.elf ctrl.src", "phase/output.elf phase/output.c", "unit.so built.c"];
    for inputs in inputs {
        let folder = Folder::with_controller();
        folder.copy("fixtures/output-phase", "phase");
        folder.build(PULSES, "-O1");
        folder.run(&format!("iotsv check {inputs} --certificate proof")).exits(0);
        fs::create_dir(folder.path("out")).unwrap();
        folder.run(&format!("iotsv audit proof {inputs} --export out")).exits(0).says("goals as SMT-LIB");
        for name in exported(&folder, ".smt2") {
            let goals = folder.text(&format!("out/{name}")).matches("(check-sat)").count();
            assert_eq!(folder.run(&format!("z3 out/{name}")).out, "unsat\n".repeat(goals), "{name}");
            confirmed[0] += goals;
        }
        for name in exported(&folder, ".cnf") {
            folder.run(&format!("z3 -dimacs out/{name}")).says("UNSATISFIABLE");
            assert!(folder.path(&format!("out/{}", name.replace(".cnf", ".lrat"))).exists(), "{name}");
            confirmed[1] += 1;
        }
    }
    assert!(confirmed.iter().all(|&count| count > 0), "{confirmed:?}");
}

#[test]
fn the_kernel_depends_on_no_search_and_no_solver() {
    let manifest = repository("Cargo.toml");
    let arguments = ["tree", "--offline", "--edges", "normal", "--prefix", "none", "--package", "iotsv-kernel"];
    let mut command = std::process::Command::new(env!("CARGO"));
    let tree = crate::support::finish(command.args(arguments).arg("--manifest-path").arg(manifest))
        .exits(0)
        .says("iotsv-iots");
    let names: Vec<&str> = tree.out.lines().filter_map(|line| line.split(' ').next()).collect();
    assert!(!names.iter().any(|name| ["egg", "cadical-sys", "iotsv-search"].contains(name)), "{names:?}");
}

/// A report on a source whose name and text try to be markup, with one function proved and one refuted.
fn page() -> Folder {
    let folder = Folder::new();
    folder.build(PULSES, "-O1");
    let hostile = "{ /* </pre><script>document.title = 'run'</script> */ for";
    folder.write("<img src=x>.c", PULSES.replace("{ for", hostile).replace("? top :", "? top - 1 :"));
    folder.run("iotsv check unit.so '<img src=x>.c' --report page.html").exits(1);
    folder
}

#[test]
fn the_page_has_every_part_and_keeps_text_as_text() {
    let page = page().text("page.html");
    let parts = [
        "SHA-256",
        "Assumptions",
        "executable bytes",
        "Hazards",
        "first difference",
        "Renaming map",
        "Loop relations",
        "Rewrite steps",
        "<rect",
    ];
    for part in parts {
        assert!(page.contains(part), "{part}");
    }
    assert!(page.contains("&lt;img src=x&gt;.c") && page.contains("&lt;script&gt;document.title"));
    assert_eq!((page.matches("<script").count(), page.matches("<img").count()), (1, 0));
}

#[test]
fn the_page_never_replaces_an_input() {
    let folder = Folder::with_controller();
    folder.run("iotsv check ctrl.elf ctrl.src --report ctrl.src").exits(2).says("would overwrite");
}

#[test]
#[ignore = "needs Chromium"]
fn chromium_shows_filters_and_prints_the_page() {
    let folder = page();
    // The user types into the filter, and then unfolds what is left.
    let user = "<script>filter.value = 'pul'; filter.dispatchEvent(new Event('input')); unfold.click();
        const state = [...document.querySelectorAll('.function')].map((it) => it.checkVisibility() + '/' + it.open);
        document.body.dataset.seen = [document.title, document.images.length, ...state].join(' ');</script>";
    folder.write("used.html", folder.text("page.html") + user);
    let sandbox = if folder.run("id -u").out.trim() == "0" { "--no-sandbox" } else { "" };
    let chromium = format!(
        "chromium --headless {sandbox} --disable-gpu --disable-quic --no-first-run --disable-background-networking \
         --disable-component-update --disable-sync --user-data-dir=profile"
    );
    folder.run(&format!("{chromium} --dump-dom used.html")).exits(0).says("different: unit.so 0 false/true true/true");
    folder.run(&format!("{chromium} --print-to-pdf=page.pdf page.html")).exits(0);
    assert!(folder.bytes("page.pdf").starts_with(b"%PDF"));
}
