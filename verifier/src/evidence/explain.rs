//! A proof as numbered steps in the source's names.

use std::fmt::{self, Write};

use iotsv_iots::{FunctionId, Place};
use iotsv_kernel::{
    Action, AddressMap, Answer, Cause, Executor, Inconclusive, Position, Proof, Side, StackCase, VerificationConditions,
};
use iotsv_search::solve::export::listing;

use super::names::Names;
use crate::support::harmless;

/// One application of a rule.
pub struct ProofStep {
    /// How many cases or rewritings it is inside of.
    pub depth: usize,
    pub rule: String,
    pub before: String,
    pub after: String,
    /// Its premises, or what it is about.
    pub remarks: Vec<String>,
}

#[derive(Default)]
pub struct Explanation {
    /// Each pair of loop heads, with what holds there.
    pub relations: Vec<(String, Vec<String>)>,
    pub steps: Vec<ProofStep>,
    /// Whether the steps stop short of the proof's end.
    pub abridged: bool,
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        for (step, number) in self.steps.iter().zip(1..) {
            let indent = "  ".repeat(step.depth);
            let mut text = format!("{number:4}. {indent}{}\n", step.rule);
            let rows = [("before", &step.before), ("after", &step.after)].into_iter();
            for (label, row) in step.remarks.iter().map(|remark| ("", remark)).chain(rows) {
                let label = if label.is_empty() { String::new() } else { format!("{label:6}  ") };
                writeln!(text, "        {indent}{label}{}", harmless(row))?;
            }
            f.write_str(&text)?;
        }
        Ok(())
    }
}

struct StepWriter<'a> {
    claim: &'a VerificationConditions<'a>,
    executor: &'a Executor<'a>,
    names: Names<'a>,
    most_steps: usize,
    out: &'a mut Explanation,
}

