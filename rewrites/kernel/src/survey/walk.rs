//! Walks one function with bounds in place of values.
//!
//! Soundness: locations are taken in an order in which only the edges to a loop's head go backwards, and each starts
//! from the join of all that arrive. A loop's first rounds may be walked one by one. The rest start from a state that
//! holds both the first arrival and all that a round leads to. After each hazard the walk goes on with the runs that
//! avoid it.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use iotsv_iots::{Effect, Exit, Function, FunctionId, GlobalId, Hazard, Linkage, Loc, Op, Place, Term, Terms, Var};
use rustc_hash::FxHashMap;

use super::bound::Bound;
use super::span::Span;
use super::state::{Outline, Slot, State};
use super::summary::{CallSite, Context, Demand, Extent, Key, Return, Summary, rate};
use super::values::{Base, Values};
use super::{Survey, lemma};
use crate::program::Outcome;
use crate::{Assumption, Cause, Flow, Inconclusive, Rating, logic};

/// How many rounds of a loop are walked one by one while none can be the last, and up to how much work.
const UNROLLED_ROUNDS: u32 = 64;
const UNROLLED_WORK: u64 = 20_000;
const MOST_WORK: u64 = 40_000_000;

/// What a walk has met. A round that proves too narrow takes its notes back.
pub(super) enum Note {
    Rated(Key, Rating),
    /// A condition that the bounds do not rule out, after a path.
    Doubted(Key, Term, Vec<Term>),
    /// A pointer that may be null where it is followed.
    Null(Key, Extent),
    /// A demand, which is void if a condition cannot hold after a path.
    DemandedIf(Key, Demand, Term, Vec<Term>),
    Demanded(Key, Demand),
    Called(CallSite),
}

/// The states that wait at locations, by position. Those that have returned wait after the last.
type Waiting = BTreeMap<u32, State>;
const RETURNED: u32 = u32::MAX;

pub(super) struct Walk<'w, 'a> {
    pub survey: &'w mut Survey<'a>,
    pub flow: Arc<Flow>,
    /// The location at each position.
    order: Vec<Loc>,
    pub values: Values,
    /// The state of the path that is being walked, whose facts are with the values.
    pub state: State,
    pub place: Place,
    pub notes: Vec<Note>,
    pub summary: Summary,
    /// The symbol for each address that the system names.
    addresses: FxHashMap<Op, Term>,
    /// The values of the system's terms, until a variable changes.
    evaluated: FxHashMap<Term, Term>,
    /// What has been loaded, by the version of memory, the address and the width.
    pub loaded: FxHashMap<(Term, Term, u32), Term>,
}

impl<'w, 'a> Walk<'w, 'a> {
    pub fn summarise(survey: &'w mut Survey<'a>, function: FunctionId, context: &Context) -> Outcome<Summary> {
        let flow = survey.flow(function)?;
        let system = flow.system.clone();
        let mut order: Vec<Loc> = (0..system.locations.len() as u32).map(Loc).collect();
        order.sort_by_key(|at| flow.position[at.index()]);
        let declared = &survey.map.source.functions()[function.index()];
        let mut walk = Walk {
            survey,
            flow,
            order,
            values: Values::new(),
            state: State { unset: context.unset.clone(), ..State::default() },
            place: declared.place,
            notes: Vec::new(),
            summary: Summary {
                locals: system.locals.iter().map(|it| (it.size, it.align)).collect(),
                ..Summary::default()
            },
            addresses: FxHashMap::default(),
            evaluated: FxHashMap::default(),
            loaded: FxHashMap::default(),
        };
        let arguments = walk.start(declared, context)?;
        let mut waiting = Waiting::from([(walk.flow.position[Loc::ENTRY.index()], walk.leave())]);
        walk.walk(0..system.locations.len() as u32, None, &mut waiting)?;
        if let Some(state) = waiting.remove(&RETURNED) {
            walk.enter(state);
            let result = system.result.map(|var| walk.read(var)).and_then(|value| walk.values.bound(value));
            let not_null = arguments.iter().map(|&it| walk.values.span(it, false).low > 0).collect();
            let State { unset, has_stored, .. } = walk.leave();
            walk.summary.returns = Some(Return { result, not_null, unset, has_stored });
        }
        Ok(walk.finish())
    }

