//! What can be proved about the undefined behaviour of a source function by itself.
//!
//! Soundness: the segments cover every run up to its first undefined behaviour, provided that their
//! goals hold and that each loop's invariants are inductive; both are proved here. A run meets its
//! hazards in the order in which they were noted, so the first undefined behaviour of a run is a hazard
//! that is met after all earlier ones were avoided. A site is safe if none of its hazards can be that.
//!
//! A survey says the same of the same sites, so a site is safe if either says so. But an access that leaves its object
//! may count as another kind of hazard in the segments, so where the survey doubts one it speaks only of arithmetic.

use std::collections::BTreeMap;

use iotsv_iots::{FunctionId, Hazard, Place, Term, Terms};

use crate::logic::{self, Derivation, SequentLine};
use crate::program::Outcome;
use crate::{Inconclusive, Product, Rating, Relation, Segment, Setting, Surveyed};

/// The hazards of one kind at one place in one segment.
#[derive(Clone, Copy, Debug)]
pub struct Site {
    pub node: usize,
    pub place: Place,
    pub kind: Hazard,
    unreachable: Term,
    safe: Term,
    fails: Term,
}

impl Site {
    /// What must follow from its node's premises.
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
    /// For each node, the condition that its segment meets no undefined behaviour.
    defined: Vec<Term>,
}

/// What is claimed about [`Hazards`].
#[derive(Clone, Debug, Default)]
pub struct Assessment {
    /// The user's assumptions about the inputs.
    pub given: Vec<Term>,
    /// For each node; the entry has none.
    pub invariants: Vec<Vec<Term>>,
    /// For each site.
    pub ratings: Vec<Rating>,
}

/// The kernel's word on each hazard that a run can meet. No run meets any other.
pub struct Assessed {
    function: FunctionId,
    sites: Vec<(Place, Hazard, Rating)>,
}

impl Surveyed {
    /// The hazards that a run may get to, in order.
    pub fn sites(&self) -> impl Iterator<Item = (Place, Hazard, Rating)> {
        self.ratings.iter().map(|(&(place, kind), &rating)| (place, kind, rating))
    }

    /// Its rating of a site of the segments.
    pub fn rating(&self, place: Place, kind: Hazard) -> Rating {
        let of = |kind| self.ratings.get(&(place, kind)).copied().unwrap_or(Rating::Unreachable);
        let is_arithmetic = matches!(kind, Hazard::Overflow | Hazard::Shift | Hazard::Division | Hazard::FloatToInt);
        if is_arithmetic || of(Hazard::Object) <= Rating::Safe { of(kind) } else { Rating::MayFail }
    }

    /// Whether the segments cannot close a hazard, since they do not see all of it.
    pub fn is_final(&self, place: Place, kind: Hazard) -> bool {
        self.own.contains(&(place, kind))
    }

    /// The kernel's word by the survey, and by the segments of the same entry point if they have been assessed.
    pub fn assessed(&self, segments: Option<&Assessed>) -> Assessed {
        let Some(segments) = segments.filter(|it| it.function == self.function) else {
            return Assessed { function: self.function, sites: self.sites().collect() };
        };
        let own = self.sites().filter(|&(place, kind, _)| self.is_final(place, kind));
        let best = |&(place, kind, rating): &(Place, Hazard, Rating)| match self.rating(place, kind) {
            _ if kind == Hazard::EffectiveType => (place, kind, rating),
            surveyed => (place, kind, rating.min(surveyed)),
        };
        Assessed { function: self.function, sites: segments.sites.iter().map(best).chain(own).collect() }
    }
}

impl Assessed {
    /// A place and a kind may be there several times. From [`Hazards::confirm`], in the order of [`Hazards::sites`].
    pub fn sites(&self) -> &[(Place, Hazard, Rating)] {
        &self.sites
    }

    /// Whether it shows that no run of `function` is undefined. Addresses that wrap round are the loader's concern.
    pub(crate) fn clears(&self, function: FunctionId) -> bool {
        self.function == function
            && self.sites.iter().all(|&(_, kind, rating)| rating <= Rating::Safe || kind == Hazard::Wrap)
    }
}

/// Adds a segment's sites, and gives the condition that it meets no undefined behaviour.
fn collect_sites(terms: &Terms, node: usize, segment: &Segment, sites: &mut Vec<Site>) -> Term {
    let (mut found, mut defined) = (BTreeMap::new(), Term::TRUE);
    for hazard in &segment.record.hazards {
        let (place, kind, all) = (hazard.place, hazard.kind, Term::TRUE);
        let site =
            found.entry((place, kind)).or_insert(Site { node, place, kind, unreachable: all, safe: all, fails: all });
        let reached = terms.and(defined, hazard.guard);
        site.unreachable = terms.and(site.unreachable, terms.not(hazard.guard));
        site.safe = terms.and(site.safe, terms.implies(defined, hazard.avoided(terms)));
        site.fails = terms.and(site.fails, terms.implies(reached, hazard.when));
        defined = terms.and(defined, hazard.avoided(terms));
    }
    sites.extend(found.into_values());
    defined
}

