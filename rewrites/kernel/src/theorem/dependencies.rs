//! Which theorems stand, given that they rely on each other.
//!
//! Soundness: a summary is used only at a call that both sides make, by the callee itself or in no cycle, so induction
//! over the depth of calls discharges it, and where that has no end both sides descend alike for ever. The relation of
//! a static holds at start-up, and the outside can change it only by calling an entry point; each entry point that can
//! reach a writer assumes it on entry and shows it at every exit, so induction over time discharges it, even where
//! those theorems rely on each other.
//! Whoever gets the address of a function can call it, so that function needs a theorem of its own.

use std::collections::{BTreeMap, BTreeSet};

use iotsv_iots::{FunctionId, GlobalId, Home, Linkage};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::program::is_called_back;
use crate::{AddressMap, Assumption, Theorem};

/// The checked theorems about one source and one binary.
pub type Theorems = BTreeMap<FunctionId, Theorem>;

/// Something that holds if all that it relies on does.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Need {
    Theorem(FunctionId),
    /// Each implicit entry point that this function can reach has a theorem.
    Below(FunctionId),
    /// Each entry point that can reach this function has a theorem.
    Above(FunctionId),
    Relation(GlobalId),
}

/// The rule by which theorems stand or fall together.
pub struct Dependencies<'a> {
    map: &'a AddressMap<'a>,
    callers: Vec<Vec<FunctionId>>,
    allow_absent: bool,
}

/// What the rule says of some functions.
pub struct Resolution {
    /// For each function that does not stand, one without a usable theorem that is to blame.
    blame: BTreeMap<FunctionId, FunctionId>,
    assumptions: BTreeMap<FunctionId, BTreeSet<Assumption>>,
    needed: BTreeSet<FunctionId>,
}

impl<'a> Dependencies<'a> {
    /// With `allow_absent`, an external function without a symbol is taken to be one that nobody calls.
    pub fn new(map: &'a AddressMap<'a>, allow_absent: bool) -> Dependencies<'a> {
        let functions = map.source.functions();
        let mut callers = vec![Vec::new(); functions.len()];
        for (caller, function) in (0..).map(FunctionId).zip(functions) {
            function.callees.iter().for_each(|callee| callers[callee.index()].push(caller));
        }
        Dependencies { map, callers, allow_absent }
    }

    fn is_implicit_entry(&self, id: FunctionId) -> bool {
        is_called_back(&self.map.source.functions()[id.index()], self.map.renaming.code_address(id).is_some())
    }

    fn is_entry(&self, id: FunctionId) -> bool {
        let present = !self.allow_absent || self.map.renaming.code_address(id).is_some();
        self.is_implicit_entry(id) || (self.map.source.functions()[id.index()].linkage == Linkage::External && present)
    }

    /// The external variables that the sources define and the binary lacks.
    pub(crate) fn absent_variables(&self) -> Vec<GlobalId> {
        let globals = self.map.source.globals().iter().zip(&self.map.renaming.globals);
        let absent = |(id, (global, home)): (u32, (&iotsv_iots::Global, &Home))| {
            (global.linkage == Linkage::External && matches!(home, Home::Parts(_))).then_some(GlobalId(id))
        };
        (0..).zip(globals).filter_map(absent).collect()
    }

    fn premises(&self, need: Need, theorems: &Theorems) -> Vec<Need> {
        let source = self.map.source;
        match need {
            Need::Theorem(id) => theorems.get(&id).map_or_else(Vec::new, |theorem| {
                // A summary for a function that is not there is never offered, so it founds nothing.
                let uses = theorem.findings().uses.keys().filter(|callee| callee.index() < self.callers.len());
                let uses = uses.map(|&callee| Need::Theorem(callee));
                let statics = theorem.findings().statics.iter().map(|&global| Need::Relation(global));
                uses.chain(statics).chain([Need::Below(id)]).collect()
            }),
            Need::Below(id) => {
                let callees = source.functions()[id.index()].callees.iter().map(|&callee| Need::Below(callee));
                callees.chain(self.is_implicit_entry(id).then_some(Need::Theorem(id))).collect()
            }
            Need::Above(id) => {
                let callers = self.callers[id.index()].iter().map(|&caller| Need::Above(caller));
                callers.chain(self.is_entry(id).then_some(Need::Theorem(id))).collect()
            }
            Need::Relation(global) => {
                source.globals()[global.index()].writers.iter().map(|&id| Need::Above(id)).collect()
            }
        }
    }

    /// Applies the rule to `roots` and to all that they rely on.
    pub fn resolve(&self, roots: &[FunctionId], theorems: &Theorems) -> Resolution {
        let mut dependents: FxHashMap<Need, Vec<Need>> = FxHashMap::default();
        let mut work: Vec<Need> = roots.iter().map(|&root| Need::Theorem(root)).collect();
        let (mut seen, mut needed) = (FxHashSet::default(), BTreeSet::new());
        while let Some(need) = work.pop() {
            if !seen.insert(need) {
                continue;
            }
            needed.extend(if let Need::Theorem(id) = need { Some(id) } else { None });
            for premise in self.premises(need, theorems) {
                dependents.entry(premise).or_default().push(need);
                work.push(premise);
            }
        }
        // The functions that rely on any of `from`, themselves included, and that `seen` lacks.
        let spread = |mut work: Vec<Need>, seen: &mut FxHashSet<Need>| {
            let mut found = Vec::new();
            while let Some(need) = work.pop() {
                if seen.insert(need) {
                    found.extend(if let Need::Theorem(id) = need { Some(id) } else { None });
                    work.extend(dependents.get(&need).into_iter().flatten());
                }
            }
            found
        };

        let (founded, mut fallen, mut blame) = (founded(theorems), FxHashSet::default(), BTreeMap::new());
        let unproved = needed.iter().filter(|id| !theorems.contains_key(id));
        for &culprit in unproved.chain(needed.iter().filter(|id| !founded.contains(id))) {
            blame.extend(spread(vec![Need::Theorem(culprit)], &mut fallen).into_iter().map(|id| (id, culprit)));
        }
        let mut users: BTreeMap<&Assumption, Vec<FunctionId>> = BTreeMap::new();
        for (&id, theorem) in theorems.iter().filter(|(id, _)| needed.contains(id)) {
            theorem.findings().assumptions.iter().for_each(|assumption| users.entry(assumption).or_default().push(id));
        }
        let mut assumptions: BTreeMap<FunctionId, BTreeSet<Assumption>> = BTreeMap::new();
        for (assumption, from) in users {
            // A caller that uses a summary has shown its pairs to be apart.
            let inherits = |need: &&Need| !(assumption.is_pair() && matches!(need, Need::Theorem(_)));
            let heirs = from.iter().flat_map(|&id| dependents.get(&Need::Theorem(id))).flatten().filter(inherits);
            for id in spread(heirs.copied().collect(), &mut FxHashSet::default()).into_iter().chain(from) {
                assumptions.entry(id).or_default().insert(assumption.clone());
            }
        }
        Resolution { blame, assumptions, needed }
    }
}