impl StepWriter<'_> {
    fn is_full(&mut self) -> bool {
        self.out.abridged |= self.out.steps.len() >= self.most_steps;
        self.out.abridged
    }

    fn step(&mut self, rule: &str, before: String, after: String, remarks: Vec<String>) {
        if !self.is_full() {
            self.out.steps.push(ProofStep { depth: 0, rule: rule.into(), before, after, remarks });
        }
    }

    fn place(&self, place: Option<Place>) -> String {
        match (place, self.executor.map().machine()) {
            (Some(Place::Text { file, line, .. }), _) => {
                let name = self.executor.map().source.files().get(file as usize).and_then(|path| path.file_name());
                format!("{}:{line}", name.unwrap_or_default().display())
            }
            (Some(Place::Code(address)), Ok(machine)) => format!("{:#x}", address.wrapping_sub(machine.image().bias)),
            _ => "no one place".into(),
        }
    }

    fn position(&self, position: &Position) -> String {
        match position {
            Position::Entry => "the entry".into(),
            Position::Cut(_) => self.place(self.claim.product().place_of(position)),
            Position::Exit => "the return".into(),
        }
    }

    /// The choices that were made before the run, and on its way.
    fn choices(&mut self, case: &StackCase) -> Result<(), Inconclusive> {
        let (witness, map) = (&case.witness, self.executor.map());
        let (image, entry) = (map.machine()?.image(), self.executor.callee(Side::Machine, &[]));
        if witness.hints.stack_case.0 > 0 {
            let (bits, value) = witness.hints.stack_case;
            self.step(
                "case",
                "any stack pointer".into(),
                format!("one whose next {bits} bits are {value}"),
                Vec::new(),
            );
        }
        for callee in witness.hints.summaries.keys() {
            let before = format!("the calls to {}", map.source.functions()[callee.index()].name);
            self.step("use-contract", before, "one event each, of both sides".into(), Vec::new());
        }
        for &address in self.executor.entered().iter().filter(|&&address| address != entry) {
            let symbol = image.symbol_at(address).map(|(name, _)| name.clone());
            let callee = symbol.unwrap_or_else(|| self.place(Some(Place::Code(address))));
            self.step("inline-call", format!("the binary's calls to {callee}"), "its code".into(), Vec::new());
        }
        for (&from, targets) in &witness.hints.jumps {
            let targets: Vec<String> = targets.iter().map(|&target| self.place(Some(Place::Code(target)))).collect();
            let before = format!("the computed jump at {}", self.place(Some(Place::Code(from))));
            self.step("resolve-jump", before, format!("a branch to {}", targets.join(", ")), Vec::new());
        }
        for same in witness.answers.chunk_by(|a, b| a.1 == b.1) {
            let after = match &same[0].1 {
                Answer::Within(windows) => {
                    let names: Vec<String> = windows.iter().map(|(object, _)| self.executor.name(object)).collect();
                    format!("within {}", names.join(" or "))
                }
                Answer::Device => "an event".into(),
                _ => continue,
            };
            let before = if same.len() == 1 { "an access".into() } else { format!("{} accesses", same.len()) };
            self.step("resolve-access", before + " at a computed address", after, Vec::new());
        }
        Ok(())
    }

    /// The contraction of both systems from one node to the next.
    fn segment(&mut self, number: usize) {
        let claim = self.claim;
        let (node, relation) = (&claim.product().nodes()[number], &claim.relations()[number]);
        let [source, machine] = node.positions.each_ref().map(|position| self.position(position));
        if number > 0 {
            let definitions =
                relation.definitions.iter().map(|&(a, b)| format!("{} = {}", self.names.show(a), self.names.show(b)));
            let facts: Vec<String> =
                definitions.chain(relation.facts.iter().map(|&fact| self.names.show(fact))).collect();
            let heads = format!("the source at {source} and the binary at {machine}");
            self.step("cut-loop", heads.clone(), format!("cut point {number}, where the above holds"), facts.clone());
            self.out.relations.push((format!("cut point {number}: {heads}"), facts));
        }
        let Some(segment) = node.segment.as_ref().filter(|_| !self.is_full()) else { return };
        let transition = |edge: &iotsv_kernel::ProductEdge| {
            let target = edge.target.map_or_else(|| "return".into(), |target| format!("cut point {target}"));
            format!("[{}] -> {target}", self.names.show(edge.condition))
        };
        let after = segment.edges.iter().map(transition).collect::<Vec<_>>().join("; ");
        let from = if number == 0 { "the entry".into() } else { format!("cut point {number}") };
        let rules = "fuse-sequence, join-branches, inline-call, unroll-loop, drop-dead-assignment";
        self.step(rules, format!("all paths of both systems from {from}"), after, Vec::new());
        for event in &segment.record.events {
            if self.is_full() {
                return;
            }
            let action = match &event.action {
                Action::Read { address, .. } => format!("read {}", self.names.target(*address)),
                Action::Write { address, value, .. } => {
                    format!("{} := {}", self.names.target(*address), self.names.show(*value))
                }
                Action::Barrier(text) => text.to_string(),
                Action::Call { name, .. } => format!("call {name}"),
            };
            let before = format!("[{}] {action} at {}", self.names.show(event.guard), self.place(event.place));
            let after = format!("the binary's event after {} others", self.names.show(event.count.term));
            self.step("match-event", before, after, Vec::new());
        }
    }

    fn derivations(&mut self, case: &StackCase) -> Result<(), Inconclusive> {
        let claim = self.claim;
        let (terms, trivial) = (claim.product().terms(), claim.trivial());
        let before = format!("{trivial} goals, each with one term on both sides once it is in normal form");
        self.step("normal form", before, "true".into(), Vec::new());
        for (sequent, derivation) in claim.sequents().iter().zip(&case.derivations) {
            if self.is_full() {
                break;
            }
            let rows = listing(terms, &sequent.lines, derivation, &|op| self.names.leaf(op));
            for row in rows.map_err(|refusal| Cause::Invalid(refusal.to_string()))? {
                if self.is_full() {
                    break;
                }
                let mut step = ProofStep {
                    depth: row.depth,
                    rule: row.rule,
                    before: row.before,
                    after: row.after,
                    remarks: row.given.iter().map(|given| format!("given {given}")).collect(),
                };
                if let Some((line, goal)) = row.line.and_then(|line| Some((line, sequent.goal(line)?))) {
                    step.remarks.push(format!("{}, at {}", goal.obligation, self.place(goal.place)));
                    step.before = self.names.show(sequent.lines[line].term());
                }
                self.out.steps.push(step);
            }
        }
        Ok(())
    }
}

/// At most `most_steps` steps of a proof that the kernel has accepted.
pub fn explain(
    map: &AddressMap,
    function: FunctionId,
    proof: &Proof,
    most_steps: usize,
) -> Result<Explanation, Inconclusive> {
    let mut explanation = Explanation::default();
    for case in &proof.cases {
        let claim = case.witness.replay(map, function, case.work)?;
        let (executor, names) = (claim.product().executor(), Names::new(claim.product()));
        let mut explainer = StepWriter { claim: &claim, executor, names, most_steps, out: &mut explanation };
        explainer.choices(case)?;
        (0..claim.product().nodes().len()).for_each(|node| explainer.segment(node));
        explainer.derivations(case)?;
    }
    Ok(explanation)
}
