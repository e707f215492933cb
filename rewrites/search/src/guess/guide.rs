//! Answers the kernel's questions during a run: which loops to unroll, and where jumps can go.

use iotsv_kernel::Flow;
use std::cell::{Cell, RefCell};

use iotsv_iots::term::Memo;
use iotsv_iots::{Exit, Loc, Op, RegionKind, Term, Terms};
use iotsv_kernel::{
    Action, Answer, Cause, Executor, Inconclusive, MemoryAccess, Move, Oracle, Point, Product, Question, Record, Side,
};
use rustc_hash::FxHashMap;

use super::amend::body_of;
use super::census::{self, LONG_LOOP_ROUNDS, work_limit};
use super::{Policy, Queries, Reply, Request, conjuncts};

/// Beside a loop that is kept, a search of more rounds is kept too, if searches are.
const SHORT_SEARCH_ROUNDS: u64 = 2;

/// How many rounds of a loop are unrolled that shares its head with an endless one.
const SHARED_HEAD_ROUNDS: u64 = 300;

/// How many rounds a loop of the binary may take, as a block copy does, before it is matched with a kept one.
const BLOCK_ROUNDS: u64 = 1100;

/// The solver's work for each round that may be unrolled of a loop whose length depends on data. A nest of such loops
/// takes far more, and is better kept.
const OPEN_ROUND_WORK: u64 = 20_000;

/// The most targets of one computed jump.
const MAX_TARGETS: usize = 2048;

/// What the runs of one attempt have learnt about its loops.
#[derive(Clone, Default)]
pub(crate) struct Loops {
    /// The loop for whose sake the run was stopped.
    pub keep: Option<Point>,
    /// Whether a loop of the binary was too long, and the source had none to match it with.
    pub gave_up: bool,
    /// Whether an endless loop of the binary may share its head with another.
    pub shared_head: bool,
    /// Whether a loop of the binary was unrolled that does a few rounds, by the data, beside a loop that is kept.
    pub leftovers: bool,
    /// Whether a source loop of constant length is kept, and whether all long ones are.
    pub keeps_counted: bool,
    pub keeps_long: bool,
    rounds: FxHashMap<Point, Unrolled>,
}

/// What is known of a source loop from unrolling it.
#[derive(Clone, Copy, Default)]
struct Unrolled {
    most_rounds: u64,
    /// The work done when it last began.
    began: u64,
    /// The same for the solver's work.
    asked: u64,
    /// Whether data can end it.
    is_open: bool,
}

impl Loops {
    /// The source's loops, in the order in which they last began.
    pub fn in_order(&self) -> Vec<&Point> {
        let mut heads: Vec<&Point> = self.rounds.keys().collect();
        heads.sort_by_key(|&head| (self.rounds[head].began, head));
        heads
    }
}

/// What is known about the node whose segment is being run.
#[derive(Default)]
pub(crate) struct Context {
    /// Each symbol of a loop with its value at the first visit.
    pub first: Memo,
    /// What holds at that visit.
    pub facts: Vec<Term>,
    /// The addresses of the source's events in earlier segments.
    pub devices: Vec<Term>,
}

/// A state at a node, from which its segment leaves the two sides apart.
pub(crate) struct Parting {
    pub node: usize,
    pub model: crate::solve::Model,
    /// What the node's symbols stand for that the model does not speak of.
    pub definitions: Memo,
}

type Confinement = (Option<Term>, std::ops::Range<i64>);

pub(crate) struct Guide<'a> {
    pub request: Request<'a>,
    pub policy: Policy,
    pub queries: Queries<'a>,
    pub(crate) loops: RefCell<Loops>,
    pub(crate) context: RefCell<Context>,
    /// The source's accesses in earlier segments.
    pub(crate) accesses: RefCell<Vec<MemoryAccess>>,
    pub(crate) located: RefCell<FxHashMap<(Term, Term), Answer>>,
    /// Whether the offsets with one variable part stay within a window.
    pub(super) confined: RefCell<FxHashMap<Confinement, bool>>,
    pub parting: RefCell<Option<Parting>>,
    pub guessed: Cell<bool>,
    /// Whether it has matched loops by their order alone.
    pub matched_in_order: Cell<bool>,
    /// Whether it has added terms to the run's graph.
    pub(crate) built_terms: Cell<bool>,
}

