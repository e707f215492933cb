//! What can be proved about the undefined behaviour of a source function by itself.
//!
//! Soundness: the segments cover every run up to its first undefined behaviour, provided that their
//! goals hold and that each loop's invariants are inductive; both are proved here. A run meets its
//! risks in the order in which they were noted, so the first undefined behaviour of a run is a risk
//! that is met after all earlier ones were avoided. A site is safe if none of its risks can be that.

use std::collections::BTreeMap;

use iotsv_iots::{FunctionId, Hazard, Place, Term, Terms};

use crate::exec::Outcome;
use crate::logic::{self, Derivation, Stage};
use crate::{Obstacle, Product, Relation, Segment, Setting};

/// What is known of a hazard. The later outrank the earlier when runs are put together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rating {
    Unreachable,
    Safe,
    /// On every run that gets there.
    Fails,
    /// Nothing is claimed.
    MayFail,
}

/// The risks of one kind at one place in one segment.
#[derive(Clone, Copy, Debug)]
pub struct Site {
    pub pair: usize,
    pub place: Place,
    pub kind: Hazard,
    unreachable: Term,
    safe: Term,
    fails: Term,
}

impl Site {
    /// What must follow from its pair's premises.
    pub fn claim(&self, rating: Rating) -> Term {
        match rating {
            Rating::Unreachable => self.unreachable,
            Rating::Safe => self.safe,
            Rating::Fails => self.fails,
            Rating::MayFail => Term::TRUE,
        }
    }
}

/// A source function, run from its entry and from each cut point to the next.
pub struct Hazards<'a> {
    product: Product<'a>,
    sites: Vec<Site>,
    /// For each pair, the condition that its segment meets no undefined behaviour.
    defined: Vec<Term>,
}

/// What is claimed about [`Hazards`].
#[derive(Clone, Debug, Default)]
pub struct Assessment {
    /// The user's assumptions about the inputs.
    pub given: Vec<Term>,
    /// For each pair; the entry has none.
    pub invariants: Vec<Vec<Term>>,
    /// For each site.
    pub ratings: Vec<Rating>,
}

/// The kernel's word on each hazard that a run can meet. No run meets any other.
pub struct Assessed(Vec<(Place, Hazard, Rating)>);

impl Assessed {
    /// In the order of [`Hazards::sites`].
    pub fn sites(&self) -> &[(Place, Hazard, Rating)] {
        &self.0
    }
}

/// Adds a segment's sites, and gives the condition that it meets no undefined behaviour.
fn collect_sites(terms: &Terms, pair: usize, segment: &Segment, sites: &mut Vec<Site>) -> Term {
    let (mut found, mut defined) = (BTreeMap::new(), Term::TRUE);
    for risk in &segment.record.risks {
        let (place, kind, all) = (risk.place, risk.kind, Term::TRUE);
        let site =
            found.entry((place, kind)).or_insert(Site { pair, place, kind, unreachable: all, safe: all, fails: all });
        let reached = terms.and(defined, risk.guard);
        site.unreachable = terms.and(site.unreachable, terms.not(risk.guard));
        site.safe = terms.and(site.safe, terms.implies(defined, risk.avoided(terms)));
        site.fails = terms.and(site.fails, terms.implies(reached, risk.when));
        defined = terms.and(defined, risk.avoided(terms));
    }
    sites.extend(found.into_values());
    defined
}

impl<'a> Hazards<'a> {
    /// The run may have demands, and then nothing can be concluded until the plan meets them.
    pub fn explore(setting: Setting<'a>, function: FunctionId) -> Outcome<Hazards<'a>> {
        if !setting.plan.contracts.is_empty() || setting.layout.machine().is_ok() {
            return Err(Obstacle::invalid("hazards are those of a source by itself"));
        }
        let mut product = Product::of_source(setting, function)?;
        let (mut sites, mut defined) = (Vec::new(), Vec::new());
        while defined.len() < product.pairs().len() {
            let pair = defined.len();
            product.explore_source(pair)?;
            let segment = product.pairs()[pair].segment.as_ref().ok_or_else(|| Obstacle::invalid("no segment"))?;
            defined.push(collect_sites(product.terms(), pair, segment, &mut sites));
        }
        product.run().check_objects()?;
        Ok(Hazards { product, sites, defined })
    }

    pub fn product(&self) -> &Product<'a> {
        &self.product
    }

    pub fn sites(&self) -> &[Site] {
        &self.sites
    }

    fn segment(&self, pair: usize) -> impl Iterator<Item = &Segment> {
        self.product.pairs()[pair].segment.iter()
    }

    /// What may be assumed in a pair's segment.
    pub fn premises(&self, pair: usize, assessment: &Assessment) -> Vec<Term> {
        let facts = self.segment(pair).flat_map(|segment| &segment.record.facts);
        let known = assessment.given.iter().chain(&assessment.invariants[pair]).chain(facts).copied();
        self.product.run().axioms().into_iter().chain(known).collect()
    }

    /// For each invariant of a link's target, what says that it holds on arrival.
    pub fn kept(&self, pair: usize, link: usize, invariants: &[Term]) -> Vec<Term> {
        let (terms, mut carried) = (self.product.terms(), self.product.carry(pair, link, &[]));
        let taken =
            terms.all(self.segment(pair).map(|segment| segment.links[link].condition).chain([self.defined[pair]]));
        invariants.iter().map(|&fact| terms.implies(taken, terms.substitute(fact, &mut carried, |_, _| None))).collect()
    }

    /// A pair's sequent. Its last stages are the claims about its sites, one each.
    pub fn sequent(&self, pair: usize, assessment: &Assessment) -> Vec<Stage> {
        let (terms, mut goals) = (self.product.terms(), Vec::new());
        for segment in self.segment(pair) {
            goals.extend(segment.record.goals.iter().map(|goal| terms.implies(goal.guard, goal.claim)));
            for (index, link) in segment.links.iter().enumerate() {
                goals.extend(link.target.into_iter().flat_map(|to| self.kept(pair, index, &assessment.invariants[to])));
            }
        }
        let sites = self.sites.iter().zip(&assessment.ratings).filter(|(site, _)| site.pair == pair);
        let goals = goals.into_iter().chain(sites.map(|(site, &rating)| site.claim(rating)));
        self.premises(pair, assessment).into_iter().map(Stage::Assume).chain(goals.map(Stage::Prove)).collect()
    }

    /// `derivations` has one for each pair.
    pub fn confirm(&self, assessment: &Assessment, derivations: &[Derivation]) -> Outcome<Assessed> {
        let pairs = self.product.pairs().len();
        let complete = [assessment.invariants.len(), derivations.len()] == [pairs; 2]
            && assessment.ratings.len() == self.sites.len();
        if !complete || !assessment.invariants[0].is_empty() || !self.product.run().demands.is_empty() {
            return Err(Obstacle::invalid("an assessment that leaves something open"));
        }
        for (pair, facts) in assessment.invariants.iter().enumerate() {
            self.product.check_relation(pair, &Relation { definitions: Vec::new(), facts: facts.clone() })?;
        }
        for (pair, derivation) in derivations.iter().enumerate() {
            logic::check(self.product.terms(), &self.sequent(pair, assessment), derivation)
                .map_err(|refusal| Obstacle::invalid(refusal.to_string()))?;
        }
        let sites = self.sites.iter().zip(&assessment.ratings);
        Ok(Assessed(sites.map(|(site, &rating)| (site.place, site.kind, rating)).collect()))
    }
}
