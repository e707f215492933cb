//! What the tests cover, as text and as JSON.

use std::collections::BTreeSet;
use std::fmt::Write;

use iotsv_c::Program;
use iotsv_iots::Source;
use iotsv_testgen::{Item, Measure, Status, Suite};
use serde::Serialize;

use crate::project::FilesRead;
use crate::support::harmless;
use crate::support::location::{Location, Locator};

/// Raised when a field of the JSON changes its meaning or goes.
const VERSION: u32 = 1;

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Count {
    pub total: usize,
    pub covered: usize,
    pub unreachable: usize,
}

/// Something that no test achieves.
#[derive(Clone, Debug, Serialize)]
pub struct Gap {
    /// `decision`, `mcdc`, `class`, `fault` or `function`.
    pub kind: &'static str,
    pub function: Option<String>,
    pub location: Option<Location>,
    pub what: String,
    pub why: Option<String>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Coverage {
    pub version: u32,
    pub tests: usize,
    /// How many hold only for the target's types. `None` if the file is for that target alone.
    pub target_only: Option<usize>,
    pub sessions: usize,
    pub decisions: Count,
    pub mcdc: Count,
    pub classes: Count,
    pub faults: Count,
    pub unreachable: Vec<Gap>,
    pub not_reached: Vec<Gap>,
    /// The classes with no test, and the faults that none exposes.
    pub not_shown: Vec<Gap>,
    pub assumptions: Vec<String>,
    pub notes: Vec<String>,
    pub read: FilesRead,
    pub stopped: bool,
    /// The functions of which something is covered, or whose gaps are not all of one kind.
    #[serde(skip)]
    pub(super) entered: BTreeSet<String>,
}

impl Count {
    fn of(suite: &Suite, measure: Measure) -> Count {
        let items = || suite.items.iter().filter(|item| item.measure == measure);
        let with = |status: Status| items().filter(|item| item.status == status).count();
        Count { total: items().count(), covered: with(Status::Met), unreachable: with(Status::Unreachable) }
    }

    fn text(&self, what: &str) -> String {
        let percent = (100 * self.covered).checked_div(self.total).unwrap_or(100);
        let proved =
            if self.unreachable > 0 { format!(", {} proved unreachable", self.unreachable) } else { String::new() };
        format!("{} of {} {what} ({percent}%){proved}", self.covered, self.total)
    }
}

impl Coverage {
    pub fn of(source: &Program, suite: &Suite) -> Coverage {
        let locator = Locator::new(source);
        let gap = |item: &Item| Gap {
            kind: ["decision", "mcdc", "class", "fault"][item.measure as usize],
            function: item.function.map(|id| source.functions()[id.index()].name.clone()),
            location: locator.location(item.place),
            what: item.text.clone(),
            why: if let Status::Missed(why) = &item.status { why.clone() } else { None },
        };
        let mut items: Vec<&Item> = suite.items.iter().collect();
        items.sort_by_key(|item| item.place);
        let gaps = |wanted: fn(&Status, bool) -> bool| {
            let is_coverage = |item: &Item| matches!(item.measure, Measure::Decision | Measure::Independence);
            items
                .iter()
                .filter(|item| wanted(&item.status, is_coverage(item)))
                .map(|item| gap(item))
                .collect::<Vec<_>>()
        };
        let with = |wanted: fn(&Status) -> bool| -> BTreeSet<_> {
            let counted =
                suite.items.iter().filter(|it| matches!(it.measure, Measure::Decision | Measure::Independence));
            counted.filter(|it| wanted(&it.status)).filter_map(|it| it.function).collect()
        };
        let (proved, missed) = (with(|it| *it == Status::Unreachable), with(|it| matches!(it, Status::Missed(_))));
        let entered = with(|it| *it == Status::Met).into_iter().chain(proved.intersection(&missed).copied());
        let uncalled = suite.uncalled.iter().map(|(id, why)| {
            let function = &source.functions()[id.index()];
            let (location, what) = (locator.location(function.place), format!("a call of `{}`", function.name));
            Gap { kind: "function", function: Some(function.name.clone()), location, what, why: Some(why.clone()) }
        });
        Coverage {
            version: VERSION,
            tests: suite.tests,
            target_only: suite.bound,
            sessions: suite.sessions,
            decisions: Count::of(suite, Measure::Decision),
            mcdc: Count::of(suite, Measure::Independence),
            classes: Count::of(suite, Measure::Class),
            faults: Count::of(suite, Measure::Fault),
            unreachable: gaps(|status, _| *status == Status::Unreachable),
            not_reached: uncalled
                .chain(gaps(|status, is_coverage| is_coverage && matches!(status, Status::Missed(_))))
                .collect(),
            not_shown: gaps(|status, is_coverage| !is_coverage && *status != Status::Met),
            assumptions: suite.assumptions.clone(),
            notes: suite
                .unused_ranges
                .iter()
                .map(|key| format!("the range of `{key}` fits no input that is read"))
                .collect(),
            read: FilesRead::of(source),
            stopped: suite.is_stopped,
            entered: entered.map(|id| source.functions()[id.index()].name.clone()).collect(),
        }
    }

