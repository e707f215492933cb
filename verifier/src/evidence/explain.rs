//! A proof as numbered steps in the source's names.

use std::fmt::{self, Write};

use iotsv_iots::{FunctionId, Place};
use iotsv_kernel::{Action, Answer, Case, Cause, Claim, Layout, Obstacle, Position, Proof, Run, Side};
use iotsv_search::solve::export::listing;

use super::names::Names;
use crate::report::harmless;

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
            let lines = [("before", &step.before), ("after", &step.after)].into_iter();
            for (label, line) in step.remarks.iter().map(|remark| ("", remark)).chain(lines) {
                let label = if label.is_empty() { String::new() } else { format!("{label:6}  ") };
                writeln!(text, "        {indent}{label}{}", harmless(line))?;
            }
            f.write_str(&text)?;
        }
        Ok(())
    }
}

struct Explainer<'a> {
    claim: &'a Claim<'a>,
    run: &'a Run<'a>,
    names: Names<'a>,
    most_steps: usize,
    out: &'a mut Explanation,
}

impl Explainer<'_> {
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
        match (place, self.run.layout.machine()) {
            (Some(Place::Text { file, line, .. }), _) => {
                let name = self.run.layout.source.files().get(file as usize).and_then(|path| path.file_name());
                format!("{}:{line}", name.unwrap_or_default().display())
            }
            (Some(Place::Code(address)), Ok(machine)) => format!("{:#x}", address.wrapping_sub(machine.image().bias)),
            _ => "no one place".into(),
        }
    }

    fn position(&self, position: &Position) -> String {
        match position {
            Position::Entry => "the entry".into(),
            Position::Cut(_) => self.place(self.run.place_of(position)),
            Position::Exit => "the return".into(),
        }
    }

    /// The choices that were made before the run, and on its way.
    fn choices(&mut self, case: &Case) -> Result<(), Obstacle> {
        let (script, layout) = (&case.script, self.run.layout);
        let (image, entry) = (layout.machine()?.image(), self.run.callee(Side::Machine, &[]));
        if script.plan.stack_case.0 > 0 {
            let (bits, value) = script.plan.stack_case;
            self.step(
                "case",
                "any stack pointer".into(),
                format!("one whose next {bits} bits are {value}"),
                Vec::new(),
            );
        }
        for callee in script.plan.contracts.keys() {
            let before = format!("the calls to {}", layout.source.functions()[callee.index()].name);
            self.step("use-contract", before, "one event each, of both sides".into(), Vec::new());
        }
        for &address in self.run.entered().iter().filter(|&&address| address != entry) {
            let symbol = image.symbol_at(address).map(|(name, _)| name.clone());
            let callee = symbol.unwrap_or_else(|| self.place(Some(Place::Code(address))));
            self.step("inline-call", format!("the binary's calls to {callee}"), "its code".into(), Vec::new());
        }
        for (&from, targets) in &script.plan.jumps {
            let targets: Vec<String> = targets.iter().map(|&target| self.place(Some(Place::Code(target)))).collect();
            let before = format!("the computed jump at {}", self.place(Some(Place::Code(from))));
            self.step("resolve-jump", before, format!("a branch to {}", targets.join(", ")), Vec::new());
        }
        for same in script.answers.chunk_by(|a, b| a.1 == b.1) {
            let after = match &same[0].1 {
                Answer::Within(windows) => {
                    let names: Vec<String> = windows.iter().map(|(object, _)| self.run.name(object)).collect();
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

    /// The contraction of both systems from one pair to the next.
    fn segment(&mut self, number: usize) {
        let claim = self.claim;
        let (pair, relation) = (&claim.product().pairs()[number], &claim.relations()[number]);
        let [source, machine] = pair.positions.each_ref().map(|position| self.position(position));
        if number > 0 {
            let definitions =
                relation.definitions.iter().map(|&(a, b)| format!("{} = {}", self.names.show(a), self.names.show(b)));
            let facts: Vec<String> =
                definitions.chain(relation.facts.iter().map(|&fact| self.names.show(fact))).collect();
            let heads = format!("the source at {source} and the binary at {machine}");
            self.step("cut-loop", heads.clone(), format!("cut point {number}, where the above holds"), facts.clone());
            self.out.relations.push((format!("cut point {number}: {heads}"), facts));
        }
        let Some(segment) = pair.segment.as_ref().filter(|_| !self.is_full()) else { return };
        let transition = |link: &iotsv_kernel::Link| {
            let target = link.target.map_or_else(|| "return".into(), |target| format!("cut point {target}"));
            format!("[{}] -> {target}", self.names.show(link.condition))
        };
        let after = segment.links.iter().map(transition).collect::<Vec<_>>().join("; ");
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

    fn derivations(&mut self, case: &Case) -> Result<(), Obstacle> {
        let claim = self.claim;
        let (terms, evident) = (claim.product().terms(), claim.evident());
        let before = format!("{evident} goals, each with one term on both sides once it is in normal form");
        self.step("normal form", before, "true".into(), Vec::new());
        for (sequent, derivation) in claim.sequents().iter().zip(&case.derivations) {
            if self.is_full() {
                break;
            }
            let lines = listing(terms, &sequent.stages, derivation, &|op| self.names.leaf(op));
            for line in lines.map_err(|refusal| Cause::Invalid(refusal.to_string()))? {
                if self.is_full() {
                    break;
                }
                let mut step = ProofStep {
                    depth: line.depth,
                    rule: line.rule,
                    before: line.before,
                    after: line.after,
                    remarks: line.given.iter().map(|given| format!("given {given}")).collect(),
                };
                if let Some((stage, goal)) = line.stage.and_then(|stage| Some((stage, sequent.goal(stage)?))) {
                    step.remarks.push(format!("{}, at {}", goal.obligation, self.place(goal.place)));
                    step.before = self.names.show(sequent.stages[stage].term());
                }
                self.out.steps.push(step);
            }
        }
        Ok(())
    }
}

/// At most `most_steps` steps of a proof that the kernel has accepted.
pub fn explain(
    layout: &Layout,
    function: FunctionId,
    proof: &Proof,
    most_steps: usize,
) -> Result<Explanation, Obstacle> {
    let mut explanation = Explanation::default();
    for case in &proof.cases {
        let claim = case.script.replay(layout, function, case.work)?;
        let (run, names) = (claim.product().run(), Names::new(claim.product()));
        let mut explainer = Explainer { claim: &claim, run, names, most_steps, out: &mut explanation };
        explainer.choices(case)?;
        (0..claim.product().pairs().len()).for_each(|pair| explainer.segment(pair));
        explainer.derivations(case)?;
    }
    Ok(explanation)
}
