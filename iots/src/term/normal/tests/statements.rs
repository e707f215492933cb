//! Holds each step's code to its statements in the catalogue, in both directions.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::sync::LazyLock;

use super::random::{Builder, Seeded, awkward, for_seeds};
use crate::rules::{Rule, Shape, VariableKind, catalogue};
use crate::term::{ARRAY, Evaluator, MAX_WIDTH, Made, Memo, Node, Op, Step, Term, Terms, Width};

static STATEMENTS: LazyLock<Vec<Rule>> =
    LazyLock::new(|| catalogue().into_iter().filter(|rule| rule.step.is_some()).collect());

const VALUATIONS: u64 = 8;

fn show(terms: &Terms, term: Term) -> String {
    terms.dag().display(term, &|_| None)
}

/// Arrays are compared at the addresses that they mention, and just after.
fn agree(terms: &Terms, sides: [Term; 2], seed: u64) -> bool {
    let dag = terms.dag();
    (0..VALUATIONS).all(|round| {
        let mut values = Evaluator::new(&dag, Seeded(VALUATIONS * seed + round));
        if dag[sides[0]].width != ARRAY {
            return values.value(sides[0]) == values.value(sides[1]);
        }
        let addresses = dag.cone(sides).into_iter().filter(|&term| matches!(dag[term].width, 32 | 64));
        let starts: Vec<u64> = addresses.map(|address| values.value(address) as u32 as u64).take(6).collect();
        let mut near = starts.into_iter().flat_map(|start| (start..start + 9).filter(|&at| at < 1 << 32));
        near.all(|at| values.byte(sides[0], at) == values.byte(sides[1], at))
    })
}

#[track_caller]
pub(super) fn assert_equal(terms: &Terms, sides @ [before, after]: [Term; 2], seed: u64, by: &str) {
    assert!(
        before == after || agree(terms, sides, seed),
        "by {by}, {} became {}",
        show(terms, before),
        show(terms, after)
    );
}

type Bindings = Vec<Option<Term>>;

/// Finds a statement's left side in a term. Once its variables are bound, a part of it matches its own normal form.
struct Matcher<'a> {
    terms: &'a Terms,
    rule: &'a Rule,
    /// Holds the left side as it is written.
    written: Terms,
}

impl Matcher<'_> {
    fn normal_form(&self, pattern: Term, bound: &Bindings) -> Option<Term> {
        let (dag, mut memo) = (self.written.dag(), Memo::default());
        for part in dag.cone([pattern]) {
            if let Op::Var(id) = dag[part].op {
                memo.insert(part, bound[id as usize]?);
            }
        }
        Some(self.terms.import(&dag, pattern, &mut memo, |_, _| None))
    }

    fn term(&self, pattern: Term, term: Term, bound: &Bindings) -> Vec<Bindings> {
        match self.written.node(pattern).op {
            _ if self.written.width(pattern) != self.terms.width(term) => Vec::new(),
            _ if self.normal_form(pattern, bound) == Some(term) => vec![bound.clone()],
            Op::Var(id) => {
                let (mut bound, id) = (bound.clone(), id as usize);
                let suits = self.rule.variables[id].kind != VariableKind::Constant || self.terms.value(term).is_some();
                Vec::from_iter((suits && bound[id].replace(term).is_none()).then_some(bound))
            }
            _ => self.node(pattern, self.terms.node(term), bound),
        }
    }

    fn node(&self, pattern: Term, node: Node, bound: &Bindings) -> Vec<Bindings> {
        let wanted = self.written.node(pattern);
        if (wanted.op, wanted.width) != (node.op, node.width) {
            return Vec::new();
        }
        let mut pairings = vec![Vec::from_iter(wanted.args().iter().copied().zip(node.args().iter().copied()))];
        pairings.extend(node.op.commutes().then(|| vec![(wanted.arg(0), node.arg(1)), (wanted.arg(1), node.arg(0))]));
        let backwards: Vec<Vec<_>> = pairings.iter().map(|pairs| pairs.iter().rev().copied().collect()).collect();
        let in_order = |pairs: Vec<(Term, Term)>| {
            pairs.into_iter().fold(vec![bound.clone()], |partial, (pattern, term)| {
                partial.iter().flat_map(|bound| self.term(pattern, term, bound)).collect()
            })
        };
        pairings.into_iter().chain(backwards).flat_map(in_order).collect()
    }
}

/// The widths of a node, of its operands and of theirs.
fn widths(terms: &Terms, node: Node) -> BTreeSet<Width> {
    let mut near = node.args().to_vec();
    for _ in 0..2 {
        near.extend(near.iter().flat_map(|&term| terms.node(term).args().to_vec()).collect::<Vec<_>>());
    }
    near.into_iter().map(|term| terms.width(term)).chain([node.width, 32]).filter(|&it| it <= MAX_WIDTH).collect()
}

