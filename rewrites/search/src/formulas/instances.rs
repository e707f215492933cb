//! Chooses the instances of quantifiers: those that put a read or an application where the values already have one,
//! and that those values do not satisfy.

use iotsv_kernel::logic::formula::{Expr, Formulas, Function, Lemma, Node, Sort, Sum};
use num_bigint::BigInt;
use num_integer::Integer;
use rustc_hash::FxHashMap;

use super::relevance::Relevant;
use super::{Solver, Valuation};

/// The most instances of one round, and of one quantifier in a round of enumeration.
const MAX_INSTANCES: usize = 48;
const MAX_ENUMERATED: usize = 16;
/// An instance that the values break counts as this many generations older.
const BREAKING: u32 = 2;

pub struct Candidate {
    all: Expr,
    value: Expr,
    generation: u32,
    rank: u32,
}

/// What a read or an application is, apart from its operands.
fn head(node: &Node) -> Option<Node> {
    match *node {
        Node::Read { bytes, .. } => Some(Node::Read { memory: Expr::TRUE, address: Expr::TRUE, bytes, signed: false }),
        Node::Apply(..) => Some(node.map(|_| Expr::TRUE)),
        _ => None,
    }
}

/// Finds the terms for `bound` that make a pattern equal to a closed term, each with how far-fetched it is.
struct Matcher<'a> {
    x: &'a Formulas,
    bound: Expr,
    valuation: &'a mut Valuation,
    found: Vec<(Expr, u32)>,
}

impl Matcher<'_> {
    fn quotient(&mut self, value: Expr, by: &BigInt) -> Option<Expr> {
        let (x, size) = (self.x, BigInt::from(by.magnitude().clone()));
        let is_whole = size == 1.into() || self.valuation.value(x, value)?.is_multiple_of(&size);
        is_whole.then(|| x.scale(x.floor(value, &size), by / &size))
    }

    fn solve(&mut self, pattern: Expr, target: Expr, penalty: u32) {
        let (x, entry) = (self.x, self.x.get(pattern));
        match &entry.node {
            _ if pattern == self.bound => self.found.push((target, penalty)),
            _ if !entry.free.contains(&self.bound) => {}
            Node::Sum(sum) => {
                let (open, closed): (Vec<_>, Vec<_>) = sum.parts.iter().cloned().partition(|part| !x.is_closed(part.0));
                let [(part, factor)] = &open[..] else { return };
                let theirs = x.as_sum(target);
                let is_foreign =
                    !closed.is_empty() && closed.iter().all(|own| theirs.parts.iter().all(|other| other.0 != own.0));
                let rest = x.sub(target, x.sum(Sum { constant: sum.constant.clone(), parts: closed }));
                if let Some(rest) = self.quotient(rest, factor) {
                    self.solve(*part, rest, penalty + u32::from(is_foreign));
                }
            }
            Node::Floor(inner, by) => {
                let is_like = |part: &(Expr, BigInt)| {
                    part.1 == 1.into() && matches!(&x.get(part.0).node, Node::Floor(_, other) if other == by)
                };
                let floors: Vec<Expr> = x.as_sum(target).parts.into_iter().filter(is_like).map(|part| part.0).collect();
                for &floor in &floors {
                    self.solve(
                        *inner,
                        x.add(x.get(floor).operands[0], x.scale(x.sub(target, floor), by.clone())),
                        penalty,
                    );
                }
                if floors.is_empty() {
                    self.solve(*inner, x.scale(target, by.clone()), penalty + 2);
                }
            }
            Node::Choice(_, then, otherwise) => {
                [*then, *otherwise].into_iter().for_each(|arm| self.solve(arm, target, penalty))
            }
            Node::Modulo(inner, _) if !matches!(x.get(target).node, Node::Modulo(..)) => {
                self.solve(*inner, target, penalty + 1)
            }
            node => {
                let other = x.get(target);
                if node.map(|_| Expr::TRUE) == other.node.map(|_| Expr::TRUE) {
                    entry
                        .operands
                        .iter()
                        .zip(&other.operands)
                        .for_each(|(&own, &theirs)| self.solve(own, theirs, penalty));
                }
            }
        }
    }

    fn unify(&mut self, trigger: Expr, ground: Expr) {
        let (x, own, theirs) = (self.x, self.x.get(trigger), self.x.get(ground));
        let pairs = || own.operands.iter().copied().zip(theirs.operands.iter().copied());
        // A memory may be made of the other, and a value of the other's bits.
        let is_loose = matches!(own.node, Node::Read { .. } | Node::Apply(Function::Bit, _));
        let mut differs = |(a, b): (Expr, Expr)| {
            a != b
                && x.is_closed(a)
                && (x.get(a).sort == Sort::Memory || self.valuation.value(x, a) != self.valuation.value(x, b))
        };
        if !is_loose && pairs().any(&mut differs) {
            return;
        }
        let penalty = u32::from(matches!(own.node, Node::Apply(..)) && pairs().any(differs));
        pairs().for_each(|(pattern, target)| self.solve(pattern, target, penalty));
    }
}

