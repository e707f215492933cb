//! A program that nobody else touches, except through the inputs that the user names.

use std::path::PathBuf;
use std::sync::Arc;

use iotsv_c::Program;
use iotsv_iots::{Function, FunctionId, Global, GlobalId, Linkage, Orders, ShapeKind, Source, System};

use crate::Error;

/// A global that no function writes reads as its initial value here, also if it is external. A
/// write to it that the front end did not foresee becomes a goal of the run, so this is only a guess.
pub struct Closed {
    pub program: Program,
    globals: Vec<Global>,
    inputs: Vec<bool>,
}

impl Closed {
    pub fn new(program: Program, names: &[String]) -> Result<Closed, Error> {
        let mut globals = program.globals().to_vec();
        let variables = || globals.iter().filter(|global| !global.constant).map(|global| global.name.as_str());
        if let Some(name) = names.iter().find(|&name| !variables().any(|known| known == name)) {
            return Err(Error::new(format_args!("--input: the sources have no variable `{name}`"))
                .suggesting(name, variables()));
        }
        let is_input = |global: &Global| names.contains(&global.name) || global.linkage == Linkage::Outside;
        let inputs: Vec<bool> = globals.iter().map(|global| is_input(global) && !global.constant).collect();
        for (global, &input) in globals.iter_mut().zip(&inputs) {
            global.only_assigned.clear();
            if input {
                global.written = Vec::from_iter(Some(0..global.size));
                // No cycle sees this value, but the interpreter needs one.
                global.initial = Ok(global.initial.clone().unwrap_or_default());
            } else if global.writers.is_empty() || is_set_pointer(global) {
                global.written.clear();
            }
        }
        Ok(Closed { program, globals, inputs })
    }

    /// Whether a global is a variable only in name.
    pub fn is_never_written(&self, global: GlobalId) -> bool {
        let global = &self.globals[global.index()];
        !global.constant && global.written.is_empty() && global.volatile.is_empty()
    }

    /// Whether a global takes any value before each cycle: one that was named, or that the sources do not define.
    pub fn is_input(&self, global: GlobalId) -> bool {
        self.inputs[global.index()]
    }
}

/// A pointer that changes cannot be modelled, so nothing is lost by guessing that one with a target does not.
fn is_set_pointer(global: &Global) -> bool {
    let scalar = if let ShapeKind::Array { element, .. } = &global.shape.kind { element } else { &global.shape };
    matches!(scalar.kind, ShapeKind::Pointer(_)) && global.initial.as_ref().is_ok_and(|it| !it.addresses.is_empty())
}

impl Source for Closed {
    fn files(&self) -> &[PathBuf] {
        self.program.files()
    }

    fn globals(&self) -> &[Global] {
        &self.globals
    }

    fn functions(&self) -> &[Function] {
        self.program.functions()
    }

    fn lift(&self, function: FunctionId, orders: &Orders) -> Arc<System> {
        self.program.lift(function, orders)
    }
}
