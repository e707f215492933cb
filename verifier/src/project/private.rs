//! Decides which external names link-time optimisation has made private, so that they count as `static`.
//!
//! The optimiser may then do to them all that a compiler may do to a `static`. A name that the binary keeps public is
//! never one of them. `frontends/object` lists the assumption, and refuses it where other code is seen to use them.

use std::path::Path;

use iotsv_c::{Program, Public};
use iotsv_iots::Source;
use iotsv_object::{Binary, Standing};

use super::{Project, defined_function};
use crate::Error;

/// The names that count as `static`.
#[derive(Default)]
pub struct Private {
    /// Those that still have a symbol.
    pub local: Vec<String>,
    /// Those that were inlined, folded or dropped.
    pub absent: Vec<String>,
}

impl Project {
    pub(super) fn is_private(&self, binary: &Binary, public: &Public) -> bool {
        // The user says that the outside reads and writes a port.
        binary.is_link_time_optimised()
            && !self.ports.iter().any(|port| port == public.name)
            && match binary.standing(public.name) {
                Standing::Public => false,
                Standing::Hidden => !public.is_hidden,
                Standing::Local => true,
                // What is exposed is there for others to find, so its absence remains a finding.
                Standing::Absent => self.allow_absent && !public.is_exposed,
            }
    }

    /// The project without what it says about the private functions that nothing uses, which `source` lacks.
    pub(super) fn without_unused(&self, source: &dyn Source, private: &Private) -> Result<Project, Error> {
        let is_kept = |name: &String| !private.contains(name) || defined_function(source, name).is_ok();
        let mut project = self.clone();
        project.functions.retain(is_kept);
        project.left_out.retain(|name, _| is_kept(name));
        project.disjoint.retain(|name, _| is_kept(name));
        if project.functions.is_empty() && !self.functions.is_empty() {
            Err(nothing_public(&self.binary))
        } else {
            Ok(project)
        }
    }
}

pub fn nothing_public(binary: &Path) -> Error {
    Error::in_file(binary, "link-time optimisation has left none of the functions to check as an entry point")
        .with_help("check those that stay public, such as `main`, with all the files that were optimised together")
}

impl Private {
    pub fn of(program: &Program, binary: &Binary) -> Private {
        let names = program.made_private().iter().cloned();
        let (absent, local) = names.partition(|name| binary.standing(name) == Standing::Absent);
        Private { local, absent }
    }

    pub fn contains(&self, name: &str) -> bool {
        self.local.iter().chain(&self.absent).any(|own| own == name)
    }

    pub fn is_empty(&self) -> bool {
        self.local.is_empty() && self.absent.is_empty()
    }
}
