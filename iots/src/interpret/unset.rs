//! Follows the bits that a function has loaded from memory in which nothing was stored.
//!
//! C lets a program load such bits from an object whose address is taken, copy them, and mask them
//! away. The run ends only where they would decide something.

use rustc_hash::FxHashMap;

use super::Halt;
use super::code::Code;
use crate::term::{evaluate, mask};
use crate::{Access, Effect, Exit, Hazard, Loc, Op, Term, Var};

pub(super) const USED: Halt = Halt::Questionable("bits that were never set");

/// The bits of one call's variables that are not set.
#[derive(Default)]
pub(super) struct Unset {
    variables: FxHashMap<Var, u128>,
    /// The same for the terms of the latest effect or exit.
    terms: FxHashMap<Term, u128>,
    /// Whether some came through a character type or a union, and so may be padding, which is merely unspecified.
    may_be_padding: bool,
}

impl Unset {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.variables.is_empty()
    }

    #[inline]
    pub fn of(&self, term: Term) -> u128 {
        if self.is_empty() { 0 } else { self.terms.get(&term).copied().unwrap_or(0) }
    }

    #[inline]
    pub fn set(&mut self, var: Var, bits: u128) {
        if bits != 0 {
            self.variables.insert(var, bits);
        } else if !self.is_empty() {
            self.variables.remove(&var);
        }
    }

    #[inline]
    pub fn load(&mut self, var: Var, bits: u128, access: &Access) {
        if bits != 0 {
            self.terms.clear();
            self.may_be_padding |= access.alias_class == 0 && access.bits.is_none();
        }
        self.set(var, bits);
    }

    /// Follows them through the effect or exit that `code` has just computed, and fails if that uses them.
    pub fn follow(&mut self, code: &Code, (at, part): (Loc, usize)) -> Result<(), Halt> {
        self.terms.clear();
        for term in code.computed((at, part)) {
            let bits = self.bits_of(code, term) & mask(code.width(term));
            self.terms.extend((bits != 0).then_some((term, bits)));
        }
        let location = &code.system.locations[at.index()];
        let used = match location.effects.get(part) {
            Some(Effect::Assign(pairs)) => {
                let new: Vec<(Var, u128)> = pairs.iter().map(|&(var, term)| (var, self.of(term))).collect();
                new.into_iter().for_each(|(var, bits)| self.set(var, bits));
                false
            }
            Some(Effect::Store { access, .. }) => self.of(access.address) != 0,
            None if matches!(location.exit, Exit::Return) => {
                code.system.result.is_some_and(|var| self.variables.contains_key(&var))
            }
            effect => {
                effect.map_or_else(|| location.exit.terms(), Effect::terms).iter().any(|&term| self.of(term) != 0)
            }
        };
        match used {
            false => Ok(()),
            true if self.may_be_padding => Err(USED),
            true => Err(Halt::Undefined(Hazard::Uninitialised)),
        }
    }

    fn bits_of(&self, code: &Code, term: Term) -> u128 {
        let node = &code.system.terms[term];
        if let Op::Var(id) = node.op {
            return self.variables.get(&Var(id)).copied().unwrap_or(0);
        }
        if node.args().iter().all(|&operand| self.of(operand) == 0) {
            return 0;
        }
        let (unset, value) =
            (|at| self.of(node.arg(at)), |at| code.value(node.arg(at)) & mask(code.width(node.arg(at))));
        let moved = |second| evaluate(node.op, node.width, code.width(node.arg(0)), &[unset(0), second]);
        match node.op {
            Op::Not => unset(0),
            Op::Xor => unset(0) | unset(1),
            Op::And => unset(0) & (unset(1) | value(1)) | unset(1) & value(0),
            Op::Or => unset(0) & (unset(1) | !value(1)) | unset(1) & !value(0),
            Op::Extract(_) | Op::SExt => moved(0),
            Op::Concat => moved(unset(1)),
            Op::Shl | Op::LShr | Op::AShr if unset(1) == 0 => moved(value(1)),
            Op::Ite if unset(0) == 0 => unset(if value(0) == 1 { 1 } else { 2 }),
            _ => u128::MAX,
        }
    }
}
