//! Reads off the code which loops are too long to unroll. That spares a run for each of them.

use iotsv_iots::term::signed;
use iotsv_iots::{Dag, Effect, Exit, FunctionId, Linkage, Loc, Location, Op, Term};
use iotsv_kernel::{Call, Executor, Flow, Hints, Point, Side};

use super::{Policy, Request};

/// Once one loop of constant length is too long to unroll, so is any with more rounds than this.
pub(crate) const LONG_LOOP_ROUNDS: u64 = 20;
/// How many locations a loop may run unrolled that only stores constants. It leaves no goals.
const FILL_WORK: u64 = 6_000_000;
/// With fewer loops, none is kept for the sake of another.
const MIN_LOOPS: usize = 2;
/// How many inlined calls are looked into, and how deeply.
const MAX_CALLS: usize = 400;
const MAX_DEPTH: usize = 12;

struct Entry {
    head: Point,
    rounds: Option<u64>,
    /// Whether it ends at a constant other than zero, even if its counter is in memory.
    has_limit: bool,
    endless: bool,
    /// How many locations it runs at least, if it runs all its rounds.
    work: u64,
    limit: u64,
    /// Whether it has several ways out.
    searches: bool,
    /// Whether its rounds end with a test.
    is_rotated: bool,
}

struct Census<'a> {
    request: Request<'a>,
    policy: Policy,
    hints: &'a Hints,
    loops: Vec<Entry>,
    calls: usize,
}

/// The branches that can leave a loop, each with its condition and the location at which the loop goes on.
pub(crate) fn exits(flow: &Flow, index: usize) -> impl Iterator<Item = (Term, Loc)> {
    (0..).map(Loc).zip(&flow.system.locations).filter_map(move |(at, location)| match location.exit {
        Exit::Branch { condition, then, otherwise } if flow.contains(index, at) => {
            let stays = [then, otherwise].map(|next| flow.contains(index, next));
            (stays[0] != stays[1]).then_some((condition, if stays[0] { then } else { otherwise }))
        }
        _ => None,
    })
}

fn ends_with_test(flow: &Flow, index: usize) -> bool {
    let idle = |at: &Loc| match &flow.system.locations[at.index()] {
        Location { exit: Exit::Goto(next), effects, .. } if effects.is_empty() => Some(*next),
        _ => None,
    };
    exits(flow, index)
        .any(|(_, stay)| std::iter::successors(Some(stay), idle).take(4).any(|at| at == flow.loops[index].head))
}

/// How many locations a loop of constant length may run before it is kept.
pub(crate) fn work_limit(policy: Policy, flow: &Flow, index: usize) -> u64 {
    let dag = &flow.system.terms;
    let is_fill = |effect: &Effect| match effect {
        // Generated code keeps its counters in static variables.
        Effect::Load { access, .. } => !access.volatile && matches!(dag[access.address].op, Op::Global(_)),
        Effect::Store { access, value } => {
            !access.volatile && (dag[*value].value().is_some() || matches!(dag[access.address].op, Op::Global(_)))
        }
        Effect::Assign(_) | Effect::Hazard { .. } | Effect::Dereference { .. } => true,
        _ => false,
    };
    let mut inside = (0..).map(Loc).zip(&flow.system.locations).filter(|&(at, _)| flow.contains(index, at));
    let fills = inside.all(|(_, it)| it.effects.iter().all(is_fill) && !matches!(it.exit, Exit::Call { .. }));
    let is_nest = flow.loops.iter().any(|inner| inner.outer == Some(index)) || flow.loops[index].outer.is_some();
    if fills && is_nest { FILL_WORK.max(policy.loop_work) } else { policy.loop_work }
}

/// The constant in a term of one variable and one constant, apart from changes of width.
fn constant_in(dag: &Dag, mut term: Term) -> Option<(Op, i128)> {
    let mut constant = None;
    loop {
        let node = &dag[term];
        term = match node.op {
            Op::Var(_) => return Some((node.op, constant?)),
            Op::Not | Op::SExt | Op::Extract(0) => node.arg(0),
            Op::Concat if dag[node.arg(0)].value() == Some(0) => node.arg(1),
            Op::Add | Op::Eq | Op::Ult | Op::Slt if constant.is_none() => {
                constant = Some(signed(dag[node.arg(1)].value()?, dag[node.arg(1)].width));
                node.arg(0)
            }
            Op::Extract(_) if node.width == 1 && constant.is_none() => {
                constant = Some(0);
                node.arg(0)
            }
            _ => return None,
        };
    }
}

