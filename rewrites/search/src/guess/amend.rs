//! Meets a run's missing hints by changing its hints.

use std::ops::Range;

use iotsv_iots::{Exit, FunctionId, Loc, Op, Term};
use iotsv_kernel::{
    AccessedRange, AssumedApart, Cause, Cell, Cut, Executor, Flow, Goal, Hints, Inconclusive, MissingHint, Object,
    ObjectId, Obligation, Point, Product, Root, Side,
};

use super::{Guide, Halt, Policy, Reply, Request, Steered};

/// The bytes from which a copy is too long for a compiler to keep its parts in registers.
const LONG_WRITE: i64 = 128;

/// The function in which a point of the source lies.
fn function_of(request: Request, point: &Point) -> FunctionId {
    point.calls.last().map_or(request.function, |call| FunctionId(call.callee as u32))
}

/// The hints in which a loop is not unrolled.
pub(crate) fn keep(request: Request, policy: Policy, hints: &Hints, head: Point) -> Hints {
    trace!(1, "  keep {head:?}");
    let mut hints = hints.clone();
    if let Some(body) = body_of(request, policy, &hints, &head) {
        hints.cuts.insert(body, Cut::default());
        return hints;
    }
    if policy.after_tests && head.side == Side::Source {
        let bodies = request
            .map
            .source_flow(function_of(request, &head), &hints.orders)
            .map_or(Vec::new(), |flow| after_first_test(&flow, head.at));
        hints.cuts.extend(bodies.into_iter().map(|at| (Point { at, ..head.clone() }, Cut::default())));
    }
    hints.cuts.insert(head, Cut::default());
    hints
}

/// Where a source loop is cut in place of its head, if anywhere.
pub(crate) fn body_of(request: Request, policy: Policy, hints: &Hints, head: &Point) -> Option<Point> {
    (policy.rotated && head.side == Side::Source).then_some(())?;
    let flow = request.map.source_flow(function_of(request, head), &hints.orders).ok()?;
    let [at] = after_first_test(&flow, head.at)[..] else { return None };
    (flow.within[at.index()] == flow.within[head.at.index()]).then(|| Point { at, ..head.clone() })
}

/// The point just before a source loop, if one way leads there.
pub(crate) fn before_loop(request: Request, hints: &Hints, head: &Point) -> Option<Point> {
    let flow = request.map.source_flow(function_of(request, head), &hints.orders).ok()?;
    let (index, locations) = (flow.within[head.at.index()]?, (0..).map(Loc).zip(&flow.system.locations));
    let ways: Vec<_> = locations
        .filter(|(at, location)| !flow.contains(index, *at) && location.exit.successors().contains(&head.at))
        .collect();
    if let [(at, _)] = ways[..] { Some(Point { at, ..head.clone() }) } else { None }
}

/// Where a loop goes on after the first branch from its head.
fn after_first_test(flow: &Flow, head: Loc) -> Vec<Loc> {
    let exits = std::iter::successors(Some(&flow.system.locations[head.index()].exit), |exit| match exit {
        Exit::Goto(next) | Exit::Call { next, .. } => Some(&flow.system.locations[next.index()].exit),
        _ => None,
    });
    let test = exits.take(flow.system.locations.len()).find(|exit| matches!(exit, Exit::Branch { .. }));
    let inside = |at: &Loc| *at != head && flow.within[head.index()].is_some_and(|index| flow.contains(index, *at));
    test.into_iter().flat_map(Exit::successors).filter(inside).collect()
}

fn share(hints: &mut Hints, a: &Object, b: &Object) {
    let [a, b] = [a, b].map(|object| hints.shared.get(object).unwrap_or(object).clone());
    let (home, other) = if (a.path.len(), &a) < (b.path.len(), &b) { (a, b) } else { (b, a) };
    if home != other {
        hints.shared.values_mut().filter(|known| **known == other).for_each(|known| *known = home.clone());
        if let Some(targets) = hints.targets.remove(&other) {
            hints.targets.entry(home.clone()).or_default().extend(targets);
        }
        hints.shared.insert(other, home);
    }
}