    /// Gaps, with one line for all those of a function that no test enters.
    fn by_function(&self, gaps: &[Gap]) -> Vec<Gap> {
        let is_whole = |a: &Gap, b: &Gap| {
            a.function == b.function
                && a.kind != "function"
                && a.function.as_ref().is_some_and(|it| !self.entered.contains(it))
        };
        let joined = |run: &[Gap]| match run {
            [first, _, ..] => Gap {
                what: format!("every decision of `{}`", first.function.as_deref().unwrap_or_default()),
                ..first.clone()
            },
            _ => run[0].clone(),
        };
        gaps.chunk_by(is_whole).map(joined).collect()
    }

    pub fn is_complete(&self) -> bool {
        self.not_reached.is_empty() && !self.stopped
    }

    pub fn text(&self, path: &str) -> String {
        let mut text = String::new();
        for (heading, gaps) in [("proved unreachable", &self.unreachable), ("not reached", &self.not_reached)] {
            text.extend((!gaps.is_empty()).then(|| format!("{heading}:\n")));
            for Gap { location, what, why, .. } in &self.by_function(gaps) {
                let at =
                    location.as_ref().map(|it| format!("{}:{}:{}: ", it.file, it.line, it.column)).unwrap_or_default();
                let why = why.as_ref().map(|why| format!(": {why}")).unwrap_or_default();
                let _ = writeln!(text, "  {}", harmless(&format!("{at}{what}{why}")));
            }
        }
        self.assumptions.iter().for_each(|it| _ = writeln!(text, "the proofs assume: {}", harmless(it)));
        self.notes.iter().for_each(|it| _ = writeln!(text, "note: {}", harmless(it)));
        if self.stopped {
            text += "note: the run was stopped at its limit, and these are the tests found by then\n";
        }
        text.extend(self.read.line().map(|line| harmless(&line) + "\n"));
        let _ = writeln!(text, "decisions: {}", self.decisions.text("outcomes"));
        let _ = writeln!(text, "MC/DC:     {}", self.mcdc.text("conditions"));
        let _ = writeln!(
            text,
            "classes:   {} of the comparisons' {} have a test",
            self.classes.covered, self.classes.total
        );
        let _ =
            writeln!(text, "faults:    {} of {} seeded ones show in a test", self.faults.covered, self.faults.total);
        let _ = write!(text, "wrote {}: {} test{}", harmless(path), self.tests, if self.tests == 1 { "" } else { "s" });
        text.extend((self.sessions > 1).then(|| format!(" in {} sessions", self.sessions)));
        match self.target_only {
            None => text + ", for this target only\n",
            Some(0) => text + "\n",
            Some(count) => text + &format!(", {count} of them for this target only\n"),
        }
    }
}
