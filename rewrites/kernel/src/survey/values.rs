//! The values of one walk, and the bounds that follow from the conditions on a path.
//!
//! Soundness: a value never changes, since each load, call, join and round makes new symbols. So a fact about one holds
//! wherever the path that learnt it leads. A value's bound is that of its operator on its operands' bounds, cut down by
//! its fact. A condition is split into cases, and what all possible cases agree on is learnt.

use std::rc::Rc;

use iotsv_iots::term::{Bits, evaluate, mask, signed};
use iotsv_iots::{Dag, GlobalId, Node, Op, Term, Width};
use rustc_hash::FxHashMap;

use super::bound::{Bound, Real};
use super::span::{Span, WIDEST};

/// How far below a value its operands are looked at.
const DEPTH: u32 = 40;
/// On how many parts a condition is split, and how many splits lie within each other.
const MOST_ATOMS: usize = 6;
const MOST_NESTED: u32 = 4;

pub(super) type Facts = FxHashMap<Term, Bound>;

/// What a pointer was derived from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Base {
    Global(GlobalId),
    Local(u32),
    /// After the parameters comes the buffer for an aggregate result.
    Parameter(u32),
    /// An outside function gave it, or it was found in memory before the function stored anything that could be a
    /// pointer. It is aligned to so many zero bits.
    Stored(u32),
    Unknown,
}

/// One way to a join: the conditions met since the paths parted, and the value that came along.
pub(super) type Arm = (Rc<[Term]>, Term);

pub(super) struct Symbol {
    pub bound: Bound,
    /// How many of its lowest bits are zero.
    pub zeros: u32,
    pub base: Base,
    /// A run that has the symbol took one of these.
    pub arms: Option<[Arm; 2]>,
}

pub(super) struct Values {
    pub dag: Dag,
    known: FxHashMap<Node, Term>,
    pub symbols: Vec<Symbol>,
    /// Those of the path that is being walked.
    pub facts: Facts,
    /// What each change of a fact has replaced.
    trail: Vec<(Term, Option<Bound>)>,
    /// By value: the version of the facts for which its bound was computed.
    memo: Vec<(u64, Option<Bound>)>,
    version: u64,
    nested: u32,
    pub work: u64,
}

impl Values {
    pub fn new() -> Values {
        let mut values = Values {
            dag: Dag::default(),
            known: FxHashMap::default(),
            symbols: Vec::new(),
            facts: Facts::default(),
            trail: Vec::new(),
            memo: Vec::new(),
            version: 1,
            nested: 0,
            work: 0,
        };
        // These are `Term::FALSE` and `Term::TRUE`.
        _ = [0, 1].map(|truth| values.constant(truth, 1));
        values
    }

    /// Goes over to another path, and gives the facts of the last.
    pub fn swap(&mut self, facts: Facts) -> Facts {
        self.version += 1;
        self.trail.clear();
        std::mem::replace(&mut self.facts, facts)
    }

    pub fn width(&self, value: Term) -> Width {
        self.dag[value].width
    }

    pub fn constant(&mut self, bits: u128, width: Width) -> Term {
        self.make(Op::Const(Bits::new(bits & mask(width))), width, &[])
    }

    pub fn symbol(&mut self, width: Width, symbol: Symbol) -> Term {
        self.symbols.push(symbol);
        self.make(Op::Var(self.symbols.len() as u32 - 1), width, &[])
    }

    pub fn fresh(&mut self, width: Width, bound: Bound, base: Base) -> Term {
        self.symbol(width, Symbol { bound, zeros: 0, base, arms: None })
    }

    pub fn any(&mut self, width: Width) -> Term {
        self.fresh(width, Bound::any(width), Base::Unknown)
    }

    pub fn symbol_of(&self, value: Term) -> Option<&Symbol> {
        if let Op::Var(id) = self.dag[value].op { self.symbols.get(id as usize) } else { None }
    }

    pub fn make(&mut self, op: Op, width: Width, args: &[Term]) -> Term {
        let mut node = Node::new(op, width, args);
        let constant = |position: usize| self.dag[args[position]].value();
        match op {
            _ if op.folds() && (0..args.len()).all(|at| constant(at).is_some()) => {
                let operands: Vec<u128> = (0..args.len()).filter_map(constant).collect();
                return self.constant(evaluate(op, width, self.width(args[0]), &operands), width);
            }
            Op::Advance if constant(1) == Some(0) => return args[0],
            Op::Advance if constant(0).is_some() && constant(1).is_some() => return self.make(Op::Add, width, args),
            Op::Advance if self.dag[args[0]].op == Op::Advance => {
                let inner = self.dag[args[0]];
                let offset = self.make(Op::Add, width, &[inner.arg(1), args[1]]);
                return self.make(op, width, &[inner.arg(0), offset]);
            }
            _ if op.commutes() && args[0] > args[1] => node = Node::new(op, width, &[args[1], args[0]]),
            _ => {}
        }
        *self.known.entry(node).or_insert_with(|| {
            self.memo.push((0, None));
            self.dag.append(node)
        })
    }