/// Meets a missing hint that leaves no choice.
pub(crate) fn meet_missing_hint(hints: &mut Hints, missing_hint: &MissingHint) {
    match missing_hint {
        MissingHint::Jump(from, to) => _ = hints.jumps.entry(*from).or_default().insert(*to),
        MissingHint::Share(a, b) => share(hints, a, b),
        MissingHint::Target(object, target) => {
            let home = hints.shared.get(object).unwrap_or(object).clone();
            hints.targets.entry(home).or_default().insert(target.clone());
        }
        MissingHint::SharedStatic(global) => _ = hints.shared_statics.insert(*global),
        MissingHint::RawBools(global) => _ = hints.raw_bools.insert(*global),
        MissingHint::Widen(point, cell, provenances, undefined) => {
            let variation = hints.cuts.entry(point.clone()).or_default().cells.entry(cell.clone()).or_default();
            variation.provenances.extend(provenances.iter().cloned());
            variation.undefined |= undefined;
        }
        MissingHint::Escape(point, object) => {
            hints.cuts.entry(point.clone()).or_default().escaped.insert(object.clone());
        }
        MissingHint::Place(_) | MissingHint::Align(_) => {}
    }
}

/// The long ranges at constant offsets that the source's loops write in one piece.
fn long_writes(product: &Product) -> Vec<(ObjectId, Range<i64>)> {
    let executor = product.executor();
    let segments = product.nodes().iter().skip(1).flat_map(|node| &node.segment);
    let writes = segments.flat_map(|it| &it.record.uses[Side::Source as usize]).filter(|used| used.range.write);
    let exact = |range: &AccessedRange| {
        let (start, length) = (executor.offset_value(range.offset)?, executor.offset_value(range.length)?);
        (length >= LONG_WRITE).then_some((range.object, start..start + length))
    };
    writes.filter_map(|used| exact(&used.range)).collect()
}

/// The block that a cell is a part of. It is better kept as one array than as many scalars.
fn copied_around(product: &Product, blocks: &[(ObjectId, Range<i64>)], cell: &Cell) -> Option<Cell> {
    let Cell::Bytes(key, start, end) = cell else { return None };
    let object = product.executor().find(key)?;
    let (_, block) = blocks.iter().find(|(own, block)| *own == object && block.start <= *start && *end <= block.end)?;
    Some(Cell::Bytes(key.clone(), block.start, block.end))
}

/// A place for a local that the binary need not have: one that a loop's pointer leaves for outside memory, and that the
/// outside never sees. Any place in the frame tells the two apart.
fn spare_place(executor: &Executor, hints: &Hints, key: &Object, size: i64) -> Option<i64> {
    let is_outside = |it: &Object| !it.path.is_empty() || matches!(it.root, Root::Parameter(_) | Root::Returned);
    let mut cells = hints.cuts.values().flat_map(|cut| cut.cells.values());
    let is_left = cells.any(|cell| cell.provenances.iter().any(is_outside));
    let is_hidden = executor.find(key).is_some_and(|local| executor.is_only_told_apart(local));
    let locals = hints.placed.iter().filter(|(it, _)| matches!(it.root, Root::Local(..)));
    let lowest = locals.map(|(_, &offset)| offset).fold(0, i64::min);
    (matches!(key.root, Root::Local(..)) && is_left && is_hidden).then(|| (lowest - size).div_euclid(16) * 16)
}

/// Lets the pairs meet that a run has assumed apart.
pub(crate) fn let_meet<'p>(hints: &mut Hints, apart: impl IntoIterator<Item = &'p AssumedApart>) {
    for [a, b] in apart.into_iter().map(|pair| pair.objects.clone()) {
        let is_outside = !b.path.is_empty() || matches!(b.root, Root::Parameter(_) | Root::Returned | Root::Fixed);
        meet_missing_hint(hints, &if is_outside { MissingHint::Share(a, b) } else { MissingHint::Target(a, b) });
    }
}

