//! A program that nobody else touches, except through the inputs that the user names.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use iotsv_c::Program;
use iotsv_iots::{Function, FunctionId, Global, GlobalId, Linkage, Member, Orders, Shape, ShapeKind, Source, System};

use super::node::{self, Node, Object};
use crate::Error;

/// A global that no function writes reads as its initial value here, also if it is external. A
/// write to it that the front end did not foresee becomes a goal of the run, so this is only a guess.
pub struct Closed {
    pub program: Program,
    globals: Vec<Global>,
    /// For each global, the bytes that take any value before each cycle.
    inputs: Vec<Vec<Range<u64>>>,
    /// The globals that stand for what parameters point to, in the order of [`Node::objects`].
    objects: Vec<(GlobalId, Object)>,
    positions: BTreeMap<GlobalId, usize>,
}

impl Closed {
    /// `names` are variables, the node's parameters, or parts of either.
    pub fn new(program: Program, names: &[String], node: Node, pointer_size: u64) -> Result<Closed, Error> {
        let globals = program.globals().to_vec();
        let is_outside = |global: &Global| global.linkage == Linkage::Outside && !global.constant;
        let inputs = globals.iter().map(|it| Vec::from_iter(is_outside(it).then_some(0..u64::MAX))).collect();
        let mut closed = Closed { program, globals, inputs, objects: Vec::new(), positions: BTreeMap::new() };
        for (number, object) in node.objects.into_iter().enumerate() {
            let symbol = node::symbol(number);
            let id = closed.globals.iter().position(|global| global.name == symbol).map(|id| GlobalId(id as u32));
            let id = id.ok_or_else(|| Error::new(format_args!("no object could be made for {}", object.name)))?;
            closed.positions.insert(id, number);
            closed.objects.push((id, object));
        }
        let copies = closed.objects.iter().filter(|(_, it)| it.by_value && it.parameter.is_some());
        for id in copies.map(|&(id, _)| id).collect::<Vec<_>>() {
            closed.add_input(id, 0..u64::MAX);
        }
        for name in names.iter().filter(|name| !node.number_names.contains(name)) {
            closed.find(name)?.into_iter().for_each(|(id, bytes)| closed.add_input(id, bytes));
        }
        for (id, global) in (0..).map(GlobalId).zip(&mut closed.globals) {
            global.only_assigned.clear();
            if let Some(&number) = closed.positions.get(&id) {
                // The model checks that its pointers stay as they are.
                let pointers = closed.objects[number].1.pointers.iter().map(|&(offset, _)| offset);
                let starts = [0].into_iter().chain(pointers.clone().map(|offset| offset + pointer_size));
                let gaps = starts.zip(pointers.chain([global.size])).map(|(start, end)| start..end);
                global.written = gaps.filter(|gap| !gap.is_empty()).collect();
            } else if !closed.inputs[id.index()].is_empty() {
                global.written = Vec::from_iter(Some(0..global.size));
                // No cycle sees this value, but the interpreter needs one.
                global.initial = Ok(global.initial.clone().unwrap_or_default());
            } else if global.writers.is_empty() || is_set_pointer(global) {
                global.written.clear();
            }
        }
        Ok(closed)
    }

    /// What an input points to is an input too.
    fn add_input(&mut self, global: GlobalId, bytes: Range<u64>) {
        let pointers = self.object(global).map(|object| object.pointers.clone()).unwrap_or_default();
        for (_, inner) in pointers.into_iter().filter(|(offset, _)| bytes.contains(offset)) {
            self.add_input(self.objects[inner].0, 0..u64::MAX);
        }
        self.inputs[global.index()].push(bytes);
    }

