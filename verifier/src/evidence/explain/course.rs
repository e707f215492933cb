//! The course of a traced run: the structural rules that it applied, and how the values that matter came about.

use iotsv_iots::term::{Made, Step};
use iotsv_iots::{Loc, Node, Place, Term, Terms};
use iotsv_kernel::{Act, Goal, Obligation, Side, VerificationConditions};
use rustc_hash::{FxHashMap, FxHashSet};

/// Where a path waits: a system, a location, and whether it has come round a loop.
pub type Position = (u64, Loc, bool);

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Rule {
    /// A side starts at its entry or at a cut point, or goes on from one that it has come to.
    Start {
        system: u64,
        at: Option<Loc>,
        goes_on: bool,
    },
    /// A run of locations, each of which leads only to the next.
    Fuse {
        system: u64,
        locations: Vec<Loc>,
    },
    Join {
        at: Option<Position>,
        paths: usize,
    },
    Inline {
        system: u64,
    },
    Unroll {
        system: u64,
        at: Loc,
        round: u64,
        goes_on: bool,
    },
}

/// One application of a structural rule.
#[derive(Clone, Debug)]
pub struct Application {
    pub rule: Rule,
    pub side: Side,
    pub place: Option<Place>,
    /// Its assignments, accesses and conditions.
    pub acts: Vec<Act>,
    /// Where it sends paths.
    pub onward: Vec<Position>,
}

/// An operator that the run applied on the way to a value that matters.
#[derive(Clone, Debug)]
pub struct Definition {
    pub side: Side,
    pub node: Node,
    /// The definitions of its operands. A leaf has none.
    pub operands: Vec<Option<usize>>,
    pub result: Term,
    /// The steps of the normal forms that led from the node to the result, outermost first.
    pub steps: Vec<Step>,
    /// The application that needed it, unless it belongs to the start state or to a comparison.
    pub owner: Option<usize>,
}

#[derive(Default)]
pub struct Course {
    pub applications: Vec<Application>,
    /// Operands first.
    pub definitions: Vec<Definition>,
    /// The definitions of the values that are compared, decide a branch or are handed to a cut point.
    pub roots: Vec<usize>,
    /// What is compared, each with the node whose segment does that.
    pub comparisons: Vec<(usize, Goal)>,
    /// The definition of each value that matters, by side.
    pub defined: [FxHashMap<Term, Option<usize>>; 2],
}

/// The first call that gave each term on a side.
#[derive(Default)]
struct Origins {
    seen: FxHashSet<Term>,
    first: FxHashMap<Term, (Node, Vec<Step>, Option<usize>)>,
}

impl Origins {
    fn see(&mut self, terms: &Terms, roots: &[Term]) {
        let mut pending = roots.to_vec();
        while let Some(term) = pending.pop() {
            if self.seen.insert(term) {
                pending.extend(terms.node(term).args());
            }
        }
    }

    /// `calls` ends with the outermost.
    fn note(&mut self, terms: &Terms, calls: &[Made], owner: Option<usize>) {
        let Some(&Made { node, result, .. }) = calls.last() else { return };
        self.see(terms, node.args());
        if !self.seen.contains(&result) {
            let steps = calls.iter().rev().filter_map(|call| call.step).filter(|&step| step != Step::Commute);
            let own = terms.node(result);
            let is_turned = node.op.commutes() && own.op == node.op && own.args() == [node.arg(1), node.arg(0)];
            let steps = steps.filter(|_| own != node && !is_turned);
            self.first.insert(result, (node, steps.collect(), owner));
            self.see(terms, &[result]);
        }
    }
}

impl Course {
    pub fn of(conditions: &VerificationConditions) -> Course {
        let (product, mut course) = (conditions.product(), Course::default());
        let (terms, notes) = (product.terms(), product.executor().notes());
        let trace = terms.trace().map(|trace| trace.clone()).unwrap_or_default();
        let (mut origins, mut wanted) = (<[Origins; 2]>::default(), Vec::new());
        let (mut reader, mut done) = (Reader::default(), 0);
        for note in notes {
            for calls in trace[std::mem::replace(&mut done, note.made)..note.made].split_inclusive(|it| !it.is_nested) {
                let sides = reader.side.map_or(0..2, |side| side as usize..side as usize + 1);
                origins[sides].iter_mut().for_each(|origins| origins.note(terms, calls, reader.current));
            }
            match (&note.act, reader.side) {
                (Act::Compare(goal), _) if is_observable(&goal.obligation) => {
                    wanted.extend(goal.sides.iter().flat_map(|&(a, b)| [(Side::Source, a), (Side::Machine, b)]));
                    course.comparisons.push((reader.node, Goal::clone(goal)));
                }
                (&Act::Branch(condition), Some(side)) => wanted.push((side, condition)),
                _ => {}
            }
            reader.read(&mut course.applications, &note.act, note.place);
        }
        for edge in product.nodes().iter().flat_map(|node| &node.segment).flat_map(|segment| &segment.edges) {
            let Some(target) = edge.target else { continue };
            let relation = &conditions.relations()[target];
            let stated = relation.definitions.iter().flat_map(|&(a, b)| [a, b]).chain(relation.facts.iter().copied());
            let mentioned = terms.dag().cone(stated);
            let bound = product.nodes()[target].phis.iter().zip(&edge.bindings);
            let related = bound.filter(|(phi, _)| mentioned.binary_search(&phi.symbol).is_ok());
            wanted.extend(related.map(|(phi, binding)| (phi.side, binding.value)));
        }
        for (side, value) in wanted {
            let definition = course.define(terms, side, &origins[side as usize], value);
            course.roots.extend(definition);
        }
        course
    }

