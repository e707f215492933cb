//! Lifts a function's typed tree to a transition system.

mod access;
mod assembly;
mod atomic;
mod builtin;
mod call;
mod contraction;
mod expression;
mod graph;
mod initial;
mod lvalue;
mod marks;
mod order;
mod probe;
mod promise;
mod statement;
mod strings;
mod variadic;

use std::collections::BTreeMap;
use std::sync::Arc;

use iotsv_iots::contract::{Mark, NamedLocal};
use iotsv_iots::{
    Effect, Exit, FunctionId, Hazard, Loc, LocalObject, Op, OrderSite, Orders, Place, Role, Source, System, Term,
    Terms, Var, Variable, Width,
};
use rustc_hash::FxHashMap;

use crate::Program;
use crate::arithmetic::Outcome;
use crate::dialect::Dialect;
use crate::link::Module;
use crate::probe::Probes;
use crate::shape::Shapes;
use crate::tree::{Body, ExprId, LocalId, Span, Tree};
use crate::types::{RESTRICT, Scalar, Type, Types};
use graph::{Graph, Step};
use lvalue::Pointee;
use order::Note;
use statement::OpenScope;

/// The largest array of variable length.
const MAX_VARIABLE_BYTES: u64 = 1 << 16;

/// Where a local lives.
#[derive(Clone, Copy)]
enum Storage {
    /// With its number among the variables that might be read before they are set.
    Variable(Var, Option<u32>),
    Object(u32),
    /// An aggregate parameter: at the address that this variable holds.
    Passed(Var),
}

struct Lifter<'a> {
    program: &'a Program,
    function: FunctionId,
    module: &'a Module,
    tree: &'a Tree,
    types: &'a Types,
    body: &'a Body,
    dialect: &'a Dialect,
    shapes: Shapes<'a>,
    orders: &'a Orders,
    t: &'a Terms,
    graph: Graph,
    notes: Vec<Note>,
    /// The condition under which the pure operand being lifted is evaluated at all.
    guard: Term,
    storage: Vec<Option<Storage>>,
    objects: Vec<LocalObject>,
    /// The temporary variables in use, in the order taken, and those free again.
    busy: Vec<Var>,
    spare: FxHashMap<Width, Vec<Var>>,
    /// The temporary objects that last until their full expression ends.
    buffers: Vec<u32>,
    /// The pointer that is being computed for an access.
    followed: Option<ExprId>,
    /// The record that each address just computed lies in, if a pointer led to it.
    within: FxHashMap<ExprId, Pointee>,
    /// The expression whose value is being thrown away.
    discarded: Option<ExprId>,
    /// The factors of the products that may be fused with a sum.
    factors: FxHashMap<ExprId, [Term; 2]>,
    /// The variables that hold the factors of each variable that carries such a product.
    carried: FxHashMap<Var, [Var; 2]>,
    /// Where the function stays once it has trapped.
    trapped: Option<Loc>,
    labels: Vec<Option<Loc>>,
    scopes: Vec<OpenScope>,
    sites: Vec<OrderSite>,
    result: Option<(Var, Type)>,
    prober: Option<probe::Prober<'a>>,
}

pub fn lift(program: &Program, function: FunctionId, orders: &Orders) -> System {
    lift_with(program, function, orders, None).0
}

/// A system, with what annotations say of its locations and its locals.
type Marked = (System, BTreeMap<Loc, (u32, Mark)>, Vec<NamedLocal>);

pub fn lift_with(program: &Program, function: FunctionId, orders: &Orders, probes: Option<&mut Probes>) -> Marked {
    let mut locals = Vec::new();
    let declared = &program.functions()[function.index()];
    let terms = Terms::new();
    let mut graph = Graph::new(declared.place);
    let mut system = System { name: declared.name.clone(), ..System::default() };
    match (program.linked.body(function), &declared.signature) {
        (Some((module, body)), Ok(_)) => {
            let mut lifter = Lifter {
                program,
                function,
                module,
                tree: &module.tree,
                types: &module.tree.types,
                body,
                dialect: body.dialect.as_deref().unwrap_or(&module.tree.dialect),
                shapes: program.shapes(program.linked.definition(function).unit),
                orders,
                t: &terms,
                graph,
                notes: Vec::new(),
                guard: Term::TRUE,
                followed: None,
                storage: vec![None; body.locals.len()],
                objects: Vec::new(),
                busy: Vec::new(),
                spare: FxHashMap::default(),
                buffers: Vec::new(),
                within: FxHashMap::default(),
                discarded: None,
                factors: FxHashMap::default(),
                carried: FxHashMap::default(),
                trapped: None,
                labels: vec![None; body.labels.len()],
                scopes: Vec::new(),
                sites: Vec::new(),
                result: None,
                prober: None,
            };
            lifter.take_notes();
            probes.into_iter().for_each(|probes| lifter.start_probing(probes));
            lifter.watch_products();
            system.parameters = lifter.function_body();
            system.result = lifter.result.map(|(result, _)| result);
            system.restricted = lifter.uses_restrict();
            system.null_is_valid = !lifter.dialect.null_is_invalid;
            let parameters = (0..).zip(&body.parameters).filter(|&(_, &(local, _))| body[local].ty.has(RESTRICT));
            system.restrict_parameters = parameters.map(|(position, _)| position).collect();
            lifter.sites.sort_unstable_by_key(|site| site.id);
            lifter.sites.dedup();
            locals = lifter.named_locals();
            (graph, system.locals, system.order_sites) = (lifter.graph, lifter.objects, lifter.sites);
        }
        (None, _) => graph.leave(Exit::Unsupported("a function that the sources do not define".into())),
        (_, Err(reason)) => graph.leave(Exit::Unsupported(reason.clone())),
    }
    let marks = graph.finish(&terms, &mut system);
    (System { terms: terms.into_dag(), ..system }, marks, locals)
}