    /// Gives the arguments.
    fn start(&mut self, declared: &Function, context: &Context) -> Outcome<Vec<Term>> {
        let (system, mut arguments) = (self.flow.system.clone(), Vec::new());
        if system.locals.iter().any(|local| local.length.is_some()) {
            return Err(self.refusal("an array of variable length"));
        }
        let variables = system.parameters.iter().chain(&system.result);
        for (((index, &var), &bound), shape) in
            (0..).zip(variables).zip(&context.arguments).zip(super::passed(declared)?)
        {
            let base = if super::is_address(shape) { Base::Parameter(index) } else { Base::Unknown };
            let value = self.values.fresh(system.variables[var.index()].width, bound, base);
            self.write(var, value);
            arguments.push(value);
        }
        self.change_memory();
        (0..system.locals.len() as u32).for_each(|local| self.renew(local));
        Ok(arguments)
    }

    /// Asks for proofs of what is in doubt, and files the notes.
    fn finish(mut self) -> Summary {
        for note in std::mem::take(&mut self.notes) {
            match note {
                Note::Rated(key, rating) => rate(&mut self.summary.ratings, key, rating),
                Note::Doubted(key, when, path) => {
                    let rating = if self.is_refuted(key, when, &path) { Rating::Safe } else { Rating::MayFail };
                    rate(&mut self.summary.ratings, key, rating);
                }
                Note::Null(key, at) => _ = self.summary.nulls.insert((key, at)),
                Note::DemandedIf(key, demand, when, path) => {
                    let avoided = self.values.not(when);
                    let is_certain =
                        matches!(demand, Demand::Apart(a, b) if a.base == b.base) && self.is_false(avoided, &path);
                    let stands = !is_certain && !self.is_refuted(key, when, &path);
                    rate(&mut self.summary.ratings, key, if is_certain { Rating::Fails } else { Rating::Safe });
                    self.summary.demands.extend(stands.then_some((key, demand)));
                }
                Note::Demanded(key, demand) => _ = self.summary.demands.insert((key, demand)),
                Note::Called(call) => _ = self.summary.calls.insert(call),
            }
        }
        self.summary
    }

    fn is_false(&self, condition: Term, path: &[Term]) -> bool {
        let terms = Terms::new();
        let lines = lemma::sequent(&terms, &self.values, path, condition);
        (self.survey.prover)(&terms, &lines).is_some_and(|it| logic::check(&terms, &lines, &it).is_ok())
    }

    fn is_refuted(&mut self, key: Key, when: Term, path: &[Term]) -> bool {
        let holds = !self.survey.unproved.contains(&key) && self.is_false(when, path);
        self.survey.unproved.extend((!holds).then_some(key));
        holds
    }

    pub fn refusal(&self, what: &str) -> Inconclusive {
        Inconclusive { cause: Cause::Unsupported(what.into()), place: Some(self.place) }
    }

    fn enter(&mut self, mut state: State) {
        self.values.swap(std::mem::take(&mut state.facts));
        self.evaluated.clear();
        self.state = state;
    }

    fn leave(&mut self) -> State {
        State { facts: self.values.swap(Default::default()), ..std::mem::take(&mut self.state) }
    }

    fn arrive(&mut self, position: u32, state: State, waiting: &mut Waiting) {
        let joined = match waiting.remove(&position) {
            Some(earlier) => earlier.join(state, &mut self.values),
            None => state,
        };
        waiting.insert(position, joined);
    }

    /// Walks some positions, which are those of the loop `inside` if there is one.
    fn walk(&mut self, positions: Range<u32>, inside: Option<usize>, waiting: &mut Waiting) -> Outcome<()> {
        let mut next = positions.start;
        while let Some(&position) = waiting.range(next..positions.end).next().map(|(position, _)| position) {
            let at = self.order[position as usize];
            match self.flow.within[at.index()].filter(|&index| Some(index) != inside) {
                Some(index) => {
                    self.walk_loop(index, inside, waiting)?;
                    next = self.flow.loops[index].positions.end;
                }
                None => {
                    waiting.remove(&position).into_iter().for_each(|state| self.enter(state));
                    self.step(at, waiting)?;
                    next = position + 1;
                }
            }
        }
        Ok(())
    }

    /// Walks a loop's body once. Gives the state that comes back to its head, and those that leave.
    fn round(&mut self, index: usize, head: State) -> Outcome<(Option<State>, Waiting)> {
        let positions = self.flow.loops[index].positions.clone();
        let mut waiting = Waiting::from([(positions.start, head)]);
        self.walk(positions.clone(), Some(index), &mut waiting)?;
        Ok((waiting.remove(&positions.start), waiting))
    }

