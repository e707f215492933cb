//! Proves the run-time helpers that a binary links against their standard meaning, where the search can.
//!
//! The other proofs use that meaning either way, and list it. So nothing here changes a verdict.

use std::collections::BTreeSet;

use iotsv_iots::{FunctionId, Machine, Source};
use iotsv_kernel::Assumption;
use iotsv_object::Binary;
use iotsv_search::{Allowance, Request};

use crate::prove::{Settings, guarded, in_parallel};
use crate::{Project, Unit};

const MEANINGS: &str = include_str!("runtime.c");
/// For one helper.
const WORK: u64 = 3_000_000;

/// The helpers that have a meaning in C, by whether their code is proved to have it.
#[derive(Default)]
pub struct Helpers {
    /// The code addresses of those that are.
    pub proved: BTreeSet<u64>,
    pub notes: Vec<String>,
}

fn definition(name: &str) -> Option<String> {
    let mut lines = MEANINGS.lines().filter_map(|line| line.strip_prefix("/* ")?.split_once(" */ "));
    lines.find(|(names, _)| names.split(' ').any(|it| it == name)).map(|(_, text)| text.replace("NAME", name) + "\n")
}

pub fn prove(project: &Project, binary: &Binary, settings: &Settings) -> Helpers {
    let mut linked = binary.functions();
    linked.retain(|function| function.assumed && definition(&function.name).is_some());
    linked.dedup_by_key(|function| function.entry);
    if linked.is_empty() {
        return Helpers::default();
    }
    let units =
        vec![Unit::memory("runtime.c", linked.iter().filter_map(|it| definition(&it.name)).collect::<String>())];
    let (binary, symbols) = (project.binary.clone(), project.symbols.clone());
    let loaded = match (Project { binary, symbols, units, ..Project::default() }).load() {
        Ok(loaded) => loaded,
        Err(error) => {
            return Helpers { notes: vec![format!("no run-time helper is proved: {error}")], ..Helpers::default() };
        }
    };
    let map = loaded.address_map();
    // The loader's assumptions are those of every proof. Any other sentence is the meaning of some other helper.
    let usual = |sentence: &str| {
        let entry = linked[0].entry;
        let effects = &loaded.binary.lift(entry, &Default::default()).locations[0].effects;
        effects.iter().any(|effect| matches!(effect, iotsv_iots::Effect::Assume(own) if **own == *sentence))
    };
    let is_proved = |&function: &FunctionId| {
        let allowance = &Allowance::new(WORK, WORK as usize, settings.stop.deadline);
        let (summaries, refute) = (&Default::default(), &|_: Option<&_>| false);
        let request = Request { map: &map, function, summaries, allowance, doubtful: false, must_meet: true, refute };
        guarded(|| iotsv_search::prove(request)).is_ok_and(|(_, theorem)| {
            let leans = |it: &Assumption| matches!(it, Assumption::Lifted(sentence) if !usual(sentence));
            theorem.findings().apart.is_empty() && !theorem.findings().assumptions.iter().any(leans)
        })
    };
    let functions = loaded.entry_points.functions();
    let (mut helpers, outcomes) = (Helpers::default(), in_parallel(functions, settings.jobs, is_proved));
    for (wanted, heading) in [(true, "proved to have their standard meaning"), (false, "not proved, and still assumed")]
    {
        let own = || functions.iter().zip(&outcomes).filter(|it| *it.1 == wanted).map(|it| *it.0);
        let names: Vec<&str> = own().map(|id| &*loaded.source.functions()[id.index()].name).collect();
        helpers.notes.extend((!names.is_empty()).then(|| format!("run-time helpers {heading}: {}", names.join(", "))));
        helpers.proved.extend(own().filter(|_| wanted).filter_map(|id| loaded.renaming.code_address(id)));
    }
    helpers
}
