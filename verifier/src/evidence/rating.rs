//! Rates the hazards of one entry point, by the cheapest means that decides each.
//!
//! The kernel's survey closes most. Runs in the interpreter show that others fail. Only what is left then goes to the
//! solver, with all calls inlined, and the inputs that it suggests are replayed.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, OnceLock};

use iotsv_iots::{FunctionId, Hazard, Term};
use iotsv_kernel::{
    AddressMap, Assessed, Assumption, Cause, Inconclusive, Product, Rating, Survey, Surveyed, hazard_orders,
};
use iotsv_search::Allowance;
use iotsv_search::hazards::{Inquiry, prove_small, rate};
use iotsv_search::solve::Model;

use super::names::Names;
use super::ranges;
use super::trials::{Site, Suggestion, Trials, watchful};
use crate::project::InputRange;
use crate::prove::{Running, guarded, lock};
use crate::refute::Step;
use crate::support::supervise::Stop;

/// What is known of the runs from one entry point.
pub struct Examined {
    pub assessed: Assessed,
    /// The hazards that may fail.
    pub open: BTreeSet<Site>,
    /// Calls that were replayed.
    pub inputs: BTreeMap<Site, Step>,
    /// The names of the inputs that make hazards fail, or that the solver thinks do.
    pub blamed: BTreeSet<String>,
    pub assumptions: BTreeSet<Assumption>,
    /// Why the solver could not take up what the survey has left.
    pub shortfall: Option<Inconclusive>,
}

/// The surveys of those entry points that have one.
pub fn survey_all(
    map: &AddressMap,
    entries: impl Iterator<Item = FunctionId>,
    running: &Running,
    stop: &Stop,
) -> BTreeMap<FunctionId, Surveyed> {
    let (prover, is_stopped) =
        (|terms: &_, lines: &_| prove_small(terms, lines, stop.deadline), || stop.reason().is_some());
    let mut survey = Survey::new(map, &prover, &is_stopped);
    entries
        .filter_map(|entry| Some((entry, running.during(entry, stop, || guarded(|| survey.of(entry))).ok()?)))
        .collect()
}

/// Whether runs are tried before the solver. The survey often doubts the other kinds in vain, and a run that stops at one
/// does not rule out a proof: the interpreter gives an end to an array from outside, say.
fn is_tried_first(kind: Hazard) -> bool {
    use Hazard::*;
    !matches!(kind, Object | Alignment | EffectiveType | Restrict | InvalidBool | Uninitialised)
}

pub struct Examiner<'a> {
    map: &'a AddressMap<'a>,
    function: FunctionId,
    survey: Option<&'a Surveyed>,
    ranges: &'a BTreeMap<String, InputRange>,
    /// The keys of the ranges that fit an input.
    used: &'a Mutex<BTreeSet<String>>,
    stop: &'a Stop,
    /// What the first attempt's runs have shown.
    tried: OnceLock<BTreeMap<Site, Step>>,
}

impl<'a> Examiner<'a> {
    pub fn new(
        map: &'a AddressMap<'a>,
        function: FunctionId,
        survey: Option<&'a Surveyed>,
        ranges: &'a BTreeMap<String, InputRange>,
        used: &'a Mutex<BTreeSet<String>>,
        stop: &'a Stop,
    ) -> Self {
        Examiner { map, function, survey, ranges, used, stop, tried: OnceLock::new() }
    }

    /// The conditions that the ranges put on a run's inputs.
    fn given(&self, product: &Product) -> Vec<Term> {
        if self.ranges.is_empty() {
            return Vec::new();
        }
        let (terms, function) = (product.terms(), &self.map.source.functions()[self.function.index()].name);
        let (all, mut conditions) = ((0..terms.dag().len() as u32).map(Term).collect(), Vec::new());
        for input in Names::new(product).inputs(all, &|offset| terms.value(offset)) {
            let keys = ranges::keys(function, &input.name, input.is_local);
            let Some((key, range)) = keys.iter().find_map(|key| self.ranges.get_key_value(key)) else { continue };
            if let Some(condition) = range.condition(terms, &input) {
                lock(self.used).insert(key.clone());
                conditions.push(condition);
            }
        }
        conditions
    }

    fn try_inputs(&self, wanted: BTreeSet<Site>, suggestions: &[Suggestion]) -> BTreeMap<Site, Step> {
        if wanted.is_empty() {
            return BTreeMap::new();
        }
        let source = watchful(self.map.source, &wanted);
        let mut trials = Trials::new((&source, self.map.pointer_width), self.function, self.ranges, wanted.clone());
        suggestions.iter().for_each(|suggestion| trials.replay(suggestion.clone()));
        trials.search(self.stop);
        trials.found
    }

