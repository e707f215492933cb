//! Turns the solver's values for a failed goal into inputs for a concrete run.

use iotsv_iots::term::{MAX_WIDTH, Memo};
use iotsv_iots::{Op, Scenario, ShapeKind, Term, Terms};
use iotsv_kernel::logic::SequentLine;
use iotsv_kernel::{Cell, Goal, Hop, ObjectKind, Product, Root, Sequent, Side};

use crate::solve::{Epoch, Leaf, Memory, Model, Stuck};

/// How many objects behind outside pointers a scenario has room for.
const MAX_OUTSIDE: u64 = 40;

/// The inputs of a run in which the segment from a node goes as in `model`. Past the entry, only for a loop that never
/// ends: its first round then starts from the globals that the model has at its head.
pub(super) fn of(product: &Product, (node, definitions): (usize, &Memo), model: &Model) -> Option<Scenario> {
    let (executor, dag, mut scenario) = (product.executor(), product.terms().dag(), Scenario::default());
    let (entry, segment) = (product.nodes()[0].segment.as_ref()?, product.nodes()[node].segment.as_ref()?);
    let segments = product.nodes().iter().flat_map(|node| &node.segment);
    if node > 0 && segments.flat_map(|segment| &segment.edges).any(|edge| edge.target.is_none()) {
        return None;
    }
    let events: Vec<_> = entry.record.events.iter().chain(segment.record.events.iter().filter(|_| node > 0)).collect();
    let (objects, word) = (executor.objects(), u64::from(executor.map().pointer_width / 8));
    let value = |term: Term| model.value(&dag, term);
    let mut epochs = vec![(value(executor.first_epoch()), 0)];
    let taken = model.values(&dag, &events.iter().map(|event| event.guard).collect::<Vec<_>>());
    for (number, (event, _)) in (0..).zip(events.iter().zip(taken).filter(|(_, taken)| *taken == 1)) {
        scenario.inputs.extend(event.input().map(|input| (number, value(input))));
        epochs.extend(event.epoch().map(|epoch| (value(epoch), number + 1)));
    }
    // Outside objects move to where a concrete run can hold them, and the pointers to them follow.
    let mut outside = 0..MAX_OUTSIDE;
    let bases: Vec<Option<u64>> = (objects.iter())
        .map(|info| match info.kind {
            ObjectKind::Outside if dag[info.base].value().is_none() && value(info.base) != 0 && info.named => {
                outside.next().map(Scenario::outside_object)
            }
            ObjectKind::Variable if !info.invented => dag[info.base].value().map(|address| address as u64),
            _ => None,
        })
        .collect();
    let signature =
        executor.map().source.functions()[executor.callee(Side::Source, &[]) as usize].signature.as_ref().ok();
    let shapes = signature.map_or(&[][..], |signature| &signature.parameters);
    for (index, (shape, &parameter)) in shapes.iter().zip(executor.parameters()).enumerate() {
        let bits = if shape.is_aggregate() { 0 } else { value(parameter) };
        let object = executor
            .find(&Root::Parameter(index as u32).into())
            .filter(|_| matches!(shape.kind, ShapeKind::Pointer(_)) && bits != 0);
        let moved = object.map(|object| executor.home(object)).map(|home| {
            bases[home.index()]
                .map(|base| u128::from(base).wrapping_add(bits.wrapping_sub(value(objects[home.index()].base))))
        });
        if let Some(bits) = moved.unwrap_or(Some(bits)) {
            scenario.arguments.insert(
                index,
                bits.to_le_bytes().into_iter().chain(std::iter::repeat(0)).take(shape.size as usize).collect(),
            );
        }
    }
    for (leaf, byte) in model.leaves() {
        let Leaf::Cell { memory: Memory::Space { space, epoch: Epoch::After { event, .. } }, address } = leaf else {
            continue;
        };
        let Some(info) = objects.get(space as usize) else { continue };
        if let (Root::Argument(index), true) = (&info.key.root, info.key.path.is_empty()) {
            let cell = scenario.arguments.get_mut(&(*index as usize)).and_then(|bytes| bytes.get_mut(address as usize));
            cell.into_iter().for_each(|cell| *cell = byte as u8);
        }
        let offset = iotsv_iots::term::signed(address.into(), executor.map().pointer_width) as i64;
        let near = info.span.contains(&offset) && (info.kind != ObjectKind::Outside || offset.unsigned_abs() < 1 << 23);
        for (&(_, epoch), base) in
            epochs.iter().filter(|&&(symbol, _)| symbol == event && near).zip(std::iter::repeat(bases[space as usize]))
        {
            scenario.memory.extend(base.map(|base| ((epoch, base.wrapping_add_signed(offset)), byte as u8)));
        }
    }
    for phi in product.nodes()[node].phis.iter().filter(|phi| phi.side == Side::Source && !phi.mask) {
        if let Cell::Bytes(key, start, end) = &phi.cell
            && let Some(base) = executor.find(key).and_then(|object| bases[object.index()])
            && dag[phi.symbol].width <= MAX_WIDTH
        {
            let addresses = (*start..*end).map(|offset| (0, base.wrapping_add_signed(offset)));
            scenario
                .memory
                .extend(addresses.zip(value(*definitions.get(&phi.symbol).unwrap_or(&phi.symbol)).to_le_bytes()));
        }
    }
    for (info, base) in objects.iter().zip(&bases) {
        let mut holder = info.key.clone();
        let (Some(Hop::Cell(offset)), Some(base)) = (holder.path.pop(), base) else { continue };
        if let Some(cell) = executor.find(&holder).and_then(|holder| bases[holder.index()]) {
            scenario.memory.extend(
                (0..word).map(|at| ((0, cell.wrapping_add_signed(offset) + at), base.to_le_bytes()[at as usize])),
            );
        }
    }
    Some(scenario)
}

/// Shows a goal that is not proved, with the values on which it fails.
pub(super) fn trace_failure(terms: &Terms, sequent: &Sequent, stuck: &Stuck, goal: &Goal) {
    let dag = terms.dag();
    let show = |term: Term| crate::solve::sketch(&dag, term);
    let SequentLine::Prove(claim) = sequent.lines[stuck.line] else { return };
    eprintln!("  stuck on {:?} of pair {} at {:x?}: {}", goal.obligation, sequent.node, goal.place, show(claim));
    for side in goal.sides.iter().flat_map(|&(source, machine)| [source, machine]) {
        eprintln!("    {:x?} = {}", stuck.model.as_ref().map(|model| model.value(&dag, side)), show(side));
    }
    let scalars =
        dag.cone([claim]).into_iter().filter(|&term| matches!(dag[term].op, Op::Var(_)) && dag[term].width <= 128);
    match &stuck.model {
        Some(model) => eprintln!(
            "    when {:?}",
            scalars.take(24).map(|term| format!("{}={:#x}", show(term), model.value(&dag, term))).collect::<Vec<_>>()
        ),
        None => eprintln!("    no model"),
    }
}
