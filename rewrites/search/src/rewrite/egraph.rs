//! Equality saturation with the catalogue's rules.
//!
//! Every node stands for a term in normal form, and rules are instantiated on terms by the kernel's
//! own code. The e-graph keeps the equalities, and its explanation tells which steps mattered.

use std::collections::BTreeSet;
use std::rc::Rc;

use egg::{Id, Language, TreeTerm};
use iotsv_iots::rules::{Rule, Shape};
use iotsv_iots::{Node, Op, Term, Terms};
use iotsv_kernel::logic::rules::{Rewrite, WordProof, check, equations};
use rustc_hash::{FxHashMap, FxHashSet};

use super::matching::{ENode, Graph, Lefts, Match, shapes};

const MAX_ROUNDS: usize = 6;
/// Explanations recurse over terms, so large goals are left to other means.
const MAX_GOAL: usize = 400;
const MAX_NODES: usize = 1200;
/// About how many microseconds a node costs.
const WORK_PER_NODE: u64 = 8;

/// Why two nodes were joined.
#[derive(Clone)]
enum Reason {
    Rule(&'static Rule, Shape, Vec<Term>),
    NormalForm(Node),
}

struct Saturation {
    terms: Terms,
    /// The terms below this number are the goal's.
    given: usize,
    graph: Graph,
    ids: FxHashMap<Term, Id>,
    reasons: Vec<Reason>,
    applied: FxHashSet<(&'static str, Shape, Vec<Term>)>,
    normalised: FxHashSet<Node>,
}

pub fn rewrite(terms: &Terms, facts: &[Term], [left, right]: [Term; 2], work: u64) -> Option<WordProof> {
    let known = equations(&terms.dag(), facts);
    let goal = terms.dag().cone(facts.iter().copied().chain([left, right])).len();
    if goal > MAX_GOAL {
        return None;
    }
    let mut saturation = Saturation {
        terms: terms.clone(),
        given: terms.dag().len(),
        graph: Graph::default().with_explanations_enabled().without_explanation_length_optimization(),
        ids: FxHashMap::default(),
        reasons: Vec::new(),
        applied: FxHashSet::default(),
        normalised: FxHashSet::default(),
    };
    let sides = [left, right].map(|side| saturation.add(side));
    for (a, b) in known {
        let (a, b) = (saturation.add(a), saturation.add(b));
        saturation.graph.union_trusted(a, b, "fact");
    }
    let limit = goal + (4 * goal + 40).min(MAX_NODES).min((work / WORK_PER_NODE) as usize);
    if !saturation.run(sides, limit) {
        return None;
    }
    // The kernel builds fewer terms, and so may number and order them differently.
    let proof = WordProof::Rewriting(saturation.steps(sides));
    check(&terms.clone(), facts, left, right, &proof).is_ok().then_some(proof)
}

impl Saturation {
    fn add(&mut self, root: Term) -> Id {
        let mut pending = vec![root];
        while let Some(&term) = pending.last() {
            let node = self.terms.node(term);
            match node.args().iter().find(|operand| !self.ids.contains_key(operand)) {
                Some(&operand) => pending.push(operand),
                None => {
                    let id = self.add_node(node);
                    self.ids.insert(term, id);
                    pending.pop();
                }
            }
        }
        self.ids[&root]
    }

    fn add_node(&mut self, node: Node) -> Id {
        let children = node.args().iter().map(|operand| self.ids[operand]).collect();
        self.graph.add_uncanonical(ENode { op: node.op, width: node.width, children })
    }

    fn join(&mut self, a: Id, b: Id, reason: Reason) {
        if self.graph.find(a) != self.graph.find(b) {
            self.graph.union_trusted(a, b, self.reasons.len().to_string());
            self.reasons.push(reason);
        }
    }

    /// The term that stands for each class: a constant, or else the oldest.
    fn leaders(&self) -> FxHashMap<Id, Term> {
        let rank = |term: Term| (self.terms.value(term).is_none(), term);
        let mut leaders = FxHashMap::default();
        for (&term, &id) in &self.ids {
            let leader = leaders.entry(self.graph.find(id)).or_insert(term);
            *leader = std::cmp::min_by_key(*leader, term, |&term| rank(term));
        }
        leaders
    }

    /// Whether the sides meet before the graph has `limit` nodes.
    fn run(&mut self, [left, right]: [Id; 2], limit: usize) -> bool {
        let met = |this: &Saturation| this.graph.find(left) == this.graph.find(right);
        for _ in 0..MAX_ROUNDS {
            let before = self.reasons.len();
            self.graph.rebuild();
            self.normalise();
            if met(self) || self.ids.len() >= limit {
                break;
            }
            let (leaders, mut found) = (self.leaders(), Vec::new());
            let dag = self.terms.dag();
            let shapes: BTreeSet<Shape> = self.ids.keys().flat_map(|&term| shapes(&dag, &dag[term])).collect();
            drop(dag);
            let lefts: Vec<_> = shapes.into_iter().map(Lefts::of).collect();
            for node in self.graph.classes().flat_map(|class| &class.nodes) {
                lefts.iter().for_each(|lefts| lefts.matches(&self.graph, node, &mut found));
            }
            for found in found {
                if self.ids.len() < limit && !met(self) {
                    self.apply(found, &leaders);
                }
            }
            if self.reasons.len() == before {
                break;
            }
        }
        self.graph.rebuild();
        self.normalise();
        met(self)
    }

