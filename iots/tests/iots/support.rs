//! Small systems, built by hand.

use std::path::PathBuf;
use std::sync::Arc;

use iotsv_iots::*;

/// A system over the 32-bit variables `x` (the parameter), `y` (the result) and `flag` (a scratch
/// variable), with two local objects of four bytes.
pub fn system(locations: impl FnOnce(&Terms) -> Vec<(Vec<Effect>, Exit)>) -> System {
    let terms = Terms::new();
    let located = |((effects, exit), line)| Location {
        place: Place::Text { file: 0, line, column: 1, length: 1 },
        effects,
        exit,
    };
    let locations = locations(&terms).into_iter().zip(1..).map(located).collect();
    let variable =
        |name: &str| Variable { name: name.into(), width: 32, role: Role::Processing, scratch: name == "flag" };
    let local =
        |name: &str| LocalObject { name: name.into(), size: 4, align: 4, constant: false, shape: None, length: None };
    System {
        name: "f".into(),
        terms: terms.into_dag(),
        variables: ["x", "y", "flag"].map(variable).into(),
        locations,
        parameters: vec![X],
        result: Some(Y),
        locals: ["a", "b"].map(local).into(),
        ..System::default()
    }
}

/// The same without a frame, as machine code has it.
pub fn machine_system(locations: impl FnOnce(&Terms) -> Vec<(Vec<Effect>, Exit)>) -> System {
    System { parameters: Vec::new(), result: None, locals: Vec::new(), ..system(locations) }
}

pub const X: Var = Var(0);
pub const Y: Var = Var(1);
pub const FLAG: Var = Var(2);

pub fn load(into: Var, address: Term) -> Effect {
    Effect::Load { into, access: Access::at(address) }
}

pub fn store(address: Term, value: Term) -> Effect {
    Effect::Store { value, access: Access::at(address) }
}

/// A program of one function and no globals.
pub struct Program {
    pub system: Arc<System>,
    functions: [Function; 1],
    files: [PathBuf; 1],
}

impl Program {
    pub fn of(system: System) -> Program {
        let function = Function {
            name: system.name.clone(),
            place: Place::Code(0),
            linkage: Linkage::External,
            signature: Ok(Arc::default()),
            parameter_names: Vec::new(),
            escapes: true,
            weak: false,
            alias_of: None,
            foldable: false,
            heap: None,
            callees: Vec::new(),
            globals: Vec::new(),
            attributes: Default::default(),
        };
        Program { system: Arc::new(system), functions: [function], files: ["src/f.c".into()] }
    }
}

impl Source for Program {
    fn files(&self) -> &[PathBuf] {
        &self.files
    }

    fn globals(&self) -> &[Global] {
        &[]
    }

    fn functions(&self) -> &[Function] {
        &self.functions
    }

    fn lift(&self, _: FunctionId, _: &Orders) -> Arc<System> {
        self.system.clone()
    }
}
