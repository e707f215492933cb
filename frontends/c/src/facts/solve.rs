//! Inclusion constraints between sets of objects.
//!
//! An object's number is also that of the node for its contents: what the pointers in it may point
//! to. A function's contents are its result. [`OUTSIDE`] stands for every object that has escaped.

use std::collections::VecDeque;

use rustc_hash::FxHashSet;

pub type Node = u32;

/// As a node: what a pointer loaded through an outside pointer may point to.
pub const OUTSIDE: Node = 0;
/// The node of the objects whose addresses code outside the sources may know.
pub const ESCAPED: Node = 1;
/// The node of what is stored through outside pointers.
const STORED: Node = 2;
/// A node that holds [`OUTSIDE`] alone.
pub const UNKNOWN: Node = 3;
pub const FIRST_OBJECT: Node = 4;

/// The sizes to which sets may grow, in the order tried. The exact solution takes cubic time at
/// worst. Under a limit, an object that does not fit in a set escapes, so that `OUTSIDE` covers it.
const SET_LIMITS: [usize; 3] = [usize::MAX, 32, 4];
/// The steps that an attempt may take before the next limit is tried: for each node, and in all.
const STEPS: (usize, usize) = (40, 1 << 20);

/// What happens to each object that a pointer may point to.
#[derive(Clone)]
pub enum Use {
    LoadInto(Node),
    StoreFrom(Node),
    Call { arguments: Vec<Option<Node>>, result: Option<Node> },
}

#[derive(Clone, Default)]
pub enum Role {
    /// A node that is no object, or an object whose type has no place for a pointer.
    #[default]
    Plain,
    /// A string literal, which never holds a pointer.
    Inert,
    /// An object with a place for a pointer.
    Holder { writable: bool },
    /// `open` if it is defined outside, or might be replaced from there.
    Function { parameters: Vec<Node>, open: bool },
}

#[derive(Clone, Default)]
struct Entry {
    role: Role,
    /// In the order found.
    objects: Vec<Node>,
    /// How many of them the successors and uses have seen.
    passed_on: usize,
    successors: Vec<Node>,
    uses: Vec<Use>,
}

#[derive(Clone, Default)]
pub struct Solver {
    nodes: Vec<Entry>,
    members: FxHashSet<(Node, Node)>,
    edges: FxHashSet<(Node, Node)>,
    pending: VecDeque<Node>,
    set_limit: Option<usize>,
    steps: usize,
    /// An object did not fit in a set.
    pub overflowed: bool,
}

impl Solver {
    pub fn new() -> Solver {
        let mut solver = Solver::default();
        solver.nodes.resize_with(FIRST_OBJECT as usize, Entry::default);
        solver.insert(UNKNOWN, OUTSIDE);
        for (from, to) in [(UNKNOWN, OUTSIDE), (STORED, OUTSIDE), (STORED, ESCAPED)] {
            solver.flow(from, to);
        }
        solver
    }

    pub fn node(&mut self) -> Node {
        self.nodes.push(Entry::default());
        self.nodes.len() as Node - 1
    }

    pub fn set_role(&mut self, object: Node, role: Role) {
        if matches!(role, Role::Plain) {
            // A pointer can get in and out of it only as a number.
            self.flow(object, ESCAPED);
        }
        self.nodes[object as usize].role = role;
    }

    pub fn objects(&self, node: Node) -> &[Node] {
        &self.nodes[node as usize].objects
    }

    /// The objects that any pointer is known to point to, in order.
    pub fn pointed_to(&self) -> Vec<Node> {
        let mut all: Vec<Node> =
            self.members.iter().filter(|(node, _)| *node != ESCAPED).map(|&(_, object)| object).collect();
        all.sort_unstable();
        all.dedup();
        all
    }

    /// Each node from which values flow, with the one to which they do.
    pub fn flows(&self) -> impl Iterator<Item = (Node, Node)> {
        self.edges.iter().copied()
    }

    pub fn holds(&self, node: Node, object: Node) -> bool {
        self.members.contains(&(node, object))
    }