    pub fn not(&mut self, condition: Term) -> Term {
        self.make(Op::Not, 1, &[condition])
    }

    /// A pointer as the value that it was derived from, and an offset.
    pub fn split(&mut self, pointer: Term) -> (Term, Term) {
        let node = self.dag[pointer];
        if node.op == Op::Advance { (node.arg(0), node.arg(1)) } else { (pointer, self.constant(0, node.width)) }
    }

    pub fn base(&self, pointer: Term) -> Base {
        let root = if self.dag[pointer].op == Op::Advance { self.dag[pointer].arg(0) } else { pointer };
        self.symbol_of(root).map_or(Base::Unknown, |symbol| symbol.base)
    }

    /// How many of a value's lowest bits are sure to be zero.
    pub fn zeros(&self, value: Term, depth: u32) -> u32 {
        let node = self.dag[value];
        let of = |position| if depth == 0 { 0 } else { self.zeros(node.arg(position), depth - 1) };
        node.width.min(match node.op {
            Op::Const(bits) => bits.get().trailing_zeros(),
            Op::Var(id) => self.symbols[id as usize].zeros,
            Op::Add => of(0).min(of(1)),
            Op::Mul => of(0) + of(1),
            Op::SExt | Op::Extract(0) => of(0),
            Op::Concat => of(1),
            _ => 0,
        })
    }

    /// The lowest bits of a value, in a form in which a sum or a product of extended values has lost its extensions.
    fn lowest(&mut self, value: Term, width: Width, depth: u32) -> Term {
        let node = self.dag[value];
        let last = node.args().last().copied().unwrap_or(value);
        match node.op {
            _ if node.width == width => value,
            Op::Add | Op::Mul if depth > 0 => {
                let parts = [0, 1].map(|position| self.lowest(node.arg(position), width, depth - 1));
                self.make(node.op, width, &parts)
            }
            Op::SExt | Op::Concat if self.width(last) >= width => self.lowest(last, width, depth),
            Op::SExt => self.make(Op::SExt, width, &[last]),
            Op::Concat => {
                let high = self.lowest(node.arg(0), width - self.width(last), depth);
                self.make(Op::Concat, width, &[high, last])
            }
            _ => self.make(Op::Extract(0), width, &[value]),
        }
    }

    /// The value that another extends, and whether with its sign.
    fn extended(&self, value: Term) -> Option<(Term, bool)> {
        match self.dag[value] {
            node if node.op == Op::SExt => Some((node.arg(0), true)),
            node if node.op == Op::Concat && self.dag[node.arg(0)].value() == Some(0) => Some((node.arg(1), false)),
            _ => None,
        }
    }

    /// For the comparison of a value with the extension of its own lowest bits: the span in which they are equal.
    fn fitting(&mut self, wide: Term, other: Term) -> Option<Span> {
        let (narrow, signed) = self.extended(other).filter(|_| self.width(wide) <= WIDEST)?;
        let whole = Span::whole(self.width(narrow), signed);
        (self.lowest(wide, self.width(narrow), 4) == narrow).then(|| Span::new(whole.low, whole.high, self.width(wide)))
    }

    /// The integers to which a value of any width is congruent, if it is a product of extended values.
    fn product(&mut self, value: Term, depth: u32) -> Option<Span> {
        match (self.dag[value], self.extended(value)) {
            (node, _) if node.op == Op::Mul && depth > 0 => {
                self.product(node.arg(0), depth - 1)?.corners(self.product(node.arg(1), depth - 1)?, i128::checked_mul)
            }
            (_, Some((narrow, signed))) if self.width(narrow) <= WIDEST => Some(self.span(narrow, signed)),
            (node, _) => node.value().map(|bits| Span::point(signed(bits, node.width))),
        }
    }

