//! Keeps the largest part of the candidates that every link preserves.

use std::collections::BTreeSet;

use iotsv_iots::term::{MAX_WIDTH, Memo};
use iotsv_iots::{Term, Terms};
use iotsv_kernel::{Cell, Obligation, Product, Relation, Root, Segment, Side};
use rustc_hash::{FxHashMap, FxHashSet};

use super::candidates::Evidence;
use super::strides::{round, strides};
use super::{LinkId, Tree, link, links_into, number, segment, symbols};
use crate::prove::{Advice, Guide, Step, trace};

/// The solver's work on one link's candidates, when it only looks for counterexamples and when it must prove them.
const GLANCE_WORK: u64 = 8_000;
const QUICK_WORK: u64 = 40_000;
const CAREFUL_WORK: u64 = 6_000_000;

/// How many terms a large claim has.
const LARGE: usize = 120;

/// The candidates that still stand at a pair.
#[derive(Clone, Default)]
struct Standing {
    equations: Vec<(Term, Term)>,
    facts: Vec<Term>,
}

impl Standing {
    /// Turns as many equations as possible into definitions, and the rest into facts.
    /// Also gives the equations between arrays that it has no way to state.
    fn relation(&self, terms: &Terms) -> (Relation, FxHashSet<(Term, Term)>) {
        let mut unstated = FxHashSet::default();
        let (mut definitions, mut facts): (Vec<(Term, Term)>, _) = (Vec::new(), self.facts.clone());
        let mut defined: FxHashMap<Term, Term> = FxHashMap::default();
        for &(symbol, value) in &self.equations {
            // Following the definitions to their end shows whether this one would close a circle.
            let mut reached = symbols(terms, [value]);
            let mut next = 0;
            while let Some(&other) = reached.get(next).filter(|_| !defined.contains_key(&symbol)) {
                let more = defined.get(&other).map_or(Vec::new(), |&value| symbols(terms, [value]));
                reached.extend(more.into_iter().filter(|more| !reached.contains(more)).collect::<Vec<_>>());
                next += 1;
            }
            if !defined.contains_key(&symbol) && !reached.contains(&symbol) {
                defined.insert(symbol, value);
                definitions.push((symbol, value));
            } else if terms.width(symbol) <= MAX_WIDTH {
                facts.push(terms.eq(symbol, value));
            } else {
                unstated.insert((symbol, value));
            }
        }
        let mut memo = Memo::default();
        definitions.iter_mut().for_each(|(_, value)| *value = resolve(terms, *value, &defined, &mut memo));
        let mut seen = FxHashSet::default();
        let facts = facts
            .into_iter()
            .map(|fact| resolve(terms, fact, &defined, &mut memo))
            .filter(|&fact| fact != Term::TRUE && seen.insert(fact));
        (Relation { facts: facts.collect(), definitions }, unstated)
    }
}

/// Applies definitions that may build on each other, without circles.
fn resolve(terms: &Terms, term: Term, defined: &FxHashMap<Term, Term>, memo: &mut Memo) -> Term {
    if let Some(&known) = memo.get(&term) {
        return known;
    }
    for symbol in symbols(terms, [term]) {
        if let Some(&value) = defined.get(&symbol).filter(|_| !memo.contains_key(&symbol)) {
            let value = resolve(terms, value, defined, memo);
            memo.insert(symbol, value);
        }
    }
    terms.substitute(term, memo, |_, _| None)
}

/// The symbols on which some goal depends, at once or in later segments.
fn needed(product: &Product) -> FxHashSet<Term> {
    let (terms, mut roots) = (product.terms(), Vec::new());
    let mut flows: FxHashMap<Term, Vec<Term>> = FxHashMap::default();
    for (index, pair) in product.pairs().iter().enumerate() {
        let segment = segment(product, index);
        roots.extend(stated(segment));
        let visible = |cell: &Cell| matches!(cell, Cell::Bytes(key, ..) if matches!(key.root, Root::Global(_)));
        roots.extend(pair.phis.iter().filter(|phi| visible(&phi.cell)).map(|phi| phi.symbol));
        for link in &segment.links {
            for (phi, binding) in
                link.target.iter().flat_map(|&target| &product.pairs()[target].phis).zip(&link.bindings)
            {
                flows.entry(phi.symbol).or_default().push(binding.value);
            }
        }
    }
    let mut seen = FxHashSet::default();
    while let Some(term) = roots.pop() {
        if seen.insert(term) {
            roots.extend(terms.node(term).args());
            roots.extend(flows.get(&term).into_iter().flatten());
        }
    }
    seen
}

