//! The order in which a system's locations are run, and which of its assignments are dead.
//!
//! Soundness: no order can lose a path, since every successor is queued and run. A dead assignment
//! leaves its variable unset, and reading an unset variable yields an arbitrary value.

use std::ops::Range;
use std::sync::Arc;

use iotsv_iots::{CallResult, Effect, Exit, Loc, Op, System, Term, Var};
use rustc_hash::FxHashSet;

/// A loop, as a range of positions that starts with its head.
#[derive(Clone, Debug)]
pub struct Loop {
    pub head: Loc,
    pub positions: Range<u32>,
    pub outer: Option<usize>,
}

/// A system with its loops in a weak topological order: only edges to a loop's head go backwards.
#[derive(Debug)]
pub struct Flow {
    pub system: Arc<System>,
    pub position: Vec<u32>,
    pub loops: Vec<Loop>,
    /// The innermost loop around each location.
    pub within: Vec<Option<usize>>,
    /// The locations at which paths wait for each other.
    pub(crate) joins: Vec<bool>,
    /// For each join, the variables with a limited life that are live there, in order.
    pub(crate) live: Vec<Vec<Var>>,
    /// For each location, the effects and variables of its dead assignments.
    pub(crate) dead: Vec<Vec<(u32, Var)>>,
}

impl Flow {
    /// The variables for which `limited` is false count as live everywhere.
    pub(crate) fn new(system: Arc<System>, limited: impl Fn(Var) -> bool) -> Flow {
        let size = system.locations.len();
        let successors: Vec<Vec<Loc>> = system.locations.iter().map(|location| location.exit.successors()).collect();
        let mut predecessors = vec![Vec::new(); size];
        for (from, targets) in successors.iter().enumerate() {
            targets.iter().for_each(|to| predecessors[to.index()].push(Loc(from as u32)));
        }
        let mut flow = Flow {
            system,
            position: vec![u32::MAX; size],
            loops: Vec::new(),
            within: vec![None; size],
            joins: predecessors.iter().map(|from| from.len() > 1).collect(),
            live: vec![Vec::new(); size],
            dead: vec![Vec::new(); size],
        };
        let mut search = Components { successors: &successors, number: vec![0; size], low: vec![0; size] };
        flow.order(&mut search, (0..size as u32).map(Loc).collect(), None, &mut 0);
        flow.mark_joins(&successors);
        flow.find_dead(&successors, &predecessors, limited);
        flow
    }

    pub fn contains(&self, index: usize, at: Loc) -> bool {
        self.loops[index].positions.contains(&self.position[at.index()])
    }

    fn order(&mut self, search: &mut Components, members: Vec<Loc>, outer: Option<usize>, next: &mut u32) {
        for component in search.run(&members).into_iter().rev() {
            let (head, start) = (component[0], *next);
            self.position[head.index()] = start;
            self.within[head.index()] = outer;
            *next += 1;
            if component.len() > 1 || search.successors[head.index()].contains(&head) {
                let index = self.loops.len();
                self.loops.push(Loop { head, positions: start..start + component.len() as u32, outer });
                self.within[head.index()] = Some(index);
                self.joins[head.index()] = true;
                self.order(search, component[1..].to_vec(), Some(index), next);
            }
        }
    }

    /// Each round of an unrolled loop runs its own way out only as far as that is straight.
    fn mark_joins(&mut self, successors: &[Vec<Loc>]) {
        for (from, targets) in successors.iter().enumerate() {
            let Some(index) = self.within[from] else { continue };
            for mut at in targets.iter().copied() {
                while !self.contains(index, at) && !self.joins[at.index()] {
                    match self.system.locations[at.index()].exit {
                        Exit::Goto(next) => at = next,
                        _ => self.joins[at.index()] = true,
                    }
                }
            }
        }
    }

    fn find_dead(&mut self, successors: &[Vec<Loc>], predecessors: &[Vec<Loc>], limited: impl Fn(Var) -> bool) {
        let system = self.system.clone();
        let mut reader = UseFinder { system: &system, seen: vec![0; system.terms.len()], visit: 0 };
        let steps: Vec<Vec<VariableUse>> = (0..successors.len()).map(|at| reader.steps(at, &limited)).collect();
        let mut readers = vec![Vec::new(); system.variables.len()];
        let mut writers = vec![Vec::new(); system.variables.len()];
        for (at, steps) in steps.iter().enumerate() {
            for step in steps {
                for read in &step.reads {
                    if writers[read.index()].last() != Some(&at) {
                        readers[read.index()].push(at);
                    }
                }
                if let Some((_, written)) = step.writes {
                    writers[written.index()].push(at);
                }
            }
        }
        let mut live_after = vec![Vec::new(); successors.len()];
        let (mut live_in, mut writes) = (vec![usize::MAX; successors.len()], vec![usize::MAX; successors.len()]);
        for (var, mut work) in readers.into_iter().enumerate() {
            writers[var].iter().for_each(|&at| writes[at] = var);
            while let Some(at) = work.pop() {
                if std::mem::replace(&mut live_in[at], var) != var {
                    if self.joins[at] {
                        self.live[at].push(Var(var as u32));
                    }
                    work.extend(predecessors[at].iter().map(|from| from.index()).filter(|&from| writes[from] != var));
                }
            }
            for &at in &writers[var] {
                if successors[at].iter().any(|next| live_in[next.index()] == var) {
                    live_after[at].push(Var(var as u32));
                }
            }
        }
        let mut live = FxHashSet::default();
        for (at, steps) in steps.iter().enumerate() {
            live.clear();
            live.extend(live_after[at].iter().copied());
            for step in steps.iter().rev() {
                match step.writes {
                    Some((effect, var)) if !live.remove(&var) => self.dead[at].push((effect, var)),
                    _ => {}
                }
                let unused = step.feeds.is_some_and(|assignment| self.dead[at].contains(&assignment));
                live.extend(step.reads.iter().filter(|_| !unused));
            }
        }
    }
}

