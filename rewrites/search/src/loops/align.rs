//! Decides which path end of the source goes with each path end of the machine, by comparing them on example runs.

use std::collections::{BTreeMap, BTreeSet};

use iotsv_iots::term::{MAX_WIDTH, Memo};
use iotsv_iots::{Hazard, Term, Terms};
use iotsv_kernel::{Cause, Inconclusive, ObjectKind, PathEnd, Point, Position, Product, Side};

use super::partners::{Partners, rank};
use super::strides::{round, strides};
use super::{LoopAnalysis, Tree, edge, nests, segment};
use crate::guess::census::is_block;
use crate::guess::{Guide, Policy, Sample, Steered};

/// The most edges for one path end of the machine.
const MAX_EDGES: usize = 40;

/// The first number of the symbols that count rounds in an example.
const GHOSTS: u32 = 1 << 30;

/// The affinity below which a source loop resembles no loop of the binary.
const LONE: f64 = 0.75;

/// A visit of a node, in terms of the function's inputs.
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

/// The first visit of a node. If `later`, the induction variables on the way have moved by any number of rounds.
fn visit(product: &Product, tree: &Tree, node: usize, later: bool) -> Visit {
    let (terms, mut visit) = (product.terms(), Visit { memo: Memo::default(), facts: Vec::new() });
    for id in tree.route(node) {
        let (edge, Some(target)) = (edge(product, id), edge(product, id).target) else { continue };
        let condition = visit.of(terms, edge.condition);
        visit.facts.push(condition);
        // An end pointer that has wrapped round would show loops that end at other times.
        for hazard in segment(product, id.0).record.hazards.iter().filter(|it| id.0 == 0 && it.kind == Hazard::Wrap) {
            let avoided = visit.of(terms, hazard.avoided(terms));
            visit.facts.push(avoided);
        }
        let first: Vec<Term> = edge.bindings.iter().map(|binding| visit.of(terms, binding.value)).collect();
        let phis = product.nodes()[target].phis.iter().map(|phi| phi.symbol);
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
                .push(terms.or(terms.is_zero(rounds), before.of(terms, super::edge(product, closing).condition)));
        }
        moved(&mut visit, rounds);
    }
    visit
}

struct Aligner<'a, 'p> {
    product: &'a mut Product<'p>,
    guide: &'a Guide<'a>,
    analysis: &'a LoopAnalysis,
    partners: Option<Partners>,
    /// The source's loop for each of the binary, if the examples are only to tell how the source gets there.
    twins: Option<BTreeMap<Point, Point>>,
    tree: Tree,
}

/// Explores and edges every node that an example reaches.
pub(super) fn build(product: &mut Product, guide: &Guide, analysis: &LoopAnalysis) -> Steered<Tree> {
    let twins = nests::twins(product.executor(), guide, analysis);
    let in_order = guide.policy.match_in_order && twins.is_none();
    let partners = in_order.then(|| Partners::find(product.executor(), analysis)).flatten();
    guide.matched_in_order.set(partners.is_some());
    let mut aligner = Aligner { product, guide, analysis, partners, twins, tree: Tree::new() };
    let (mut explored, mut deferred) = (0, Vec::new());
    loop {
        while explored < aligner.product.nodes().len() {
            deferred.extend(aligner.explore(explored)?);
            guide.heed(aligner.product)?;
            explored += 1;
        }
        // A cycle that has been closed since may let an outer loop run to its end.
        let before = deferred.len();
        for (node, arrival) in std::mem::take(&mut deferred) {
            deferred.extend((!aligner.align(node, arrival)?).then_some((node, arrival)));
        }
        guide.heed(aligner.product)?;
        if deferred.len() == before {
            return Ok(aligner.tree);
        }
    }
}

