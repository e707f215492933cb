//! The product of the two systems, contracted to pairs of cut points.
//!
//! Soundness: suppose that source and machine stand at a node, in its template states under some
//! values of the symbols that satisfy its relation, after equal events. The node's segment shows that
//! one of its edges applies, that the events on the way are equal, and that the same then holds at the
//! edge's target, or that both return alike. The entry is such a node, so this holds of every run. Neither
//! side can be left behind for ever: the machine moves alone only towards later nodes, and the source
//! only round loops that C lets a compiler assume to end.

mod accessed;
mod counted;
mod endless;
mod permission;
mod relation;
mod sequents;
mod source_only;
mod template;

use iotsv_iots::Var;
use iotsv_iots::term::Memo;
use iotsv_iots::{FunctionId, Term, Terms};
use serde::{Deserialize, Serialize};

pub use relation::{Relation, StoredRelation};
pub use sequents::{Sequent, VerificationConditions};
use template::Templates;
pub use template::{Binding, Phi};

use crate::exec::{Act, Occasion, Outcome, Path, State};
use crate::memory::Value;
use crate::program::Mode;
use crate::{Count, Executor, Goal, Inconclusive, Obligation, Point, Record, Setting, Side};

/// The most cut points that the source may pass in one segment.
const MAX_CUTS_PASSED: u32 = 512;

/// Where one side stands.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Position {
    Entry,
    Cut(Point),
    Exit,
}

impl Position {
    pub fn point(&self) -> Option<&Point> {
        if let Position::Cut(point) = self { Some(point) } else { None }
    }
}

/// Where some of a segment's paths end.
#[derive(Clone, Debug)]
pub struct PathEnd {
    pub position: Position,
    /// How many cut points they have passed before.
    pub cuts_passed: u32,
    pub guard: Term,
    pub count: Count,
    path: Path,
}

/// A step of both sides together.
#[derive(Clone, Debug)]
pub struct ProductEdge {
    /// The source's path end and the machine's.
    pub path_ends: [usize; 2],
    /// The node that it leads to, or the return.
    pub target: Option<usize>,
    /// When it is taken.
    pub condition: Term,
    /// What each of the target's symbols becomes.
    pub bindings: Vec<Binding>,
    /// What must hold besides the target's relation.
    pub goals: Vec<Goal>,
}

/// All that can happen from one node until the next.
#[derive(Clone, Debug)]
pub struct Segment {
    pub record: Record,
    /// The source's and the machine's. The first of each is the start: to take it is to stay.
    pub path_ends: [Vec<PathEnd>; 2],
    pub edges: Vec<ProductEdge>,
    /// What [`Move::BoundNest`] has found to hold if the loop goes on, for a search to hand on.
    pub count_bound: Option<Term>,
}

/// A position of each side, with states that cover all in which they get there together.
#[derive(Clone, Debug)]
pub struct ProductNode {
    pub positions: [Position; 2],
    pub phis: Vec<Phi>,
    /// Its relation may speak of the symbols with lower numbers.
    pub age: u32,
    pub segment: Option<Segment>,
    states: [State; 2],
}

impl ProductNode {
    /// The substitution that gives each of its symbols what it is bound to.
    pub fn bound_to(&self, bindings: &[Binding]) -> Memo {
        self.phis.iter().zip(bindings).map(|(phi, binding)| (phi.symbol, binding.value)).collect()
    }
}

/// One step in building a [`Product`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Move {
    /// Runs the source past so many cut points, and the machine to its next.
    /// The source goes on only from the points that `through` lists, one for each cut that it has passed.
    Explore { node: usize, cut_limit: u32, through: Vec<Point> },
    /// Parts a path end of the machine by the outermost choice in a variable's value. The second part becomes the last path end.
    Split { node: usize, path_end: usize, by: Var },
    /// Adds an edge. A target that is one past the last node makes a new one.
    Connect { node: usize, path_ends: [usize; 2], target: Option<usize> },
    /// Parts a path end of the machine by whether it has as many events as this one of the source. The part that has
    /// not becomes the last path end.
    SplitByCount { node: usize, path_end: usize, like: usize },
    /// Bounds the count of the loop at a node, if it can. Its rounds pass the source's positions at the `inner` nodes.
    BoundNest { node: usize, inner: Vec<usize> },
}