impl Lifter<'_> {
    fn uses_restrict(&self) -> bool {
        let mut types =
            self.body.locals.iter().map(|local| local.ty).chain(self.body.exprs.iter().map(|&id| self.ty(id)));
        types.any(|ty| ty.has(RESTRICT))
    }

    fn ty(&self, id: ExprId) -> Type {
        self.tree[id].ty
    }

    fn place(&self, id: ExprId) -> Place {
        self.module.place(self.tree[id].span)
    }

    fn pointer_width(&self) -> Width {
        self.types.model.pointer_width
    }

    /// An aggregate's value is its address. That also stands in for a value that there is none of.
    fn scalar(&self, ty: Type) -> Scalar {
        self.types.scalar(ty).unwrap_or(Scalar::Pointer(self.pointer_width()))
    }

    fn size(&self, ty: Type) -> u64 {
        self.types.size(ty).unwrap_or(0)
    }

    fn word(&self, value: u64) -> Term {
        self.t.constant(value.into(), self.pointer_width())
    }

    fn nothing(&self, ty: Type) -> Term {
        self.t.constant(0, self.scalar(ty).width())
    }

    fn advanced(&self, address: Term, bytes: u64) -> Term {
        if bytes == 0 { address } else { self.t.advance(address, self.word(bytes)) }
    }

    fn emit(&mut self, effect: Effect) {
        self.graph.push(Step::Effect(effect));
    }

    fn hazard(&mut self, when: Term, kind: Hazard) {
        // One that only its guard rules out stays, so that it can be reported as safe.
        if when != Term::FALSE {
            self.emit(Effect::Hazard { when: self.t.and(self.guard, when), kind });
        }
    }

    fn settle(&mut self, outcome: Outcome) -> Term {
        match outcome.undefined {
            Some((_, Hazard::Overflow)) if self.dialect.signed_overflow_wraps => {}
            Some((when, kind)) => self.hazard(when, kind),
            None => {}
        }
        outcome.value
    }

    /// Ends the path here. What is lifted next is unreachable, unless a label leads to it.
    fn refuse(&mut self, what: impl Into<Arc<str>>, span: Span) {
        self.graph.begin(self.module.place(span));
        self.graph.leave(Exit::Unsupported(what.into()));
    }

    fn variable(&mut self, name: impl Into<String>, width: Width) -> Var {
        self.graph.variable(Variable { name: name.into(), width, role: Role::Processing, scratch: false })
    }

    fn read(&self, var: Var) -> Term {
        self.t.var(var.0, self.graph.width(var))
    }

    fn set(&mut self, var: Var, value: Term) {
        self.emit(Effect::Assign([vec![(var, value)], self.carried_factors(var, value)].concat()));
    }

    fn temporary(&mut self, width: Width) -> Var {
        let spare = self.spare.get_mut(&width).and_then(Vec::pop);
        let var = spare.unwrap_or_else(|| self.variable(format!("t.{}", self.graph.variable_count()), width));
        self.busy.push(var);
        var
    }

    /// A value that later assignments leave alone.
    fn kept(&mut self, value: Term) -> Term {
        if self.t.value(value).is_some() {
            return value;
        }
        let var = self.temporary(self.t.width(value));
        self.set(var, value);
        self.read(var)
    }

    /// Frees the temporary variables taken since there were `count` in use.
    fn release(&mut self, count: usize) {
        for var in self.busy.drain(count..).rev() {
            self.spare.entry(self.graph.width(var)).or_default().push(var);
        }
    }

    fn add_object(&mut self, name: &str, ty: Type, align: u64) -> u32 {
        let constant = self.types.has_const(ty);
        let shape = Some(self.shapes.shape(ty, &[]));
        self.objects.push(LocalObject { name: name.into(), size: self.size(ty), align, constant, shape, length: None });
        self.objects.len() as u32 - 1
    }

    /// Starts a temporary object, and gives its address.
    fn buffer(&mut self, name: &str, ty: Type) -> Term {
        let object = self.add_object(name, ty, self.types.align(ty));
        self.buffers.push(object);
        self.emit(Effect::Begin(object));
        self.object_address(object)
    }

    /// Ends the temporary objects begun since there were `count`.
    fn end_buffers(&mut self, count: usize) {
        for object in self.buffers.split_off(count) {
            self.emit(Effect::End(object));
        }
    }

    fn object_address(&self, object: u32) -> Term {
        self.t.make(Op::Local(object), self.pointer_width(), &[])
    }

    fn is_variable(&self, local: LocalId) -> bool {
        !self.body[local].addressed && self.types.scalar(self.body[local].ty).is_some()
    }

    fn storage(&mut self, id: LocalId) -> Storage {
        if let Some(storage) = self.storage[id.0 as usize] {
            return storage;
        }
        let local = &self.body[id];
        let storage = if self.is_variable(id) {
            Storage::Variable(self.variable(&*local.name, self.scalar(local.ty).width()), None)
        } else {
            let object = self.add_object(&local.name, local.ty, local.align);
            if local.count.is_some() {
                let length = Some(self.variable(format!("{}.bytes", local.name), self.pointer_width()));
                let declared = &mut self.objects[object as usize];
                (declared.size, declared.length) = (MAX_VARIABLE_BYTES, length);
            }
            Storage::Object(object)
        };
        *self.storage[id.0 as usize].insert(storage)
    }
}
