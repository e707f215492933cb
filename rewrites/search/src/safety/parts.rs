//! Decides a large circuit one condition at a time, so that the work grows with its size and not with its depth.
//!
//! Each condition may use the lemmas of those before it. It first tries the lemmas of a condition that is built alike,
//! and then IC3 in a view of its own. What that leaves open within a fixed effort is decided together.

use rustc_hash::FxHashSet;

use super::analogy::Shapes;
use super::circuit::{Circuit, Lit, Node, Trace};
use super::frames::Cube;
use super::ic3::{Ic3, Reachability};
use super::{Limits, Timeout};

/// How many literals the solver may assign for one condition alone.
const WORK_PER_CONDITION: u64 = 1 << 26;
/// So much may be spent in vain, and besides as much as was spent well.
const WORK_IN_VAIN: u64 = 2 * WORK_PER_CONDITION;
/// How many earlier proofs a condition tries.
const ANALOGIES: usize = 3;

/// As [`super::ic3::decide`].
pub fn decide(
    circuit: &Circuit,
    known: &[Cube],
    limits: Limits,
    mut rival: impl FnMut(u64) -> Option<Trace>,
) -> Result<Reachability, Timeout> {
    let (mut ic3, shapes) = (Ic3::new(circuit, known, limits), Shapes::of(circuit));
    let (mut proofs, mut open, mut in_vain) = (Vec::<(Lit, Vec<Cube>)>::new(), Vec::new(), 0);
    for bad in alternatives(circuit) {
        if ic3.excludes(bad)? {
            continue;
        } else if 2 * in_vain >= ic3.work() + WORK_IN_VAIN {
            open.push(bad);
            continue;
        }
        let (mark, start) = (ic3.mark(), ic3.work());
        let mut alike: Vec<_> = proofs.iter().rev().collect();
        alike.sort_by_cached_key(|(other, _)| std::cmp::Reverse(shapes.likeness(*other, bad)));
        for (other, cubes) in alike.into_iter().take(ANALOGIES) {
            if !ic3.excludes(bad)? {
                ic3.adopt(shapes.translate(cubes, *other, bad))?;
            }
        }
        let (adopted, before) = (ic3.cubes_since(mark).len(), ic3.work());
        if !ic3.excludes(bad)? {
            match ic3.run_in_view(bad, Limits { work: before + WORK_PER_CONDITION, ..limits }, &mut rival) {
                Ok(None) => {}
                Ok(Some(trace)) => return Ok(Reachability::Unsafe(trace)),
                Err(Timeout) => {
                    in_vain += ic3.work() - before;
                    open.push(bad);
                }
            }
        }
        let cubes = ic3.cubes_since(mark);
        trace!(
            1,
            "  a condition: {adopted} lemmas by analogy, {} in all, after {} work",
            cubes.len(),
            ic3.work() - start
        );
        proofs.push((bad, cubes));
    }
    ic3.finish(open, rival)
}

/// Literals of which one holds whenever the circuit is bad, and only then.
fn alternatives(circuit: &Circuit) -> Vec<Lit> {
    let (mut pending, mut seen) = (Vec::from_iter(circuit.bad.iter().rev().copied()), FxHashSet::default());
    let mut found = Vec::new();
    while let Some(bad) = pending.pop() {
        match circuit.nodes[bad.node()] {
            _ if !seen.insert(bad) => {}
            Node::And(a, b) if !bad.is_positive() => pending.extend([!b, !a]),
            _ => found.push(bad),
        }
    }
    found
}
