//! What follows for a counted loop from there being no object as large as the address space.
//!
//! Compilers replace `i != n` by `p + 4 * i != p + 4 * n`, which is right only if `4 * n` does not wrap.
//!
//! Soundness: let one round of the source lead from a node's template back to it, under a guard that is one
//! comparison whose sides close in by a constant. Their gap then says how many rounds must follow at least. If each
//! of them accesses memory a constant stride further on, a large gap binds the source to step through the whole address
//! space, and so out of any object. That it is not so bound is a listed assumption, because events may come first,
//! and a call need not return.
//!
//! A round may pass inner loops, if each arrival fits the template of a younger node, and every path from such a node
//! leads to another or back to the head. Only younger symbols change on the way, so a term without those keeps its value
//! through the round. An inner loop that never ends is like a call that never returns.

use iotsv_iots::term::{Memo, signed};
use iotsv_iots::{Op, Term, Terms};

use super::{PathEnd, Product, ProductNode, Templates};
use crate::program::Outcome;
use crate::{Assumption, Executor, Inconclusive, Record, Side};

/// Two terms such that a guard holds for as long as the first has not come up to the second.
/// If `mutual`, the second may as well come up to the first.
fn race(terms: &Terms, guard: Term) -> Option<([Term; 2], bool)> {
    let denied = terms.node(guard).op == Op::Not;
    let node = terms.node(if denied { terms.node(guard).arg(0) } else { guard });
    match (node.op, denied) {
        (Op::Eq, true) => Some(([node.arg(0), node.arg(1)], true)),
        (Op::Ult | Op::Slt, false) => Some(([node.arg(0), node.arg(1)], false)),
        (Op::Ult | Op::Slt, true) => Some(([node.arg(1), node.arg(0)], false)),
        (Op::Extract(bit), true) if bit + 1 == terms.width(node.arg(0)) => {
            Some(([terms.like(node.arg(0), 0), node.arg(0)], false))
        }
        _ => None,
    }
}

/// The addresses that the source accesses before its first cut point, on all paths with this guard.
fn addresses(terms: &Terms, record: &Record, guard: Term) -> Vec<Term> {
    let accesses = record.accesses.iter().filter(|access| {
        let has_length = terms.value(access.length).is_some_and(|length| length > 0);
        let is_sure = access.guard == guard || access.guard == Term::TRUE;
        access.side == Side::Source && access.cuts_passed == 0 && is_sure && has_length
    });
    accesses.map(|access| access.address).collect()
}

/// What a node's symbols become when the source gets there, if it fits the template.
fn arrival(executor: &mut Executor, node: &ProductNode, end: &PathEnd) -> Outcome<Option<Memo>> {
    let arrivals = [end.path.state.clone(), node.states[Side::Machine as usize].clone()];
    Ok(Templates::new(executor).try_bind(node, &arrivals)?.map(|bindings| node.bound_to(&bindings)))
}

/// Adds the fact, if there is one, to the record of a segment whose source has got to `round`.
pub(super) fn bound_walk(executor: &mut Executor, node: &ProductNode, round: &PathEnd) -> Outcome<()> {
    let addresses = addresses(executor.terms(), executor.record(), round.guard);
    let Some(race) = race(executor.terms(), round.guard).filter(|_| !addresses.is_empty()) else { return Ok(()) };
    let Some(next) = arrival(executor, node, round)? else { return Ok(()) };
    if let Some(bound) = gap_bound(executor, node, race, addresses, vec![next]) {
        let fact = executor.terms().implies(round.guard, bound);
        executor.obligations().assume_here(Assumption::BoundedCount, fact);
    }
    Ok(())
}