/// Whether a step was an instance of a statement: the guard holds, and the result is the right side's normal form.
fn is_instance(terms: &Terms, rule: &Rule, made: Made, seed: u64) -> bool {
    let shapes = widths(terms, made.node).into_iter().flat_map(|width| rule.shapes_at(width));
    let is_slice = |shape: &Shape| (made.node.op, made.node.width) == (Op::Extract(shape.low), shape.part);
    shapes.filter(|shape| made.step != Some(Step::TakeLane) || is_slice(shape)).any(|shape| {
        let matcher = Matcher { terms, rule, written: Terms::without_normal_forms() };
        let left = rule.left(&matcher.written, shape, &rule.unknowns(&matcher.written, shape));
        let found = matcher.node(left, made.node, &vec![None; rule.variables.len()]);
        found.into_iter().filter_map(|bound| bound.into_iter().collect::<Option<Vec<Term>>>()).any(|bindings| {
            let instance = rule.instance(terms, shape, &bindings).expect("a match has its variables' widths");
            let is_result = instance.right == made.result || made.step == Some(Step::Commute);
            is_result && agree(terms, [instance.guard, Term::TRUE], seed)
        })
    })
}

/// Each step so far has kept its node's value, and unless it is a procedure has done what one of its statements says.
pub(super) fn assert_steps_are_stated(terms: &Terms, seed: u64) {
    let (trace, mut seen) = (terms.trace().expect("the terms are traced").clone(), rustc_hash::FxHashSet::default());
    for (made, step) in trace.into_iter().filter(|it| seen.insert(it.node)).filter_map(|it| Some((it, it.step?))) {
        let before = terms.verbatim(made.node);
        assert_equal(terms, [before, made.result], seed, &step.name());
        // The statements about choices are written for words.
        let chooses_arrays = (made.node.op, made.node.width) == (Op::Ite, ARRAY) && step != Step::ChooseStored;
        let mut own = STATEMENTS.iter().filter(|rule| rule.step == Some(step));
        assert!(
            step.is_procedure() || chooses_arrays || own.any(|rule| is_instance(terms, rule, made, seed)),
            "no statement of {} takes {} to {}",
            step.name(),
            show(terms, before),
            show(terms, made.result)
        );
    }
}

impl Builder {
    /// A term for a variable, often of a form that some step looks for.
    fn binding(&mut self, id: u32, kind: VariableKind, shape: Shape) -> Term {
        let (width, part) = (kind.width(shape), shape.part.clamp(1, shape.width));
        let (choice, value) = (self.rng.u32(..12), awkward(&mut self.rng, width.min(MAX_WIDTH)));
        let (t, id) = (&self.terms, 2000 + 200 * id);
        let (whole, narrow) = (t.var(id + width, width), t.var(id + part, part));
        match (kind, choice) {
            (VariableKind::Array, _) => whole,
            (VariableKind::Constant, 0..3) => t.zext(t.constant(value, part), width),
            (VariableKind::Constant, 3) => t.not(t.zext(t.constant(value, part), width)),
            (VariableKind::Constant, 4) if matches!(width, 32 | 64) => t.float([1.0, -1.0][value as usize % 2], width),
            (VariableKind::Constant, _) | (VariableKind::Word, 0) => t.constant(value, width),
            (VariableKind::Word, 1..3) => t.zext(narrow, width),
            (VariableKind::Word, 3..5) => t.sext(narrow, width),
            (VariableKind::Word, 5) if part < width => {
                t.concat(t.var(id + width - part, width - part), t.like(narrow, 1))
            }
            (VariableKind::Word, 6) if part < width => {
                t.concat(t.var(id + width - part, width - part), t.var(id + 199, part))
            }
            (VariableKind::Word, 8) if part > 3 => t.zext(t.extract(narrow, 0, part - 1 - id / 200 % 3), width),
            (_, 7) => self.term(width, 1).1,
            _ => whole,
        }
    }
}

#[test]
fn every_step_but_evaluation_has_a_statement() {
    let unstated = Step::ALL.iter().filter(|&&step| STATEMENTS.iter().all(|rule| rule.step != Some(step)));
    assert_eq!(unstated.collect::<Vec<_>>(), [&Step::Evaluate]);
}

#[test]
fn the_code_does_what_each_statement_says() {
    let fired = RefCell::new(BTreeSet::new());
    for (position, rule) in STATEMENTS.iter().enumerate() {
        let mut shapes = [1, 16, 32, 64, 128].map(|width| rule.shapes_at(width)).concat();
        shapes.retain(|shape| shape.part % 8 == 0 && shape.low % 8 == 0);
        for_seeds(400, |seed| {
            let mut builder = Builder::new(seed);
            let shape = builder.pick(&shapes);
            let bindings: Vec<Term> =
                (0..).zip(&rule.variables).map(|(id, it)| builder.binding(id, it.kind, shape)).collect();
            let (terms, start) = (&builder.terms, builder.terms.trace().map_or(0, |trace| trace.len()));
            rule.left(terms, shape, &bindings);
            let has_fired = terms.trace().is_some_and(|trace| trace[start..].iter().any(|it| it.step == rule.step));
            let instance = rule.instance(terms, shape, &bindings).expect("the bindings have their variables' widths");
            let commutes = rule.step == Some(Step::Commute) && instance.left == instance.right;
            if (has_fired || commutes)
                && instance.left == instance.right
                && agree(terms, [instance.guard, Term::TRUE], seed)
            {
                fired.borrow_mut().insert(position);
            }
            assert_steps_are_stated(terms, seed);
        });
    }
    let idle = STATEMENTS.iter().enumerate().filter(|(position, _)| !fired.borrow().contains(position));
    assert_eq!(idle.map(|(_, rule)| format!("{}: {}", rule.name, rule.statement)).collect::<Vec<_>>(), [""; 0]);
}