impl Resolution {
    /// The roots, and every function that their theorems rely on, whether it has a theorem or not.
    pub fn needed(&self) -> &BTreeSet<FunctionId> {
        &self.needed
    }

    /// Those of a function that stands: its own, and those that it inherits.
    pub(crate) fn assumptions(&self, function: FunctionId) -> BTreeSet<Assumption> {
        self.assumptions.get(&function).cloned().unwrap_or_default()
    }

    /// A function whose lack of a usable theorem brings this one down.
    pub fn culprit(&self, function: FunctionId) -> Option<FunctionId> {
        if self.needed.contains(&function) { self.blame.get(&function).copied() } else { Some(function) }
    }
}

/// The functions whose every used summary is their own, or is offered by such a function in no cycle.
fn founded(theorems: &Theorems) -> FxHashSet<FunctionId> {
    let mut users: FxHashMap<FunctionId, Vec<FunctionId>> = FxHashMap::default();
    let (mut owed, mut ready) = (FxHashMap::default(), Vec::new());
    for (&id, theorem) in theorems.iter().filter(|&(&id, theorem)| theorem.function() == id) {
        let own = theorem.findings().summary.as_ref();
        let uses = theorem.findings().uses.iter().filter(|&(&callee, summary)| (callee, Some(summary)) != (id, own));
        let uses: Vec<_> = uses.collect();
        for &(callee, summary) in &uses {
            if theorems.get(callee).and_then(|theorem| theorem.findings().summary.as_ref()) == Some(summary) {
                users.entry(*callee).or_default().push(id);
            }
        }
        owed.insert(id, uses.len());
        ready.extend(uses.is_empty().then_some(id));
    }
    let mut founded = FxHashSet::default();
    while let Some(id) = ready.pop() {
        founded.insert(id);
        for user in users.remove(&id).unwrap_or_default() {
            let left = owed.entry(user).or_default();
            *left -= 1;
            ready.extend((*left == 0).then_some(user));
        }
    }
    founded
}