    fn define(&mut self, terms: &Terms, side: Side, origins: &Origins, root: Term) -> Option<usize> {
        let (defined, mut pending) = (&mut self.defined[side as usize], vec![root]);
        while let Some(&result) = pending.last() {
            let own = terms.node(result);
            let origin = origins.first.get(&result).filter(|_| !own.args().is_empty());
            let node = origin.map_or(own, |origin| origin.0);
            match node.args().iter().find(|operand| !defined.contains_key(operand)) {
                _ if defined.contains_key(&result) => _ = pending.pop(),
                Some(&operand) => pending.push(operand),
                None if node.args().is_empty() => _ = defined.insert(result, None),
                None => {
                    let (steps, owner) = origin.map(|origin| (origin.1.clone(), origin.2)).unwrap_or_default();
                    let operands = node.args().iter().map(|operand| defined[operand]).collect();
                    defined.insert(result, Some(self.definitions.len()));
                    self.definitions.push(Definition { side, node, operands, result, steps, owner });
                }
            }
        }
        defined[&root]
    }

    /// The expressions that the normal forms changed, each as its definitions with the outermost last. An expression ends
    /// where a value is kept, or is used twice.
    pub fn expressions(&self) -> Vec<Vec<usize>> {
        let mut users = vec![Vec::new(); self.definitions.len()];
        for (user, definition) in self.definitions.iter().enumerate() {
            definition.operands.iter().flatten().for_each(|&operand| users[operand].push(Some(user)));
        }
        self.roots.iter().for_each(|&root| users[root].push(None));
        let (mut tops, mut members) = (Vec::from_iter(0..users.len()), vec![Vec::new(); users.len()]);
        for (number, definition) in self.definitions.iter().enumerate().rev() {
            if let [Some(user)] = users[number][..]
                && definition.owner.is_some()
                && self.definitions[user].owner == definition.owner
            {
                tops[number] = tops[user];
            }
        }
        tops.iter().enumerate().for_each(|(number, &top)| members[top].push(number));
        members.retain(|members| members.iter().any(|&number| !self.definitions[number].steps.is_empty()));
        members
    }
}

fn is_observable(obligation: &Obligation) -> bool {
    matches!(obligation, Obligation::Result | Obligation::Memory(_) | Obligation::Event | Obligation::Argument(..))
}

/// Gathers notes into applications.
#[derive(Default)]
struct Reader {
    node: usize,
    /// `None` where the sides meet.
    side: Option<Side>,
    current: Option<usize>,
    started: FxHashSet<Side>,
    /// The application that last ran each location.
    runners: FxHashMap<(Side, u64, Loc), usize>,
}

impl Reader {
    fn read(&mut self, all: &mut Vec<Application>, act: &Act, place: Option<Place>) {
        let rule = match *act {
            Act::Explore(node) | Act::Meet(node) => {
                self.started.clear();
                return (self.node, self.side, self.current) = (node, None, None);
            }
            Act::Resume { side, system, at } => {
                self.side = Some(side);
                Rule::Start { system, at, goes_on: !self.started.insert(side) }
            }
            Act::Run { system, at } if self.continues(all, (system, at, false)) => return,
            Act::Run { system, at } => Rule::Fuse { system, locations: vec![at] },
            Act::Join { paths: 0 | 1, .. } | Act::Compare(_) => return,
            Act::Join { at, paths, is_back } => Rule::Join { at: at.map(|(system, at)| (system, at, is_back)), paths },
            Act::Inline { system } => Rule::Inline { system },
            Act::Round { system, at, round, goes_on } => Rule::Unroll { system, at, round, goes_on },
            Act::Go { system, from, to, is_back } => {
                let runner = self.side.zip(from).and_then(|(side, from)| self.runners.get(&(side, system, from)));
                return runner
                    .or(self.current.as_ref())
                    .iter()
                    .for_each(|&&it| all[it].onward.push((system, to, is_back)));
            }
            _ => return self.current.iter().for_each(|&current| all[current].acts.push(act.clone())),
        };
        let Some(side) = self.side else { return };
        if let Act::Run { system, at } = *act {
            self.runners.insert((side, system, at), all.len());
        }
        self.current = Some(all.len());
        all.push(Application { rule, side, place, acts: Vec::new(), onward: Vec::new() });
    }

    /// Adds a location to the run in progress, if that leads there alone.
    fn continues(&mut self, all: &mut [Application], next: Position) -> bool {
        let Some((current, Application { rule: Rule::Fuse { locations, .. }, side, onward, .. })) =
            self.current.map(|current| (current, &mut all[current]))
        else {
            return false;
        };
        let is_next = onward[..] == [next];
        if is_next {
            onward.clear();
            locations.push(next.1);
            self.runners.insert((*side, next.0, next.1), current);
        }
        is_next
    }
}
