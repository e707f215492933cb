//! Runs the locations of a function in an order in which only a loop's edges go back.
//!
//! Soundness: a path waits at its next location until all that can lead there has been run, so none is lost. A path
//! ends early only at something that is not modelled, and it is then a goal that no run takes it. Where C leaves the
//! order of evaluation open and it can matter, every order is run.

use std::ops::Range;
use std::rc::Rc;

use iotsv_iots::contract::{LocalHome, MarkKind};
use iotsv_iots::{Exit, FunctionId, Loc, OrderKind, OrderSite, Orders};

use super::objects::Owner;
use super::state::{Frame, Path, Routine, State, Value};
use super::words::Reading;
use super::{Duty, Flowing, Generator, Halt, unsupported};
use crate::logic::formula::{Expr, Interval};

/// The most orders of evaluation in which one function is run.
const MAX_ORDERS: u64 = 32;

/// The paths of one activation.
pub struct Walk {
    pub frame: Rc<Frame>,
    /// By location.
    pub waiting: Vec<Option<Path>>,
    returned: Option<Path>,
}

fn is_order(site: &OrderSite) -> bool {
    matches!(site.kind, OrderKind::Arguments | OrderKind::Operands | OrderKind::Assignment | OrderKind::Items)
}

impl Generator<'_> {
    pub(super) fn routine(&mut self, function: FunctionId) -> Rc<Routine> {
        let program = self.program;
        self.routines
            .entry(function)
            .or_insert_with(|| Rc::new(Routine::new(program, function, &Orders::default())))
            .clone()
    }

    /// Runs a function's code. Gives the path that returns, without variables, and the scalar result.
    pub(super) fn enter(
        &mut self,
        function: FunctionId,
        parameters: &[Value],
        buffer: Option<Expr>,
        state: &State,
    ) -> Flowing<Option<(Path, Option<Expr>)>> {
        let (x, usual, guard) = (self.x, self.routine(function), self.guard);
        let is_open = |site: &&OrderSite| {
            is_order(site) || matches!(site.kind, OrderKind::Constancy | OrderKind::Magnitude | OrderKind::Library)
        };
        let mut sites: Vec<&OrderSite> = usual.body.system.order_sites.iter().filter(is_open).collect();
        let order = if sites.is_empty() || !self.is_proof() { x.number(0) } else { self.fresh(Interval::from(0)) };
        let changes = self.calls.changes;
        let mut returned = self.activate(usual.clone(), parameters, buffer, state, x.and(guard, x.is_zero(order)))?;
        // Operands that only read give the same in any order.
        sites.retain(|site| self.is_proof() && (self.calls.changes > changes || !is_order(site)));
        let count = sites.iter().fold(1u64, |count, site| count.saturating_mul(site.alternatives.into()));
        if count > MAX_ORDERS {
            self.guard = guard;
            return unsupported("a function with this many orders of evaluation");
        } else if sites.iter().any(|site| !site.exhaustive) {
            self.take_for_granted(
                "operands are evaluated one after the other, and string functions give a usual result",
            );
        }
        for number in 1..count {
            let (mut orders, mut rest) = (Orders::default(), number);
            for site in &sites {
                orders.sites.insert((function, site.id), (rest % u64::from(site.alternatives)) as u32);
                rest /= u64::from(site.alternatives);
            }
            let routine = Rc::new(Routine::new(self.program, function, &orders));
            let other =
                self.activate(routine, parameters, buffer, state, x.and(guard, x.eq(order, x.number(number))))?;
            returned = match (returned, other) {
                (Some(first), Some(second)) => Some(first.joined(second, x)),
                (first, second) => first.or(second),
            };
        }
        Ok(returned.map(|mut path| {
            let result = path.state.variables.pop().flatten();
            (path, result)
        }))
    }

    /// The path that returns has one variable, for the result.
    fn activate(
        &mut self,
        routine: Rc<Routine>,
        parameters: &[Value],
        buffer: Option<Expr>,
        outer: &State,
        guard: Expr,
    ) -> Flowing<Option<Path>> {
        let (system, contracts) = (routine.body.system.clone(), self.contracts);
        if system.restricted && (system.restrict_parameters.is_empty() || !self.calls.stack.is_empty()) {
            self.take_for_granted("`restrict` is obeyed where no contract speaks of it");
        }
        if !self.calls.is_muted() {
            contracts
                .bodies
                .get(&routine.function)
                .into_iter()
                .flatten()
                .for_each(|&id| self.declare(Duty::Clause(id)));
        }
        let mut state = State { variables: vec![None; system.variables.len()], ..outer.clone() };
        for (var, &(Value::Plain(value) | Value::Record { address: value, .. })) in
            system.parameters.iter().zip(parameters)
        {
            state.variables[var.index()] = Some(value);
        }
        system.result.into_iter().for_each(|result| state.variables[result.index()] = buffer);
        let is_private = |object| {
            routine.body.locals.iter().any(|local| local.home == Some(LocalHome::Object(object)) && !local.is_addressed)
        };
        let objects = (0..)
            .zip(&system.locals)
            .map(|(at, local)| self.object(Owner::Local(!is_private(at)), local.size, local.align, None))
            .collect();
        let frame = Rc::new(Frame {
            routine: routine.clone(),
            objects,
            parameters: parameters.to_vec(),
            entry: Rc::new(state.clone()),
        });
        let mut walk = Walk { frame, waiting: vec![None; system.locations.len()], returned: None };
        self.arrive(&mut walk, Loc::ENTRY, Path { guard, state, labels: Vec::new() });
        self.calls.stack.push(routine.function);
        let outcome = self.run_positions(&mut walk, 0..system.locations.len() as u32);
        self.calls.stack.pop();
        outcome?;
        Ok(walk.returned.map(|Path { guard, state, .. }| {
            let result = system.result.filter(|_| buffer.is_none()).and_then(|result| state.variables[result.index()]);
            Path {
                guard,
                state: State { variables: vec![result], live: outer.live.clone(), ..state },
                labels: Vec::new(),
            }
        }))
    }

    fn arrive(&self, walk: &mut Walk, at: Loc, path: Path) {
        self.join(&mut walk.waiting[at.index()], path);
    }

    fn join(&self, slot: &mut Option<Path>, path: Path) {
        if path.guard != Expr::FALSE {
            *slot = Some(match slot.take() {
                Some(earlier) => earlier.joined(path, self.x),
                None => path,
            });
        }
    }

    pub(super) fn run_positions(&mut self, walk: &mut Walk, positions: Range<u32>) -> Flowing<()> {
        let (routine, mut position) = (walk.frame.routine.clone(), positions.start);
        while position < positions.end {
            let at = routine.order[position as usize];
            match routine.flow.within[at.index()].filter(|&index| routine.flow.loops[index].head == at) {
                Some(index) => {
                    self.run_loop(walk, index)?;
                    position = routine.flow.loops[index].positions.end;
                }
                None => {
                    if let Some(path) = walk.waiting[at.index()].take() {
                        self.run_location(walk, at, path, false)?;
                    }
                    position += 1;
                }
            }
        }
        Ok(())
    }

    /// Ends a path at what is not modelled.
    pub(super) fn contained(&mut self, outcome: Flowing<()>) -> Flowing<()> {
        match outcome {
            Err(Halt::Unsupported(why)) => self.refuse(Duty::Modelled(self.place, why.clone()), why),
            outcome => outcome?,
        }
        Ok(())
    }

    pub(super) fn run_location(&mut self, walk: &mut Walk, at: Loc, path: Path, is_head: bool) -> Flowing<()> {
        self.step()?;
        let outcome = self.follow(walk, at, path, is_head);
        self.contained(outcome)
    }

    fn follow(&mut self, walk: &mut Walk, at: Loc, mut path: Path, is_head: bool) -> Flowing<()> {
        let (x, frame) = (self.x, walk.frame.clone());
        let (routine, location) = (&frame.routine, &frame.routine.body.system.locations[at.index()]);
        (self.guard, self.place) = (path.guard, location.place);
        match routine.body.marks.get(&at) {
            Some((_, mark)) if mark.kind == MarkKind::Loop && is_head => {}
            Some((_, mark))
                if mark.kind == MarkKind::Loop && !mark.clauses.is_empty() && self.is_entered_sideways(routine, at) =>
            {
                return unsupported("a jump into a loop with clauses");
            }
            Some((number, mark)) => self.pass_mark(&frame, *number, mark, &mut path)?,
            None => {}
        }
        for position in 0..location.effects.len() {
            if !self.perform(&frame, &location.effects[position..], &mut path.state)? {
                return Ok(());
            }
        }
        match &location.exit {
            Exit::Goto(next) => self.arrive(walk, *next, path),
            Exit::Branch { condition, then, otherwise } => {
                let condition = self.condition(&mut Reading::new(&frame, &path.state), *condition)?;
                if self.is_concrete() && condition != Expr::TRUE && condition != Expr::FALSE {
                    return Err(Halt::Stop("a value that a concrete run does not know".into()));
                }
                self.arrive(walk, *then, Path { guard: x.and(path.guard, condition), ..path.clone() });
                self.arrive(walk, *otherwise, Path { guard: x.and(path.guard, x.not(condition)), ..path });
            }
            Exit::Return => self.join(&mut walk.returned, path),
            Exit::Call { next, .. } => {
                if let Some(path) = self.call(&frame, &location.exit, path)? {
                    self.arrive(walk, *next, path);
                }
            }
            Exit::Unsupported(what) => return unsupported(&**what),
            Exit::Enter { .. } | Exit::Jump { .. } => return unsupported("machine code"),
        }
        Ok(())
    }

    /// Whether a loop statement's start lies on a cycle that no loop statement heads.
    fn is_entered_sideways(&self, routine: &Routine, at: Loc) -> bool {
        let head = routine.flow.within[at.index()].map(|index| routine.flow.loops[index].head);
        head.is_some_and(|head| routine.body.marks.get(&head).is_none_or(|(_, mark)| mark.kind != MarkKind::Loop))
    }
}
