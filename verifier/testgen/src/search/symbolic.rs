//! Follows one run with its inputs as unknowns, and notes the conditions of its path.
//!
//! It only guesses: an address stays what it is in the run, and nothing is checked. The interpreter judges the result.

use iotsv_c::probe::Scalar;
use iotsv_iots::term::{Memo, evaluate};
use iotsv_iots::{CallResult, Effect, Exit, FunctionId, Linkage, Loc, Op, Orders, Source, System, Term, Terms};
use rustc_hash::FxHashMap;

use crate::model::case::{Case, Read, Slot};
use crate::model::number;
use crate::model::roots::{RootKind, Roots};
use crate::model::script::{Action, Datum, Item};
use crate::model::subject::{BUFFERS, CALLBACKS, Subject};
use crate::run::machine::Run;

/// The most locations that are followed, and the most terms that are made.
const MOST_WORK: usize = 60_000;

/// A passing of the probe that is watched.
pub struct Passing {
    /// How many conditions come before it.
    pub after: usize,
    pub values: Vec<Term>,
}

pub struct Path {
    pub terms: Terms,
    /// The conditions that held, each with whether it is that of a branch, and not the absence of a hazard.
    pub conditions: Vec<(Term, bool)>,
    pub passings: Vec<Passing>,
    pub work: usize,
}

struct Follower<'f, 'a> {
    subject: &'a Subject<'a>,
    roots: &'f mut Roots<'a>,
    run: &'f Run,
    path: Path,
    probe: u32,
    /// The value that each term has in the run.
    values: Vec<u128>,
    memory: FxHashMap<u64, Term>,
    starts: FxHashMap<usize, u64>,
    /// The next free address for a root, and for a local.
    free: (u64, u64),
    /// The position of each read, which is its unknown's number.
    reads: FxHashMap<(usize, Slot), usize>,
    step: usize,
    answered: usize,
}

/// The path of a run, or of as much of it as is not too long.
pub fn follow<'a>(subject: &'a Subject<'a>, roots: &mut Roots<'a>, case: &Case, run: &Run, probe: u32) -> Path {
    let path = Path { terms: Terms::new(), conditions: Vec::new(), passings: Vec::new(), work: 0 };
    let reads = run.reads.iter().enumerate().map(|(at, read)| ((read.step, read.slot), at)).collect();
    let ((values, memory, starts), free) = (Default::default(), (BUFFERS.start, subject.layout.locals));
    let mut follower =
        Follower { subject, roots, run, path, probe, values, memory, starts, free, reads, step: 0, answered: 0 };
    let steps =
        case.steps.iter().enumerate().flat_map(|(at, step)| std::iter::repeat_n((at, step.entry), step.times as usize));
    steps.zip(run.script.unfolded()).try_for_each(|((step, entry), action)| follower.act(step, entry, action));
    follower.path
}

/// The width of a read's unknown.
pub fn width_of(roots: &Roots, read: &Read) -> u32 {
    match roots.leaves[read.leaf].domain.scalar {
        Scalar::Bool => 1,
        scalar => scalar.width(),
    }
}

impl Follower<'_, '_> {
    fn value(&mut self, term: Term) -> u128 {
        let dag = self.path.terms.dag();
        while self.values.len() <= term.index() {
            let node = dag[Term(self.values.len() as u32)];
            let operands = [0, 1, 2].map(|at| node.args().get(at).map_or(0, |it| self.values[it.index()]));
            self.values.push(match node.op {
                Op::Var(id) => {
                    let read = &self.run.reads[id as usize];
                    number::bits(self.roots.leaves[read.leaf].domain.scalar, read.value)
                }
                op => evaluate(op, node.width, node.args().first().map_or(node.width, |&it| dag[it].width), &operands),
            });
        }
        self.values[term.index()]
    }

    fn word(&self, address: u64) -> Term {
        self.path.terms.constant(address.into(), self.subject.layout.pointer_width)
    }

    fn initial_byte(&self, address: u64) -> Option<u8> {
        let (id, offset) = self.subject.global_at(address)?;
        let initial = self.subject.globals()[id.index()].initial.as_ref().ok()?;
        let size = u64::from(self.subject.layout.pointer_width / 8);
        match initial.addresses.iter().find(|it| (it.0..it.0 + size).contains(&offset)) {
            Some(&(at, to, addend)) => {
                Some((self.subject.address_of(to).wrapping_add_signed(addend) >> (8 * (offset - at))) as u8)
            }
            None => initial.bytes.get(offset as usize).copied(),
        }
    }

    fn load(&self, address: u64, size: u64) -> Term {
        let initial = |at| self.path.terms.constant(self.initial_byte(at).unwrap_or(0).into(), 8);
        let bytes = (0..size)
            .map(|at| address.wrapping_add(at))
            .map(|at| self.memory.get(&at).copied().unwrap_or_else(|| initial(at)));
        self.path.terms.join(&bytes.collect::<Vec<_>>())
    }

    fn store(&mut self, address: u64, value: Term) {
        let t = &self.path.terms;
        self.memory
            .extend((0..t.width(value) / 8).map(|at| (address.wrapping_add(at.into()), t.extract(value, 8 * at, 8))));
    }