    pub fn insert(&mut self, node: Node, object: Node) {
        self.steps += 1;
        let entry = &mut self.nodes[node as usize];
        if self.set_limit.is_some_and(|limit| entry.objects.len() >= limit) && node != ESCAPED && object != OUTSIDE {
            if !self.holds(node, object) {
                self.overflowed = true;
                self.insert(ESCAPED, object);
                self.insert(node, OUTSIDE);
            }
        } else if self.members.insert((node, object)) {
            self.pending.extend((entry.passed_on == entry.objects.len()).then_some(node));
            entry.objects.push(object);
        }
    }

    pub fn flow(&mut self, from: Node, to: Node) {
        self.steps += 1;
        if from != to && self.edges.insert((from, to)) {
            self.nodes[from as usize].successors.push(to);
            for index in 0..self.nodes[from as usize].passed_on {
                self.insert(to, self.nodes[from as usize].objects[index]);
            }
        }
    }

    /// All uses come before [`Solver::solve`].
    pub fn add_use(&mut self, pointer: Node, how: Use) {
        self.nodes[pointer as usize].uses.push(how);
    }

    pub fn solve(&mut self) {
        let budget = self.steps + STEPS.0 * self.nodes.len() + STEPS.1;
        let [earlier @ .., last] = SET_LIMITS;
        for limit in earlier {
            let mut attempt = Solver { set_limit: Some(limit), ..self.clone() };
            if attempt.propagate(budget) {
                *self = attempt;
                return;
            }
        }
        self.set_limit = Some(last);
        self.propagate(usize::MAX);
    }

    /// Whether it finished within the budget.
    fn propagate(&mut self, budget: usize) -> bool {
        while let Some(node) = self.pending.pop_front() {
            let at = node as usize;
            let uses = std::mem::take(&mut self.nodes[at].uses);
            while let Some(&object) = self.nodes[at].objects.get(self.nodes[at].passed_on) {
                if self.steps > budget {
                    return false;
                }
                self.nodes[at].passed_on += 1;
                for index in 0..self.nodes[at].successors.len() {
                    self.insert(self.nodes[at].successors[index], object);
                }
                uses.iter().for_each(|how| self.apply(how, object));
                if node == ESCAPED && object != OUTSIDE {
                    self.escape(object);
                }
            }
            self.nodes[at].uses = uses;
        }
        true
    }

    fn apply(&mut self, how: &Use, object: Node) {
        match how {
            _ if matches!(self.nodes[object as usize].role, Role::Inert) => {}
            Use::LoadInto(value) => {
                self.flow(object, *value);
                if matches!(self.nodes[object as usize].role, Role::Plain) {
                    self.insert(*value, OUTSIDE);
                }
            }
            Use::StoreFrom(value) => self.flow(*value, if object == OUTSIDE { STORED } else { object }),
            Use::Call { arguments, result } => {
                let (parameters, open) = match &self.nodes[object as usize].role {
                    Role::Function { parameters, open } => (parameters.clone(), *open),
                    _ => (Vec::new(), true),
                };
                for (position, argument) in arguments.iter().enumerate() {
                    let parameter = parameters.get(position).copied();
                    let receivers = parameter.into_iter().chain((open || parameter.is_none()).then_some(ESCAPED));
                    receivers.for_each(|receiver| self.flow(argument.unwrap_or(UNKNOWN), receiver));
                }
                if let Some(result) = *result {
                    self.flow(object, result);
                    if open {
                        self.insert(result, OUTSIDE);
                    }
                } else if object != OUTSIDE {
                    self.flow(object, ESCAPED);
                }
            }
        }
    }

    fn escape(&mut self, object: Node) {
        self.flow(object, ESCAPED);
        match self.nodes[object as usize].role.clone() {
            Role::Function { parameters, .. } => parameters.into_iter().for_each(|node| self.insert(node, OUTSIDE)),
            Role::Holder { writable } => {
                self.insert(object, OUTSIDE);
                self.flow(object, OUTSIDE);
                if writable {
                    self.flow(STORED, object);
                }
            }
            Role::Plain | Role::Inert => {}
        }
    }
}
