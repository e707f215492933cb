//! The product of the two systems, contracted to pairs of cut points.
//!
//! Soundness: suppose that source and machine stand at a pair, in its template states under some
//! values of the symbols that satisfy its relation, after equal events. The pair's segment shows that
//! one of its links applies, that the events on the way are equal, and that the same then holds at the
//! link's target, or that both return alike. The entry is such a pair, so this holds of every run. Neither
//! side can be left behind for ever: the machine moves alone only towards later pairs, and the source
//! only round loops that C lets a compiler assume to end.

mod accessed;
mod counted;
mod relation;
mod sequents;
mod source_only;
mod template;
mod validity;

use crate::memory::Value;
use iotsv_iots::Var;
use iotsv_iots::term::Memo;
use iotsv_iots::{FunctionId, Term, Terms};
use serde::{Deserialize, Serialize};

pub use relation::{Recipe, Relation};
pub use sequents::{Claim, Sequent};
pub use template::{Binding, Phi};

use crate::exec::{Outcome, Path, State};
use crate::memory::Values;
use crate::{Count, Goal, Obligation, Obstacle, Point, Record, Run, Setting, Side};

/// The most cut points that the source may pass in one segment.
const MAX_WAVES: u32 = 512;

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
pub struct Stop {
    pub position: Position,
    /// How many cut points they have passed before.
    pub wave: u32,
    pub guard: Term,
    pub count: Count,
    path: Path,
}

/// A step of both sides together.
#[derive(Clone, Debug)]
pub struct Link {
    /// The source's stop and the machine's.
    pub stops: [usize; 2],
    /// The pair that it leads to, or the return.
    pub target: Option<usize>,
    /// When it is taken.
    pub condition: Term,
    /// What each of the target's symbols becomes.
    pub bindings: Vec<Binding>,
    /// What must hold besides the target's relation.
    pub goals: Vec<Goal>,
}

/// All that can happen from one pair until the next.
#[derive(Clone, Debug)]
pub struct Segment {
    pub record: Record,
    /// The source's and the machine's. The first of each is the start: to take it is to stay.
    pub stops: [Vec<Stop>; 2],
    pub links: Vec<Link>,
}

/// A position of each side, with states that cover all in which they get there together.
#[derive(Clone, Debug)]
pub struct Pair {
    pub positions: [Position; 2],
    pub phis: Vec<Phi>,
    /// Its relation may speak of the symbols with lower numbers.
    pub age: u32,
    pub segment: Option<Segment>,
    states: [State; 2],
}

impl Pair {
    /// The substitution that gives each of its symbols what it is bound to.
    pub fn bound_to(&self, bindings: &[Binding]) -> Memo {
        self.phis.iter().zip(bindings).map(|(phi, binding)| (phi.symbol, binding.value)).collect()
    }
}

/// One step in building a [`Product`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Move {
    /// Runs the source past so many cut points, and the machine to its next.
    /// After each of its first waves, the source goes on only from the point that `through` lists for it.
    Explore { pair: usize, waves: u32, through: Vec<Point> },
    /// Parts a stop of the machine by the outermost choice in a variable's value. The second part becomes the last stop.
    Split { pair: usize, stop: usize, by: Var },
    /// Adds a link. A target that is one past the last pair makes a new one.
    Link { pair: usize, stops: [usize; 2], target: Option<usize> },
}

pub struct Product<'a> {
    run: Run<'a>,
    pairs: Vec<Pair>,
    moves: Vec<Move>,
    /// Whether it is only a survey, so that nothing can be concluded.
    partial: bool,
}

impl<'a> Product<'a> {
    /// The product with its first pair: the entry.
    pub fn new(setting: Setting<'a>, function: FunctionId) -> Outcome<Product<'a>> {
        let mut run = Run::new(setting, Values::new(Terms::new(), 0, setting.layout.pointer_width))?;
        let states = run.start(function)?;
        let entry = Pair {
            positions: [Position::Entry, Position::Entry],
            phis: Vec::new(),
            age: run.values.symbols,
            segment: None,
            states,
        };
        Ok(Product { run, pairs: vec![entry], moves: Vec::new(), partial: false })
    }

    pub fn run(&self) -> &Run<'a> {
        &self.run
    }

    pub fn terms(&self) -> &Terms {
        self.run.terms()
    }

    pub fn pairs(&self) -> &[Pair] {
        &self.pairs
    }

    pub fn moves(&self) -> &[Move] {
        &self.moves
    }

    pub fn answers(&self) -> &[(u64, crate::Answer)] {
        &self.run.answers
    }

