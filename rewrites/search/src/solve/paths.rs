//! Proves an equation path by path, where its sides make the same choices in different places.

use std::collections::BinaryHeap;

use iotsv_iots::{Dag, Op, Term};
use iotsv_kernel::logic::{Expansion, Fact, MAX_EXPANSION, Step};
use rustc_hash::{FxHashMap, FxHashSet};

use super::facts::Source;
use super::lemma::Ambition;
use super::prover::{Decision, Prover};
use super::window::{Kind, Sides, Window, kind, operands};

/// The most terms that are looked into of those that one side has, and of those that both have.
const PRIVATE_TERMS: usize = 1500;
const SHARED_TERMS: usize = 120;
/// How many steps of an expansion make a unit of work.
const STEPS: u64 = 4;

/// How the paths are tried that an expansion leaves, and with how much work.
#[derive(Clone, Copy)]
pub(super) enum Rest {
    Together(u64),
    ByCubes(u64),
}

/// The terms that an expansion looks into, and those at which it stops.
struct Region {
    opened: Vec<Term>,
    cut: Vec<Term>,
}

impl Region {
    /// Goes down to what the roots share, and below that to conditions that several terms depend on.
    fn of(dag: &Dag, roots: &[(Term, Sides)], mut shared: usize) -> Region {
        let mut sides: FxHashMap<Term, Sides> = FxHashMap::default();
        roots.iter().for_each(|&(root, side)| *sides.entry(root).or_default() |= side);
        let (mut heap, mut private) = (sides.keys().copied().collect::<BinaryHeap<Term>>(), PRIVATE_TERMS);
        let (mut reached, mut users) = (Vec::new(), FxHashMap::<Term, u32>::default());
        while let Some(term) = heap.pop() {
            let own = sides[&term];
            let allowance = if own.count_ones() == 1 { &mut private } else { &mut shared };
            let is_open = dag[term].op.arity() > 0 && kind(dag, term) != Kind::Read || has_choice_of_address(dag, term);
            let is_open = is_open && (*allowance > 0 || dag[term].op == Op::Not);
            reached.push((term, is_open));
            if !is_open {
                continue;
            }
            *allowance = allowance.saturating_sub(1);
            for &operand in dag[term].args() {
                let bare = if dag[operand].op == Op::Not { dag[operand].arg(0) } else { operand };
                *users.entry(bare).or_default() += u32::from(dag[term].op != Op::Not);
                *sides.entry(operand).or_insert_with(|| {
                    heap.push(operand);
                    0
                }) |= own;
            }
        }
        // Only what lies above a choice is worth rebuilding.
        let (mut chooses, mut recurs) = (FxHashSet::default(), FxHashSet::default());
        for &(term, is_open) in reached.iter().rev() {
            let (node, is_private) = (&dag[term], sides[&term].count_ones() == 1);
            let leads_to = |set: &FxHashSet<Term>| is_open && node.args().iter().any(|operand| set.contains(operand));
            let is_connective = node.width == 1 && matches!(node.op, Op::Not | Op::And | Op::Xor);
            let is_truth = |&operand: &Term| dag[operand].width == 1 && !is_bit(dag, operand);
            let is_choice = is_open
                && (node.op == Op::Ite || (is_connective && node.op != Op::Not) || node.args().iter().any(is_truth));
            if ((is_private || node.op == Op::Not) && (is_choice || leads_to(&chooses))) || leads_to(&recurs) {
                chooses.insert(term);
            }
            if leads_to(&recurs) || (node.width == 1 && !is_bit(dag, term) && users.get(&term) > Some(&1)) {
                recurs.insert(term);
            }
        }
        let (mut pending, mut seen) = (Vec::from_iter(roots.iter().map(|root| root.0)), FxHashSet::default());
        let mut region = Region { opened: Vec::new(), cut: Vec::new() };
        while let Some(term) = pending.pop() {
            if dag[term].op.arity() == 0 || !seen.insert(term) {
                continue;
            }
            pending.extend(dag[term].args().iter().filter(|_| chooses.contains(&term)));
            if chooses.contains(&term) { &mut region.opened } else { &mut region.cut }.push(term);
        }
        region
    }
}

/// Whether a condition is a constant or a bit of a word, which paths need not tell apart.
fn is_bit(dag: &Dag, term: Term) -> bool {
    let bare = if dag[term].op == Op::Not { dag[term].arg(0) } else { term };
    matches!(dag[bare].op, Op::Extract(_) | Op::Const(_))
}

