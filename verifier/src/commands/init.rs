//! `iotsv init`.

use std::fs;
use std::path::{Path, PathBuf};

use clap::Args;

use super::Status;
use crate::output::{Guard, Kind, Replaces};
use crate::project::ELF_MAGIC;
use crate::project::config::{FILE_NAME, VERSION};
use crate::{Error, files};

/// The settings that a project may come to need, ready to be uncommented.
const OPTIONAL: &str = r#"
# The entry points. By default, every external function that the sources define.
# functions = ["control_step"]

# Sources, or folders of them, that are not checked.
# exclude = ["vendor"]

# List what --gc-sections removed, instead of failing on it.
# allow-absent = true

# The unstripped twin of a stripped binary.
# symbols = "build/firmware.debug"

# The file that is flashed: Intel hex, S-records or raw bytes.
# image = "build/firmware.hex"

# The unknowns that the gate lets pass, from `iotsv check --write-baseline FILE`.
# baseline = "iotsv.baseline"

# Variables whose reads and writes are I/O although they are not volatile.
# inputs = ["sensor_word"]
# outputs = ["relay_word"]

# Pointers that never overlap, by function.
[disjoint]
# copy_frame = ["to", "from"]

# Functions that are not checked, each with the reason. The report lists them.
[leave-out]
# Reset_Handler = "runs before memory is initialised"
"#;

#[derive(Args)]
#[command(
    after_help = "Examples:\n  iotsv init\n  iotsv init build/firmware.elf src/*.c --cc 'arm-none-eabi-gcc -mcpu=cortex-m4'"
)]
pub struct Init {
    /// The binary to check [default: the one that the build left, if there is just one]
    binary: Option<PathBuf>,
    /// Its sources [default: a compilation database, or else the C files in . and src]
    #[arg(value_name = "SOURCE")]
    sources: Vec<PathBuf>,
    /// The build's compiler and options
    #[arg(long, value_name = "COMMAND")]
    cc: Option<String>,
    /// The build's compilation database
    #[arg(long, value_name = "FILE")]
    compile_commands: Option<PathBuf>,
}

/// What `folder` holds, in order, without a leading `./`.
fn listing(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    let mut paths: Vec<PathBuf> = entries.map(|path| path.strip_prefix(".").unwrap_or(&path).to_owned()).collect();
    paths.sort();
    paths
}

fn quoted(path: &Path) -> toml::Value {
    path.to_string_lossy().into_owned().into()
}

impl Init {
    pub fn run(self) -> Result<Status, Error> {
        let settings =
            Guard::default().file(Path::new(FILE_NAME), Kind { name: "the settings", replaces: Replaces::Nothing });
        let settings = settings.map_err(|error| error.with_help("edit it, or remove it first"))?;
        let here = listing(Path::new("."));
        let nearby: Vec<PathBuf> = here.iter().cloned().chain(here.iter().flat_map(|folder| listing(folder))).collect();
        let binary = self.binary.map_or_else(|| only_binary(&nearby), Ok)?;

        let search = self.sources.is_empty() && self.cc.is_none();
        let databases = nearby.iter().filter(|path| search && path.ends_with("compile_commands.json"));
        let database =
            self.compile_commands.or_else(|| databases.min_by_key(|path| path.parent() != binary.parent()).cloned());
        let mut sources = self.sources;
        if sources.is_empty() && database.is_none() {
            let is_c = |path: &PathBuf| path.extension().is_some_and(|extension| extension == "c");
            sources = here.into_iter().chain(listing(Path::new("src"))).filter(is_c).collect();
            if sources.is_empty() {
                return Err(Error::new("found no compile_commands.json and no C file")
                    .with_help("name the sources after the binary"));
            }
        }

        let mut text = format!(
            "# What `iotsv check` and `iotsv audit` work on. Paths start at this file's folder.\nversion = {VERSION}\n"
        );
        text += &format!("binary = {}\n", quoted(&binary));
        text.extend(database.map(|path| format!("compile-commands = {}\n", quoted(&path))));
        if !sources.is_empty() {
            let lines: String = sources.iter().map(|source| format!("    {},\n", quoted(source))).collect();
            text += &format!("sources = [\n{lines}]\n");
        }
        text.extend(self.cc.map(|command| format!("cc = {}\n", toml::Value::from(command))));
        settings.write((text + OPTIONAL).as_bytes())?;
        files::print(&format!("wrote {FILE_NAME} for {}; now run `iotsv check`\n", binary.display()))
            .map(|()| Status::Success)
    }
}

fn only_binary(nearby: &[PathBuf]) -> Result<PathBuf, Error> {
    let linked = |path: &&PathBuf| {
        path.extension().is_none_or(|it| it != "o" && it != "obj") && files::starts_with(path, ELF_MAGIC)
    };
    let help = "name it: iotsv init BINARY";
    match nearby.iter().filter(linked).collect::<Vec<_>>()[..] {
        [only] => Ok(only.clone()),
        [] => Err(Error::new("found no binary here or one folder down").with_help(help)),
        [first, second, ..] => Err(Error::new(format_args!(
            "found several binaries, such as {} and {}",
            first.display(),
            second.display()
        ))
        .with_help(help)),
    }
}
