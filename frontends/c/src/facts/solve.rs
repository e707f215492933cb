//! Inclusion constraints between sets of objects, solved as they are added.
//!
//! An object's number is also that of the node for its contents: what the pointers in it may point
//! to. A function's contents are its result. [`OUTSIDE`] stands for every object that has escaped.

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
    /// An object with a place for a pointer.
    Holder { writable: bool },
    /// `open` if it is defined outside, or might be replaced from there.
    Function { parameters: Vec<Node>, open: bool },
}

#[derive(Default)]
struct Entry {
    role: Role,
    /// In the order found.
    objects: Vec<Node>,
    /// How many of them the successors and uses have seen.
    passed_on: usize,
    successors: Vec<Node>,
    uses: Vec<Use>,
}

#[derive(Default)]
pub struct Solver {
    nodes: Vec<Entry>,
    members: FxHashSet<(Node, Node)>,
    edges: FxHashSet<(Node, Node)>,
    pending: Vec<Node>,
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

    pub fn holds(&self, node: Node, object: Node) -> bool {
        self.members.contains(&(node, object))
    }

    pub fn insert(&mut self, node: Node, object: Node) {
        if self.members.insert((node, object)) {
            self.nodes[node as usize].objects.push(object);
            self.pending.push(node);
        }
    }

    pub fn flow(&mut self, from: Node, to: Node) {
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
        while let Some(node) = self.pending.pop() {
            let at = node as usize;
            let uses = std::mem::take(&mut self.nodes[at].uses);
            while let Some(&object) = self.nodes[at].objects.get(self.nodes[at].passed_on) {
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
    }

    fn apply(&mut self, how: &Use, object: Node) {
        match how {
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
            Role::Plain => {}
        }
    }
}
