//! Rates the undefined behaviour of a source function, and has the kernel confirm the ratings.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::time::Instant;

use iotsv_iots::term::MAX_WIDTH;
use iotsv_iots::{FunctionId, Hazard, Op, Orders, Place, Term, Terms};
use iotsv_kernel::logic::{Derivation, SequentLine};
use iotsv_kernel::{
    AddressMap, Answer, Assessed, Assessment, Assumption, Cause, Cut, Executor, Hazards, Hints, Inconclusive,
    Obligation, Oracle, Point, Product, ProductEdge, Question, Rating, Setting, Side, Site,
};

use crate::guess::Allowance;
use crate::guess::amend::meet_missing_hint;
use crate::solve::{self, Advice, Adviser, Budget, Model};

/// How many rounds of a loop whose length depends on data are unrolled before it gets an invariant instead.
const OPEN_ROUNDS: u64 = 2;
/// How many locations may be run before loops of constant length get invariants too, and how many at most.
const UNROLLED_WORK: u64 = 1_000_000;
const MAX_AMENDMENTS: u32 = 400;
/// The solver's work for one question, how much more for each claim in it, and the most.
const SOLVER_WORK: (u64, u64, u64) = (1_000_000, 100_000, 30_000_000);
/// The solver's work for one of a survey's sequents.
const SMALL_WORK: u64 = 60_000;
/// Inputs are sought for as many hazards as have this many terms together, and at least for a few.
const WITNESS_TERMS: usize = 2_000_000;
const FEW_WITNESSES: usize = 8;
/// How many constants are tried as bounds of what a loop changes.
const MAX_BOUNDS: usize = 12;
/// Beyond so many candidates, the conditions under which a loop is entered are not tried.
const MAX_CANDIDATES: usize = 400;

/// What a search for hazards is about.
pub struct Inquiry<'a, W> {
    /// Of a source by itself.
    pub map: &'a AddressMap<'a>,
    pub function: FunctionId,
    pub orders: &'a Orders,
    pub allowance: &'a Allowance,
    /// Whether a hazard is open or safe already, so that no more work goes into it.
    pub is_settled: &'a dyn Fn(Place, Hazard) -> bool,
    /// The user's assumptions about a run's inputs.
    pub given: &'a dyn Fn(&Product) -> Vec<Term>,
    /// Describes the inputs under which a condition is false.
    pub witness: &'a dyn Fn(&Product, Term, &Model) -> W,
}

/// What the segments of one function show.
pub struct Ratings<W> {
    /// Inputs on which hazards may fail. None has been replayed.
    pub witnesses: Vec<W>,
    pub assumptions: BTreeSet<Assumption>,
    pub assessed: Assessed,
}

/// Unrolls loops, and stops at the first that it will not unroll.
#[derive(Default)]
struct Unroller {
    kept: RefCell<Option<Point>>,
    /// The work of the run so far, as it was at the last question.
    work: Cell<u64>,
}

impl Oracle for Unroller {
    fn answer(&self, executor: &Executor, _: Term, question: Question) -> Result<Answer, Inconclusive> {
        self.work.set(executor.work() + executor.terms().dag().len() as u64);
        match question {
            Question::Round { counted: true, .. } if executor.work() < UNROLLED_WORK => Ok(Answer::Proceed),
            Question::Round { open: true, round, .. } if round < OPEN_ROUNDS => Ok(Answer::Proceed),
            Question::Round { head, .. } => {
                self.kept.replace(Some(head.clone()));
                Err(Cause::LoopUnmatched.into())
            }
            Question::Locate { address, .. } if executor.terms().value(address).is_some() => Ok(Answer::Device),
            _ => {
                let cause = Cause::Unsupported("an access through a pointer that was made from a number".into());
                Err(Inconclusive { cause, place: executor.place() })
            }
        }
    }
}

/// A derivation of one of a survey's sequents, if little work finds it.
pub fn prove_small(terms: &Terms, lines: &[SequentLine], deadline: Option<Instant>) -> Option<Derivation> {
    solve::prove(terms, lines, Budget { work: SMALL_WORK, deadline }).ok()
}

