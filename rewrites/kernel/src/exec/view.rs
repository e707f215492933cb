//! What the search and the reports may read of a run.
//!
//! Soundness: all of this takes the executor by shared reference. Its only effect is that terms may be built, and a
//! term that exists says nothing.

use std::collections::BTreeSet;
use std::ops::Range;

use iotsv_iots::{FunctionId, Place, Term, Terms, Var};

use super::{Answer, Executor, Record};
use crate::memory::{Provenance, Scope, Separation};
use crate::{AddressMap, AssumedApart, Assumption, Hints, MissingHint, Object, ObjectId, ObjectInfo};

impl<'a> Executor<'a> {
    pub fn map(&self) -> &'a AddressMap<'a> {
        self.context.map()
    }

    pub fn hints(&self) -> &'a Hints {
        self.context.hints()
    }

    pub fn function(&self) -> FunctionId {
        FunctionId(self.entry.function)
    }

    pub fn terms(&self) -> &Terms {
        &self.values.terms
    }

    /// How many symbols have been made.
    pub fn symbols(&self) -> u32 {
        self.values.symbols()
    }

    pub fn objects(&self) -> &[ObjectInfo] {
        self.memory.objects()
    }

    pub fn find(&self, key: &Object) -> Option<ObjectId> {
        self.memory.find(key)
    }

    /// The object in whose array an object lies, which may be itself.
    pub fn home(&self, object: ObjectId) -> ObjectId {
        self.aliasing.home(object)
    }

    /// The variables that a pointer into a region may point into instead, as windows that the machine can use.
    pub fn targets(&self, home: ObjectId) -> Vec<(ObjectId, Range<i64>)> {
        let window = |&target: &ObjectId| {
            let info = &self.memory[target];
            self.stack_offset(info.base)
                .map_or((target, info.span.clone()), |at| (ObjectId::STACK, at..at + info.span.end))
        };
        self.aliasing.targets(home).iter().map(window).collect()
    }

    /// Whether an object is reached by more than one name.
    pub fn is_shared(&self, object: ObjectId) -> bool {
        self.aliasing.is_shared(object)
    }

    /// Whether the address of a local matters only because one pointer may reach both it and an outside object.
    pub fn is_only_told_apart(&self, local: ObjectId) -> bool {
        self.aliasing.beside_outside().any(|it| it == local) && !self.aliasing.has_escaped(local)
    }

    /// Whether a term is a pointer from outside.
    pub fn is_root(&self, term: Term) -> bool {
        self.aliasing.is_root(term)
    }

    pub(crate) fn members(&self, provenance: Provenance) -> smallvec::SmallVec<[ObjectId; 4]> {
        self.values.provenances.members(provenance).into()
    }

    /// The value of each scalar parameter.
    pub fn parameters(&self) -> &[Term] {
        &self.entry.parameters
    }

    /// Where the entry point finds its variable arguments, if it reads any.
    pub fn variable_arguments(&self) -> Option<&super::VariableArguments> {
        self.entry.variable_arguments.as_ref()
    }

    /// The machine's variables that start with a symbol and must end with it.
    pub fn preserved(&self) -> &[(Var, Term)] {
        &self.entry.preserved
    }

    /// The epoch of memory at entry.
    pub fn first_epoch(&self) -> Term {
        self.memory.first_epoch()
    }

    /// A constant as an offset, which may be negative.
    pub fn offset_value(&self, term: Term) -> Option<i64> {
        self.values.offset(term)
    }

    /// The distance of an address from the first stack pointer, if that is constant.
    pub fn stack_offset(&self, address: Term) -> Option<i64> {
        self.machine_frame.as_ref()?.offset(self.terms(), address)
    }

    /// Whether the round of a loop that has just ended was one of start-up code, whose stores need constant addresses.
    pub fn is_sweeping(&self) -> bool {
        self.set_up.is_sweeping
    }

    /// Whether a term depends on the stack pointer.
    pub fn is_from_stack(&self, term: Term) -> bool {
        let first = self.machine_frame.as_ref().map(|frame| self.terms().node(frame.stack()).arg(0));
        let symbols = [first, self.lowered().map(|(symbol, _)| symbol)];
        self.terms().dag().cone([term]).into_iter().any(|term| symbols.contains(&Some(term)))
    }

    /// The addresses at which it has entered machine code.
    pub fn entered(&self) -> BTreeSet<u64> {
        self.machine_frame.as_ref().map(|frame| frame.entered().clone()).unwrap_or_default()
    }

    /// What the segment in progress has met so far.
    pub fn record(&self) -> &Record {
        self.obligations.record()
    }

    pub(crate) fn trivial(&self) -> u64 {
        self.obligations.trivial()
    }

    pub fn place(&self) -> Option<Place> {
        self.place
    }

    /// The number of the question that is being asked, from one.
    pub fn questions(&self) -> u64 {
        self.steering.questions()
    }

    /// Every answer but [`Answer::Proceed`], with the number of its question.
    pub fn answers(&self) -> &[(u64, Answer)] {
        self.steering.answers()
    }

    /// How many locations have been run.
    pub fn work(&self) -> u64 {
        self.steering.work()
    }

    /// The facts that the parts keep for themselves, since later steps may strengthen or withdraw them.
    fn premises(&self) -> impl Iterator<Item = (Assumption, Term)> {
        let stack = self.machine_frame.iter().flat_map(|frame| frame.premises(&self.values));
        stack.chain(self.values.premises()).chain(self.bools.premises(self.terms()))
    }

    /// What the assumptions say about the symbols.
    pub fn axioms(&self) -> Vec<Term> {
        let facts = self.obligations.axioms().iter().copied().chain(self.premises().map(|(_, fact)| fact));
        facts.filter(|&fact| fact != Term::TRUE).collect()
    }

    fn separation(&self) -> Separation {
        let (source, function) = (self.map().source, self.function());
        let scope = Scope {
            function: &source.functions()[function.index()].name,
            is_callback: source.gives_away(iotsv_iots::Referent::Function(function)),
            name: &|key| self.name(key),
            shape: &|root| self.shape(root),
        };
        self.aliasing.separate(&self.memory, &scope)
    }

    /// All that it has relied on so far.
    pub fn assumptions(&self) -> BTreeSet<Assumption> {
        let mut all = self.separation().assumptions;
        all.extend(self.obligations.assumptions().iter().chain(self.memory.assumptions()).cloned());
        all.extend(self.premises().map(|(assumption, _)| assumption));
        all
    }

    pub fn assumed_apart(&self) -> BTreeSet<AssumedApart> {
        self.separation().assumed
    }

    /// The run proves nothing unless there are none.
    pub fn missing_hints(&self) -> BTreeSet<MissingHint> {
        let mut all = &self.separation().missing_hints | self.obligations.missing_hints();
        all.extend(self.unshared_statics().map(MissingHint::SharedStatic));
        all
    }
}
