//! Meets a run's demands by changing its plan.

use iotsv_iots::{Exit, FunctionId, Loc, Op, Term};
use iotsv_kernel::{
    Cause, Cell, Cut, Demand, Flow, Goal, Object, ObjectId, Obligation, Obstacle, Plan, Point, Product, Root, Side,
};

use super::{Advice, Guide, Halt, Policy, Request, Step};

/// The function in which a point of the source lies.
fn function_of(request: Request, point: &Point) -> FunctionId {
    point.calls.last().map_or(request.function, |call| FunctionId(call.callee as u32))
}

/// The plan in which a loop is not unrolled.
pub(crate) fn keep(request: Request, policy: Policy, plan: &Plan, head: Point) -> Plan {
    trace!(1, "  keep {head:?}");
    let mut plan = plan.clone();
    if policy.after_tests && head.side == Side::Source {
        let bodies = after_first_test(&request.layout.source_flow(function_of(request, &head), &plan.orders), head.at);
        plan.cuts.extend(bodies.into_iter().map(|at| (Point { at, ..head.clone() }, Cut::default())));
    }
    plan.cuts.insert(head, Cut::default());
    plan
}

/// The point just before a source loop, if one way leads there.
pub(crate) fn before_loop(request: Request, plan: &Plan, head: &Point) -> Option<Point> {
    let flow = request.layout.source_flow(function_of(request, head), &plan.orders);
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

fn share(plan: &mut Plan, a: &Object, b: &Object) {
    let [a, b] = [a, b].map(|object| plan.shared.get(object).unwrap_or(object).clone());
    let (home, other) = if (a.path.len(), &a) < (b.path.len(), &b) { (a, b) } else { (b, a) };
    if home != other {
        plan.shared.values_mut().filter(|known| **known == other).for_each(|known| *known = home.clone());
        if let Some(targets) = plan.targets.remove(&other) {
            plan.targets.entry(home.clone()).or_default().extend(targets);
        }
        plan.shared.insert(other, home);
    }
}

/// Meets a demand that leaves no choice.
pub(crate) fn meet_demand(plan: &mut Plan, demand: &Demand) {
    match demand {
        Demand::Jump(from, to) => _ = plan.jumps.entry(*from).or_default().insert(*to),
        Demand::Share(a, b) => share(plan, a, b),
        Demand::Target(object, global) => {
            let home = plan.shared.get(object).unwrap_or(object).clone();
            plan.targets.entry(home).or_default().insert(*global);
        }
        Demand::Widen(point, cell, origins, undefined) => {
            let variation = plan.cuts.entry(point.clone()).or_default().cells.entry(cell.clone()).or_default();
            variation.origins.extend(origins.iter().cloned());
            variation.undefined |= undefined;
        }
        Demand::Escape(point, object) => {
            plan.cuts.entry(point.clone()).or_default().escaped.insert(object.clone());
        }
        Demand::Place(_) | Demand::Align(_) => {}
    }
}

impl Guide<'_> {
    /// Goes on only if the run has no demands.
    pub fn heed(&self, product: &Product) -> Step<()> {
        self.amend(product, true)
    }

    /// `placing` says whether the run's goals can tell where objects are.
    pub fn amend(&self, product: &Product, placing: bool) -> Step<()> {
        let run = product.run();
        if run.plan.any_stack && super::callees::needs_alignment(product) {
            return Err(Halt::Amend(Box::new(Plan { any_stack: false, ..run.plan.clone() })));
        }
        let demands: Vec<&Demand> =
            run.demands().iter().filter(|demand| placing || !matches!(demand, Demand::Place(_))).collect();
        let Some(&first) = demands.first() else { return Ok(()) };
        let mut plan = run.plan.clone();
        // While a counter is still a constant, the elements that it selects look like scalars of their own.
        let counter = |demand: &&Demand| match demand {
            Demand::Widen(
                point,
                cell @ (Cell::Variable(..) | Cell::Bytes(Object { root: Root::Stack, .. }, ..)),
                ..,
            ) => !run.plan.cuts.get(point).is_some_and(|cut| cut.cells.contains_key(cell)),
            _ => false,
        };
        let counters_first = demands.iter().any(counter);
        for demand in
            demands.iter().filter(|demand| !counters_first || counter(demand) || !matches!(demand, Demand::Widen(..)))
        {
            match demand {
                Demand::Place(object) => {
                    plan.placed.extend(self.placement(product, object).map(|at| (object.clone(), at)))
                }
                Demand::Align(align) if plan.stack_case.1 == 0 => {
                    plan.stack_case.0 =
                        plan.stack_case.0.max((align / run.layout.machine()?.abi().stack_align).ilog2());
                }
                _ => meet_demand(&mut plan, demand),
            }
        }
        // The locations of machine code are numbered anew with each target, and offsets with each sharing.
        if plan.jumps != run.plan.jumps || plan.stack_case != run.plan.stack_case {
            plan.cuts.retain(|point, _| point.side == Side::Source);
        }
        if plan.shared != run.plan.shared {
            plan.cuts.values_mut().for_each(|cut| *cut = Cut::default());
        }
        trace!(1, "  {} demands, such as {first:?}", demands.len());
        if plan != *run.plan {
            return Err(Halt::Amend(Box::new(plan)));
        }
        // A goal that is plainly false has ended the run before it could show anything.
        let goals = product.pairs().iter().flat_map(|pair| &pair.segment).flat_map(|segment| &segment.record.goals);
        let elsewhere =
            |goal: &&Goal| goal.claim == Term::FALSE && goal.sides.is_none() && goal.obligation != Obligation::Access;
        if let Some(goal) = goals.into_iter().find(elsewhere).filter(|_| matches!(first, Demand::Place(_))) {
            return Err(Obstacle { cause: Cause::Unproved(goal.obligation.clone()), place: goal.place }.into());
        }
        let cause = match first {
            Demand::Place(object @ Object { root: Root::Function(_), .. }) => Cause::Missing(run.name(object)),
            Demand::Place(object) => Cause::Unsupported(format!(
                "the address of {} is used, and was not found in the binary",
                run.name(object)
            )),
            Demand::Jump(..) => Cause::Unsupported("a computed jump to code that cannot be followed".into()),
            _ => Cause::LoopUnmatched,
        };
        Err(Obstacle { cause, place: None }.into())
    }

    /// Where the binary has an object, going by a goal that compares its address with a machine value.
    fn placement(&self, product: &Product, key: &Object) -> Option<i64> {
        let (run, terms) = (product.run(), product.terms());
        let info = &run.objects()[run.find(key)?.index()];
        let (base, size) = (terms.value(info.base)?, info.span.end as u128);
        let in_frame = info.kind == iotsv_kernel::Kind::Local;
        let segments = product.pairs().iter().filter_map(|pair| pair.segment.as_ref());
        let goals: Vec<&Goal> = segments
            .flat_map(|segment| segment.record.goals.iter().chain(segment.links.iter().flat_map(|link| &link.goals)))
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
            let at = if in_frame { run.stack_offset(start) } else { terms.value(start).map(|address| address as i64) };
            at.filter(|_| inside && terms.split_offset(source).1.wrapping_sub(base).wrapping_add(64) <= size + 128)
        });
        plainly.or_else(|| {
            let mentions = |source: Term| {
                let dag = terms.dag();
                dag.cone([source]).into_iter().any(|term| {
                    matches!(dag[term].op, Op::Table(_))
                        || dag[term].value().is_some_and(|value| value.wrapping_sub(base) <= size)
                })
            };
            pointers().filter(|(_, (source, _))| mentions(*source)).take(8).find_map(|(goal, (source, machine))| {
                let inside = terms.ult(terms.sub(source, info.base), terms.like(source, size.max(1) as i128));
                let Advice::Fails(sample) = self.counsel.decide(terms, &[goal.guard, inside], Term::FALSE) else {
                    return None;
                };
                let origin = if in_frame { run.objects()[ObjectId::STACK.index()].base } else { terms.like(source, 0) };
                let at = terms.sub(terms.sub(machine, terms.sub(source, info.base)), origin);
                Some(iotsv_iots::term::signed(sample.value(terms, at), if in_frame { terms.width(at) } else { 128 })
                    as i64)
            })
        })
    }
}
