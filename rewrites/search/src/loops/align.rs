//! Decides which stop of the source goes with each stop of the machine, by comparing them on example runs.

use std::collections::BTreeSet;

use iotsv_iots::term::{MAX_WIDTH, Memo};
use iotsv_iots::{Term, Terms};
use iotsv_kernel::{Cause, Kind, Obstacle, Position, Product, Side, Stop};

use super::partners::{Partners, rank};
use super::strides::{round, strides};
use super::{Survey, Tree, link, segment};
use crate::guess::{Guide, Sample, Step};

/// The most links for one stop of the machine.
const MAX_LINKS: usize = 40;

/// The first number of the symbols that count rounds in an example.
const GHOSTS: u32 = 1 << 30;

/// The affinity below which a source loop resembles no loop of the binary.
const LONE: f64 = 0.75;

/// A visit of a pair, in terms of the function's inputs.
struct Visit {
    memo: Memo,
    facts: Vec<Term>,
}

impl Visit {
    fn of(&mut self, terms: &Terms, term: Term) -> Term {
        if self.memo.is_empty() { term } else { terms.substitute(term, &mut self.memo, |_, _| None) }
    }

    fn values(&mut self, terms: &Terms, sample: &Sample, roots: impl IntoIterator<Item = Term>) -> Vec<u128> {
        sample.values(terms, &roots.into_iter().map(|root| self.of(terms, root)).collect::<Vec<_>>())
    }
}

/// The first visit of a pair. If `later`, the induction variables on the way have moved by any number of rounds.
fn visit(product: &Product, tree: &Tree, pair: usize, later: bool) -> Visit {
    let (terms, mut visit) = (product.terms(), Visit { memo: Memo::default(), facts: Vec::new() });
    for id in tree.route(pair) {
        let (link, Some(target)) = (link(product, id), link(product, id).target) else { continue };
        let condition = visit.of(terms, link.condition);
        visit.facts.push(condition);
        let first: Vec<Term> = link.bindings.iter().map(|binding| visit.of(terms, binding.value)).collect();
        let phis = product.pairs()[target].phis.iter().map(|phi| phi.symbol);
        let Some((closing, after)) = round(product, tree, target).filter(|_| later) else {
            visit.memo.extend(phis.zip(first));
            continue;
        };
        let (moving, rounds) =
            (strides(product, target, &after, |_| true), terms.zext(terms.var(GHOSTS + target as u32, 22), 32));
        let moved = |visit: &mut Visit, rounds: Term| {
            let mut values = first.clone();
            for stride in moving.iter().filter(|stride| !stride.conditional) {
                let fixed = terms.substitute(
                    stride.after(terms, stride.symbol, rounds),
                    &mut Memo::from_iter([(stride.symbol, first[stride.index])]),
                    |_, _| None,
                );
                values[stride.index] = visit.of(terms, fixed);
            }
            visit.memo.extend(phis.clone().zip(values));
        };
        if closing.0 == target {
            let mut before = Visit { memo: visit.memo.clone(), facts: Vec::new() };
            moved(&mut before, terms.offset(rounds, -1));
            visit
                .facts
                .push(terms.or(terms.is_zero(rounds), before.of(terms, super::link(product, closing).condition)));
        }
        moved(&mut visit, rounds);
    }
    visit
}

struct Aligner<'a, 'p> {
    product: &'a mut Product<'p>,
    guide: &'a Guide<'a>,
    survey: &'a Survey,
    partners: Option<Partners>,
    tree: Tree,
}

/// Explores and links every pair that an example reaches.
pub(super) fn build(product: &mut Product, guide: &Guide, survey: &Survey) -> Step<Tree> {
    let partners = guide.policy.hasty.then(|| Partners::find(product.run(), survey)).flatten();
    guide.hurried.set(partners.is_some());
    let mut aligner = Aligner { product, guide, survey, partners, tree: Tree::new() };
    let (mut explored, mut deferred) = (0, Vec::new());
    loop {
        while explored < aligner.product.pairs().len() {
            deferred.extend(aligner.explore(explored)?);
            guide.heed(aligner.product)?;
            explored += 1;
        }
        // A cycle that has been closed since may let an outer loop run to its end.
        let before = deferred.len();
        for (pair, arrival) in std::mem::take(&mut deferred) {
            deferred.extend((!aligner.align(pair, arrival)?).then_some((pair, arrival)));
        }
        guide.heed(aligner.product)?;
        if deferred.len() == before {
            return Ok(aligner.tree);
        }
    }
}