fn draw_up(
    product: &Product,
    tree: &Tree,
    index: usize,
    needed: &FxHashSet<Term>,
    standing: &[Option<Standing>],
) -> Standing {
    let (terms, pair) = (product.terms(), &product.pairs()[index]);
    let (cycles, entries): (Vec<LinkId>, _) =
        links_into(product, index).into_iter().partition(|&(from, _)| tree.descends(from, index));
    let used: Vec<bool> = pair.phis.iter().map(|phi| needed.contains(&phi.symbol)).collect();
    let after = round(product, tree, index).map_or(Vec::new(), |(_, after)| after);
    let mut strides = strides(product, index, &after, |index| used[index]);
    // Counters in memory that both sides share are matched by their place already.
    if strides.len() > 16 {
        strides.retain(|stride| {
            matches!(&pair.phis[stride.index].cell, Cell::Variable(..))
                || matches!(&pair.phis[stride.index].cell, Cell::Bytes(key, ..) if key.root == Root::Stack)
        });
    }
    let evidence = Evidence { product, terms, index, pair, used, entries, cycles, after, strides };
    let mut equations: Vec<(Term, Term)> = evidence
        .entries
        .iter()
        .flat_map(|&(from, _)| &standing[from])
        .flat_map(|standing| standing.equations.clone())
        .collect();
    // What is handed on matters only if something from here on mentions it.
    let (mut relevant, mut seen) = (mentioned(product, tree, index), FxHashSet::default());
    relevant.extend(symbols(
        terms,
        evidence
            .scalars(Side::Source)
            .chain(evidence.scalars(Side::Machine))
            .flat_map(|(index, _)| evidence.initial(index)),
    ));
    equations.retain(|&(symbol, value)| {
        number(terms, symbol) < pair.age
            && relevant.contains(&symbol)
            && evidence.is_old(value)
            && seen.insert((symbol, value))
    });
    relevant.extend(symbols(terms, equations.iter().map(|&(_, value)| value)));
    let matters = |&fact: &Term| {
        let lasting = |symbol: &Term| relevant.contains(symbol) || number(terms, *symbol) < product.pairs()[0].age;
        symbols(terms, [fact]).iter().all(lasting)
    };
    equations.extend(evidence.equations());
    let inherited = |from: usize| {
        standing[from].iter().flat_map(|standing| standing.facts.iter().copied().filter(matters)).collect()
    };
    Standing { equations, facts: evidence.facts(inherited) }
}

/// The symbols in the segments of a pair and of all that are first reached through it.
fn mentioned(product: &Product, tree: &Tree, pair: usize) -> FxHashSet<Term> {
    let later = (pair..product.pairs().len()).filter(|&later| tree.descends(later, pair));
    let roots = later.map(|later| segment(product, later)).flat_map(|segment| {
        let bindings = segment
            .links
            .iter()
            .flat_map(|link| &link.bindings)
            .flat_map(|binding| binding.undefined.into_iter().chain([binding.value]));
        stated(segment).chain(bindings)
    });
    symbols(product.terms(), roots.collect::<Vec<_>>()).into_iter().collect()
}

/// The terms that a segment's sequents are made of, apart from its relations.
fn stated(segment: &Segment) -> impl Iterator<Item = Term> {
    let goals = segment.record.goals.iter().chain(segment.links.iter().flat_map(|link| &link.goals));
    let accesses = segment
        .record
        .touches
        .iter()
        .map(|touch| touch.address)
        .chain(segment.record.risks.iter().map(|risk| risk.when));
    goals
        .flat_map(|goal| [goal.guard, goal.claim])
        .chain(segment.stops.iter().flatten().map(|stop| stop.guard))
        .chain(accesses)
}

