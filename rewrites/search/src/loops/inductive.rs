//! Keeps the largest part of the candidates that every edge preserves.

use super::uses::Uses;
use iotsv_iots::term::ARRAY;
use std::collections::BTreeSet;

use iotsv_iots::Term;
use iotsv_iots::term::Memo;
use iotsv_kernel::{Cell, Obligation, Product, Relation, Root};
use rustc_hash::FxHashSet;

use super::bounds::implied;
use super::candidates::Evidence;
use super::sift::{QUICK_WORK, sift};
use super::strides::{round, strides};
use super::survivors::Survivors;
use super::{EdgeId, Tree, edge, edges_into, number, parting, segment, symbols};
use crate::guess::{Guide, Reply, Steered};
use crate::solve::sketch;

fn draw_up(
    product: &Product,
    tree: &Tree,
    index: usize,
    uses: &Uses,
    survivors: &[Option<Survivors>],
    guide: &Guide,
) -> Survivors {
    let (terms, node) = (product.terms(), &product.nodes()[index]);
    let (cycles, entries): (Vec<EdgeId>, _) =
        edges_into(product, index).into_iter().partition(|&(from, _)| tree.descends(from, index));
    let used: Vec<bool> = node.phis.iter().map(|phi| uses.needed.contains(&phi.symbol)).collect();
    let after = round(product, tree, index).map_or(Vec::new(), |(_, after)| after);
    let mut strides = strides(product, index, &after, |index| used[index]);
    // Counters in memory that both sides share are matched by their place already.
    if strides.len() > 16 {
        strides.retain(|stride| {
            matches!(&node.phis[stride.index].cell, Cell::Variable(..))
                || matches!(&node.phis[stride.index].cell, Cell::Bytes(key, ..) if key.root == Root::Stack)
        });
    }
    let (in_step, prefers_bases) = (guide.matched_in_order.get(), guide.policy.rotated);
    let evidence =
        Evidence { product, terms, index, node, used, entries, cycles, after, strides, in_step, prefers_bases };
    let earlier = |from: usize| survivors[from].iter();
    let mut equations: Vec<(Term, Term)> =
        evidence.entries.iter().flat_map(|&(from, _)| earlier(from)).flat_map(|it| it.equations.clone()).collect();
    // What is handed on matters only if something from here on mentions it.
    let (mut relevant, mut seen) = (uses.live[index].clone(), FxHashSet::default());
    let starts = (0..node.phis.len()).filter(|&index| evidence.used[index]).flat_map(|index| evidence.initial(index));
    relevant.extend(symbols(terms, starts));
    let mut known = 0;
    while std::mem::replace(&mut known, relevant.len()) < relevant.len() {
        let values = equations.iter().filter(|(symbol, _)| relevant.contains(symbol)).map(|&(_, value)| value);
        relevant.extend(symbols(terms, values.collect::<Vec<_>>()));
    }
    equations.retain(|&(symbol, value)| {
        number(terms, symbol) < node.age
            && relevant.contains(&symbol)
            && evidence.is_old(value)
            && seen.insert((symbol, value))
    });
    let matters = |&fact: &Term| {
        let lasting = |symbol: &Term| relevant.contains(symbol) || number(terms, *symbol) < product.nodes()[0].age;
        symbols(terms, [fact]).iter().all(lasting)
    };
    equations.extend(evidence.equations());
    let inherited =
        |from: usize| earlier(from).flat_map(|survivors| survivors.facts.iter().copied().filter(matters)).collect();
    let mut facts = evidence.facts(inherited);
    facts.retain(|&fact| {
        let telling = |symbol: &Term| relevant.contains(symbol) || evidence.owns(*symbol);
        matters(&fact) || symbols(terms, [fact]).iter().any(telling)
    });
    Survivors { equations, facts }
}

