//! Rates the undefined behaviour of a source function, and has the kernel confirm the ratings.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::time::Instant;

use iotsv_iots::term::MAX_WIDTH;
use iotsv_iots::{FunctionId, Hazard, Op, Place, Term, Terms};
use iotsv_kernel::logic::Derivation;
use iotsv_kernel::{
    Answer, Assessment, Cause, Cut, Hazards, Layout, Obligation, Obstacle, Oracle, Plan, Point, Product, Question,
    Rating, Run, Setting, Side, Site,
};

use crate::guess::amend::meet_demand;
use crate::solve::{self, Advice, Adviser, Budget, Model};

/// How many rounds of a loop whose length depends on data are unrolled before it gets an invariant instead.
const OPEN_ROUNDS: u64 = 2;
/// How many locations may be run before loops of constant length get invariants too, and how many at most.
const UNROLLED_WORK: u64 = 1_000_000;
const RUN_WORK: u64 = 60_000_000;
const MAX_AMENDMENTS: u32 = 400;
/// The solver's work for one question, how much more for each claim in it, and the most.
const SOLVER_WORK: (u64, u64, u64) = (1_000_000, 100_000, 30_000_000);
/// Inputs are sought for as many hazards as have this many terms together, and at least for a few.
const WITNESS_TERMS: usize = 2_000_000;
const FEW_WITNESSES: usize = 8;
/// How many constants are tried as bounds of what a loop changes.
const MAX_BOUNDS: usize = 12;

/// What a search for hazards is about.
pub struct Inquiry<'a, W> {
    /// Of a source by itself.
    pub layout: &'a Layout<'a>,
    pub function: FunctionId,
    pub deadline: Option<Instant>,
    /// The hazards that are open already, so that no more work goes into them.
    pub open: &'a BTreeSet<(Place, Hazard)>,
    /// The user's assumptions about a run's inputs.
    pub given: &'a dyn Fn(&Product) -> Vec<Term>,
    /// Describes the inputs under which a condition is false.
    pub witness: &'a dyn Fn(&Product, Term, &Model) -> W,
}

impl<W> Inquiry<'_, W> {
    fn in_time(&self) -> bool {
        self.deadline.is_none_or(|deadline| Instant::now() < deadline)
    }
}

/// A hazard that a run of the function can get to.
pub struct Rated<W> {
    pub place: Place,
    pub kind: Hazard,
    pub rating: Rating,
    /// Inputs on which it fails.
    pub witness: Option<W>,
}

/// Unrolls loops, and stops at the first that it will not unroll.
#[derive(Default)]
struct Unroller {
    kept: RefCell<Option<Point>>,
}

impl Oracle for Unroller {
    fn answer(&self, run: &Run, _: Term, question: Question) -> Result<Answer, Obstacle> {
        match question {
            Question::Round { counted: true, .. } if run.work() < UNROLLED_WORK => Ok(Answer::Proceed),
            Question::Round { open: true, round, .. } if round < OPEN_ROUNDS => Ok(Answer::Proceed),
            Question::Round { head, .. } => {
                self.kept.replace(Some(head.clone()));
                Err(Cause::LoopUnmatched.into())
            }
            Question::Locate { address, .. } if run.terms().value(address).is_some() => Ok(Answer::Device),
            _ => {
                let cause = Cause::Unsupported("an access through a pointer that was made from a number".into());
                Err(Obstacle { cause, place: run.place() })
            }
        }
    }
}