    /// Whether a product that is too wide for a span equals the extension of its own lowest bits.
    fn is_exact(&mut self, wide: Term, other: Term) -> bool {
        let Some((narrow, signed)) = self.extended(other).filter(|it| self.width(it.0) <= WIDEST) else { return false };
        let whole = Span::whole(self.width(narrow), signed);
        self.lowest(wide, self.width(narrow), 4) == narrow && self.product(wide, 4).is_some_and(|it| whole.encloses(it))
    }

    fn fit(&mut self, node: Node) -> Option<(Term, Span)> {
        [(node.arg(0), node.arg(1)), (node.arg(1), node.arg(0))]
            .into_iter()
            .find_map(|(a, b)| Some((a, self.fitting(a, b)?)))
    }

    /// The float of which a value changes only the sign: to the other one, or else to plus.
    fn resigned(&self, node: Node) -> Option<(Term, bool)> {
        let (sign, rest) = (self.dag[node.arg(0)], self.dag[node.arg(1)]);
        let is_rest = node.op == Op::Concat && sign.width == 1 && rest.op == Op::Extract(0);
        let float = Some(rest.arg(0)).filter(|&it| is_rest && self.width(it) == node.width)?;
        let flips = sign.op == Op::Not && self.dag[sign.arg(0)] == Node::new(Op::Extract(node.width - 1), 1, &[float]);
        (flips || sign.value() == Some(0)).then_some((float, flips))
    }

    /// `None` if the facts contradict each other.
    pub fn bound(&mut self, value: Term) -> Option<Bound> {
        self.bound_within(value, DEPTH)
    }

    pub fn span(&mut self, value: Term, signed: bool) -> Span {
        let width = self.width(value);
        self.bound(value).unwrap_or(Bound::any(width)).span.read(width, signed)
    }

    fn bound_within(&mut self, value: Term, depth: u32) -> Option<Bound> {
        if let (true, known) = (self.memo[value.index()].0 == self.version, self.memo[value.index()].1) {
            return known;
        }
        self.work += 1;
        let node = self.dag[value];
        let own = match node.op {
            Op::Const(bits) => Some(Bound::constant(bits.get(), node.width)),
            Op::Var(id) => Some(self.symbols[id as usize].bound),
            _ if depth == 0 => Some(Bound::any(node.width)),
            _ => self.computed(node, depth - 1),
        };
        let bound = own.and_then(|own| self.facts.get(&value).map_or(Some(own), |&fact| own.meet(fact, node.width)));
        self.memo[value.index()] = (self.version, bound);
        bound
    }

    fn computed(&mut self, node: Node, depth: u32) -> Option<Bound> {
        let (width, first, a) = (node.width, self.width(node.arg(0)), self.bound_within(node.arg(0), depth)?);
        if node.op == Op::Ite {
            let (arms, zero) = ([node.arg(2), node.arg(1)], a.span.read(1, false));
            let arms = (zero.low..=zero.high).filter_map(|truth| self.bound_within(arms[truth as usize], depth));
            return arms.reduce(|one, other| one.join(other, width));
        }
        let b = if node.args().len() > 1 { self.bound_within(node.arg(1), depth)? } else { a };
        let plain = Bound::of(node.op, width, first, a, b);
        Some(match node.op {
            // Pointer arithmetic stays within its object, by a listed assumption.
            Op::Advance if self.base(node.arg(0)) != Base::Unknown && a.span.read(width, false).low > 0 => {
                Span::not_zero(width).into()
            }
            Op::FEq if node.arg(0) == node.arg(1) && !a.real.may_be_nan => Span::point(1).into(),
            Op::Eq
                if first > WIDEST
                    && (self.is_exact(node.arg(0), node.arg(1)) || self.is_exact(node.arg(1), node.arg(0))) =>
            {
                Span::point(1).into()
            }
            Op::Eq => match self.fit(node) {
                Some((wide, span)) if span.holds(self.bound_within(wide, depth)?.span, first) => Span::point(1).into(),
                _ => plain,
            },
            Op::Concat => match self.resigned(node) {
                Some((float, flips)) => {
                    let real = self.bound_within(float, depth)?.real;
                    Bound {
                        span: plain.span,
                        ..Bound::real(if flips { real.negated() } else { real.magnitude() }, width)
                    }
                }
                None => plain,
            },
            _ => plain,
        })
    }

    fn truth(&mut self, condition: Term) -> Option<Option<bool>> {
        Some(self.bound(condition)?.span.value().map(|it| it == 1))
    }

    fn set(&mut self, value: Term, bound: Bound) {
        self.version += 1;
        self.trail.push((value, self.facts.insert(value, bound)));
    }

