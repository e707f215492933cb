//! The walk over a system's locations: fusing sequences, joining branches, unrolling loops.
//!
//! Soundness: every path that leaves a location is queued at its successor, and the walk ends only when none is left.
//! A loop that is given up leaves the goal that no run goes round again.

use iotsv_iots::Op;
use std::collections::BTreeMap;
use std::sync::Arc;

use iotsv_iots::{Exit, Loc, Var};

use super::{Act, Executor, Outcome, Path};
use crate::memory::{ObjectId, Value};
use crate::program::flow::Flow;
use crate::{Answer, Call, Obligation, Point, Question, Side};

/// The deepest nest of inlined calls.
const MAX_CALL_DEPTH: usize = 200;

#[derive(Clone, Copy, Default)]
struct Rounds {
    done: u64,
    counted: bool,
    open: bool,
}

/// One call of one system.
pub(super) struct Frame {
    pub side: Side,
    pub flow: Arc<Flow>,
    pub calls: Vec<Call>,
    /// The id or the code address of its function.
    system: u64,
    /// Where the machine goes on when this call ends.
    pub returns_to: Option<u64>,
    /// The values of the system's terms, each with the evaluation that it belongs to.
    pub memo: Vec<(u32, Value)>,
    pub evaluation: u32,
    /// A condition that holds wherever the value in progress is used.
    pub given: iotsv_iots::Term,
    /// Whether that is the condition of a choice. Inner choices do not replace it, so that evaluation stays linear.
    pub within_arm: bool,
    pub locals: Vec<Option<ObjectId>>,
    pub returned: Vec<Path>,
    cuts: Vec<Loc>,
    rounds: Vec<Rounds>,
    ready: Vec<(Loc, Path)>,
    /// By position. The paths that go round a loop again wait just after its last location.
    waiting: BTreeMap<(u32, u32), (Loc, Vec<Path>)>,
}