    pub fn make(&mut self, step: Move) -> Outcome<()> {
        match step {
            Move::Explore { pair, waves, ref through } => self.explore(pair, waves, through)?,
            Move::Split { pair, stop, by } => self.split(pair, stop, by)?,
            Move::Link { pair, stops, target } => self.link(pair, stops, target)?,
        }
        self.moves.push(step);
        Ok(())
    }

    /// Lets each side be run by itself, to see what varies in its loops. The product can then prove nothing.
    pub fn survey(&mut self) {
        self.partial = true;
    }

    fn explore(&mut self, pair: usize, waves: u32, through: &[Point]) -> Outcome<()> {
        let known = self.pairs.get(pair).filter(|pair| pair.segment.is_none() && waves <= MAX_WAVES);
        let Pair { positions, states, .. } =
            known.ok_or_else(|| Obstacle::invalid("a pair that cannot be explored"))?.clone();
        let mut stops = [Vec::new(), Vec::new()];
        let with_machine =
            self.run.layout.machine().is_ok() && (!self.partial || pair == 0 || positions[1] != Position::Entry);
        for (side, waves) in [(Side::Source, waves), (Side::Machine, u32::from(with_machine))] {
            let (stops, path) = (
                &mut stops[side as usize],
                Path { guard: self.run.guards.root(), state: states[side as usize].clone() },
            );
            stops.push(self.stop(positions[side as usize].clone(), 0, path));
            let (mut from, mut returned) = (0, Vec::new());
            for wave in 0..waves {
                self.run.wave = wave;
                let only = wave.checked_sub(1).and_then(|earlier| through.get(earlier as usize));
                let latest = &stops[std::mem::replace(&mut from, stops.len())..];
                for stop in latest.iter().filter(|stop| only.is_none_or(|point| stop.position.point() == Some(point))) {
                    self.run.resume(side, stop.position.point(), stop.path.clone())?;
                }
                let mut reached = std::mem::take(&mut self.run.stops);
                reached.sort_by(|a, b| a.0.cmp(&b.0));
                for group in reached.chunk_by(|a, b| a.0 == b.0) {
                    let paths = group.iter().map(|(_, path)| path.clone());
                    let Some(point) = &group[0].0 else {
                        returned.extend(paths);
                        continue;
                    };
                    let live = self.run.liveness(point)?;
                    let joined = self.run.join(side, paths.collect(), &live);
                    stops.extend(joined.map(|path| self.stop(Position::Cut(point.clone()), wave, path)));
                }
            }
            let joined = self.run.join(side, returned, &|_| true);
            stops.extend(joined.map(|path| self.stop(Position::Exit, waves, path)));
        }
        let round = stops[0][1..].iter().find(|stop| stop.wave == 0 && stop.position == positions[0]);
        if let Some(round) = round.filter(|_| with_machine && !self.partial) {
            self.run.bound_walk(&self.pairs[pair], round)?;
        }
        self.pairs[pair].segment =
            Some(Segment { record: std::mem::take(&mut self.run.record), stops, links: Vec::new() });
        Ok(())
    }

    fn stop(&self, position: Position, wave: u32, path: Path) -> Stop {
        Stop { position, wave, guard: self.run.guard(&path), count: path.state.count, path }
    }

    /// The parts' guards make up the whole one, and under each the state is what it was.
    fn split(&mut self, pair: usize, stop: usize, by: Var) -> Outcome<()> {
        let invalid = || Obstacle::invalid("a stop that cannot be parted");
        let segment = self.pairs.get_mut(pair).and_then(|pair| pair.segment.as_mut()).filter(|it| it.links.is_empty());
        let stops = &mut segment.ok_or_else(invalid)?.stops[Side::Machine as usize];
        let whole = stops.get(stop).filter(|whole| stop > 0 && whole.position != Position::Exit).ok_or_else(invalid)?;
        let value = whole.path.state.get(by).ok_or_else(invalid)?;
        let (terms, (condition, _)) = (self.run.terms(), self.run.outermost_choice(value.term).ok_or_else(invalid)?);
        let [first, second] = [Term::TRUE, Term::FALSE].map(|outcome| {
            let (mut part, mut memo) = (whole.clone(), Memo::from_iter([(condition, outcome)]));
            part.guard = terms.and(whole.guard, terms.eq(condition, outcome));
            for var in part.path.state.frames[0].occupied().into_iter().map(|index| Var(index as u32)) {
                let known = part.path.state.get(var).map(|value| terms.substitute(value.term, &mut memo, |_, _| None));
                part.path.state.set(var, known.map(Value::machine));
            }
            part
        });
        stops[stop] = first;
        stops.push(second);
        Ok(())
    }

