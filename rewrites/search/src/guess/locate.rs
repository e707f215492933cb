//! Guesses which memory an access touches. The kernel makes a goal of each guess.

use std::ops::Range;

use iotsv_iots::term::{Memo, signed};
use iotsv_iots::{Op, RegionKind, Term, Terms};
use iotsv_kernel::{
    Action, Answer, Cause, EVERYWHERE, Executor, Hop, Inconclusive, MemoryAccess, Object, ObjectId, ObjectInfo,
    ObjectKind, Root, Side,
};

use super::interval::bounds;
use super::{Guide, Reply, Sample};

/// How many objects one access may be spread over.
const MAX_WINDOWS: usize = 8;

/// How far from one address the others of the same access are looked for, in a frame or among constants.
const REACH: i64 = 1 << 16;

/// By how many examples the range of an access is widened before its ends are searched for.
const MAX_EXAMPLES: usize = 16;

type ObjectRange = (Object, Range<i64>);

/// One access, and what the source has accessed so far.
struct Query<'r> {
    executor: &'r Executor<'r>,
    terms: &'r Terms,
    guard: Term,
    address: Term,
    length: Term,
    accesses: Vec<&'r MemoryAccess>,
}

impl Query<'_> {
    /// An object's window, after the globals that a pointer to it may stand for.
    fn answer(&self, object: ObjectId, window: Range<i64>) -> Answer {
        let windows = self.executor.targets(object).into_iter().chain([(object, window)]);
        Answer::Within(
            windows.map(|(object, window)| (self.executor.objects()[object.index()].key.clone(), window)).collect(),
        )
    }

    /// An answer in which an outside object comes last, after all that a pointer to it may by now stand for.
    fn completed(&self, answer: Answer) -> Answer {
        let Answer::Within(windows) = &answer else { return answer };
        let outside = |(key, window): &ObjectRange| {
            let object = self.executor.find(key)?;
            (self.executor.objects()[object.index()].kind == ObjectKind::Outside).then(|| (object, window.clone()))
        };
        let Some(Answer::Within(last)) = windows.iter().find_map(outside).map(|(it, window)| self.answer(it, window))
        else {
            return answer;
        };
        let named = windows.iter().filter(|window| outside(window).is_none() && !last.contains(window));
        Answer::Within(named.chain(&last).cloned().collect())
    }

    /// The words that an entry point has saved from its registers, and then its caller's.
    fn among_variable_arguments(&self) -> Option<Answer> {
        let arguments = self.executor.variable_arguments()?;
        let Answer::Within(passed) = self.answer(self.executor.home(arguments.objects[1]), EVERYWHERE) else {
            return None;
        };
        let saved = Some((Root::Stack.into(), arguments.saved.clone())).filter(|(_, window)| !window.is_empty());
        Some(Answer::Within(saved.into_iter().chain(passed).collect()))
    }

    /// The room that the machine has made for an array of variable length, if an address lies there.
    fn in_lowered_room(&self, address: Term) -> Option<Answer> {
        let (symbol, start) = self.executor.lowered()?;
        let array = self.executor.objects().iter().find(|info| info.length.is_some())?;
        let is_there = self.terms.dag().cone([address]).contains(&symbol);
        is_there.then(|| self.answer(ObjectId::STACK, start..start + array.span.end))
    }

    /// Whether nothing in an address of the source shows an object that it was made from.
    fn is_bare_number(&self, address: Term) -> bool {
        const SMALL: u128 = 4096;
        let (executor, terms, map) = (self.executor, self.terms, self.executor.map());
        let is_in_image = |at: u64| map.machine().is_ok_and(|machine| machine.image().region(at).is_some());
        let shows_object = |term: Term| {
            matches!(terms.node(term).op, Op::Table(_))
                || executor.is_root(term)
                || terms.value(term).is_some_and(|value| value >= SMALL && is_in_image(value as u64))
        };
        terms.value(address).is_none()
            && executor.hints().summaries.is_empty()
            && self.by_pointer(address).is_none()
            && !executor.is_from_stack(address)
            && !terms.dag().cone([address]).into_iter().any(shows_object)
    }

    /// The window of a source access, as the machine can use it.
    fn like(&self, access: &MemoryAccess) -> Option<Answer> {
        if self.executor.variable_arguments().is_some_and(|arguments| arguments.objects.contains(&access.object)) {
            return self.among_variable_arguments();
        }
        let info = &self.executor.objects()[access.object.index()];
        match (info.kind, self.executor.stack_offset(info.base), self.terms.value(info.base)) {
            _ if info.invented => None,
            (ObjectKind::Local, Some(at), _) => {
                Some(self.answer(ObjectId::STACK, at + access.window.start..at + access.window.end))
            }
            (ObjectKind::Constant, _, Some(base)) => self
                .constant_or_global(base as u64 + access.window.start as u64)
                .map(|window| Answer::Within(vec![window])),
            (ObjectKind::Variable, ..) if self.executor.is_shared(access.object) => None,
            _ => Some(self.answer(access.object, access.window.clone())),
        }
    }

    /// The windows of all objects among which a source access chooses, if those are several variables.
    fn like_choice(&self, address: Term) -> Option<Answer> {
        let mut windows: Vec<ObjectRange> = Vec::new();
        for access in self.accesses.iter().filter(|access| access.address == address) {
            let info = &self.executor.objects()[access.object.index()];
            let Some(Answer::Within(own)) = self.like(access).filter(|_| info.kind != ObjectKind::Outside) else {
                return None;
            };
            windows.extend(own.into_iter().filter(|window| !windows.contains(window)).collect::<Vec<_>>());
        }
        (windows.len() > 1).then_some(Answer::Within(windows))
    }

    /// The whole of the global or the constant table at an address, if it has a known extent.
    fn constant_or_global(&self, address: u64) -> Option<ObjectRange> {
        let map = self.executor.map();
        if let Ok(placement) = map.placement(address) {
            return Some((
                Root::Global(placement.global).into(),
                placement.offset as i64..(placement.offset + placement.size) as i64,
            ));
        }
        let image = map.machine().ok()?.image();
        let named = self.executor.objects().iter().filter(|info| {
            info.kind == ObjectKind::Constant && !info.invented && matches!(info.key.root, Root::Global(_))
        });
        let mut ranges = named
            .filter_map(|info| self.terms.value(info.base).map(|base| base as u64..base as u64 + info.span.end as u64));
        let symbol = || {
            image
                .symbol_at(address)
                .map(|(_, range)| range.clone())
                .filter(|range| !is_code(self.executor, range, self.executor.place()))
        };
        let range = ranges.find(|range| range.contains(&address)).or_else(symbol)?;
        image.is(RegionKind::Constant, range.clone()).then(|| table(range))
    }

    /// The narrowest window in which the source has a variable access to these offsets of a global.
    fn narrowed(&self, (key, whole): ObjectRange, offsets: Range<i64>) -> ObjectRange {
        let object = self.executor.find(&key);
        let around = self.accesses.iter().filter(|access| Some(access.object) == object).map(|access| &access.window);
        let around = around.filter(|window| {
            whole.start <= window.start
                && window.start <= offsets.start
                && offsets.end <= window.end
                && window.end <= whole.end
        });
        (key, around.min_by_key(|window| window.end - window.start).unwrap_or(&whole).clone())
    }

    fn offset_in(&self, address: u64) -> Option<i64> {
        self.executor
            .map()
            .placement(address)
            .ok()
            .map(|placement| (address - placement.address + placement.offset) as i64)
    }

    /// An answer from the form of the address alone.
    fn by_bounds(&self) -> Option<Answer> {
        let stack = self.executor.objects()[ObjectId::STACK.index()].base;
        let (longest, width) = (bounds(self.terms, self.length).1, self.terms.width(self.address));
        if self.executor.summands(self.address).contains(&stack) {
            let (base, constant) = self.terms.split_offset(self.address);
            let (low, high) = bounds(self.terms, self.terms.sub(base?, stack));
            let start = signed(constant, width) as i64;
            let small = high + longest <= 64
                && self.executor.variable_arguments().is_none()
                && self
                    .accesses
                    .iter()
                    .all(|access| self.executor.objects()[access.object.index()].kind != ObjectKind::Local);
            return small.then(|| self.answer(ObjectId::STACK, start + low as i64..start + (high + longest) as i64));
        }
        let (low, high) = bounds(self.terms, self.address);
        let range = low as u64..u64::try_from(high + longest).ok().filter(|&end| end - low as u64 <= 1 << 22)?;
        let window = self
            .constant_or_global(range.start)
            .filter(|window| self.constant_or_global(range.end - 1).as_ref() == Some(window));
        match (window, self.offset_in(range.start)) {
            (Some(window), Some(start)) => {
                Some(Answer::Within(vec![self.narrowed(window, start..start + (range.end - range.start) as i64)]))
            }
            (Some(window), None) => Some(Answer::Within(vec![window])),
            _ if (range.end - range.start <= 64 || (low == high && self.terms.value(self.length).is_some()))
                && self.executor.map().machine().ok()?.image().is(RegionKind::Constant, range.clone()) =>
            {
                Some(Answer::Within(vec![table(range)]))
            }
            _ => None,
        }
    }

    /// The outside object with whose pointer the address moves, as one does that is rounded to an alignment.
    fn by_moving(&self) -> Option<ObjectId> {
        const STEP: i128 = 1 << 16;
        let (terms, cone) = (self.terms, self.terms.dag().cone([self.address]));
        let moves = |base: Term| {
            let at = |place| {
                terms.substitute(self.address, &mut Memo::from_iter([(base, terms.like(base, place))]), |_, _| None)
            };
            cone.contains(&base) && terms.value(terms.sub(at(2 * STEP), at(STEP))) == Some(STEP as u128)
        };
        let is_moved_by = |info: &ObjectInfo| {
            let is_own = terms.value(info.base).is_none() && self.executor.stack_offset(info.base).is_none();
            info.kind == ObjectKind::Outside && is_own && moves(info.base)
        };
        self.executor.objects().iter().position(is_moved_by).map(|object| self.executor.home(ObjectId(object as u32)))
    }

    /// The outside object into which the source follows the pointers of the object that an address is loaded from.
    fn by_holder(&self, address: Term) -> Option<ObjectId> {
        let (executor, terms) = (self.executor, self.terms);
        executor.summands(address).into_iter().find_map(|summand| {
            let load = Some(terms.node(summand)).filter(|node| node.op == Op::Select)?;
            let Op::Space(holder) = terms.node(load.arg(0)).op else { return None };
            let mut key = executor.objects().get(holder as usize)?.key.clone();
            key.path.push(Hop::Cells);
            let object = executor.find(&key).filter(|object| executor.objects()[object.index()].named)?;
            Some(executor.home(object))
        })
    }

    /// The outside object or the buffer whose pointer an address is made from.
    fn by_pointer(&self, address: Term) -> Option<ObjectId> {
        let (executor, objects) = (self.executor, self.executor.objects());
        executor.summands(address).into_iter().filter(|&term| self.terms.value(term).is_none()).find_map(|term| {
            let based = objects.iter().position(|info| {
                info.base == term
                    && matches!(info.kind, ObjectKind::Outside | ObjectKind::Local)
                    && executor.stack_offset(term).is_none()
            });
            let through = |access: &&&MemoryAccess| {
                objects[access.object.index()].kind == ObjectKind::Outside
                    && executor.summands(access.address).contains(&term)
            };
            based.map(|object| executor.home(ObjectId(object as u32))).or_else(|| {
                self.accesses.iter().filter(|_| executor.is_root(term)).find(through).map(|access| access.object)
            })
        })
    }
}

