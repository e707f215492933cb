//! A scratch folder in which tests build programs and run `iotsv`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

pub const IOTSV: &str = env!("CARGO_BIN_EXE_iotsv");

/// A path from the top of the repository.
pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

#[derive(Debug)]
pub struct Output {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Output {
    /// Asserts the exit status.
    #[track_caller]
    pub fn exits(self, code: i32) -> Output {
        assert_eq!(self.code, Some(code), "{}{}", self.out, self.err);
        self
    }

    /// Asserts that standard output or standard error holds `text`.
    #[track_caller]
    pub fn says(self, text: &str) -> Output {
        assert!(self.out.contains(text) || self.err.contains(text), "no {text:?} in:\n{}{}", self.out, self.err);
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.out).unwrap_or_else(|error| panic!("{error}:\n{}{}", self.out, self.err))
    }
}

pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Folder {
        Folder(tempfile::tempdir().unwrap())
    }

    /// A folder that holds ctrl.elf and ctrl.src.
    pub fn with_controller() -> Folder {
        let folder = Folder::new();
        folder.copy("fixtures/ctrl.elf", "ctrl.elf");
        folder.copy("fixtures/ctrl.src", "ctrl.src");
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn bytes(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8(self.bytes(name)).unwrap()
    }

    /// Copies a file or a folder of the repository.
    pub fn copy(&self, from: &str, to: &str) {
        let Ok(entries) = fs::read_dir(repository(from)) else {
            return self.write(to, fs::read(repository(from)).unwrap());
        };
        for name in
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).filter(|name| name != "build")
        {
            self.copy(&format!("{from}/{name}"), &format!("{to}/{name}"));
        }
    }

    /// Replaces the one occurrence of `old` in a file.
    #[track_caller]
    pub fn edit(&self, name: &str, old: &str, new: &str) {
        self.write(name, replaced(&self.text(name), old, new));
    }

    /// A command line, split as a shell would split it, to run in this folder.
    pub fn command(&self, line: &str) -> Command {
        let words = shlex::split(line).unwrap();
        let mut command = Command::new(if words[0] == "iotsv" { IOTSV } else { &words[0] });
        command.args(&words[1..]).current_dir(self.0.path()).env_remove("CLICOLOR_FORCE").env_remove("NO_COLOR");
        command
    }

    pub fn run(&self, line: &str) -> Output {
        finish(&mut self.command(line))
    }

    /// Asserts that a check of a faulty build gives `different`, or an `unknown` that the fault may have caused.
    #[track_caller]
    pub fn refuses(&self, line: &str) -> Output {
        let output = self.run(&format!("{line} --format json --timeout 300"));
        let report = output.json();
        let functions = report["functions"].as_array().unwrap().iter().map(|function| &function["finding"]);
        let mut causes = functions.chain(report["problems"].as_array().unwrap()).filter_map(|it| it["cause"].as_str());
        let stopped = causes.any(|cause| ["timeout", "memory", "internal"].contains(&cause));
        assert!(output.code == Some(1) || output.code == Some(3) && !stopped, "not refused:\n{}", output.out);
        output
    }

    /// Builds `source` as the shared object unit.so, with the host's compiler.
    #[track_caller]
    pub fn build(&self, source: &str, options: &str) {
        self.write("built.c", source);
        self.run(&format!(
            "cc -shared -fPIC -fno-semantic-interposition -ffp-contract=off -w {options} built.c -o unit.so"
        ))
        .exits(0);
    }
}

pub fn finish(command: &mut Command) -> Output {
    let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
    Output { code: output.status.code(), out: text(&output.stdout), err: text(&output.stderr) }
}

#[track_caller]
pub fn replaced(text: &str, old: &str, new: &str) -> String {
    assert_eq!(text.matches(old).count(), 1, "{old:?} must occur once");
    text.replace(old, new)
}
