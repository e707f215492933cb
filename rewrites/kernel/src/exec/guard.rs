//! Path conditions, as a tree of the branches taken.
//!
//! Soundness: a node's condition is its parent's and its literal. Nodes that paths stand on exclude
//! each other. A node that has not `leaked` is the union of its children, so that joining the last
//! two gives back the parent. A path that stops is never taken out of the count.

use iotsv_iots::{Term, Terms};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Guard(u32);

#[derive(Clone, Copy)]
struct Node {
    parent: Guard,
    depth: u32,
    literal: Term,
    whole: Term,
    children: u32,
    leaked: bool,
}

#[derive(Default)]
pub(crate) struct Guards {
    nodes: Vec<Node>,
}

impl Guards {
    /// How many enclosing branches are searched for a repeated condition.
    const RECALLED: usize = 6;

    pub fn root(&mut self) -> Guard {
        let root = Guard(self.nodes.len() as u32);
        self.nodes.push(Node {
            parent: root,
            depth: 0,
            literal: Term::TRUE,
            whole: Term::TRUE,
            children: 0,
            leaked: false,
        });
        root
    }

    fn node(&mut self, guard: Guard) -> &mut Node {
        &mut self.nodes[guard.0 as usize]
    }

    pub fn term(&self, guard: Guard) -> Term {
        self.nodes[guard.0 as usize].whole
    }

    /// The last condition that a guard was narrowed by.
    pub fn latest(&self, guard: Guard) -> Term {
        self.nodes[guard.0 as usize].literal
    }

    /// The last few conditions that a guard was narrowed by.
    pub fn recent(&self, guard: Guard) -> impl Iterator<Item = Term> {
        let nodes = std::iter::successors(Some(&self.nodes[guard.0 as usize]), |node| {
            Some(&self.nodes[node.parent.0 as usize])
        });
        nodes.take(Self::RECALLED).map(|node| node.literal)
    }

    /// Orders deeper nodes last, and siblings side by side.
    pub fn rank(&self, guard: Guard) -> (u32, Guard) {
        let node = &self.nodes[guard.0 as usize];
        (node.depth, node.parent)
    }

    fn child(&mut self, terms: &Terms, parent: Guard, literal: Term) -> Guard {
        let Node { depth, whole, .. } = *self.node(parent);
        self.node(parent).children += 1;
        let whole = terms.and(whole, literal);
        self.nodes.push(Node { parent, depth: depth + 1, literal, whole, children: 0, leaked: false });
        Guard(self.nodes.len() as u32 - 1)
    }

    pub fn split(&mut self, terms: &Terms, guard: Guard, condition: Term) -> (Guard, Guard) {
        (self.child(terms, guard, condition), self.child(terms, guard, terms.not(condition)))
    }

    /// The value of a condition that is constant, or that a recent branch has decided.
    pub fn decided(&self, terms: &Terms, mut guard: Guard, condition: Term) -> Option<bool> {
        if condition == Term::TRUE || condition == Term::FALSE {
            return Some(condition == Term::TRUE);
        }
        let opposite = terms.not(condition);
        for _ in 0..Self::RECALLED {
            let node = &self.nodes[guard.0 as usize];
            if node.literal == condition || node.literal == opposite {
                return Some(node.literal == condition);
            }
            guard = node.parent;
        }
        None
    }

    /// The same condition, as a child of its grandparent.
    pub fn hoist(&mut self, terms: &Terms, guard: Guard) -> Guard {
        let Node { parent, literal, .. } = *self.node(guard);
        let above = *self.node(parent);
        self.node(parent).leaked = true;
        self.node(parent).children -= 1;
        self.node(above.parent).children += u32::from(above.children > 1);
        let literal = terms.and(above.literal, literal);
        *self.node(guard) = Node { parent: above.parent, depth: above.depth, literal, ..*self.node(guard) };
        guard
    }

    /// The union of two siblings, and a condition that within it tells the first from the second.
    pub fn join(&mut self, terms: &Terms, first: Guard, second: Guard) -> (Guard, Term) {
        let (a, b) = (*self.node(first), *self.node(second));
        let choice = if a.literal < b.literal { a.literal } else { terms.not(b.literal) };
        let parent = self.node(a.parent);
        parent.children -= 2;
        if parent.children == 0 && !parent.leaked {
            return (a.parent, choice);
        }
        (self.child(terms, a.parent, terms.or(a.literal, b.literal)), choice)
    }
}