    /// The bytes that a name of `--input` stands for. Statics of several files may share one.
    fn find(&self, text: &str) -> Result<Vec<(GlobalId, Range<u64>)>, Error> {
        let spelt = text.replace(' ', "").replace("->", ".").replace('[', ".").replace(']', "");
        let mut steps = spelt.trim_start_matches('*').split('.');
        let name = steps.next().unwrap_or_default();
        let parameters = self.objects.iter().filter_map(|(id, object)| Some((*id, object.parameter.as_deref()?)));
        let variables =
            (0..).map(GlobalId).zip(&self.globals).filter(|(id, it)| !it.constant && self.object(*id).is_none());
        let variables = variables.map(|(id, global)| (id, &*global.name));
        let mut roots: Vec<GlobalId> = parameters.clone().filter(|it| it.1 == name).map(|it| it.0).collect();
        if roots.is_empty() {
            roots.extend(variables.clone().filter(|it| it.1 == name).map(|it| it.0));
        }
        if roots.is_empty() {
            return Err(Error::new(format_args!(
                "--input: the sources have no variable `{name}`, and the step no such parameter"
            ))
            .suggesting(name, parameters.chain(variables).map(|it| it.1)));
        }
        let follow = |mut id: GlobalId| {
            let (mut shape, mut start) = (&*self.globals[id.index()].shape, 0);
            for step in steps.clone() {
                let pointer = self.object(id).and_then(|it| it.pointers.iter().find(|pointer| pointer.0 == start));
                if let (ShapeKind::Pointer(_), Some(&(_, inner))) = (&shape.kind, pointer) {
                    id = self.objects[inner].0;
                    (shape, start) = (&self.globals[id.index()].shape, 0);
                }
                let missing = || {
                    Error::new(format_args!("--input {text}: `{step}` is no member or index here, or is a bit-field"))
                };
                let (inner, offset) = select(shape, step).ok_or_else(missing)?;
                (shape, start) = (inner, start + offset);
            }
            Ok((id, if steps.clone().next().is_none() { 0..u64::MAX } else { start..start + shape.size }))
        };
        roots.into_iter().map(follow).collect()
    }

    /// Whether a global is a variable only in name.
    pub fn is_never_written(&self, id: GlobalId) -> bool {
        let global = &self.globals[id.index()];
        !global.constant && global.written.is_empty() && global.volatile.is_empty() && self.object(id).is_none()
    }

    /// Whether a byte takes any value before each cycle: one that was named, or that the sources do not define.
    pub fn is_input(&self, global: GlobalId, offset: u64) -> bool {
        self.inputs[global.index()].iter().any(|bytes| bytes.contains(&offset))
    }

    pub fn has_inputs(&self, global: GlobalId) -> bool {
        !self.inputs[global.index()].is_empty()
    }

    pub fn objects(&self) -> &[(GlobalId, Object)] {
        &self.objects
    }

    pub fn object(&self, global: GlobalId) -> Option<&Object> {
        self.positions.get(&global).map(|&number| &self.objects[number].1)
    }

    /// A part of a global, as the user would name it.
    pub fn name(&self, global: GlobalId, path: &str) -> String {
        node::part(self.object(global).map_or(&self.globals[global.index()].name, |object| &object.name), path)
    }
}

/// The member with this name, or the element with this index, and its offset.
fn select<'a>(shape: &'a Shape, step: &str) -> Option<(&'a Shape, u64)> {
    match &shape.kind {
        ShapeKind::Array { element, count } => {
            step.parse().ok().filter(|index| index < count).map(|index: u64| (&**element, index * element.size))
        }
        ShapeKind::Record { members, .. } => {
            members.iter().find_map(|Member { name, offset, bits, shape }| match &**name {
                "" => select(shape, step).map(|(inner, within)| (inner, offset + within)),
                name => (name == step && bits.is_none()).then_some((&**shape, *offset)),
            })
        }
        _ => None,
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

/// The program as the interpreter runs it. That gives up on a call whose `restrict` pointers might meet, but a trace
/// that goes wrong is unsafe whether or not they do.
pub struct Unrestricted<'a>(pub &'a Closed);

impl Source for Unrestricted<'_> {
    fn files(&self) -> &[PathBuf] {
        self.0.files()
    }

    fn globals(&self) -> &[Global] {
        self.0.globals()
    }

    fn functions(&self) -> &[Function] {
        self.0.functions()
    }

    fn lift(&self, function: FunctionId, orders: &Orders) -> Arc<System> {
        let system = self.0.lift(function, orders);
        if system.restricted { Arc::new(System { restricted: false, ..System::clone(&system) }) } else { system }
    }
}
