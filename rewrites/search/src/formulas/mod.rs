//! Finds arguments for the sequents of contracts, or values that seem to refute them.
//!
//! A SAT solver proposes which comparisons hold. Those that the proposal depends on go to integer arithmetic, and its
//! values are then held against what reads, functions and quantifiers mean. Each objection is a lemma for the next
//! proposal. Comparisons are tied to their bits only once a bitwise operation has a wrong value.

mod instances;
mod integers;
mod ratio;
mod refine;
mod relevance;
mod simplex;
mod skeleton;
#[cfg(test)]
mod tests;
mod valuation;

use std::time::Instant;

use iotsv_kernel::logic::Lit;
use iotsv_kernel::logic::formula::{Argument, Encoder, Expr, Formulas, Function, Lemma, Node, Sequent};
use num_bigint::BigInt;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::solve::{Budget, refute_circuit};
use integers::{Branching, Finding};
use relevance::Relevant;
use simplex::{Reason, Simplex};
use skeleton::Skeleton;
pub use valuation::Valuation;

/// The most branches of one check over the integers.
const BRANCHES: u32 = 200;
/// Pointers start this far apart, so that they meet only where they must.
const POINTER_GAP: u32 = 1 << 22;
/// How many times a search's own work the refutation of what it has found may take.
const REFUTATION_SHARE: u64 = 8;

#[derive(Clone, Copy)]
pub struct Effort<'a> {
    pub budget: Budget,
    /// Whether it uses quantifiers and bits at all.
    pub is_thorough: bool,
    /// The terms that are known to be pointers.
    pub pointers: &'a [Expr],
}

pub enum Decision {
    Proved(Argument),
    /// No objection to these values was found. Only a run can tell whether they are real.
    Doubted(Box<Valuation>),
    Open,
}

/// Tries first without the axioms and lemmas, unless the sequent has a function that only they define.
pub fn decide(x: &Formulas, sequent: &Sequent, effort: Effort) -> Decision {
    let own = || x.cone(sequent.premises[sequent.theory..].iter().copied().chain([sequent.goal]));
    let has_theory = effort.is_thorough && sequent.theory > 0;
    if has_theory && own().into_iter().any(|it| matches!(x.get(it).node, Node::Apply(Function::Logic(..), _))) {
        return Solver::new(x, sequent, 0, effort).run();
    }
    match Solver::new(x, sequent, sequent.theory, effort).run() {
        first @ (Decision::Doubted(_) | Decision::Open) if has_theory => match Solver::new(x, sequent, 0, effort).run()
        {
            Decision::Open => first,
            second => second,
        },
        first => first,
    }
}

struct Solver<'a> {
    x: &'a Formulas,
    sequent: &'a Sequent,
    /// The first premise that it uses.
    first: usize,
    effort: Effort<'a>,
    work: u64,
    encoder: Encoder,
    skeleton: Skeleton,
    simplex: Simplex,
    lemmas: Vec<Lemma>,
    tried: FxHashSet<Lemma>,
    /// The statements that matter whenever a node does, each with its generation and any second node that must.
    attached: FxHashMap<Expr, Vec<(Expr, u32, Option<Expr>)>>,
    /// How many instances lie between the sequent and a node.
    generations: FxHashMap<Expr, u32>,
    /// The comparisons that only define a quotient, a remainder or a choice, which a circuit does anyway.
    defining: FxHashSet<Expr>,
    triggers: FxHashMap<Expr, Vec<Expr>>,
    tangents: FxHashMap<Expr, u32>,
}

