//! Chooses the axioms that tell a lemma about its reads, products, divisions and floats.

use iotsv_iots::term::{float, mask};
use std::ops::Range;

use iotsv_iots::{Dag, Node, Op, Term};
use iotsv_kernel::logic::{Axiom, Fact, Step, split_address};
use rustc_hash::{FxHashMap, FxHashSet};

use super::facts::Source;
use super::lemma::Solution;
use super::prover::Prover;
use super::window::{Kind, Window, kind, operands};

/// The most pairs that one round relates without evidence from a model.
const GUESSED_PAIRS: usize = 8;
/// A table is blasted only if a unit of work is left for every so many of its bytes.
const TABLE_BYTES: u64 = 2;

/// How many nested choices an operator is distributed over.
const CHOICE_DEPTH: usize = 6;

/// For each axiom that has been asked for: its fact, and the terms that stating it made.
pub(super) type Instances = FxHashMap<Axiom, Option<(u32, Range<Term>)>>;

/// Terms of one family can be related by congruence.
pub(super) fn family(dag: &Dag, term: Term) -> (Op, u32) {
    let node = &dag[term];
    match node.op {
        Op::Mul => (Op::Mul, 0),
        Op::UDiv | Op::SDiv => (Op::UDiv, 0),
        Op::URem | Op::SRem => (Op::URem, 0),
        Op::Select => (dag[node.arg(0)].op, 0),
        op => (op, node.width),
    }
}

fn may_be_constant(dag: &Dag, term: Term, depth: usize) -> bool {
    let node = &dag[term];
    let is_choice = node.op == Op::Ite && depth > 0;
    node.value().is_some() || (is_choice && node.args()[1..].iter().any(|&arm| may_be_constant(dag, arm, depth - 1)))
}

fn table_size(dag: &Dag, read: Term) -> u64 {
    if let Op::Table(id) = dag[dag[read].arg(0)].op { dag.table(id).len() as u64 } else { 0 }
}

/// Compilers convert between integers and floats with sums that are exact. Other sums are only ever moved around.
fn is_worth_defining(dag: &Dag, term: Term, window: &Window) -> bool {
    let (node, is_assembled) =
        (&dag[term], |operand: &Term| matches!(dag[*operand].op, Op::FFromInt | Op::Concat | Op::Or));
    let is_power_of_two = |operand: &Term| {
        let (fraction, _) = float::layout(node.width);
        dag[*operand].value().is_some_and(|bits| bits & mask(fraction) == 0)
    };
    let converts = |sum: &Node| {
        sum.op == Op::FAdd && sum.args().iter().any(|operand| is_assembled(operand) || is_power_of_two(operand))
    };
    let of_halves = || node.args().iter().all(|&operand| converts(&dag[operand]));
    node.op != Op::FAdd || (window.sides.get(&term) != Some(&3) && (converts(node) || of_halves()))
}

