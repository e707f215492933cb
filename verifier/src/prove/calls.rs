//! The source's call graph, as far as it orders the work. Nothing here bears on soundness.

use iotsv_iots::{FunctionId, Linkage, Source, Subject};

use rustc_hash::FxHashSet;

use crate::Shard;

/// The bytes of code from which a static function is worth a proof of its own.
const LARGE_STATIC: u64 = 512;

/// The roots and all defined functions that they can reach, in order.
pub fn reach(source: &dyn Source, roots: &[FunctionId]) -> Vec<FunctionId> {
    let (functions, mut work, mut seen) = (source.functions(), roots.to_vec(), FxHashSet::default());
    while let Some(id) = work.pop() {
        if functions[id.index()].linkage != Linkage::Outside && seen.insert(id) {
            work.extend(&functions[id.index()].callees);
        }
    }
    let mut found: Vec<FunctionId> = seen.into_iter().collect();
    found.sort_unstable();
    found
}

pub struct Calls<'a> {
    subject: Subject<'a>,
    /// Each function's place in an order that has callees first, except in a recursion.
    ranks: Vec<usize>,
    /// Whether a call leads to each against that order.
    reentered: Vec<bool>,
}

impl<'a> Calls<'a> {
    pub fn new(subject: Subject<'a>) -> Calls<'a> {
        let functions = subject.source.functions();
        let (mut ranks, mut seen, mut next) = (vec![0; functions.len()], vec![false; functions.len()], 0);
        // Callers tend to come last, and starting from them keeps each subtree together.
        let mut work: Vec<(usize, bool)> = (0..functions.len()).map(|index| (index, false)).collect();
        while let Some((index, finished)) = work.pop() {
            if finished {
                ranks[index] = next;
                next += 1;
            } else if !std::mem::replace(&mut seen[index], true) {
                work.push((index, true));
                work.extend(functions[index].callees.iter().map(|callee| (callee.index(), false)));
            }
        }
        let mut reentered = vec![false; functions.len()];
        for (caller, function) in functions.iter().enumerate() {
            function.callees.iter().for_each(|it| reentered[it.index()] |= ranks[it.index()] >= ranks[caller]);
        }
        Calls { subject, ranks, reentered }
    }

    /// The functions whose proofs may serve that of `caller`.
    pub fn suppliers(&self, caller: FunctionId) -> Vec<FunctionId> {
        let mut found = reach(self.subject.source, &[caller]);
        found.retain(|&id| self.ranks[id.index()] < self.ranks[caller.index()] && self.is_proved_apart(id));
        found
    }

    /// Whether a function gets a proof of its own even if it is no entry point. That of a static one takes the
    /// ABI's calling convention for a guess.
    pub fn is_proved_apart(&self, id: FunctionId) -> bool {
        let function = &self.subject.source.functions()[id.index()];
        let closes_cycle = |callee: &FunctionId| self.ranks[callee.index()] >= self.ranks[id.index()];
        self.subject.renaming.code_address(id).is_some()
            && (function.linkage == Linkage::External
                || self.size(id) >= LARGE_STATIC
                || self.reentered[id.index()]
                || function.callees.iter().any(closes_cycle))
    }

    /// The bytes under a function's symbol, if it has one.
    pub fn size(&self, id: FunctionId) -> u64 {
        let symbol = self.subject.renaming.code_address(id).and_then(|at| self.subject.machine.image().symbol_at(at));
        symbol.map_or(0, |(_, range)| range.end - range.start)
    }

    /// A shard's share of the entry points: neighbours in the call graph, with about as much code as any other share.
    pub fn share(&self, entries: &[FunctionId], shard: Shard) -> Vec<FunctionId> {
        let mut share = entries.to_vec();
        share.sort_unstable_by_key(|id| self.ranks[id.index()]);
        let weight = |id| u128::from(self.size(id).max(1));
        let (total, mut before) = (entries.iter().map(|&id| weight(id)).sum::<u128>(), 0);
        share.retain(|&id| {
            let middle = before + weight(id) / 2;
            before += weight(id);
            middle * shard.count as u128 / total == shard.number as u128 - 1
        });
        share.sort_unstable();
        share
    }
}
