//! The output formats, colour, completions and man pages.

use crate::support::{Folder, finish, repository};

/// A project with a function of each verdict and one left out, under names that need escaping.
fn mixed() -> Folder {
    let folder = Folder::with_controller();
    folder
        .write("a <b> & c.src", folder.text("ctrl.src").replace("> 250", "> 251") + "int spare(void) { return 1; }\n");
    folder.write(
        "iotsv.toml",
        "binary = 'ctrl.elf'\nsources = ['a <b> & c.src']\nleave-out.berthed = \"\\\"<![CDATA[ \\u001B[2J\"",
    );
    folder
}

#[test]
fn colour_is_only_for_terminals_and_never_under_no_color() {
    let folder = mixed();
    let coloured =
        |variables: &[(&str, &str)]| finish(folder.command("iotsv check").envs(variables.to_vec())).exits(1).out;
    assert!(!coloured(&[]).contains('\x1B'));
    assert!(!coloured(&[("CLICOLOR_FORCE", "1"), ("NO_COLOR", "1")]).contains('\x1B'));
    let forced = coloured(&[("CLICOLOR_FORCE", "1")]);
    assert!(forced.contains("\x1B[31m") && !forced.contains("\x1B[2J"));
}

#[test]
fn sarif_locates_each_finding() {
    let log = mixed().run("iotsv check --format sarif").exits(1).json();
    let results = log["runs"][0]["results"].as_array().unwrap();
    assert_eq!(results.iter().map(|result| &result["ruleId"]).collect::<Vec<_>>(), ["different", "unknown"]);
    let location = &results[0]["locations"][0]["physicalLocation"];
    assert_eq!(location["artifactLocation"]["uri"], "a%20%3Cb%3E%20%26%20c.src");
    assert_eq!(location["region"]["startLine"], 47);
}

#[test]
fn a_file_uri_has_no_dot_segment() {
    let folder = mixed();
    folder.write("build/deep/keep", "");
    std::os::unix::fs::symlink("build/deep", folder.path("link")).unwrap();
    let source = folder.path("link/.././../a <b> & c.src");
    let mut command = folder.command("iotsv check ../ctrl.elf --format sarif");
    let log = finish(command.arg(source).current_dir(folder.path("build"))).exits(1).json();
    let uri = log["runs"][0]["results"][0]["locations"][0]["physicalLocation"]["artifactLocation"]["uri"].to_string();
    let top = folder.path("").file_name().unwrap().display().to_string();
    assert!(uri.starts_with("\"file:///") && uri.ends_with(&format!("{top}/a%20%3Cb%3E%20%26%20c.src\"")), "{uri}");
}

#[test]
fn a_report_goes_to_a_file_and_its_summary_to_the_terminal() {
    let folder = mixed();
    folder
        .run("iotsv check --format junit --output out/report.xml")
        .exits(1)
        .says("1 of 3 functions proved, 1 different, 1 unknown");
    assert!(folder.text("out/report.xml").contains("tests=\"4\" failures=\"1\" errors=\"1\" skipped=\"1\""));
}

#[test]
fn statistics_appear_only_on_request() {
    let folder = Folder::with_controller();
    assert!(folder.run("iotsv check ctrl.elf ctrl.src --format json").json().get("stats").is_none());
    let report = folder.run("iotsv check ctrl.elf ctrl.src --format json --stats").json();
    assert_eq!(report["stats"]["slowest_functions"].as_array().unwrap().len(), 3);
    folder.run("iotsv check ctrl.elf ctrl.src --stats").says("by phase:").says(" s  door_step\n");
}

#[test]
fn the_json_report_has_exactly_the_keys_of_its_schema() {
    let folder = mixed();
    folder.run("iotsv check --write-baseline known").exits(1);
    let report = folder.run("iotsv check --format json --stats --baseline known").exits(1).json();
    let schema: serde_json::Value =
        serde_json::from_slice(&std::fs::read(repository("docs/report.schema.json")).unwrap()).unwrap();
    let keys = |object: &serde_json::Value| object.as_object().unwrap().keys().cloned().collect::<Vec<_>>();
    let function = &report["functions"][1];
    assert_eq!(report["version"], schema["properties"]["version"]["const"]);
    let mut top = keys(&schema["properties"]);
    top.retain(|key| key != "contracts");
    assert_eq!(keys(&report), top);
    assert_eq!(keys(function), keys(&schema["$defs"]["function"]["properties"]));
    assert_eq!(keys(&function["finding"]), keys(&schema["$defs"]["finding"]["properties"]));
    let causes = [1, 2].map(|function| &report["functions"][function]["finding"]["cause"]);
    assert_eq!(causes, ["counterexample", "missing-function"]);
}

#[test]
#[ignore = "needs Graphviz, and Python with jsonschema, junitparser and sarif-pydantic"]
fn independent_readers_accept_every_format() {
    let folder = mixed();
    folder.copy("docs/report.schema.json", "schema.json");
    for format in ["json", "sarif", "junit"] {
        folder.run(&format!("iotsv check --stats --format {format} --output report.{format}")).exits(1);
    }
    folder.copy("docs/certificate.schema.json", "certificate.json");
    folder.copy("fixtures/stored/current", "samples");
    let script = "
import glob, json, jsonschema, junitparser, sarif_pydantic
print(len([jsonschema.validate(json.load(open(s)), json.load(open('certificate.json'))) for s in glob.glob('samples/*')]), 'valid')
jsonschema.validate(json.load(open('report.json')), json.load(open('schema.json')))
log = sarif_pydantic.Sarif.model_validate(json.load(open('report.sarif')))
print([(r.rule_id, r.locations[0].physical_location.region.start_line) for r in log.runs[0].results])
print([(c.name, [type(r).__name__ for r in c.result]) for s in junitparser.JUnitXml.fromfile('report.junit') for c in s])
";
    folder.write("read.py", script);
    let read = folder.run("python3 read.py").exits(0).says("6 valid").says("[('different', 47), ('unknown', 49)]");
    read.says("[('drive_for', []), ('door_step', ['Failure']), ('spare', ['Error']), ('berthed', ['Skipped'])]");
    for file in ["ctrl.elf", "ctrl.src"] {
        folder.write("graph.dot", folder.run(&format!("iotsv show {file} --format dot")).exits(0).out);
        folder.run("dot -Tsvg graph.dot").exits(0).says("<title>door_step</title>");
    }
}

#[test]
fn completions_man_pages_and_the_reference_name_the_options() {
    let folder = Folder::new();
    folder.run("iotsv completions bash").exits(0).says("--compile-commands");
    folder.run("iotsv man --out man").exits(0);
    assert!(folder.text("man/iotsv-check.1").contains("certificate"));
    let reference = std::fs::read_to_string(repository("docs/commands.md")).unwrap();
    for command in ["check", "audit", "show", "init"] {
        let help = folder.run(&format!("iotsv {command} --help")).exits(0).says("Examples:").out;
        let options = help.split([' ', ',', '`', '\n']).filter(|word| word.starts_with("--") && *word != "--help");
        options
            .for_each(|option| assert!(reference.contains(&format!("`{option}")), "{option} is not in the reference"));
    }
}