/// Some reads, or one write, of a location, in the order in which they happen.
#[derive(Default)]
struct VariableUse {
    reads: Vec<Var>,
    /// The assignment that alone needs these reads.
    feeds: Option<(u32, Var)>,
    writes: Option<(u32, Var)>,
}

struct UseFinder<'a> {
    system: &'a System,
    seen: Vec<u32>,
    visit: u32,
}

impl UseFinder<'_> {
    fn steps(&mut self, at: usize, limited: &impl Fn(Var) -> bool) -> Vec<VariableUse> {
        let location = &self.system.locations[at];
        let mut steps = Vec::new();
        let write =
            |index: usize, var: Var| VariableUse { writes: Some((index as u32, var)), ..VariableUse::default() };
        for (index, effect) in location.effects.iter().enumerate() {
            if let Effect::Assign(assignments) = effect {
                for &(var, value) in assignments {
                    let feeds = Some((index as u32, var));
                    steps.push(VariableUse { reads: self.reads(vec![value], limited), feeds, writes: None });
                }
            } else {
                steps.push(VariableUse { reads: self.reads(effect.terms(), limited), ..VariableUse::default() });
            }
            if let Effect::Begin(local) = effect {
                let length = self.system.locals.get(*local as usize).and_then(|local| local.length);
                steps.extend(length.map(|var| VariableUse { reads: vec![var], ..VariableUse::default() }));
            }
            steps.extend(effect.assigned().into_iter().filter(|&var| limited(var)).map(|var| write(index, var)));
        }
        let mut reads = self.reads(location.exit.terms(), limited);
        reads.extend(self.system.result.filter(|_| matches!(location.exit, Exit::Return)));
        steps.push(VariableUse { reads, ..VariableUse::default() });
        if let Exit::Call { result: CallResult::Scalar(var), .. } = location.exit {
            steps.push(write(location.effects.len(), var));
        }
        steps
    }

    fn reads(&mut self, mut work: Vec<Term>, limited: &impl Fn(Var) -> bool) -> Vec<Var> {
        self.visit += 1;
        let mut reads = Vec::new();
        while let Some(term) = work.pop() {
            if std::mem::replace(&mut self.seen[term.index()], self.visit) != self.visit {
                let node = &self.system.terms[term];
                match node.op {
                    Op::Var(var) if limited(Var(var)) => reads.push(Var(var)),
                    _ => work.extend(node.args()),
                }
            }
        }
        reads
    }
}

/// Tarjan's strongly connected components of a part of the graph.
struct Components<'a> {
    successors: &'a [Vec<Loc>],
    number: Vec<u32>,
    low: Vec<u32>,
}

impl Components<'_> {
    const NEW: u32 = 0;
    const DONE: u32 = u32::MAX;

    /// The components among `members`, last first. Each lists its locations as they were met.
    fn run(&mut self, members: &[Loc]) -> Vec<Vec<Loc>> {
        members.iter().for_each(|member| self.number[member.index()] = Self::NEW);
        let (mut components, mut open, mut count) = (Vec::new(), Vec::new(), 0);
        for &root in members {
            let mut stack = if self.number[root.index()] == Self::NEW { vec![(root, 0, open.len())] } else { vec![] };
            while let Some((at, edge, base)) = stack.pop() {
                if edge == 0 {
                    count += 1;
                    (self.number[at.index()], self.low[at.index()]) = (count, count);
                    open.push(at);
                }
                if let Some(&next) = self.successors[at.index()].get(edge) {
                    stack.push((at, edge + 1, base));
                    match self.number[next.index()] {
                        Self::NEW => stack.push((next, 0, open.len())),
                        number => self.low[at.index()] = self.low[at.index()].min(number),
                    }
                } else if self.low[at.index()] == self.number[at.index()] {
                    let component = open.split_off(base);
                    component.iter().for_each(|member| self.number[member.index()] = Self::DONE);
                    components.push(component);
                } else if let Some(&(parent, ..)) = stack.last() {
                    self.low[parent.index()] = self.low[parent.index()].min(self.low[at.index()]);
                }
            }
        }
        components
    }
}
