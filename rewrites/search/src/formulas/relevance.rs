//! The part of a proposal that makes the premises hold and the goal fail.

use std::collections::VecDeque;

use iotsv_kernel::logic::formula::{Expr, Function, Node, Sort};
use rustc_hash::FxHashSet;

use super::Solver;

#[derive(Default)]
pub struct Relevant {
    /// The comparisons, each as it holds.
    pub literals: Vec<Expr>,
    /// The equations that fail.
    pub denied: Vec<Expr>,
    /// The integers, but for sums.
    pub terms: Vec<Expr>,
    /// The quantifiers, with their values.
    pub quantifiers: Vec<(Expr, bool)>,
    /// The nodes that mean nothing without their definitions.
    pub undefined: Vec<Expr>,
    pub seen: FxHashSet<Expr>,
    /// The statements still to visit.
    pending: VecDeque<(Expr, u32, Option<Expr>)>,
}

impl Solver<'_> {
    pub(super) fn relevant(&mut self) -> Relevant {
        let (x, mut found) = (self.x, Relevant::default());
        let premises = self.sequent.premises[self.first..].iter().rev().copied();
        found.pending.extend([x.not(self.sequent.goal)].into_iter().chain(premises).map(|root| (root, 0, None)));
        loop {
            let mut waiting = Vec::new();
            while let Some((statement, generation, other)) = found.pending.pop_front() {
                match other.filter(|other| !found.seen.contains(other)) {
                    None => self.visit(statement, generation, &mut found),
                    Some(_) => waiting.push((statement, generation, other)),
                }
            }
            if !waiting.iter().any(|waiting| waiting.2.is_some_and(|other| found.seen.contains(&other))) {
                break;
            }
            found.pending.extend(waiting);
        }
        self.spend(found.seen.len() / 4);
        found
    }

    pub(super) fn holds(&self, condition: Expr) -> bool {
        self.encoder.literals.get(&condition).is_some_and(|&literal| self.skeleton.value(literal))
    }

    fn visit(&mut self, expr: Expr, generation: u32, found: &mut Relevant) {
        if !found.seen.insert(expr) {
            return;
        }
        let (x, entry) = (self.x, self.x.get(expr));
        let generation = *self.generations.entry(expr).or_insert(generation);
        let is_compound = |memory: &Expr| x.get(*memory).sort == Sort::Memory && !x.get(*memory).operands.is_empty();
        let (mut operands, mut is_undefined) = (&entry.operands[..], false);
        match &entry.node {
            Node::All(parts) if !self.holds(expr) => {
                let is_seen = |part: Expr| {
                    found.seen.contains(&part) || matches!(x.get(part).node, Node::Not(it) if found.seen.contains(&it))
                };
                let failing = (0..parts.len()).filter(|&at| !self.holds(parts[at]));
                let chosen = failing.min_by_key(|&at| !is_seen(parts[at])).unwrap_or(0);
                operands = &parts[chosen..=chosen];
            }
            Node::True | Node::Not(_) | Node::All(_) | Node::Sum(_) => {}
            Node::Equals(..) if !self.holds(expr) => found.denied.push(expr),
            Node::AtMost(..) | Node::Equals(..) => {
                found.literals.push(if self.holds(expr) { expr } else { x.not(expr) })
            }
            Node::Forall(..) => {
                found.quantifiers.push((expr, self.holds(expr)));
                (operands, is_undefined) = (&[], self.effort.is_thorough && !self.holds(expr));
            }
            node => {
                found.terms.push(expr);
                is_undefined = match node {
                    Node::Floor(..) | Node::Modulo(..) | Node::Choice(..) => true,
                    Node::Read { .. } | Node::Apply(Function::Logic(..), _) => operands.iter().any(is_compound),
                    _ => false,
                };
                if let Node::Choice(..) | Node::Witness(_) = node {
                    operands = &[];
                }
                found.pending.extend(self.encoder.windows.get(&expr).map(|&window| (window, generation, None)));
            }
        }
        if is_undefined && !self.tried.contains(&iotsv_kernel::logic::formula::Lemma::Definition(expr)) {
            found.undefined.push(expr);
        }
        found.pending.extend(self.attached.get(&expr).into_iter().flatten());
        for &operand in operands.iter().filter(|&&operand| x.get(operand).sort != Sort::Memory) {
            self.visit(operand, generation, found);
        }
    }
}
