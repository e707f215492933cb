//! The `iotsv` command: one module for each subcommand.

mod audit;
mod check;
mod contracts;
mod generate;
mod hazards;
mod init;
mod inputs;
mod manual;
mod prove;
mod rules;
mod run;
mod show;
mod tests;

use std::io::Write;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::{Error, STACK_SIZE};

const EXAMPLES: &str = "\
Examples:
  iotsv check ctrl.elf ctrl.c
  iotsv check firmware.elf --compile-commands build/compile_commands.json --certificate firmware.proof
  iotsv audit firmware.proof firmware.elf --compile-commands build/compile_commands.json

Exit status:
  0  equivalent, accepted or safe
  1  different, rejected or unsafe
  2  bad usage or unreadable input
  3  unknown";

/// Proves that a compiled controller does exactly what its C source says
#[derive(Parser)]
#[command(name = "iotsv", version, after_help = EXAMPLES)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Prove a binary equivalent to its C source, or show how it differs
    Check(check::Check),
    /// Replay a certificate with no search and no solver, or prove an older one's claim again
    Audit(audit::Audit),
    /// List the undefined behaviour that C sources may have
    Hazards(hazards::Hazards),
    /// Print the transition systems of a source or a binary
    Show(show::Show),
    /// List the rules that proofs use, or prove them
    Rules(rules::Rules),
    /// Generate an interlocking controller from a network description
    Generate(generate::Generate),
    /// Prove that a network's controller, or any cyclic controller, is safe for all time
    Prove(prove::Prove),
    /// Write tests for C sources, from their guards, boundaries and states
    Tests(tests::Tests),
    /// Write an iotsv.toml for the project in this folder
    Init(init::Init),
    /// Print a script that completes iotsv's arguments in a shell
    Completions(manual::Completions),
    /// Write the man pages
    Man(manual::Man),
}

impl Command {
    fn run(self) -> Result<Status, Error> {
        match self {
            Command::Check(arguments) => arguments.run(),
            Command::Audit(arguments) => arguments.run(),
            Command::Hazards(arguments) => arguments.run(),
            Command::Show(arguments) => arguments.run(),
            Command::Rules(arguments) => arguments.run(),
            Command::Generate(arguments) => arguments.run(),
            Command::Prove(arguments) => arguments.run(),
            Command::Tests(arguments) => arguments.run(),
            Command::Init(arguments) => arguments.run(),
            Command::Completions(arguments) => arguments.run(),
            Command::Man(arguments) => arguments.run(),
        }
    }
}

/// The exit status of a command that could do its work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Status {
    /// Equivalent, accepted, safe, or simply done.
    Success = 0,
    /// Different, rejected or unsafe.
    Failure = 1,
    Unknown = 3,
}

/// The exit status for bad usage and unreadable input.
const UNUSABLE: u8 = 2;

/// Runs the command line of this process.
pub fn main() -> ExitCode {
    let command = Arguments::parse().command;
    let worker = std::thread::Builder::new().stack_size(STACK_SIZE).spawn(|| command.run());
    let outcome = match worker.map(|worker| worker.join()) {
        Ok(Ok(outcome)) => outcome,
        // The panic has printed its message. A fault in iotsv decides nothing.
        Ok(Err(_)) => Ok(Status::Unknown),
        Err(error) => Err(Error::new(format_args!("cannot start a thread: {error}"))),
    };
    ExitCode::from(outcome.map(|status| status as u8).unwrap_or_else(|error| {
        let style = anstyle::AnsiColor::Red.on_default().bold();
        let _ = writeln!(anstream::stderr(), "{style}error{style:#}: {error}");
        UNUSABLE
    }))
}