    /// Runs a case, and gives the facts that it has changed, unless it is impossible. They are then taken back.
    fn case(&mut self, run: impl FnOnce(&mut Values) -> Option<()>) -> Option<Facts> {
        let start = self.trail.len();
        let outcome = run(self).map(|()| self.trail[start..].iter().map(|(it, _)| (*it, self.facts[it])).collect());
        for (value, old) in self.trail.drain(start..).rev() {
            _ = if let Some(old) = old { self.facts.insert(value, old) } else { self.facts.remove(&value) };
        }
        self.version += 1;
        outcome
    }

    /// What holds in both of two sets of facts.
    pub fn agreed(&self, ours: &Facts, theirs: &Facts) -> Facts {
        let both =
            |(value, bound): (&Term, &Bound)| Some((*value, bound.join(*theirs.get(value)?, self.width(*value))));
        ours.iter().filter_map(both).collect()
    }

    /// Learns what holds in both of two cases that cover all runs.
    fn either(&mut self, run: impl Fn(&mut Values, bool) -> Option<()>) -> Option<()> {
        let cases = [false, true].map(|which| self.case(|values| run(values, which)));
        let facts = cases.into_iter().flatten().reduce(|ours, theirs| self.agreed(&ours, &theirs))?;
        facts.into_iter().for_each(|(value, bound)| self.set(value, bound));
        Some(())
    }

    /// Learns the bounds of the choices in a value, each of whose arms is taken under its own condition.
    pub fn weigh(&mut self, value: Term, depth: u32) -> Option<()> {
        let (node, Some(depth)) = (self.dag[value], depth.checked_sub(1)) else { return Some(()) };
        if node.op != Op::Ite {
            return node.args().iter().try_for_each(|&part| self.weigh(part, depth));
        }
        self.either(|values, truth| {
            let arm = node.arg(if truth { 1 } else { 2 });
            values.assume(node.arg(0), truth).and_then(|()| values.weigh(arm, depth))?;
            let bound = values.bound(arm)?.meet(values.bound(value)?, node.width)?;
            values.set(value, bound);
            Some(())
        })
    }

    pub fn is_possible(&mut self, condition: Term) -> bool {
        self.truth(condition).is_some_and(|it| it != Some(false))
            && self.case(|it| it.assume(condition, true)).is_some()
    }

    /// `None` if the condition cannot have this truth.
    pub fn assume(&mut self, condition: Term, truth: bool) -> Option<()> {
        self.narrow(condition, Span::point(truth.into()).into(), DEPTH)
    }

    /// The parts of a condition that are no connectives, and whose truth is not known.
    fn atoms(&mut self, condition: Term, depth: u32, found: &mut Vec<Term>) {
        let node = self.dag[condition];
        if depth > 0 && matches!(node.op, Op::Not | Op::And | Op::Or | Op::Xor) {
            node.args().iter().for_each(|&part| self.atoms(part, depth - 1, found));
        } else if found.len() < MOST_ATOMS && !found.contains(&condition) && self.truth(condition) == Some(None) {
            found.push(condition);
        }
    }

    /// Goes through the truths of `atoms[done..]` under which a connective's operands can give it its own.
    fn split_on(&mut self, condition: Term, atoms: &[Term], done: usize) -> Option<()> {
        atoms[..done].iter().chain([&condition]).try_for_each(|&it| self.bound(it).map(drop))?;
        let Some(&atom) = atoms.get(done) else { return Some(()) };
        self.either(|values, truth| {
            values.assume(atom, truth).and_then(|()| values.split_on(condition, atoms, done + 1))
        })
    }

