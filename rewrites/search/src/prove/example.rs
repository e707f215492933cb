//! Finds the example that shows a proof not to be vacuous: a defined run that returns, or completes a cycle.

use iotsv_iots::term::{Evaluator, Valuation};
use iotsv_iots::{Op, Term, Terms, Width};
use iotsv_kernel::{ArrayName, Assignment, Cause, Example, Inconclusive, Passage, VerificationConditions};

use crate::guess::{Allowance, Queries, Reply, Sample};
use crate::solve;

const WORK: u64 = 10_000_000;

/// Notes what an evaluation asks of a sample.
struct Recorder<'s> {
    sample: &'s Sample,
    assignment: &'s mut Assignment,
}

impl Valuation for Recorder<'_> {
    fn var(&mut self, leaf: Op, width: Width) -> u128 {
        let value = self.sample.var(leaf, width);
        if let (Op::Var(id), 1..) = (leaf, value) {
            self.assignment.symbols.insert(id, value);
        }
        value
    }

    fn input(&mut self, leaf: Op, width: Width, event: u128) -> u128 {
        self.sample.input(leaf, width, event)
    }

    fn byte(&mut self, array: Op, event: u128, address: u64) -> u8 {
        let value = self.sample.byte(array, event, address);
        self.assignment
            .bytes
            .extend(ArrayName::of(array).filter(|_| value != 0).map(|name| ((name, event, address), value)));
        value
    }
}

fn assignment(terms: &Terms, sample: &Sample, facts: &[Term]) -> Option<Assignment> {
    let (dag, mut assignment) = (terms.dag(), Assignment::default());
    let mut evaluator = Evaluator::new(&dag, Recorder { sample, assignment: &mut assignment });
    let holds = facts.iter().all(|&fact| evaluator.value(fact) == 1);
    drop(evaluator);
    holds.then_some(assignment)
}

pub(super) fn find(conditions: &VerificationConditions, allowance: &Allowance) -> Result<Example, Inconclusive> {
    let (product, terms, queries) = (conditions.product(), conditions.product().terms(), Queries::new(allowance));
    let (mut work, mut reached, mut undecided, mut circle) = (vec![(0, Vec::new())], vec![0], false, None);
    while let Some((node, before)) = work.pop() {
        let Some(segment) = &product.nodes()[node].segment else { continue };
        let halts = segment.record.hazards.iter().enumerate().filter(|(_, hazard)| hazard.is_halt());
        let endings = [Passage::Return].into_iter().chain(halts.map(|(at, _)| Passage::Halt(at)));
        let edges = (0..segment.edges.len()).filter(|&edge| segment.edges[edge].target.is_some());
        for passage in endings.chain(edges.map(Passage::Edge)) {
            let Some(facts) = conditions.passage(node, passage) else { continue };
            let found = match queries.decide_within(terms, &facts, Term::FALSE, WORK) {
                Reply::Holds => continue,
                Reply::Fails(sample) => assignment(terms, &sample, &facts),
                Reply::Unknown => None,
            };
            undecided |= found.is_none();
            let Some(found) = found else { continue };
            let passages = [&before[..], &[(passage, found)]].concat();
            let Passage::Edge(edge) = passage else { return Ok(Example { passages, never_ends: Vec::new() }) };
            match (conditions.cycle(node, edge), segment.edges[edge].target) {
                (Some(true), _) => return Ok(Example { passages, never_ends: Vec::new() }),
                (_, Some(target)) if !reached.contains(&target) => {
                    reached.push(target);
                    work.push((target, passages));
                }
                (Some(false), _) => circle = Some(passages),
                _ => {}
            }
        }
    }
    // A loop whose condition happens never to fail is as endless as one without a condition.
    let shut = |node: usize| solve::prove(terms, &conditions.no_way_out(node), allowance.budget(WORK)).ok();
    if let Some((passages, never_ends)) =
        circle.and_then(|it| Some((it, (0..product.nodes().len()).map(shut).collect::<Option<_>>()?)))
    {
        return Ok(Example { passages, never_ends });
    }
    let hazards = product.nodes().iter().flat_map(|node| &node.segment).flat_map(|segment| &segment.record.hazards);
    let place = hazards.max_by_key(|hazard| hazard.when == Term::TRUE).map(|hazard| hazard.place);
    Err(if undecided { Cause::Budget.into() } else { Inconclusive { cause: Cause::AlwaysUndefined, place } })
}
