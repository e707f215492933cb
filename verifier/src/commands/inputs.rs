//! The options that say what to check, which `check`, `audit` and `show` share.

use std::path::{Path, PathBuf};

use clap::Args;

use crate::project::config::{Config, FILE_NAME};
use crate::{Error, Project};

#[derive(Args)]
#[command(next_help_heading = "Inputs")]
pub struct InputOptions {
    /// Take only this function as an entry point [default: each that is external or whose address is taken]
    #[arg(long = "function", value_name = "NAME")]
    functions: Vec<String>,
    /// Preprocess with the build's own compiler and options [default: the database's, or the host's cc with bundled headers]
    #[arg(long, value_name = "COMMAND", allow_hyphen_values = true)]
    cc: Option<String>,
    /// Take the sources, compilers and options from a compilation database
    #[arg(long, value_name = "FILE")]
    compile_commands: Option<PathBuf>,
    /// Search this folder for headers
    #[arg(short = 'I', value_name = "DIR")]
    include: Vec<PathBuf>,
    /// Define a macro
    #[arg(short = 'D', value_name = "NAME=VALUE")]
    define: Vec<String>,
    /// Take the symbols of a stripped binary from its unstripped twin
    #[arg(long, value_name = "FILE")]
    symbols: Option<PathBuf>,
    /// List the functions and variables that the linker removed, instead of failing on them
    #[arg(long)]
    allow_absent: bool,
    /// Assume no two pointers apart but those under [disjoint] in iotsv.toml, and let objects change their type
    #[arg(long)]
    deny_aliasing: bool,
    /// Read these settings [default: ./iotsv.toml, unless a source is named]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

impl InputOptions {
    /// The command line's settings over those of the configuration file, and that file.
    pub fn config(self, binary: Option<PathBuf>, sources: Vec<PathBuf>) -> Result<(Config, Option<PathBuf>), Error> {
        let usual = (sources.is_empty() && Path::new(FILE_NAME).exists()).then(|| PathBuf::from(FILE_NAME));
        let file = self.config.or(usual);
        let base = file.as_deref().map(Config::read).transpose()?.unwrap_or_default();
        let InputOptions {
            functions, cc, compile_commands, include, define, symbols, allow_absent, deny_aliasing, ..
        } = self;
        let own = Config {
            binary,
            sources,
            functions,
            cc,
            compile_commands,
            include,
            define,
            symbols,
            allow_absent,
            deny_aliasing,
            ..Config::default()
        };
        Ok((own.over(base), file))
    }

    pub fn project(self, binary: Option<PathBuf>, sources: Vec<PathBuf>) -> Result<Project, Error> {
        let (config, file) = self.config(binary, sources)?;
        let mut project = config.into_project()?;
        project.notes.splice(..0, file.map(|file| format!("settings are from {}", file.display())));
        Ok(project)
    }
}

/// The project of a command that needs no binary, and its target, unless that is left to the binary.
pub fn with_target(
    mut config: Config,
    has_binary: bool,
    target: Option<String>,
) -> Result<(crate::Project, Option<String>), Error> {
    config.binary.get_or_insert_default();
    let project = config.into_project()?;
    let target = match target {
        None if !has_binary => Some(crate::project::target_of(&project.units)?.into()),
        named => named,
    };
    Ok((project, target))
}
