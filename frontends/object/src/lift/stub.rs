//! Sees through PLT stubs and linker veneers by running them: all that they compute is constant.
//!
//! A stub whose slot is bound lazily is run a second time, as its first call runs it. That run must reach the
//! loader's resolver with the arguments intact, and ask it for the same slot.

use iotsv_iots::term::Memo;
use iotsv_iots::{Effect, Op, RegionKind, Slot, Term, Terms, Var};
use rustc_hash::FxHashMap;

use super::code::Flow;
use super::{Program, Target, containing};
use crate::lift::isa::Word;

/// More instructions than a veneer, the PLT stub behind it and the call of the resolver have together.
const LONGEST: usize = 24;

/// A slot of the GOT that the loader fills at the first call through it.
#[derive(Clone, Copy, Debug)]
pub struct LazySlot {
    /// The function's address.
    pub bound: u64,
    /// What the slot holds until then.
    pub unbound: u64,
    /// The position of its relocation.
    pub number: u64,
}

/// A run of code without conditional branches, from any values of the registers.
struct Trace<'a> {
    program: &'a Program,
    terms: Terms,
    /// Whether the lazy slots are bound already.
    bound: bool,
    values: FxHashMap<Var, Term>,
    /// The registers that it has written, in order.
    written: Vec<Var>,
    /// The addresses of its loads, and the addresses and values of its stores.
    loads: Vec<u64>,
    stores: Vec<(Term, Term)>,
    /// Whether a protected branch has missed its landing pad.
    missed: bool,
}