    fn apply(&mut self, (rule, shape, classes): Match, leaders: &FxHashMap<Id, Term>) {
        let bindings: Vec<Term> = classes.iter().map(|class| leaders[class]).collect();
        if self.applied.insert((&rule.name, shape, bindings.clone()))
            && let Some(instance) = rule.instance(&self.terms, shape, &bindings)
            && instance.guard == Term::TRUE
        {
            let (left, right) = (self.add(instance.left), self.add(instance.right));
            self.join(left, right, Reason::Rule(rule, shape, bindings));
        }
    }

    /// Builds each node again on its operands' leaders, so that the normal forms act on what is known.
    fn normalise(&mut self) {
        for _ in 0..MAX_ROUNDS {
            let (leaders, before) = (self.leaders(), self.reasons.len());
            let on_leaders = |node: &ENode| {
                let operands: Vec<Term> = node.children.iter().map(|&child| leaders[&self.graph.find(child)]).collect();
                Node::new(node.op, node.width, &operands)
            };
            let inner = self.graph.classes().flat_map(|class| &class.nodes).filter(|node| !node.is_leaf());
            let mut nodes: Vec<Node> = inner.map(on_leaders).collect();
            nodes.extend(self.double_negations());
            for node in nodes {
                if self.normalised.insert(node) {
                    let (raw, normal) =
                        (self.add_node(node), self.add(self.terms.make(node.op, node.width, node.args())));
                    self.join(raw, normal, Reason::NormalForm(node));
                }
            }
            self.graph.rebuild();
            if self.reasons.len() == before {
                break;
            }
        }
    }

    /// The negation of each negation whose class is negated somewhere.
    fn double_negations(&self) -> Vec<Node> {
        let negations = self.ids.iter().filter(|&(&term, _)| self.terms.node(term).op == Op::Not);
        let twice = negations.filter_map(|(&term, &id)| {
            let width = self.terms.width(term);
            self.graph.lookup(ENode { op: Op::Not, width, children: [id].into_iter().collect() })?;
            Some(Node::new(Op::Not, width, &[term]))
        });
        twice.collect()
    }

    /// The reasons that egg's explanation cites. It is a DAG, and must not be flattened.
    fn cited(&mut self, [left, right]: [Id; 2]) -> Vec<usize> {
        let explanation = self.graph.explain_id_equivalence(left, right);
        let mut pending: Vec<&Rc<TreeTerm<ENode>>> = explanation.explanation_trees.iter().collect();
        let (mut seen, mut cited) = (FxHashSet::default(), Vec::new());
        while let Some(step) = pending.pop() {
            if seen.insert(Rc::as_ptr(step)) {
                cited.extend(
                    step.forward_rule.or(step.backward_rule).and_then(|name| name.as_str().parse::<usize>().ok()),
                );
                pending.extend(step.child_proofs.iter().flatten());
            }
        }
        cited.sort_unstable();
        cited.dedup();
        cited
    }

    fn steps(&mut self, sides: [Id; 2]) -> Vec<Rewrite> {
        let (mut steps, mut positions) = (Vec::new(), FxHashMap::default());
        for reason in self.cited(sides) {
            let mut place =
                |terms: &[Term]| terms.iter().map(|&term| self.place(term, &mut steps, &mut positions)).collect();
            let step = match &self.reasons[reason] {
                Reason::Rule(rule, shape, bindings) => {
                    Rewrite::Rule { name: rule.name.clone(), shape: *shape, operands: place(bindings) }
                }
                Reason::NormalForm(node) => {
                    Rewrite::Make { op: node.op, width: node.width, operands: place(node.args()) }
                }
            };
            steps.push(step);
        }
        steps
    }

    /// The position of a step that yields `term`.
    fn place(&self, term: Term, steps: &mut Vec<Rewrite>, positions: &mut FxHashMap<Term, u32>) -> u32 {
        if let Some(&position) = positions.get(&term) {
            return position;
        }
        let node = self.terms.node(term);
        let step = if term.index() < self.given && !matches!(node.op, Op::Const(_)) {
            Rewrite::Given(term)
        } else {
            let operands = node.args().iter().map(|&operand| self.place(operand, steps, positions)).collect();
            Rewrite::Make { op: node.op, width: node.width, operands }
        };
        positions.insert(term, steps.len() as u32);
        steps.push(step);
        steps.len() as u32 - 1
    }
}
