//! Treats chosen variables as inputs and outputs, as if the source had declared them `volatile`.
//!
//! Only accesses by name can be recognised. Code that lets such a variable's address go anywhere
//! else, or moves it as a block, is marked unsupported.

use std::path::PathBuf;
use std::sync::Arc;

use iotsv_iots::{
    Dag, Effect, Exit, Function, FunctionId, Global, GlobalId, Linkage, Location, Op, Orders, Referent, Shape, Source,
    System, Term, Width,
};

use crate::Error;

/// A source in which every access to the chosen variables is an event.
pub struct WithPorts<S> {
    pub inner: S,
    /// The inner source's globals with the ports marked, or nothing if they are unchanged.
    globals: Vec<Global>,
    functions: Option<Vec<Function>>,
    ports: Vec<GlobalId>,
    pointer_width: Width,
}

impl<S: Source> WithPorts<S> {
    pub fn new(inner: S, names: &[String], pointer_width: Width) -> Result<WithPorts<S>, Error> {
        let mut globals = if names.is_empty() { Vec::new() } else { inner.globals().to_vec() };
        let mut ports = Vec::new();
        let eligible =
            |global: &Global| matches!(global.linkage, Linkage::External | Linkage::Outside) && !global.constant;
        for name in names {
            let index =
                globals.iter().position(|global| global.name == *name && eligible(global)).ok_or_else(|| {
                    Error::new(format_args!("the input or output `{name}` is not an external variable of the sources"))
                        .suggesting(name, globals.iter().filter(|global| eligible(global)).map(|global| &*global.name))
                })?;
            let id = GlobalId(index as u32);
            let holds_it = |global: &&Global| {
                global
                    .initial
                    .iter()
                    .flat_map(|initial| &initial.addresses)
                    .any(|&(_, to, _)| to == Referent::Global(id))
            };
            if let Some(holder) = globals.iter().find(holds_it) {
                return Err(Error::new(format_args!(
                    "`{}` holds the address of the input or output `{name}`",
                    holder.name
                ))
                .with_help(format_args!("declare `{name}` volatile instead")));
            }
            globals[index].volatile = std::iter::once(0..globals[index].size).collect();
            ports.push(id);
        }
        Ok(WithPorts { inner, globals, functions: None, ports, pointer_width })
    }

    /// Takes the declarations as the constructors that the compiler has run leave them.
    pub fn start_from(&mut self, (globals, functions): (Vec<Global>, Vec<Function>)) {
        (self.globals, self.functions) = (globals, Some(functions));
    }

    /// Takes the weak functions that the linker has kept for ordinary ones.
    pub fn settle_weak(&mut self, is_kept: impl Fn(&str) -> bool) {
        if self.functions().iter().any(|function| function.weak) {
            let settle = |it: &Function| Function { weak: it.weak && !is_kept(&it.name), ..it.clone() };
            self.functions = Some(self.functions().iter().map(settle).collect());
        }
    }

    fn mentions_port(&self, terms: &Dag, roots: impl IntoIterator<Item = Term>) -> bool {
        terms
            .cone(roots)
            .iter()
            .any(|&term| matches!(terms[term].op, Op::Global(id) if self.ports.contains(&GlobalId(id))))
    }

    /// Whether `address` is that of a port plus offsets.
    fn is_port(&self, terms: &Dag, mut address: Term) -> bool {
        while terms[address].op == Op::Advance {
            address = terms[address].arg(0);
        }
        terms[address].args().is_empty() && self.mentions_port(terms, [address])
    }

    /// Makes the location's accesses to ports volatile. Says whether it uses them in no other way.
    fn mark(&self, system: &System, location: &mut Location) -> bool {
        let terms = &system.terms;
        let mut understood = !self.mentions_port(terms, location.exit.terms());
        for effect in &mut location.effects {
            let (access, width, stored) = match effect {
                Effect::Load { into, access } => (access, system.variables[into.index()].width, None),
                Effect::Store { value, access } => (access, terms[*value].width, Some(*value)),
                Effect::Dereference { .. } | Effect::Hazard { .. } => continue,
                _ => {
                    understood &= !self.mentions_port(terms, effect.terms());
                    continue;
                }
            };
            if self.is_port(terms, access.address) && width <= self.pointer_width && access.bits.is_none() {
                access.volatile = true;
            } else {
                understood &= !self.mentions_port(terms, [access.address]);
            }
            understood &= !self.mentions_port(terms, stored);
        }
        understood
    }
}

impl<S: Source> Source for WithPorts<S> {
    fn files(&self) -> &[PathBuf] {
        self.inner.files()
    }

    fn globals(&self) -> &[Global] {
        if self.globals.is_empty() { self.inner.globals() } else { &self.globals }
    }

    fn functions(&self) -> &[Function] {
        self.functions.as_deref().unwrap_or(self.inner.functions())
    }

    fn gives_away(&self, referent: iotsv_iots::Referent) -> bool {
        self.inner.gives_away(referent)
    }

    fn links_pointers(&self, pointee_size: u64) -> bool {
        self.inner.links_pointers(pointee_size)
    }

    fn shape_of(&self, pointee_type: u32) -> Option<Arc<Shape>> {
        self.inner.shape_of(pointee_type)
    }

    fn volatile_members(&self, pointee_type: u32) -> Vec<std::ops::Range<u64>> {
        self.inner.volatile_members(pointee_type)
    }

    fn uses(&self, function: FunctionId, construct: iotsv_iots::Construct) -> bool {
        self.inner.uses(function, construct)
    }

    fn lift(&self, function: FunctionId, orders: &Orders) -> Arc<System> {
        let system = self.inner.lift(function, orders);
        if !self.functions()[function.index()].globals.iter().any(|global| self.ports.contains(global)) {
            return system;
        }
        let mut marked = System::clone(&system);
        for location in &mut marked.locations {
            if !self.mark(&system, location) {
                location.effects.clear();
                location.exit =
                    Exit::Unsupported("an input or output used by address, as a block or as a bit-field".into());
            }
        }
        Arc::new(marked)
    }
}