impl Prover<'_> {
    /// Adds the axioms that plainly bear on the solution's unknowns.
    pub(super) fn instantiate(&mut self, window: &mut Window, solution: &Solution) -> bool {
        let before = window.premises.len();
        let kinds: Vec<(Term, Kind)> =
            solution.relevant.iter().map(|&term| (term, kind(&self.proof_state.terms().dag(), term))).collect();
        let is_private = |window: &Window, term| window.sides.get(&term) != Some(&3);
        for &(term, kind) in &kinds {
            window.meets_hard |= matches!(kind, Kind::Hard | Kind::Float);
            if matches!(kind, Kind::Hard | Kind::Float) && is_private(window, term) && !window.obstacles.contains(&term)
            {
                window.obstacles.push(term);
                self.distribute(window, term, solution);
            }
        }
        let reads: Vec<Term> =
            kinds.iter().filter(|(_, kind)| *kind == Kind::CompoundRead).map(|pair| pair.0).collect();
        // A read that both sides share is seldom what tells them apart, so it waits for the others.
        let any_private = reads.iter().any(|&read| is_private(window, read));
        for read in reads {
            if is_private(window, read) || !any_private {
                self.unfold(window, read, solution);
            }
        }
        let mut pairs = Vec::new();
        let dag = self.proof_state.terms().dag();
        let related = |&&(_, kind): &&(Term, Kind)| matches!(kind, Kind::Hard | Kind::Float | Kind::Read);
        let members: Vec<(Term, Kind)> = kinds.iter().filter(related).rev().take(48).copied().collect();
        for (position, &(x, kind)) in members.iter().enumerate() {
            for &(y, _) in members[position + 1..].iter().filter(|other| family(&dag, other.0) == family(&dag, x)) {
                let [first, second] = [x, y].map(|term| &dag[term]);
                let opposed = window.sides.get(&x).zip(window.sides.get(&y)).is_some_and(|(a, b)| a & b == 0);
                // The blaster itself relates reads that are a constant distance apart.
                let base = |read: &Node| (read.arg(0), split_address(&dag, read.arg(1)).0);
                let apart = first.op == Op::Select && base(first) == base(second);
                let constants =
                    first.op.arity() == 2 && [first, second].iter().all(|node| dag[node.arg(1)].value().is_some());
                let differs =
                    constants && first.op != Op::Select && first.width == second.width && first.arg(1) != second.arg(1);
                if !apart && !differs && (opposed || kind != Kind::Read) {
                    let common = first.args().iter().filter(|operand| second.args().contains(operand)).count();
                    pairs.push((!opposed, 3 - common, Axiom::Congruence(y, x)));
                }
            }
        }
        drop(dag);
        pairs.retain(|(.., axiom)| !self.uses(window, axiom));
        pairs.sort_by_key(|&(same_side, distance, _)| (same_side, distance));
        for (.., axiom) in pairs.into_iter().take(GUESSED_PAIRS) {
            self.add_axiom(window, axiom, solution);
        }
        window.premises.len() > before
    }

    /// The low half of a wide sum or product is computed apart from its upper bits, and has to be tied to it.
    pub(super) fn tie_halves(&mut self, window: &mut Window) {
        let dag = self.proof_state.terms().dag();
        let is_wide = |term: Term| matches!(dag[term].op, Op::Add | Op::Mul) && dag[term].width == 64;
        let cut_from = |(&part, _): (&Term, _)| matches!(dag[part].op, Op::Extract(1..)).then(|| dag[part].arg(0));

        let mut wide: Vec<Term> = window.sides.iter().filter_map(cut_from).filter(|&term| is_wide(term)).collect();
        drop(dag);
        wide.sort_unstable();
        wide.dedup();
        for axiom in wide.into_iter().map(Axiom::LowHalf) {
            let Some((number, _)) = self.state(&axiom).filter(|(number, _)| !window.premises.contains(number)) else {
                continue;
            };
            let half = self.proof_state.facts()[number as usize].left;
            if window.sides.contains_key(&half) {
                window.shut(half);
                window.premises.push(number);
            }
        }
    }

    /// Where a choice may give a term a constant operand, the other side may have folded that case.
    fn distribute(&mut self, window: &mut Window, term: Term, solution: &Solution) {
        let mut pending = vec![term];
        for _ in 0..CHOICE_DEPTH {
            let Some(term) = pending.pop() else { break };
            let (node, dag) = (self.proof_state.terms().node(term), self.proof_state.terms().dag());
            let folds = |&operand: &Term| dag[operand].op == Op::Ite && may_be_constant(&dag, operand, CHOICE_DEPTH);
            let position = node.args().iter().position(folds).filter(|_| node.op != Op::Select);
            drop(dag);
            let Some(axiom) = position.map(|position| Axiom::Distribute(term, position as u8)) else { continue };
            self.add_axiom(window, axiom.clone(), solution);
            let Some(Some((number, made))) = self.instances.get(&axiom) else { continue };
            let dag = self.proof_state.terms().dag();
            let ends = fringe(&dag, self.proof_state.facts()[*number as usize], made).1;
            pending.extend(ends.into_iter().filter(|&end| dag[end].op == node.op));
        }
    }

    /// Says more about hard terms and floats: first their outline, and only then their circuit or definition.
    pub(super) fn open_hard(&mut self, window: &mut Window, terms: &[Term], solution: &Solution) -> bool {
        let mut terms = terms.to_vec();
        terms.retain(|&term| matches!(kind(&self.proof_state.terms().dag(), term), Kind::Hard | Kind::Float));
        let mut changed = false;
        for &term in &terms {
            let node = self.proof_state.terms().node(term);
            if node.op != Op::Mul || self.proof_state.terms().value(node.arg(1)).is_none() {
                changed |= self.add_axiom(window, Axiom::Outline(term), solution).is_some();
            }
        }
        for &term in terms.iter().filter(move |_| !changed) {
            let kind = kind(&self.proof_state.terms().dag(), term);
            changed |= match kind {
                Kind::Hard => {
                    table_size(&self.proof_state.terms().dag(), term) / TABLE_BYTES <= self.session.meter.left()
                        && window.reveal(term)
                }
                _ if !is_worth_defining(&self.proof_state.terms().dag(), term, window) => false,
                _ => self.add_axiom(window, Axiom::Unfold(term), solution).is_some(),
            };
        }
        changed
    }

    /// Defines a read all the way down its array, and gives the reads of unknown memory that it comes to.
    pub(super) fn unfold(&mut self, window: &mut Window, read: Term, solution: &Solution) -> Vec<Term> {
        let (mut pending, mut seen, mut ends) = (vec![read], FxHashSet::default(), Vec::new());
        while let Some(read) = pending.pop().filter(|_| self.session.meter.left() > 0) {
            if !seen.insert(read) {
                continue;
            }
            let kind = kind(&self.proof_state.terms().dag(), read);
            if kind != Kind::CompoundRead {
                ends.extend((kind == Kind::Read).then_some(read));
                continue;
            }
            self.add_axiom(window, Axiom::Unfold(read), solution);
            let Some(Some((number, made))) = self.instances.get(&Axiom::Unfold(read)) else { continue };
            let dag = self.proof_state.terms().dag();
            let inner = fringe(&dag, self.proof_state.facts()[*number as usize], made).1;
            let continues = |&term: &Term| made.contains(&term) || dag[term].arg(1) == dag[read].arg(1);
            pending.extend(inner.into_iter().filter(|&term| dag[term].op == Op::Select).filter(continues));
        }
        ends
    }

    fn uses(&self, window: &Window, axiom: &Axiom) -> bool {
        self.instances
            .get(axiom)
            .is_some_and(|known| known.as_ref().is_none_or(|(number, _)| window.premises.contains(number)))
    }

    /// The fact that an axiom states, and the terms that were made for it.
    fn state(&mut self, axiom: &Axiom) -> Option<(u32, Range<Term>)> {
        if !self.instances.contains_key(axiom) {
            let size = |prover: &Self| Term(prover.proof_state.terms().dag().len() as u32);
            let start = size(self);
            let instance = axiom.instance(self.proof_state.terms()).map(|fact| {
                self.proof_state.record(fact);
                self.facts.attribute(&self.proof_state, Source::Axiom);
                self.record(Step::Axiom(axiom.clone()));
                self.session.meter.spend(2 + u64::from(size(self).0 - start.0));
                (self.proof_state.facts().len() as u32 - 1, start..size(self))
            });
            self.instances.insert(axiom.clone(), instance);
        }
        self.instances[axiom].clone()
    }

    /// Makes an axiom a premise, unless it is one already or says nothing.
    pub(super) fn add_axiom(&mut self, window: &mut Window, axiom: Axiom, solution: &Solution) -> Option<()> {
        if self.uses(window, &axiom) {
            return None;
        }
        let (number, made) = self.state(&axiom)?;
        let (fact, dag) = (self.proof_state.facts()[number as usize], self.proof_state.terms().dag());
        let (new, mut old) = fringe(&dag, fact, &made);
        new.into_iter().for_each(|term| _ = window.reveal(term));
        old.retain(|&term| solution.value(term).is_none());
        if let Axiom::Congruence(x, y) = axiom {
            window.compare_operands(&dag, x, y);
        }
        window.deepen(&dag, old, 12, |window, term| {
            solution.value(term).is_some() || window.sides.get(&term) == Some(&3)
        });
        window.premises.push(number);
        Some(())
    }
}

/// The plain terms of a fact that were `made` for it, and the terms at which those end.
fn fringe(dag: &Dag, fact: Fact, made: &Range<Term>) -> (Vec<Term>, Vec<Term>) {
    let mut pending = vec![if fact.right == Term::TRUE { fact.left } else { fact.right }];
    let (mut seen, mut new, mut ends) = (FxHashSet::default(), Vec::new(), Vec::new());
    while let Some(term) = pending.pop() {
        match kind(dag, term) {
            _ if !seen.insert(term) => {}
            Kind::Wiring => pending.extend(operands(dag, term)),
            Kind::Plain if made.contains(&term) => {
                new.push(term);
                pending.extend(operands(dag, term));
            }
            _ => ends.push(term),
        }
    }
    (new, ends)
}