impl Aligner<'_, '_> {
    /// How many cut points the source must pass to keep up with the machine from a node.
    fn cut_limit(&self, node: usize) -> u32 {
        if let Some(twins) = &self.twins {
            return twins.len().min(4) as u32 + 1;
        }
        let [source, machine] = self.product.nodes()[node].positions.each_ref().map(Position::point);
        let factor = source.zip(machine).map_or(1, |(source, machine)| self.analysis.factor(source, machine));
        let alike =
            self.analysis.points(Side::Source).flat_map(|a| self.analysis.points(Side::Machine).map(move |b| (a, b)));
        // What is left over from an unrolled loop may be unrolled too.
        let remainder = alike
            .filter(|(a, b)| self.analysis.affinity(a, b) >= LONE)
            .map(|(a, b)| self.analysis.factor(a, b))
            .max()
            .unwrap_or(1)
            .min(16);
        let sources = self.analysis.points(Side::Source).count() as u32;
        let endless = self.analysis.profiles.values().all(|profile| !profile.can_end);
        // Each round of looking ahead is one more way out, whose stores are costly to compare where pointers may meet.
        let is_relinking =
            self.guide.policy == Policy::KEEP_SEARCHES && !self.product.executor().hints().shared.is_empty();
        self.guide.policy.cut_limit
            + if self.guide.policy.rotated && remainder == 1 {
                factor + 1
            } else if is_relinking && remainder == 1 && sources == 1 {
                factor
            } else if endless {
                factor + u32::from(node == 0 && self.analysis.starts_late)
            } else {
                factor + remainder + sources.min(3)
            }
    }

    fn is_lone(&self, node: usize, path_end: &PathEnd) -> bool {
        let Some(point) = path_end.position.point().filter(|_| path_end.cuts_passed == 0 && path_end.count.high == 0)
        else {
            return false;
        };
        let [source, machine] = &self.product.nodes()[node].positions;
        if machine.point().is_some_and(|point| is_block(self.product.executor(), point)) {
            return *source == path_end.position;
        }
        let mut others = self.analysis.points(Side::Machine).peekable();
        others.peek().is_none()
            || (self.guide.policy.lone_loops && others.all(|other| self.analysis.affinity(point, other) < LONE))
    }

    /// Runs a node's segment and edges its path ends. Gives those that no example reaches.
    fn explore(&mut self, node: usize) -> Steered<Vec<(usize, usize)>> {
        let from = &self.product.nodes()[node].positions[0];
        let tests = self.partners.as_ref().map(|partners| partners.tests_from(self.product.executor(), from));
        let tests = tests.or_else(|| nests::way_out(self.product.executor(), self.twins.as_ref()?, from));
        let cut_limit =
            tests.map_or_else(|| (self.cut_limit(node), Vec::new()), |tests| (tests.len() as u32 + 1, tests));
        self.guide.explore(self.product, node, cut_limit, &self.tree.route(node))?;
        self.guide.amend(self.product, false)?;
        let parts = super::peeling::part_path_ends(self.product, self.analysis, node)?;
        self.tree.apart.extend(parts.into_iter().map(|path_end| (node, path_end)));
        if self.guide.policy.cut_limit > 0 {
            super::threading::part_by_rounds(self.product, self.analysis, node)?;
        }
        let (own, [source, machine]) =
            (self.product.nodes()[node].positions[1].clone(), segment(self.product, node).path_ends.clone());
        for lone in (1..source.len()).filter(|&path_end| self.is_lone(node, &source[path_end])).collect::<Vec<_>>() {
            self.tree.connect(self.product, node, [lone, 0])?;
        }
        let mut arrivals: Vec<usize> = (1..machine.len()).collect();
        arrivals.sort_by_key(|&arrival| {
            (
                machine[arrival].position != own,
                machine[arrival].position.point().map(|point| rank(self.product.executor(), point)),
            )
        });
        let mut deferred = Vec::new();
        for arrival in arrivals {
            if machine[arrival].position != Position::Exit {
                deferred.extend((!self.align(node, arrival)?).then_some((node, arrival)));
            } else if let Some(exit) = source.iter().position(|path_end| path_end.position == Position::Exit) {
                self.tree.connect(self.product, node, [exit, arrival])?;
            }
        }
        Ok(deferred)
    }

