//! The kernel's conclusion, clause by clause.

use std::collections::BTreeMap;
use std::fmt;

use iotsv_iots::contract::{ClauseId, Statement};
use iotsv_iots::{FunctionId, Place};
use iotsv_kernel::contract::{Duty, Specified, Support, Topic};
use iotsv_kernel::{ContractConclusion, Standing};
use serde::Serialize;

use super::Remarks;
use crate::evidence::hazards::kind_name;
use crate::project::{AnnotatedSources, FilesRead};
use crate::refute::Step;
use crate::support::location::{Location, Locator};

/// The version of the JSON form.
const VERSION: u32 = 1;

/// The later outrank the earlier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ClauseVerdict {
    /// A function's own precondition, which its callers owe.
    Assumed,
    /// The kernel accepted a proof of it, and of all that it rests on.
    Proved,
    Unknown,
    /// A run that breaks it was replayed, or it is a precondition that nothing meets.
    Fails,
}

impl fmt::Display for ClauseVerdict {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(match self {
            ClauseVerdict::Assumed => "assumed",
            ClauseVerdict::Proved => "proved",
            ClauseVerdict::Unknown => "unknown",
            ClauseVerdict::Fails => "fails",
        })
    }
}

/// One clause, one call's precondition, or the absence of undefined behaviour.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ClauseReport {
    /// Missing for a lemma.
    pub function: Option<String>,
    /// Its keyword and its name, or what else it is.
    pub clause: String,
    pub name: Option<String>,
    pub location: Option<Location>,
    pub verdict: ClauseVerdict,
    pub reason: Option<String>,
    /// Whether it only waits for another clause, which the reason names.
    pub conditional: bool,
    pub counterexample: Option<Step>,
    pub help: Option<&'static str>,
}

/// All that was found of a program's contracts.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ContractReport {
    version: u32,
    pub verdict: ClauseVerdict,
    pub target: String,
    pub clauses: Vec<ClauseReport>,
    pub assumptions: Vec<String>,
    /// The defined functions that have no annotation, and of which nothing is claimed.
    pub without_contract: Vec<String>,
    pub read: FilesRead,
}

struct Wording<'a> {
    program: Specified<'a>,
    locator: Locator<'a>,
}