/// Goes on only if a recursive function's run has the summary that it takes for its inner calls.
pub(crate) fn settle_recursion(product: &Product) -> Steered<()> {
    let executor = product.executor();
    let Some(used) = executor.hints().summaries.get(&executor.function()) else { return Ok(()) };
    let mut hints = executor.hints().clone();
    match executor.summary() {
        Some(own) if own == *used => return Ok(()),
        Some(own) => _ = hints.summaries.insert(executor.function(), own),
        None => let_meet(&mut hints, &executor.assumed_apart()),
    }
    if hints == *executor.hints() {
        return Err(Cause::Unsupported("a recursion whose use of memory has no summary".into()).into());
    }
    if hints.shared != executor.hints().shared {
        hints.cuts.values_mut().for_each(|cut| *cut = Cut::default());
    }
    Err(Halt::Amend(Box::new(hints)))
}

impl Guide<'_> {
    /// Goes on only if the run has no missing hints.
    pub fn heed(&self, product: &Product) -> Steered<()> {
        self.amend(product, true)
    }

    /// `placing` says whether the run's goals can tell where objects are.
    pub fn amend(&self, product: &Product, placing: bool) -> Steered<()> {
        let executor = product.executor();
        if executor.hints().any_stack && super::callees::needs_alignment(product) {
            return Err(Halt::Amend(Box::new(Hints { any_stack: false, ..executor.hints().clone() })));
        }
        let all = executor.missing_hints();
        let missing_hints: Vec<&MissingHint> =
            all.iter().filter(|missing_hint| placing || !matches!(missing_hint, MissingHint::Place(_))).collect();
        let Some(&first) = missing_hints.first() else { return Ok(()) };
        let mut hints = executor.hints().clone();
        // While a counter is still a constant, the elements that it selects look like scalars of their own.
        let counter = |missing_hint: &&MissingHint| match missing_hint {
            MissingHint::Widen(
                point,
                cell @ (Cell::Variable(..) | Cell::Bytes(Object { root: Root::Stack, .. }, ..)),
                ..,
            ) => !executor.hints().cuts.get(point).is_some_and(|cut| cut.cells.contains_key(cell)),
            _ => false,
        };
        let blocks = long_writes(product);
        let counters_first = missing_hints.iter().any(counter);
        for missing_hint in missing_hints.iter().filter(|missing_hint| {
            !counters_first || counter(missing_hint) || !matches!(missing_hint, MissingHint::Widen(..))
        }) {
            match missing_hint {
                MissingHint::Place(object) => {
                    let at = self.placement(product, object, &hints);
                    hints.placed.extend(at.map(|at| (object.clone(), at)))
                }
                MissingHint::Align(align) if hints.stack_case.1 == 0 => {
                    hints.stack_case.0 =
                        hints.stack_case.0.max((align / executor.map().machine()?.abi().stack_align).ilog2());
                }
                MissingHint::Widen(point, cell, provenances, undefined) => {
                    let cell = copied_around(product, &blocks, cell).unwrap_or_else(|| cell.clone());
                    meet_missing_hint(
                        &mut hints,
                        &MissingHint::Widen(point.clone(), cell, provenances.clone(), *undefined),
                    );
                }
                _ => meet_missing_hint(&mut hints, missing_hint),
            }
        }
        // The locations of machine code are numbered anew with each target, and offsets with each sharing.
        if hints.jumps != executor.hints().jumps || hints.stack_case != executor.hints().stack_case {
            hints.cuts.retain(|point, _| point.side == Side::Source);
        }
        if hints.shared != executor.hints().shared {
            hints.cuts.values_mut().for_each(|cut| *cut = Cut::default());
        }
        trace!(1, "  {} missing hints, such as {first:?}", missing_hints.len());
        if hints != *executor.hints() {
            return Err(Halt::Amend(Box::new(hints)));
        }
        // A goal that is plainly false has ended the run before it could show anything.
        let goals = product.nodes().iter().flat_map(|node| &node.segment).flat_map(|segment| &segment.record.goals);
        let elsewhere =
            |goal: &&Goal| goal.claim == Term::FALSE && goal.sides.is_none() && goal.obligation != Obligation::Access;
        if let Some(goal) = goals.into_iter().find(elsewhere).filter(|_| matches!(first, MissingHint::Place(_))) {
            return Err(Inconclusive { cause: Cause::Unproved(goal.obligation.clone()), place: goal.place }.into());
        }
        let cause = match first {
            MissingHint::Place(object @ Object { root: Root::Function(_), .. }) => {
                Cause::Missing(executor.name(object))
            }
            MissingHint::Place(object) => Cause::Unsupported(format!(
                "the address of {} is used, and was not found in the binary",
                executor.name(object)
            )),
            MissingHint::Jump(..) => Cause::Unsupported("a computed jump to code that cannot be followed".into()),
            _ => Cause::LoopUnmatched,
        };
        Err(Inconclusive { cause, place: None }.into())
    }

    /// Where the binary has an object, going by a goal that compares its address with a machine value.
    fn placement(&self, product: &Product, key: &Object, hints: &Hints) -> Option<i64> {
        let (executor, terms) = (product.executor(), product.terms());
        let info = &executor.objects()[executor.find(key)?.index()];
        let (base, size) = (terms.value(info.base)?, info.span.end as u128);
        let in_frame = info.kind == iotsv_kernel::ObjectKind::Local;
        let segments = product.nodes().iter().filter_map(|node| node.segment.as_ref());
        let goals: Vec<&Goal> = segments
            .flat_map(|segment| segment.record.goals.iter().chain(segment.edges.iter().flat_map(|edge| &edge.goals)))
            .collect();
        let pointers = || {
            goals
                .iter()
                .filter_map(|goal| Some((goal, goal.sides?)))
                .filter(|(_, (source, _))| terms.width(*source) == terms.width(info.base))
        };
        let plainly = pointers().find_map(|(_, (source, machine))| {
            let start = terms.sub(machine, terms.sub(source, info.base));
            let inside = terms.value(source).is_none_or(|address| address.wrapping_sub(base) <= size);
            let at =
                if in_frame { executor.stack_offset(start) } else { terms.value(start).map(|address| address as i64) };
            at.filter(|_| inside && terms.split_offset(source).1.wrapping_sub(base).wrapping_add(64) <= size + 128)
        });
        plainly.or_else(|| spare_place(executor, hints, key, info.span.end)).or_else(|| {
            let mentions = |source: Term| {
                let dag = terms.dag();
                dag.cone([source]).into_iter().any(|term| {
                    matches!(dag[term].op, Op::Table(_))
                        || dag[term].value().is_some_and(|value| value.wrapping_sub(base) <= size)
                })
            };
            pointers().filter(|(_, (source, _))| mentions(*source)).take(8).find_map(|(goal, (source, machine))| {
                let inside = terms.ult(terms.sub(source, info.base), terms.like(source, size.max(1) as i128));
                let Reply::Fails(sample) = self.queries.decide(terms, &[goal.guard, inside], Term::FALSE) else {
                    return None;
                };
                let origin =
                    if in_frame { executor.objects()[ObjectId::STACK.index()].base } else { terms.like(source, 0) };
                let at = terms.sub(terms.sub(machine, terms.sub(source, info.base)), origin);
                Some(iotsv_iots::term::signed(sample.value(terms, at), if in_frame { terms.width(at) } else { 128 })
                    as i64)
            })
        })
    }
}