    /// Connects a path end of the machine until no example is left. Says whether it has any edge.
    fn align(&mut self, node: usize, arrival: usize) -> Steered<bool> {
        let [sources, machines] = &segment(self.product, node).path_ends;
        let partners =
            self.partners.as_ref().map(|it| it.path_ends_for(self.product.executor(), sources, &machines[arrival]));
        if let Some(partners) = partners.filter(|partners| !partners.is_empty()) {
            partners.into_iter().try_for_each(|path_end| self.tree.connect(self.product, node, [path_end, arrival]))?;
            return Ok(true);
        }
        if let [_, only] = &segment(self.product, node).path_ends[0][..]
            && only.position != Position::Exit
        {
            self.tree.connect(self.product, node, [1, arrival])?;
            return Ok(true);
        }
        let linked =
            |product: &Product| segment(product, node).edges.iter().filter(|edge| edge.path_ends[1] == arrival).count();
        for later in [false, true].into_iter().take(if node == 0 { 1 } else { 2 }) {
            let mut visit = visit(self.product, &self.tree, node, later);
            while linked(self.product) < MAX_EDGES {
                self.guide.request.allowance.check()?;
                let Some(samples) = self.examples(node, arrival, &mut visit) else { break };
                // A later visit is only estimated, and is no reason to give a loop a second partner that is unlike it.
                let [sources, machines] = &segment(self.product, node).path_ends;
                let is_alike = |path_end: &usize| {
                    let points = sources[*path_end].position.point().zip(machines[arrival].position.point());
                    !later
                        || self.twins.is_some()
                        || linked(self.product) == 0
                        || points.is_some_and(|(a, b)| self.analysis.affinity(a, b) >= LONE)
                };
                match self.best(node, arrival, &mut visit, &samples).filter(is_alike) {
                    Some(snapshot) => self.tree.connect(self.product, node, [snapshot, arrival])?,
                    None if later => break,
                    None => {
                        let position = &segment(self.product, node).path_ends[1][arrival].position;
                        trace!(1, "  pair {node}: nothing goes with {position:?}");
                        return Err(Inconclusive {
                            cause: Cause::LoopUnmatched,
                            place: self.product.place_of(position),
                        }
                        .into());
                    }
                }
            }
        }
        Ok(linked(self.product) > 0)
    }

    /// Defined runs on which the machine gets to a path end and takes none of its edges.
    fn examples(&self, node: usize, arrival: usize, visit: &mut Visit) -> Option<Vec<Sample>> {
        let (terms, segment, queries) = (self.product.terms(), segment(self.product, node), &self.guide.queries);
        let taken = segment
            .edges
            .iter()
            .filter(|edge| edge.path_ends[1] == arrival)
            .map(|edge| terms.not(segment.path_ends[0][edge.path_ends[0]].guard));
        // Before the relations are known, a count that wraps would part the twins.
        let twin = self.twins.as_ref().and_then(|twins| twins.get(segment.path_ends[1][arrival].position.point()?));
        let at_twin = twin.map(|twin| nests::reaches(self.product, &segment.path_ends[0], twin));
        let wanted: Vec<Term> = taken
            .chain(at_twin)
            .chain([segment.path_ends[1][arrival].guard, segment.go(terms)])
            .map(|fact| visit.of(terms, fact))
            .collect();
        let mut facts = [visit.facts.clone(), wanted, self.product.executor().axioms()].concat();
        let rough = queries.example(terms, &facts)?;
        let soft = facts.len();
        facts.extend(segment.record.hazards.iter().map(|hazard| visit.of(terms, hazard.avoided(terms))));
        let sample = if rough.satisfies(terms, &facts[soft..]) { rough } else { queries.example(terms, &facts)? };
        Some((0..2).map(|salt| sample.scattered(terms, &facts, salt)).collect())
    }

