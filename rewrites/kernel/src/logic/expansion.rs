//! Moves all choices of an equation to its top, so that each path compares terms without any.
//!
//! Compilers thread jumps, copy tails and fold what follows a constant. On each path both programs then still compute
//! the same term, which normal forms see, and what remains to be proved is that the other paths cannot be taken.
//!
//! Soundness: a diagram denotes the leaf that its conditions lead to. An operator on diagrams is that operator on their
//! leaves, path by path, and a leaf is only ever rebuilt by a constructor or replaced by a term known to equal it. So
//! each diagram has the value of its term, whatever is cut and however the conditions are ordered. Each condition is that
//! a place on a [`Scale`] is below a number, and so implies those with higher numbers.

use iotsv_iots::term::{MAX_WIDTH, float};
use iotsv_iots::{Node, Op, Term, Terms, Width};
use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

use super::Fact;
use super::scale::{Scale, Stretch};

/// The most steps of one expansion, and the most conditions, which bound its time and its stack.
pub const MAX_EXPANSION: u32 = 400_000;
const MAX_CONDITIONS: usize = 600;
/// How deeply the connectives in a leaf are followed.
const CONNECTIVES: u32 = 8;

/// An equation, with the terms that are not looked into.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Expansion {
    pub claim: [Term; 2],
    pub cut: Vec<Term>,
    /// After so many steps it is given up, and says nothing.
    pub fuel: u32,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Diagram {
    Leaf(Term),
    /// By its position among the choices.
    Choice(u32),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Operator {
    /// With the width of its result.
    Plain(Op, Width),
    /// The second operand if the first is a number, and else the third. It stays inside the leaves.
    Quiet,
}

const TRUE: Diagram = Diagram::Leaf(Term::TRUE);
const FALSE: Diagram = Diagram::Leaf(Term::FALSE);

/// The position of a scale, and the number that its place is below.
type Level = (u32, u128);
const LEAF: Level = (u32::MAX, 0);

/// A condition, and what holds with it and without it. Conditions below it have later levels.
type Choice = (Level, [Diagram; 2]);

struct Expander<'a> {
    terms: &'a Terms,
    current: &'a dyn Fn(Term) -> Term,
    cut: FxHashSet<Term>,
    scales: Vec<Scale>,
    conditions: usize,
    choices: Vec<Choice>,
    known: FxHashMap<Choice, u32>,
    of_term: FxHashMap<Term, Diagram>,
    applied: FxHashMap<(Operator, [Diagram; 4]), Diagram>,
    fuel: u32,
}

