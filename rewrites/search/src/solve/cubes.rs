//! Proves a condition on its Boolean outline, with a lemma for each set of comparisons that cannot hold together.
//!
//! What an expansion leaves is many paths, each impossible for a small reason of its own. One circuit of them all
//! has a solver find each reason again on every path.

use iotsv_iots::{Dag, Op, Term};
use iotsv_kernel::logic::{Fact, Step};
use rustc_hash::{FxHashMap, FxHashSet};

use super::facts::Source;
use super::lemma::{Ambition, Round, Solution};
use super::prover::{Decision, Prover};
use super::window::{Kind, Window, kind, operands};

const MAX_LEMMAS: usize = 200;
/// How many terms below two comparisons are searched for one that they share, and the work for a lemma about them.
const TRIES: [(usize, u64); 3] = [(3, 1_000), (10, 4_000), (60, 20_000)];

/// A comparison and its value.
type Literal = (Term, bool);

fn is_connective(dag: &Dag, term: Term) -> bool {
    dag[term].width == 1 && matches!(dag[term].op, Op::Not | Op::And | Op::Or | Op::Xor | Op::Ite)
}

fn reveal_connectives(dag: &Dag, window: &mut Window, root: Term) {
    let mut pending = vec![root];
    while let Some(term) = pending.pop() {
        if is_connective(dag, term) && window.reveal(term) {
            pending.extend(dag[term].args());
        }
    }
}

/// The nearest words below a comparison.
fn subjects(dag: &Dag, comparison: Term, most: usize) -> Vec<Term> {
    let (mut found, mut next, mut counted) = (vec![comparison], 0, 0);
    while let Some(&term) = found.get(next).filter(|_| counted < most) {
        next += 1;
        let kind = kind(dag, term);
        counted += usize::from(kind != Kind::Wiring);
        for operand in operands(dag, term).filter(|_| !matches!(kind, Kind::Read | Kind::Leaf)) {
            found.extend((dag[operand].value().is_none() && !found.contains(&operand)).then_some(operand));
        }
    }
    found
}

/// Parts literals into those that are about common terms, the fewest first.
fn groups(dag: &Dag, literals: &[Literal], reach: usize) -> Vec<Vec<Literal>> {
    let (mut leaders, mut first): (Vec<usize>, _) = ((0..literals.len()).collect(), FxHashMap::default());
    for (position, &(comparison, _)) in literals.iter().enumerate() {
        for subject in subjects(dag, comparison, reach) {
            let [own, other] = [position, *first.entry(subject).or_insert(position)].map(|at| leaders[at]);
            leaders.iter_mut().filter(|leader| **leader == own).for_each(|leader| *leader = other);
        }
    }
    let members = |leader| literals.iter().zip(&leaders).filter(|it| *it.1 == leader).map(|it| *it.0).collect();
    let mut groups: Vec<Vec<Literal>> = (0..literals.len()).map(members).collect();
    groups.retain(|group| !group.is_empty());
    groups.sort_by_key(Vec::len);
    groups
}

impl Prover<'_> {
    /// Proves `claim` from a fact that says which condition it equals.
    pub(super) fn by_cubes(&mut self, claim: Fact, premise: u32, source: Source) -> Decision {
        let (mut window, mut possible) = (Window::default(), FxHashSet::default());
        reveal_connectives(
            &self.proof_state.terms().dag(),
            &mut window,
            self.proof_state.facts()[premise as usize].right,
        );
        window.shut(claim.left);
        window.premises.push(premise);
        for _ in 0..MAX_LEMMAS {
            let solution = match self.round(claim, &mut window, source) {
                Round::Proved => return Decision::Proved,
                Round::Solved(solution) => solution,
                Round::Unknown => break,
            };
            let Some(cube) = self.exclude(&self.literals(&solution, claim.left), &mut possible) else { break };
            reveal_connectives(&self.proof_state.terms().dag(), &mut window, cube);
            window.premises.push(self.proof_state.facts().len() as u32 - 1);
        }
        Decision::Open
    }

    /// Proves that some of a solution's comparisons never hold together, as the last fact. Gives their conjunction.
    fn exclude(&mut self, literals: &[Literal], possible: &mut FxHashSet<(Vec<Literal>, u64)>) -> Option<Term> {
        for (reach, work) in TRIES {
            let groups = groups(&self.proof_state.terms().dag(), literals, reach);
            for group in groups {
                if self.is_exhausted() || !possible.insert((group.clone(), work)) {
                    continue;
                }
                match self.deny(&group, work) {
                    (cube, Decision::Proved) => return Some(cube),
                    (_, Decision::Refuted(_)) => possible.extend(TRIES.map(|(_, work)| (group.clone(), work))),
                    (_, Decision::Open) => {}
                }
            }
        }
        trace!(
            4,
            "      no lemma against {}",
            literals
                .iter()
                .map(|&(term, value)| format!("\n          {value}: {}", self.show(term)))
                .collect::<String>()
        );
        None
    }

    /// The comparisons that make a solution fail. A bit of a word is one too.
    fn literals(&self, solution: &Solution, claim: Term) -> Vec<Literal> {
        let dag = self.proof_state.terms().dag();
        let is_atom = |term: &Term| dag[*term].width == 1 && !is_connective(&dag, *term) && solution.needs(*term);
        let mut atoms: Vec<Term> =
            solution.reached.iter().copied().filter(|&term| term != claim).filter(is_atom).collect();
        atoms.sort_unstable();
        atoms.into_iter().map(|atom| (atom, solution.value(atom) == Some(1))).collect()
    }

    fn deny(&mut self, literals: &[Literal], work: u64) -> (Term, Decision) {
        let (mut cube, mut window) = (Term::TRUE, Window::default());
        for &(atom, value) in literals {
            let literal = if value { atom } else { self.build_verbatim(Op::Not, &[atom]) };
            cube = self.build_verbatim(Op::And, &[cube, literal]);
            let dag = self.proof_state.terms().dag();
            window.deepen(&dag, [atom], 3, |_, term| dag[term].op == Op::Ite);
        }
        reveal_connectives(&self.proof_state.terms().dag(), &mut window, cube);
        let (outer, before) = (self.session.meter.narrow(work), self.proof_state.facts().len());
        let outcome =
            self.attempt(Fact { left: cube, right: Term::FALSE }, &mut window, Ambition::Merge, Source::Axiom);
        self.session.meter.limit = outer;
        let is_last = self.proof_state.facts()[before..].last().is_some_and(|fact| fact.left == cube);
        (cube, if matches!(outcome, Decision::Proved) && !is_last { Decision::Open } else { outcome })
    }

    /// Normal forms would fold the comparisons into others, of which the outline knows nothing.
    fn build_verbatim(&mut self, op: Op, operands: &[Term]) -> Term {
        self.record(Step::Connect(op, operands.to_vec()));
        self.proof_state.connect(op, operands)
    }
}
