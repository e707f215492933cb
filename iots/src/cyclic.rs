//! Synchronous systems: state that moves on once a cycle, under free inputs.

use crate::term::evaluate;
use crate::{Dag, Op, Term, Terms, Width};

/// A variable of a [`Cyclic`] system. Its position is the number in its [`Op::Var`].
#[derive(Clone, Debug)]
pub struct Wire {
    pub name: String,
    pub term: Term,
    /// `None` for an input, which takes any value in each cycle.
    pub latch: Option<Latch>,
}

#[derive(Clone, Copy, Debug)]
pub struct Latch {
    pub initial: u128,
    /// Its value one cycle on, from this cycle's state and inputs.
    pub next: Term,
}

/// The inputs of one cycle that are not zero: wire number and value.
pub type Stimulus = Vec<(u32, u128)>;

/// A transition relation that is a function of state and inputs, from one initial state.
#[derive(Debug, Default)]
pub struct Cyclic {
    pub terms: Terms,
    wires: Vec<Wire>,
}

impl Cyclic {
    pub fn wires(&self) -> &[Wire] {
        &self.wires
    }

    pub fn input(&mut self, name: impl Into<String>, width: Width) -> Term {
        let term = self.terms.var(self.wires.len() as u32, width);
        self.wires.push(Wire { name: name.into(), term, latch: None });
        term
    }

    /// New state, which keeps its value until [`Cyclic::drive`] says otherwise.
    pub fn latch(&mut self, name: impl Into<String>, width: Width, initial: u128) -> Term {
        let term = self.terms.var(self.wires.len() as u32, width);
        self.wires.push(Wire { name: name.into(), term, latch: Some(Latch { initial, next: term }) });
        term
    }

    /// The number of the wire that `term` is.
    pub fn number(&self, term: Term) -> Option<u32> {
        match self.terms.node(term).op {
            Op::Var(number) if self.wires.get(number as usize).is_some_and(|wire| wire.term == term) => Some(number),
            _ => None,
        }
    }

    /// Sets the next value of a latch.
    ///
    /// # Panics
    /// If `latch` is not one, or `next` has another width.
    pub fn drive(&mut self, latch: Term, next: Term) {
        assert_eq!(self.terms.width(latch), self.terms.width(next));
        let number = self.number(latch).expect("only a wire can be driven");
        self.wires[number as usize].latch.as_mut().expect("an input cannot be driven").next = next;
    }

    /// The terms on which `roots` depend in this cycle or through earlier ones, operands first.
    pub fn cone(&self, roots: &[Term]) -> Vec<Term> {
        let dag = self.terms.dag();
        let mut seen = vec![false; dag.len()];
        let mut pending = roots.to_vec();
        while let Some(term) = pending.pop() {
            if !std::mem::replace(&mut seen[term.index()], true) {
                pending.extend(dag[term].args());
                if let Op::Var(number) = dag[term].op {
                    pending.extend(self.wires.get(number as usize).and_then(|wire| wire.latch).map(|latch| latch.next));
                }
            }
        }
        (0..dag.len() as u32).map(Term).filter(|term| seen[term.index()]).collect()
    }

    /// A concrete run, in which `watched` and all that they depend on have values.
    /// The error is an operator that has no value: an array, an address or a stray variable.
    pub fn run(&self, watched: &[Term]) -> Result<Run, Op> {
        let dag = self.terms.dag().clone();
        let mut run =
            Run { values: vec![0; dag.len()], dag, order: Vec::new(), latches: Vec::new(), inputs: Vec::new() };
        run.inputs = self.wires.iter().map(|wire| wire.latch.is_none().then_some(wire.term)).collect();
        for term in self.cone(watched) {
            let node = run.dag[term];
            match (node.op, self.number(term)) {
                (_, Some(number)) => run.latches.extend(self.wires[number as usize].latch.map(|latch| (term, latch))),
                (Op::Const(bits), _) => run.values[term.index()] = bits.get(),
                (Op::Select | Op::Store | Op::Shift | Op::Patch | Op::Space(_), _) => return Err(node.op),
                (op, _) if op.folds() => run.order.push(term),
                (op, _) => return Err(op),
            }
        }
        run.restart();
        Ok(run)
    }
}

/// A [`Cyclic`] system at one cycle of a concrete run.
pub struct Run {
    dag: Dag,
    order: Vec<Term>,
    latches: Vec<(Term, Latch)>,
    inputs: Vec<Option<Term>>,
    values: Vec<u128>,
}

impl Run {
    /// Goes back to the initial state.
    pub fn restart(&mut self) {
        for (term, latch) in &self.latches {
            self.values[term.index()] = latch.initial;
        }
    }

    /// Computes this cycle's values. Entries that name no input have no effect.
    pub fn apply(&mut self, stimulus: &[(u32, u128)]) {
        for term in self.inputs.iter().flatten() {
            self.values[term.index()] = 0;
        }
        for &(number, value) in stimulus {
            if let Some(&Some(term)) = self.inputs.get(number as usize) {
                self.values[term.index()] = value & crate::term::mask(self.dag[term].width);
            }
        }
        for &term in &self.order {
            let node = &self.dag[term];
            let args = [0, 1, 2].map(|position| self.values[node.arg(position).index()]);
            let first = self.dag[node.arg(0)].width;
            self.values[term.index()] = evaluate(node.op, node.width, first, &args[..node.op.arity()]);
        }
    }

    /// Moves the latches on. [`Run::apply`] must have computed this cycle.
    pub fn advance(&mut self) {
        let next: Vec<u128> = self.latches.iter().map(|(_, latch)| self.value(latch.next)).collect();
        for ((term, _), value) in self.latches.iter().zip(next) {
            self.values[term.index()] = value;
        }
    }

    /// Replaces a latch's value with one computed elsewhere.
    pub fn force(&mut self, latch: Term, value: u128) {
        self.values[latch.index()] = value;
    }

    pub fn value(&self, watched: Term) -> u128 {
        self.values[watched.index()]
    }

    pub fn holds(&self, watched: Term) -> bool {
        self.value(watched) != 0
    }
}