    /// The path end of the source that is most like one of the machine.
    fn best(&self, node: usize, arrival: usize, visit: &mut Visit, samples: &[Sample]) -> Option<usize> {
        let (terms, segment) = (self.product.terms(), segment(self.product, node));
        let (sources, machine) = (&segment.path_ends[0], &segment.path_ends[1][arrival]);
        let point = machine.position.point()?;
        let viable = |path_end: &PathEnd| terms.and(path_end.guard, terms.eq(path_end.count.term, machine.count.term));
        let reached = visit.values(terms, &samples[0], sources.iter().map(viable));
        if let Some(twins) = &self.twins {
            return (1..sources.len()).find(|&at| reached[at] == 1 && sources[at].position.point() == twins.get(point));
        }
        let passed = visit.values(terms, &samples[0], sources.iter().map(|path_end| path_end.guard));
        let mut scored = Vec::new();
        for (index, path_end) in sources.iter().enumerate().skip(1).filter(|&(index, _)| reached[index] == 1) {
            let Some(own) = path_end.position.point() else { continue };
            let partners = |side: usize, position: &Position| {
                self.product
                    .nodes()
                    .iter()
                    .filter(|node| node.positions[side] == *position)
                    .map(|node| &node.positions[1 - side])
                    .collect::<Vec<_>>()
            };
            let known = partners(1, &machine.position).contains(&&path_end.position);
            let elsewhere = !known && !partners(0, &path_end.position).is_empty();
            let goes_round = sources.iter().zip(&passed).any(|(next, &passed)| {
                passed == 1 && next.cuts_passed == path_end.cuts_passed + 1 && next.position == path_end.position
            });
            let likeness: f64 =
                samples.iter().map(|sample| self.likeness(node, (path_end, machine), visit, sample)).sum::<f64>()
                    / samples.len() as f64;
            let bonus = |holds: bool, weight: f64| if holds { weight } else { 0.0 };
            let score = 30.0 * self.analysis.affinity(own, point) + likeness + bonus(known, 12.0)
                - bonus(elsewhere, 1.5)
                + bonus(goes_round && !known, 0.2);
            // A loop that is tested at its foot has done a whole round when it is left.
            let whole = segment.edges.iter().any(|edge| edge.target == Some(node) && edge.path_ends[0] == index);
            // A test that the binary has yet to make is one that the source has not passed either.
            let ahead = machine.guard == Term::TRUE && path_end.guard != Term::TRUE;
            let score = score + bonus(whole && path_end.cuts_passed > 0, 2.0) - bonus(ahead, 6.0);
            let cycle = self.product.nodes()[node].positions == [path_end.position.clone(), machine.position.clone()];
            let score = score
                + bonus(cycle && self.analysis.factor(own, point) == path_end.cuts_passed + 1, 4.0)
                + bonus(cycle && self.analysis.in_step(own, point, path_end.cuts_passed + 1), 2.0);
            scored.push((
                score - 0.25 * f64::from(path_end.cuts_passed).sqrt() - bonus(path_end.cuts_passed > 0, 0.25),
                index,
            ));
        }
        let (score, best) = scored.iter().copied().max_by(|a, b| a.0.total_cmp(&b.0))?;
        trace!(
            1,
            "  node {node}: {:?} goes with cut {} at {:?} ({score:.1} of {scored:.1?})",
            point.at,
            sources[best].cuts_passed,
            sources[best].position.point()?.at
        );
        Some(best)
    }

    /// Counts the values that both path ends hold, less the bytes that only one has accessed.
    fn likeness(
        &self,
        node: usize,
        (source, machine): (&PathEnd, &PathEnd),
        visit: &mut Visit,
        sample: &Sample,
    ) -> f64 {
        let (product, terms) = (&*self.product, self.product.terms());
        let varying = |path_end: &PathEnd, only_used: bool| -> Vec<Term> {
            let Some(point) = path_end.position.point() else { return Vec::new() };
            let used = |cell: &&iotsv_kernel::Cell| {
                !only_used || self.analysis.profiles.get(point).is_some_and(|profile| profile.used.contains(cell))
            };
            let cells = product.executor().hints().cuts[point].cells.keys().filter(used).take(200);
            cells
                .filter_map(|cell| product.value_at(path_end, cell))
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
        let objects = product.executor().objects();
        for access in &segment(product, node).record.accesses {
            let shared = matches!(objects[access.object.index()].kind, ObjectKind::Variable | ObjectKind::Outside);
            if shared && (access.side == Side::Machine || access.cuts_passed <= source.cuts_passed) {
                let [taken, address, length] =
                    visit.values(terms, sample, [access.guard, access.address, access.length])[..]
                else {
                    continue;
                };
                bytes[access.side as usize].extend((0..length.min(64) * taken).map(|at| (address + at, access.write)));
            }
        }
        // A compiler may load early, but it stores what the source does.
        let lone = |write: bool| {
            bytes[0].symmetric_difference(&bytes[1]).filter(|&&(_, written)| written == write).count() as f64
        };
        let cycle = product.nodes()[node].positions[1] == machine.position;
        let early = if cycle { 0 } else { bytes[1].difference(&bytes[0]).filter(|&&(_, written)| !written).count() };
        let total = bytes[1].len().max(8) as f64;
        common - 12.0 * lone(true) / total - 6.0 * (lone(false) - early as f64) / total
    }
}
