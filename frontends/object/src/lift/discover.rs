//! Follows control flow from an entry address, and turns each instruction's meaning into locations.

use iotsv_iots::{Effect, Exit, JumpTargets, Loc, Location, Op, Place, System, Term, Terms, Var};
use rustc_hash::{FxHashMap, FxHashSet};

use super::code::{Flow, Meaning, TRAPPED, Writes};
use super::{Code, Program, Target};

/// The most locations in one system: far more than any compiled function has.
const MOST_LOCATIONS: usize = 4_000_000;

/// What one location, or a few, stand for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Point {
    Instruction {
        address: u64,
        state: u32,
    },
    /// A step of the library function at `routine`, inline for the call or jump at `site`.
    Library {
        site: u64,
        routine: u64,
        returns_to: Option<u64>,
        step: u32,
    },
}

impl Point {
    fn site(self) -> u64 {
        match self {
            Point::Instruction { address: site, .. } | Point::Library { site, .. } => site,
        }
    }
}

/// The point being lifted, and where falling through from it leads.
#[derive(Clone, Copy)]
struct Origin {
    point: Point,
    next: u64,
    next_state: u32,
}

struct Discovery<'a> {
    program: &'a Program,
    jumps: &'a JumpTargets,
    terms: &'a Terms,
    locations: Vec<Location>,
    known: FxHashMap<Point, Loc>,
    waiting: Vec<(Point, Loc)>,
}

impl Program {
    /// The code that can run from `entry` until it returns.
    pub fn lift(&self, entry: u64, jumps: &JumpTargets) -> System {
        let terms = Terms::new();
        let (locations, known, waiting) = Default::default();
        let mut discovery = Discovery { program: self, jumps, terms: &terms, locations, known, waiting };
        let start = discovery.add(entry, Vec::new(), Exit::Goto(Loc::ENTRY));
        let mut effects = self.assumptions.iter().map(|sentence| Effect::Assume(sentence.as_str().into())).collect();
        let exit = match self.refusal.as_ref().or(self.refused.get(&entry)) {
            Some(reason) => Exit::Unsupported(reason.as_str().into()),
            None => discovery.arrive(entry, entry, None, &mut effects),
        };
        discovery.locations[start.index()] = Location { place: Place::Code(entry), effects, exit };
        while let Some((point, loc)) = discovery.waiting.pop() {
            discovery.locations[loc.index()] = discovery.lift(point);
        }
        let locations = discovery.locations;
        let name = self.functions.get(&entry).and_then(|names| names.first().cloned());
        System {
            name: name.unwrap_or_else(|| format!("{:#x}", self.shown(entry))),
            terms: terms.into_dag(),
            variables: self.isa.variables().all.clone(),
            locations,
            ..System::default()
        }
    }

    /// The meaning of the instruction at a code address, or why it has none.
    pub(super) fn instruction(&self, terms: &Terms, address: u64, state: u32) -> Result<Meaning, String> {
        let bytes = self.bytes_at(address);
        if bytes.is_empty() {
            return Err(match self.functions.get(&address).and_then(|names| names.first()) {
                Some(name) => {
                    format!("a call to `{name}`, which is neither in the sources nor a known library function")
                }
                None => format!("a jump to {:#x}, where there is no code", self.shown(address)),
            });
        }
        let code = Code::new(terms, self, address, state);
        if state == TRAPPED {
            code.assume("the handler of a trap does not return");
            code.go(Target::Step(TRAPPED));
            return Ok(code.finish());
        }
        let confirmed = |()| if self.confirms { self.isa.confirm(bytes, &code) } else { Ok(()) };
        let outcome = self.isa.lift(bytes, &code).and_then(confirmed);
        let mut meaning = code.finish();
        let Some(reason) = outcome.err().or(meaning.refusal.take()) else {
            assert!(meaning.length > 0, "a lifter states each instruction's length");
            return Ok(meaning);
        };
        let reason = if reason.is_empty() { reason } else { format!(": {reason}") };
        Err(match self.disassemble(address) {
            Some((text, _)) => format!("the instruction `{text}` at {:#x}{reason}", self.shown(address)),
            None => format!("the bytes at {:#x}, which are no instruction", self.shown(address)),
        })
    }
}

