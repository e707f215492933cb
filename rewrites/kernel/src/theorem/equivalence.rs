//! Proofs, and the only way to a [`Theorem`]: replaying one to its last goal.
//!
//! Soundness: a script only steers the kernel's own run of both systems. The cases of a proof cover
//! every alignment of the stack, and each sequent of each is checked against its derivation.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use iotsv_iots::{FunctionId, GlobalId, Hazard, Home, JumpTargets, Place, Term};
use serde::{Deserialize, Serialize};

use crate::logic::{self, Derivation, Tally};
use crate::{
    Answer, Cell, Claim, Contract, Kind, Layout, Move, Obstacle, Oracle, Plan, Product, Question, Recipe, Root, Run,
    Setting, Side,
};

/// How many locations the replay of one script may run.
pub const WORK_LIMIT: u64 = 400_000_000;

/// The choices that lead the kernel to a [`Claim`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Script {
    pub plan: Plan,
    /// By the number of their question, in order. Every other question is answered with [`Answer::Proceed`].
    pub answers: Vec<(u64, Answer)>,
    pub moves: Vec<Move>,
    /// One for each pair.
    pub relations: Vec<Recipe>,
}

impl Oracle for Script {
    fn answer(&self, run: &Run, _: Term, _: Question) -> Result<Answer, Obstacle> {
        let found = self.answers.binary_search_by_key(&run.questions(), |&(number, _)| number);
        Ok(found.map_or(Answer::Proceed, |at| self.answers[at].1.clone()))
    }
}

impl Script {
    /// Runs both systems as the script says, for at most `work` locations.
    pub fn replay<'a>(
        &'a self,
        layout: &'a Layout<'a>,
        function: FunctionId,
        work: u64,
    ) -> Result<Claim<'a>, Obstacle> {
        let mut product =
            Product::new(Setting { layout, plan: &self.plan, oracle: self, work: work.min(WORK_LIMIT) }, function)?;
        self.moves.iter().try_for_each(|step| product.make(step.clone()))?;
        let relations = self.relations.iter().map(|recipe| recipe.build(product.terms())).collect::<Result<_, _>>()?;
        product.close(relations)
    }
}

/// One alignment of the stack: its script, and a derivation for each sequent.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Case {
    pub script: Script,
    /// How many locations its replay runs.
    pub work: u64,
    pub derivations: Vec<Derivation>,
}

/// Why one function's code does what its source says.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Proof {
    pub cases: Vec<Case>,
}

impl Proof {
    pub fn check(&self, layout: &Layout, function: FunctionId) -> Result<Theorem, Obstacle> {
        let parts =
            self.cases.iter().map(|case| case.script.replay(layout, function, case.work)?.discharge(&case.derivations));
        Theorem::from_cases(parts.collect::<Result<_, _>>()?)
    }
}

/// What a checked proof rests on and establishes.
#[derive(Clone, Debug, Default)]
pub struct Findings {
    pub assumptions: BTreeSet<Arc<str>>,
    /// The callees' contracts that it relies on. Each needs a theorem that offers it.
    pub uses: BTreeMap<FunctionId, Contract>,
    /// The reshaped statics whose relation it relies on. Each of their writers needs a theorem.
    pub statics: BTreeSet<GlobalId>,
    /// What it offers to callers.
    pub contract: Option<Contract>,
    /// The globals that are not proved to correspond at the head of a loop that never ends.
    pub unmatched: BTreeSet<GlobalId>,
    /// The machine code that it covers: all that these addresses lift to, with these jump targets.
    pub entered: BTreeSet<u64>,
    pub jumps: JumpTargets,
    /// Where the source may be undefined, as far as normal forms can tell. It says nothing beyond such a place.
    pub hazards: BTreeSet<(Place, Hazard)>,
    /// How its goals were closed.
    pub tally: Tally,
}

/// A [`Claim`] whose sequents are all checked.
#[derive(Debug)]
pub struct CheckedCase {
    function: FunctionId,
    stack_case: (u32, u64),
    findings: Findings,
}

/// The kernel's word that a function is equivalent, given its [`Findings`].
#[derive(Clone, Debug)]
pub struct Theorem {
    function: FunctionId,
    findings: Findings,
}

