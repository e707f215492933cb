//! Runs each side by itself from each of its cut points, until the hints have all that varies there.

use iotsv_iots::{Loc, Place};
use iotsv_kernel::{Executor, MemoryAccess};
use std::collections::{BTreeMap, BTreeSet};

use iotsv_iots::term::{Memo, signed};
use iotsv_iots::{Op, Term};
use iotsv_kernel::{Cell, Object, ObjectKind, Point, Position, Product, Root, Side};

use super::strides::{strides, typical};
use super::{Tree, edges_into, segment, symbols};
use crate::guess::{Guide, Steered};

/// How many cut points the source passes from the entry, so that peeled rounds find their objects.
const ENTRY_CUT_LIMIT: u32 = 2;

/// How many accesses of a round are asked how far they move.
const MAX_PACES: usize = 8;

/// What a loop is like.
#[derive(Clone, Debug, Default)]
pub(super) struct Profile {
    /// The objects that a round reads, and that it writes.
    objects: BTreeSet<(Object, bool)>,
    /// The most events and the bytes of shared memory in one round, and the sizes of its constant steps.
    events: u32,
    bytes: u64,
    steps: BTreeSet<u128>,
    /// How far a round moves through each object, where that is constant.
    paces: BTreeMap<Object, u128>,
    /// Whether a round passes no other cut point.
    innermost: bool,
    pub can_end: bool,
    /// The cells that a round depends on.
    pub used: BTreeSet<Cell>,
}

pub(crate) struct LoopAnalysis {
    pub(super) profiles: BTreeMap<Point, Profile>,
    /// Whether the machine performs more events before its first cut point than the source does.
    pub starts_late: bool,
}

impl LoopAnalysis {
    pub fn take(product: &mut Product, guide: &Guide) -> Steered<LoopAnalysis> {
        let mut tree = Tree::new();
        product.analyse_only();
        guide.explore(product, 0, (ENTRY_CUT_LIMIT, Vec::new()), &[])?;
        for side in [Side::Source, Side::Machine] {
            let (mut node, mut next) = (0, product.nodes().len());
            loop {
                let path_ends = segment(product, node).path_ends[side as usize].iter().enumerate().skip(1);
                let reached: Vec<usize> = path_ends
                    .filter(|(_, path_end)| path_end.cuts_passed == 0 && path_end.position != Position::Exit)
                    .map(|(index, _)| index)
                    .collect();
                for path_end in reached {
                    tree.connect(product, node, if side == Side::Source { [path_end, 0] } else { [0, path_end] })?;
                }
                if next == product.nodes().len() {
                    break;
                }
                (node, next) = (next, next + 1);
                guide.explore(product, node, (u32::from(side == Side::Source), Vec::new()), &tree.route(node))?;
            }
            guide.amend(product, false)?;
        }
        let profiles = (1..product.nodes().len()).filter_map(|node| profile(product, node));
        let events = |side: usize| {
            segment(product, 0).path_ends[side]
                .iter()
                .filter(|path_end| path_end.cuts_passed == 0)
                .map(|path_end| path_end.count.high)
                .max()
        };
        Ok(LoopAnalysis { profiles: profiles.collect(), starts_late: events(1) > events(0) })
    }

    /// How alike two loops are, from zero to one.
    pub(super) fn affinity(&self, source: &Point, machine: &Point) -> f64 {
        let (Some(a), Some(b)) = (self.profiles.get(source), self.profiles.get(machine)) else { return 0.0 };
        let (common, all) = (a.objects.intersection(&b.objects).count(), a.objects.union(&b.objects).count());
        let objects = if all == 0 { 1.0 } else { common as f64 / all as f64 };
        (4.0 * objects
            + f64::from(u8::from((a.events > 0) == (b.events > 0)))
            + 2.0 * f64::from(u8::from(a.innermost == b.innermost)))
            / 7.0
    }

    /// Whether both loops have others inside, or both are innermost and have events. Their objects then say little.
    pub(super) fn have_one_role(&self, source: &Point, machine: &Point) -> bool {
        let (Some(a), Some(b)) = (self.profiles.get(source), self.profiles.get(machine)) else { return false };
        a.innermost == b.innermost && (!a.innermost || (a.events > 0 && b.events > 0))
    }

    /// How many rounds of a source loop one round of a machine loop seems to do.
    pub(super) fn factor(&self, source: &Point, machine: &Point) -> u32 {
        let (Some(a), Some(b)) = (self.profiles.get(source), self.profiles.get(machine)) else { return 1 };
        let paced = a.paces.iter().find_map(|(object, pace)| Some(b.paces.get(object)? / pace));
        let factor = match (paced, a.steps.first(), b.steps.last()) {
            _ if a.events > 0 => u128::from(b.events / a.events),
            (Some(factor), ..) => factor,
            _ if a.bytes > 0 && b.bytes > 0 => u128::from(b.bytes / a.bytes),
            (_, Some(&least @ 1..), Some(&most)) if most / least <= 16 => most / least,
            _ => 1,
        };
        factor.clamp(1, 128) as u32
    }

    /// Whether some rounds of a source loop move a counter as far as one round of a machine loop does.
    pub(super) fn in_step(&self, source: &Point, machine: &Point, rounds: u32) -> bool {
        let (Some(a), Some(b)) = (self.profiles.get(source), self.profiles.get(machine)) else { return false };
        (a.bytes == 0 || b.bytes == 0) && a.steps.iter().any(|step| b.steps.contains(&(step * u128::from(rounds))))
    }

