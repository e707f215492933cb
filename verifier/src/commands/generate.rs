//! `iotsv generate`: a controller and a drawing from a network description.

use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use super::Status;
use crate::{Error, files, safety};

#[derive(clap::Args)]
pub struct Generate {
    /// The network's description
    #[arg(value_name = "NETWORK.toml")]
    network: PathBuf,
    /// The folder for controller.c and network.svg
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Also write model.cpp, a SystemC model of controller and track
    #[arg(long)]
    systemc: bool,
}

impl Generate {
    pub fn run(self) -> Result<Status, Error> {
        let (network, _) = safety::read_network(&self.network)?;
        let mut outputs = vec![
            ("controller.c", iotsv_railway::controller(&network), ["/*", "*/"]),
            ("network.svg", iotsv_railway::drawing(&network), ["<!--", "-->"]),
        ];
        outputs.extend(self.systemc.then(|| ("model.cpp", iotsv_railway::systemc(&network), ["/*", "*/"])));
        for (name, text, comment) in outputs {
            let path = self.out.join(name);
            keep_if_edited(&path, comment)?;
            files::write(&path, &[text.as_bytes(), seal(text.as_bytes(), comment).as_bytes()].concat())?;
            files::print(&format!("wrote {}\n", path.display()))?;
        }
        Ok(Status::Success)
    }
}

/// The last line of a generated file, which shows whether the rest has been edited.
fn seal(text: &[u8], [open, close]: [&str; 2]) -> String {
    format!("{open} checksum {:.16x} {close}\n", Sha256::digest(text))
}

/// Copies a file that is not as it was generated to the first free name of the form `NAME.1.bak`.
fn keep_if_edited(path: &Path, comment: [&str; 2]) -> Result<(), Error> {
    if !path.is_file() {
        return Ok(());
    }
    let old = files::read(path)?;
    let (text, last) = old.split_at(old.len().saturating_sub(seal(b"", comment).len()));
    if last == seal(text, comment).as_bytes() {
        return Ok(());
    }
    let name = |number: u64| {
        let mut name = path.as_os_str().to_owned();
        name.push(format!(".{number}.bak"));
        PathBuf::from(name)
    };
    let copy = name((1..).find(|&number| name(number).symlink_metadata().is_err()).unwrap_or(0));
    files::write(&copy, &old)?;
    files::print(&format!("kept the edited {} as {}\n", path.display(), copy.display()))
}