/// About how often a loop goes round that counts from one constant to another.
fn rounds(flow: &Flow, index: usize) -> Option<u64> {
    let (dag, span) = (&flow.system.terms, &flow.loops[index].positions);
    exits(flow, index).find_map(|(condition, _)| {
        let (counter, limit) = constant_in(dag, condition)?;
        let mut assignments = Vec::new();
        for (location, &position) in flow.system.locations.iter().zip(&flow.position) {
            let lists =
                location.effects.iter().filter_map(|it| if let Effect::Assign(list) = it { Some(list) } else { None });
            assignments.extend(lists.flatten().filter(|(var, _)| Op::Var(var.0) == counter).map(|it| (position, it.1)));
        }
        let step =
            assignments.iter().find(|(position, _)| span.contains(position)).and_then(|it| constant_in(dag, it.1))?;
        let &(_, start) = assignments.iter().filter(|(position, _)| *position < span.start).max()?;
        let distance = limit - signed(dag[start].value()?, dag[start].width);
        u64::try_from(distance.checked_div(step.1)?).ok()
    })
}

impl Census<'_> {
    /// The function or the code that a location calls, if that is inlined.
    fn callee(&self, flow: &Flow, at: Loc) -> Option<u64> {
        let (map, dag) = (self.request.map, &flow.system.terms);
        match flow.system.locations[at.index()].exit {
            Exit::Call { callee, .. } => match dag[callee].op {
                Op::Function(id) if map.source.functions()[id as usize].linkage != Linkage::Outside => {
                    (!self.hints.summaries.contains_key(&FunctionId(id))).then_some(id.into())
                }
                _ => None,
            },
            Exit::Enter { target, .. } => dag[target].value().map(|address| address as u64).filter(|&address| {
                let proved = map.functions_at(address).iter().any(|id| self.hints.summaries.contains_key(id));
                !proved && !map.is_outside(address)
            }),
            _ => None,
        }
    }

    /// Lists the loops under a stack of calls, and gives the work of its last call.
    fn visit(&mut self, side: Side, calls: &[Call], callee: u64) -> Option<u64> {
        self.calls += 1;
        let flow = match side {
            _ if self.calls > MAX_CALLS || calls.len() > MAX_DEPTH => return None,
            Side::Source => self.request.map.source_flow(FunctionId(callee as u32), &self.hints.orders).ok()?,
            Side::Machine => self.request.map.machine_flow(callee, &self.hints.jumps).ok()?,
        };
        let (mut bodies, mut total) = (vec![0u64; flow.loops.len()], 0u64);
        for at in (0..flow.system.locations.len() as u32).map(Loc) {
            let work = match self.callee(&flow, at) {
                Some(callee) => self.visit(side, &[calls, &[Call { at, callee }]].concat(), callee)?,
                None => 1,
            };
            let sum = flow.within[at.index()].map_or(&mut total, |index| &mut bodies[index]);
            *sum = sum.saturating_add(work);
        }
        // An inner loop comes after its outer one.
        for (index, found) in flow.loops.iter().enumerate().rev() {
            let rounds = (side == Side::Source).then(|| rounds(&flow, index)).flatten();
            let work = bodies[index].saturating_mul(rounds.unwrap_or(1));
            let sum = found.outer.map_or(&mut total, |outer| &mut bodies[outer]);
            *sum = sum.saturating_add(work);
            let head = Point { side, calls: calls.to_vec(), at: found.head };
            let (limit, ways_out) = (work_limit(self.policy, &flow, index), exits(&flow, index).count());
            self.loops.push(Entry {
                head,
                rounds,
                has_limit: exits(&flow, index)
                    .filter_map(|it| constant_in(&flow.system.terms, it.0))
                    .any(|it| it.1.abs() > 1),
                endless: ways_out == 0,
                work,
                limit,
                searches: ways_out > 1,
                is_rotated: ends_with_test(&flow, index),
            });
        }
        Some(total)
    }
}