/// Every hazard that is neither listed nor open already is unreachable from the function. Also gives the assumptions made.
pub fn rate<W>(inquiry: &Inquiry<W>) -> Result<(Vec<Rated<W>>, Vec<String>), Obstacle> {
    let (mut plan, oracle) = (Plan::default(), Unroller::default());
    for _ in 0..MAX_AMENDMENTS {
        if !inquiry.in_time() {
            return Err(Cause::Timeout.into());
        }
        let mut next = plan.clone();
        let setting = Setting { layout: inquiry.layout, plan: &plan, oracle: &oracle, work: RUN_WORK };
        match (Hazards::explore(setting, inquiry.function), oracle.kept.take()) {
            (_, Some(head)) => drop(next.cuts.insert(head, Cut::default())),
            (Err(obstacle), None) => return Err(obstacle),
            (Ok(hazards), None) if hazards.product().run().demands().is_empty() => {
                let assumptions = hazards.product().run().assumptions().iter().map(ToString::to_string).collect();
                return Ok((Rater { inquiry, hazards: &hazards, adviser: Adviser::new() }.run()?, assumptions));
            }
            (Ok(hazards), None) => hazards.product().run().demands().iter().for_each(|it| meet_demand(&mut next, it)),
        }
        if next.shared != plan.shared {
            next.cuts.values_mut().for_each(|cut| *cut = Cut::default());
        }
        if next == plan {
            break;
        }
        plan = next;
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
        Budget {
            work: SOLVER_WORK.2.min(SOLVER_WORK.0 + SOLVER_WORK.1 * claims as u64),
            deadline: self.inquiry.deadline,
        }
    }

    fn is_new(&self, site: &Site) -> bool {
        !self.inquiry.open.contains(&(site.place, site.kind))
    }

    fn holding(&mut self, facts: &[Term], claims: &[Term]) -> Vec<bool> {
        if claims.iter().all(|&claim| claim == Term::TRUE) {
            return vec![true; claims.len()];
        }
        let (terms, budget) = (self.terms(), self.budget(claims.len()));
        self.adviser.filter(&terms.dag(), facts, claims, budget)
    }

    /// Bounds on each scalar that a loop changes: its first value, and what the loop compares with.
    fn candidates(&self, pair: usize) -> Vec<Term> {
        let (terms, pairs) = (self.terms(), self.hazards.product().pairs());
        let links = pairs[..pair].iter().flat_map(|earlier| &earlier.segment).flat_map(|segment| &segment.links);
        let Some(first) = links.into_iter().find(|link| link.target == Some(pair)) else { return Vec::new() };
        let segment = pairs[pair].segment.iter();
        let tests = segment.flat_map(|segment| {
            let risks = segment.record.risks.iter().filter(|risk| risk.kind == Hazard::Index).map(|risk| risk.when);
            let bindings = segment.links.iter().flat_map(|link| &link.bindings).map(|binding| binding.value);
            segment.stops[0].iter().map(|stop| stop.guard).chain(bindings).chain(risks)
        });
        let is_old = |term: Term| {
            let dag = terms.dag();
            dag.cone([term]).into_iter().all(|part| !matches!(dag[part].op, Op::Var(id) if id >= pairs[pair].age))
        };
        let cone = terms.dag().cone(tests);
        let compared =
            cone.iter().map(|&term| terms.node(term)).filter(|node| matches!(node.op, Op::Eq | Op::Ult | Op::Slt));
        let mut limits: Vec<Term> = compared.flat_map(|node| [node.arg(0), node.arg(1)]).collect();
        limits.sort_unstable_by_key(|&term| (terms.value(term).is_none(), term));
        limits.dedup();
        let limits: Vec<Term> = limits.into_iter().filter(|&term| is_old(term)).take(MAX_BOUNDS).collect();
        let mut found = Vec::new();
        for (phi, binding) in pairs[pair].phis.iter().zip(&first.bindings).filter(|(phi, _)| phi.side == Side::Source) {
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
        found.sort_unstable();
        found.dedup();
        found.retain(|&fact| terms.value(fact).is_none());
        found
    }

    /// Drops candidates until each link keeps all that are left.
    fn weaken(&mut self, assessment: &mut Assessment) {
        let hazards = self.hazards;
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for (pair, each) in hazards.product().pairs().iter().enumerate() {
                for (index, link) in each.segment.iter().flat_map(|segment| &segment.links).enumerate() {
                    let Some(target) = link.target else { continue };
                    let claims = hazards.kept(pair, index, &assessment.invariants[target]);
                    let holding = self.holding(&hazards.premises(pair, assessment), &claims);
                    changed |= holding.contains(&false);
                    let mut holding = holding.into_iter();
                    assessment.invariants[target].retain(|_| holding.next() == Some(true));
                }
            }
        }
    }

    /// Gives `to` to those sites of a pair that are rated `from`, and for which it holds.
    fn promote(&mut self, pair: usize, assessment: &mut Assessment, from: Rating, to: Rating) {
        let sites = self.hazards.sites();
        let chosen: Vec<usize> = (0..sites.len())
            .filter(|&at| sites[at].pair == pair && assessment.ratings[at] == from && self.is_new(&sites[at]))
            .collect();
        let claims: Vec<Term> = chosen.iter().map(|&at| sites[at].claim(to)).collect();
        let holding = self.holding(&self.hazards.premises(pair, assessment), &claims);
        chosen.into_iter().zip(holding).filter(|&(_, holds)| holds).for_each(|(at, _)| assessment.ratings[at] = to);
    }

    /// A derivation of a pair's sequent, after withdrawing any rating that it cannot prove.
    fn derive(&self, pair: usize, assessment: &mut Assessment) -> Result<Derivation, Obstacle> {
        let sites = self.hazards.sites();
        let own: Vec<usize> = (0..sites.len()).filter(|&at| sites[at].pair == pair).collect();
        loop {
            let stages = self.hazards.sequent(pair, assessment);
            let stuck = match solve::prove(self.terms(), &stages, self.budget(stages.len())) {
                Ok(derivation) => return Ok(derivation),
                Err(_) if !self.inquiry.in_time() => return Err(Cause::Timeout.into()),
                Err(stuck) => stuck.stage,
            };
            let site = (stuck + own.len()).checked_sub(stages.len()).map(|position| own[position]);
            match site.filter(|&at| assessment.ratings[at] != Rating::MayFail) {
                Some(at) => assessment.ratings[at] = Rating::MayFail,
                None => {
                    let position = stuck.saturating_sub(self.hazards.premises(pair, assessment).len());
                    let goal = self.hazards.product().pairs()[pair]
                        .segment
                        .as_ref()
                        .and_then(|it| it.record.goals.get(position));
                    let cause = Cause::Unproved(goal.map_or(Obligation::LoopRelation, |goal| goal.obligation.clone()));
                    return Err(Obstacle { cause, place: goal.and_then(|goal| goal.place) });
                }
            }
        }
    }

    fn run(mut self) -> Result<Vec<Rated<W>>, Obstacle> {
        let (hazards, product) = (self.hazards, self.hazards.product());
        let mut assessment = Assessment {
            given: (self.inquiry.given)(product),
            invariants: (0..product.pairs().len()).map(|pair| self.candidates(pair)).collect(),
            ratings: vec![Rating::MayFail; hazards.sites().len()],
        };
        self.weaken(&mut assessment);
        let mut derivations = Vec::new();
        for pair in 0..product.pairs().len() {
            self.promote(pair, &mut assessment, Rating::MayFail, Rating::Safe);
            self.promote(pair, &mut assessment, Rating::Safe, Rating::Unreachable);
            self.promote(pair, &mut assessment, Rating::MayFail, Rating::Fails);
            derivations.push(self.derive(pair, &mut assessment)?);
        }
        let (assessed, premises) = (hazards.confirm(&assessment, &derivations)?, hazards.premises(0, &assessment));
        let mut witnesses = FEW_WITNESSES + WITNESS_TERMS / product.terms().dag().len();
        let new: Vec<_> = hazards.sites().iter().zip(assessed.sites()).filter(|(site, _)| self.is_new(site)).collect();
        let rated = new.into_iter().map(|(site, &(place, kind, rating))| {
            // A state at a loop's head may be one that no run gets to, so only the entry yields inputs.
            let (safe, budget) = (site.claim(Rating::Safe), self.budget(1));
            let advice = (rating > Rating::Safe && site.pair == 0 && witnesses > 0 && self.inquiry.in_time())
                .then(|| self.adviser.decide(&product.terms().dag(), &premises, safe, budget));
            witnesses -= usize::from(advice.is_some());
            let witness = match advice {
                Some(Advice::Fails(model)) => Some((self.inquiry.witness)(product, safe, &model)),
                _ => None,
            };
            Rated { place, kind, rating, witness }
        });
        Ok(rated.collect())
    }
}
