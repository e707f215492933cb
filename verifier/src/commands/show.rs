//! `iotsv show`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::builder::PossibleValuesParser;
use clap::{Args, ValueEnum};
use iotsv_iots::{FunctionId, JumpTargets, Linkage, Listing, Machine, Orders, Side, Source, System, Width};

use super::Status;
use super::inputs::InputOptions;
use crate::project::config::Config;
use crate::project::{ELF_MAGIC, defined_function, load_binary, target_of};
use crate::{Error, files};

const EXAMPLES: &str = "\
Examples:
  iotsv show ctrl.c --function step --target i386
  iotsv show ctrl.elf --function step --format dot | dot -Tsvg > step.svg";

#[derive(Clone, Copy, ValueEnum)]
enum ShowFormat {
    Text,
    Dot,
}

#[derive(Args)]
#[command(after_help = EXAMPLES, mut_arg("functions", |arg| arg.help("Show only this function [default: every function]")))]
pub struct Show {
    /// A C source, or a linked ELF file
    file: PathBuf,
    /// The form of the output
    #[arg(long, value_enum, default_value = "text")]
    format: ShowFormat,
    /// The target whose types and macros a source gets [default: that of its compiler, or x86-64]
    #[arg(long, value_parser = PossibleValuesParser::new(iotsv_object::targets()))]
    target: Option<String>,
    #[command(flatten)]
    inputs: InputOptions,
}

impl Show {
    pub fn run(self) -> Result<Status, Error> {
        let (config, _) = self.inputs.config(None, vec![self.file.clone()])?;
        if files::starts_with(&self.file, ELF_MAGIC) {
            show_binary(&self.file, &config, self.format)
        } else {
            show_source(self.target.as_deref(), &config, self.format)
        }
        .map(|()| Status::Success)
    }
}

fn show_source(target: Option<&str>, config: &Config, format: ShowFormat) -> Result<(), Error> {
    let units = config.units(config.binary.as_deref().unwrap_or(Path::new("")))?.units;
    let target = target.map_or_else(|| target_of(&units), Ok)?;
    let model = iotsv_object::data_model(target).ok_or_else(|| Error::new(format_args!("unknown target {target}")))?;
    let program = iotsv_c::load(&units, &model).map_err(Error::new)?;
    let functions: Vec<FunctionId> = if config.functions.is_empty() {
        (0..)
            .map(FunctionId)
            .zip(program.functions())
            .filter(|(_, it)| it.linkage != Linkage::Outside)
            .map(|(id, _)| id)
            .collect()
    } else {
        config.functions.iter().map(|name| defined_function(&program, name)).collect::<Result<_, _>>()?
    };
    functions.into_iter().try_for_each(|function| {
        print(program.lift(function, &Orders::default()), Some(&program), None, model.pointer_width, format)
    })
}

fn show_binary(path: &Path, config: &Config, format: ShowFormat) -> Result<(), Error> {
    let (binary, ..) = load_binary(path, config.symbols.as_deref())?;
    let mut functions = binary.functions();
    if let Some(name) = config.functions.iter().find(|&name| functions.iter().all(|function| function.name != *name)) {
        let known = functions.iter().map(|function| &*function.name);
        return Err(Error::in_file(path, format_args!("it defines no function `{name}`")).suggesting(name, known));
    }
    functions.retain(|function| config.functions.is_empty() || config.functions.contains(&function.name));
    functions.into_iter().try_for_each(|function| {
        let system = System { name: function.name, ..System::clone(&binary.lift(function.entry, &JumpTargets::new())) };
        print(Arc::new(system), None, Some(&binary), binary.abi().pointer_width, format)
    })
}

fn print(
    system: Arc<System>,
    source: Option<&dyn Source>,
    machine: Option<&dyn Machine>,
    pointer_width: Width,
    format: ShowFormat,
) -> Result<(), Error> {
    let checked = system.check(source.map_or(Side::Machine, Side::Source), pointer_width);
    checked.map_err(|flaw| {
        Error::new(format_args!("a fault in iotsv: the system of {} is ill-formed: {flaw}", system.name))
    })?;
    let listing = Listing { system: &system, source, machine };
    files::print(&match format {
        ShowFormat::Text => listing.text() + "\n",
        ShowFormat::Dot => listing.dot(),
    })
}