impl Aligner<'_, '_> {
    /// How many cut points the source must pass to keep up with the machine from a pair.
    fn waves(&self, pair: usize) -> u32 {
        let [source, machine] = self.product.pairs()[pair].positions.each_ref().map(Position::point);
        let factor = source.zip(machine).map_or(1, |(source, machine)| self.survey.factor(source, machine));
        let alike =
            self.survey.points(Side::Source).flat_map(|a| self.survey.points(Side::Machine).map(move |b| (a, b)));
        // What is left over from an unrolled loop may be unrolled too.
        let remainder = alike
            .filter(|(a, b)| self.survey.affinity(a, b) >= LONE)
            .map(|(a, b)| self.survey.factor(a, b))
            .max()
            .unwrap_or(1)
            .min(16);
        let sources = self.survey.points(Side::Source).count() as u32;
        let endless = self.survey.profiles.values().all(|profile| !profile.can_end);
        self.guide.policy.waves
            + if endless {
                factor + u32::from(pair == 0 && self.survey.starts_late)
            } else {
                factor + remainder + sources.min(3)
            }
    }

    fn is_lone(&self, stop: &Stop) -> bool {
        let Some(point) = stop.position.point().filter(|_| stop.wave == 0 && stop.count.high == 0) else {
            return false;
        };
        let mut others = self.survey.points(Side::Machine).peekable();
        others.peek().is_none()
            || (self.guide.policy.lone_loops && others.all(|other| self.survey.affinity(point, other) < LONE))
    }

    /// Runs a pair's segment and links its stops. Gives those that no example reaches.
    fn explore(&mut self, pair: usize) -> Step<Vec<(usize, usize)>> {
        let from = &self.product.pairs()[pair].positions[0];
        let tests =
            self.partners.as_ref().map(|partners| partners.tests_between(self.product.run(), from, &Position::Exit));
        let waves = tests.map_or_else(|| (self.waves(pair), Vec::new()), |tests| (tests.len() as u32 + 1, tests));
        self.guide.explore(self.product, pair, waves, &self.tree.route(pair))?;
        self.guide.amend(self.product, false)?;
        let parts = super::peeling::part_stops(self.product, self.survey, pair)?;
        self.tree.apart.extend(parts.into_iter().map(|stop| (pair, stop)));
        let (own, [source, machine]) =
            (self.product.pairs()[pair].positions[1].clone(), segment(self.product, pair).stops.clone());
        for lone in (1..source.len()).filter(|&stop| self.is_lone(&source[stop])).collect::<Vec<_>>() {
            self.tree.link(self.product, pair, [lone, 0])?;
        }
        let mut arrivals: Vec<usize> = (1..machine.len()).collect();
        arrivals.sort_by_key(|&arrival| {
            (
                machine[arrival].position != own,
                machine[arrival].position.point().map(|point| rank(self.product.run(), point)),
            )
        });
        let mut deferred = Vec::new();
        for arrival in arrivals {
            if machine[arrival].position != Position::Exit {
                deferred.extend((!self.align(pair, arrival)?).then_some((pair, arrival)));
            } else if let Some(exit) = source.iter().position(|stop| stop.position == Position::Exit) {
                self.tree.link(self.product, pair, [exit, arrival])?;
            }
        }
        Ok(deferred)
    }