impl<'a> Guide<'a> {
    pub(crate) fn new(request: Request<'a>, policy: Policy, loops: Loops) -> Guide<'a> {
        Guide {
            request,
            policy,
            queries: Queries::new(request.allowance),
            loops: RefCell::new(loops),
            context: RefCell::default(),
            accesses: RefCell::default(),
            located: RefCell::default(),
            confined: RefCell::default(),
            parting: RefCell::default(),
            guessed: Cell::new(false),
            matched_in_order: Cell::new(false),
            built_terms: Cell::new(false),
        }
    }

    /// Prepares for another graph of terms.
    pub fn forget(&self) {
        self.queries.forget();
        self.context.take();
        self.accesses.take();
        self.located.take();
        self.confined.take();
    }

    /// Runs a node's segment. `route` holds the edges by which it is first reached.
    pub fn explore(
        &self,
        product: &mut Product,
        node: usize,
        (cut_limit, through): (u32, Vec<Point>),
        route: &[(usize, usize)],
    ) -> Result<(), Inconclusive> {
        let mut facts = Vec::new();
        for &(from, edge) in route {
            let Some(edge) = product.nodes()[from].segment.as_ref().map(|segment| &segment.edges[edge]) else {
                continue;
            };
            let conditions =
                conjuncts(product.terms(), edge.condition).into_iter().map(|fact| self.at_first(product.terms(), fact));
            facts.extend(conditions.filter(|&fact| fact != Term::FALSE));
            for (phi, binding) in
                edge.target.iter().flat_map(|&target| &product.nodes()[target].phis).zip(&edge.bindings)
            {
                let value = self.at_first(product.terms(), binding.value);
                self.context.borrow_mut().first.insert(phi.symbol, value);
            }
        }
        self.context.borrow_mut().facts = facts;
        product.make(Move::Explore { node, cut_limit, through })?;
        product.nodes()[node].segment.iter().for_each(|segment| self.remember(&segment.record));
        Ok(())
    }

    /// Keeps what the source has accessed in a finished segment.
    fn remember(&self, record: &Record) {
        let mut context = self.context.borrow_mut();
        self.accesses.borrow_mut().extend(record.accesses.iter().filter(|access| access.side == Side::Source).cloned());
        context.devices.extend(
            record
                .events
                .iter()
                .filter(|event| !matches!(event.action, Action::Call { .. }))
                .filter_map(|event| event.action.address()),
        );
    }

    /// What holds on defined runs that get to a guard.
    pub(crate) fn facts(&self, executor: &Executor, guard: Term) -> Vec<Term> {
        let hazards = executor.record().hazards.iter().map(|hazard| hazard.avoided(executor.terms()));
        executor.axioms().into_iter().chain(hazards).chain([guard]).collect()
    }

    fn is_unreachable(&self, executor: &Executor, guard: Term) -> bool {
        self.queries.holds(executor.terms(), &self.facts(executor, guard), Term::FALSE)
    }

    fn is_kept(&self, executor: &Executor, head: &Point) -> bool {
        let hints = executor.hints();
        hints.cuts.contains_key(body_of(self.request, self.policy, hints, head).as_ref().unwrap_or(head))
    }

    fn round(
        &self,
        executor: &Executor,
        guard: Term,
        head: &Point,
        round: u64,
        counted: bool,
        open: bool,
    ) -> Result<Answer, Inconclusive> {
        let (mut loops, policy) = (self.loops.borrow_mut(), self.policy);
        let matched = executor.hints().cuts.keys().any(|point| point.side == Side::Source);
        let is_start_up = executor.is_sweeping() && !open && (counted || head.side == Side::Machine);
        if is_start_up || (matched && self.is_kept(executor, head)) {
            return Ok(Answer::Proceed);
        }
        let keeps_searches = policy.search_rounds < Policy::FIRST.search_rounds;
        let early_exit = match policy.loop_work > Policy::FIRST.loop_work {
            true => u64::MAX,
            false if matched && keeps_searches => SHORT_SEARCH_ROUNDS,
            false => policy.search_rounds,
        };
        let endless = head.side == Side::Machine && matched && !counted && !open;
        let latch = endless.then(|| outer_latch(executor, head)).flatten();
        loops.shared_head |= latch.is_some();
        if let Some(latch) = latch.filter(|_| policy.latches) {
            if !executor.hints().cuts.contains_key(&latch) || round > SHARED_HEAD_ROUNDS {
                loops.keep = Some(if executor.hints().cuts.contains_key(&latch) { head.clone() } else { latch });
                return Err(Cause::LoopUnmatched.into());
            }
            return Ok(Answer::Proceed);
        }
        let (spent, mut is_dear) = (self.request.allowance.spent(), false);
        let limit = if head.side == Side::Source {
            if !loops.rounds.contains_key(head) {
                loops.rounds.insert(head.clone(), Unrolled::default());
            }
            let known = loops.rounds.get_mut(head).map(|known| {
                (known.most_rounds, known.is_open) = (round.max(known.most_rounds), known.is_open || open);
                known.began = if round == 1 { executor.work() } else { known.began };
                known.asked = if round == 1 { spent } else { known.asked };
                is_dear = spent.saturating_sub(known.asked) > OPEN_ROUND_WORK * policy.open_rounds;
                executor.work().saturating_sub(known.began)
            });
            let limit = || {
                let flow = executor.flow_under(head.side, &head.calls).ok()?;
                Some(work_limit(policy, &flow, flow.within[head.at.index()]?))
            };
            let too_much = counted && round > 2 && known > Some(policy.loop_work) && known > limit();
            loops.keeps_long |= too_much;
            match (counted, open) {
                _ if too_much => 0,
                (true, true) if !loops.keeps_long || keeps_searches => early_exit,
                (true, _) if loops.keeps_long => LONG_LOOP_ROUNDS,
                (true, _) => u64::MAX,
                (false, true) if is_dear => 0,
                (false, true) => policy.open_rounds,
                (false, false) => 0,
            }
        } else {
            let unrolled = || {
                loops
                    .rounds
                    .iter()
                    .filter(|(point, _)| !self.is_kept(executor, point))
                    .filter(|(_, known)| known.is_open || !(open && keeps_searches))
                    .map(|(_, known)| known.most_rounds)
                    .filter(|&most| !loops.keeps_long || most <= LONG_LOOP_ROUNDS)
                    .max()
                    .unwrap_or(0)
            };
            match (counted, open) {
                (true, true) if matched && keeps_searches => unrolled() + 1,
                (true, _) if loops.keeps_counted => {
                    if round > 8 {
                        unrolled() + 1
                    } else {
                        8
                    }
                }
                (true, true) if matched => {
                    if round > 8 {
                        unrolled() + 1
                    } else {
                        8
                    }
                }
                (true, _) if matched && round > BLOCK_ROUNDS => BLOCK_ROUNDS.max(2 * unrolled()),
                (true, _) => u64::MAX,
                (false, true) if matched && policy.leftovers => 1,
                (false, true) if matched => policy.open_rounds.max(unrolled().min(20) + 1),
                (false, true) => 2 * unrolled() + 20,
                // The first round may have a way of its own that passes no test.
                (false, false) => u64::from(!matched && can_end(executor, head)),
            }
        };
        if !counted
            && !is_dear
            && (open || !matched && head.side == Side::Machine)
            && self.is_unreachable(executor, guard)
        {
            loops.leftovers |= matched && head.side == Side::Machine && round > 2;
            return Ok(Answer::Unreachable);
        }
        if round <= limit {
            return Ok(Answer::Proceed);
        }
        if head.side == Side::Source || matched {
            loops.keeps_counted |= counted && head.side == Side::Source;
            loops.keep = Some(head.clone());
        }
        loops.gave_up = true;
        Err(Inconclusive { cause: Cause::LoopUnmatched, place: executor.place() })
    }

    /// A source loop runs by itself only while the machine waits at a cut point with no events ahead of the block.
    fn block(&self, executor: &Executor, at: &Point) -> Result<Answer, Inconclusive> {
        let (cuts, record) = (&executor.hints().cuts, executor.record());
        let count = |side| cuts.keys().filter(|point| point.side == side).count();
        let is_block = |it: &MemoryAccess| it.side == Side::Source && executor.terms().value(it.length).is_none();
        let is_late = count(Side::Machine) > 0 || !record.events.is_empty();
        let lacks_loop = || {
            let blocks = cuts.keys().filter(|point| point.side == Side::Machine && census::is_block(executor, point));
            census::missing_loops(self.request, executor.hints()) > blocks.count()
        };
        let is_open = count(Side::Source) > count(Side::Machine) && !cuts.contains_key(at);
        if is_late && is_open && !record.accesses.iter().any(is_block) && lacks_loop() {
            self.loops.borrow_mut().keep = Some(at.clone());
            return Err(Inconclusive { cause: Cause::LoopUnmatched, place: executor.place() });
        }
        Ok(Answer::Proceed)
    }

    fn targets(&self, executor: &Executor, guard: Term, target: Term) -> Result<Answer, Inconclusive> {
        let (terms, image) = (executor.terms(), executor.map().machine()?.image());
        let (mut found, whole) = constant_arms(terms, target);
        let from_table =
            || terms.dag().cone([target]).into_iter().any(|term| matches!(terms.node(term).op, Op::Table(_)));
        let through_pointer = executor
            .record()
            .events
            .iter()
            .any(|event| matches!(event.action, Action::Call { callee, .. } if terms.value(callee).is_none()));
        found.retain(|&address| {
            image.is(RegionKind::Constant, address..address.saturating_add(1)) || executor.map().is_outside(address)
        });
        if whole || (through_pointer && !from_table()) {
            return Ok(Answer::Targets(found));
        }
        // The nearest tests usually bound a table's index, and are much cheaper than the whole path.
        for mut facts in [conjuncts(terms, guard).into_iter().take(3).collect(), self.facts(executor, guard)] {
            found.clear();
            while found.len() < MAX_TARGETS {
                let address = match self.queries.decide(terms, &facts, Term::FALSE) {
                    Reply::Fails(sample) => sample.value(terms, target) as u64,
                    Reply::Holds if found.is_empty() => return Ok(Answer::Unreachable),
                    Reply::Holds => {
                        found.sort_unstable();
                        return Ok(Answer::Targets(found));
                    }
                    Reply::Unknown => break,
                };
                if !image.is(RegionKind::Constant, address..address.saturating_add(1))
                    && !executor.map().is_outside(address)
                {
                    break;
                }
                found.push(address);
                facts.push(terms.ne(target, terms.like(target, address.into())));
            }
        }
        Ok(Answer::Targets(Vec::new()))
    }
}

fn can_end(executor: &Executor, head: &Point) -> bool {
    let has_exit = |flow: &Flow| {
        flow.within[head.at.index()].is_some_and(|index| super::census::exits(flow, index).next().is_some())
    };
    executor.flow_under(head.side, &head.calls).is_ok_and(|flow| has_exit(&flow))
}

/// Where an endless loop goes round, if it shares its head with a loop inside it.
fn outer_latch(executor: &Executor, head: &Point) -> Option<Point> {
    let flow = executor.flow_under(head.side, &head.calls).ok()?;
    let (index, locations) = (flow.within[head.at.index()]?, (0..).map(Loc).zip(&flow.system.locations));
    let latches =
        locations.filter(|(at, location)| flow.contains(index, *at) && location.exit.successors().contains(&head.at));
    let (plain, tested): (Vec<_>, Vec<_>) = latches.partition(|(_, location)| matches!(location.exit, Exit::Goto(_)));
    if let ([(at, _)], [_, ..]) = (&plain[..], &tested[..]) { Some(Point { at: *at, ..head.clone() }) } else { None }
}

/// The constants among which a term chooses, and whether it can be nothing else.
fn constant_arms(terms: &Terms, term: Term) -> (Vec<u64>, bool) {
    let (mut work, mut seen, mut found, mut whole) = (vec![term], rustc_hash::FxHashSet::default(), Vec::new(), true);
    while let Some(node) = work.pop().map(|term| terms.node(term)) {
        match node.value() {
            Some(value) => found.push(value as u64),
            None if node.op == Op::Ite => work.extend(node.args()[1..].iter().filter(|&&arm| seen.insert(arm))),
            None => whole = false,
        }
    }
    found.sort_unstable();
    (found, whole)
}

impl Oracle for Guide<'_> {
    fn answer(&self, executor: &Executor, guard: Term, question: Question) -> Result<Answer, Inconclusive> {
        let size = executor.terms().dag().len();
        if executor.questions().is_multiple_of(64) || !matches!(question, Question::Round { counted: true, .. }) {
            self.request.allowance.check()?;
        }
        let answer = match question {
            Question::Round { head, round, counted, open } => self.round(executor, guard, head, round, counted, open),
            Question::Block { at } => self.block(executor, at),
            Question::Confine { object, offset, length } => Ok(self.confine(executor, guard, object, (offset, length))),
            Question::Locate { side, address, length } => self.locate(executor, guard, side, address, length),
            Question::Barrier { event, access } => Ok(self.barrier(executor, event, access)),
            Question::Partners { candidates } => Ok(self.partners(executor, guard, candidates)),
            Question::Targets { target } => self.targets(executor, guard, target),
        };
        self.built_terms.set(self.built_terms.get() || executor.terms().dag().len() != size);
        answer
    }
}