impl Claim<'_> {
    pub fn discharge(self, derivations: &[Derivation]) -> Result<CheckedCase, Obstacle> {
        if derivations.len() != self.sequents.len() {
            return Err(Obstacle::invalid("the derivations are not one for each sequent"));
        }
        let (run, mut tally) = (self.product.run(), Tally::default());
        tally.normal_form = self.evident();
        for (sequent, derivation) in self.sequents.iter().zip(derivations) {
            tally += logic::check(run.terms(), &sequent.stages, derivation)
                .map_err(|refusal| Obstacle::invalid(refusal.to_string()))?;
        }
        let mut assumptions = run.assumptions();
        let links = || {
            self.product.pairs().iter().enumerate().flat_map(|(pair, each)| {
                each.segment.iter().flat_map(|segment| &segment.links).map(move |link| (pair, link))
            })
        };
        if links().any(|(pair, link)| pair > 0 && link.stops[1] == 0) {
            assumptions.insert("a loop with no events and a condition that is not constant ends".into());
        }
        let reshaped = |global: &GlobalId| matches!(&run.layout.renaming.globals[global.index()], Home::Parts(parts) if !parts.is_empty());
        let touched = run.objects().iter().filter(|info| info.touched && info.kind == Kind::Variable);
        let globals = touched
            .filter_map(|info| if let Root::Global(id) | Root::Flag(id, _) = info.key.root { Some(id) } else { None });
        let risks =
            self.product.pairs().iter().flat_map(|pair| &pair.segment).flat_map(|segment| &segment.record.risks);
        let findings = Findings {
            assumptions,
            uses: run.plan.contracts.clone(),
            statics: globals.filter(reshaped).collect(),
            contract: run.contract().filter(|_| run.plan.stack_case.0 == 0),
            unmatched: if links().any(|(_, link)| link.target.is_none()) { BTreeSet::new() } else { self.unmatched() },
            entered: run.entered.clone(),
            jumps: run.plan.jumps.clone(),
            hazards: risks.filter(|risk| risk.kind != Hazard::Wrap).map(|risk| (risk.place, risk.kind)).collect(),
            tally,
        };
        Ok(CheckedCase { function: FunctionId(run.entry.function), stack_case: run.plan.stack_case, findings })
    }

    /// The globals of which some pair does not say that both sides hold the same.
    fn unmatched(&self) -> BTreeSet<GlobalId> {
        let mut found = BTreeSet::new();
        for (pair, relation) in self.product.pairs().iter().zip(&self.relations) {
            let definitions = relation.substitution();
            let value = |symbol: Term| definitions.get(&symbol).copied().unwrap_or(symbol);
            let of_side = |side: Side| pair.phis.iter().filter(move |phi| phi.side == side && !phi.mask);
            let machine: BTreeMap<&Cell, Term> =
                of_side(Side::Machine).map(|phi| (&phi.cell, value(phi.symbol))).collect();
            for phi in of_side(Side::Source).filter(|phi| machine.get(&phi.cell) != Some(&value(phi.symbol))) {
                if let Cell::Bytes(crate::Object { root: Root::Global(global), path }, ..) = &phi.cell {
                    found.extend(path.is_empty().then_some(*global));
                }
            }
        }
        found
    }
}

impl Theorem {
    /// The cases must be about one function, and be all alignments of the stack in order.
    pub fn from_cases(cases: Vec<CheckedCase>) -> Result<Theorem, Obstacle> {
        let (count, mut cases) = (cases.len() as u64, cases.into_iter());
        let Some(CheckedCase { function, stack_case: (bits, 0), mut findings }) =
            cases.next().filter(|first| 1 << first.stack_case.0 == count)
        else {
            return Err(Obstacle::invalid("the cases do not cover every alignment of the stack"));
        };
        for (case, number) in cases.zip(1..) {
            if case.function != function || case.stack_case != (bits, number) || case.findings.uses != findings.uses {
                return Err(Obstacle::invalid("the cases do not cover every alignment of the stack"));
            }
            findings.assumptions.extend(case.findings.assumptions);
            findings.statics.extend(case.findings.statics);
            findings.unmatched.extend(case.findings.unmatched);
            findings.entered.extend(case.findings.entered);
            findings.tally += case.findings.tally;
        }
        Ok(Theorem { function, findings })
    }

    pub fn function(&self) -> FunctionId {
        self.function
    }

    pub fn findings(&self) -> &Findings {
        &self.findings
    }
}
