//! `iotsv completions` and `iotsv man`.

use std::path::PathBuf;

use clap::{Args, CommandFactory};

use super::{Arguments, Status};
use crate::output::{Guard, Kind};
use crate::{Error, files};

#[derive(Args)]
#[command(after_help = "Example:\n  iotsv completions bash > ~/.local/share/bash-completion/completions/iotsv")]
pub struct Completions {
    shell: clap_complete::Shell,
}

impl Completions {
    pub fn run(self) -> Result<Status, Error> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Arguments::command(), "iotsv", &mut script);
        files::print(&String::from_utf8_lossy(&script)).map(|()| Status::Success)
    }
}

#[derive(Args)]
#[command(after_help = "Example:\n  iotsv man --out ~/.local/share/man/man1")]
pub struct Man {
    /// The folder for iotsv.1 and a page for each subcommand
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
}

impl Man {
    pub fn run(self) -> Result<Status, Error> {
        let folder = Guard::default().folder(&self.out, Kind::data("a man page"))?;
        let mut top = Arguments::command().disable_help_subcommand(true);
        top.build();
        for command in top.get_subcommands().chain([&top]) {
            let (page, mut text) = (clap_mangen::Man::new(command.clone()), Vec::new());
            page.render(&mut text).map_err(Error::new)?;
            folder.file(&page.get_filename())?.write(&text)?;
        }
        Ok(Status::Success)
    }
}