/// What holds along an edge, under the definitions of its node.
pub(super) fn hypotheses(product: &Product, id: EdgeId, relation: &Relation, start: &mut Memo) -> Vec<Term> {
    let (terms, segment, edge) = (product.terms(), segment(product, id.0), edge(product, id));
    let matched = segment
        .record
        .goals
        .iter()
        .filter(|goal| edge.path_ends[1] != 0 && goal.obligation == Obligation::Event && goal.sides.is_none());
    let known = product.executor().axioms().into_iter().chain(segment.premises(terms, edge)).chain([edge.condition]);
    let known =
        known.chain(matched.map(|goal| terms.implies(goal.guard, goal.claim)).filter(|&fact| fact != Term::FALSE));
    let mut facts: Vec<Term> =
        relation.facts.iter().copied().chain(known.map(|fact| terms.substitute(fact, start, |_, _| None))).collect();
    let mut seen = FxHashSet::default();
    facts.retain(|&fact| fact != Term::TRUE && seen.insert(fact));
    facts
}

/// How the candidates on an edge are judged.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Means {
    Simulation,
    Solver,
}

/// An edge that has to be looked at. A node's own cycle settles before anything is handed on from it.
type Task = (usize, bool, usize);

struct Induction<'a, 'p> {
    product: &'a mut Product<'p>,
    guide: &'a Guide<'a>,
    tree: &'a Tree,
    uses: Uses,
    /// Whether simulation has found a run along every edge so far.
    is_simulated: bool,
    /// `None` for a node that no edge is known to reach.
    survivors: Vec<Option<Survivors>>,
}

impl Induction<'_, '_> {
    fn outgoing(&self, node: usize) -> impl Iterator<Item = Task> {
        let edges = segment(self.product, node).edges.iter().enumerate();
        edges.filter_map(move |(index, edge)| Some((node, edge.target? != node, index)))
    }

    fn settle(&mut self, means: Means) -> Steered<()> {
        let mut work: BTreeSet<Task> = (0..self.survivors.len()).flat_map(|node| self.outgoing(node)).collect();
        while let Some(task @ (node, _, index)) = work.pop_first() {
            self.guide.request.allowance.check()?;
            if let Some(target) = self.follow((node, index), means) {
                work.extend(self.outgoing(target).chain((means == Means::Solver).then_some(task)));
            }
        }
        Ok(())
    }

