//! Watches runs: for coverage and comparisons while searching, and for causes while explaining.

use std::hash::BuildHasher;
use std::ops::Range;

use fastrand::Rng;
use iotsv_iots::interpret::Observer;
use iotsv_iots::{Effect, Loc, Op, Place, System, Var, Width};
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

const FEATURE_BITS: u32 = 18;
const COMPARISON_SLOTS: usize = 2048;

/// A comparison that a run made.
#[derive(Clone, Copy, Debug)]
pub struct Comparison {
    site: u64,
    pub float: bool,
    pub width: Width,
    pub operands: [u128; 2],
}

/// What one side of a replayed counterexample did, in the detail that a message needs.
#[derive(Clone, Debug, Default)]
pub struct History {
    stores: Vec<(Range<u64>, Place)>,
    /// For each event so far, the number of stores before it.
    marks: Vec<usize>,
    /// Where each machine variable was last set.
    pub assignments: FxHashMap<Var, Place>,
    /// Where a source function's result was last set.
    pub result: Option<Place>,
    /// The first fused multiply-add.
    pub fused: Option<Place>,
    /// The first arithmetic at 80 bits.
    pub extended: Option<Place>,
    pub uses_floats: bool,
    examined: FxHashSet<(Place, Loc)>,
}

impl History {
    /// The last store to `address` before the event with this number, counted over all calls.
    pub fn last_store(&self, address: u64, event: usize) -> Option<&(Range<u64>, Place)> {
        self.stores[..self.marks.get(event).copied().unwrap_or(self.stores.len())]
            .iter()
            .rfind(|(range, _)| range.contains(&address))
    }

    fn note(&mut self, system: &System, at: Loc) {
        let location = &system.locations[at.index()];
        for var in location.effects.iter().flat_map(Effect::assigned) {
            self.assignments.insert(var, location.place);
            if system.result == Some(var) {
                self.result = Some(location.place);
            }
        }
        if !self.examined.insert((location.place, at)) {
            return;
        }
        for term in system.terms.cone(location.effects.iter().flat_map(Effect::terms).chain(location.exit.terms())) {
            let node = &system.terms[term];
            match node.op {
                Op::FFma => drop(self.fused.get_or_insert(location.place)),
                Op::FAdd | Op::FMul | Op::FDiv if node.width == 80 => drop(self.extended.get_or_insert(location.place)),
                _ => {}
            }
            self.uses_floats |= matches!(node.op, Op::FAdd | Op::FMul | Op::FDiv | Op::FFma | Op::FEq | Op::FLt);
        }
    }
}

pub struct Probe {
    /// A bit for each edge and each outcome of a comparison that any run has shown.
    features: Vec<u64>,
    /// Whether the current run has added one.
    pub novel: bool,
    site: u64,
    /// The place of the running location.
    pub place: Place,
    pub comparisons: Vec<Comparison>,
    /// For each hashed site: the run that last used it, and its position in `comparisons`.
    slots: Vec<(u64, usize)>,
    run: u64,
    noise: Rng,
    /// Whether all arbitrary values are zero for now, so that a state can come back.
    pub steady: bool,
    /// Whether the current run has entered a function with a `restrict` pointer.
    pub restricted: bool,
    pub history: Option<History>,
}

impl Probe {
    pub fn new() -> Probe {
        Probe {
            features: vec![0; 1 << (FEATURE_BITS - 6)],
            novel: false,
            site: 0,
            place: Place::Code(0),
            comparisons: Vec::new(),
            slots: vec![(0, 0); COMPARISON_SLOTS],
            run: 0,
            noise: Rng::with_seed(0),
            steady: false,
            restricted: false,
            history: None,
        }
    }

    /// `noise` decides the values that the systems leave arbitrary.
    pub fn begin_run(&mut self, noise: u64) {
        (self.novel, self.site, self.run, self.noise) = (false, 0, self.run + 1, Rng::with_seed(noise));
        self.comparisons.clear();
        (self.restricted, self.steady) = (false, false);
    }

    /// The same for the machine.
    pub fn begin_replay(&mut self, noise: u64) {
        self.noise = Rng::with_seed(noise);
    }

    /// Makes all features new again.
    pub fn forget(&mut self) {
        self.features.fill(0);
    }

    pub fn event(&mut self) {
        self.history.iter_mut().for_each(|history| history.marks.push(history.stores.len()));
    }

    pub fn stored(&mut self, address: u64, size: u64) {
        if let Some(history) = &mut self.history {
            history.stores.push((address..address.saturating_add(size), self.place));
        }
    }

    /// Whether some run has seen this comparison's operands equal, and in both orders.
    pub fn is_exhausted(&self, comparison: &Comparison) -> bool {
        (0..3).map(|outcome| feature(comparison.site + outcome)).all(|(word, bit)| self.features[word] & bit != 0)
    }

    #[inline]
    fn mark(&mut self, hash: u64) {
        let (word, bit) = feature(hash);
        self.novel |= self.features[word] & bit == 0;
        self.features[word] |= bit;
    }
}

fn feature(hash: u64) -> (usize, u64) {
    let index = hash.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (64 - FEATURE_BITS);
    (index as usize / 64, 1 << (index % 64))
}

impl Observer for Probe {
    #[inline]
    fn visit(&mut self, system: &System, at: Loc) {
        self.place = system.locations[at.index()].place;
        let site = FxBuildHasher.hash_one((self.place, at));
        self.mark(site ^ self.site.rotate_left(1));
        self.site = site;
        self.restricted |= system.restricted;
        if let Some(history) = &mut self.history {
            history.note(system, at);
        }
    }

    #[inline]
    fn compare(&mut self, site: u32, op: Op, width: Width, operands: [u128; 2]) {
        let site = self.site.wrapping_add(u64::from(site) << 2) >> 1;
        self.mark(site + (operands[0].cmp(&operands[1]) as i8 + 1) as u64);
        let comparison = Comparison { site, float: matches!(op, Op::FEq | Op::FLt), width, operands };
        let slot = &mut self.slots[feature(site).0 % COMPARISON_SLOTS];
        if slot.0 != self.run {
            *slot = (self.run, self.comparisons.len());
            self.comparisons.push(comparison);
        } else if operands[0].abs_diff(operands[1]) < {
            let [a, b] = self.comparisons[slot.1].operands;
            a.abs_diff(b)
        } {
            self.comparisons[slot.1] = comparison;
        }
    }

    fn arbitrary(&mut self) -> u128 {
        if self.steady { 0 } else { self.noise.u128(..) }
    }
}

/// Implements [`Observer`] for a type by way of its `probe` field.
macro_rules! observe_through_probe {
    ($type:ty) => {
        impl iotsv_iots::interpret::Observer for $type {
            #[inline]
            fn visit(&mut self, system: &iotsv_iots::System, at: iotsv_iots::Loc) {
                self.probe.visit(system, at);
            }

            #[inline]
            fn compare(&mut self, site: u32, op: iotsv_iots::Op, width: iotsv_iots::Width, operands: [u128; 2]) {
                self.probe.compare(site, op, width, operands);
            }

            fn arbitrary(&mut self) -> u128 {
                self.probe.arbitrary()
            }
        }
    };
}
pub(super) use observe_through_probe;
