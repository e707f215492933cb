//! What follows for a counted loop from there being no object as large as the address space.
//!
//! Compilers replace `i != n` by `p + 4 * i != p + 4 * n`, which is right only if `4 * n` does not wrap.
//!
//! Soundness: let one round of the source lead from a node's template back to it, under a guard that is one
//! comparison whose sides close in by a constant. Their gap then says how many rounds must follow at least. If each
//! of them accesses memory a constant stride further on, a large gap binds the source to step through the whole address
//! space, and so out of any object. That it is not so bound is a listed assumption, because events may come first,
//! and a call need not return.

use iotsv_iots::term::signed;
use iotsv_iots::{Op, Term, Terms};

use super::{PathEnd, ProductNode, Templates};
use crate::program::Outcome;
use crate::{Assumption, Executor, Side};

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

/// Adds the fact, if there is one, to the record of a segment whose source has got to `round`.
pub(super) fn bound_walk(executor: &mut Executor, node: &ProductNode, round: &PathEnd) -> Outcome<()> {
    let in_each_round = |guard: Term| guard == round.guard || guard == Term::TRUE;
    let accesses = executor.record().accesses.iter().filter(|access| {
        let has_length = executor.terms().value(access.length).is_some_and(|length| length > 0);
        access.side == Side::Source && access.cuts_passed == 0 && in_each_round(access.guard) && has_length
    });
    let addresses: Vec<Term> = accesses.map(|access| access.address).collect();

    let Some((runners, mutual)) = race(executor.terms(), round.guard).filter(|_| !addresses.is_empty()) else {
        return Ok(());
    };

    let arrivals = [round.path.state.clone(), node.states[Side::Machine as usize].clone()];
    let Some(bindings) = Templates::new(executor).try_bind(node, &arrivals)? else { return Ok(()) };
    let terms = executor.terms();
    let mut next = node.bound_to(&bindings);
    let mut step = |term: Term| {
        // What an event yields is one symbol here, but another value in each round.
        let is_input = |&below: &Term| matches!(terms.node(below).op, Op::Var(number) if number >= node.age);
        let cone = terms.dag().cone([term]);
        let moved = terms.sub(terms.substitute(term, &mut next, |_, _| None), term);
        terms.value(moved).filter(|_| !cone.iter().any(is_input)).map(|by| signed(by, terms.width(term)))
    };
    let stride = addresses.into_iter().filter_map(&mut step).map(i128::unsigned_abs).max().unwrap_or(0);
    let ([behind, ahead], pace) = match runners.map(step) {
        [Some(pace @ 1..), Some(0)] => (runners, pace),
        [Some(0), Some(pace @ ..=-1)] => (runners, -pace),
        [Some(0), Some(pace @ 1..)] if mutual => ([runners[1], runners[0]], pace),
        [Some(pace @ ..=-1), Some(0)] if mutual => ([runners[1], runners[0]], -pace),
        _ => return Ok(()),
    };
    let (gap, width) = (terms.sub(ahead, behind), terms.width(ahead));
    let rounds = (stride > 0).then(|| (1u128 << executor.map().pointer_width).div_ceil(stride));
    let limit = rounds.and_then(|rounds| rounds.checked_mul(pace.unsigned_abs()));
    // Under a small constant bound it would say nothing that matters.
    let is_open = terms.value(ahead).is_none();
    if let Some(limit) = limit.filter(|&limit| is_open && width <= 64 && limit >> width == 0) {
        let fact = terms.implies(round.guard, terms.ult(gap, terms.constant(limit, width)));
        executor.obligations().assume_here(Assumption::BoundedCount, fact);
    }
    Ok(())
}