    /// Drops the candidates that an edge breaks. Gives its target, if that has changed.
    fn follow(&mut self, id @ (node, index): EdgeId, means: Means) -> Option<usize> {
        let (product, guide) = (&mut *self.product, self.guide);
        let (target, from) = (edge(product, id).target?, self.survivors[node].as_ref()?);
        // A symbol's first equation can stand for its others only if simulation has weeded out the false ones.
        let lean = guide.matched_in_order.get() && means == Means::Solver && self.is_simulated;
        let (relation, unstated) = from.relation(product.terms(), lean);
        let mut start = relation.substitution();
        let facts = hypotheses(product, id, &relation, &mut start);
        let is_new = self.survivors[target].is_none();
        if is_new
            && matches!(guide.queries.decide_within(product.terms(), &facts, Term::FALSE, QUICK_WORK), Reply::Holds)
        {
            return None;
        }
        let known = self.survivors[target].clone();
        let mut into = known.unwrap_or_else(|| draw_up(product, self.tree, target, &self.uses, &self.survivors, guide));
        let mut carried = product.carry(node, index, &[]);
        let equations = product.equations_after(node, index, &into.equations, &mut carried, &mut start);
        let terms = product.terms();
        let mut claims: Vec<Term> = equations.into_iter().map(|parts| terms.all(parts)).collect();
        for &fact in &into.facts {
            claims.push(terms.substitute(terms.substitute(fact, &mut carried, |_, _| None), &mut start, |_, _| None));
        }
        let simulated = (means == Means::Simulation).then(|| guide.queries.screen(terms, &facts, &claims)).flatten();
        self.is_simulated &= means == Means::Solver || simulated.is_some();
        let mut stands = simulated.unwrap_or_else(|| {
            // A looser bound has its turn when the tighter one has fallen.
            let surplus = implied(terms, &into.facts).into_iter().filter(|_| means == Means::Solver);
            claims[into.equations.len()..].iter_mut().zip(surplus).filter(|it| it.1).for_each(|it| *it.0 = Term::TRUE);
            // Between loops in step, memory that simulation finds alike is left to the proof itself.
            let waiting = if lean { into.relation(terms, true).1 } else { FxHashSet::default() };
            let owned = |symbol: Term| product.nodes()[target].phis.iter().any(|phi| phi.symbol == symbol);
            let is_twin = |&(symbol, value): &(Term, Term)| lean && terms.width(symbol) == ARRAY && owned(value);
            for (claim, equation) in claims.iter_mut().zip(&into.equations) {
                if *claim != Term::FALSE && (waiting.contains(equation) || is_twin(equation)) {
                    *claim = Term::TRUE;
                }
            }
            sift(guide, terms, &facts, &claims)
        });
        // An equation that could not be assumed gets its turn once those in its way have fallen.
        let waits =
            |at: usize| node == target && into.equations.get(at).is_some_and(|equation| unstated.contains(equation));
        if (0..stands.len()).any(|at| !stands[at] && !waits(at)) {
            (0..stands.len()).for_each(|at| stands[at] |= waits(at));
        }
        for (at, &(symbol, value)) in
            into.equations.iter().enumerate().filter(|it| *crate::trace::LEVEL > 0 && !stands[it.0] && !is_new)
        {
            let [symbol, value, claim] = [symbol, value, claims[at]].map(|term| sketch(&terms.dag(), term));
            trace!(1, "    drop {symbol} = {value}, for want of {claim}");
        }
        if node == target {
            let judged = into.equations.iter().copied().zip(claims.iter().copied()).zip(&stands);
            parting::note((product, guide), (node, &start), &facts, judged.filter(|it| !it.1).map(|it| it.0));
        }
        let mut verdicts = stands.iter().copied();
        into.equations.retain(|_| verdicts.next() == Some(true));
        into.facts.retain(|_| verdicts.next() == Some(true));
        trace!(
            1,
            "  edge {node} -> {target}: {} of {} candidates stand",
            into.equations.len() + into.facts.len(),
            claims.len()
        );
        self.survivors[target] = Some(into);
        (is_new || stands.contains(&false)).then_some(target)
    }
}

pub(super) fn relations(product: &mut Product, guide: &Guide, tree: &Tree) -> Steered<Vec<Relation>> {
    let (uses, mut survivors) = (Uses::of(product), vec![None; product.nodes().len()]);
    survivors[0] = Some(Survivors::default());
    let mut induction = Induction { product, guide, tree, uses, is_simulated: true, survivors };
    induction.settle(Means::Simulation)?;
    trace!(1, "  simulated");
    induction.settle(Means::Solver)?;
    let Induction { product, survivors, is_simulated, .. } = induction;
    let lean = guide.matched_in_order.get() && is_simulated;
    let unreached = || Relation { facts: vec![Term::FALSE], ..Relation::default() };
    let relations: Vec<Relation> = survivors
        .iter()
        .map(|survivors| {
            survivors.as_ref().map_or_else(unreached, |survivors| survivors.relation(product.terms(), lean).0)
        })
        .collect();
    if *crate::trace::LEVEL > 0 {
        relations.iter().enumerate().skip(1).for_each(|(node, relation)| trace_relation(product, node, relation));
    }
    Ok(relations)
}

fn trace_relation(product: &Product, node: usize, relation: &Relation) {
    let dag = product.terms().dag();
    let show = |term: Term| sketch(&dag, term);
    let defined = relation.substitution();
    for phi in product.nodes()[node].phis.iter().take(40) {
        eprintln!(
            "    node {node}: {:?} {:?} {} = {}",
            phi.side,
            phi.cell,
            show(phi.symbol),
            defined.get(&phi.symbol).map_or(String::new(), |&value| show(value))
        );
    }
    relation.facts.iter().take(30).for_each(|&fact| eprintln!("    node {node}: {}", show(fact)));
}
