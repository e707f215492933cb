//! Builds locations, tidies them, and flags the variables that may be read before they are set.

use std::collections::BTreeMap;

use iotsv_iots::contract::Mark;
use iotsv_iots::{Effect, Exit, Hazard, Loc, Location, Place, Role, System, Term, Terms, Var, Variable, Width};

/// An effect, or something that happens to a watched variable.
pub enum Step {
    Effect(Effect),
    Unset(u32),
    Set(u32),
    /// It is read if the condition holds.
    Use(u32, Term),
}

struct Draft {
    place: Place,
    steps: Vec<Step>,
    exit: Exit,
    /// It may head a loop, which must not be merged with another.
    head: bool,
    /// What annotations say of it, so that it must stay.
    mark: Option<(u32, Mark)>,
}

pub struct Graph {
    drafts: Vec<Draft>,
    current: Loc,
    variables: Vec<Variable>,
    watched: Vec<Var>,
    finite_loops: Vec<Loc>,
}

impl Graph {
    pub fn new(place: Place) -> Graph {
        let mut graph = Graph {
            drafts: Vec::new(),
            current: Loc::ENTRY,
            variables: Vec::new(),
            watched: Vec::new(),
            finite_loops: Vec::new(),
        };
        graph.add(place);
        graph
    }

    pub fn variable(&mut self, variable: Variable) -> Var {
        self.variables.push(variable);
        Var(self.variables.len() as u32 - 1)
    }

    pub fn variable_count(&self) -> usize {
        self.variables.len()
    }

    pub fn width(&self, var: Var) -> Width {
        self.variables[var.index()].width
    }

    /// Gives the number by which steps refer to a variable that starts unset.
    pub fn watch(&mut self, var: Var) -> u32 {
        self.watched.push(var);
        self.watched.len() as u32 - 1
    }

    pub fn add(&mut self, place: Place) -> Loc {
        thread_local!(static UNFINISHED: Exit = Exit::Unsupported("a jump into an expression".into()));
        self.drafts.push(Draft {
            place,
            steps: Vec::new(),
            exit: UNFINISHED.with(Exit::clone),
            head: false,
            mark: None,
        });
        Loc(self.drafts.len() as u32 - 1)
    }

    /// A location at the current one's place.
    pub fn fresh(&mut self) -> Loc {
        self.add(self.drafts[self.current.index()].place)
    }

    pub fn mark_head(&mut self, head: Loc, finite: bool) {
        self.drafts[head.index()].head = true;
        self.finite_loops.extend(finite.then_some(head));
    }

    pub fn annotate(&mut self, at: Loc, mark: (u32, Mark)) {
        self.drafts[at.index()].mark = Some(mark);
    }

    pub fn push(&mut self, step: Step) {
        self.drafts[self.current.index()].steps.push(step);
    }

    /// Makes what follows stand at `place`.
    pub fn begin(&mut self, place: Place) {
        let draft = &mut self.drafts[self.current.index()];
        if draft.steps.iter().all(|step| !matches!(step, Step::Effect(_))) {
            draft.place = place;
        } else if draft.place != place {
            let next = self.add(place);
            self.go_on(Exit::Goto(next), next);
        }
    }

    /// Ends the current location, and goes on building at `next`.
    pub fn go_on(&mut self, exit: Exit, next: Loc) {
        self.drafts[self.current.index()].exit = match exit {
            Exit::Branch { condition: Term::TRUE, then: only, .. }
            | Exit::Branch { condition: Term::FALSE, otherwise: only, .. } => Exit::Goto(only),
            exit => exit,
        };
        self.current = next;
    }

    /// Ends the current location, and goes on building where nothing leads.
    pub fn leave(&mut self, exit: Exit) {
        let next = self.fresh();
        self.go_on(exit, next);
    }

    /// Goes on building at `next`, in place of a location that nothing leads to.
    pub fn resume(&mut self, next: Loc) {
        self.current = next;
    }

    /// A location that performs some effects on the way to `target`.
    pub fn detour(&mut self, effects: Vec<Effect>, target: Loc) -> Loc {
        if effects.is_empty() {
            return target;
        }
        let detour = self.fresh();
        let draft = &mut self.drafts[detour.index()];
        (draft.steps, draft.exit) = (effects.into_iter().map(Step::Effect).collect(), Exit::Goto(target));
        detour
    }

    /// Gives the marks that a run can get to.
    pub fn finish(mut self, terms: &Terms, system: &mut System) -> BTreeMap<Loc, (u32, Mark)> {
        let arrivals = self.arrivals();
        let doubtful = self.doubtful();
        let effects = self.spell_out(terms, &doubtful);
        let forward = self.forwarding(&effects, &arrivals);
        self.drafts.iter_mut().for_each(|draft| redirect(&mut draft.exit, |target| forward[target.index()]));
        let arrivals = self.arrivals();
        let order = self.order();
        let mut numbers = vec![Loc::ENTRY; self.drafts.len()];
        order.iter().zip(0..).for_each(|(old, new)| numbers[old.index()] = Loc(new));
        let marks = order
            .iter()
            .filter_map(|old| Some((numbers[old.index()], self.drafts[old.index()].mark.take()?)))
            .collect();
        let mut locations: Vec<Option<Location>> = self
            .drafts
            .into_iter()
            .zip(effects)
            .map(|(draft, effects)| Some(Location { place: draft.place, effects, exit: draft.exit }))
            .collect();
        system.locations = order.iter().filter_map(|old| locations[old.index()].take()).collect();
        system.locations.iter_mut().for_each(|location| redirect(&mut location.exit, |target| numbers[target.index()]));
        system.finite_loops = self
            .finite_loops
            .iter()
            .filter(|head| arrivals[head.index()] > 1)
            .map(|head| numbers[head.index()])
            .collect();
        system.variables = self.variables.into();
        marks
    }

