//! Proofs, and the only way to a [`Theorem`]: replaying one to its last goal.
//!
//! Soundness: a witness only steers the kernel's own run of both systems. The cases of a proof cover
//! every alignment of the stack, and each sequent of each is checked against its derivation. A second
//! set of cases is a whole proof of its own, so the theorem needs only the pairs that this one assumes apart.

use std::collections::{BTreeMap, BTreeSet};

use iotsv_iots::{FunctionId, GlobalId, Hazard, Home, JumpTargets, Place, Term};
use serde::{Deserialize, Serialize};

use crate::logic::{self, Derivation, GoalCounts, Means};
use crate::{
    AddressMap, Answer, AssumedApart, Assumption, Cell, Example, Executor, Hints, Inconclusive, Limits, Move,
    ObjectKind, Oracle, Product, Question, Root, Setting, Side, StoredRelation, Summary, VerificationConditions,
};

/// What the replay of one witness may take at most.
pub const REPLAY_LIMITS: Limits = Limits { work: 400_000_000, terms: 1 << 26 };

/// The choices that lead the kernel to the [`VerificationConditions`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Witness {
    pub hints: Hints,
    /// By the number of their question, in order. Every other question is answered with [`Answer::Proceed`].
    pub answers: Vec<(u64, Answer)>,
    pub moves: Vec<Move>,
    /// One for each node.
    pub relations: Vec<StoredRelation>,
}

impl Oracle for Witness {
    fn answer(&self, executor: &Executor, _: Term, _: Question) -> Result<Answer, Inconclusive> {
        let found = self.answers.binary_search_by_key(&executor.questions(), |&(number, _)| number);
        Ok(found.map_or(Answer::Proceed, |at| self.answers[at].1.clone()))
    }
}

impl Witness {
    /// Runs both systems as the witness says, for at most `work` locations.
    pub fn replay<'a>(
        &'a self,
        map: &'a AddressMap<'a>,
        function: FunctionId,
        work: u64,
    ) -> Result<VerificationConditions<'a>, Inconclusive> {
        self.replay_with(self, map, function, work)
    }

    fn replay_with<'a>(
        &'a self,
        oracle: &'a dyn Oracle,
        map: &'a AddressMap<'a>,
        function: FunctionId,
        work: u64,
    ) -> Result<VerificationConditions<'a>, Inconclusive> {
        let limits = Limits { work: work.min(REPLAY_LIMITS.work), ..REPLAY_LIMITS };
        let mut product = Product::new(Setting { map, hints: &self.hints, oracle, limits }, function)?;
        self.moves.iter().try_for_each(|step| product.make(step.clone()))?;
        let relations = self.relations.iter().map(|stored| stored.build(product.terms())).collect::<Result<_, _>>()?;
        product.close(relations)
    }
}

/// A case whose run keeps a trace, for an auditor.
pub struct Traced<'a>(pub &'a StackCase);

impl Oracle for Traced<'_> {
    fn answer(&self, executor: &Executor, guard: Term, question: Question) -> Result<Answer, Inconclusive> {
        self.0.witness.answer(executor, guard, question)
    }

    fn wants_trace(&self) -> bool {
        true
    }
}

impl Traced<'_> {
    pub fn replay<'a>(
        &'a self,
        map: &'a AddressMap<'a>,
        function: FunctionId,
    ) -> Result<VerificationConditions<'a>, Inconclusive> {
        self.0.witness.replay_with(self, map, function, self.0.work)
    }
}

/// One alignment of the stack: its witness, and a derivation for each sequent.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct StackCase {
    pub witness: Witness,
    /// How many locations its replay runs.
    pub work: u64,
    pub derivations: Vec<Derivation>,
    pub example: Example,
}

/// Why one function's code does what its source says.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Proof {
    pub cases: Vec<StackCase>,
    /// Empty, or a second proof in which more pointers may meet. The first then only serves the callers.
    pub meeting: Vec<StackCase>,
}

impl Proof {
    pub fn check(&self, map: &AddressMap, function: FunctionId) -> Result<Theorem, Inconclusive> {
        let replay = |case: &StackCase| {
            case.witness.replay(map, function, case.work)?.discharge(&case.derivations, &case.example)
        };
        let theorem = |cases: &[StackCase]| Theorem::from_cases(cases.iter().map(replay).collect::<Result<_, _>>()?);
        let first = theorem(&self.cases)?;
        if self.meeting.is_empty() { Ok(first) } else { first.with_meeting(theorem(&self.meeting)?) }
    }
}

/// What a checked proof rests on and establishes.
#[derive(Clone, Debug, Default)]
pub struct Findings {
    pub assumptions: BTreeSet<Assumption>,
    /// The pairs behind its [`Assumption::Apart`]s.
    pub apart: BTreeSet<AssumedApart>,
    /// The callees' summaries that it relies on. Each needs a theorem that offers it.
    pub uses: BTreeMap<FunctionId, Summary>,
    /// The reshaped statics whose relation it relies on. Each of their writers needs a theorem.
    pub statics: BTreeSet<GlobalId>,
    /// What it offers to callers.
    pub summary: Option<Summary>,
    /// The globals that are not proved to correspond at the head of a loop that never ends.
    pub unmatched: BTreeSet<GlobalId>,
    /// The sections whose variables it gives the values that the ELF file states, as start-up code.
    pub set_up: BTreeSet<String>,
    /// The machine code that it covers: all that these addresses lift to, with these jump targets.
    pub entered: BTreeSet<u64>,
    pub jumps: JumpTargets,
    /// Where the source may be undefined, as far as normal forms can tell. It says nothing beyond such a place.
    pub hazards: BTreeSet<(Place, Hazard)>,
    /// How its goals were closed.
    pub goal_counts: GoalCounts,
}

