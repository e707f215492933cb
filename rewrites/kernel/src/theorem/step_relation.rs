//! One call of a source function by itself, with its loops unrolled and its calls inlined.
//!
//! Soundness: this is the executor's run of the source from any state, so its terms hold on every run that meets none of
//! the hazards, provided that the goals in its record hold. Its user must prove those.

use std::collections::BTreeSet;
use std::ops::Range;

use iotsv_iots::{FunctionId, GlobalId, Op, Term, Terms, Width};

use crate::ObjectKind;
use crate::exec::{MemoryAccess, State};
use crate::memory::Value;
use crate::program::Mode;
use crate::{
    AddressMap, Answer, Assumption, Cause, Executor, Hints, Inconclusive, Oracle, Question, RangeUse, Record, Root,
    Setting, Side, UseKind,
};

/// How many rounds of a loop are unrolled while none of its tests has a constant outcome.
const OPEN_ROUNDS: u64 = 64;

struct Unroller;

impl Oracle for Unroller {
    fn answer(&self, executor: &Executor, _: Term, question: Question) -> Result<Answer, Inconclusive> {
        match question {
            Question::Round { round, counted, open, .. } if counted || (open && round < OPEN_ROUNDS) => {
                Ok(Answer::Proceed)
            }
            Question::Round { .. } => Ok(Answer::Unreachable),
            _ => Err(executor.unsupported("an access through a pointer that was made from a number")),
        }
    }
}

/// What one call does, as terms over its parameters, its inputs, and memory before it.
pub struct StepRelation<'a> {
    executor: Executor<'a>,
    before: State,
    after: Option<State>,
    /// The events in order, the undefined behaviour, and the goals on which all this rests.
    pub record: Record,
    /// The condition under which the call returns.
    pub returns: Term,
    pub result: Option<Term>,
}

impl<'a> StepRelation<'a> {
    /// Runs a function from any values of the globals that the sources write. If `sealed`, an
    /// outside call changes no memory. The hints must be the default ones but for their orders.
    pub fn run(
        map: &'a AddressMap<'a>,
        hints: &'a Hints,
        function: FunctionId,
        sealed: bool,
    ) -> Result<StepRelation<'a>, Inconclusive> {
        let setting = Setting { map, hints, oracle: &Unroller, limits: crate::REPLAY_LIMITS };
        let mut executor = Executor::new(setting, Mode::Step { sealed })?;
        let mut path = executor.blank();
        executor.start_source(function, &mut path.state)?;
        let before = path.state.clone();
        executor.resume(Side::Source, None, path)?;
        if !executor.missing_hints().is_empty() {
            return Err(Cause::Unsupported("pointers from outside that may alias".into()).into());
        }
        executor.check_objects()?;
        let end = executor.take_path_ends().pop().map(|(_, path)| path);
        let returns = end.as_ref().map_or(Term::FALSE, |path| executor.guard(path));
        let result = end.as_ref().and_then(Executor::returned).map(|value: Value| value.term);
        Ok(StepRelation {
            record: executor.obligations().finish_segment(),
            executor,
            before,
            after: end.map(|path| path.state),
            returns,
            result,
        })
    }

    pub fn terms(&self) -> &Terms {
        self.executor.terms()
    }

    pub fn parameters(&self) -> &[Term] {
        self.executor.parameters()
    }

    pub fn assumptions(&self) -> BTreeSet<Assumption> {
        self.executor.assumptions()
    }

    /// What the assumptions say about the symbols: that a `_Bool` holds 0 or 1, say.
    pub fn axioms(&self) -> Vec<Term> {
        self.executor.axioms()
    }

    /// The global and the offset that a constant address stands for.
    pub fn global_at(&self, address: u64) -> Option<(GlobalId, u64)> {
        self.executor.objects().iter().filter(|info| info.key.path.is_empty()).find_map(|info| {
            let offset = address.wrapping_sub(self.terms().value(info.base)? as u64);
            if let Root::Global(global) = info.key.root {
                (offset < info.span.end as u64).then_some((global, offset))
            } else {
                None
            }
        })
    }

    pub fn pointer_width(&self) -> Width {
        self.executor.map().pointer_width
    }

    /// The address that a global has in this run's terms.
    pub fn address_of(&mut self, global: GlobalId) -> Result<u64, Inconclusive> {
        let object = self.executor.object(&Root::Global(global).into())?;
        let base = self.terms().value(self.executor.objects()[object.index()].base);
        base.map(|base| base as u64).ok_or_else(|| Inconclusive::invalid("a global without a constant address"))
    }

    /// The globals that the call may write, events aside.
    pub fn written(&self) -> impl Iterator<Item = GlobalId> {
        let written = self.executor.objects().iter().filter(|info| !info.written[Side::Source as usize].is_empty());
        written.filter_map(|info| if let Root::Global(global) = info.key.root { Some(global) } else { None })
    }

    /// Whether the call may read some of these bytes of a global that it can change, events aside.
    pub fn may_read(&self, global: GlobalId, offsets: Range<u64>) -> bool {
        let constant = |term| self.terms().value(term).map(|value| value as u64);
        self.record.uses[Side::Source as usize].iter().any(|RangeUse { range, kind, .. }| {
            let is_apart =
                |(start, length): (u64, u64)| start >= offsets.end || start.saturating_add(length) <= offsets.start;
            self.executor.objects()[range.object.index()].key.root == Root::Global(global)
                && !(range.write || matches!(kind, UseKind::Whole(_)))
                && !constant(range.offset).zip(constant(range.length)).is_some_and(is_apart)
        })
    }

    /// An access through a pointer that the call did not make. The run assumes that it reaches no global.
    pub fn outside_access(&self) -> Option<&MemoryAccess> {
        self.record.accesses.iter().find(|access| {
            matches!(self.executor.objects()[access.object.index()].kind, ObjectKind::Outside | ObjectKind::Unknown)
        })
    }

    /// The global whose bytes before the call an [`Op::Space`] term holds.
    pub fn global_of(&self, space: Term) -> Option<GlobalId> {
        let node = self.terms().node(space);
        let Op::Space(object) = node.op else { return None };
        let key = &self.executor.objects().get(object as usize)?.key;
        let first = self.terms().node(node.arg(0)).arg(0) == self.executor.first_epoch();
        if let Root::Global(global) = key.root { (first && key.path.is_empty()).then_some(global) } else { None }
    }

    /// Bits of a global before the call.
    pub fn before(&mut self, global: GlobalId, offset: u64, width: Width) -> Result<Term, Inconclusive> {
        self.read(self.before.clone(), global, offset, width)
    }

    /// Bits of a global where the call returns. Indeterminate bits are arbitrary.
    pub fn after(&mut self, global: GlobalId, offset: u64, width: Width) -> Result<Term, Inconclusive> {
        self.read(self.after.clone().ok_or(Cause::AlwaysUndefined)?, global, offset, width)
    }

    fn read(&mut self, state: State, global: GlobalId, offset: u64, width: Width) -> Result<Term, Inconclusive> {
        let object = self.executor.object(&Root::Global(global).into())?;
        let (memory, values) = self.executor.memory();
        let block = memory.block(values, Side::Source, &state.memory, object);
        let read = values
            .join(Side::Source, &block.slice(&values.terms, &(offset as i64..offset as i64 + i64::from(width / 8))));
        let Some(mask) = read.undefined else { return Ok(read.value.term) };
        let (junk, terms) = (values.fresh(width), &values.terms);
        Ok(terms.or(terms.and(read.value.term, terms.not(mask)), terms.and(junk, mask)))
    }
}
