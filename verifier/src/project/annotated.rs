//! Reads a project's sources with their ACSL annotations.

use iotsv_c::Program;

use super::ports::WithPorts;
use super::{FilesRead, Manifest, Project, in_canonical_order, load_binary, recorded};
use crate::Error;

pub(crate) struct AnnotatedSources {
    pub source: WithPorts<Program>,
    pub target: String,
    pub files: Manifest,
    pub read: FilesRead,
}

impl Project {
    /// For a target, or else with the units, the options and the types that a check of the binary takes.
    pub(crate) fn load_annotated(&self, target: Option<&str>) -> Result<AnnotatedSources, Error> {
        self.check_roles()?;
        let (target, model, given, units) = match target {
            Some(name) => {
                let model =
                    iotsv_object::data_model(name).ok_or_else(|| Error::new(format_args!("unknown target {name}")))?;
                let units = in_canonical_order(&self.source_units()?);
                (name.to_owned(), model, units.clone(), units)
            }
            None => {
                let (mut binary, ..) = load_binary(&self.binary, self.symbols.as_deref())?;
                let given = in_canonical_order(&self.linked(&mut binary)?.0);
                let (units, _) = recorded::adopt(&given, &binary);
                (binary.target().to_owned(), binary.data_model(), given, units)
            }
        };
        let program = iotsv_c::load_annotated(&units, &model).map_err(Error::new)?;
        self.check_headers(&program)?;
        let (files, read) = (Manifest::new(&given, &program)?, FilesRead::of(&program));
        Ok(AnnotatedSources { source: WithPorts::new(program, &self.ports, model.pointer_width)?, target, files, read })
    }
}