impl Wording<'_> {
    fn function(&self, id: FunctionId) -> String {
        self.program.source.functions()[id.index()].name.clone()
    }

    fn clause(&self, id: ClauseId) -> String {
        let clause = &self.program.annotated.contracts()[id];
        let (name, behaviour) = (
            clause.name.iter().map(|it| format!(" {it}")),
            clause.behaviour.iter().map(|it| format!(" (behavior {it})")),
        );
        [clause.keyword.to_string()].into_iter().chain(name).chain(behaviour).collect()
    }

    fn subject(&self, (topic, duty): &Support) -> (String, Place) {
        let contracts = self.program.annotated.contracts();
        match duty {
            Duty::Clause(id) => (self.clause(*id), contracts[*id].place),
            Duty::Call(id, place) => {
                let callee = contracts
                    .functions
                    .iter()
                    .find(|(_, clauses)| clauses.contains(id))
                    .map(|(&callee, _)| self.function(callee));
                let line = self.locator.location(contracts[*id].place).map(|at| format!(" ({}:{})", at.file, at.line));
                (
                    format!("call of {}: {}{}", callee.unwrap_or_default(), self.clause(*id), line.unwrap_or_default()),
                    *place,
                )
            }
            Duty::Defined(place, kind) => (format!("no undefined behaviour: {}", kind_name(*kind)), *place),
            Duty::Modelled(place, _) => ("code that is modelled".into(), *place),
            Duty::Guess(..) => ("a loop invariant that was guessed".into(), self.program.place(*topic)),
            Duty::Runs => ("no undefined behaviour".into(), self.program.place(*topic)),
        }
    }

    fn line(&self, support: &Support, verdict: ClauseVerdict) -> ClauseReport {
        let (clause, place) = self.subject(support);
        let named = if let Duty::Clause(id) | Duty::Call(id, _) = support.1 {
            self.program.annotated.contracts()[id].name.as_deref()
        } else {
            None
        };
        let function = if let Topic::Function(id) = support.0 { Some(self.function(id)) } else { None };
        let (name, location) = (named.map(String::from), self.locator.location(place));
        ClauseReport {
            function,
            clause,
            name,
            location,
            verdict,
            reason: None,
            conditional: false,
            counterexample: None,
            help: None,
        }
    }

    fn unknown(&self, support: &Support, standing: &Standing, remarks: &Remarks) -> ClauseReport {
        let (duty, line) = (&support.1, self.line(support, ClauseVerdict::Unknown));
        let obstacle =
            remarks.obstacles.get(duty).or(if let Duty::Modelled(_, what) = duty { Some(what) } else { None });
        let (reason, help) = match (standing, obstacle, remarks.stopped) {
            (Standing::RestsOn(cause), ..) => {
                let (what, place) = self.subject(cause);
                let at =
                    self.locator.location(place).map(|at| format!(" at {}:{}", at.file, at.line)).unwrap_or_default();
                return ClauseReport {
                    reason: Some(format!("it holds if `{what}`{at} does")),
                    conditional: true,
                    ..line
                };
            }
            (_, Some(what), _) => (format!("not supported: {what}"), None),
            (_, _, Some(overrun)) => (overrun.reason().into(), Some(overrun.help())),
            _ if remarks.too_hard.contains(duty) => {
                ("the solver ran out of work".into(), Some("split it with assertions, or state a lemma"))
            }
            _ if support.0 == Topic::Lemma(if let Duty::Clause(id) = duty { *id } else { ClauseId(u32::MAX) }) => {
                ("no proof was found".into(), None)
            }
            _ => (
                "no proof was found, and no run that breaks it".into(),
                Some("a precondition, a loop invariant or a callee's contract may say too little"),
            ),
        };
        ClauseReport { reason: Some(reason), help, ..line }
    }

    /// `None` for a duty that another line speaks for.
    fn report(&self, support: &Support, standing: &Standing, remarks: &Remarks) -> Option<ClauseReport> {
        let ((topic, duty), contracts) = (support, self.program.annotated.contracts());
        if let Some(failure) = remarks.failures.get(duty) {
            let line = self.line(support, ClauseVerdict::Fails);
            let is_about_result =
                matches!(duty, Duty::Clause(id) if matches!(contracts[*id].statement, Statement::Ensures(_)));
            return Some(ClauseReport {
                reason: failure.result.clone().filter(|_| is_about_result),
                counterexample: Some(failure.step.clone()),
                ..line
            });
        }
        let is_precondition = |id: &ClauseId| matches!((topic, &contracts[*id].statement), (Topic::Function(own), Statement::Requires(_)) if self.program.contract(*own).is_some_and(|it| it.contains(id)));
        match (duty, standing) {
            (Duty::Clause(id), Standing::Proved | Standing::RestsOn(_)) if is_precondition(id) => {
                Some(self.line(support, ClauseVerdict::Assumed))
            }
            (Duty::Runs, Standing::Proved | Standing::RestsOn(_))
                if !self.program.is_annotated(*topic) || matches!(topic, Topic::Lemma(_)) =>
            {
                None
            }
            (Duty::Defined(..) | Duty::Modelled(..) | Duty::Guess(..), Standing::Proved | Standing::RestsOn(_)) => None,
            (Duty::Runs, Standing::RestsOn((own, Duty::Defined(..)))) if own == topic => None,
            (_, Standing::Proved) => Some(self.line(support, ClauseVerdict::Proved)),
            _ => Some(self.unknown(support, standing, remarks)),
        }
    }

    /// What makes all of a topic's clauses true, and none of them worth anything.
    fn emptiness(&self, topic: Topic, remarks: &Remarks) -> Option<ClauseReport> {
        let contracts = self.program.annotated.contracts();
        let own = if let Topic::Function(id) = topic { self.program.contract(id).unwrap_or_default() } else { &[] };
        let first = own.iter().find(|&&id| matches!(contracts[id].statement, Statement::Requires(_)));
        let promises = |&id: &ClauseId| matches!(&contracts[id].statement, Statement::Ensures(it) if *it != iotsv_iots::contract::Spec::Truth(false));
        let (verdict, clause, reason) = match first {
            _ if remarks.is_inconsistent => {
                (ClauseVerdict::Fails, "axioms", "the axioms and lemmas contradict each other, so they prove anything")
            }
            Some(_) if remarks.is_vacuous => {
                (ClauseVerdict::Fails, "requires", "nothing meets the precondition, so it proves anything")
            }
            _ if remarks.is_vacuous => {
                (ClauseVerdict::Unknown, "assumptions", "what is assumed at the start never holds")
            }
            _ if remarks.never_returns && own.iter().any(promises) => (
                ClauseVerdict::Unknown,
                "returning",
                "no run that the contracts allow returns, so any postcondition holds",
            ),
            _ => return None,
        };
        let support = (topic, first.filter(|_| clause == "requires").map_or(Duty::Runs, |&id| Duty::Clause(id)));
        Some(ClauseReport {
            clause: clause.into(),
            name: None,
            reason: Some(reason.into()),
            ..self.line(&support, verdict)
        })
    }
}