impl<'a> Trace<'a> {
    fn new(program: &'a Program, bound: bool, got: Option<(Var, u64)>) -> Trace<'a> {
        let (values, written, loads, stores) = Default::default();
        let mut trace = Trace { program, terms: Terms::new(), bound, values, written, loads, stores, missed: false };
        trace.values.insert(program.isa.abi().stack_pointer, trace.unknown(0));
        trace.values.extend(got.map(|(register, got)| (register, trace.word(got))));
        trace
    }

    fn word(&self, value: u64) -> Term {
        self.terms.constant(value.into(), self.program.isa.abi().pointer_width)
    }

    /// An aligned address that is not known: the first stack pointer, or the loader's word number 1 or 2 of the GOT.
    fn unknown(&self, number: u32) -> Term {
        let high = self.program.isa.variables().all.len() as u32 + number;
        self.terms.concat(self.terms.var(high, self.program.isa.abi().pointer_width - 4), self.terms.constant(0, 4))
    }

    fn value(&self, term: Term) -> Term {
        let known = |_, node: &iotsv_iots::Node| match node.op {
            Op::Var(id) => self.values.get(&Var(id)).copied(),
            _ => None,
        };
        self.terms.substitute(term, &mut Memo::default(), known)
    }

    fn load(&self, address: u64, size: u64) -> Option<Term> {
        let (program, word) = (self.program, u64::from(self.program.isa.abi().pointer_width / 8));
        let own = (1..3).find(|number| program.got.is_some_and(|got| got.wrapping_add(number * word) == address));
        match (program.lazy.get(&address), own) {
            (Some(slot), _) if size == word => Some(self.word(if self.bound { slot.bound } else { slot.unbound })),
            (_, Some(number)) if size == word && !self.bound => Some(self.unknown(number as u32)),
            _ if program.image.is(RegionKind::Constant, address..address.checked_add(size)?) => {
                Some(self.terms.constant(program.image.read(address, size)?, 8 * size as u32))
            }
            _ => None,
        }
    }

    /// Runs from `address` until it jumps to a target that `ends` accepts, and gives that.
    fn run(&mut self, mut address: u64, ends: impl Fn(&Trace, Term) -> bool) -> Option<Term> {
        let program = self.program;
        for _ in 0..LONGEST {
            let meaning = program.instruction(&self.terms, address, 0).ok()?;
            (meaning.guard.is_none() && meaning.next_state == 0).then_some(())?;
            for effect in &meaning.effects {
                match effect {
                    Effect::Load { into, access } => {
                        let at = self.terms.value(self.value(access.address))? as u64;
                        self.values.insert(*into, self.load(at, (program.isa.variables().width(*into) / 8).into())?);
                        self.loads.push(at);
                    }
                    Effect::Store { value, access } => {
                        self.stores.push((self.value(access.address), self.value(*value)))
                    }
                    Effect::Trap { when, .. } if self.value(*when) == Term::FALSE => {}
                    _ => return None,
                }
            }
            meaning.limits.iter().all(|limit| self.value(limit.condition) == Term::FALSE).then_some(())?;
            let jump = match meaning.flow {
                Flow::Next => None,
                Flow::Go(Target::Address(target)) => Some(self.value(target)),
                _ => return None,
            };
            let evaluate = |&(var, term): &(Var, Option<Term>)| Some((var, self.value(term?)));
            for (var, new) in meaning.writes.iter().map(evaluate).collect::<Option<Vec<_>>>()? {
                self.values.insert(var, new);
                self.written.retain(|&other| other != var);
                self.written.push(var);
            }
            let Some(target) = jump else {
                address = address.wrapping_add(meaning.length);
                continue;
            };
            let known = self.terms.value(target).map(|target| target as u64);
            self.missed |= known.is_some_and(|target| !program.lands(Some(address), target));
            if ends(self, target) {
                return jump;
            }
            address = known?;
        }
        None
    }

    /// Whether the state is that in which the resolver binds this slot and goes on to its function.
    fn asks_for(&self, address: u64, slot: &LazySlot) -> bool {
        let (isa, got) = (&self.program.isa, self.program.got.unwrap_or(0));
        let (resolver, size) = (isa.resolver(), u64::from(isa.abi().pointer_width / 8));
        let expected = |word: &Word| match *word {
            Word::Handle => Some(self.unknown(1)),
            Word::Number { scale } => Some(self.word(slot.number * scale)),
            // The resolver works the number out from the slot's place in the GOT.
            Word::Slot => (address == got.wrapping_add((3 + slot.number) * size)).then(|| self.word(address)),
            Word::ResolverSlot => Some(self.word(got.wrapping_add(2 * size))),
            Word::Saved(var) => Some(self.terms.var(var.0, isa.variables().width(var))),
        };
        let top = self.terms.offset(self.unknown(0), -i128::from(size) * resolver.pushed.len() as i128);
        let is_pushed = |(word, position): (&Word, u64)| {
            let place = self.terms.offset(top, (position * size).into());
            expected(word).is_some_and(|value| self.stores.contains(&(place, value)))
        };
        let may_change = |var: &Var| {
            *var == isa.abi().stack_pointer
                || resolver.clobbers.contains(var)
                || resolver.registers.iter().any(|(register, _)| register == var)
        };
        self.values[&isa.abi().stack_pointer] == top
            && self.stores.len() == resolver.pushed.len()
            && resolver.pushed.iter().zip(0..).all(is_pushed)
            && resolver
                .registers
                .iter()
                .all(|(var, word)| expected(word).is_some_and(|it| self.values.get(var) == Some(&it)))
            && self.written.iter().all(may_change)
    }
}

impl Program {
    /// Where a jump to `address` arrives after any stubs there, whose effects it appends. The error is a refusal.
    pub(super) fn through_stubs(&self, terms: &Terms, address: u64, effects: &mut Vec<Effect>) -> Result<u64, String> {
        if !self.is_stub(address) {
            return Ok(address);
        }
        let leaves = |trace: &Trace, target| trace.terms.value(target).is_none_or(|to| !self.is_stub(to as u64));
        let follow = |got| {
            let mut trace = Trace::new(self, true, got);
            let target = trace.run(address, leaves).filter(|_| trace.stores.is_empty())?;
            // A call's return is taken from the call, so a stub that changes it must be lifted as code.
            let is_link = |var: &Var| matches!(self.isa.abi().return_address, Slot::Register(link, _) if link == *var);
            (!trace.written.iter().any(is_link)).then_some(())?;
            let constant = |var: &Var| Some((*var, trace.terms.value(trace.values[var])?));
            let writes = trace.written.iter().map(constant).collect::<Option<Vec<_>>>()?;
            Some((trace.terms.value(target)? as u64, writes, got, trace))
        };
        let Some((target, writes, got, trace)) = follow(None).or_else(|| follow(self.isa.got_register().zip(self.got)))
        else {
            return Ok(address);
        };
        let shown = self.shown(self.isa.byte_address(address));
        if trace.missed {
            return Err(format!("the stub at {shown:#x}, which leads to no landing pad"));
        }
        let lazy = trace.loads.iter().any(|slot| self.lazy.contains_key(slot));
        if lazy
            && !(trace.loads.last().is_some_and(|slot| self.lazy.get(slot).is_some_and(|it| it.bound == target))
                && self.binds_rightly(address, got, &trace))
        {
            return Err(format!("the stub at {shown:#x}, whose first call does not bind it to its own function"));
        }
        let variables = self.isa.variables();
        if let Some((register, got)) = got {
            let held = terms.var(register.0, variables.width(register));
            let when = terms.ne(held, terms.like(held, got.into()));
            effects.push(Effect::Trap { when, reason: "a call through the PLT without the GOT's address" });
        }
        let clobbers = if lazy { self.isa.resolver().clobbers } else { Vec::new() };
        if lazy && writes.iter().any(|(var, _)| !clobbers.contains(var)) {
            return Err(format!("the stub at {shown:#x}, which changes a register that it must keep"));
        }
        if !lazy && !writes.is_empty() {
            let assign = |(var, value)| (var, terms.constant(value, variables.width(var)));
            effects.push(Effect::Assign(writes.into_iter().map(assign).collect()));
        }
        effects.extend(clobbers.into_iter().map(Effect::Havoc));
        Ok(target)
    }

    /// Whether the first call through a stub binds the one lazy slot that `later` calls read, and does no more.
    fn binds_rightly(&self, address: u64, got: Option<(Var, u64)>, later: &Trace) -> bool {
        let lazy: Vec<_> = later.loads.iter().filter_map(|slot| self.lazy.get_key_value(slot)).collect();
        let mut first = Trace::new(self, false, got);
        let resolves = first.run(address, |trace, target| target == trace.unknown(2)).is_some();
        resolves && !first.missed && matches!(lazy[..], [(&at, slot)] if first.asks_for(at, slot))
    }

    /// Whether the stub at `address` jumps through a slot of `calls` that is bound to the import it stands for.
    pub fn stands_for_import(&self, address: u64, calls: &[(u64, u64)]) -> bool {
        let mut trace = Trace::new(self, true, None);
        let arrives = trace.run(address, |_, _| true) == Some(trace.word(address));
        let Some(&slot) = trace.loads.last().filter(|_| arrives && trace.stores.is_empty()) else { return false };
        calls.contains(&(slot, address))
            && trace.written.iter().all(|var| self.isa.resolver().clobbers.contains(var))
            && (!self.lazy.contains_key(&slot) || self.binds_rightly(address, None, &trace))
    }

    fn is_stub(&self, address: u64) -> bool {
        let bound = self.outside.contains(&address) || self.library.contains_key(&address);
        !bound && containing(&self.stubs, self.isa.byte_address(address)).is_some()
    }
}
