//! The settings by which attempts differ.

/// How one attempt treats loops and doubts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Policy {
    /// How many rounds of a loop whose length depends on data are unrolled before it is kept.
    pub open_rounds: u64,
    /// The same for a search: a loop of constant length that data may end early.
    pub search_rounds: u64,
    /// How many locations one loop of constant length may run before such loops are kept.
    pub loop_work: u64,
    /// How many cut points the source may pass in a segment beyond those that it needs to leave its loops.
    pub cut_limit: u32,
    /// Whether guesses about accesses and relations are confirmed before the proof relies on them.
    pub careful: bool,
    /// Whether source loops that resemble no loop of the binary are run while the binary waits.
    pub lone_loops: bool,
    /// Whether an endless loop that shares its head with another is cut where it goes round.
    pub latches: bool,
    /// Whether a source loop is also cut after its first test, for a compiler may have rotated events to there.
    pub after_tests: bool,
    /// Whether it is cut only there, for the binary tests at the end of each round.
    pub rotated: bool,
    /// Whether the binary's loops over what is left from an unrolled one are kept, however few their rounds.
    pub leftovers: bool,
    /// Whether loops that look alike one by one are matched without examples.
    pub match_in_order: bool,
}

impl Policy {
    pub const FIRST: Policy = Policy {
        open_rounds: 5,
        search_rounds: 300,
        loop_work: 12_000,
        cut_limit: 0,
        careful: false,
        lone_loops: false,
        latches: false,
        after_tests: false,
        rotated: false,
        leftovers: false,
        match_in_order: false,
    };

    /// For a binary that has kept the source's searches as loops. Their results would be long chains of choices.
    pub const KEEP_SEARCHES: Policy = Policy { search_rounds: 12, ..Policy::FIRST };

    /// What to try when the first attempt has kept loops.
    pub const WITH_LOOPS: [Policy; 6] = [
        Policy { loop_work: 500_000, cut_limit: 4, ..Policy::FIRST },
        Policy { cut_limit: 9, lone_loops: true, ..Policy::FIRST },
        Policy { open_rounds: 70, loop_work: 500_000, cut_limit: 9, ..Policy::FIRST },
        Policy { cut_limit: 40, careful: true, ..Policy::FIRST },
        Policy { open_rounds: 300, loop_work: 20_000_000, cut_limit: 9, careful: true, ..Policy::FIRST },
        Policy { cut_limit: 140, careful: true, ..Policy::FIRST },
    ];
}
