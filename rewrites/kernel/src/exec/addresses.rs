//! Takes addresses apart into sums and choices.
//!
//! Soundness: the conditions of an address's cases exclude each other and cover every run, and under each the address
//! equals that case.

use iotsv_iots::term::Memo;
use iotsv_iots::{Op, Term};
use smallvec::{SmallVec, smallvec};

use super::Executor;

/// How many ways one address may be taken apart.
const MAX_CASES: usize = 16;
/// Among how many constants an index may choose for that.
const MAX_INDICES: usize = 8;

impl Executor<'_> {
    /// The operands of a sum.
    pub fn summands(&self, mut term: Term) -> SmallVec<[Term; 4]> {
        let mut found = SmallVec::new();
        loop {
            let node = self.terms().node(term);
            if node.op != Op::Add || found.len() > 32 {
                found.push(term);
                return found;
            }
            let (nested, plain) = if self.terms().node(node.arg(1)).op == Op::Add { (1, 0) } else { (0, 1) };
            found.push(node.arg(plain));
            term = node.arg(nested);
        }
    }

    /// An address as a few plainer ones, each with its condition.
    pub fn cases(&self, address: Term) -> SmallVec<[(Term, Term); 2]> {
        let terms = self.terms();
        let (mut work, mut done): (SmallVec<[_; 2]>, _) = (smallvec![(Term::TRUE, address)], SmallVec::new());
        while let Some((when, sum)) = work.pop() {
            match self.outermost_choice(sum) {
                _ if work.len() + done.len() >= MAX_CASES => return smallvec![(Term::TRUE, address)],
                None => done.push((when, sum)),
                Some((condition, arms)) => {
                    let parts =
                        [(terms.and(when, condition), arms[0]), (terms.and(when, terms.not(condition)), arms[1])];
                    work.extend(parts.into_iter().filter(|&(when, _)| when != Term::FALSE));
                }
            }
        }
        if done.is_empty() { smallvec![(Term::TRUE, address)] } else { done }
    }

    /// The condition of the first summand that is a choice, and the sum with each of its arms.
    pub fn outermost_choice(&self, sum: Term) -> Option<(Term, [Term; 2])> {
        let (choice, (condition, arms)) =
            self.summands(sum).into_iter().find_map(|term| Some((term, self.as_choice(term)?)))?;
        let rest = self.terms().sub(sum, choice);
        Some((condition, arms.map(|arm| self.terms().add(rest, arm))))
    }

    /// The choice that a term is or extends, and whether it extends it with its sign.
    pub(super) fn choice_within(&self, term: Term) -> Option<(iotsv_iots::Node, bool)> {
        let (terms, node) = (self.terms(), self.terms().node(term));
        let inner = match node.op {
            Op::Concat if terms.value(node.arg(0)) == Some(0) => terms.node(node.arg(1)),
            Op::SExt => terms.node(node.arg(0)),
            _ => node,
        };
        (inner.op == Op::Ite).then_some((inner, node.op == Op::SExt))
    }

    /// The condition and the arms of a choice.
    fn as_choice(&self, term: Term) -> Option<(Term, [Term; 2])> {
        let terms = self.terms();
        let Some((choice, signed)) = self.choice_within(term) else { return self.as_index_choice(term) };
        Some((choice.arg(0), [1, 2].map(|arm| terms.extend(choice.arg(arm), terms.width(term), signed))))
    }

    /// The one operand of a term that is not constant, if it only scales, moves or extends that.
    pub(super) fn varying_operand(&self, term: Term) -> Option<Term> {
        let node = self.terms().node(term);
        let mut varying = node.args().iter().copied().filter(|&operand| self.terms().value(operand).is_none());
        let is_affine = matches!(node.op, Op::Add | Op::Mul | Op::Concat | Op::SExt | Op::Extract(0));
        varying.next().filter(|_| is_affine && varying.next().is_none())
    }

    /// The same for a term that is computed from a choice among a few constants.
    fn as_index_choice(&self, term: Term) -> Option<(Term, [Term; 2])> {
        let terms = self.terms();
        let index = std::iter::successors(Some(term), |&term| self.varying_operand(term)).take(MAX_CASES).last()?;
        let choice = Some(terms.node(index)).filter(|node| node.op == Op::Ite)?;
        let leaves = self.leaves(index).filter(|leaves| leaves.len() <= MAX_INDICES)?;
        let is_known = |leaf: &Term| terms.value(*leaf).is_some();
        let with = |arm| terms.substitute(term, &mut Memo::from_iter([(index, choice.arg(arm))]), |_, _| None);
        leaves.iter().all(is_known).then(|| (choice.arg(0), [1, 2].map(with)))
    }
}