    pub(super) fn points(&self, side: Side) -> impl Iterator<Item = &Point> {
        self.profiles.keys().filter(move |point| point.side == side)
    }
}

/// The places in the calls around a loop's head that are no part of the loop.
fn places_beyond(executor: &Executor, head: &Point) -> BTreeSet<Place> {
    let (mut outside, mut inside) = (BTreeSet::new(), BTreeSet::new());
    for depth in 0..=head.calls.len() {
        let Ok(flow) = executor.flow_under(head.side, &head.calls[..depth]) else { continue };
        let own = (depth == head.calls.len()).then(|| flow.within[head.at.index()]).flatten();
        for (at, location) in (0..).map(Loc).zip(&flow.system.locations) {
            if own.is_some_and(|index| flow.contains(index, at)) { &mut inside } else { &mut outside }
                .insert(location.place);
        }
    }
    &outside - &inside
}

fn profile(product: &Product, index: usize) -> Option<(Point, Profile)> {
    let (node, own, terms, objects) =
        (&product.nodes()[index], segment(product, index), product.terms(), product.executor().objects());
    let point = node.positions.iter().find_map(Position::point)?;
    let side = point.side as usize;
    let shared = |key: &Object| {
        !key.path.is_empty() || matches!(key.root, Root::Global(_) | Root::Parameter(_) | Root::Returned)
    };
    let mut profile = Profile {
        can_end: own.path_ends[side].iter().skip(1).any(|path_end| path_end.position != node.positions[side]),
        ..Profile::default()
    };
    let (mut roots, mut written, mut next) = (Vec::new(), BTreeSet::new(), Memo::default());
    for edge in
        edges_into(product, index).into_iter().filter(|&(from, _)| from == index).map(|id| super::edge(product, id))
    {
        let changed = node
            .phis
            .iter()
            .zip(&edge.bindings)
            .filter(|(phi, binding)| phi.side == point.side && phi.symbol != binding.value);
        written.extend(changed.clone().map(|(phi, _)| &phi.cell));
        roots.extend(changed.map(|(_, binding)| binding.value).chain([edge.condition]));
        profile.events = profile.events.max(own.path_ends[side][edge.path_ends[side]].count.high);
        let after: Vec<Term> = edge.bindings.iter().map(|binding| binding.value).collect();
        for lane in strides(product, index, &after, |_| true).iter().map(|stride| stride.lanes[0]) {
            profile.steps.extend(terms.value(lane.step).map(|step| signed(step, lane.width).unsigned_abs()));
        }
        profile.innermost = true;
        next = node.phis.iter().map(|phi| phi.symbol).zip(after).collect();
    }

    let moving = own.record.accesses.iter().filter(|access| {
        access.side == point.side
            && matches!(objects[access.object.index()].kind, ObjectKind::Variable | ObjectKind::Outside)
    });
    let own_symbol = |symbol: &Term| node.phis.iter().any(|phi| phi.symbol == *symbol);
    let beyond = places_beyond(product.executor(), point);
    let in_round = |access: &MemoryAccess| access.place.is_none_or(|place| !beyond.contains(&place));
    let moving = moving.filter(|access| in_round(access) && symbols(terms, [access.address]).iter().any(own_symbol));
    let read = moving.clone().filter(|access| !access.write && access.cuts_passed == 0);
    profile.objects.extend(read.map(|access| (objects[access.object.index()].key.clone(), false)));
    for access in moving.clone().filter(|_| profile.innermost).take(MAX_PACES) {
        let moved = terms.sub(terms.substitute(access.address, &mut next, |_, _| None), access.address);
        let pace = typical(terms, moved).filter(|&pace| pace != 0).map(i128::unsigned_abs);
        profile.paces.extend(pace.map(|pace| (objects[access.object.index()].key.clone(), pace)));
    }
    // An access whose address is a choice leaves an access for each arm.
    let mut moving: Vec<&MemoryAccess> = moving.collect();
    moving.dedup_by(|next, first| {
        let is_near = terms.split_offset(next.address).0 == terms.split_offset(first.address).0;
        (next.place, next.object, next.write) == (first.place, first.object, first.write)
            && next.guard != first.guard
            && is_near
    });
    let accessed: BTreeSet<(Term, u128)> =
        moving.into_iter().filter_map(|access| Some((access.address, terms.value(access.length)?))).collect();
    profile.bytes = accessed.iter().map(|&(_, length)| length as u64).sum();
    let dag = terms.dag();
    for term in dag.cone(roots.iter().copied()) {
        let Op::Space(object) = dag[term].op else { continue };
        let info = &objects[object as usize];
        profile
            .objects
            .extend((shared(&info.key) && info.kind != ObjectKind::Constant).then(|| (info.key.clone(), false)));
    }
    for cell in product
        .executor()
        .hints()
        .cuts
        .get(point)?
        .cells
        .keys()
        .filter(|cell| !profile.innermost || written.contains(cell))
    {
        profile.objects.extend(if let Cell::Bytes(key, ..) = cell {
            shared(key).then(|| (key.clone(), true))
        } else {
            None
        });
    }
    roots.extend(
        own.path_ends[side]
            .iter()
            .map(|path_end| path_end.guard)
            .chain(own.record.accesses.iter().map(|access| access.address)),
    );
    let read = symbols(terms, roots);
    profile.used = node
        .phis
        .iter()
        .filter(|phi| phi.side == point.side && read.binary_search(&phi.symbol).is_ok())
        .map(|phi| phi.cell.clone())
        .collect();
    Some((point.clone(), profile))
}