/// The heads of the loops to keep, if any loop of constant length is too long to unroll.
pub(crate) fn long_loops(request: Request, policy: Policy, hints: &Hints) -> Option<Vec<Point>> {
    let mut census = Census { request, policy, hints, loops: Vec::new(), calls: 0 };
    census.visit(Side::Source, &[], request.function.0.into())?;
    let too_long = |entry: &Entry| entry.rounds > Some(2) && entry.work > entry.limit;
    census.loops.iter().find(|entry| too_long(entry))?;
    let all = census.loops.len();
    census.loops.retain(|entry| too_long(entry) || entry.endless || entry.rounds > Some(LONG_LOOP_ROUNDS));
    // With no loop of the source unrolled, none of the binary need be.
    if let Some(address) = request.map.renaming.code_address(request.function).filter(|_| census.loops.len() == all) {
        census.calls = 0;
        census.visit(Side::Machine, &[], address);
    }
    Some(census.loops.into_iter().map(|entry| entry.head).collect())
}

/// The heads of all loops, if the binary has as many as the source, those are many, and none is plainly short.
pub(crate) fn twin_loops(request: Request, policy: Policy, hints: &Hints) -> Option<Vec<Point>> {
    let mut census = Census { request, policy, hints, loops: Vec::new(), calls: 0 };
    census.visit(Side::Source, &[], request.function.0.into())?;
    let (count, is_short) = (census.loops.len(), |entry: &Entry| entry.rounds.is_some_and(|it| it <= LONG_LOOP_ROUNDS));
    (count >= MIN_LOOPS && !census.loops.iter().any(is_short)).then_some(())?;
    census.calls = 0;
    census.visit(Side::Machine, &[], request.map.renaming.code_address(request.function)?)?;
    (census.loops.len() == 2 * count).then(|| census.loops.into_iter().map(|entry| entry.head).collect())
}

fn loops_of(request: Request, hints: &Hints, side: Side) -> Option<Vec<Entry>> {
    let mut census = Census { request, policy: Policy::FIRST, hints, loops: Vec::new(), calls: 0 };
    let address = request.map.renaming.code_address(request.function)?;
    census.visit(side, &[], if side == Side::Source { request.function.0.into() } else { address })?;
    Some(census.loops)
}

/// Whether the source has a loop that may unroll to the end.
pub(crate) fn counts_to_constant(request: Request, hints: &Hints) -> bool {
    loops_of(request, hints, Side::Source).is_none_or(|loops| loops.iter().any(|entry| entry.has_limit))
}

/// How many more loops the source has than the binary.
pub(crate) fn missing_loops(request: Request, hints: &Hints) -> usize {
    let [source, machine] = [Side::Source, Side::Machine].map(|side| loops_of(request, hints, side).map(|it| it.len()));
    source.zip(machine).map_or(0, |(source, machine)| source.saturating_sub(machine))
}

/// The policy for a source that has loops with several ways out, if the binary has at least as many loops.
pub(crate) fn for_searches(request: Request, hints: &Hints) -> Option<Policy> {
    let searches = loops_of(request, hints, Side::Source)?.iter().filter(|entry| entry.searches).count();
    let kept =
        (searches > 0).then(|| loops_of(request, hints, Side::Machine))?.filter(|kept| kept.len() >= searches)?;
    Some(Policy { rotated: kept.iter().all(|entry| entry.is_rotated), ..Policy::KEEP_SEARCHES })
}

/// Whether the machine makes a copy or a fill at a point.
pub(crate) fn is_block(executor: &Executor, point: &Point) -> bool {
    let moves = |effect: &Effect| matches!(effect, Effect::Copy { .. } | Effect::Fill { .. });
    let flow = executor.flow_under(point.side, &point.calls);
    flow.is_ok_and(|flow| flow.system.locations[point.at.index()].effects.iter().any(moves))
}