    fn conclude(&self, assessed: Assessed, assumptions: BTreeSet<Assumption>) -> Examined {
        let open =
            assessed.sites().iter().filter(|site| site.2 == Rating::MayFail).map(|&(place, kind, _)| (place, kind));
        let assumptions = self.survey.into_iter().flat_map(|it| it.assumptions.clone()).chain(assumptions).collect();
        let inputs = self.tried.get().cloned().unwrap_or_default();
        Examined { open: open.collect(), assessed, inputs, blamed: BTreeSet::new(), assumptions, shortfall: None }
    }

    /// What is known without the solver.
    pub fn surveyed(&self) -> Option<Examined> {
        Some(self.conclude(self.survey?.assessed(None), BTreeSet::new()))
    }

    /// No work goes into the hazards that are `open` already.
    pub fn examine(&self, open: &BTreeSet<Site>, allowance: &Allowance) -> Result<Examined, Inconclusive> {
        let new = |sites: &mut dyn Iterator<Item = (_, _, Rating)>| -> BTreeSet<Site> {
            let failing = sites.filter(|&(_, kind, rating)| rating > Rating::Safe && kind != Hazard::Wrap);
            failing.map(|(place, kind, _)| (place, kind)).filter(|site| !open.contains(site)).collect()
        };
        let doubted = new(&mut self.survey.into_iter().flat_map(Surveyed::sites));
        let first: BTreeSet<Site> = doubted.iter().copied().filter(|&(_, kind)| is_tried_first(kind)).collect();
        let tried = self.tried.get_or_init(|| self.try_inputs(first.clone(), &[]));
        let is_settled = |place, kind| {
            let is_surveyed =
                |survey: &Surveyed| survey.rating(place, kind) <= Rating::Safe || survey.is_final(place, kind);
            open.contains(&(place, kind)) || tried.contains_key(&(place, kind)) || self.survey.is_some_and(is_surveyed)
        };
        let (map, function, given) = (self.map, self.function, &|product: &Product| self.given(product));
        let solve = || {
            let (orders, is_settled) = (&hazard_orders(), &is_settled);
            let ratings = rate(&Inquiry { map, function, orders, allowance, is_settled, given, witness: &suggest })?;
            match ratings.assumptions.iter().find(|it| map.alias_rules.deny && matches!(it, Assumption::Apart(_))) {
                Some(Assumption::Apart(pair)) => Err(Inconclusive::from(Cause::Aliasing(pair.clone()))),
                _ => Ok(ratings),
            }
        };
        let (mut examined, suggestions) = match self.survey {
            None => solve().map(|it| (self.conclude(it.assessed, it.assumptions), it.witnesses))?,
            Some(survey) => {
                // Only the solver's run tells which ranges fit an input.
                let is_enough = self.ranges.is_empty() && doubted.iter().all(|&(place, kind)| is_settled(place, kind));
                match (!is_enough).then(|| guarded(solve)) {
                    Some(Ok(it)) => (self.conclude(survey.assessed(Some(&it.assessed)), it.assumptions), it.witnesses),
                    failed => (
                        Examined {
                            shortfall: failed.and_then(Result::err),
                            ..self.conclude(survey.assessed(None), BTreeSet::new())
                        },
                        Vec::new(),
                    ),
                }
            }
        };
        let mut wanted = new(&mut examined.assessed.sites().iter().copied());
        wanted.retain(|site| !tried.contains_key(site));
        if !suggestions.is_empty() || !wanted.is_subset(&first) {
            examined.inputs.extend(self.try_inputs(wanted, &suggestions));
        }
        let suggested = suggestions.into_iter().flatten().filter(|(_, value)| *value != 0).map(|(name, _)| name);
        let inputs = examined.inputs.values().flat_map(|step| &step.inputs).filter(|input| input.notable);
        examined.blamed = inputs.map(|input| input.name.clone()).chain(suggested).collect();
        Ok(examined)
    }
}

/// The inputs under which a claim is false.
fn suggest(product: &Product, claim: Term, model: &Model) -> Suggestion {
    let value = |term| model.value(&product.terms().dag(), term);
    let supplied = Names::new(product).inputs(vec![claim], &|offset| Some(value(offset)));
    supplied.into_iter().map(|input| (input.name + &input.occasion, value(input.term))).collect()
}
