//! Finds the left sides of rules in an e-graph, with commuting operands in either order.

use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use egg::{EGraph, Id, Language};
use iotsv_iots::rules::{Rule, Shape, Variable, VariableKind, rewrite_rules};
use iotsv_iots::{Dag, Node, Op, Term, Terms, Width};
use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ENode {
    pub op: Op,
    pub width: Width,
    pub children: SmallVec<[Id; 4]>,
}

impl Language for ENode {
    type Discriminant = (Op, Width);

    fn discriminant(&self) -> (Op, Width) {
        (self.op, self.width)
    }

    fn matches(&self, other: &ENode) -> bool {
        self.discriminant() == other.discriminant()
    }

    fn children(&self) -> &[Id] {
        &self.children
    }

    fn children_mut(&mut self) -> &mut [Id] {
        &mut self.children
    }
}

pub type Graph = EGraph<ENode, ()>;

/// The left sides of the rules in one shape, in normal form like the terms that they must match.
pub struct Lefts {
    shape: Shape,
    dag: Dag,
    by_root: FxHashMap<(Op, Width), Vec<(&'static Rule, Term)>>,
}

/// A rule, its shape, and a class for each of its variables.
pub type Match = (&'static Rule, Shape, SmallVec<[Id; 6]>);

type Bindings = SmallVec<[Option<Id>; 6]>;

/// The shapes in which rules may speak of a node.
pub fn shapes(dag: &Dag, node: &Node) -> [Shape; 2] {
    let (first, words) = (dag[node.arg(0)].width, Shape::of_words(node.width));
    match node.op {
        Op::Extract(low) => [words, Shape { width: first, part: node.width, low }],
        Op::SExt => [words, Shape { part: first, ..words }],
        Op::Concat => [words, Shape { part: node.width - first, ..words }],
        _ => [words; 2],
    }
}

impl Lefts {
    pub fn of(shape: Shape) -> Arc<Lefts> {
        static KNOWN: LazyLock<Mutex<FxHashMap<Shape, Arc<Lefts>>>> = LazyLock::new(Mutex::default);
        let build = || {
            let (terms, mut by_root) = (Terms::new(), FxHashMap::<_, Vec<_>>::default());
            for rule in rewrite_rules().iter().filter(|rule| rule.admits(shape)) {
                let root = rule.left(&terms, shape, &rule.unknowns(&terms, shape));
                by_root.entry((terms.node(root).op, terms.width(root))).or_default().push((rule, root));
            }
            Arc::new(Lefts { shape, dag: terms.into_dag(), by_root })
        };
        KNOWN.lock().unwrap_or_else(PoisonError::into_inner).entry(shape).or_insert_with(build).clone()
    }

    /// The rules whose left side starts at `node`.
    pub fn matches(&self, graph: &Graph, node: &ENode, found: &mut Vec<Match>) {
        for &(rule, root) in self.by_root.get(&node.discriminant()).into_iter().flatten() {
            let matcher = Matcher { graph, dag: &self.dag, variables: &rule.variables };
            let all = matcher.operands(root, node, &smallvec![None; rule.variables.len()]).into_iter();
            found.extend(all.filter_map(|bound| Some((rule, self.shape, bound.into_iter().collect::<Option<_>>()?))));
        }
    }
}

struct Matcher<'a> {
    graph: &'a Graph,
    dag: &'a Dag,
    variables: &'a [Variable],
}

impl Matcher<'_> {
    fn class(&self, pattern: Term, class: Id, bound: &Bindings) -> Vec<Bindings> {
        let (wanted, class) = (&self.dag[pattern], &self.graph[class]);
        let Op::Var(hole) = wanted.op else {
            let alike = class.nodes.iter().filter(|node| node.discriminant() == (wanted.op, wanted.width));
            return alike.flat_map(|node| self.operands(pattern, node, bound)).collect();
        };
        let fits = class.nodes[0].width == wanted.width
            && bound[hole as usize].is_none_or(|earlier| earlier == class.id)
            && (self.variables[hole as usize].kind != VariableKind::Constant
                || class.nodes.iter().any(|node| matches!(node.op, Op::Const(_))));
        let mut bound = bound.clone();
        bound[hole as usize] = Some(class.id);
        Vec::from_iter(fits.then_some(bound))
    }

    fn operands(&self, pattern: Term, node: &ENode, bound: &Bindings) -> Vec<Bindings> {
        let in_order = |children: &[Id]| {
            self.dag[pattern].args().iter().zip(children).fold(vec![bound.clone()], |partial, (&operand, &child)| {
                partial.iter().flat_map(|bound| self.class(operand, child, bound)).collect()
            })
        };
        let mut all = in_order(&node.children);
        if node.op.commutes() {
            all.extend(in_order(&[node.children[1], node.children[0]]));
        }
        all
    }
}
