//! By what means goals were closed.
//!
//! Soundness: these are statistics, on which no verdict depends.

use std::ops::{AddAssign, Index, IndexMut};

/// From the weakest to the strongest. A goal counts under the strongest that was used since the goal before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Means {
    /// It was true as soon as it was stated.
    NormalForm,
    /// It is true once the assumptions and earlier lemmas have replaced equals by equals.
    EarlierFacts,
    EGraph,
    Integers,
    /// Expansion by paths.
    Paths,
    /// Enumeration, a decision diagram or SAT.
    Circuit,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct GoalCounts([u64; Means::Circuit as usize + 1]);

impl Index<Means> for GoalCounts {
    type Output = u64;

    fn index(&self, means: Means) -> &u64 {
        &self.0[means as usize]
    }
}

impl IndexMut<Means> for GoalCounts {
    fn index_mut(&mut self, means: Means) -> &mut u64 {
        &mut self.0[means as usize]
    }
}

impl AddAssign for GoalCounts {
    fn add_assign(&mut self, other: GoalCounts) {
        self.0.iter_mut().zip(other.0).for_each(|(count, more)| *count += more);
    }
}
