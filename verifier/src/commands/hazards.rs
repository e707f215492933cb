//! `iotsv hazards`.

use std::path::PathBuf;

use clap::builder::PossibleValuesParser;
use clap::{Args, ValueEnum};

use super::Status;
use super::inputs::InputOptions;
use super::run::RunOptions;
use crate::{Error, files};

const EXAMPLES: &str = "\
Examples:
  iotsv hazards ctrl.c --target i386
  iotsv hazards ctrl.c --cc 'arm-none-eabi-gcc -mcpu=cortex-m4'
  iotsv hazards     (with the sources and the input ranges in iotsv.toml)

Exit status: 0 no hazard is open, 2 bad usage or unreadable input, 3 some are open";

#[derive(Clone, Copy, ValueEnum)]
enum HazardsFormat {
    Text,
    Json,
}

#[derive(Args)]
#[command(after_help = EXAMPLES, mut_arg("symbols", |arg| arg.hide(true)), mut_arg("allow_absent", |arg| arg.hide(true)))]
pub struct Hazards {
    /// The C files of the program
    #[arg(value_name = "SOURCE")]
    sources: Vec<PathBuf>,
    /// The target whose types and macros the sources get [default: that of the binary in iotsv.toml, or of the compiler, or x86-64]
    #[arg(long, value_parser = PossibleValuesParser::new(iotsv_object::targets()))]
    target: Option<String>,
    #[command(flatten)]
    inputs: InputOptions,
    #[command(flatten)]
    run: RunOptions,
    /// The form of the list
    #[arg(long, value_enum, default_value = "text", help_heading = "Output")]
    format: HazardsFormat,
}

impl Hazards {
    pub fn run(self) -> Result<Status, Error> {
        let (config, _) = self.inputs.config(None, self.sources)?;
        let has_binary = config.binary.is_some();
        let (project, target) = super::inputs::with_target(config, has_binary, self.target)?;
        let hazards = crate::hazards(&project, target.as_deref(), &self.run.options())?;
        files::print(&match self.format {
            HazardsFormat::Text => hazards.styled(),
            HazardsFormat::Json => hazards.to_json(),
        })?;
        Ok(if hazards.open == 0 { Status::Success } else { Status::Unknown })
    }
}