    /// Links a stop of the machine until no example is left. Says whether it has any link.
    fn align(&mut self, pair: usize, arrival: usize) -> Step<bool> {
        let [sources, machines] = &segment(self.product, pair).stops;
        let partner =
            self.partners.as_ref().and_then(|it| it.stop_for(self.product.run(), sources, &machines[arrival]));
        if let Some(stop) = partner {
            self.tree.link(self.product, pair, [stop, arrival])?;
            return Ok(true);
        }
        if let [_, only] = &segment(self.product, pair).stops[0][..]
            && only.position != Position::Exit
        {
            self.tree.link(self.product, pair, [1, arrival])?;
            return Ok(true);
        }
        let linked =
            |product: &Product| segment(product, pair).links.iter().filter(|link| link.stops[1] == arrival).count();
        for later in [false, true].into_iter().take(if pair == 0 { 1 } else { 2 }) {
            let mut visit = visit(self.product, &self.tree, pair, later);
            while linked(self.product) < MAX_LINKS {
                self.guide.request.check_time()?;
                let Some(samples) = self.examples(pair, arrival, &mut visit) else { break };
                // A later visit is only estimated, and is no reason to give a loop a second partner that is unlike it.
                let [sources, machines] = &segment(self.product, pair).stops;
                let is_alike = |stop: &usize| {
                    let points = sources[*stop].position.point().zip(machines[arrival].position.point());
                    !later
                        || linked(self.product) == 0
                        || points.is_some_and(|(a, b)| self.survey.affinity(a, b) >= LONE)
                };
                match self.best(pair, arrival, &mut visit, &samples).filter(is_alike) {
                    Some(snapshot) => self.tree.link(self.product, pair, [snapshot, arrival])?,
                    None if later => break,
                    None => {
                        let position = &segment(self.product, pair).stops[1][arrival].position;
                        trace!(1, "  pair {pair}: nothing goes with {position:?}");
                        return Err(Obstacle {
                            cause: Cause::LoopUnmatched,
                            place: self.product.run().place_of(position),
                        }
                        .into());
                    }
                }
            }
        }
        Ok(linked(self.product) > 0)
    }

    /// Defined runs on which the machine gets to a stop and takes none of its links.
    fn examples(&self, pair: usize, arrival: usize, visit: &mut Visit) -> Option<Vec<Sample>> {
        let (terms, segment, counsel) = (self.product.terms(), segment(self.product, pair), &self.guide.counsel);
        let taken = segment
            .links
            .iter()
            .filter(|link| link.stops[1] == arrival)
            .map(|link| terms.not(segment.stops[0][link.stops[0]].guard));
        let wanted: Vec<Term> = taken
            .chain([segment.stops[1][arrival].guard, segment.go(terms)])
            .map(|fact| visit.of(terms, fact))
            .collect();
        let mut facts = [visit.facts.clone(), wanted, self.product.run().axioms()].concat();
        let rough = counsel.example(terms, &facts)?;
        let soft = facts.len();
        facts.extend(segment.record.risks.iter().map(|risk| visit.of(terms, risk.avoided(terms))));
        let sample = if rough.satisfies(terms, &facts[soft..]) { rough } else { counsel.example(terms, &facts)? };
        Some((0..2).map(|salt| sample.scattered(terms, &facts, salt)).collect())
    }

