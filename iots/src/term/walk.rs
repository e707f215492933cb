//! Walks over terms, none of them recursive.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Dag, Node, Op, Term, Terms};

/// What each term visited so far has become. An entry made beforehand replaces its term.
pub type Memo = FxHashMap<Term, Term>;

impl Dag {
    /// The roots and all below them, in the order of their numbers: operands first.
    pub fn cone(&self, roots: impl IntoIterator<Item = Term>) -> Vec<Term> {
        let mut seen = FxHashSet::default();
        let mut cone: Vec<Term> = roots.into_iter().filter(|&root| seen.insert(root)).collect();
        let mut next = 0;
        while let Some(&term) = cone.get(next) {
            cone.extend(self[term].args().iter().filter(|&&arg| seen.insert(arg)));
            next += 1;
        }
        cone.sort_unstable();
        cone
    }

    /// What [`Op::Table`] number `id` holds at `address`.
    pub fn table_byte(&self, id: u32, address: u64) -> u8 {
        usize::try_from(address).ok().and_then(|at| self.table(id).get(at).copied()).unwrap_or(0)
    }
}

impl Terms {
    /// Rebuilds `root`. `replace` is asked once about each term before its operands are visited,
    /// and may build terms; `None` keeps the operator.
    pub fn substitute(&self, root: Term, memo: &mut Memo, replace: impl FnMut(Term, &Node) -> Option<Term>) -> Term {
        let build = |term, node: &Node, args: &[Term]| {
            if args == node.args() { term } else { self.make(node.op, node.width, args) }
        };
        rebuild(root, memo, |term| self.node(term), replace, build)
    }

    /// Copies `root` from another graph as it stands there, but for what `replace` gives.
    pub fn import_verbatim(
        &self,
        from: &Dag,
        root: Term,
        memo: &mut Memo,
        replace: impl FnMut(Term, &Node) -> Option<Term>,
    ) -> Term {
        let build = |_, node: &Node, args: &[Term]| match node.op {
            Op::Table(id) => self.table(from.table(id)),
            op => self.verbatim(Node::new(op, node.width, args)),
        };
        rebuild(root, memo, |term| from[term], replace, build)
    }

    /// Copies `root` from another graph, as [`Terms::substitute`] does within one.
    pub fn import(
        &self,
        from: &Dag,
        root: Term,
        memo: &mut Memo,
        replace: impl FnMut(Term, &Node) -> Option<Term>,
    ) -> Term {
        let build = |_, node: &Node, args: &[Term]| match node.op {
            Op::Table(id) => self.table(from.table(id)),
            op => self.make(op, node.width, args),
        };
        rebuild(root, memo, |term| from[term], replace, build)
    }
}

fn rebuild(
    root: Term,
    memo: &mut Memo,
    read: impl Fn(Term) -> Node,
    mut replace: impl FnMut(Term, &Node) -> Option<Term>,
    build: impl Fn(Term, &Node, &[Term]) -> Term,
) -> Term {
    let mut stack: smallvec::SmallVec<[(Term, bool); 16]> = smallvec::smallvec![(root, false)];
    while let Some((term, entered)) = stack.pop() {
        if !entered && memo.contains_key(&term) {
            continue;
        }
        let node = read(term);
        if entered {
            let mut args = node.operands;
            args[..node.op.arity()].iter_mut().for_each(|arg| *arg = memo[arg]);
            memo.insert(term, build(term, &node, &args[..node.op.arity()]));
        } else if let Some(replacement) = replace(term, &node) {
            memo.insert(term, replacement);
        } else {
            stack.push((term, true));
            stack.extend(node.args().iter().rev().map(|&arg| (arg, false)));
        }
    }
    memo[&root]
}