impl Product<'_> {
    /// The same for a loop whose rounds pass the source's positions at the `inner` nodes.
    pub(super) fn bound_nest(&mut self, node: usize, inner: &[usize]) -> Outcome<()> {
        let is_explored = |at: usize| self.nodes.get(at).is_some_and(|it| it.segment.is_some());
        let is_in_order = [&[node], inner].concat().is_sorted_by(|older, younger| older < younger);
        if !is_in_order || !is_explored(node) || !inner.iter().all(|&at| is_explored(at)) {
            return Err(Inconclusive::invalid("a nest of loops with nodes that it cannot have"));
        }
        let bound = self.nest_bound(node, inner)?;
        let record = self.executor.obligations().finish_segment();
        if let Some((guard, bound)) = bound.filter(|_| record.goals.is_empty())
            && let Some(segment) = &mut self.nodes[node].segment
        {
            self.executor.obligations().rely_on(Assumption::BoundedCount);
            segment.record.facts.push(self.executor.terms().implies(guard, bound));
            segment.count_bound = Some(bound);
        }
        Ok(())
    }

    /// The condition under which the outer loop goes on, and the bound on its gap.
    fn nest_bound(&mut self, node: usize, inner: &[usize]) -> Outcome<Option<(Term, Term)>> {
        let (executor, nodes, members) = (&mut self.executor, &self.nodes, [&[node], inner].concat());
        let (mut goes_on, mut early) = (Term::FALSE, Vec::new());
        let (mut rounds, mut late) = (Vec::new(), None::<Vec<Term>>);
        for (from, segment) in members.iter().filter_map(|&from| Some((from, nodes[from].segment.as_ref()?))) {
            let mut stays = Term::FALSE;
            for end in segment.path_ends[Side::Source as usize][1..].iter().filter(|end| end.cuts_passed == 0) {
                let Some(&to) = members.iter().find(|&&to| nodes[to].positions[0] == end.position) else { continue };
                let Some(next) = arrival(executor, &nodes[to], end)? else { return Ok(None) };
                stays = executor.terms().or(stays, end.guard);
                if to == node {
                    let own = addresses(executor.terms(), &segment.record, end.guard);
                    late.get_or_insert_with(|| own.clone()).retain(|address| own.contains(address));
                    rounds.push(next);
                }
            }
            if from == node {
                (goes_on, early) = (stays, addresses(executor.terms(), &segment.record, stays));
            } else if stays != Term::TRUE {
                return Ok(None);
            }
        }
        let addresses = [early, late.unwrap_or_default()].concat();
        let bound =
            race(executor.terms(), goes_on).and_then(|it| gap_bound(executor, &nodes[node], it, addresses, rounds));
        Ok(bound.map(|bound| (goes_on, bound)))
    }
}

/// What holds of the gap in a race, if every round accesses the addresses and moves the node's symbols by one of `rounds`.
fn gap_bound(
    executor: &Executor,
    node: &ProductNode,
    (runners, mutual): ([Term; 2], bool),
    addresses: Vec<Term>,
    mut rounds: Vec<Memo>,
) -> Option<Term> {
    let terms = executor.terms();
    let mut step = |term: Term| {
        // What an event yields is one symbol here, but another value in each round.
        let is_input = |&below: &Term| matches!(terms.node(below).op, Op::Var(number) if number >= node.age);
        let cone = terms.dag().cone([term]);
        let mut moves = rounds.iter_mut().map(|next| terms.sub(terms.substitute(term, next, |_, _| None), term));
        let moved = moves.next().filter(|&first| moves.all(|other| other == first))?;
        terms.value(moved).filter(|_| !cone.iter().any(is_input)).map(|by| signed(by, terms.width(term)))
    };
    let stride = addresses.into_iter().filter_map(&mut step).map(i128::unsigned_abs).max().unwrap_or(0);
    let ([behind, ahead], pace) = match runners.map(step) {
        [Some(pace @ 1..), Some(0)] => (runners, pace),
        [Some(0), Some(pace @ ..=-1)] => (runners, -pace),
        [Some(0), Some(pace @ 1..)] if mutual => ([runners[1], runners[0]], pace),
        [Some(pace @ ..=-1), Some(0)] if mutual => ([runners[1], runners[0]], -pace),
        _ => return None,
    };
    let (gap, width) = (terms.sub(ahead, behind), terms.width(ahead));
    let rounds = (stride > 0).then(|| (1u128 << executor.map().pointer_width).div_ceil(stride));
    let limit = rounds.and_then(|rounds| rounds.checked_mul(pace.unsigned_abs()));
    // Under a small constant bound it would say nothing that matters.
    let is_open = terms.value(ahead).is_none();
    let limit = limit.filter(|&limit| is_open && width <= 64 && limit >> width == 0)?;
    Some(terms.ult(gap, terms.constant(limit, width)))
}