    /// The reachable locations, each before its successors unless a loop leads back.
    fn order(&self) -> Vec<Loc> {
        let mut seen = vec![false; self.drafts.len()];
        let (mut order, mut pending) = (Vec::new(), vec![(Loc::ENTRY, false)]);
        while let Some((at, done)) = pending.pop() {
            if done {
                order.push(at);
            } else if !std::mem::replace(&mut seen[at.index()], true) {
                pending.push((at, true));
                pending.extend(successors(&self.drafts[at.index()].exit).map(|next| (next, false)));
            }
        }
        order.reverse();
        order
    }

    /// How many reachable transitions lead to each location.
    fn arrivals(&self) -> Vec<u32> {
        let mut arrivals = vec![0; self.drafts.len()];
        for at in self.order() {
            successors(&self.drafts[at.index()].exit).for_each(|next| arrivals[next.index()] += 1);
        }
        arrivals
    }

    /// Where a transition to each location may as well go.
    fn forwarding(&self, effects: &[Vec<Effect>], arrivals: &[u32]) -> Vec<Loc> {
        let mut forward: Vec<Loc> = (0..self.drafts.len() as u32).map(Loc).collect();
        for at in self.order().into_iter().rev() {
            let draft = &self.drafts[at.index()];
            if let Exit::Goto(next) = draft.exit
                && effects[at.index()].is_empty()
                && draft.mark.is_none()
                && !(draft.head && arrivals[at.index()] > 1)
            {
                forward[at.index()] = forward[next.index()];
            }
        }
        forward
    }

    /// Which watched variables some path reads while they are unset, ignoring conditions.
    fn doubtful(&self) -> Vec<bool> {
        let mut doubtful = vec![false; self.watched.len()];
        let order = if doubtful.is_empty() { Vec::new() } else { self.order() };
        // Sixty-four variables at a time keep this within one word for each location.
        for group in 0..self.watched.len().div_ceil(64) as u32 {
            let bit = |watched: u32| u64::from(watched / 64 == group) << (watched % 64);
            let mut unset = vec![0u64; self.drafts.len()];
            unset[Loc::ENTRY.index()] = u64::MAX;
            let mut changed = vec![true; self.drafts.len()];
            while order.iter().any(|at| changed[at.index()]) {
                for at in &order {
                    if !std::mem::take(&mut changed[at.index()]) {
                        continue;
                    }
                    let (draft, mut state) = (&self.drafts[at.index()], unset[at.index()]);
                    for step in &draft.steps {
                        match *step {
                            Step::Unset(watched) => state |= bit(watched),
                            Step::Set(watched) => state &= !bit(watched),
                            Step::Use(watched, _) => doubtful[watched as usize] |= state & bit(watched) != 0,
                            Step::Effect(_) => {}
                        }
                    }
                    for next in successors(&draft.exit) {
                        changed[next.index()] |= state & !unset[next.index()] != 0;
                        unset[next.index()] |= state;
                    }
                }
            }
        }
        doubtful
    }

    /// Each location's effects, with a flag for each doubtful variable.
    fn spell_out(&mut self, t: &Terms, doubtful: &[bool]) -> Vec<Vec<Effect>> {
        let mut flags = Vec::new();
        for (index, &doubtful) in doubtful.iter().enumerate() {
            let name = format!("{}.set", self.variables[self.watched[index].index()].name);
            flags.push(
                doubtful.then(|| self.variable(Variable { name, width: 1, role: Role::Processing, scratch: false })),
            );
        }
        let assign = |watched: u32, value| flags[watched as usize].map(|flag| Effect::Assign(vec![(flag, value)]));
        let spell = |step| match step {
            Step::Effect(effect) => Some(effect),
            Step::Unset(watched) => assign(watched, Term::FALSE),
            Step::Set(watched) => assign(watched, Term::TRUE),
            Step::Use(watched, guard) => flags[watched as usize].map(|flag| Effect::Hazard {
                when: t.and(guard, t.not(t.var(flag.0, 1))),
                kind: Hazard::Uninitialised,
            }),
        };
        let mut effects: Vec<Vec<Effect>> = self
            .drafts
            .iter_mut()
            .map(|draft| std::mem::take(&mut draft.steps).into_iter().filter_map(spell).collect())
            .collect();
        let cleared: Vec<(Var, Term)> = flags.iter().flatten().map(|&flag| (flag, Term::FALSE)).collect();
        if !cleared.is_empty() {
            effects[Loc::ENTRY.index()].insert(0, Effect::Assign(cleared));
        }
        effects
    }
}

fn successors(exit: &Exit) -> impl Iterator<Item = Loc> + use<> {
    let pair = match *exit {
        Exit::Goto(next) | Exit::Call { next, .. } => [Some(next), None],
        Exit::Branch { then, otherwise, .. } => [Some(then), Some(otherwise)],
        _ => [None, None],
    };
    pair.into_iter().flatten()
}

fn redirect(exit: &mut Exit, new: impl Fn(Loc) -> Loc) {
    match exit {
        Exit::Goto(next) | Exit::Call { next, .. } => *next = new(*next),
        Exit::Branch { then, otherwise, .. } if new(*then) == new(*otherwise) => *exit = Exit::Goto(new(*then)),
        Exit::Branch { then, otherwise, .. } => (*then, *otherwise) = (new(*then), new(*otherwise)),
        _ => {}
    }
}