pub struct Product<'a> {
    executor: Executor<'a>,
    nodes: Vec<ProductNode>,
    moves: Vec<Move>,
    /// Whether it is only an analysis, so that nothing can be concluded.
    partial: bool,
    /// A symbol as wide as a pointer that nothing constrains.
    index: Term,
}

impl<'a> Product<'a> {
    /// The product with its first node: the entry.
    pub fn new(setting: Setting<'a>, function: FunctionId) -> Outcome<Product<'a>> {
        let mut executor = Executor::new(setting, Mode::Equivalence)?;
        let states = executor.start(function)?;
        Ok(Product::from_entry(executor, states))
    }

    fn from_entry(mut executor: Executor<'a>, states: [State; 2]) -> Product<'a> {
        let (positions, age, values) = ([Position::Entry, Position::Entry], executor.symbols(), executor.values());
        let (index, entry) = (
            values.fresh(values.pointer_width),
            ProductNode { positions, phis: Vec::new(), age, segment: None, states },
        );
        Product { executor, nodes: vec![entry], moves: Vec::new(), partial: false, index }
    }

    pub fn executor(&self) -> &Executor<'a> {
        &self.executor
    }

    pub fn terms(&self) -> &Terms {
        self.executor.terms()
    }

    pub fn nodes(&self) -> &[ProductNode] {
        &self.nodes
    }

    pub fn moves(&self) -> &[Move] {
        &self.moves
    }

    pub fn answers(&self) -> &[(u64, crate::Answer)] {
        self.executor.answers()
    }

    pub fn make(&mut self, step: Move) -> Outcome<()> {
        match step {
            Move::Explore { node, cut_limit, ref through } => self.explore(node, cut_limit, through)?,
            Move::Split { node, path_end, by } => self.split(node, path_end, by)?,
            Move::Connect { node, path_ends, target } => self.connect(node, path_ends, target)?,
            Move::SplitByCount { node, path_end, like } => self.split_by_count(node, path_end, like)?,
            Move::BoundNest { node, ref inner } => self.bound_nest(node, inner)?,
        }
        self.moves.push(step);
        Ok(())
    }

    /// Lets each side be run by itself, to see what varies in its loops. The product can then prove nothing.
    pub fn analyse_only(&mut self) {
        self.partial = true;
    }

    fn explore(&mut self, node: usize, cut_limit: u32, through: &[Point]) -> Outcome<()> {
        let known = self.nodes.get(node).filter(|node| node.segment.is_none() && cut_limit <= MAX_CUTS_PASSED);
        let ProductNode { positions, states, .. } =
            known.ok_or_else(|| Inconclusive::invalid("a node that cannot be explored"))?.clone();
        let mut path_ends = [Vec::new(), Vec::new()];
        self.executor.note(|| Act::Explore(node));
        let with_machine =
            self.executor.map().machine().is_ok() && (!self.partial || node == 0 || positions[1] != Position::Entry);
        for (side, cut_limit) in [(Side::Source, cut_limit), (Side::Machine, u32::from(with_machine))] {
            let (path_ends, path) =
                (&mut path_ends[side as usize], self.executor.path_from(states[side as usize].clone()));
            path_ends.push(self.path_end(positions[side as usize].clone(), 0, path));
            let (mut from, mut returned) = (0, Vec::new());
            for cuts_passed in 0..cut_limit {
                self.executor.set_cuts_passed(cuts_passed);
                let only = cuts_passed.checked_sub(1).and_then(|earlier| through.get(earlier as usize));
                let latest = &path_ends[std::mem::replace(&mut from, path_ends.len())..];
                for path_end in
                    latest.iter().filter(|path_end| only.is_none_or(|point| path_end.position.point() == Some(point)))
                {
                    self.executor.resume(side, path_end.position.point(), path_end.path.clone())?;
                }
                let mut reached = self.executor.take_path_ends();
                for (point, path) in reached.iter_mut().filter(|_| side == Side::Machine) {
                    self.executor.pass_barriers(path, if point.is_some() { Occasion::Cut } else { Occasion::Event })?;
                }
                reached.sort_by(|a, b| a.0.cmp(&b.0));
                for group in reached.chunk_by(|a, b| a.0 == b.0) {
                    let paths = group.iter().map(|(_, path)| path.clone());
                    let Some(point) = &group[0].0 else {
                        returned.extend(paths);
                        continue;
                    };
                    let live = self.executor.liveness(point)?;
                    let joined = self.executor.join(side, paths.collect(), &live);
                    path_ends.extend(joined.map(|path| self.path_end(Position::Cut(point.clone()), cuts_passed, path)));
                }
            }
            let joined = self.executor.join(side, returned, &|_| true);
            path_ends.extend(joined.map(|path| self.path_end(Position::Exit, cut_limit, path)));
            if side == Side::Source {
                self.executor.state_effective_types();
            }
        }
        let round =
            path_ends[0][1..].iter().find(|path_end| path_end.cuts_passed == 0 && path_end.position == positions[0]);
        if let Some(round) = round.filter(|_| with_machine && !self.partial) {
            counted::bound_walk(&mut self.executor, &self.nodes[node], round)?;
        }
        self.executor.note(|| Act::Meet(node));
        self.nodes[node].segment = Some(Segment {
            record: self.executor.obligations().finish_segment(),
            path_ends,
            edges: Vec::new(),
            count_bound: None,
        });
        Ok(())
    }

    /// Where a position is in the user's files.
    pub fn place_of(&self, position: &Position) -> Option<iotsv_iots::Place> {
        match position.point() {
            Some(point) => Some(
                self.executor.flow_under(point.side, &point.calls).ok()?.system.locations.get(point.at.index())?.place,
            ),
            None => Some(self.executor.map().source.functions()[self.executor.function().index()].place),
        }
    }

    fn path_end(&self, position: Position, cuts_passed: u32, path: Path) -> PathEnd {
        PathEnd { position, cuts_passed, guard: self.executor.guard(&path), count: path.state.count, path }
    }

    /// The parts' guards make up the whole one, and under each the state is what it was.
    fn split(&mut self, node: usize, path_end: usize, by: Var) -> Outcome<()> {
        let invalid = || Inconclusive::invalid("a path end that cannot be parted");
        let segment = self.nodes.get_mut(node).and_then(|node| node.segment.as_mut()).filter(|it| it.edges.is_empty());
        let path_ends = &mut segment.ok_or_else(invalid)?.path_ends[Side::Machine as usize];
        let whole = path_ends
            .get(path_end)
            .filter(|whole| path_end > 0 && whole.position != Position::Exit)
            .ok_or_else(invalid)?;
        let value = whole.path.state.get(by).ok_or_else(invalid)?;
        let (terms, (condition, _)) =
            (self.executor.terms(), self.executor.outermost_choice(value.term).ok_or_else(invalid)?);
        let [first, second] = [Term::TRUE, Term::FALSE].map(|outcome| {
            let (mut part, mut memo) = (whole.clone(), Memo::from_iter([(condition, outcome)]));
            part.guard = terms.and(whole.guard, terms.eq(condition, outcome));
            for var in part.path.state.frames[0].occupied().into_iter().map(|index| Var(index as u32)) {
                let known = part.path.state.get(var).map(|value| terms.substitute(value.term, &mut memo, |_, _| None));
                part.path.state.set(var, known.map(Value::machine));
            }
            part
        });
        path_ends[path_end] = first;
        path_ends.push(second);
        Ok(())
    }

    /// The parts' guards make up the whole one, and nothing else changes.
    fn split_by_count(&mut self, node: usize, path_end: usize, like: usize) -> Outcome<()> {
        let invalid = || Inconclusive::invalid("a path end that cannot be parted");
        let segment = self.nodes.get_mut(node).and_then(|node| node.segment.as_mut()).filter(|it| it.edges.is_empty());
        let [sources, machines] = &mut segment.ok_or_else(invalid)?.path_ends;
        let whole = machines.get_mut(path_end).filter(|whole| path_end > 0 && whole.position != Position::Exit);
        let (whole, terms) = (whole.ok_or_else(invalid)?, self.executor.terms());
        let same = terms.eq(whole.count.term, sources.get(like).ok_or_else(invalid)?.count.term);
        let rest = PathEnd { guard: terms.and(whole.guard, terms.not(same)), ..whole.clone() };
        whole.guard = terms.and(whole.guard, same);
        machines.push(rest);
        Ok(())
    }

    fn connect(&mut self, node: usize, [snapshot, arrival]: [usize; 2], target: Option<usize>) -> Outcome<()> {
        self.executor.note(|| Act::Meet(node));
        let segment = self.nodes.get(node).and_then(|node| node.segment.as_ref());
        let ends = segment.and_then(|segment| {
            Some((segment, segment.path_ends[0].get(snapshot)?.clone(), segment.path_ends[1].get(arrival)?.clone()))
        });
        let (segment, source, machine) =
            ends.ok_or_else(|| Inconclusive::invalid("an edge between path ends that do not exist"))?;
        let returns = [&source, &machine].map(|path_end| path_end.position == Position::Exit);
        let source_waits = snapshot == 0 && (arrival == 0 || target <= Some(node));
        let machine_waits = arrival == 0
            && ((source.path.state.endless && node > 0) || segment.edges.iter().any(|edge| edge.path_ends[1] != 0));
        if returns != [target.is_none(); 2] {
            return Err(Inconclusive::invalid("an edge along which only one side returns"));
        } else if (source_waits || machine_waits) && !self.partial {
            // One side could wait for ever.
            return Err(Inconclusive { cause: crate::Cause::LoopUnmatched, place: self.place_of(&source.position) });
        }
        let terms = self.terms();
        let earlier = segment.edges.iter().filter(|edge| edge.path_ends[1] == 0 || edge.path_ends[1] == arrival);
        let taken = terms.any(earlier.map(|edge| segment.path_ends[0][edge.path_ends[0]].guard));
        let condition = terms.all([machine.guard, terms.not(taken), source.guard]);
        let (mut bindings, positions) = (Vec::new(), [source.position.clone(), machine.position.clone()]);
        match target {
            None => {
                let anywhere = self.executor.path_from(machine.path.state);
                self.executor.leave(&source.path, anywhere)?;
            }
            Some(target) => {
                let arrivals = [source.path.state, machine.path.state];
                if target == self.nodes.len() {
                    let (states, phis) = Templates::new(&mut self.executor).generalise(&positions, &arrivals)?;
                    self.nodes.push(ProductNode {
                        positions: positions.clone(),
                        phis,
                        age: self.executor.symbols(),
                        segment: None,
                        states,
                    });
                }
                let into = self.nodes.get(target).filter(|into| into.positions == positions);
                let into = into.ok_or_else(|| Inconclusive::invalid("an edge to a node at other positions"))?;
                bindings = Templates::new(&mut self.executor).bind(into, &arrivals)?;
                let same_epoch = self.executor.terms().eq(arrivals[0].memory.epoch, arrivals[1].memory.epoch);
                self.executor.require_under(Term::TRUE, machine.count, same_epoch, Obligation::Progress, None);
            }
        }
        let goals = self.executor.obligations().finish_segment().goals;
        let edge = ProductEdge { path_ends: [snapshot, arrival], target, condition, bindings, goals };
        self.nodes[node].segment.iter_mut().for_each(|segment| segment.edges.push(edge.clone()));
        Ok(())
    }

    /// The values that a path end holds in its variables and as scalars in memory, for a search to compare.
    pub fn values_at(&self, path_end: &PathEnd) -> Vec<Term> {
        let state = &path_end.path.state;
        let variables =
            state.frames.iter().flat_map(|frame| frame.occupied().into_iter().filter_map(|index| frame.get(index)));
        let blocks = state.memory.blocks.occupied().into_iter().filter_map(|index| state.memory.blocks.get(index));
        let scalars = blocks.flat_map(|block| {
            let scalar = |span: &crate::memory::Span| {
                if let crate::memory::Piece::Scalar(scalar) = span.piece { Some(scalar.value) } else { None }
            };
            block.overlapping(&crate::EVERYWHERE).filter_map(scalar).collect::<Vec<_>>()
        });
        variables.chain(scalars).map(|value| value.term).collect()
    }

    /// What a path end holds in a cell, if that is one term.
    pub fn value_at(&self, path_end: &PathEnd, cell: &crate::Cell) -> Option<Term> {
        let state = &path_end.path.state;
        match cell {
            crate::Cell::Variable(depth, var) => Some(state.frames.get(*depth as usize)?.get(var.index())?.term),
            crate::Cell::Bytes(key, start, end) => {
                let block = state.memory.blocks.get(self.executor.find(key)?.index())?;
                let first = block.overlapping(&(*start..*end)).next()?.clip(self.terms(), &(*start..*end));
                if let crate::memory::Piece::Scalar(scalar) = first.piece { Some(scalar.value.term) } else { None }
            }
            crate::Cell::Epoch => None,
        }
    }

    /// Whether the source has gone round a loop on its way to a path end that a compiler may not assume to end.
    pub fn is_endless(&self, path_end: &PathEnd) -> bool {
        path_end.path.state.endless
    }
}