impl Expander<'_> {
    fn level(&self, diagram: Diagram) -> Level {
        if let Diagram::Choice(at) = diagram { self.choices[at as usize].0 } else { LEAF }
    }

    /// What a diagram is where a condition holds (arm zero), or does not.
    fn arm(&self, diagram: Diagram, level: Level, arm: usize) -> Diagram {
        let Diagram::Choice(at) = diagram else { return diagram };
        let (own, arms) = self.choices[at as usize];
        if own == level || (arm == 0 && own.0 == level.0 && own > level) { arms[arm] } else { diagram }
    }

    fn choose(&mut self, level: Level, arms: [Diagram; 2]) -> Option<Diagram> {
        let arms = [self.arm(arms[0], level, 0), arms[1]];
        if arms[0] == self.arm(arms[1], level, 0) {
            return Some(arms[1]);
        }
        // A leaf may have become a condition that comes earlier.
        if arms.iter().any(|&arm| self.level(arm) <= level) {
            let condition = self.choose(level, [TRUE, FALSE])?;
            return self.apply(Operator::Plain(Op::Ite, 0), [condition, arms[0], arms[1], FALSE]);
        }
        let at = self.known.entry((level, arms)).or_insert_with(|| {
            self.choices.push((level, arms));
            self.choices.len() as u32 - 1
        });
        Some(Diagram::Choice(*at))
    }

    /// A term that is not looked into. A bit of a word, such as a float's sign, stays data until something tests it.
    fn leaf(&mut self, term: Term) -> Option<Diagram> {
        let term = (self.current)(term);
        let node = self.terms.node(term);
        let bare = if node.op == Op::Not { self.terms.node(node.arg(0)) } else { node };
        let is_data = node.width != 1 || matches!(bare.op, Op::Extract(_));
        if is_data { Some(Diagram::Leaf(term)) } else { self.test(term, CONNECTIVES) }
    }

    /// A condition as a choice, with the connectives that a constructor has put on top of it.
    fn test(&mut self, term: Term, depth: u32) -> Option<Diagram> {
        let term = (self.current)(term);
        let node = self.terms.node(term);
        if let Some(known) = node.value().map(|_| Diagram::Leaf(term)).or(self.of_term.get(&term).copied()) {
            return Some(known);
        }
        let is_connective = matches!(node.op, Op::And | Op::Xor | Op::Ite) && !self.cut.contains(&term);
        let diagram = if depth > 0 && (is_connective || node.op == Op::Not) {
            let mut operands = [FALSE; 4];
            for (operand, &arg) in operands.iter_mut().zip(node.args()) {
                *operand = self.test(arg, depth - 1)?;
            }
            self.apply(Operator::Plain(node.op, 1), operands)?
        } else {
            self.within(Stretch::of(self.terms, term))?
        };
        self.of_term.insert(term, diagram);
        Some(diagram)
    }

    fn within(&mut self, Stretch { scale, from, to }: Stretch) -> Option<Diagram> {
        self.conditions += 1;
        (self.conditions <= MAX_CONDITIONS).then_some(())?;
        let known = self.scales.iter().position(|&other| other == scale);
        let position = known.unwrap_or(self.scales.len()) as u32;
        self.scales.extend(known.is_none().then_some(scale));
        let (between, beyond) = if to < from { (FALSE, TRUE) } else { (TRUE, FALSE) };
        let mut below =
            |place, arms: [Diagram; 2]| if place == 0 { Some(arms[1]) } else { self.choose((position, place), arms) };
        let upper = if from == to { FALSE } else { below(from.max(to), [between, beyond])? };
        below(from.min(to), [beyond, upper])
    }

    fn apply(&mut self, operator: Operator, mut operands: [Diagram; 4]) -> Option<Diagram> {
        let op = if let Operator::Plain(op, _) = operator { Some(op) } else { None };
        let tested = match operator {
            Operator::Plain(Op::Ite, _) => 1,
            Operator::Plain(Op::And | Op::Xor, 1) => 2,
            _ => 0,
        };
        for operand in &mut operands[..tested] {
            if let Diagram::Leaf(condition) = *operand {
                *operand = self.test(condition, CONNECTIVES)?;
            }
        }
        match (op, operands) {
            (Some(Op::Ite), [TRUE, then, ..]) => return Some(then),
            (Some(Op::Ite), [condition, then, otherwise, _]) if condition == FALSE || then == otherwise => {
                return Some(otherwise);
            }
            (Some(Op::And), [FALSE, ..] | [_, FALSE, ..]) => return Some(FALSE),
            (Some(Op::Eq), [a, b, ..]) if a == b => return Some(TRUE),
            _ => {}
        }
        if let Some(&known) = self.applied.get(&(operator, operands)) {
            return Some(known);
        }
        self.fuel = self.fuel.checked_sub(1)?;
        let level = operands.iter().map(|&operand| self.level(operand)).min().unwrap_or(LEAF);
        let result = if level == LEAF {
            self.fuel = self.fuel.checked_sub(4)?;
            let leaves = operands.map(|operand| if let Diagram::Leaf(term) = operand { term } else { Term::FALSE });
            self.leaf(match operator {
                Operator::Plain(op, width) => self.terms.make(op, width, &leaves[..op.arity()]),
                Operator::Quiet => self.terms.ite(self.terms.feq(leaves[0], leaves[0]), leaves[1], leaves[2]),
            })?
        } else {
            let [then, otherwise] = [0, 1].map(|arm| operands.map(|operand| self.arm(operand, level, arm)));
            let arms = [self.apply(operator, then)?, self.apply(operator, otherwise)?];
            self.choose(level, arms)?
        };
        self.applied.insert((operator, operands), result);
        Some(result)
    }

    /// The float that a choice tests, if it only gives every NaN the same bits. No program has branched there.
    fn quietened(&self, choice: Node) -> Option<Term> {
        let (test, is_float) = (self.terms.node(choice.arg(0)), matches!(choice.width, 32 | 64));
        let gives_nan = choice.op == Op::Ite
            && is_float
            && self.terms.value(choice.arg(2)).is_some_and(|bits| float::to_f64(bits, choice.width).is_nan());
        (gives_nan && test.op == Op::FEq && test.arg(0) == test.arg(1)).then(|| test.arg(0))
    }

    /// The condition that a diagram of conditions stands for.
    fn condition(&self, root: Diagram) -> Term {
        let position = |diagram| if let Diagram::Choice(at) = diagram { Some(at as usize) } else { None };
        let mut built: Vec<Option<Term>> = vec![None; position(root).map_or(0, |at| at + 1)];
        let mut pending = vec![root];
        while let Some(diagram) = pending.pop() {
            if let Some(at) = position(diagram).filter(|&at| built[at].replace(Term::FALSE).is_none()) {
                pending.extend(self.choices[at].1);
            }
        }
        let term = |built: &[Option<Term>], diagram| match diagram {
            Diagram::Leaf(term) => term,
            Diagram::Choice(at) => built[at as usize].unwrap_or(Term::FALSE),
        };
        for at in 0..built.len() {
            let ((scale, place), [then, otherwise]) = self.choices[at];
            let below = || self.scales[scale as usize].below(self.terms, place);
            let choice = |_| self.terms.ite(below(), term(&built, then), term(&built, otherwise));
            built[at] = built[at].map(choice);
        }
        term(&built, root)
    }

    fn expand(&mut self, root: Term) -> Option<Term> {
        let (mut pending, mut seen) = (vec![root], FxHashSet::default());
        while let Some(term) = pending.pop() {
            self.fuel = self.fuel.checked_sub(1)?;
            if seen.insert(term) && !self.cut.contains(&term) {
                pending.extend(self.terms.node(term).args());
            }
        }
        let (mut cone, mut diagrams) = (Vec::from_iter(seen), FxHashMap::default());
        cone.sort_unstable();
        for term in cone {
            let node = self.terms.node(term);
            let diagram = if self.cut.contains(&term) || node.op.arity() == 0 {
                self.leaf(term)?
            } else if let Some(tested) = self.quietened(node) {
                let [tested, number, nan] = [tested, node.arg(1), node.arg(2)]
                    .map(|it| diagrams.get(&it).copied().unwrap_or(Diagram::Leaf(it)));
                self.apply(Operator::Quiet, [tested, number, nan, FALSE])?
            } else {
                let mut operands = [FALSE; 4];
                operands.iter_mut().zip(node.args()).for_each(|(operand, arg)| *operand = diagrams[arg]);
                self.apply(Operator::Plain(node.op, if node.op == Op::Ite { 0 } else { node.width }), operands)?
            };
            diagrams.insert(term, diagram);
        }
        Some(self.condition(diagrams[&root]))
    }
}

impl Expansion {
    /// The equation as a condition, with a condition that equals it, and the steps that this took. `current` gives a
    /// term that is known to equal its argument. `None` if the claim is no equation.
    pub(super) fn fact(&self, terms: &Terms, current: &dyn Fn(Term) -> Term) -> Option<(Fact, u32)> {
        let width = |term: Term| (term.index() < terms.dag().len()).then(|| terms.width(term));
        let [left, right] = self.claim;
        (width(left)? == width(right)? && width(left)? <= MAX_WIDTH && self.fuel <= MAX_EXPANSION).then_some(())?;
        let equation = if right == Term::TRUE { left } else { terms.verbatim(Node::new(Op::Eq, 1, &self.claim)) };
        let (scales, conditions, choices, known, of_term, applied) = Default::default();
        let (cut, fuel) = (self.cut.iter().copied().collect(), self.fuel);
        let mut expander = Expander { terms, current, cut, scales, conditions, choices, known, of_term, applied, fuel };
        let expanded = expander.expand(equation);
        let steps = self.fuel - expanded.map_or(0, |_| expander.fuel);
        Some((Fact { left: equation, right: expanded.unwrap_or(equation) }, steps))
    }
}
