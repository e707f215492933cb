//! States, paths and the activations of functions.
//!
//! Soundness: the guards of two paths that meet exclude each other, so what tells them apart chooses between their
//! states. A local is live, and a label's state is known, after a join only if that is so on both paths.

use std::rc::Rc;

use iotsv_iots::contract::{AnnotatedBody, Label};
use iotsv_iots::{FunctionId, Loc, Orders};

use super::Specified;
use crate::logic::formula::{Expr, Formulas, Region};
use crate::program::Flow;

#[derive(Clone)]
pub struct State {
    /// One of a single bit is a condition. Any other equals the machine's value modulo its size.
    pub variables: Vec<Option<Expr>>,
    pub memory: Expr,
    /// A memory in which all the bits are set that may be indeterminate.
    pub unset: Expr,
    /// The local objects whose lifetime has begun and not ended.
    pub live: Vec<Expr>,
    /// How many writes came before.
    pub writes: usize,
}

#[derive(Clone)]
pub struct Path {
    pub guard: Expr,
    pub state: State,
    pub labels: Vec<(Label, Rc<State>)>,
}

/// What a path may have changed.
#[derive(Clone, Copy)]
pub struct Write {
    pub guard: Expr,
    /// `None` for all memory.
    pub region: Option<Region>,
    /// It went to a device, and memory does not show it.
    pub is_event: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Value {
    Plain(Expr),
    Record { memory: Expr, address: Expr },
}

/// A function's code, under one order of evaluation.
pub struct Routine {
    pub function: FunctionId,
    pub body: AnnotatedBody,
    pub flow: Flow,
    /// The locations by position.
    pub order: Vec<Loc>,
}

/// One activation.
pub struct Frame {
    pub routine: Rc<Routine>,
    pub objects: Vec<Expr>,
    pub parameters: Vec<Value>,
    pub entry: Rc<State>,
}

/// What the names in a clause mean.
#[derive(Clone)]
pub struct Scope {
    pub frame: Option<Rc<Frame>>,
    pub parameters: Vec<Value>,
    pub result: Option<Value>,
    pub current: Rc<State>,
    pub labels: Vec<(Label, Rc<State>)>,
    pub bound: Vec<Value>,
    /// How many quantifiers are around.
    pub depth: u32,
}

impl Routine {
    pub fn new(program: Specified, function: FunctionId, orders: &Orders) -> Routine {
        let body = program.annotated.lift_annotated(function, orders);
        let flow = Flow::new(body.system.clone(), |_| false);
        let mut order: Vec<Loc> = (0..flow.position.len() as u32).map(Loc).collect();
        order.sort_by_key(|at| flow.position[at.index()]);
        Routine { function, body, flow, order }
    }
}

impl State {
    /// One that has nothing but a memory.
    pub fn of(x: &Formulas, memory: Expr) -> State {
        State { variables: Vec::new(), memory, unset: x.splat(x.number(0)), live: Vec::new(), writes: 0 }
    }
}

impl Scope {
    /// That of a contract, before the call or after it.
    pub fn of_contract(parameters: &[Value], result: Option<Value>, before: &Rc<State>, here: &Rc<State>) -> Scope {
        let labels = vec![(Label::Pre, before.clone()), (Label::Old, before.clone()), (Label::Here, here.clone())];
        Scope {
            frame: None,
            parameters: parameters.to_vec(),
            result,
            current: here.clone(),
            labels,
            bound: Vec::new(),
            depth: 0,
        }
    }

    pub fn of_path(frame: &Rc<Frame>, path: &Path) -> Scope {
        let mut scope = Scope::of_contract(&frame.parameters, None, &frame.entry, &Rc::new(path.state.clone()));
        scope.labels.extend(path.labels.iter().cloned());
        Scope { frame: Some(frame.clone()), ..scope }
    }
}

impl Path {
    pub fn set_label(&mut self, label: Label, state: Rc<State>) {
        self.labels.retain(|known| known.0 != label);
        self.labels.push((label, state));
    }

    pub fn joined(self, other: Path, x: &Formulas) -> Path {
        let (ours, theirs) = (x.conjuncts(self.guard), x.conjuncts(other.guard));
        let (common, own): (Vec<Expr>, Vec<Expr>) = ours.iter().partition(|part| theirs.contains(part));
        let (own, others) = (x.all(own), x.all(theirs.into_iter().filter(|part| !common.contains(part))));
        let (mut state, choose) = (self.state, |a, b| x.choice(own, a, b));
        for (variable, theirs) in state.variables.iter_mut().zip(other.state.variables) {
            // A variable that has no value on a path is undefined to read there.
            *variable = variable.zip(theirs).map(|(a, b)| choose(a, b)).or(*variable).or(theirs);
        }
        state.memory = choose(state.memory, other.state.memory);
        state.unset = choose(state.unset, other.state.unset);
        state.live.retain(|object| other.state.live.contains(object));
        let mut labels = self.labels;
        labels.retain(|own| other.labels.iter().any(|theirs| own.0 == theirs.0 && Rc::ptr_eq(&own.1, &theirs.1)));
        Path { guard: x.and(x.all(common), x.or(own, others)), state, labels }
    }
}