    fn copy(&mut self, to: u64, from: u64, length: u64) -> Option<()> {
        self.pay(length as usize)?;
        let bytes: Vec<Term> = (0..length).map(|at| self.load(from.wrapping_add(at), 1)).collect();
        self.memory.extend((to..).zip(bytes));
        Some(())
    }

    fn pay(&mut self, work: usize) -> Option<()> {
        self.path.work = self.path.work.saturating_add(work);
        (self.path.work.max(self.path.terms.dag().len()) < MOST_WORK).then_some(())
    }

    fn start(&mut self, root: usize) -> u64 {
        match self.roots.list[root].kind {
            RootKind::Global(id) => self.subject.layout.globals[id.index()],
            RootKind::Registers => 0,
            RootKind::Behind(leaf) => {
                let address = self.address(leaf);
                self.value(self.load(address, u64::from(self.subject.layout.pointer_width / 8))) as u64
            }
            _ => *self.starts.entry(root).or_insert_with(|| {
                let start = self.free.0;
                self.free.0 += (self.roots.list[root].anatomy.size + 1).next_multiple_of(64);
                start
            }),
        }
    }

    fn address(&mut self, leaf: usize) -> u64 {
        self.start(self.roots.units[self.roots.leaves[leaf].unit].root) + self.roots.leaves[leaf].offset
    }

    /// `moments` are the turn of the call that is being answered, and the number of calls made.
    fn set(&mut self, item: &Item, moments: [u32; 2]) -> Option<()> {
        let leaf = self.roots.leaf_of(item.spot)?;
        let (address, own) = (self.address(leaf), self.roots.leaves[leaf].clone());
        let moment = moments[usize::from(self.roots.units[own.unit].is_volatile)];
        let (low, width) = own.field(own.offset);
        let value = match (item.datum, own.domain.scalar) {
            (Datum::Number(_), scalar) if !matches!(scalar, Scalar::Pointer(_)) => {
                let position = *self.reads.get(&(self.step, Slot { spot: item.spot, moment }))?;
                let unknown = self.path.terms.var(position as u32, width_of(self.roots, &self.run.reads[position]));
                self.path.terms.zext(unknown, width)
            }
            (Datum::Address { root, leaf, offset }, _) => {
                let root = self.roots.find(root)?;
                let start = self.start(root) + leaf.map_or(0, |leaf| self.roots.list[root].anatomy.offset_of(leaf));
                self.word(start + offset)
            }
            (Datum::Callback(key), _) => self.word(CALLBACKS + 16 * self.roots.find(key)? as u64),
            (Datum::Null, _) => self.word(0),
            _ => return Some(()),
        };
        let whole = self.load(address, (low + width).div_ceil(8).into());
        self.store(address, self.path.terms.insert(whole, low, value));
        Some(())
    }

    fn act(&mut self, step: usize, entry: FunctionId, action: &Action) -> Option<()> {
        (self.step, self.answered) = (step, 0);
        action.sets.iter().try_for_each(|item| self.set(item, [0, 0]))?;
        let root = self.roots.find(action.callee)?;
        let (start, call) = (self.start(root), self.roots.call(root)?);
        let values = call.members.iter().map(|member| match member.shape.is_aggregate() {
            true => self.word(start + member.offset),
            false => self.load(start + member.offset, member.shape.size),
        });
        self.call(entry, values.collect(), action, 0).map(drop)
    }

    fn answer(&mut self, arguments: &[Term], buffer: Option<Term>, action: &Action) -> Option<Term> {
        let answer = action.answers.get(self.answered)?;
        let root = self.roots.find(answer.callee)?;
        let (start, call) = (self.start(root), self.roots.call(root)?);
        let (parameters, result) = call.members.split_at(call.prototype.parameters.len());
        for (member, &argument) in parameters.iter().zip(arguments).filter(|(it, _)| !it.shape.is_aggregate()) {
            self.store(start + member.offset, argument);
        }
        self.answered += 1;
        answer.sets.iter().try_for_each(|item| self.set(item, [answer.turn, self.answered as u32]))?;
        let Some(member) = result.first() else { return Some(Term::FALSE) };
        let Some(buffer) = buffer else { return Some(self.load(start + member.offset, member.shape.size)) };
        let to = self.value(buffer) as u64;
        self.copy(to, start + member.offset, member.shape.size).map(|()| buffer)
    }

    fn require(&mut self, condition: Term, is_branch: bool) -> bool {
        let holds = self.value(condition) == 1;
        if self.path.terms.value(condition).is_none() {
            let condition = if holds { condition } else { self.path.terms.not(condition) };
            self.path.conditions.push((condition, is_branch));
        }
        holds
    }