/// Which claims follow from the facts. Unless `careful`, one stands as long as no counterexample turns up.
fn sift(guide: &Guide, terms: &Terms, facts: &[Term], claims: &[Term]) -> Vec<bool> {
    // A large claim is a computation that both sides do. If it is false, simulation shows that at once.
    let is_large = |claim: Term| {
        let (mut work, mut seen) = (vec![claim], FxHashSet::default());
        while let Some(term) = work.pop().filter(|_| seen.len() <= LARGE) {
            work.extend(terms.node(term).args().iter().filter(|&&arg| seen.insert(arg)));
        }
        seen.len() > LARGE && !guide.policy.careful
    };
    let large: Vec<bool> = claims.iter().map(|&claim| is_large(claim)).collect();
    let part = |wanted: bool| -> Vec<Term> {
        claims.iter().zip(&large).map(|(&claim, &large)| if large == wanted { claim } else { Term::TRUE }).collect()
    };
    let small = sift_within(guide, terms, facts, &part(false), QUICK_WORK);
    small.into_iter().zip(sift_within(guide, terms, facts, &part(true), GLANCE_WORK)).map(|(a, b)| a && b).collect()
}

fn sift_within(guide: &Guide, terms: &Terms, facts: &[Term], claims: &[Term], work: u64) -> Vec<bool> {
    let mut stands: Vec<bool> = claims.iter().map(|&claim| claim != Term::FALSE).collect();
    let mut salt = 0;
    loop {
        let open: Vec<usize> = (0..claims.len()).filter(|&at| stands[at] && claims[at] != Term::TRUE).collect();
        let mut roots: Vec<Term> = open.iter().map(|&at| claims[at]).collect();
        let (by_claim, mut seen) = (roots.clone(), FxHashSet::default());
        roots.retain(|&root| seen.insert(root));
        match guide.counsel.decide_within(terms, facts, terms.all(roots.iter().copied()), work) {
            Advice::Holds => return stands,
            Advice::Fails(sample) => {
                salt += 1;
                let before = stands.clone();
                for sample in [sample.scattered(terms, facts, salt), sample] {
                    open.iter().zip(sample.values(terms, &by_claim)).for_each(|(&at, value)| stands[at] &= value == 1);
                }
                if stands == before {
                    return stands;
                }
            }
            Advice::Unknown if work == GLANCE_WORK => {
                guide.guessed.set(true);
                return stands;
            }
            Advice::Unknown => {
                guide.guessed.set(true);
                let verdicts: FxHashMap<Term, bool> = if guide.policy.careful {
                    roots.iter().copied().zip(guide.counsel.filter(terms, facts, &roots, CAREFUL_WORK)).collect()
                } else {
                    let share = QUICK_WORK * 4 / (roots.len() as u64).clamp(4, 200);
                    let mut verdicts: FxHashMap<Term, bool> = roots.iter().map(|&root| (root, true)).collect();
                    for &root in roots.iter().take(200) {
                        if let Some(Advice::Fails(sample)) =
                            verdicts[&root].then(|| guide.counsel.decide_within(terms, facts, root, share))
                        {
                            verdicts.extend(
                                roots
                                    .iter()
                                    .zip(sample.values(terms, &roots))
                                    .filter(|&(_, value)| value == 0)
                                    .map(|(&root, _)| (root, false)),
                            );
                        }
                    }
                    verdicts
                };
                open.iter().for_each(|&at| stands[at] = verdicts[&claims[at]]);
                return stands;
            }
        }
    }
}

/// What holds along a link, under the definitions of its pair.
fn hypotheses(product: &Product, id: LinkId, relation: &Relation, start: &mut Memo) -> Vec<Term> {
    let (terms, segment, link) = (product.terms(), segment(product, id.0), link(product, id));
    let matched = segment
        .record
        .goals
        .iter()
        .filter(|goal| link.stops[1] != 0 && goal.obligation == Obligation::Event && goal.sides.is_none());
    let known = product.run().axioms().into_iter().chain(segment.premises(terms, link)).chain([link.condition]);
    let known =
        known.chain(matched.map(|goal| terms.implies(goal.guard, goal.claim)).filter(|&fact| fact != Term::FALSE));
    let mut facts: Vec<Term> =
        known.map(|fact| terms.substitute(fact, start, |_, _| None)).chain(relation.facts.iter().copied()).collect();
    let mut seen = FxHashSet::default();
    facts.retain(|&fact| fact != Term::TRUE && seen.insert(fact));
    facts
}

