//! Lifted programs do what compiled ones do.
//!
//! Each program in `programs/` reports values through `note`. Its run in the interpreter must
//! report the same as its build, and meet no hazard.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use iotsv_c::{Preprocessor, Unit, load};
use iotsv_iots::{DataModel, Orders};

use crate::support::{check_systems, host, model, output, run};

const DRIVER: &str = "#include <stdio.h>
void run(void);
void note(long long line, long long value) { printf(\"%lld %lld\\n\", line, value); }
int main(void) { run(); return 0; }";

struct Toolchain {
    model: DataModel,
    compiler: &'static str,
    /// The emulator, for a foreign target.
    runner: Option<&'static str>,
}

fn native() -> Toolchain {
    Toolchain { model: host(), compiler: "cc", runner: None }
}

fn foreign() -> [Toolchain; 3] {
    let arm = DataModel { short_enums: false, int32_is_long: false, ..model("cortex-m") };
    [
        Toolchain {
            model: model("i386"),
            compiler: "i686-linux-gnu-gcc -msse2 -mfpmath=sse",
            runner: Some("qemu-i386"),
        },
        Toolchain { model: model("aarch64"), compiler: "aarch64-linux-gnu-gcc", runner: Some("qemu-aarch64") },
        Toolchain { model: arm, compiler: "arm-linux-gnueabihf-gcc", runner: Some("qemu-arm") },
    ]
}

fn programs() -> Vec<PathBuf> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/c/programs");
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|extension| extension == "c")).collect()
}

impl Toolchain {
    fn command(&self, options: &str) -> Vec<String> {
        format!("{} -w -ffp-contract=off {options}", self.compiler).split_whitespace().map(String::from).collect()
    }

    /// What the built program reports.
    fn observe(&self, source: &Path, options: &str) -> Vec<String> {
        let folder = tempfile::tempdir().unwrap();
        let (driver, binary, command) =
            (folder.path().join("driver.c"), folder.path().join("program"), self.command(options));
        fs::write(&driver, DRIVER).unwrap();
        let mut build = Command::new(&command[0]);
        build.args(&command[1..]).args([source, &driver]).args(self.runner.map(|_| "-static"));
        output(build.args(["-lm", "-o"]).arg(&binary));
        let mut start = Command::new(self.runner.map_or(&*binary, Path::new));
        output(start.args(self.runner.map(|_| &binary))).lines().map(String::from).collect()
    }

    /// What the lifted program reports, unless it runs too long.
    fn interpret(&self, unit: Unit) -> Option<Vec<String>> {
        let path = unit.path.clone();
        let program = load(&[unit], &self.model).unwrap_or_else(|error| panic!("{error}"));
        check_systems(&program, &self.model);
        match run(&program, &self.model, "run", &[], Orders::default()) {
            (Ok(_), notes) => Some(notes),
            (Err(stop), _) if stop.halt == iotsv_iots::interpret::Halt::OutOfFuel => None,
            (Err(stop), _) => panic!("{} with {}: {stop:?}", path.display(), self.compiler),
        }
    }

    /// Compares a build with the source, read with the compiler's headers and with the bundled ones.
    fn compare(&self, source: &Path, options: &str) {
        let expected = self.observe(source, options);
        assert!(!expected.is_empty());
        let own = Unit { preprocessor: Preprocessor::Compiler(self.command(options)), ..Unit::file(source) };
        let bundled = Unit { options: self.command(options).split_off(1), ..Unit::file(source) };
        for unit in [own, bundled] {
            let found = self.interpret(unit).expect("the program is short");
            let difference = found.iter().zip(&expected).find(|(found, expected)| found != expected);
            assert_eq!(difference, None, "{} with {} {options}: lifted, built", source.display(), self.compiler);
            assert_eq!(found.len(), expected.len(), "{}", source.display());
        }
    }
}

#[test]
fn programs_agree_with_the_host_compiler() {
    programs().iter().for_each(|source| native().compare(source, ""));
}

#[test]
fn programs_agree_under_options_that_change_their_meaning() {
    for source in programs() {
        native().compare(
            &source,
            "-O1 -D_FORTIFY_SOURCE=2 -funsigned-char -fshort-enums -fwrapv -fpack-struct=2 -std=gnu11",
        );
    }
}

#[test]
#[ignore = "needs the i686, AArch64 and Arm gcc, and qemu-user"]
fn programs_agree_with_cross_compilers() {
    for toolchain in foreign() {
        programs().iter().for_each(|source| toolchain.compare(source, ""));
    }
}

#[test]
#[ignore = "needs csmith"]
fn random_programs_agree_with_the_host_compiler() {
    const HEADER: &str = "#include <float.h>\n#include <limits.h>\n#include <math.h>\n#include <stdint.h>
        #define STATIC static\n#define FUNC_NAME(x) (safe_##x)\n#define UNDEFINED(x) (x)
        #define LOG_INDEX\n#define LOG_EXEC\n#include \"safe_math.h\"
        void note(long long, long long);
        #define transparent_crc(value, name, print) note(__LINE__, value)
        #define printf(...)\n#define platform_main_begin()\n#define crc32_gentab()\n#define platform_main_end(...)
        #define main(...) run(void)\n";
    let seeds = std::env::var("IOTSV_SEEDS").map_or(30, |count| count.parse().unwrap());
    let (folder, toolchain, mut compared) = (tempfile::tempdir().unwrap(), native(), 0);
    for seed in 1..=seeds {
        let mut generate = Command::new("csmith");
        generate.args(["--seed", &seed.to_string(), "--no-argc", "--no-volatiles"]);
        let text = output(generate.args(["--max-funcs", "4"]).current_dir(folder.path()));
        let source = folder.path().join(format!("seed-{seed}.c"));
        fs::write(&source, text.replace("#include \"csmith.h\"", HEADER)).unwrap();
        let options = "-I/usr/include/csmith -fno-strict-aliasing";
        let unit = Unit { preprocessor: Preprocessor::Compiler(toolchain.command(options)), ..Unit::file(&source) };
        // Some random programs never end.
        if let Some(found) = toolchain.interpret(unit) {
            assert!(found == toolchain.observe(&source, options), "seed {seed}");
            compared += 1;
        }
    }
    println!("{compared} of {seeds} programs ended and agreed");
    assert!(2 * compared > seeds);
}