    /// `arguments` end with the result's buffer, if there is one.
    fn call(&mut self, function: FunctionId, arguments: Vec<Term>, action: &Action, depth: u32) -> Option<Term> {
        let system = Some(self.subject.lift(function, &Orders::default())).filter(|_| depth < 200)?;
        let variables = system.variables.iter().map(|it| self.path.terms.constant(0, it.width)).collect();
        let (mut frame, first_free) = (Frame { system: &system, variables, locals: Vec::new() }, self.free.1);
        for (var, argument) in system.parameters.iter().chain(&system.result).zip(arguments) {
            frame.variables[var.index()] = self.path.terms.zext(argument, system.variables[var.index()].width);
        }
        for local in &system.locals {
            frame.locals.push(self.free.1);
            self.free.1 += (local.size + 1).next_multiple_of(64);
        }
        let mut at = Loc::ENTRY;
        loop {
            self.pay(1)?;
            let location = &system.locations[at.index()];
            location.effects.iter().try_for_each(|effect| self.perform(&mut frame, effect))?;
            at = match location.exit {
                Exit::Goto(next) => next,
                Exit::Branch { condition, then, otherwise } => {
                    if self.require(self.eval(&frame, condition), true) {
                        then
                    } else {
                        otherwise
                    }
                }
                Exit::Return => break,
                Exit::Call { callee, ref arguments, result, next, .. } => {
                    let mut values: Vec<Term> = arguments.iter().map(|&it| self.eval(&frame, it)).collect();
                    let buffer = if let CallResult::Buffer(it) = result { Some(self.eval(&frame, it)) } else { None };
                    let address = self.value(self.eval(&frame, callee)) as u64;
                    let function = self.subject.layout.functions.binary_search(&address).ok();
                    let value = match (self.subject.probe_at(address), function) {
                        (Some(probe), _) => {
                            let (value, after) = (values[0], self.path.conditions.len());
                            self.path.passings.extend((probe == self.probe).then_some(Passing { after, values }));
                            value
                        }
                        (_, Some(id)) if self.subject.functions()[id].linkage != Linkage::Outside => {
                            values.extend(buffer);
                            self.call(FunctionId(id as u32), values, action, depth + 1)?
                        }
                        (_, Some(id)) if self.roots.of_function(FunctionId(id as u32)).is_none() => Term::FALSE,
                        _ => self.answer(&values, buffer, action)?,
                    };
                    if let CallResult::Scalar(var) = result {
                        frame.variables[var.index()] = self.path.terms.zext(value, system.variables[var.index()].width);
                    }
                    next
                }
                _ => return None,
            };
        }
        self.free.1 = first_free;
        Some(system.result.map_or(Term::FALSE, |var| frame.variables[var.index()]))
    }

    fn perform(&mut self, frame: &mut Frame, effect: &Effect) -> Option<()> {
        let mut number = |term: Term| self.value(self.eval(frame, term)) as u64;
        match *effect {
            Effect::Assign(ref pairs) => {
                let values: Vec<Term> = pairs.iter().map(|&(_, term)| self.eval(frame, term)).collect();
                pairs.iter().zip(values).for_each(|((var, _), value)| frame.variables[var.index()] = value);
            }
            Effect::Load { into, ref access } => {
                let (address, width) = (number(access.address), frame.system.variables[into.index()].width);
                frame.variables[into.index()] = self.load(address, (width / 8).into());
            }
            Effect::Store { value, ref access } => {
                let (address, mut value) = (number(access.address), self.eval(frame, value));
                if let Some(bits) = access.bits {
                    let t = &self.path.terms;
                    let (old, field) =
                        (self.load(address, (t.width(value) / 8).into()), t.constant(bits, t.width(value)));
                    value = t.or(t.and(old, t.not(field)), t.and(value, field));
                }
                self.store(address, value);
            }
            Effect::Copy { to, from, length } => {
                let [to, from, length] = [to, from, length].map(number);
                self.copy(to, from, length)?;
            }
            Effect::Fill { to, byte, length } => {
                let ([to, length], byte) = ([to, length].map(number), self.eval(frame, byte));
                self.pay(length as usize)?;
                self.memory.extend((0..length).map(|at| (to.wrapping_add(at), byte)));
            }
            Effect::Hazard { when, .. } => _ = self.require(self.eval(frame, when), false),
            _ => {}
        }
        Some(())
    }

    fn eval(&self, frame: &Frame, root: Term) -> Term {
        let (t, dag, mut known) = (&self.path.terms, &frame.system.terms, Memo::default());
        for term in dag.cone([root]) {
            let (node, layout) = (dag[term], &self.subject.layout);
            let operands: Vec<Term> = node.args().iter().map(|operand| known[operand]).collect();
            let value = match node.op {
                Op::Var(id) => frame.variables[id as usize],
                Op::Global(id) => self.word(layout.globals[id as usize]),
                Op::Function(id) => self.word(layout.functions[id as usize]),
                Op::Local(id) => self.word(frame.locals[id as usize]),
                Op::Const(bits) => t.constant(bits.get(), node.width),
                Op::Advance => t.add(operands[0], operands[1]),
                op => t.make(op, node.width, &operands),
            };
            known.insert(term, value);
        }
        known[&root]
    }
}

struct Frame<'s> {
    system: &'s System,
    variables: Vec<Term>,
    locals: Vec<u64>,
}