pub(super) fn relations(product: &mut Product, guide: &Guide, tree: &Tree) -> Step<Vec<Relation>> {
    let needed = needed(product);
    let mut standing: Vec<Option<Standing>> = vec![None; product.pairs().len()];
    standing[0] = Some(Standing::default());
    // A pair's own cycle settles before anything is handed on from it.
    let outgoing = |product: &Product, pair: usize| -> Vec<(usize, bool, usize)> {
        let links = segment(product, pair).links.iter().enumerate();
        links.filter_map(|(index, link)| Some((pair, link.target? != pair, index))).collect()
    };
    let mut work: BTreeSet<_> = outgoing(product, 0).into_iter().collect();
    while let Some((pair, _, index)) = work.pop_first() {
        guide.request.check_time()?;
        let (Some(target), Some(from)) = (link(product, (pair, index)).target, &standing[pair]) else { continue };
        let (relation, unstated) = from.relation(product.terms());
        let mut start = relation.substitution();
        let facts = hypotheses(product, (pair, index), &relation, &mut start);
        let is_new = standing[target].is_none();
        if is_new
            && matches!(guide.counsel.decide_within(product.terms(), &facts, Term::FALSE, QUICK_WORK), Advice::Holds)
        {
            continue;
        }
        let mut into = standing[target].clone().unwrap_or_else(|| draw_up(product, tree, target, &needed, &standing));
        let mut carried = product.carry(pair, index, &[]);
        let equations = product.equations_after(pair, index, &into.equations, &mut carried, &mut start);
        let terms = product.terms();
        let mut claims: Vec<Term> = equations.into_iter().map(|parts| terms.all(parts)).collect();
        for &fact in &into.facts {
            claims.push(terms.substitute(terms.substitute(fact, &mut carried, |_, _| None), &mut start, |_, _| None));
        }
        let mut stands = sift(guide, terms, &facts, &claims);
        // An equation that could not be assumed gets its turn once those in its way have fallen.
        let waits =
            |at: usize| pair == target && into.equations.get(at).is_some_and(|equation| unstated.contains(equation));
        if (0..stands.len()).any(|at| !stands[at] && !waits(at)) {
            (0..stands.len()).for_each(|at| stands[at] |= waits(at));
        }
        let mut verdicts = stands.iter().copied();
        into.equations.retain(|_| verdicts.next() == Some(true));
        into.facts.retain(|_| verdicts.next() == Some(true));
        trace!(
            "  link {pair} -> {target}: {} of {} candidates stand",
            into.equations.len() + into.facts.len(),
            claims.len()
        );
        if is_new || stands.contains(&false) {
            work.extend(outgoing(product, target));
        }
        standing[target] = Some(into);
    }
    let unreached = || Relation { definitions: Vec::new(), facts: vec![Term::FALSE] };
    let relations: Vec<Relation> = standing
        .iter()
        .map(|standing| standing.as_ref().map_or_else(unreached, |standing| standing.relation(product.terms()).0))
        .collect();
    if *crate::prove::TRACING {
        relations.iter().enumerate().skip(1).for_each(|(pair, relation)| trace_relation(product, pair, relation));
    }
    Ok(relations)
}

fn trace_relation(product: &Product, pair: usize, relation: &Relation) {
    let dag = product.terms().dag();
    let show = |term: Term| dag.display(term, &|_| None).chars().take(200).collect::<String>();
    let defined = relation.substitution();
    for phi in product.pairs()[pair].phis.iter().take(40) {
        eprintln!(
            "    pair {pair}: {:?} {:?} {} = {}",
            phi.side,
            phi.cell,
            show(phi.symbol),
            defined.get(&phi.symbol).map_or(String::new(), |&value| show(value))
        );
    }
    relation.facts.iter().take(30).for_each(|&fact| eprintln!("    pair {pair}: {}", show(fact)));
}
