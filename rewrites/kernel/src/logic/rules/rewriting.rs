//! Checks a proof by rewriting.
//!
//! Soundness: each step gives a true equation: a rule's instance whose guard is true outright, or an operator
//! on operands and its normal form. The kernel builds both sides itself, so it matches no pattern.
//! The facts give more equations. Whatever follows from them all by congruence is equal.

use iotsv_iots::rules::{Shape, rewrite_rules};
use iotsv_iots::{Dag, Node, Op, Term, Terms, Width};
use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

use super::WordError;

/// One step of a proof by rewriting. It yields a term; operands are the positions of earlier steps.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Rewrite {
    /// A term of the goal.
    Given(Term),
    /// The normal form of an operator on operands.
    Make { op: Op, width: Width, operands: Vec<u32> },
    /// The right side of a rule, which equals its left.
    Rule { name: String, shape: Shape, operands: Vec<u32> },
}

/// The equations that true conditions state.
pub fn equations(dag: &Dag, facts: &[Term]) -> Vec<(Term, Term)> {
    let mut pending: Vec<(Term, bool)> = facts.iter().map(|&fact| (fact, true)).collect();
    let (mut seen, mut equations) = (FxHashSet::default(), Vec::new());
    while let Some((fact, holds)) = pending.pop() {
        if seen.insert((fact, holds)) {
            let node = &dag[fact];
            equations.push((fact, if holds { Term::TRUE } else { Term::FALSE }));
            match node.op {
                Op::Not => pending.push((node.arg(0), !holds)),
                Op::And if holds => pending.extend([(node.arg(0), true), (node.arg(1), true)]),
                Op::Eq if holds => equations.push((node.arg(0), node.arg(1))),
                _ => {}
            }
        }
    }
    equations
}

/// What the steps of a proof state.
#[derive(Default)]
pub(super) struct Statements<'a> {
    /// A rule's name with both sides of its instance.
    pub instances: Vec<(&'a str, Term, Term)>,
    normal_forms: Vec<(Node, Term)>,
}

pub(super) fn replay<'a>(terms: &Terms, steps: &'a [Rewrite]) -> Result<Statements<'a>, WordError> {
    let (given, mut yielded, mut stated) = (terms.dag().len(), Vec::new(), Statements::default());
    for step in steps {
        let earlier = |operands: &[u32]| -> Result<Vec<Term>, WordError> {
            operands.iter().map(|&at| yielded.get(at as usize).copied().ok_or(WordError::UnknownTerm)).collect()
        };
        let term = match step {
            Rewrite::Given(term) if term.index() < given => *term,
            Rewrite::Given(_) => return Err(WordError::UnknownTerm),
            &Rewrite::Make { op, width, ref operands } => {
                let operands = earlier(operands)?;
                let widths: Vec<Width> = operands.iter().map(|&operand| terms.width(operand)).collect();
                if !op.admits(width, &widths) || operands.is_empty() && !matches!(op, Op::Const(_)) {
                    return Err(WordError::WrongWidth);
                }
                let term = terms.make(op, width, &operands);
                stated.normal_forms.push((Node::new(op, width, &operands), term));
                term
            }
            Rewrite::Rule { name, shape, operands } => {
                let rule = rewrite_rules().iter().find(|rule| rule.name == *name && rule.admits(*shape));
                let rule = rule.ok_or_else(|| WordError::UnknownRule(name.clone()))?;
                let instance = rule.instance(terms, *shape, &earlier(operands)?).ok_or(WordError::WrongWidth)?;
                if instance.guard != Term::TRUE {
                    return Err(WordError::FalseGuard(name.clone()));
                }
                stated.instances.push((name, instance.left, instance.right));
                instance.right
            }
        };
        yielded.push(term);
    }
    Ok(stated)
}

/// Classes of equal terms, as a forest.
struct Classes(Vec<u32>);

impl Classes {
    fn find(&mut self, Term(mut at): Term) -> Term {
        while self.0[at as usize] != at {
            self.0[at as usize] = self.0[self.0[at as usize] as usize];
            at = self.0[at as usize];
        }
        Term(at)
    }

    /// Whether the terms were apart.
    fn unite(&mut self, a: Term, b: Term) -> bool {
        let (a, b) = (self.find(a), self.find(b));
        self.0[a.max(b).index()] = a.min(b).0;
        a != b
    }
}

pub(super) fn check(
    terms: &Terms,
    facts: &[Term],
    [left, right]: [Term; 2],
    steps: &[Rewrite],
) -> Result<(), WordError> {
    let stated = replay(terms, steps)?;
    let dag = terms.dag();
    let mut classes = Classes((0..dag.len() as u32).collect());
    for (a, b) in stated.instances.iter().map(|&(_, a, b)| (a, b)).chain(equations(&dag, facts)) {
        classes.unite(a, b);
    }
    let mut nodes = stated.normal_forms;
    nodes.extend((0..dag.len() as u32).map(|id| (dag[Term(id)], Term(id))));
    while classes.find(left) != classes.find(right) {
        let (mut signatures, mut changed) = (FxHashMap::default(), false);
        for &(node, term) in &nodes {
            let mut operands: Vec<Term> = node.args().iter().map(|&operand| classes.find(operand)).collect();
            if node.op.commutes() {
                operands.sort_unstable();
            }
            let congruent = *signatures.entry(Node::new(node.op, node.width, &operands)).or_insert(term);
            changed |= classes.unite(congruent, term);
        }
        if !changed {
            return Err(WordError::NotRewritten);
        }
    }
    Ok(())
}
