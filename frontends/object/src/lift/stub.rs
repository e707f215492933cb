//! Sees through PLT stubs and linker veneers by running them: all that they compute is constant.

use iotsv_iots::{Effect, Op, RegionKind, Term, Terms, Var};
use rustc_hash::FxHashMap;

use super::code::Flow;
use super::{Program, Target, containing};

/// More instructions than a veneer and the PLT stub behind it have together.
const LONGEST: usize = 16;

impl Program {
    /// Where a jump to `address` arrives after any stubs there, whose effects it appends.
    pub(super) fn through_stubs(&self, terms: &Terms, address: u64, effects: &mut Vec<Effect>) -> u64 {
        if !self.is_stub(address) {
            return address;
        }
        let expected = self.isa.got_register().zip(self.got);
        let Some((target, writes, got)) = [None, expected]
            .into_iter()
            .find_map(|got| self.run_stub(address, got).map(|(to, writes)| (to, writes, got)))
        else {
            return address;
        };
        let variables = self.isa.variables();
        if let Some((register, got)) = got {
            let held = terms.var(register.0, variables.width(register));
            let when = terms.ne(held, terms.like(held, got.into()));
            effects.push(Effect::Trap { when, reason: "a call through the PLT without the GOT's address" });
        }
        if !writes.is_empty() {
            let assign = |(var, value)| (var, terms.constant(value, variables.width(var)));
            effects.push(Effect::Assign(writes.into_iter().map(assign).collect()));
        }
        target
    }

    fn is_stub(&self, address: u64) -> bool {
        let bound = self.outside.contains(&address) || self.library.contains_key(&address);
        !bound && containing(&self.stubs, self.isa.byte_address(address)).is_some()
    }

    /// The address at which a stub ends and the values that it leaves, if all are constant.
    fn run_stub(&self, mut address: u64, got: Option<(Var, u64)>) -> Option<(u64, Vec<(Var, u128)>)> {
        let terms = Terms::new();
        let mut values: FxHashMap<Var, u128> = got.map(|(var, value)| (var, value.into())).into_iter().collect();
        let mut written: Vec<(Var, u128)> = Vec::new();
        for _ in 0..LONGEST {
            let meaning = self.instruction(&terms, address, 0).ok().filter(|meaning| meaning.guard.is_none())?;
            for effect in &meaning.effects {
                match effect {
                    Effect::Load { into, access } => {
                        let at = value(&terms, &values, access.address)? as u64;
                        let size = u64::from(self.isa.variables().width(*into) / 8);
                        self.image.is(RegionKind::Constant, at..at.checked_add(size)?).then_some(())?;
                        values.insert(*into, self.image.read(at, size)?);
                    }
                    Effect::Trap { when, .. } if value(&terms, &values, *when)? == 0 => {}
                    _ => return None,
                }
            }
            meaning.limits.iter().all(|limit| value(&terms, &values, limit.condition) == Some(0)).then_some(())?;
            let next = match meaning.flow {
                Flow::Next => address.wrapping_add(meaning.length),
                Flow::Go(Target::Address(target)) => value(&terms, &values, target)? as u64,
                _ => return None,
            };
            let evaluate = |&(var, term): &(Var, Option<Term>)| Some((var, value(&terms, &values, term?)?));
            for (var, new) in meaning.writes.iter().map(evaluate).collect::<Option<Vec<_>>>()? {
                values.insert(var, new);
                written.retain(|write| write.0 != var);
                written.push((var, new));
            }
            if !self.is_stub(next) {
                return matches!(meaning.flow, Flow::Go(_)).then_some((next, written));
            }
            address = next;
        }
        None
    }
}

/// The value of a term whose variables all have one.
pub(super) fn value(terms: &Terms, values: &FxHashMap<Var, u128>, term: Term) -> Option<u128> {
    let node = terms.node(term);
    if let Op::Var(id) = node.op {
        return values.get(&Var(id)).copied();
    }
    let args: Vec<u128> = node.args().iter().map(|&arg| value(terms, values, arg)).collect::<Option<_>>()?;
    let first_width = node.args().first().map_or(node.width, |&arg| terms.width(arg));
    Some(iotsv_iots::term::evaluate(node.op, node.width, first_width, &args))
}