fn table(range: Range<u64>) -> ObjectRange {
    (Root::Image(range.start, range.end).into(), 0..(range.end - range.start) as i64)
}

/// Whether a symbol is the function that is running, which holds its own tables on some targets.
fn is_code(executor: &Executor, range: &Range<u64>, place: Option<iotsv_iots::Place>) -> bool {
    matches!(place, Some(iotsv_iots::Place::Code(at)) if range.contains(&at))
        || !executor.map().functions_at(range.start).is_empty()
}

impl Guide<'_> {
    pub(crate) fn locate(
        &self,
        executor: &Executor,
        guard: Term,
        side: Side,
        address: Term,
        length: Term,
    ) -> Result<Answer, Inconclusive> {
        let is_reusable = !self.policy.careful && side == Side::Machine;
        if let Some(known) = self.located.borrow().get(&(address, length)).filter(|_| is_reusable) {
            let query = Query { executor, terms: executor.terms(), guard, address, length, accesses: Vec::new() };
            return Ok(query.completed(known.clone()));
        }
        let (earlier, devices) = (self.accesses.borrow(), self.context.borrow().devices.clone());
        let current = executor.record().accesses.iter().take_while(|access| access.side == Side::Source);
        let query = Query {
            executor,
            terms: executor.terms(),
            guard,
            address,
            length,
            accesses: current.chain(earlier.iter()).collect(),
        };
        let events = executor.record().events.iter().filter(|event| !matches!(event.action, Action::Call { .. }));
        let devices: Vec<Term> = events
            .filter_map(|event| event.action.address())
            .chain(devices)
            .filter(|&at| executor.terms().value(at).is_none() || at == address)
            .collect();
        let mut twins =
            query.accesses.iter().filter(|it| it.address == address && it.length == length && side == Side::Machine);
        let is_outside =
            |access: &&&MemoryAccess| executor.objects()[access.object.index()].kind == ObjectKind::Outside;
        let is_lent = |access: &&&MemoryAccess| executor.objects()[access.object.index()].kind == ObjectKind::Local;
        // A pointer from outside that may point to a lent local leaves an access for each.
        let twin =
            twins.next().map(|first| if is_lent(&first) { twins.find(is_outside).unwrap_or(first) } else { first });
        let answer = match twin.and_then(|access| query.like_choice(address).or_else(|| query.like(access))) {
            _ if devices.contains(&address) => Answer::Device,
            Some(answer) => answer,
            None if side == Side::Source && query.is_bare_number(self.at_first(query.terms, address)) => Answer::Device,
            None => {
                query.by_bounds().filter(|_| devices.is_empty()).unwrap_or_else(|| self.by_example(&query, &devices))
            }
        };
        let answer = query.completed(answer);
        if side == Side::Source
            && matches!(&answer, Answer::Within(all) if all.iter().any(|it| it.0.root == Root::Stack))
        {
            let cause = Cause::Unsupported("a pointer of unknown origin that may point to a local".into());
            return Err(Inconclusive { cause, place: executor.place() });
        }
        if answer != Answer::Unreachable && (side, &answer) != (Side::Source, &Answer::Device) {
            self.located.borrow_mut().insert((address, length), answer.clone());
        }
        Ok(answer)
    }

    /// A term at the first visit of the node that is being explored.
    pub(crate) fn at_first(&self, terms: &Terms, term: Term) -> Term {
        let first = &mut self.context.borrow_mut().first;
        if first.is_empty() { term } else { terms.substitute(term, first, |_, _| None) }
    }

    fn by_example(&self, query: &Query, devices: &[Term]) -> Answer {
        let (executor, terms) = (query.executor, query.terms);
        let first = self.at_first(terms, query.address);
        if let Some(answer) = query.in_lowered_room(first) {
            return answer;
        }
        let pointer = query.by_pointer(query.address).or_else(|| query.by_pointer(first)).or_else(|| query.by_moving());
        let windowed = |object: ObjectId| {
            query.accesses.iter().any(|access| {
                access.object == object
                    && access.window != EVERYWHERE
                    && terms.value(terms.sub(access.address, executor.objects()[object.index()].base)).is_none()
            })
        };
        if let Some(object) = pointer.filter(|&object| devices.is_empty() && (self.policy.careful || !windowed(object)))
        {
            return query.answer(object, executor.objects()[object.index()].span.clone());
        }
        let mut facts = self.facts(executor, terms.and(query.guard, terms.not(terms.is_zero(query.length))));
        // In a loop's first round, most addresses are plain without a solver.
        let is_plain =
            first != query.address && executor.stack_offset(first).or(executor.offset_value(first)).is_some();
        let mut early: Vec<Term> = facts.iter().filter(|_| !is_plain).map(|&fact| self.at_first(terms, fact)).collect();
        let in_loop = early != facts || first != query.address;
        let own = early.len();
        early.extend(self.context.borrow().facts.iter().filter(|_| !is_plain));
        let sample = match (!is_plain).then(|| self.queries.decide(terms, &early, Term::FALSE)) {
            None => Sample::default(),
            Some(Reply::Fails(sample)) => sample,
            Some(Reply::Holds) if !in_loop => return Answer::Unreachable,
            // The way here may need more rounds of an earlier loop than its first.
            _ => [&early[..own], &early[own..]]
                .iter()
                .find_map(|facts| self.queries.example(terms, facts))
                .unwrap_or_default(),
        };
        let at = sample.value(terms, first);
        if devices.iter().any(|&device| sample.value(terms, self.at_first(terms, device)) == at) {
            return Answer::Device;
        }
        self.guessed.set(true);
        let fixed = executor.find(&Root::Fixed.into()).map(|fixed| executor.home(fixed)).filter(|_| pointer.is_none());
        let mut numbered = query.accesses.iter().filter(|access| Some(access.object) == fixed);
        if let Some(twin) = numbered.find(|access| sample.value(terms, self.at_first(terms, access.address)) == at) {
            return query.answer(twin.object, EVERYWHERE);
        }
        let choices =
            query.accesses.windows(2).filter(|both| both[0].address == both[1].address).map(|it| it[0].address);
        let mut choices: Vec<Term> = choices.filter(|_| pointer.is_none() && !in_loop).collect();
        choices.dedup();
        let mut alike = choices.iter().zip(sample.values(terms, &choices)).filter(|&(_, value)| value == at);
        if let Some(answer) = alike.find_map(|(&address, _)| query.like_choice(address)) {
            return answer;
        }
        let Some(mut windows) = self.around(query, &sample, first, pointer, &facts) else {
            if let Some(object) = query.by_holder(query.address).or_else(|| query.by_holder(first)) {
                return query.answer(object, EVERYWHERE);
            }
            trace!(1, "  nothing is at {at:#x}: {}", terms.dag().display(query.address, &|_| None));
            return if devices.is_empty() { Answer::Unreachable } else { Answer::Device };
        };
        for _ in (0..MAX_EXAMPLES).filter(|_| self.policy.careful && !in_loop && pointer.is_none()) {
            let last = windows.last().filter(|_| windows.len() < MAX_WINDOWS);
            let Some(inside) = last.and_then(|window| inside(query, window)) else { break };
            facts.push(terms.not(inside));
            let more =
                self.queries.example(terms, &facts).and_then(|sample| self.around(query, &sample, first, None, &facts));
            let Some(more) = more else { break };
            // Two windows in one global become the whole of it.
            match windows.iter_mut().find(|known| known.0 == more[0].0) {
                Some(known) => known.1 = known.1.start.min(more[0].1.start)..known.1.end.max(more[0].1.end),
                None => windows.extend(more),
            }
        }
        Answer::Within(windows)
    }

    /// The windows around the address that an access has in a sample.
    fn around(
        &self,
        query: &Query,
        sample: &Sample,
        first: Term,
        pointer: Option<ObjectId>,
        facts: &[Term],
    ) -> Option<Vec<ObjectRange>> {
        let (executor, terms) = (query.executor, query.terms);
        let (at, width) = (sample.value(terms, first), terms.width(first));
        let offset_from = |base: Term| {
            signed(
                at.wrapping_sub(sample.value(terms, self.at_first(terms, base))) & iotsv_iots::term::mask(width),
                width,
            ) as i64
        };
        let windows = |answer: Answer| if let Answer::Within(windows) = answer { Some(windows) } else { None };
        let stack = executor.objects()[ObjectId::STACK.index()].base;
        if let Some(object) = pointer {
            let (info, offset) =
                (&executor.objects()[object.index()], offset_from(executor.objects()[object.index()].base));
            let variable = |access: &&&MemoryAccess| {
                access.object == object && terms.value(terms.sub(access.address, info.base)).is_none()
            };
            let mut all = query.accesses.iter().filter(variable).map(|access| &access.window);
            let around = all.clone().filter(|window| window.contains(&offset));
            // A sample that knows nothing of a loop's bounds may stray.
            let only = all.next().filter(|&first| all.all(|window| window == first));
            let known = around.min_by_key(|window| window.end - window.start).or(only);
            return windows(query.answer(object, known.unwrap_or(&info.span).clone()));
        }
        if terms.dag().cone([first]).contains(&terms.node(stack).arg(0)) && offset_from(stack).abs() < 1 << 27 {
            if executor.variable_arguments().is_some_and(|arguments| arguments.saved.start <= offset_from(stack)) {
                return query.among_variable_arguments().and_then(windows);
            }
            return self
                .in_frame(query, sample, offset_from(stack), facts)
                .map(|window| vec![(Root::Stack.into(), window)]);
        }
        // A sample that knows nothing of the source's bounds may stray; the address's constant part does not.
        let indexed = |address: u128| {
            let object = executor
                .map()
                .placement(address as u64)
                .ok()
                .and_then(|placement| executor.find(&Root::Global(placement.global).into()));
            query.accesses.iter().any(|access| Some(access.object) == object)
        };
        let constant = terms.split_offset(first).1;
        let bounded = executor.record().accesses.iter().any(|access| access.side == Side::Source);
        let at = if indexed(constant) && !(indexed(at) && bounded) { constant } else { at };
        if let Some(window) = query.constant_or_global(at as u64) {
            return Some(vec![
                query.offset_in(at as u64).map_or(window.clone(), |offset| query.narrowed(window, offset..offset + 1)),
            ]);
        }
        if let Some(region) = executor
            .map()
            .machine()
            .ok()?
            .image()
            .region(at as u64)
            .filter(|region| region.kind == RegionKind::Constant)
        {
            let limits =
                (region.range.start as i64).max(at as i64 - REACH)..(region.range.end as i64).min(at as i64 + REACH);
            let range = self.tighten(query, terms.like(first, 0), at as i64, limits.clone(), facts).unwrap_or(limits);
            return Some(vec![table(range.start as u64..range.end as u64)]);
        }
        let near = |access: &&&MemoryAccess| {
            executor.objects()[access.object.index()].kind == ObjectKind::Outside
                && offset_from(access.address).abs() < 64
        };
        let access = query.accesses.iter().filter(near).min_by_key(|access| offset_from(access.address).abs())?;
        windows(query.answer(access.object, EVERYWHERE))
    }

    /// The part of the frame that an access stays in: where a local array of the source seems to be.
    fn in_frame(&self, query: &Query, sample: &Sample, offset: i64, facts: &[Term]) -> Option<Range<i64>> {
        let (executor, terms) = (query.executor, query.terms);
        let (stack, width) = (executor.objects()[ObjectId::STACK.index()].base, terms.width(query.address));
        let mut guesses: Vec<(u8, Range<i64>)> = Vec::new();
        for access in
            query.accesses.iter().filter(|access| executor.objects()[access.object.index()].kind == ObjectKind::Local)
        {
            let source = terms.sub(access.address, executor.objects()[access.object.index()].base);
            let exact = executor
                .stack_offset(terms.sub(query.address, source))
                .or(executor.stack_offset(executor.objects()[access.object.index()].base));
            let [taken, own] = sample.values(terms, &[access.guard, source].map(|term| self.at_first(terms, term)))[..]
            else {
                continue;
            };
            let base = exact.unwrap_or(offset - signed(own, width) as i64);
            let window = base + access.window.start..base + access.window.end;
            let doubt = if exact.is_some() {
                0
            } else {
                1 + u8::from(access.length != query.length) + 2 * u8::from(taken == 0)
            };
            if window.contains(&offset) && !guesses.iter().any(|(_, known)| *known == window) {
                guesses.push((doubt, window));
            }
        }
        guesses.sort_by_key(|(doubt, _)| *doubt);
        let confirmed = |window: &Range<i64>| {
            inside(query, &(Root::Stack.into(), window.clone()))
                .is_some_and(|claim| self.queries.holds(terms, facts, claim))
        };
        let found = guesses.iter().take(6).find(|(_, window)| confirmed(window)).map(|(_, window)| window.clone());
        found
            .or_else(|| self.tighten(query, stack, offset, offset - REACH..offset + REACH, facts))
            .or(guesses.first().map(|(_, window)| window.clone()))
    }

    /// The least range of offsets from `base` that an access stays in, if it stays within the limits.
    fn tighten(&self, query: &Query, base: Term, known: i64, limits: Range<i64>, facts: &[Term]) -> Option<Range<i64>> {
        let terms = query.terms;
        let offset = terms.sub(query.address, base);
        let holds = |range: Range<i64>| self.queries.holds(terms, facts, within(terms, offset, query.length, &range));
        // An example costs far less than a proof, and a short table has few.
        let mut range = known..known + 1;
        for _ in 0..MAX_EXAMPLES {
            let sample = match self.queries.decide(terms, facts, within(terms, offset, query.length, &range)) {
                Reply::Holds => return Some(range),
                Reply::Fails(sample) => sample,
                Reply::Unknown => break,
            };
            let start = signed(sample.value(terms, offset), terms.width(offset)) as i64;
            let end = start.checked_add_unsigned(sample.value(terms, query.length) as u64)?;
            (limits.start <= start && end <= limits.end).then_some(())?;
            range = range.start.min(start)..range.end.max(end);
        }
        holds(limits.clone()).then_some(())?;
        // Gallops away from the known offset, for the bound is usually near.
        let reach = |most: i64, enough: &dyn Fn(i64) -> bool| {
            let mut high = (0..)
                .map(|step| (1i64 << (2 * step)) - 1)
                .find(|&distance| distance >= most || enough(distance))
                .unwrap_or(most)
                .min(most);
            let mut low = high / 4;
            while low < high {
                let middle = (low + high) / 2;
                if enough(middle) { high = middle } else { low = middle + 1 }
            }
            high
        };
        let start = known - reach(known - limits.start, &|distance| holds(known - distance..limits.end));
        Some(start..known + reach(limits.end - known, &|distance| holds(start..known + distance)))
    }
}

pub(super) fn within(terms: &Terms, offset: Term, length: Term, range: &Range<i64>) -> Term {
    let size = terms.like(offset, (range.end - range.start).into());
    let fits = terms.ule(terms.offset(offset, (-range.start).into()), terms.sub(size, length));
    terms.or(terms.is_zero(length), terms.and(terms.ule(length, size), fits))
}

/// The condition that an access lies in a window of the stack, a global or a table.
fn inside(query: &Query, (key, window): &ObjectRange) -> Option<Term> {
    let base = match key.root {
        Root::Stack => query.executor.objects()[ObjectId::STACK.index()].base,
        Root::Image(start, _) => query.terms.like(query.address, start.into()),
        Root::Global(global) if key.path.is_empty() => {
            query.terms.like(query.address, query.executor.map().renaming.address(global)?.into())
        }
        _ => return None,
    };
    Some(within(query.terms, query.terms.sub(query.address, base), query.length, window))
}