impl Findings {
    /// Takes in those of another run of the same function, but for its summary.
    fn absorb(&mut self, other: Findings) {
        self.assumptions.extend(other.assumptions);
        self.apart.extend(other.apart);
        self.uses.extend(other.uses);
        self.statics.extend(other.statics);
        self.unmatched.extend(other.unmatched);
        self.set_up.retain(|section| other.set_up.contains(section));
        self.entered.extend(other.entered);
        other.jumps.into_iter().for_each(|(from, targets)| self.jumps.entry(from).or_default().extend(targets));
        self.hazards.extend(other.hazards);
        self.goal_counts += other.goal_counts;
    }
}

/// [`VerificationConditions`] whose sequents are all checked.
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

impl VerificationConditions<'_> {
    pub fn discharge(self, derivations: &[Derivation], example: &Example) -> Result<CheckedCase, Inconclusive> {
        if derivations.len() != self.sequents.len() {
            return Err(Inconclusive::invalid("the derivations are not one for each sequent"));
        }
        let (executor, mut goal_counts) = (self.product.executor(), GoalCounts::default());
        goal_counts[Means::NormalForm] = self.trivial();
        for (sequent, derivation) in self.sequents.iter().zip(derivations) {
            goal_counts += logic::check(executor.terms(), &sequent.lines, derivation)
                .map_err(|refusal| Inconclusive::invalid(refusal.to_string()))?;
        }
        self.check_example(example)?;
        let mut assumptions = executor.assumptions();
        let edges = || {
            self.product.nodes().iter().enumerate().flat_map(|(node, each)| {
                each.segment.iter().flat_map(|segment| &segment.edges).map(move |edge| (node, edge))
            })
        };
        if edges().any(|(node, edge)| node > 0 && edge.path_ends[1] == 0) {
            assumptions.insert(Assumption::FiniteLoops);
        }
        let reshaped = |global: &GlobalId| matches!(&executor.map().renaming.globals[global.index()], Home::Parts(parts) if !parts.is_empty());
        let touched = executor.objects().iter().filter(|info| info.is_touched() && info.kind == ObjectKind::Variable);
        let globals = touched
            .filter_map(|info| if let Root::Global(id) | Root::Flag(id, _) = info.key.root { Some(id) } else { None });
        let hazards =
            self.product.nodes().iter().flat_map(|node| &node.segment).flat_map(|segment| &segment.record.hazards);
        let findings = Findings {
            assumptions,
            apart: executor.assumed_apart(),
            uses: executor.hints().summaries.clone(),
            statics: globals.filter(reshaped).collect(),
            summary: executor.summary().filter(|_| executor.hints().stack_case.0 == 0),
            unmatched: if edges().any(|(_, edge)| edge.target.is_none()) { BTreeSet::new() } else { self.unmatched() },
            set_up: executor.sections_set_up()?,
            entered: executor.entered(),
            jumps: executor.hints().jumps.clone(),
            hazards: hazards
                .filter(|hazard| hazard.kind != Hazard::Wrap)
                .map(|hazard| (hazard.place, hazard.kind))
                .collect(),
            goal_counts,
        };
        Ok(CheckedCase { function: executor.function(), stack_case: executor.hints().stack_case, findings })
    }

    /// The globals of which some node does not say that both sides hold the same.
    fn unmatched(&self) -> BTreeSet<GlobalId> {
        let mut found = BTreeSet::new();
        for (node, relation) in self.product.nodes().iter().zip(&self.relations) {
            let definitions = relation.substitution();
            let value = |symbol: Term| definitions.get(&symbol).copied().unwrap_or(symbol);
            let of_side = |side: Side| node.phis.iter().filter(move |phi| phi.side == side && !phi.mask);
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
    pub fn from_cases(cases: Vec<CheckedCase>) -> Result<Theorem, Inconclusive> {
        let (count, mut cases) = (cases.len() as u64, cases.into_iter());
        let Some(CheckedCase { function, stack_case: (bits, 0), mut findings }) =
            cases.next().filter(|first| 1 << first.stack_case.0 == count)
        else {
            return Err(Inconclusive::invalid("the cases do not cover every alignment of the stack"));
        };
        for (case, number) in cases.zip(1..) {
            if case.function != function || case.stack_case != (bits, number) || case.findings.uses != findings.uses {
                return Err(Inconclusive::invalid("the cases do not cover every alignment of the stack"));
            }
            findings.absorb(case.findings);
        }
        Ok(Theorem { function, findings })
    }

    /// Keeps this theorem's summary, whose users show that its pairs are apart, and takes the other's word for all
    /// other calls.
    pub fn with_meeting(mut self, general: Theorem) -> Result<Theorem, Inconclusive> {
        let agrees = |(callee, summary)| self.findings.uses.get(callee).is_none_or(|own| own == summary);
        if general.function != self.function || !general.findings.uses.iter().all(agrees) {
            return Err(Inconclusive::invalid("two proofs that do not belong together"));
        }
        self.findings.assumptions.retain(|assumption| !assumption.is_pair());
        self.findings.apart.clear();
        self.findings.absorb(general.findings);
        Ok(self)
    }

    pub fn function(&self) -> FunctionId {
        self.function
    }

    pub fn findings(&self) -> &Findings {
        &self.findings
    }
}