impl<'a> Solver<'a> {
    fn new(x: &'a Formulas, sequent: &'a Sequent, first: usize, effort: Effort<'a>) -> Solver<'a> {
        let mut simplex = Simplex::default();
        simplex.starts =
            effort.pointers.iter().copied().zip((1u32..).map(|at| BigInt::from(at) * POINTER_GAP)).collect();
        Solver {
            x,
            sequent,
            first,
            effort,
            work: effort.budget.work,
            encoder: Encoder::default(),
            skeleton: Skeleton::new(),
            simplex,
            lemmas: Vec::new(),
            tried: FxHashSet::default(),
            attached: FxHashMap::default(),
            generations: FxHashMap::default(),
            defining: FxHashSet::default(),
            triggers: FxHashMap::default(),
            tangents: FxHashMap::default(),
        }
    }

    fn spend(&mut self, work: usize) {
        self.work = self.work.saturating_sub(work as u64);
    }

    fn generation(&self, expr: Expr) -> u32 {
        self.generations.get(&expr).copied().unwrap_or(0)
    }

    /// Adds a lemma, and gives its statement if that is new and says anything.
    fn add(&mut self, lemma: Lemma) -> Option<Expr> {
        if !self.tried.insert(lemma.clone()) {
            return None;
        }
        let (x, terms, gates) = (self.x, self.x.size(), self.encoder.circuit.gates().len());
        let statement = match lemma {
            Lemma::Circuit(comparison) => self.encoder.open(x, comparison).map(|()| comparison),
            _ => lemma.statement(x).filter(|&statement| statement != Expr::TRUE),
        }?;
        let literal = if let Lemma::Circuit(_) = lemma { Lit::TRUE } else { self.encoder.literal(x, statement) };
        for literal in std::mem::take(&mut self.encoder.constraints).into_iter().chain([literal]) {
            self.skeleton.assert(&self.encoder.circuit, literal);
        }
        trace!(5, "      {lemma:?}: {}", sketch(x, statement, 5));
        self.spend(10 + 3 * (x.size() - terms) + (self.encoder.circuit.gates().len() - gates) / 2);
        self.lemmas.push(lemma);
        Some(statement)
    }

    /// Adds a lemma that matters whenever these nodes do. Says whether it is new.
    fn attach(&mut self, lemma: Lemma, to: Expr, and: Option<Expr>, generation: u32) -> bool {
        let Some(statement) = self.add(lemma) else { return false };
        self.attached.entry(to).or_default().push((statement, generation, and));
        true
    }

    fn run(mut self) -> Decision {
        let (x, sequent) = (self.x, self.sequent);
        let assumptions: Vec<Lit> =
            sequent.premises[self.first..].iter().map(|&it| self.encoder.literal(x, it)).collect();
        let denied = self.encoder.literal(x, x.not(sequent.goal));
        self.skeleton.assert(&self.encoder.circuit, denied);
        let mut rounds = 0;
        let decision = loop {
            rounds += 1;
            if self.work == 0 || self.effort.budget.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                break Decision::Open;
            }
            match self.skeleton.solve(&self.encoder.circuit, &assumptions, &mut self.work) {
                None => break Decision::Open,
                Some(false) => break self.argument(&assumptions).map_or(Decision::Open, Decision::Proved),
                Some(true) => {}
            }
            if let Some(valuation) = self.object() {
                break Decision::Doubted(Box::new(valuation));
            }
        };
        let outcome = match decision {
            Decision::Proved(_) => "proved",
            Decision::Doubted(_) => "doubted",
            Decision::Open => "open",
        };
        let (lemmas, gates, spent) =
            (self.lemmas.len(), self.encoder.circuit.gates().len(), self.effort.budget.work - self.work);
        if self.effort.is_thorough {
            trace!(
                2,
                "  {outcome} in {rounds} rounds, {lemmas} lemmas, {gates} gates, {spent} work: {}",
                sketch(x, sequent.goal, 4)
            );
        } else {
            trace!(3, "    question {outcome} in {rounds} rounds, {spent} work: {}", sketch(x, sequent.goal, 4));
        }
        decision
    }

    fn argument(&mut self, assumptions: &[Lit]) -> Option<Argument> {
        let used =
            (self.first as u32..).zip(assumptions).filter(|(_, assumption)| self.skeleton.is_blamed(**assumption));
        let mut argument = Argument::new(self.x, used.map(|(position, _)| position).collect(), self.lemmas.clone());
        let (circuit, violation) = argument.violation(self.x, self.sequent)?;
        let budget = Budget { work: REFUTATION_SHARE * self.effort.budget.work, ..self.effort.budget };
        argument.refutation = refute_circuit(&circuit, violation, budget)?;
        Some(argument)
    }

    /// Adds lemmas against the SAT solver's proposal. Gives its values if there are none.
    fn object(&mut self) -> Option<Valuation> {
        let relevant = self.relevant();
        let mut is_new = false;
        for &expr in &relevant.undefined {
            let is_arithmetic = matches!(self.x.get(expr).node, Node::Floor(..) | Node::Modulo(..) | Node::Choice(..));
            if self.attach(Lemma::Definition(expr), expr, None, self.generation(expr)) {
                is_new = true;
                let statement = self.attached[&expr].last().filter(|_| is_arithmetic).map(|attached| attached.0);
                let is_own = |it: &Expr| matches!(&self.x.get(*it).node, Node::Equals(form, _) if self.x.as_sum(*form).parts.iter().any(|part| part.0 == expr));
                self.defining.extend(statement.map(|it| outline_of(self.x, it)).into_iter().flatten().filter(is_own));
            }
        }
        let (finding, lemmas, _) = self.check(&relevant, if is_new { 0 } else { BRANCHES }, false);
        for lemma in lemmas.into_iter().filter(|_| finding == Finding::Infeasible) {
            is_new |= self.add(lemma).is_some();
        }
        if finding == Finding::Infeasible && !is_new {
            trace!(1, "  a conflict of arithmetic has given no new lemma");
            self.work = 0;
        }
        if is_new || self.work == 0 || !self.encoder.words.is_empty() && self.open_disagreeing(&relevant) {
            return None;
        }
        let mut valuation = Valuation::new(self.x, &relevant, &mut self.simplex);
        self.spend(2 * relevant.terms.len());
        (!self.refine(&relevant, &mut valuation)).then_some(valuation)
    }