impl Discovery<'_> {
    fn add(&mut self, site: u64, effects: Vec<Effect>, exit: Exit) -> Loc {
        self.locations.push(Location { place: Place::Code(site), effects, exit });
        Loc(self.locations.len() as u32 - 1)
    }

    /// A location with these effects and this exit, or the exit's own if it adds nothing.
    fn through(&mut self, site: u64, effects: Vec<Effect>, exit: Exit) -> Loc {
        match exit {
            Exit::Goto(next) if effects.is_empty() => next,
            exit => self.add(site, effects, exit),
        }
    }

    fn reach(&mut self, point: Point) -> Loc {
        if let Some(&loc) = self.known.get(&point) {
            return loc;
        }
        let loc = self.add(point.site(), Vec::new(), Exit::Goto(Loc::ENTRY));
        self.known.insert(point, loc);
        self.waiting.push((point, loc));
        loc
    }

    fn lift(&mut self, point: Point) -> Location {
        let meaning = match point {
            _ if self.locations.len() > MOST_LOCATIONS => Err(format!("more than {MOST_LOCATIONS} instructions")),
            Point::Instruction { address, state } => self.program.instruction(self.terms, address, state),
            Point::Library { site, routine, returns_to, step } => {
                let code = Code::new(self.terms, self.program, site, step);
                let outcome = self.program.library[&routine].lift(&*self.program.isa, &code, returns_to);
                let mut meaning = code.finish();
                outcome.err().or(meaning.refusal.take()).map_or(Ok(meaning), Err)
            }
        };
        let (effects, exit) = match meaning {
            Ok(meaning) => self.limited(point, meaning),
            Err(reason) => (Vec::new(), Exit::Unsupported(reason.into())),
        };
        Location { place: Place::Code(point.site()), effects, exit }
    }

    /// Splits an instruction wherever it may leave what is modelled.
    fn limited(&mut self, point: Point, mut meaning: Meaning) -> (Vec<Effect>, Exit) {
        let limits = std::mem::take(&mut meaning.limits);
        let (mut effects, mut exit) = self.guarded(point, meaning);
        for limit in limits.into_iter().rev() {
            let otherwise = self.through(point.site(), effects.split_off(limit.effects), exit);
            let reason = format!("{} at {:#x}", limit.reason, self.program.shown(point.site()));
            let then = self.add(point.site(), Vec::new(), Exit::Unsupported(reason.into()));
            exit = Exit::Branch { condition: limit.condition, then, otherwise };
        }
        (effects, exit)
    }

    /// Splits an instruction at its condition, unless it only selects between register values.
    fn guarded(&mut self, point: Point, meaning: Meaning) -> (Vec<Effect>, Exit) {
        let Meaning { length, next_state, mut effects, mut writes, guard, flow, .. } = meaning;
        let origin = Origin { point, next: self.program.wrap(point.site().wrapping_add(length)), next_state };
        let Some(guard) = guard else {
            let exit = self.conclude(origin, writes, flow, &mut effects);
            return (effects, exit);
        };
        let mut inner = effects.split_off(guard.effects);
        let defined = writes.iter().chain(&guard.writes).all(|write| write.1.is_some());
        if inner.is_empty() && defined && matches!(flow, Flow::Next) {
            for (var, value) in &mut writes {
                let earlier = guard.writes.iter().find(|write| write.0 == *var).and_then(|write| write.1);
                let old = earlier.unwrap_or_else(|| self.variable(*var));
                *value = value.map(|new| self.terms.ite(guard.condition, new, old));
            }
            let exit = self.conclude(origin, writes, flow, &mut effects);
            return (effects, exit);
        }
        let exit = self.conclude(origin, writes, flow, &mut inner);
        let then = self.through(point.site(), inner, exit);
        let mut skipped = Vec::new();
        let exit = self.conclude(origin, guard.writes, Flow::Next, &mut skipped);
        let otherwise = self.through(point.site(), skipped, exit);
        (effects, Exit::Branch { condition: guard.condition, then, otherwise })
    }

    fn variable(&self, var: Var) -> Term {
        self.terms.var(var.0, self.program.isa.variables().width(var))
    }

    /// Writes the registers, and leaves.
    fn conclude(&mut self, origin: Origin, mut writes: Writes, mut flow: Flow, effects: &mut Vec<Effect>) -> Exit {
        writes.retain(|&(var, value)| value != Some(self.variable(var)));
        let variables = self.program.isa.variables();
        if let Flow::Choose(condition, ..) = &mut flow {
            self.keep(condition, variables.taken, &mut writes);
        }
        if let Flow::Go(Target::Address(to)) | Flow::Choose(_, Target::Address(to), _) | Flow::Call(to) = &mut flow {
            self.keep(to, variables.target, &mut writes);
        }
        let assigned: Vec<_> = writes.iter().filter_map(|&(var, value)| Some((var, value?))).collect();
        if !assigned.is_empty() {
            effects.push(Effect::Assign(assigned));
        }
        effects.extend(writes.iter().filter(|write| write.1.is_none()).map(|write| Effect::Havoc(write.0)));

        let site = origin.point.site();
        match flow {
            Flow::Next => self.go(origin, Target::Next, effects),
            Flow::Go(target) => self.go(origin, target, effects),
            Flow::Choose(condition, then, otherwise) => {
                let [then, otherwise] = [then, otherwise].map(|target| {
                    let mut effects = Vec::new();
                    let exit = self.go(origin, target, &mut effects);
                    self.through(site, effects, exit)
                });
                Exit::Branch { condition, then, otherwise }
            }
            Flow::Call(target) => match self.terms.value(target) {
                Some(address) => self.transfer(site, address as u64, Some(origin.next), effects),
                None => Exit::Enter { target, returns_to: origin.next, next: self.after_call(site, origin.next) },
            },
            Flow::Halt(reason) => Exit::Unsupported(reason.into()),
        }
    }

    /// An exit reads the variables after the writes, so a term of their old values goes through `keeper`.
    fn keep(&self, term: &mut Term, keeper: Var, writes: &mut Writes) {
        let mut seen = FxHashSet::default();
        let mut waiting = if writes.is_empty() { Vec::new() } else { vec![*term] };
        while let Some(part) = waiting.pop() {
            let node = self.terms.node(part);
            if matches!(node.op, Op::Var(id) if writes.iter().any(|write| write.0 == Var(id))) {
                writes.push((keeper, Some(*term)));
                *term = self.variable(keeper);
                return;
            }
            waiting.extend(node.args().iter().filter(|&&arg| seen.insert(arg)));
        }
    }

    fn go(&mut self, origin: Origin, target: Target, effects: &mut Vec<Effect>) -> Exit {
        let site = origin.point.site();
        match (target, origin.point) {
            (Target::Next, Point::Library { returns_to: Some(next), .. }) => Exit::Goto(self.after_call(site, next)),
            (Target::Next, Point::Instruction { .. }) => {
                Exit::Goto(self.reach(Point::Instruction { address: origin.next, state: origin.next_state }))
            }
            (Target::Step(step), Point::Library { routine, returns_to, .. }) => {
                Exit::Goto(self.reach(Point::Library { site, routine, returns_to, step }))
            }
            (Target::Step(state), Point::Instruction { address, .. }) => {
                Exit::Goto(self.reach(Point::Instruction { address, state }))
            }
            (Target::Next, _) => unreachable!("a library function that is jumped to states where it returns"),
            (Target::Address(target), _) => match self.terms.value(target) {
                Some(address) => self.transfer(site, address as u64, None, effects),
                None => Exit::Jump { target, known: self.known_targets(site) },
            },
        }
    }

    fn known_targets(&mut self, site: u64) -> Vec<(u64, Loc)> {
        let (program, jumps) = (self.program, self.jumps);
        let inside = jumps.get(&site).into_iter().flatten().filter(|address| !program.outside.contains(address));
        let follow = |&address| {
            let mut effects = Vec::new();
            let exit = self.transfer(site, address, None, &mut effects);
            (address, self.through(site, effects, exit))
        };
        inside.map(follow).collect()
    }

    /// A jump to a known address, or a call if it has an address to return to.
    fn transfer(&mut self, site: u64, address: u64, returns_to: Option<u64>, effects: &mut Vec<Effect>) -> Exit {
        if self.program.lands(Some(site), address) {
            return self.arrive(site, address, returns_to, effects);
        }
        let reason = "an indirect branch that misses a landing pad";
        effects.push(Effect::Trap { when: Term::TRUE, reason });
        Exit::Unsupported(reason.into())
    }

    fn arrive(&mut self, site: u64, address: u64, returns_to: Option<u64>, effects: &mut Vec<Effect>) -> Exit {
        let address = match self.program.through_stubs(self.terms, address, effects) {
            Ok(address) => address,
            Err(reason) => return Exit::Unsupported(reason.into()),
        };
        let target = |terms: &Terms| terms.constant(address.into(), self.program.isa.abi().pointer_width);
        if self.program.library.contains_key(&address) {
            return Exit::Goto(self.reach(Point::Library { site, routine: address, returns_to, step: 0 }));
        }
        match returns_to {
            Some(next) => {
                Exit::Enter { target: target(self.terms), returns_to: next, next: self.after_call(site, next) }
            }
            None if self.program.outside.contains(&address) => Exit::Jump { target: target(self.terms), known: vec![] },
            None => Exit::Goto(self.reach(Point::Instruction { address, state: 0 })),
        }
    }

    fn after_call(&mut self, site: u64, address: u64) -> Loc {
        if self.program.functions.contains_key(&address) {
            let reason = format!("a return from the call at {:#x}, which ends its function", self.program.shown(site));
            return self.add(site, Vec::new(), Exit::Unsupported(reason.into()));
        }
        self.reach(Point::Instruction { address, state: 0 })
    }
}
