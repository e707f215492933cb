//! Finds the left sides of rules in an e-graph, with commuting operands in either order.

use std::sync::LazyLock;

use egg::{EGraph, Id, Language};
use iotsv_iots::{Dag, Op, Term, Terms, Width};
use iotsv_kernel::logic::rules::{Rule, Variable, VariableKind, catalogue};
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

/// A rule's left side at one width, in normal form like the terms that it must match.
struct Left {
    rule: &'static Rule,
    width: Width,
    root: Term,
}

struct Lefts {
    dag: Dag,
    by_root: FxHashMap<(Op, Width), Vec<Left>>,
}

static LEFTS: LazyLock<Lefts> = LazyLock::new(|| {
    let (terms, mut by_root) = (Terms::new(), FxHashMap::<_, Vec<Left>>::default());
    for rule in catalogue() {
        for &width in rule.widths() {
            let root = rule.left(&terms, width, &rule.unknowns(&terms, width));
            by_root.entry((terms.node(root).op, terms.width(root))).or_default().push(Left { rule, width, root });
        }
    }
    Lefts { dag: terms.into_dag(), by_root }
});

/// A rule, its width, and a class for each of its variables.
pub type Match = (&'static Rule, Width, SmallVec<[Id; 6]>);

type Bindings = SmallVec<[Option<Id>; 6]>;

/// The rules whose left side starts at `node`.
pub fn matches(graph: &Graph, node: &ENode, found: &mut Vec<Match>) {
    for left in LEFTS.by_root.get(&node.discriminant()).into_iter().flatten() {
        let matcher = Matcher { graph, dag: &LEFTS.dag, variables: &left.rule.variables };
        let all = matcher.operands(left.root, node, &smallvec![None; left.rule.variables.len()]);
        found.extend(
            all.into_iter()
                .filter_map(|bound| Some((left.rule, left.width, bound.into_iter().collect::<Option<_>>()?))),
        );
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