    /// Also gives the lemmas of its conflicts, and the comparisons in them.
    fn check(&mut self, relevant: &Relevant, branches: u32, follows_circuit: bool) -> (Finding, Vec<Lemma>, Vec<Expr>) {
        let x = self.x;
        self.simplex.forget_bounds();
        let unknowns: Vec<usize> = relevant.terms.iter().map(|&term| self.simplex.unknown(x, term)).collect();
        let mut bounds: Vec<_> = relevant
            .literals
            .iter()
            .filter_map(|&it| Some((self.simplex.bounds_of(x, it)?, Reason::Literal(it))))
            .collect();
        for (term, &unknown) in relevant.terms.iter().zip(&unknowns).filter(|_| follows_circuit) {
            let Some(word) = self.encoder.words.get(term).filter(|word| self.skeleton.value(word.fits)) else {
                continue;
            };
            let mut bits = word.bits.iter().rev().map(|&bit| i8::from(self.skeleton.value(bit)));
            let sign = BigInt::from(-bits.next().unwrap_or(0));
            let value = Some((&bits.fold(sign, |high, bit| high * 2u8 + bit)).into());
            bounds.push(((unknown, [value.clone(), value]), Reason::Circuit));
        }
        let is_free = |&(term, _): &(&Expr, &usize)| !matches!(x.get(*term).node, Node::Choice(..));
        let whole: Vec<usize> =
            relevant.terms.iter().zip(&unknowns).filter(is_free).map(|(_, unknown)| *unknown).collect();
        let conflict = bounds
            .into_iter()
            .find_map(|((unknown, bounds), reason)| self.simplex.bound(unknown, bounds, reason).err());
        let (simplex, denied, limit) = (&mut self.simplex, &relevant.denied[..], self.work);
        let mut search = Branching {
            x,
            simplex,
            whole: &whole,
            denied,
            branches,
            limit,
            conflicts: Vec::from_iter(conflict),
            splits: Vec::new(),
        };
        let finding = if search.conflicts.is_empty() { search.run(0) } else { Finding::Infeasible };
        let blamed = search
            .conflicts
            .iter()
            .flat_map(|conflict| conflict.literals())
            .chain(search.splits.iter().copied())
            .collect();
        let (lemmas, branched) = (search.lemmas(), branches - search.branches);
        let spent = std::mem::take(&mut self.simplex.work) as usize;
        self.spend(spent + relevant.literals.len() / 2 + (10 + relevant.denied.len() / 8) * branched as usize);
        (finding, lemmas, blamed)
    }

    /// Ties to their bits the comparisons that the values of the circuit break. Says whether there were any.
    fn open_disagreeing(&mut self, relevant: &Relevant) -> bool {
        let (finding, _, blamed) = self.check(relevant, BRANCHES, true);
        if finding != Finding::Infeasible {
            return false;
        }
        let atom = |literal: Expr| if let Node::Not(inner) = self.x.get(literal).node { inner } else { literal };
        let blamed: Vec<Expr> = blamed.into_iter().map(atom).filter(|atom| relevant.seen.contains(atom)).collect();
        let (defining, others): (Vec<Expr>, Vec<Expr>) =
            blamed.into_iter().partition(|atom| self.defining.contains(atom));
        if self.open(others) || self.open(defining) {
            return true;
        }
        self.check(relevant, BRANCHES, false);
        false
    }

    fn open(&mut self, comparisons: Vec<Expr>) -> bool {
        comparisons.into_iter().filter(|&comparison| self.add(Lemma::Circuit(comparison)).is_some()).count() > 0
    }
}

/// The comparisons and quantifiers at the top of a condition.
fn outline_of(x: &Formulas, condition: Expr) -> Vec<Expr> {
    let (mut pending, mut seen, mut atoms) = (vec![condition], FxHashSet::default(), Vec::new());
    while let Some(next) = pending.pop() {
        match x.get(next) {
            _ if !seen.insert(next) => {}
            entry if matches!(entry.node, Node::Not(_) | Node::All(_)) => pending.extend(&entry.operands),
            _ => atoms.push(next),
        }
    }
    atoms
}

/// The top of a formula, for a trace.
fn sketch(x: &Formulas, expr: Expr, depth: u32) -> String {
    let entry = x.get(expr);
    let inner = |expr: Expr| sketch(x, expr, depth.saturating_sub(1));
    let operands = || entry.operands.iter().map(|&operand| inner(operand)).collect::<Vec<_>>().join(", ");
    match &entry.node {
        Node::Sum(sum) => {
            sum.parts.iter().fold(format!("({}", sum.constant), |text, (part, by)| {
                format!("{text} {by:+}*{}", sketch(x, *part, depth))
            }) + ")"
        }
        _ if depth == 0
            || entry.operands.is_empty()
            || matches!(entry.node, Node::Witness(_) | Node::Store { .. } | Node::Patch { .. }) =>
        {
            format!("t{}", expr.0)
        }
        Node::Not(denied) => format!("!{}", sketch(x, *denied, depth)),
        Node::AtMost(_, bound) => format!("{} <= {bound}", operands()),
        Node::Equals(_, value) => format!("{} == {value}", operands()),
        Node::Floor(_, by) => format!("{} / {by}", operands()),
        Node::Modulo(_, by) => format!("{} % {by}", operands()),
        Node::Apply(function, _) => format!("{function:?}({})", operands()),
        node => format!("{}({})", format!("{node:?}").split(['(', ' ']).next().unwrap_or_default(), operands()),
    }
}
