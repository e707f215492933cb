//! Catches files in each other's places before anything tries to read them as C.

use super::{ELF_MAGIC, Project, located};
use crate::{Error, files};

impl Project {
    pub(super) fn check_roles(&self) -> Result<(), Error> {
        for path in self.units.iter().filter(|unit| unit.text.is_none()).map(located) {
            let starts = |start: &[u8]| files::starts_with(&path, start);
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            let has_extension = |extensions: &[&str]| extensions.iter().any(|end| name.ends_with(&format!(".{end}")));
            let (kind, help) = if starts(b"!<arch>") || starts(b"!<thin>") {
                ("a static library", "name the C files that it was built from".to_owned())
            } else if starts(ELF_MAGIC) && has_extension(&["o", "obj"]) || starts(b"BC\xC0\xDE") {
                ("an object file", "name the C file that it was built from".to_owned())
            } else if starts(ELF_MAGIC) && files::starts_with(&self.binary, ELF_MAGIC) {
                let help = "name one binary, and then the C files that it was built from; \
                    a file of debug information goes with --symbols";
                ("an ELF file", help.to_owned())
            } else if starts(ELF_MAGIC) && self.binary.as_os_str().is_empty() {
                ("an ELF file", "name the C files that it was built from".to_owned())
            } else if starts(ELF_MAGIC) {
                ("an ELF file", format!("the binary comes first: swap it with {}", self.binary.display()))
            } else if name == "compile_commands.json" || path.join("compile_commands.json").is_file() {
                ("a compilation database or its folder", "give it with --compile-commands".to_owned())
            } else if has_extension(&["hex", "ihex", "srec", "s19", "bin"]) {
                ("an image to flash", "give it with --image".to_owned())
            } else if has_extension(&["s", "S"]) {
                ("assembly", "leave it out; calls of its functions are then compared as events".to_owned())
            } else {
                continue;
            };
            return Err(Error::in_file(&path, format_args!("this is {kind}, not a C source")).with_help(help));
        }
        if self.units.is_empty() {
            return Err(Error::new("no source is named")
                .with_help("name the C files after the binary, or use --compile-commands"));
        }
        Ok(())
    }
}