impl Executor<'_> {
    /// The id or the code address of the function that runs under a stack of calls.
    pub fn callee(&self, side: Side, calls: &[Call]) -> u64 {
        let entry = if side == Side::Source { u64::from(self.entry.function) } else { self.entry.address };
        calls.last().map_or(entry, |call| call.callee)
    }

    /// The system that runs under a stack of calls.
    pub fn flow_under(&self, side: Side, calls: &[Call]) -> Outcome<Arc<Flow>> {
        self.context.flow(side, self.callee(side, calls))
    }

    pub(super) fn frame(&mut self, side: Side, calls: Vec<Call>, returns_to: Option<u64>) -> Outcome<Frame> {
        if calls.len() > MAX_CALL_DEPTH {
            return Err(self.unsupported("recursion, or calls nested too deeply"));
        }
        let flow = self.flow_under(side, &calls)?;
        self.spend(flow.system.terms.len() as u64 / 64)?;
        if side == Side::Machine {
            let address = self.callee(side, &calls);
            self.machine_frame()?.note_entered(address);
        }
        let cuts = self.hints().cuts.keys().filter(|point| point.side == side && point.calls == calls);
        Ok(Frame {
            side,
            system: self.callee(side, &calls),
            returns_to,
            memo: vec![(0, Value::machine(iotsv_iots::Term::FALSE)); flow.system.terms.len()],
            evaluation: 0,
            given: iotsv_iots::Term::TRUE,
            within_arm: false,
            locals: vec![None; flow.system.locals.len()],
            returned: Vec::new(),
            cuts: cuts.map(|point| point.at).collect(),
            rounds: vec![Rounds::default(); flow.loops.len()],
            ready: Vec::new(),
            waiting: BTreeMap::new(),
            calls,
            flow,
        })
    }

    /// Runs a path from the entry or from a cut point until all its parts have stopped.
    pub(crate) fn resume(&mut self, side: Side, point: Option<&Point>, path: Path) -> Outcome<()> {
        let calls = point.map_or(&[][..], |point| &point.calls);
        if point.is_some() {
            self.aliasing.note_change(side);
        }
        let system = self.callee(side, calls);
        self.note(|| Act::Resume { side, system, at: point.map(|point| point.at) });
        let mut frames = vec![self.frame(side, Vec::new(), None)?];
        for depth in 0..calls.len() {
            let returns_to = match frames[depth].flow.system.locations[calls[depth].at.index()].exit {
                Exit::Enter { returns_to, .. } => Some(returns_to),
                _ => None,
            };
            frames.push(self.frame(side, calls[..=depth].to_vec(), returns_to)?);
        }
        let mut path = Some(path);
        for (depth, mut frame) in frames.into_iter().enumerate().rev() {
            let Some(current) = path else { break };
            match (calls.get(depth), point) {
                (Some(call), _) => self.after_call(&mut frame, call.at, current),
                (None, Some(point)) => frame.ready.push((point.at, current)),
                (None, None) => self.go(&mut frame, None, Loc::ENTRY, current),
            }
            path = self.finish(frame)?;
        }
        self.path_ends.extend(path.map(|path| (None, path)));
        Ok(())
    }

    /// Says how many cut points the paths that are run from now on have passed.
    pub(crate) fn set_cuts_passed(&mut self, cuts_passed: u32) {
        self.cuts_passed = cuts_passed;
    }

    /// The paths that have ended since this was last asked.
    pub(crate) fn take_path_ends(&mut self) -> Vec<(Option<Point>, Path)> {
        std::mem::take(&mut self.path_ends)
    }

    /// Which variables of the innermost frame may be read after a point.
    pub(crate) fn liveness(&self, point: &Point) -> Outcome<impl Fn(Var) -> bool + use<>> {
        let (flow, side, at) = (self.flow_under(point.side, &point.calls)?, point.side, point.at.index());
        Ok(move |var: Var| {
            let limited = flow.joins[at] && (side == Side::Source || flow.system.variables[var.index()].scratch);
            !limited || flow.live[at].binary_search(&var).is_ok()
        })
    }

    /// Inlines a call. The source's callee must have its variables already.
    pub(super) fn inline(
        &mut self,
        caller: &Frame,
        call: Call,
        returns_to: Option<u64>,
        path: Path,
    ) -> Outcome<Option<Path>> {
        let mut frame = self.frame(caller.side, [&caller.calls[..], &[call]].concat(), returns_to)?;
        self.note(|| Act::Inline { system: frame.system });
        self.go(&mut frame, None, Loc::ENTRY, path);
        self.finish(frame)
    }

    /// Goes on after the inlined call at a location.
    fn after_call(&mut self, frame: &mut Frame, at: Loc, mut path: Path) {
        let flow = frame.flow.clone();
        let exit = &flow.system.locations[at.index()].exit;
        if let Exit::Call { result, .. } = exit {
            self.take_result(*result, &mut path);
        }
        if let Exit::Call { next, .. } | Exit::Enter { next, .. } = exit {
            self.go(frame, Some(at), *next, path);
        }
    }

    /// Runs everything that is queued, and joins the paths that return.
    fn finish(&mut self, mut frame: Frame) -> Outcome<Option<Path>> {
        let flow = frame.flow.clone();
        loop {
            while let Some((at, path)) = frame.ready.pop() {
                self.step(&mut frame, &flow, at, path)?;
            }
            let Some(((_, back), (at, paths))) = frame.waiting.pop_first() else { break };
            let (side, variables) = (frame.side, &flow.system.variables);
            let limited = |var: Var| side == Side::Source || variables[var.index()].scratch;
            let live = |var: Var| !limited(var) || flow.live[at.index()].binary_search(&var).is_ok();
            let headed = flow.within[at.index()].filter(|&index| flow.loops[index].head == at);
            let is_back = headed.is_some() && back > 0;
            self.note(|| Act::Join { at: Some((frame.system, at)), paths: paths.len(), is_back });
            let Some(mut path) = self.join_silently(side, paths, &live) else { continue };
            match headed {
                Some(index) if is_back => self.round(&mut frame, index, path)?,
                _ => {
                    if let Some(index) = headed {
                        frame.rounds[index] = Rounds::default();
                        if side == Side::Machine {
                            self.start_counters(&flow, index, &mut path);
                        }
                    }
                    frame.ready.push((at, path));
                }
            }
        }
        let variables = &flow.system.variables;
        let live = |var: Var| frame.side == Side::Source || !variables[var.index()].scratch;
        Ok(self.join(frame.side, std::mem::take(&mut frame.returned), &live))
    }

    /// A loop may count in a register that a branch has just found equal to a constant. It then starts from that.
    fn start_counters(&self, flow: &Flow, index: usize, path: &mut Path) {
        let terms = self.terms();
        for test in self.guards.recent(path.guard).map(|literal| terms.node(literal)) {
            if test.op != Op::Eq || terms.value(test.arg(1)).is_none() {
                continue;
            }
            let inside = (0..).map(Loc).zip(&flow.system.locations).filter(|&(at, _)| flow.contains(index, at));
            for var in inside.flat_map(|(_, location)| &location.effects).flat_map(|effect| effect.assigned()) {
                let [tested, constant] = [0, 1].map(|at| terms.zext(test.arg(at), Self::width_of(flow, var)));
                if path.state.get(var).is_some_and(|value| value.term == tested) {
                    path.state.set(var, Some(Value::machine(constant)));
                }
            }
        }
    }

    fn round(&mut self, frame: &mut Frame, index: usize, path: Path) -> Outcome<()> {
        let (at, Rounds { done, counted, open }) = (frame.flow.loops[index].head, frame.rounds[index]);
        frame.rounds[index] = Rounds { done: done + 1, ..Rounds::default() };
        self.place = Some(frame.flow.system.locations[at.index()].place);
        let head = Point { side: frame.side, calls: std::mem::take(&mut frame.calls), at };
        let answer = self.ask(self.guard(&path), Question::Round { head: &head, round: done + 1, counted, open });
        (frame.calls, self.set_up.is_sweeping) = (head.calls, false);
        let goes_on = answer? == Answer::Proceed;
        self.note(|| Act::Round { system: frame.system, at, round: done + 1, goes_on });
        if goes_on {
            frame.ready.push((at, path));
        } else {
            self.require(&path, iotsv_iots::Term::FALSE, Obligation::LoopEnds);
        }
        Ok(())
    }

    /// Takes an edge.
    pub(super) fn go(&mut self, frame: &mut Frame, from: Option<Loc>, to: Loc, mut path: Path) {
        let (flow, position) = (&frame.flow, frame.flow.position[to.index()]);
        let backwards = from.is_some_and(|from| position <= flow.position[from.index()]);
        path.state.endless |= backwards && !flow.system.finite_loops.contains(&to);
        let is_head = || flow.within[to.index()].is_some_and(|index| flow.loops[index].head == to);
        self.note(|| Act::Go { system: frame.system, from, to, is_back: backwards && is_head() });
        if frame.cuts.contains(&to) {
            self.path_ends.push((Some(Point { side: frame.side, calls: frame.calls.clone(), at: to }), path));
        } else if flow.joins[to.index()] {
            let key = match flow.within[to.index()] {
                Some(index) if backwards => (flow.loops[index].positions.end - 1, u32::MAX - position),
                _ => (position, 0),
            };
            frame.waiting.entry(key).or_insert_with(|| (to, Vec::new())).1.push(path);
        } else {
            frame.ready.push((to, path));
        }
    }

    fn step(&mut self, frame: &mut Frame, flow: &Flow, at: Loc, mut path: Path) -> Outcome<()> {
        let location = &flow.system.locations[at.index()];
        self.place = Some(location.place);
        self.note(|| Act::Run { system: frame.system, at });
        self.spend(1)?;
        frame.given = self.guards.latest(path.guard);
        let goes_on = match frame.side {
            Side::Source => self.source_effects(frame, flow, at, &mut path)?,
            Side::Machine if self.is_proved_tail_call(flow, location.place) => {
                return self.tail_call(frame, location.place, path);
            }
            Side::Machine => self.machine_effects(frame, flow, at, &mut path)?,
        };
        if !goes_on {
            return Ok(());
        }
        frame.evaluation += 1;
        match (&location.exit, frame.side) {
            (Exit::Goto(next), _) => self.go(frame, Some(at), *next, path),
            (&Exit::Branch { condition, then, otherwise }, _) => {
                let condition = self.eval(frame, &mut path.state, condition)?;
                if !self.determinate(&path, condition) {
                    return Ok(());
                }
                let constant = self.decides(condition)?;
                self.note(|| Act::Branch(condition.term));
                // What is not modelled becomes a goal at once, and stays out of the guard.
                for (refused, next, when) in
                    [(then, otherwise, condition.term), (otherwise, then, self.terms().not(condition.term))]
                {
                    if let Exit::Unsupported(what) = &flow.system.locations[refused.index()].exit
                        && !constant
                        && frame.side == Side::Machine
                    {
                        self.require(&path, self.terms().not(when), Obligation::Unreached(what.clone()));
                        self.go(frame, Some(at), next, path);
                        return Ok(());
                    }
                }
                let mut inside = flow.within[at.index()];
                while let Some(index) =
                    inside.filter(|&index| !(flow.contains(index, then) && flow.contains(index, otherwise)))
                {
                    frame.rounds[index].counted |= constant;
                    frame.rounds[index].open |= !constant;
                    inside = flow.loops[index].outer;
                }
                let (taken, passed) = self.fork(path, condition.term);
                for (next, path) in [(otherwise, passed), (then, taken)] {
                    path.into_iter().for_each(|path| self.go(frame, Some(at), next, path));
                }
            }
            (Exit::Unsupported(what), _) => self.refuse(&path, what),
            (Exit::Call { next, .. }, Side::Source) => {
                let returned = self.source_call(frame, at, &location.exit, path)?;
                self.join(Side::Source, returned, &|_| true)
                    .into_iter()
                    .for_each(|path| self.go(frame, Some(at), *next, path));
            }
            (Exit::Return, Side::Source) => self.source_return(frame, path),
            (&Exit::Enter { target, returns_to, next }, Side::Machine) => {
                let target = self.eval(frame, &mut path.state, target)?.term;
                let returned = self.machine_call(frame, at, target, returns_to, path)?;
                self.join(Side::Machine, returned, &|_| true)
                    .into_iter()
                    .for_each(|path| self.go(frame, Some(at), next, path));
            }
            (Exit::Jump { target, known }, Side::Machine) => {
                let target = self.eval(frame, &mut path.state, *target)?.term;
                self.jump(frame, Some((at, known)), target, path)?;
            }
            _ => return Err(self.unsupported("a transition that belongs to the other kind of system")),
        }
        Ok(())
    }
}
