//! How many goals each method closed.

use std::fmt;

use iotsv_kernel::logic::{GoalCounts, Means};
use serde::Serialize;

/// How many proof goals each method closed, in three rough classes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Goals {
    /// With no lemma of their own.
    pub normal_form: u64,
    /// By the e-graph and its word-level rules, or by integer calculation.
    pub egraph: u64,
    /// Path by path, or as circuits.
    pub sat: u64,
    pub by_method: Methods,
}

/// How many goals each method closed. One that took several counts under the last of them here.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Methods {
    pub normal_forms: u64,
    /// From the assumptions and the lemmas of earlier goals, by replacing equals with equals.
    pub earlier_facts: u64,
    pub egraph: u64,
    pub integer_calculation: u64,
    pub expansion_by_paths: u64,
    /// By enumeration, a decision diagram or SAT.
    pub circuits: u64,
}

impl Goals {
    fn of(counts: [u64; 6]) -> Goals {
        let [normal_forms, earlier_facts, egraph, integer_calculation, expansion_by_paths, circuits] = counts;
        Goals {
            normal_form: normal_forms + earlier_facts,
            egraph: egraph + integer_calculation,
            sat: expansion_by_paths + circuits,
            by_method: Methods {
                normal_forms,
                earlier_facts,
                egraph,
                integer_calculation,
                expansion_by_paths,
                circuits,
            },
        }
    }

    pub(crate) fn total(all: impl Iterator<Item = Goals>) -> Goals {
        Goals::of(all.fold([0; 6], |sums, goals| std::array::from_fn(|at| sums[at] + goals.by_method.named()[at].0)))
    }

    pub(crate) fn counted(counts: GoalCounts) -> Goals {
        use Means::*;
        Goals::of([NormalForm, EarlierFacts, EGraph, Integers, Paths, Circuit].map(|means| counts[means]))
    }
}

impl Methods {
    fn named(&self) -> [(u64, &'static str); 6] {
        [
            (self.normal_forms, "normal forms"),
            (self.earlier_facts, "earlier facts"),
            (self.egraph, "the e-graph"),
            (self.integer_calculation, "integer calculation"),
            (self.expansion_by_paths, "expansion by paths"),
            (self.circuits, "circuits"),
        ]
    }
}

/// A line for each method.
impl fmt::Display for Methods {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.named().iter().try_for_each(|(count, name)| writeln!(f, "  {count:10}  {name}"))
    }
}