impl ContractReport {
    pub(super) fn new(
        program: Specified,
        sources: &AnnotatedSources,
        conclusion: &ContractConclusion,
        remarks: &BTreeMap<Topic, Remarks>,
    ) -> ContractReport {
        let (wording, none, mut clauses) =
            (Wording { program, locator: Locator::new(program.source) }, Remarks::default(), Vec::new());
        let standings: Vec<_> = conclusion.standings().iter().collect();
        for own in standings.chunk_by(|a, b| a.0.0 == b.0.0) {
            let (topic, remarks) = (own[0].0.0, remarks.get(&own[0].0.0).unwrap_or(&none));
            // A run may break a duty that the proof had no cause to state.
            let unstated = remarks
                .failures
                .keys()
                .map(|duty| (topic, duty.clone()))
                .filter(|it| !conclusion.standings().contains_key(it));
            let stated = own.iter().filter_map(|(support, standing)| wording.report(support, standing, remarks));
            let mut lines: Vec<ClauseReport> =
                stated.chain(unstated.filter_map(|it| wording.report(&it, &Standing::Open, remarks))).collect();
            let is_sound = lines.iter().all(|line| line.verdict <= ClauseVerdict::Proved);
            if let Some(empty) = wording.emptiness(topic, remarks).filter(|_| is_sound || remarks.is_vacuous) {
                let reason = Some(format!("see `{}`", empty.clause));
                for line in lines.iter_mut().filter(|line| line.verdict == ClauseVerdict::Proved) {
                    (line.verdict, line.conditional, line.reason) = (ClauseVerdict::Unknown, true, reason.clone());
                }
                lines.push(empty);
            }
            lines.sort_by_key(|line| line.location.as_ref().map(|at| (at.file.clone(), at.line, at.column)));
            clauses.extend(lines);
        }
        let own = if conclusion.holds() { ClauseVerdict::Proved } else { ClauseVerdict::Unknown };
        let is_plain = |&id: &FunctionId| program.is_defined(id) && !program.is_annotated(Topic::Function(id));
        ContractReport {
            version: VERSION,
            verdict: clauses.iter().map(|clause| clause.verdict).fold(own, ClauseVerdict::max),
            target: sources.target.clone(),
            clauses,
            assumptions: conclusion.assumptions().iter().map(ToString::to_string).collect(),
            without_contract: (0..program.source.functions().len() as u32)
                .map(FunctionId)
                .filter(is_plain)
                .map(|id| wording.function(id))
                .collect(),
            read: sources.read.clone(),
        }
    }
}