pub fn rate<W>(inquiry: &Inquiry<W>) -> Result<Ratings<W>, Inconclusive> {
    let (mut hints, oracle) = (Hints { orders: inquiry.orders.clone(), ..Hints::default() }, Unroller::default());
    for _ in 0..MAX_AMENDMENTS {
        inquiry.allowance.check()?;
        let mut next = hints.clone();
        let setting = Setting { map: inquiry.map, hints: &hints, oracle: &oracle, limits: inquiry.allowance.limits() };
        let explored = Hazards::explore(setting, inquiry.function);
        match &explored {
            Ok(hazards) => inquiry.allowance.charge_run(hazards.product().executor()),
            Err(stop) if stop.cause == Cause::Budget => inquiry.allowance.charge(setting.limits.work),
            Err(stop) if stop.cause == Cause::Memory => inquiry.allowance.charge(setting.limits.terms as u64),
            Err(_) => inquiry.allowance.charge(oracle.work.take()),
        }
        match (explored, oracle.kept.take()) {
            (_, Some(head)) => drop(next.cuts.insert(head, Cut::default())),
            (Err(reason), None) => return Err(reason),
            (Ok(hazards), None) if hazards.product().executor().missing_hints().is_empty() => {
                return Rater { inquiry, hazards: &hazards, adviser: Adviser::new() }.run();
            }
            (Ok(hazards), None) => {
                hazards.product().executor().missing_hints().iter().for_each(|it| meet_missing_hint(&mut next, it))
            }
        }
        if next.shared != hints.shared {
            next.cuts.values_mut().for_each(|cut| *cut = Cut::default());
        }
        if next == hints {
            break;
        }
        hints = next;
    }
    Err(Cause::Budget.into())
}

struct Rater<'r, W> {
    inquiry: &'r Inquiry<'r, W>,
    hazards: &'r Hazards<'r>,
    adviser: Adviser,
}