fn has_choice_of_address(dag: &Dag, read: Term) -> bool {
    dag[read].op == Op::Select && dag[dag[read].arg(1)].value().is_none()
}

/// The roots of a goal with its guards, so that the region covers all of it.
fn parts(claim: Fact, window: &Window) -> Vec<(Term, Sides)> {
    match claim.right {
        Term::TRUE if !window.guards.is_empty() || window.roots.len() > 1 => {
            window.roots.iter().copied().chain(window.guards.iter().map(|&guard| (guard, 4))).collect()
        }
        _ => vec![(claim.left, 1), (claim.right, 2)],
    }
}

impl Prover<'_> {
    /// `window` is that of an earlier attempt at the claim. `None` if it has no choices.
    pub(super) fn by_paths(
        &mut self,
        claim: Fact,
        window: &Window,
        (work, rest): (u64, Rest),
        source: Source,
    ) -> Option<Decision> {
        let (mut tried, mut outcome) = (0, None);
        for shared in [0, SHARED_TERMS].into_iter().take(if self.session.with_rules { 2 } else { 0 }) {
            let dag = self.proof_state.terms().dag();
            let region = Region::of(&dag, &parts(claim, window), shared);
            let has_choice = region.opened.iter().any(|&term| dag[term].op == Op::Ite || dag[term].op == Op::And);
            drop(dag);
            self.session.meter.spend((region.opened.len() + region.cut.len()) as u64 / 4);
            if std::mem::replace(&mut tried, region.opened.len()) == tried || !has_choice {
                continue;
            }
            let fuel = (work.min(self.session.meter.left()) * STEPS).min(MAX_EXPANSION.into()) as u32;
            let expansion = Expansion { claim: [claim.left, claim.right], cut: region.cut, fuel };
            outcome = Some(Decision::Open);
            match self.expand(expansion, rest, source) {
                Some(Decision::Open) => {}
                Some(decision) => return Some(decision),
                None => break,
            }
        }
        outcome
    }

    /// The newest equations between words in what an expansion has left, for a trace.
    fn show_leaves(&self, rest: Term) -> String {
        let dag = self.proof_state.terms().dag();
        let is_leaf = |&term: &Term| dag[term].op == Op::Eq;
        let leaves = dag.cone([rest]).into_iter().rev().filter(is_leaf).take(2);
        leaves.fold(self.show(rest), |text, leaf| format!("{text}\n          {}", self.show(leaf)))
    }

    /// `None` if the diagram is too large.
    fn expand(&mut self, expansion: Expansion, rest: Rest, source: Source) -> Option<Decision> {
        let effort = self.proof_state.effort();
        let fact = self.proof_state.expand(&expansion)?;
        self.session.meter.spend((self.proof_state.effort() - effort) / STEPS);
        self.facts.attribute(&self.proof_state, Source::Axiom);
        trace!(
            4,
            "      paths: {} steps, {} cut: {}",
            self.proof_state.effort() - effort,
            expansion.cut.len(),
            self.show_leaves(fact.right)
        );
        self.record(Step::Expand(Box::new(expansion)));
        (fact.left != fact.right).then_some(())?;
        let (claim, premise) = (Fact::holds(fact.left), self.proof_state.facts().len() as u32 - 1);
        let (Rest::Together(work) | Rest::ByCubes(work)) = rest;
        let outer = self.session.meter.narrow(work);
        let decision = if let Rest::ByCubes(_) = rest {
            self.by_cubes(claim, premise, source)
        } else {
            let mut window = outline(&self.proof_state.terms().dag(), fact.right);
            window.shut(fact.left);
            window.premises.push(premise);
            let ambition = if source == Source::Merge { Ambition::Merge } else { Ambition::Goal };
            self.attempt(claim, &mut window, ambition, source)
        };
        self.session.meter.limit = outer;
        Some(decision)
    }
}

/// A window on the connectives of a condition and on the comparisons that they join.
fn outline(dag: &Dag, condition: Term) -> Window {
    let (mut window, mut pending) = (Window::default(), vec![condition]);
    while let Some(term) = pending.pop() {
        if dag[term].width == 1 && matches!(kind(dag, term), Kind::Plain | Kind::Wiring) && window.reveal(term) {
            pending.extend(operands(dag, term));
        }
    }
    window
}