impl Solver<'_> {
    fn triggers_of(&mut self, all: Expr, bound: Expr, body: Expr) -> Vec<Expr> {
        let x = self.x;
        let is_trigger = |expr: &Expr| x.get(*expr).free.contains(&bound) && head(&x.get(*expr).node).is_some();
        self.triggers.entry(all).or_insert_with(|| x.cone([body]).into_iter().filter(is_trigger).collect()).clone()
    }

    pub(super) fn candidates(&mut self, relevant: &Relevant, valuation: &mut Valuation) -> Vec<Candidate> {
        let (x, mut grounds, mut candidates) = (self.x, FxHashMap::<Node, Vec<Expr>>::default(), Vec::new());
        for &term in &relevant.terms {
            head(&x.get(term).node).into_iter().for_each(|head| grounds.entry(head).or_default().push(term));
        }
        let witnesses: Vec<Expr> =
            relevant.terms.iter().copied().filter(|&term| matches!(x.get(term).node, Node::Witness(_))).collect();
        for &(all, _) in relevant.quantifiers.iter().filter(|quantifier| quantifier.1) {
            let Node::Forall(bound, body) = x.get(all).node else { continue };
            let (triggers, own, mut found) = (self.triggers_of(all, bound, body), x.get(bound), Vec::new());
            // Only its own applications unfold a definition, and only accesses ask what is valid.
            let is_abstract =
                |trigger: &Expr| matches!(x.get(*trigger).node, Node::Apply(Function::Logic(..) | Function::Access, _));
            let has_abstract = triggers.iter().any(is_abstract);
            for trigger in triggers.iter().filter(|trigger| !has_abstract || is_abstract(trigger)) {
                for &ground in head(&x.get(*trigger).node).and_then(|head| grounds.get(&head)).into_iter().flatten() {
                    let mut matcher = Matcher { x, bound, valuation, found: Vec::new() };
                    matcher.unify(*trigger, ground);
                    found.extend(
                        matcher.found.into_iter().map(|(value, penalty)| (self.generation(ground) + penalty, value)),
                    );
                    self.spend(3);
                }
            }
            let is_access = |trigger: &Expr| matches!(x.get(*trigger).node, Node::Apply(Function::Access, _));
            if !triggers.iter().any(is_access) {
                let far = if triggers.is_empty() { 0 } else { 2 };
                found.extend(witnesses.iter().map(|&witness| (self.generation(witness) + far, witness)));
                found.extend(limits(x, bound, body).into_iter().map(|limit| (self.generation(all) + far + 1, limit)));
            }
            found.retain(|&(_, value)| {
                x.get(value).sort == own.sort && !self.tried.contains(&Lemma::Instance(all, value))
            });
            found.sort_by_cached_key(|&(generation, value)| (generation, x.as_sum(value).parts.len(), value));
            let (is_nested, mut taken) = (matches!(x.get(body).node, Node::Forall(..)), Vec::new());
            for (generation, value) in found {
                let number = if own.sort == Sort::Memory { None } else { valuation.value(x, value) };
                let key = number.clone().ok_or(value);
                if taken.contains(&key) || number.as_ref().is_some_and(|number| !own.range.holds(number)) {
                    continue;
                }
                taken.push(key);
                let holds = number
                    .and_then(|number| valuation.value_at(x, body, bound, number))
                    .map(|holds| holds != BigInt::ZERO);
                let generation = generation.max(self.generation(all));
                let rank = if holds == Some(false) { generation.saturating_sub(BREAKING) } else { generation };
                if holds != Some(true) {
                    candidates.push(Candidate { all, value, generation: generation + u32::from(!is_nested), rank });
                }
            }
        }
        candidates.sort_by_key(|candidate| candidate.rank);
        candidates
    }

    /// Adds the candidates of the lowest rank that gives anything new, if that is below a limit.
    pub(super) fn instantiate(&mut self, candidates: &mut Vec<Candidate>, limit: u32) -> bool {
        while let Some(lowest) = candidates.first().map(|first| first.rank).filter(|&rank| rank < limit) {
            let count = candidates.iter().take(MAX_INSTANCES).take_while(|candidate| candidate.rank == lowest).count();
            let added = candidates
                .drain(..count)
                .filter(|it| self.attach(Lemma::Instance(it.all, it.value), it.all, None, it.generation));
            if added.count() > 0 {
                return true;
            }
        }
        false
    }

    /// A quantifier over the bits of a word is tried at the highest that is set, which decides how large the word is.
    pub(super) fn try_highest_bits(&mut self, relevant: &Relevant, valuation: &mut Valuation) -> bool {
        let (x, mut is_new) = (self.x, false);
        for &(all, _) in relevant.quantifiers.iter().filter(|quantifier| quantifier.1) {
            let Node::Forall(bound, body) = x.get(all).node else { continue };
            for trigger in self.triggers_of(all, bound, body) {
                let Node::Apply(Function::Bit | Function::Logic(..), of) = &x.get(trigger).node else { continue };
                let &[word, position] = &of[..] else { continue };
                let is_word = position == bound && x.is_closed(word) && x.get(word).range.bits().is_some();
                let length = is_word.then(|| valuation.value(x, word)).flatten().map_or(0, |value| value.bits());
                if length > 0 {
                    is_new |= self.attach(Lemma::Instance(all, x.number(length - 1)), all, None, self.generation(all));
                }
            }
        }
        is_new
    }

    /// Adds the instances at plain numbers that the values break, with all that they leave open taken for zero.
    pub(super) fn enumerate(&mut self, relevant: &Relevant, valuation: &mut Valuation) -> bool {
        let mut is_new = false;
        valuation.make_total();
        for &(all, _) in relevant.quantifiers.iter().filter(|quantifier| quantifier.1) {
            for value in valuation.exceptions(self.x, all, MAX_ENUMERATED).into_iter().flatten() {
                is_new |= self.attach(Lemma::Instance(all, self.x.number(value)), all, None, self.generation(all) + 1);
            }
        }
        is_new
    }
}

/// The closed terms at which a comparison in the body changes its value.
fn limits(x: &Formulas, bound: Expr, body: Expr) -> Vec<Expr> {
    let mut found = Vec::new();
    for atom in super::outline_of(x, body) {
        let (Node::AtMost(form, limit) | Node::Equals(form, limit)) = &x.get(atom).node else { continue };
        let sum = x.as_sum(*form);
        let Some((_, factor)) = sum.parts.iter().find(|part| part.0 == bound && *part.1.magnitude() == 1u8.into())
        else {
            continue;
        };
        let at = x.sub(bound, x.scale(x.offset(*form, -limit), factor.clone()));
        found.extend([at, x.offset(at, factor.clone())].into_iter().filter(|&it| x.is_closed(it)));
    }
    found
}
