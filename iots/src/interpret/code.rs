//! A system's terms as straight-line steps, compiled for each location when it first runs.

use std::cell::OnceCell;
use std::sync::Arc;

use super::Observer;
use crate::term::{evaluate, mask};
use crate::{Dag, Effect, Exit, Loc, Op, System, Term, Var, Width};

/// How many locations ahead a scratch variable's next assignment is looked for.
const LOOKAHEAD: u32 = 24;

#[derive(Clone, Copy)]
struct Step {
    op: Op,
    into: u32,
    operands: [u32; 3],
    width: Width,
    first_width: Width,
    /// Which of the first two operands have at most 64 bits, and so may carry an object above them.
    narrow: [bool; 2],
}

/// The steps of one location. `ends[n]` is where those of effect `n` end; the exit's come last.
struct Block {
    steps: Vec<Step>,
    ends: Vec<u32>,
}

/// By location, once it has been asked about: the variables that each effect reads, and then those that the exit does.
struct Reads(Vec<OnceCell<Vec<Vec<Var>>>>);

impl Reads {
    fn at(&self, system: &System, at: Loc) -> &[Vec<Var>] {
        self.0[at.index()].get_or_init(|| {
            let location = &system.locations[at.index()];
            let variable = |term: Term| if let Op::Var(id) = system.terms[term].op { Some(Var(id)) } else { None };
            let parts = location.effects.iter().map(Effect::terms).chain([location.exit.terms()]);
            parts.map(|roots| system.terms.cone(roots).into_iter().filter_map(variable).collect()).collect()
        })
    }
}

pub(super) struct Code {
    pub system: Arc<System>,
    blocks: Vec<Option<Block>>,
    reads: Reads,
    /// The latest value of each term.
    values: Vec<u128>,
}

impl Code {
    pub fn new(system: Arc<System>) -> Code {
        let values = (0..system.terms.len() as u32).map(|term| system.terms[Term(term)].value().unwrap_or(0)).collect();
        let reads = Reads(system.locations.iter().map(|_| OnceCell::new()).collect());
        Code { blocks: system.locations.iter().map(|_| None).collect(), reads, values, system }
    }

    /// The value of a term that the latest [`Code::compute`] covered.
    #[inline]
    pub fn value(&self, term: Term) -> u128 {
        self.values[term.index()]
    }

    /// The same, for a term of at most 64 bits, without the object that it may point into.
    #[inline]
    pub fn word(&self, term: Term) -> u64 {
        self.value(term) as u64
    }

    pub fn width(&self, term: Term) -> Width {
        self.system.terms[term].width
    }

    /// The terms that [`Code::compute`] has just covered, each after its operands.
    pub fn computed(&self, (at, part): (Loc, usize)) -> impl Iterator<Item = Term> {
        self.blocks[at.index()].iter().flat_map(move |block| {
            let start = if part == 0 { 0 } else { block.ends[part - 1] };
            block.steps[start as usize..block.ends[part] as usize].iter().map(|step| Term(step.into))
        })
    }

    /// Computes the terms of effect number `part` at a location, or of the exit after the last effect.
    #[inline]
    pub fn compute(
        &mut self,
        (at, part): (Loc, usize),
        variables: &[u128],
        address_of: impl Fn(Op) -> u128,
        observer: &mut impl Observer,
    ) {
        let block = self.blocks[at.index()].get_or_insert_with(|| compile(&self.system, &self.reads, at));
        let start = if part == 0 { 0 } else { block.ends[part - 1] };
        for step in &block.steps[start as usize..block.ends[part] as usize] {
            let [a, b, c] = step.operands.map(|operand| self.values[operand as usize]);
            self.values[step.into as usize] = match step.op {
                Op::Var(id) => variables[id as usize],
                Op::Global(_) | Op::Local(_) | Op::Function(_) => address_of(step.op),
                Op::Advance => a >> 64 << 64 | a.wrapping_add(b) & mask(step.width),
                Op::Ite if a == 1 => b,
                Op::Ite => c,
                op => {
                    let plain = |value: u128, narrow| if narrow { u128::from(value as u64) } else { value };
                    let (a, b) = (plain(a, step.narrow[0]), plain(b, step.narrow[1]));
                    if step.first_width > 1 && matches!(op, Op::Eq | Op::Ult | Op::Slt | Op::FEq | Op::FLt) {
                        observer.compare(step.into, op, step.first_width, [a, b]);
                    }
                    evaluate(op, step.width, step.first_width, &[a, b, c])
                }
            };
        }
    }
}

fn compile(system: &System, reads: &Reads, at: Loc) -> Block {
    let location = &system.locations[at.index()];
    let mut block = Block { steps: Vec::new(), ends: Vec::new() };
    let mut add = |roots: Vec<Term>| {
        let computed = system.terms.cone(roots).into_iter().filter(|&term| system.terms[term].value().is_none());
        block.steps.extend(computed.map(|term| step(&system.terms, term)));
        block.ends.push(block.steps.len() as u32);
    };
    for (position, effect) in location.effects.iter().enumerate() {
        add(match effect {
            // Flags are most of a processor's work, and nearly all are overwritten unread.
            Effect::Assign(pairs) => {
                let needed = |var: Var| {
                    !system.variables[var.index()].scratch
                        || may_be_read(system, reads, var, (at, position + 1), &mut { LOOKAHEAD })
                };
                pairs.iter().filter(|&&(var, _)| needed(var)).map(|&(_, term)| term).collect()
            }
            _ => effect.terms(),
        });
    }
    add(location.exit.terms());
    block
}

/// Whether the value that `var` has before an effect may be read, as far as `budget` locations show.
fn may_be_read(system: &System, reads: &Reads, var: Var, (at, first): (Loc, usize), budget: &mut u32) -> bool {
    let (location, parts) = (&system.locations[at.index()], reads.at(system, at));
    for (effect, read) in location.effects.iter().zip(parts).skip(first) {
        if read.contains(&var) {
            return true;
        }
        if effect.assigned().contains(&var) {
            return false;
        }
    }
    if *budget == 0
        || !matches!(location.exit, Exit::Goto(_) | Exit::Branch { .. })
        || parts[location.effects.len()].contains(&var)
    {
        return true;
    }
    *budget -= 1;
    location.exit.successors().into_iter().any(|next| may_be_read(system, reads, var, (next, 0), budget))
}

fn step(terms: &Dag, term: Term) -> Step {
    let node = &terms[term];
    let width = |position| terms[node.arg(position)].width;
    Step {
        op: node.op,
        into: term.0,
        operands: [0, 1, 2].map(|position| node.arg(position).0),
        width: node.width,
        first_width: width(0),
        narrow: [0, 1].map(|position| width(position) <= 64),
    }
}