    fn link(&mut self, pair: usize, [snapshot, arrival]: [usize; 2], target: Option<usize>) -> Outcome<()> {
        let segment = self.pairs.get(pair).and_then(|pair| pair.segment.as_ref());
        let ends = segment.and_then(|segment| {
            Some((segment, segment.stops[0].get(snapshot)?.clone(), segment.stops[1].get(arrival)?.clone()))
        });
        let (segment, source, machine) =
            ends.ok_or_else(|| Obstacle::invalid("a link between stops that do not exist"))?;
        let returns = [&source, &machine].map(|stop| stop.position == Position::Exit);
        let source_waits = snapshot == 0 && (arrival == 0 || target <= Some(pair));
        let machine_waits = arrival == 0
            && ((source.path.state.endless && pair > 0) || segment.links.iter().any(|link| link.stops[1] != 0));
        if returns != [target.is_none(); 2] || ((source_waits || machine_waits) && !self.partial) {
            return Err(Obstacle::invalid("a link along which one side could wait for ever"));
        }
        let terms = self.terms();
        let earlier = segment.links.iter().filter(|link| link.stops[1] == 0 || link.stops[1] == arrival);
        let taken = terms.any(earlier.map(|link| segment.stops[0][link.stops[0]].guard));
        let condition = terms.all([machine.guard, terms.not(taken), source.guard]);
        let (mut bindings, positions) = (Vec::new(), [source.position.clone(), machine.position.clone()]);
        match target {
            None => {
                let root = self.run.guards.root();
                self.run.leave(&source.path, Path { guard: root, ..machine.path })?;
            }
            Some(target) => {
                let arrivals = [source.path.state, machine.path.state];
                if target == self.pairs.len() {
                    let (states, phis) = self.run.generalise(&positions, &arrivals)?;
                    self.pairs.push(Pair {
                        positions: positions.clone(),
                        phis,
                        age: self.run.values.symbols,
                        segment: None,
                        states,
                    });
                }
                let into = self.pairs.get(target).filter(|into| into.positions == positions);
                let into = into.ok_or_else(|| Obstacle::invalid("a link to a pair at other positions"))?;
                bindings = self.run.instantiate(into, &arrivals)?;
                let same_epoch = self.run.terms().eq(arrivals[0].epoch, arrivals[1].epoch);
                self.run.owe_under(Term::TRUE, machine.count, same_epoch, Obligation::Progress, None);
            }
        }
        let goals = std::mem::take(&mut self.run.record).goals;
        let link = Link { stops: [snapshot, arrival], target, condition, bindings, goals };
        self.pairs[pair].segment.iter_mut().for_each(|segment| segment.links.push(link.clone()));
        Ok(())
    }

    /// The values that a stop holds in its variables and as scalars in memory, for a search to compare.
    pub fn values_at(&self, stop: &Stop) -> Vec<Term> {
        let state = &stop.path.state;
        let variables =
            state.frames.iter().flat_map(|frame| frame.occupied().into_iter().filter_map(|index| frame.get(index)));
        let blocks = state.memory.occupied().into_iter().filter_map(|index| state.memory.get(index));
        let scalars = blocks.flat_map(|block| {
            let scalar = |span: &crate::memory::Span| {
                if let crate::memory::Piece::Scalar(scalar) = span.piece { Some(scalar.value) } else { None }
            };
            block.overlapping(&crate::EVERYWHERE).filter_map(scalar).collect::<Vec<_>>()
        });
        variables.chain(scalars).map(|value| value.term).collect()
    }

    /// What a stop holds in a cell, if that is one term.
    pub fn value_at(&self, stop: &Stop, cell: &crate::Cell) -> Option<Term> {
        let state = &stop.path.state;
        match cell {
            crate::Cell::Variable(depth, var) => Some(state.frames.get(*depth as usize)?.get(var.index())?.term),
            crate::Cell::Bytes(key, start, end) => {
                let block = state.memory.get(self.run.find(key)?.index())?;
                let first = block.overlapping(&(*start..*end)).next()?.clip(self.terms(), &(*start..*end));
                if let crate::memory::Piece::Scalar(scalar) = first.piece { Some(scalar.value.term) } else { None }
            }
            crate::Cell::Epoch => None,
        }
    }

    /// Whether the source has gone round a loop on its way to a stop that a compiler may not assume to end.
    pub fn is_endless(&self, stop: &Stop) -> bool {
        stop.path.state.endless
    }
}