    fn walk_loop(&mut self, index: usize, outer: Option<usize>, waiting: &mut Waiting) -> Outcome<()> {
        let own = self.flow.loops[index].clone();
        let first = waiting.remove(&own.positions.start);
        let is_plain = own.outer == outer && waiting.range(own.positions).next().is_none();
        let mut first = first.filter(|_| is_plain).ok_or_else(|| self.refusal("a jump into a loop"))?;
        let (mut rounds, start) = (0, self.values.work);
        loop {
            let noted = self.notes.len();
            let (back, mut exits) = self.round(index, first.clone())?;
            let is_cheap = rounds < UNROLLED_ROUNDS && self.values.work - start < UNROLLED_WORK;
            // The first round is often the only one to find a variable unset, or a pointer unchecked.
            let is_single = back.is_none() || rounds == 0 || exits.is_empty() && is_cheap;
            if !is_single {
                exits = self.other_rounds(index, first, back.clone(), noted)?;
            }
            exits.into_iter().for_each(|(position, state)| self.arrive(position, state, waiting));
            let Some(back) = back.filter(|_| is_single) else { return Ok(()) };
            (first, rounds) = (back, rounds + 1);
        }
    }

    /// Finds a state that holds at the head in all rounds from `first` on, which has led to `back`.
    fn other_rounds(
        &mut self,
        index: usize,
        mut first: State,
        mut back: Option<State>,
        noted: usize,
    ) -> Outcome<Waiting> {
        let (mut changing, mut is_inductive, mut exits) = (BTreeMap::<Slot, Outline>::new(), false, Waiting::new());
        while let Some(mut came) = back.filter(|_| !is_inductive) {
            let mut grew = first.weaken(&came);
            changing.retain(|slot, _| first.slots.contains_key(slot));
            let slots: Vec<Slot> = first.differences(&came).into_iter().chain(changing.keys().copied()).collect();
            let (starts, ends) = (first.outlines(&mut self.values, &slots), came.outlines(&mut self.values, &slots));
            let mut tight = BTreeMap::new();
            for ((slot, start), end) in slots.into_iter().zip(starts).zip(ends) {
                let wide = changing.get(&slot).unwrap_or(&start).with(end, Bound::widened);
                grew |= changing.insert(slot, wide) != Some(wide);
                tight.insert(slot, start.with(end, Bound::join));
            }
            // Once the head holds all rounds, so does the join of the first arrival and what a round leads to.
            is_inductive = !grew;
            let mut head = first.clone();
            for (&slot, outline) in if is_inductive { &tight } else { &changing } {
                head.slots.insert(slot, outline.instance(&mut self.values, None));
            }
            self.notes.truncate(noted);
            (back, exits) = self.round(index, head)?;
        }
        Ok(exits)
    }

    fn step(&mut self, at: Loc, waiting: &mut Waiting) -> Outcome<()> {
        let flow = self.flow.clone();
        let location = &flow.system.locations[at.index()];
        (self.place, self.values.work) = (location.place, self.values.work + 4);
        if self.values.work > MOST_WORK {
            return Err(Cause::Budget.into());
        } else if (self.survey.is_stopped)() {
            return Err(Cause::Timeout.into());
        }
        for (index, effect) in location.effects.iter().enumerate() {
            if self.perform(effect, &location.effects[index + 1..])?.is_none() {
                return Ok(());
            }
        }
        let next = match &location.exit {
            Exit::Goto(next) => Some(*next),
            Exit::Branch { condition, then, otherwise } => {
                let condition = self.eval(*condition);
                let (opposite, other) =
                    (self.values.not(condition), State { facts: self.values.facts.clone(), ..self.state.clone() });
                self.values.work += (other.slots.len() + other.facts.len()) as u64 / 8;
                if self.assume(condition).is_some() {
                    self.go(*then, waiting);
                }
                self.enter(other);
                self.assume(opposite).map(|()| *otherwise)
            }
            Exit::Call { next, .. } => self.call(&location.exit)?.map(|()| *next),
            Exit::Return => {
                let state = self.leave();
                self.arrive(RETURNED, state, waiting);
                None
            }
            Exit::Unsupported(what) => return Err(self.refusal(what)),
            Exit::Enter { .. } | Exit::Jump { .. } => return Err(self.refusal("an exit of a machine")),
        };
        next.into_iter().for_each(|next| self.go(next, waiting));
        Ok(())
    }

    fn go(&mut self, to: Loc, waiting: &mut Waiting) {
        let (mut state, live) = (self.leave(), &self.flow.live[to.index()]);
        if self.flow.joins[to.index()] {
            let is_needed = |var| live.binary_search(&var).is_ok() || self.flow.system.result == Some(var);
            state.slots.retain(|slot, _| !matches!(*slot, Slot::Variable(var) if !is_needed(Var(var))));
        }
        self.arrive(self.flow.position[to.index()], state, waiting);
    }

    pub fn read(&mut self, var: Var) -> Term {
        let width = self.flow.system.variables[var.index()].width;
        *self.state.slots.entry(Slot::Variable(var.0)).or_insert_with(|| self.values.any(width))
    }

