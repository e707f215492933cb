//! Orders of a circuit's inputs under which its decision diagrams stay small.

use std::cmp::Reverse;

use iotsv_iots::{Dag, Op, Term};
use iotsv_kernel::logic::{Blaster, Circuit, Fact, Gate, Lit};
use rustc_hash::FxHashMap;

/// A window that has been blasted.
pub(super) struct Blasted<'a> {
    pub dag: &'a Dag,
    pub blaster: &'a Blaster,
    /// The claim, and then the premises.
    pub facts: &'a [Fact],
    pub reached: &'a [Term],
}

/// A group, and the weight there of a term's lowest bit.
type Place = (usize, i32);

/// Sets of words that meet in sums, comparisons and choices, numbered from the claim down.
#[derive(Default)]
struct Groups {
    /// For each group, the place of its weight zero in the group that it has joined, or in itself.
    parents: Vec<Place>,
    places: FxHashMap<Term, Place>,
}

impl Groups {
    fn fresh(&mut self) -> Place {
        self.parents.push((self.parents.len(), 0));
        (self.parents.len() - 1, 0)
    }

    /// The same place, in the group that its own has joined.
    fn resolve(&self, (mut group, mut weight): Place) -> Place {
        while self.parents[group].0 != group {
            (group, weight) = (self.parents[group].0, weight + self.parents[group].1);
        }
        (group, weight)
    }

    /// If the term has a place in another group already, the two groups join so that the places coincide.
    fn put(&mut self, dag: &Dag, term: Term, place: Place) {
        if dag[term].value().is_none() && dag[term].width > 1 {
            let known = *self.places.entry(term).or_insert(place);
            let (ours, theirs) = (self.resolve(place), self.resolve(known));
            let (older, newer) = (ours.min(theirs), ours.max(theirs));
            if older.0 != newer.0 {
                self.parents[newer.0] = (older.0, older.1 - newer.1);
            }
        }
    }
}

/// Words that meet have their bits of equal weight side by side, the lowest at the bottom, where a carry starts.
/// Words that only decide conditions lie above those that the conditions choose between.
pub(super) fn by_group(window: &Blasted, inputs: &[usize]) -> Vec<u32> {
    let (dag, mut groups, mut terms) = (window.dag, Groups::default(), window.reached.to_vec());
    for fact in
        window.facts.iter().filter(|fact| [fact.left, fact.right].iter().all(|&side| dag[side].value().is_none()))
    {
        let place = groups.fresh();
        [fact.left, fact.right].into_iter().for_each(|side| groups.put(dag, side, place));
    }
    terms.sort_unstable_by(|a, b| b.cmp(a));
    let mut unknowns = window.blaster.unknowns().to_vec();
    unknowns.sort_unstable();
    for term in terms {
        let place = groups.places.get(&term).copied().unwrap_or_else(|| groups.fresh());
        groups.places.insert(term, place);
        let node = &dag[term];
        if unknowns.binary_search(&term).is_ok() {
            continue;
        }
        for (position, &operand) in node.args().iter().enumerate() {
            let raised = match (node.op, position) {
                (Op::Extract(_), _) if node.width == 1 => continue,
                (Op::Extract(low), _) => -(low as i32),
                (Op::Concat, 0) => dag[node.arg(1)].width as i32,
                (Op::Mul, _) => dag[node.arg(1)].value().map_or(0, |factor| factor.trailing_zeros() as i32),
                (Op::Shl | Op::LShr | Op::AShr, 1) | (Op::Select, _) => continue,
                _ => 0,
            };
            groups.put(dag, operand, (place.0, place.1 + raised));
        }
    }
    let mut keys = vec![(0, 0); inputs.len()];
    // Of reads that share bits, the widest decides.
    unknowns.sort_by_key(|&unknown| dag[unknown].width);
    for unknown in unknowns {
        let (group, lowest) = groups.places.get(&unknown).map_or((0, 0), |&place| groups.resolve(place));
        for (weight, bit) in (lowest..).zip(window.blaster.known(unknown).unwrap_or_default()) {
            if let Ok(position) = inputs.binary_search(&bit.gate()) {
                keys[position] = (group, weight);
            }
        }
    }
    let mut order: Vec<u32> = (0..inputs.len() as u32).collect();
    order.sort_by_key(|&position| keys[position as usize]);
    order
}

/// Each input just above the one that a depth-first walk met last, which aligns words that are shifted.
pub(super) fn by_use(circuit: &Circuit, root: Lit, inputs: &[usize]) -> Vec<u32> {
    let gates = &circuit.gates()[..=root.gate()];
    let mut depths = vec![0u32; gates.len()];
    for (number, gate) in gates.iter().enumerate() {
        if let Gate::And(a, b) = gate {
            depths[number] = 1 + depths[a.gate()].max(depths[b.gate()]);
        }
    }
    // A list of the inputs that starts at gate zero, and the last input that was met below each gate.
    let (mut above, mut lasts, mut last) = (vec![0; gates.len()], vec![None; gates.len()], 0);
    let mut pending = vec![(root.gate(), false)];
    while let Some((gate, is_done)) = pending.pop() {
        match (lasts[gate], gates[gate]) {
            (Some(earlier), _) => last = earlier,
            (None, Gate::And(a, b)) if !is_done => {
                let mut operands = [a.gate(), b.gate()];
                operands.sort_by_key(|&operand| (depths[operand], Reverse(operand)));
                pending.extend([(gate, true), (operands[0], false), (operands[1], false)]);
                continue;
            }
            (None, Gate::Input) => (above[gate], above[last], last) = (above[last], gate, gate),
            (None, _) => {}
        }
        lasts[gate] = Some(last);
    }
    let list = std::iter::successors(Some(above[0]), |&input| Some(above[input])).take(inputs.len());
    list.filter_map(|input| inputs.binary_search(&input).ok()).map(|position| position as u32).collect()
}