    /// Learns that a value lies within a bound, and what follows for its operands.
    fn narrow(&mut self, value: Term, bound: Bound, depth: u32) -> Option<()> {
        let (node, old) = (self.dag[value], self.bound(value)?);
        let new = old.meet(bound, node.width)?;
        if new == old || node.width > WIDEST {
            return Some(());
        }
        self.set(value, new);
        let Some(depth) = depth.checked_sub(1) else { return Some(()) };
        let (a, b, truth, first) = (node.arg(0), node.arg(1), new.span.low == 1, self.width(node.arg(0)));
        let within = |values: &mut Values, value: Term, span: Span| {
            values.narrow(value, Span::new(span.low, span.high, values.width(value)).into(), depth)
        };
        if let Some((float, flips)) = self.resigned(node) {
            let real = if flips { new.real.negated() } else { Real { low: -new.real.high, ..new.real } };
            self.narrow(float, Bound::real(real, node.width), depth)?;
        }
        if let Some((narrow, signed)) = self.extended(value) {
            return within(
                self,
                narrow,
                new.span.read(node.width, signed).common(Span::whole(self.width(narrow), signed))?,
            );
        }
        match node.op {
            Op::Not => within(self, a, Span { low: -1 - new.span.high, high: -1 - new.span.low }),
            // The two halves of an overflow share a sign, and are split together.
            Op::And | Op::Or
                if node.width == 1
                    && truth == (node.op == Op::And)
                    && [a, b].iter().all(|&it| self.dag[it].op != Op::Xor) =>
            {
                [a, b].into_iter().try_for_each(|part| within(self, part, new.span))
            }
            Op::And | Op::Or | Op::Xor if node.width == 1 => self.nest(|values| {
                let mut atoms = Vec::new();
                [a, b].into_iter().for_each(|part| values.atoms(part, 4, &mut atoms));
                values.split_on(value, &atoms, 0)
            }),
            Op::Var(id) => match self.symbols[id as usize].arms.clone() {
                Some(arms) if new.span.value().is_some() => self.nest(|values| {
                    values.either(|values, which| {
                        let (conditions, came) = &arms[usize::from(which)];
                        values.narrow(*came, new, depth)?;
                        conditions.iter().try_for_each(|&it| within(values, it, Span::point(1)))
                    })
                }),
                _ => Some(()),
            },
            Op::Add => [(a, b), (b, a)].into_iter().try_for_each(|(one, other)| {
                let other = self.bound(other)?.span;
                within(self, one, new.span.plus(Span { low: -other.high, high: -other.low }))
            }),
            Op::Extract(low) if low + node.width == first && first <= WIDEST => {
                within(self, a, Span { low: new.span.low << low, high: ((new.span.high + 1) << low) - 1 })
            }
            Op::Eq if first <= WIDEST => {
                if let Some((wide, span)) = self.fit(node).filter(|_| truth) {
                    within(self, wide, span)?;
                }
                [(a, b), (b, a)].into_iter().try_for_each(|(one, other)| match self.bound(other)?.span {
                    span if truth => within(self, one, span),
                    span if span.value().is_some() => within(self, one, Span::not_zero(first).moved(span.low)),
                    _ => Some(()),
                })
            }
            Op::Ult | Op::Slt if first <= WIDEST => {
                let (signed, (less, more), gap) =
                    (node.op == Op::Slt, if truth { (a, b) } else { (b, a) }, i128::from(truth));
                let (x, y) = (self.span(less, signed), self.span(more, signed));
                within(self, less, x.common(Span { high: y.high - gap, ..Span::whole(first, signed) })?)?;
                within(self, more, y.common(Span { low: x.low + gap, ..Span::whole(first, signed) })?)
            }
            Op::FLt | Op::FEq => self.narrow_floats(node, truth, depth),
            Op::FConvert if node.width > first => self.narrow(a, Bound::real(new.real, first), depth),
            _ => Some(()),
        }
    }

    fn nest(&mut self, run: impl FnOnce(&mut Values) -> Option<()>) -> Option<()> {
        self.nested += 1;
        let outcome = if self.nested > MOST_NESTED { Some(()) } else { run(self) };
        self.nested -= 1;
        outcome
    }

    fn narrow_floats(&mut self, node: Node, truth: bool, depth: u32) -> Option<()> {
        let (a, b, width) = (node.arg(0), node.arg(1), self.width(node.arg(0)));
        let (x, y, numbers) = (self.bound(a)?.real, self.bound(b)?.real, Real { may_be_nan: false, ..Real::ANY });
        // A comparison that fails says something of one operand only if the other is a number.
        let unless = |other: Real, real: Real| if other.may_be_nan { Real::ANY } else { real };
        let (for_a, for_b) = match (node.op, truth) {
            (Op::FEq, true) => (Real { may_be_nan: false, ..y }, Real { may_be_nan: false, ..x }),
            (Op::FEq, false) => (if a == b { Real::NAN } else { Real::ANY }, Real::ANY),
            (_, true) => (Real { high: y.high, ..numbers }, Real { low: x.low, ..numbers }),
            (_, false) => (unless(y, Real { low: y.low, ..Real::ANY }), unless(x, Real { high: x.high, ..Real::ANY })),
        };
        self.narrow(a, Bound::real(for_a, width), depth)?;
        self.narrow(b, Bound::real(for_b, width), depth)
    }
}
