//! Block copies whose start the code rounds to a whole word at run time.
//!
//! Soundness: to clear a word's low bits is to subtract them. A copy is made once for each value of those bits, on the
//! part of the path where they have it, so all runs are covered.

use iotsv_iots::term::Memo;
use iotsv_iots::{Dag, Loc, Node, Op, Term};

use crate::exec::walk::Frame;
use crate::exec::{Executor, Path, State};
use crate::program::Outcome;
use crate::{Answer, Obligation, Point, Question, Side};

/// A copy from an address, or else a fill with a byte.
#[derive(Clone, Copy)]
pub(in crate::exec) struct BlockCopy {
    pub to: Term,
    pub from: Result<Term, Term>,
    pub length: Term,
    /// A condition under which it faults, such as that its ranges meet.
    pub trap: Option<(Term, &'static str)>,
}

/// The word that a node shifts right by so many bits, and left again.
fn rounded_word(dag: &Dag, node: Node, bits: u32) -> Option<Term> {
    let (shifted, factor) = (dag[node.arg(0)], dag[node.arg(1)].value());
    let is_extended = shifted.op == Op::Concat && dag[shifted.arg(0)].value() == Some(0);
    let high = dag[shifted.arg(1)];
    let rounds = (node.op, factor, is_extended) == (Op::Mul, Some(1 << bits), true)
        && (high.op, high.width + bits) == (Op::Extract(bits), node.width);
    (rounds && dag[high.arg(0)].width == node.width).then(|| high.arg(0))
}

impl Executor<'_> {
    fn word_bits(&self) -> u32 {
        (self.values.pointer_width / 8).ilog2()
    }

    /// A pointer from outside that a node of a system rounds down to a word, as a sum in which the pointer still shows.
    pub(in crate::exec) fn rounded_pointer(
        &mut self,
        frame: &mut Frame,
        state: &mut State,
        node: Node,
    ) -> Outcome<Option<Term>> {
        let bits = self.word_bits();
        let Some(word) = rounded_word(&frame.flow.system.terms, node, bits) else { return Ok(None) };
        let (word, terms) = (self.eval(frame, state, word)?.term, self.terms());
        let is_pointer = self.summands(word).into_iter().any(|summand| self.is_root(summand));
        Ok(is_pointer.then(|| terms.sub(word, terms.zext(terms.extract(word, 0, bits), node.width))))
    }

    /// The few bits by which an address has been rounded down.
    fn misalignment(&self, address: Term) -> Option<Term> {
        let terms = self.terms();
        let is_subtracted = |&summand: &Term| {
            let node = terms.node(summand);
            node.op == Op::Mul && terms.value(terms.sign(node.arg(1))) == Some(1)
        };
        let subtracted = self.summands(address).into_iter().filter(is_subtracted);
        let parts = subtracted.flat_map(|summand| std::iter::successors(Some(summand), |&it| self.varying_operand(it)));
        parts.filter(|&part| terms.width(part) <= self.word_bits()).min_by_key(|&part| terms.width(part))
    }

    /// Makes a copy at constant offsets wherever it can. Says whether the path goes on.
    pub(in crate::exec) fn machine_copy(
        &mut self,
        frame: &Frame,
        at: Loc,
        path: &mut Path,
        copy: BlockCopy,
    ) -> Outcome<bool> {
        let Some(bits) = self.misalignment(copy.to) else {
            if self.terms().value(copy.length).is_none() {
                let at = &Point { side: Side::Machine, calls: frame.calls.clone(), at };
                if self.ask(self.guard(path), Question::Block { at })? != Answer::Proceed {
                    self.require(path, Term::FALSE, Obligation::Access);
                    return Ok(false);
                }
            }
            return self.plain_copy(path, copy);
        };
        let (mut done, mut rest, last) = (Vec::new(), Some(path.clone()), (1 << self.terms().width(bits)) - 1);
        for value in 0..=last {
            let Some(whole) = rest.take() else { break };
            let constant = self.terms().like(bits, value);
            let taken;
            (taken, rest) = self.fork(whole, if value == last { Term::TRUE } else { self.terms().eq(bits, constant) });
            let Some(mut part) = taken else { continue };
            let (terms, mut memo) = (self.terms(), Memo::from_iter([(bits, constant)]));
            let mut fixed = |term| terms.substitute(term, &mut memo, |term, _| (term < bits).then_some(term));
            let copy = BlockCopy {
                to: fixed(copy.to),
                from: copy.from.map(&mut fixed),
                length: fixed(copy.length),
                trap: copy.trap.map(|(when, reason)| (fixed(when), reason)),
            };
            done.extend(self.plain_copy(&mut part, copy)?.then_some(part));
        }
        Ok(self.join(Side::Machine, done, &|_| true).map(|joined| *path = joined).is_some())
    }
}