impl<'a> Hazards<'a> {
    /// The run may lack hints, and then nothing can be concluded.
    pub fn explore(setting: Setting<'a>, function: FunctionId) -> Outcome<Hazards<'a>> {
        if !setting.hints.summaries.is_empty() || setting.map.machine().is_ok() {
            return Err(Inconclusive::invalid("hazards are those of a source by itself"));
        }
        let mut product = Product::of_source(setting, function)?;
        let (mut sites, mut defined) = (Vec::new(), Vec::new());
        while defined.len() < product.nodes().len() {
            let node = defined.len();
            product.explore_source(node)?;
            let segment = product.nodes()[node].segment.as_ref().ok_or_else(|| Inconclusive::invalid("no segment"))?;
            defined.push(collect_sites(product.terms(), node, segment, &mut sites));
        }
        product.executor().check_objects()?;
        Ok(Hazards { product, sites, defined })
    }

    pub fn product(&self) -> &Product<'a> {
        &self.product
    }

    pub fn sites(&self) -> &[Site] {
        &self.sites
    }

    fn segment(&self, node: usize) -> impl Iterator<Item = &Segment> {
        self.product.nodes()[node].segment.iter()
    }

    /// What may be assumed in a node's segment.
    pub fn premises(&self, node: usize, assessment: &Assessment) -> Vec<Term> {
        let facts = self.segment(node).flat_map(|segment| &segment.record.facts);
        let known = assessment.given.iter().chain(&assessment.invariants[node]).chain(facts).copied();
        self.product.executor().axioms().into_iter().chain(known).collect()
    }

    /// For each invariant of an edge's target, what says that it holds on arrival.
    pub fn kept(&self, node: usize, edge: usize, invariants: &[Term]) -> Vec<Term> {
        let (terms, mut carried) = (self.product.terms(), self.product.carry(node, edge, &[]));
        let taken =
            terms.all(self.segment(node).map(|segment| segment.edges[edge].condition).chain([self.defined[node]]));
        invariants.iter().map(|&fact| terms.implies(taken, terms.substitute(fact, &mut carried, |_, _| None))).collect()
    }

    /// A node's sequent. Its last lines are the claims about its sites, one each.
    pub fn sequent(&self, node: usize, assessment: &Assessment) -> Vec<SequentLine> {
        let (terms, mut goals) = (self.product.terms(), Vec::new());
        for segment in self.segment(node) {
            goals.extend(segment.record.goals.iter().map(|goal| terms.implies(goal.guard, goal.claim)));
            for (index, edge) in segment.edges.iter().enumerate() {
                goals.extend(edge.target.into_iter().flat_map(|to| self.kept(node, index, &assessment.invariants[to])));
            }
        }
        let sites = self.sites.iter().zip(&assessment.ratings).filter(|(site, _)| site.node == node);
        let goals = goals.into_iter().chain(sites.map(|(site, &rating)| site.claim(rating)));
        self.premises(node, assessment)
            .into_iter()
            .map(SequentLine::Assume)
            .chain(goals.map(SequentLine::Prove))
            .collect()
    }

    /// `derivations` has one for each node.
    pub fn confirm(&self, assessment: &Assessment, derivations: &[Derivation]) -> Outcome<Assessed> {
        let nodes = self.product.nodes().len();
        let complete = [assessment.invariants.len(), derivations.len()] == [nodes; 2]
            && assessment.ratings.len() == self.sites.len();
        if !complete || !assessment.invariants[0].is_empty() || !self.product.executor().missing_hints().is_empty() {
            return Err(Inconclusive::invalid("an assessment that leaves something open"));
        }
        for (node, facts) in assessment.invariants.iter().enumerate() {
            self.product.check_relation(node, &Relation { facts: facts.clone(), ..Relation::default() })?;
        }
        for (node, derivation) in derivations.iter().enumerate() {
            logic::check(self.product.terms(), &self.sequent(node, assessment), derivation)
                .map_err(|refusal| Inconclusive::invalid(refusal.to_string()))?;
        }
        let sites = self.sites.iter().zip(&assessment.ratings);
        let sites = sites.map(|(site, &rating)| (site.place, site.kind, rating)).collect();
        Ok(Assessed { function: self.product.executor().function(), sites })
    }
}
