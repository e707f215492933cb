//! A quick look at which addresses a function computes, to guess where statics and literals are.
//!
//! It reads the instructions in order, whatever the control flow, and lets a register keep its
//! last constant value. That can be wrong, which costs only a guess.

use std::collections::BTreeSet;
use std::ops::Range;

use iotsv_iots::{Effect, Op, RegionKind, Term, Terms, Var};
use rustc_hash::FxHashMap;

use super::code::{Flow, Meaning};
use super::{Program, Target};

/// A stack pointer, so that constants are followed through the frame.
const STACK: u128 = 0x7fff_0000;

#[derive(Default)]
pub struct Survey {
    /// The addresses in the image that it puts into a register or into memory.
    pub computed: BTreeSet<u64>,
    /// The addresses that it loads from or stores to.
    pub accessed: BTreeSet<u64>,
    /// The addresses that it calls or jumps to.
    pub reached: BTreeSet<u64>,
    /// The constant bytes that it stores, with their addresses.
    pub stored_bytes: BTreeSet<(u64, u8)>,
}

struct Surveyor<'a> {
    program: &'a Program,
    terms: &'a Terms,
    registers: FxHashMap<Var, u128>,
    /// The constants in the frame, by address.
    frame: FxHashMap<u128, u128>,
    /// The stack pointer at the last conditional branch: the best guess for code after a return.
    stack_in_body: u128,
    survey: Survey,
}

impl Program {
    /// Surveys the code at a range of code addresses.
    pub fn survey(&self, range: Range<u64>) -> Survey {
        let (terms, (frame, survey)) = (Terms::new(), Default::default());
        let registers = FxHashMap::from_iter([(self.isa.abi().stack_pointer, STACK)]);
        let mut surveyor = Surveyor { program: self, terms: &terms, registers, frame, stack_in_body: STACK, survey };
        let (mut address, mut state) = (range.start, 0);
        while address < range.end && !self.bytes_at(address).is_empty() {
            let meaning = self.instruction(&terms, address, state).unwrap_or_else(|_| {
                Meaning::of_length(self.disassemble(address).map_or(4, |(_, length)| length.max(1)))
            });
            // The address to which a call returns may be that of the next function.
            let next = address.saturating_add(meaning.length);
            let only_returned_to = matches!(meaning.flow, Flow::Call(_)) && !surveyor.survey.computed.contains(&next);
            meaning.effects.iter().for_each(|effect| surveyor.access(effect));
            surveyor.conclude(&meaning);
            if only_returned_to {
                surveyor.survey.computed.remove(&next);
            }
            (address, state) = (next, meaning.next_state);
        }
        surveyor.survey
    }
}

impl Surveyor<'_> {
    fn value(&self, term: Term) -> Option<u128> {
        value(self.terms, &self.registers, term)
    }

    fn in_image(&self, value: Option<u128>) -> Option<u64> {
        value.map(|value| value as u64).filter(|&address| self.program.image.region(address).is_some())
    }

    fn access(&mut self, effect: &Effect) {
        let (Effect::Load { access, .. } | Effect::Store { access, .. }) = effect else { return };
        let address = self.value(access.address);
        let global = self.in_image(address);
        self.survey.accessed.extend(global);
        if let Effect::Load { into, .. } = *effect {
            let (image, width) = (&self.program.image, self.program.isa.variables().width(into));
            let constant =
                global.filter(|&at| image.is(RegionKind::Constant, at..at.saturating_add((width / 8).into())));
            let loaded = constant
                .and_then(|at| image.read(at, (width / 8).into()))
                .or_else(|| self.frame.get(&address?).copied());
            self.registers.remove(&into);
            self.registers.extend(loaded.map(|loaded| (into, loaded & iotsv_iots::term::mask(width))));
        } else if let Effect::Store { value, .. } = *effect {
            let stored = self.value(value);
            self.survey.computed.extend(self.in_image(stored));
            self.survey
                .stored_bytes
                .extend(global.zip(stored.filter(|_| self.terms.width(value) == 8).map(|byte| byte as u8)));
            if let (Some(address), None) = (address, global) {
                self.frame.remove(&address);
                self.frame.extend(stored.map(|stored| (address, stored)));
            }
        }
    }

    fn conclude(&mut self, meaning: &Meaning) {
        let stack_pointer = self.program.isa.abi().stack_pointer;
        let before = self.registers[&stack_pointer];
        if let Flow::Call(to) | Flow::Go(Target::Address(to)) | Flow::Choose(_, Target::Address(to), _) = meaning.flow {
            self.survey.reached.extend(self.value(to).map(|address| address as u64));
        }
        let known = |&(var, term): &(Var, Option<Term>)| Some((var, self.value(term?)?));
        for (var, value) in meaning.writes.iter().filter_map(known).collect::<Vec<_>>() {
            self.survey.computed.extend(self.in_image(Some(value)));
            self.registers.insert(var, value);
        }
        match meaning.flow {
            Flow::Call(_) => _ = self.registers.insert(stack_pointer, before),
            Flow::Choose(..) => self.stack_in_body = before,
            Flow::Go(Target::Address(_)) if self.registers[&stack_pointer] >= STACK => {
                self.registers.insert(stack_pointer, self.stack_in_body);
            }
            _ => {}
        }
    }
}

/// The value of a term whose variables all have one.
fn value(terms: &Terms, values: &FxHashMap<Var, u128>, term: Term) -> Option<u128> {
    let node = terms.node(term);
    if let Op::Var(id) = node.op {
        return values.get(&Var(id)).copied();
    }
    let args: Vec<u128> = node.args().iter().map(|&arg| value(terms, values, arg)).collect::<Option<_>>()?;
    let first_width = node.args().first().map_or(node.width, |&arg| terms.width(arg));
    Some(iotsv_iots::term::evaluate(node.op, node.width, first_width, &args))
}