    pub fn write(&mut self, var: Var, value: Term) {
        self.evaluated.clear();
        self.state.slots.insert(Slot::Variable(var.0), value);
    }

    /// The value of one of the system's terms.
    pub fn eval(&mut self, term: Term) -> Term {
        if let Some(&known) = self.evaluated.get(&term) {
            return known;
        }
        let (node, source) = (self.flow.system.terms[term], self.survey.map.source);
        let (base, linkage) = match node.op {
            Op::Var(var) => return self.read(Var(var)),
            Op::Global(id) => (Base::Global(GlobalId(id)), &source.globals()[id as usize].linkage),
            Op::Function(id) => (Base::Unknown, &source.functions()[id as usize].linkage),
            Op::Local(local) => (Base::Local(local), &Linkage::Literal),
            op => {
                let args: Vec<Term> = node.args().iter().map(|&arg| self.eval(arg)).collect();
                let value = self.values.make(op, node.width, &args);
                // If no run gets here, the next condition says so.
                _ = (op == Op::Ite).then(|| self.values.weigh(value, 4));
                self.evaluated.insert(term, value);
                return value;
            }
        };
        // What the sources do not define may be weak, and absent.
        let span = if *linkage == Linkage::Outside { Span::any(node.width) } else { Span::not_zero(node.width) };
        *self.addresses.entry(node.op).or_insert_with(|| self.values.fresh(node.width, span.into(), base))
    }

    /// `None`, here and below, if no run goes on.
    pub fn assume(&mut self, condition: Term) -> Option<()> {
        if self.values.bound(condition)?.span != Span::point(1) {
            self.state.path.push(condition);
        }
        self.values.assume(condition, true)
    }

    pub fn note(&mut self, kind: Hazard, rating: Rating) {
        self.notes.push(Note::Rated((self.place, kind), rating));
    }

    pub fn hazard(&mut self, when: Term, kind: Hazard) -> Option<()> {
        if !self.values.is_possible(when) {
            self.note(kind, Rating::Safe);
            return Some(());
        }
        let (path, avoided) = (self.state.path.clone(), self.values.not(when));
        let (key, goes_on) = ((self.place, kind), self.assume(avoided));
        self.notes.push(if goes_on.is_some() {
            Note::Doubted(key, when, path)
        } else {
            Note::Rated(key, Rating::Fails)
        });
        goes_on
    }

    fn perform(&mut self, effect: &Effect, rest: &[Effect]) -> Outcome<Option<()>> {
        match effect {
            Effect::Assign(pairs) => {
                let values: Vec<Term> = pairs.iter().map(|&(_, term)| self.eval(term)).collect();
                pairs.iter().zip(values).for_each(|(&(var, _), value)| self.write(var, value));
            }
            Effect::Havoc(var) => {
                let value = self.values.any(self.flow.system.variables[var.index()].width);
                self.write(*var, value);
            }
            Effect::Hazard { kind: Hazard::Unspecified, .. } | Effect::Relate(..) | Effect::Expose(_) => {}
            Effect::Hazard { when, kind: Hazard::Overlap } => return Ok(self.overlap(*when, rest)),
            Effect::Hazard { when, kind: Hazard::Wrap } => {
                let when = self.eval(*when);
                let avoided = self.values.not(when);
                return Ok(self.assume(avoided));
            }
            Effect::Hazard { when, kind } => {
                let when = self.eval(*when);
                return Ok(self.hazard(when, *kind));
            }
            Effect::Load { into, access } => return Ok(self.load(*into, access)),
            Effect::Store { value, access } => return Ok(self.store(*value, access)),
            Effect::Dereference { pointer, align, pointee_type, is_typed, .. } => {
                return Ok(self.dereference(*pointer, *align, is_typed.then_some(*pointee_type)));
            }
            Effect::Copy { to, from, length } => self.copy(*to, Ok(*from), *length),
            Effect::Fill { to, byte, length } => self.copy(*to, Err(*byte), *length),
            Effect::Forget { address, padding } => self.forget(*address, padding),
            Effect::Barrier { clobbers: true, .. } => self.open_memory(),
            Effect::Barrier { .. } => {}
            Effect::Assume(sentence) => self.rely_on(Assumption::Lifted(sentence.clone())),
            Effect::Begin(local) => self.renew(*local),
            Effect::End(local) => {
                // A pointer into it becomes one of which nothing is known.
                self.state.slots.retain(|_, value| self.values.base(*value) != Base::Local(*local));
                self.evaluated.clear();
                self.renew(*local);
            }
            Effect::Trap { .. } => return Err(self.refusal("a trap in the source")),
        }
        Ok(Some(()))
    }

    pub fn rely_on(&mut self, assumption: Assumption) {
        self.summary.assumptions.insert(assumption);
    }
}