    /// The stop of the source that is most like one of the machine.
    fn best(&self, pair: usize, arrival: usize, visit: &mut Visit, samples: &[Sample]) -> Option<usize> {
        let (terms, segment) = (self.product.terms(), segment(self.product, pair));
        let (sources, machine) = (&segment.stops[0], &segment.stops[1][arrival]);
        let point = machine.position.point()?;
        let viable = |stop: &Stop| terms.and(stop.guard, terms.eq(stop.count.term, machine.count.term));
        let reached = visit.values(terms, &samples[0], sources.iter().map(viable));
        let passed = visit.values(terms, &samples[0], sources.iter().map(|stop| stop.guard));
        let mut scored = Vec::new();
        for (index, stop) in sources.iter().enumerate().skip(1).filter(|&(index, _)| reached[index] == 1) {
            let Some(own) = stop.position.point() else { continue };
            let partners = |side: usize, position: &Position| {
                self.product
                    .pairs()
                    .iter()
                    .filter(|pair| pair.positions[side] == *position)
                    .map(|pair| &pair.positions[1 - side])
                    .collect::<Vec<_>>()
            };
            let known = partners(1, &machine.position).contains(&&stop.position);
            let elsewhere = !known && !partners(0, &stop.position).is_empty();
            let goes_round = sources
                .iter()
                .zip(&passed)
                .any(|(next, &passed)| passed == 1 && next.wave == stop.wave + 1 && next.position == stop.position);
            let likeness: f64 =
                samples.iter().map(|sample| self.likeness(pair, (stop, machine), visit, sample)).sum::<f64>()
                    / samples.len() as f64;
            let bonus = |holds: bool, weight: f64| if holds { weight } else { 0.0 };
            let score = 30.0 * self.survey.affinity(own, point) + likeness + bonus(known, 12.0) - bonus(elsewhere, 1.5)
                + bonus(goes_round && !known, 0.2);
            // A loop that is tested at its foot has done a whole round when it is left.
            let whole = segment.links.iter().any(|link| link.target == Some(pair) && link.stops[0] == index);
            // A test that the binary has yet to make is one that the source has not passed either.
            let ahead = machine.guard == Term::TRUE && stop.guard != Term::TRUE;
            let score = score + bonus(whole && stop.wave > 0, 2.0) - bonus(ahead, 6.0);
            let cycle = self.product.pairs()[pair].positions == [stop.position.clone(), machine.position.clone()];
            let score = score
                + bonus(cycle && self.survey.factor(own, point) == stop.wave + 1, 4.0)
                + bonus(cycle && self.survey.in_step(own, point, stop.wave + 1), 2.0);
            scored.push((score - 0.25 * f64::from(stop.wave).sqrt() - bonus(stop.wave > 0, 0.25), index));
        }
        let (score, best) = scored.iter().copied().max_by(|a, b| a.0.total_cmp(&b.0))?;
        trace!(
            1,
            "  pair {pair}: {:?} goes with wave {} at {:?} ({score:.1} of {scored:.1?})",
            point.at,
            sources[best].wave,
            sources[best].position.point()?.at
        );
        Some(best)
    }

    /// Counts the values that both stops hold, less the bytes that only one has accessed.
    fn likeness(&self, pair: usize, (source, machine): (&Stop, &Stop), visit: &mut Visit, sample: &Sample) -> f64 {
        let (product, terms) = (&*self.product, self.product.terms());
        let varying = |stop: &Stop, only_used: bool| -> Vec<Term> {
            let Some(point) = stop.position.point() else { return Vec::new() };
            let used = |cell: &&iotsv_kernel::Cell| {
                !only_used || self.survey.profiles.get(point).is_some_and(|profile| profile.used.contains(cell))
            };
            let cells = product.run().plan.cuts[point].cells.keys().filter(used).take(200);
            cells
                .filter_map(|cell| product.value_at(stop, cell))
                .filter(|&term| terms.width(term) <= MAX_WIDTH)
                .collect()
        };
        let mut low_words = |roots: Vec<Term>| -> BTreeSet<u32> {
            visit.values(terms, sample, roots).into_iter().map(|value| value as u32).collect()
        };
        let (ours, theirs) = (low_words(varying(source, false)), low_words(varying(machine, true)));
        let common: f64 =
            ours.intersection(&theirs).map(|&value| if value < 2 || value == u32::MAX { 0.6 } else { 2.0 }).sum();
        let mut bytes = [BTreeSet::new(), BTreeSet::new()];
        let objects = product.run().objects();
        for touch in &segment(product, pair).record.touches {
            let shared = matches!(objects[touch.object.index()].kind, Kind::Variable | Kind::Outside);
            if shared && (touch.side == Side::Machine || touch.wave <= source.wave) {
                let [taken, address, length] =
                    visit.values(terms, sample, [touch.guard, touch.address, touch.length])[..]
                else {
                    continue;
                };
                bytes[touch.side as usize].extend((0..length.min(64) * taken).map(|at| (address + at, touch.write)));
            }
        }
        // A compiler may load early, but it stores what the source does.
        let lone = |write: bool| {
            bytes[0].symmetric_difference(&bytes[1]).filter(|&&(_, written)| written == write).count() as f64
        };
        let cycle = product.pairs()[pair].positions[1] == machine.position;
        let early = if cycle { 0 } else { bytes[1].difference(&bytes[0]).filter(|&&(_, written)| !written).count() };
        let total = bytes[1].len().max(8) as f64;
        common - 12.0 * lone(true) / total - 6.0 * (lone(false) - early as f64) / total
    }
}