impl<'r, W> Rater<'r, W> {
    fn terms(&self) -> &'r Terms {
        self.hazards.product().terms()
    }

    fn budget(&self, claims: usize) -> Budget {
        self.inquiry.allowance.budget(SOLVER_WORK.2.min(SOLVER_WORK.0 + SOLVER_WORK.1 * claims as u64))
    }

    /// Puts a question to the adviser, and charges its work.
    fn ask<T>(&mut self, question: impl FnOnce(&mut Adviser) -> T) -> T {
        let answer = question(&mut self.adviser);
        self.inquiry.allowance.charge(self.adviser.take_spent());
        answer
    }

    fn is_new(&self, site: &Site) -> bool {
        !(self.inquiry.is_settled)(site.place, site.kind)
    }

    fn holding(&mut self, facts: &[Term], claims: &[Term]) -> Vec<bool> {
        if claims.iter().all(|&claim| claim == Term::TRUE) {
            return vec![true; claims.len()];
        }
        // The solver sets each claim up anew, and does not count that.
        self.inquiry.allowance.charge((claims.len() * self.terms().dag().len() / 64) as u64);
        if self.inquiry.allowance.check().is_err() {
            return vec![false; claims.len()];
        }
        let (terms, budget) = (self.terms(), self.budget(claims.len()));
        self.ask(|adviser| adviser.filter(&terms.dag(), facts, claims, budget))
    }

    /// Bounds on each scalar that a loop changes, by its first value and what the loop compares with, and the conditions
    /// under which the loop is entered.
    fn candidates(&self, node: usize) -> Vec<Term> {
        let (terms, nodes) = (self.terms(), self.hazards.product().nodes());
        let edges = nodes[..node].iter().flat_map(|earlier| &earlier.segment).flat_map(|segment| &segment.edges);
        let Some(first) = edges.into_iter().find(|edge| edge.target == Some(node)) else { return Vec::new() };
        let segment = nodes[node].segment.iter();
        let tests = segment.flat_map(|segment| {
            let hazards =
                segment.record.hazards.iter().filter(|hazard| hazard.kind == Hazard::Index).map(|hazard| hazard.when);
            let bindings = segment.edges.iter().flat_map(|edge| &edge.bindings).map(|binding| binding.value);
            segment.path_ends[0].iter().map(|path_end| path_end.guard).chain(bindings).chain(hazards)
        });
        let is_old = |term: Term| {
            let dag = terms.dag();
            dag.cone([term]).into_iter().all(|part| !matches!(dag[part].op, Op::Var(id) if id >= nodes[node].age))
        };
        let cone = terms.dag().cone(tests);
        let compared =
            cone.iter().map(|&term| terms.node(term)).filter(|top| matches!(top.op, Op::Eq | Op::Ult | Op::Slt));
        let mut limits: Vec<Term> = compared.flat_map(|top| [top.arg(0), top.arg(1)]).collect();
        limits.sort_unstable_by_key(|&term| (terms.value(term).is_none(), term));
        limits.dedup();
        let limits: Vec<Term> = limits.into_iter().filter(|&term| is_old(term)).take(MAX_BOUNDS).collect();
        let mut found = Vec::new();
        for (phi, binding) in nodes[node].phis.iter().zip(&first.bindings).filter(|(phi, _)| phi.side == Side::Source) {
            let (symbol, width) = (phi.symbol, terms.width(phi.symbol));
            if width > MAX_WIDTH {
                continue;
            }
            let resized = |&limit: &Term| match terms.value(limit) {
                Some(value) => Some(terms.constant(value & iotsv_iots::term::mask(width), width)),
                None => (terms.width(limit) == width).then_some(limit),
            };
            let start = Some(binding.value).filter(|&value| is_old(value));
            for bound in limits.iter().filter_map(resized).chain(start).chain([terms.constant(0, width)]) {
                found.extend([terms.sle(symbol, bound), terms.sle(bound, symbol), terms.slt(symbol, bound)]);
                found.extend([terms.ule(symbol, bound), terms.ule(bound, symbol), terms.ult(symbol, bound)]);
            }
        }
        let mut checked = vec![first.condition];
        while let Some(condition) = checked.pop().filter(|_| found.len() < MAX_CANDIDATES) {
            match terms.node(condition) {
                both if both.op == Op::And => checked.extend([both.arg(0), both.arg(1)]),
                _ => found.extend(Some(condition).filter(|&it| is_old(it))),
            }
        }
        found.extend(self.sum_bounds(node, first));
        found.sort_unstable();
        found.dedup();
        found.retain(|&fact| terms.value(fact).is_none());
        found
    }

    /// A sum from zero of small values is at most the loop's counter times the largest of them.
    fn sum_bounds(&self, node: usize, first: &ProductEdge) -> Vec<Term> {
        let (terms, own) = (self.terms(), &self.hazards.product().nodes()[node]);
        let Some(segment) = &own.segment else { return Vec::new() };
        let back = segment.edges.iter().find(|edge| edge.target == Some(node));
        let Some(back) = back.filter(|_| segment.record.hazards.iter().any(|it| it.kind == Hazard::Overflow)) else {
            return Vec::new();
        };
        let rounds = own.phis.iter().zip(&first.bindings).zip(&back.bindings);
        let from_zero = rounds.filter(|((_, start), _)| terms.value(start.value) == Some(0));
        let (counters, sums): (Vec<_>, Vec<_>) = from_zero
            .map(|((phi, _), next)| (phi.symbol, next.value))
            .filter(|&(symbol, _)| (32..=64).contains(&terms.width(symbol)))
            .partition(|&(symbol, next)| next == terms.add(symbol, terms.constant(1, terms.width(symbol))));
        let mut found = Vec::new();
        for ((counter, _), (sum, _)) in counters.iter().take(1).flat_map(|it| sums.iter().map(move |sum| (*it, *sum))) {
            let width = terms.width(sum);
            let counter = if terms.width(counter) == width { counter } else { continue };
            for scale in [1, 1 << 8, 1 << 16] {
                let most = terms.mul(counter, terms.constant(scale, width));
                found.extend([terms.sle(sum, most), terms.sle(terms.sub(terms.constant(0, width), most), sum)]);
            }
        }
        found
    }

    /// Drops candidates until each edge keeps all that are left.
    fn weaken(&mut self, assessment: &mut Assessment) {
        let hazards = self.hazards;
        let mut changed = true;
        while std::mem::take(&mut changed) && self.inquiry.allowance.check().is_ok() {
            for (node, each) in hazards.product().nodes().iter().enumerate() {
                for (index, edge) in each.segment.iter().flat_map(|segment| &segment.edges).enumerate() {
                    let Some(target) = edge.target.filter(|_| self.inquiry.allowance.check().is_ok()) else { continue };
                    let claims = hazards.kept(node, index, &assessment.invariants[target]);
                    let holding = self.holding(&hazards.premises(node, assessment), &claims);
                    changed |= holding.contains(&false);
                    let mut holding = holding.into_iter();
                    assessment.invariants[target].retain(|_| holding.next() == Some(true));
                }
            }
        }
    }

    /// Gives `to` to those sites of a node that are rated `from`, and for which it holds.
    fn promote(&mut self, node: usize, assessment: &mut Assessment, from: Rating, to: Rating) {
        let sites = self.hazards.sites();
        let chosen: Vec<usize> = (0..sites.len())
            .filter(|&at| sites[at].node == node && assessment.ratings[at] == from && self.is_new(&sites[at]))
            .collect();
        let claims: Vec<Term> = chosen.iter().map(|&at| sites[at].claim(to)).collect();
        let holding = self.holding(&self.hazards.premises(node, assessment), &claims);
        chosen.into_iter().zip(holding).filter(|&(_, holds)| holds).for_each(|(at, _)| assessment.ratings[at] = to);
    }

    /// A derivation of a node's sequent, after withdrawing any rating that it cannot prove.
    fn derive(&self, node: usize, assessment: &mut Assessment) -> Result<Derivation, Inconclusive> {
        let sites = self.hazards.sites();
        let own: Vec<usize> = (0..sites.len()).filter(|&at| sites[at].node == node).collect();
        loop {
            let lines = self.hazards.sequent(node, assessment);
            let (outcome, spent) = solve::prove_counting(self.terms(), &lines, self.budget(lines.len()), None);
            self.inquiry.allowance.charge(spent);
            let stuck = match outcome {
                Ok(derivation) => return Ok(derivation),
                Err(stuck) => self.inquiry.allowance.check().map(|()| stuck.line)?,
            };
            let site = (stuck + own.len()).checked_sub(lines.len()).map(|position| own[position]);
            match site.filter(|&at| assessment.ratings[at] != Rating::MayFail) {
                Some(at) => assessment.ratings[at] = Rating::MayFail,
                None => {
                    let position = stuck.saturating_sub(self.hazards.premises(node, assessment).len());
                    let goal = self.hazards.product().nodes()[node]
                        .segment
                        .as_ref()
                        .and_then(|it| it.record.goals.get(position));
                    let cause = Cause::Unproved(goal.map_or(Obligation::LoopRelation, |goal| goal.obligation.clone()));
                    return Err(Inconclusive { cause, place: goal.and_then(|goal| goal.place) });
                }
            }
        }
    }

    fn run(mut self) -> Result<Ratings<W>, Inconclusive> {
        let (hazards, product) = (self.hazards, self.hazards.product());
        let mut assessment = Assessment {
            given: (self.inquiry.given)(product),
            invariants: (0..product.nodes().len()).map(|node| self.candidates(node)).collect(),
            ratings: vec![Rating::MayFail; hazards.sites().len()],
        };
        self.weaken(&mut assessment);
        self.inquiry.allowance.check()?;
        let mut derivations = Vec::new();
        for node in 0..product.nodes().len() {
            self.promote(node, &mut assessment, Rating::MayFail, Rating::Safe);
            self.promote(node, &mut assessment, Rating::Safe, Rating::Unreachable);
            self.promote(node, &mut assessment, Rating::MayFail, Rating::Fails);
            derivations.push(self.derive(node, &mut assessment)?);
        }
        let (assessed, premises) = (hazards.confirm(&assessment, &derivations)?, hazards.premises(0, &assessment));
        let mut witnesses = FEW_WITNESSES + WITNESS_TERMS / product.terms().dag().len();
        let new: Vec<_> = hazards.sites().iter().zip(assessed.sites()).filter(|(site, _)| self.is_new(site)).collect();
        let found = new.into_iter().filter_map(|(site, &(.., rating))| {
            // A state at a loop's head may be one that no run gets to, so only the entry yields inputs.
            let (safe, budget) = (site.claim(Rating::Safe), self.budget(1));
            let advice =
                (rating > Rating::Safe && site.node == 0 && witnesses > 0 && self.inquiry.allowance.check().is_ok())
                    .then(|| self.ask(|adviser| adviser.decide(&product.terms().dag(), &premises, safe, budget)));
            witnesses -= usize::from(advice.is_some());
            let Advice::Fails(model) = advice? else { return None };
            Some((self.inquiry.witness)(product, safe, &model))
        });
        Ok(Ratings { witnesses: found.collect(), assumptions: product.executor().assumptions(), assessed })
    }
}
