//! Guesses at the equations that hold at a node. Earlier ones are preferred as definitions.

use iotsv_iots::term::{ARRAY, MAX_WIDTH, Memo, signed};
use iotsv_iots::{Op, Term, Terms, Width};
use iotsv_kernel::{Cell, Phi, Product, ProductNode, Root, Side};
use rustc_hash::{FxHashMap, FxHashSet};

use super::strides::{Stride, StrideLane, typical};
use super::{EdgeId, edge, number, segment, symbols};

/// With more shared scalars than this, registers are compared only with those that the binary does not store.
const FEW_CELLS: usize = 24;

/// How many of the source's terms a machine value is compared with.
const MINED: usize = 60;

/// How many addresses of a round are compared with those of the other side.
const MAX_ADDRESSES: usize = 4;

/// What is known about a node when its candidates are drawn up.
pub(super) struct Evidence<'a> {
    pub product: &'a Product<'a>,
    pub terms: &'a Terms,
    pub index: usize,
    pub node: &'a ProductNode,
    /// Whether anything depends on each of its symbols.
    pub used: Vec<bool>,
    /// The edges that enter its loop, and those that go round it.
    pub entries: Vec<EdgeId>,
    pub cycles: Vec<EdgeId>,
    /// What its symbols are after one round.
    pub after: Vec<Term>,
    pub strides: Vec<Stride>,
    /// Whether each round of the binary is one of the source.
    pub in_step: bool,
    /// Whether a pointer is rather defined by the source's addresses than by its counters.
    pub prefers_bases: bool,
}

pub(super) fn is_shared(cell: &Cell) -> bool {
    matches!(cell, Cell::Bytes(key, ..) if !key.path.is_empty() || !matches!(key.root, Root::Stack | Root::Local(..)))
}

/// The ways in which a term may be held at another width.
fn adapt(terms: &Terms, term: Term, width: Width) -> Vec<Term> {
    match terms.width(term) {
        own if own < width => vec![terms.zext(term, width), terms.sext(term, width)],
        own => (0..(own / width).min(8)).map(|part| terms.extract(term, part * width, width)).collect(),
    }
}

impl Evidence<'_> {
    /// Whether a relation at the node may mention a term.
    pub fn is_old(&self, term: Term) -> bool {
        symbols(self.terms, [term]).iter().all(|&symbol| number(self.terms, symbol) < self.node.age)
    }

    /// Whether a symbol is one of the node's own.
    pub fn owns(&self, symbol: Term) -> bool {
        let first = self.node.phis.first().map_or(u32::MAX, |phi| number(self.terms, phi.symbol));
        (first..self.node.age).contains(&number(self.terms, symbol))
    }

    /// The values that a symbol enters the loop with.
    pub fn initial(&self, index: usize) -> impl Iterator<Item = Term> {
        self.entries
            .iter()
            .map(move |&id| edge(self.product, id).bindings[index].value)
            .filter(|&value| self.is_old(value))
    }

    pub fn scalars(&self, side: Side) -> impl Iterator<Item = (usize, &Phi)> {
        let wanted = move |&(index, phi): &(usize, &Phi)| {
            self.used[index]
                && phi.side == side
                && !phi.mask
                && phi.cell != Cell::Epoch
                && self.terms.width(phi.symbol) <= MAX_WIDTH
        };
        self.node.phis.iter().enumerate().filter(wanted)
    }

    pub fn equations(&self) -> Vec<(Term, Term)> {
        let (terms, phis, mut found) = (self.terms, &self.node.phis, Vec::new());
        let twins: FxHashMap<&Cell, usize> = phis
            .iter()
            .enumerate()
            .filter(|(_, phi)| phi.side == Side::Machine && is_shared(&phi.cell))
            .map(|(index, phi)| (&phi.cell, index))
            .collect();
        let masked = |index: usize| phis.get(index + 1).is_some_and(|next| next.mask);
        for (index, phi) in phis.iter().enumerate().filter(|&(index, phi)| self.used[index] && phi.cell != Cell::Epoch)
        {
            if phi.mask {
                found.push((
                    phi.symbol,
                    if terms.width(phi.symbol) == ARRAY {
                        terms.make(Op::Splat, ARRAY, &[terms.constant(0, 8)])
                    } else {
                        terms.like(phi.symbol, 0)
                    },
                ));
            }
            if let Some(&twin) = twins.get(&phi.cell).filter(|_| phi.side == Side::Source && !phi.mask) {
                found.push(if masked(index) {
                    (phi.symbol, phis[twin].symbol)
                } else {
                    (phis[twin].symbol, phi.symbol)
                });
            }
            let one_start = || {
                self.entries
                    .iter()
                    .map(|&id| edge(self.product, id).bindings[index].value)
                    .collect::<FxHashSet<_>>()
                    .len()
                    == 1
            };
            let unchanged = self.after.get(index).is_none_or(|&after| after == phi.symbol);
            let may_stay = !is_shared(&phi.cell) || (unchanged && (!self.in_step || one_start()));
            found.extend(self.initial(index).filter(|_| may_stay).map(|value| (phi.symbol, value)));
        }
        let few = twins.len() <= FEW_CELLS;
        let sunk = |phi: &Phi| {
            twins.get(&phi.cell).is_none_or(|&twin| few || self.after.get(twin) == Some(&phis[twin].symbol))
        };
        // A register may carry what a round has stored into the next.
        let registers = self.scalars(Side::Machine).filter(|(_, phi)| !is_shared(&phi.cell));
        let carried: FxHashSet<Term> = registers.filter_map(|(index, _)| self.after.get(index).copied()).collect();
        let is_cached = |index: usize| {
            self.after.get(index).is_some_and(|&after| {
                let widened = [32, 64].into_iter().filter(|&width| width > terms.width(after));
                carried.contains(&after)
                    || widened.flat_map(|width| adapt(terms, after, width)).any(|it| carried.contains(&it))
            })
        };
        let sources: Vec<(usize, &Phi)> =
            self.scalars(Side::Source).filter(|&(index, phi)| sunk(phi) || is_cached(index)).collect();
        let machines: Vec<(usize, &Phi)> =
            self.scalars(Side::Machine).filter(|(_, phi)| few || !is_shared(&phi.cell)).collect();
        let nodes = || {
            machines
                .iter()
                .flat_map(|(_, machine)| sources.iter().map(move |(index, source)| (machine, *index, source)))
                .filter(|(a, _, b)| !(is_shared(&a.cell) && is_shared(&b.cell)))
        };
        for (machine, _, source) in nodes().filter(|&(_, index, _)| !masked(index)) {
            found.extend(
                adapt(terms, source.symbol, terms.width(machine.symbol))
                    .into_iter()
                    .map(|value| (machine.symbol, value)),
            );
        }
        // These make both sides' addresses the same term.
        if self.prefers_bases {
            self.bases(&machines, &mut found);
        }
        self.affine(&mut found, |defined, by| defined.side == Side::Machine && by.side == Side::Source);
        self.affine(&mut found, |defined, by| defined.side == Side::Source && by.side == Side::Source);
        for (machine, index, source) in nodes().filter(|&(machine, index, source)| {
            masked(index) || terms.width(machine.symbol) > terms.width(source.symbol)
        }) {
            let slices = adapt(terms, machine.symbol, terms.width(source.symbol)).into_iter();
            found.extend(
                slices
                    .take(if masked(index) || is_shared(&source.cell) { 8 } else { 2 })
                    .map(|value| (source.symbol, value)),
            );
        }
        self.affine(&mut found, |_, by| by.side == Side::Machine);
        if self.entries.len() > 1 {
            self.limits(&mut found);
        }
        self.frames(&mut found);
        if !self.in_step {
            self.reductions(&sources, &machines, &mut found);
        }
        self.held_back(&machines, &mut found);
        self.mined(&machines, &mut found);
        if !self.in_step {
            self.bases(&machines, &mut found);
            self.filled(&mut found);
        }
        let mut seen = FxHashSet::default();
        found.retain(|&(symbol, value)| symbol != value && seen.insert((symbol, value)));
        found
    }

    /// Whether a symbol of the node changes from round to round.
    fn moves(&self, symbol: Term) -> bool {
        self.node
            .phis
            .iter()
            .enumerate()
            .any(|(index, phi)| phi.symbol == symbol && self.after.get(index) != Some(&symbol))
    }

    /// Each register that a pointer of the binary runs up to, as that pointer and what a source counter has left to do.
    fn limits(&self, found: &mut Vec<(Term, Term)>) {
        let terms = self.terms;
        let of_side = |side: Side| self.strides.iter().filter(move |it| it.side == side && it.lanes.len() == 1);
        for (pointer, counter) in of_side(Side::Machine).flat_map(|it| of_side(Side::Source).map(move |by| (it, by))) {
            let [Some(pace), Some(unit)] = [pointer, counter].map(|it| terms.value(it.lanes[0].step)) else { continue };
            let (unit, width) = (signed(unit, counter.lanes[0].width), terms.width(pointer.symbol));
            let is_limit = |end: &Term| symbols(terms, [*end]) == [*end] && self.owns(*end);
            let limits: Vec<Term> = self.ends(pointer, |it| self.moves(it)).into_iter().filter(is_limit).collect();
            for last in self.ends(counter, |it| self.owns(it)).into_iter().filter(|_| unit.abs() == 1) {
                let gap = if unit < 0 { terms.sub(counter.symbol, last) } else { terms.sub(last, counter.symbol) };
                let rest = terms.mul(terms.zext(gap, width), terms.constant(pace, width));
                found.extend(limits.iter().map(|&limit| (limit, terms.add(pointer.symbol, rest))));
            }
        }
    }

    /// The values of an induction variable at which its loop's test turns, and a round later, without symbols that vary.
    fn ends(&self, stride: &Stride, varies: impl Fn(Term) -> bool) -> Vec<Term> {
        let (terms, [lane]) = (self.terms, &stride.lanes[..]) else { return Vec::new() };
        let path_ends = segment(self.product, self.index).path_ends[stride.side as usize]
            .iter()
            .filter(|path_end| path_end.cuts_passed == 0);
        let (cone, now) =
            (terms.dag().cone(path_ends.map(|path_end| path_end.guard)), terms.extract(stride.symbol, 0, lane.width));
        let tests = cone
            .into_iter()
            .map(|term| terms.node(term))
            .filter(|node| matches!(node.op, Op::Eq | Op::Ult | Op::Slt) && terms.width(node.arg(0)) >= lane.width);
        let gaps = tests.map(|node| terms.extract(terms.sub(node.arg(0), node.arg(1)), 0, lane.width));
        let fixed = |&end: &Term| self.is_old(end) && !symbols(terms, [end]).iter().any(|&symbol| varies(symbol));
        let ends = gaps.flat_map(|gap| [terms.sub(now, gap), terms.add(now, gap)]).filter(fixed).take(2);
        ends.flat_map(|end| [end, terms.add(end, lane.step)])
            .map(|end| terms.zext(end, terms.width(stride.symbol)))
            .collect()
    }

    /// Each induction variable as a linear function of another.
    fn affine(&self, found: &mut Vec<(Term, Term)>, wanted: impl Fn(&Stride, &Stride) -> bool) {
        let terms = self.terms;
        let nodes = self.strides.iter().flat_map(|defined| self.strides.iter().map(move |by| (defined, by)));
        for (defined, by) in nodes.filter(|(defined, by)| {
            defined.index != by.index && defined.conditional == by.conditional && wanted(defined, by)
        }) {
            let Some(unit) =
                terms.value(by.lanes[0].step).map(|step| signed(step, by.lanes[0].width)).filter(|&unit| unit != 0)
            else {
                continue;
            };
            // How far a lane has moved when the other has covered a distance.
            let moved =
                |lane: &StrideLane, distance: Term| match terms.value(lane.step).map(|step| signed(step, lane.width)) {
                    Some(step) if step % unit == 0 => Some(terms.mul(distance, terms.like(distance, step / unit))),
                    // The binary counts the rounds of an unrolled loop.
                    Some(step)
                        if defined.side == Side::Machine
                            && by.side == Side::Source
                            && unit > 0
                            && unit.count_ones() == 1
                            && unit % step == 0 =>
                    {
                        let rounds = terms.lshr(distance, terms.like(distance, (unit / step).trailing_zeros().into()));
                        Some(if step < 0 { terms.neg(rounds) } else { rounds })
                    }
                    Some(_) => None,
                    None => (unit.abs() == 1)
                        .then(|| terms.mul(distance, terms.mul(lane.step, terms.like(lane.step, unit)))),
                };
            let entering = self.entries.iter().map(|&id| &edge(self.product, id).bindings);
            let mut anchors: Vec<(Term, Term)> =
                entering.map(|bindings| (bindings[defined.index].value, bindings[by.index].value)).collect();
            // With several ways in, the counters may start anywhere, but they still run out together.
            if self.entries.len() > 1 {
                anchors.extend(
                    self.ends(defined, |it| self.owns(it))
                        .into_iter()
                        .flat_map(|own| self.ends(by, |it| self.owns(it)).into_iter().map(move |other| (own, other))),
                );
            }
            // What an unrolled loop has left begins at a multiple of its factor.
            if let Some(bits) = self.block_bits().filter(|&bits| by.side == Side::Source && bits < by.lanes[0].width) {
                let block = terms.insert(by.symbol, 0, terms.constant(0, bits));
                anchors.extend(
                    anchors.first().filter(|first| terms.value(first.0).is_some()).map(|first| (first.0, block)),
                );
            }
            for (own_start, start) in anchors {
                let [now, then] = [by.symbol, start].map(|term| terms.extract(term, 0, by.lanes[0].width));
                let distances: [&dyn Fn(Width) -> Term; 4] = [
                    &|width| terms.sub(terms.zext(now, width), terms.zext(then, width)),
                    &|width| terms.sub(terms.sext(now, width), terms.sext(then, width)),
                    &|width| terms.zext(terms.sub(now, then), width),
                    &|width| terms.neg(terms.zext(terms.sub(then, now), width)),
                ];
                for distance in distances.into_iter().filter(|_| self.is_old(own_start) && self.is_old(start)) {
                    let lane =
                        |lane: &StrideLane| {
                            Some(terms.add(
                                terms.extract(own_start, lane.low, lane.width),
                                moved(lane, distance(lane.width))?,
                            ))
                        };
                    found.extend(defined.assemble(terms, lane).map(|value| (defined.symbol, value)));
                }
            }
        }
    }

    /// Each register that the binary adds into an address, as what makes that address one of the source's.
    fn bases(&self, machines: &[(usize, &Phi)], found: &mut Vec<(Term, Term)>) {
        let (terms, accesses) = (self.terms, &segment(self.product, self.index).record.accesses);
        let firsts = |side: Side| {
            accesses.iter().filter(move |access| access.side == side && access.cuts_passed == 0).take(MAX_ADDRESSES)
        };
        for (_, base) in
            machines.iter().filter(|(_, phi)| terms.width(phi.symbol) == self.product.executor().map().pointer_width)
        {
            for machine in firsts(Side::Machine) {
                let rest = terms.sub(machine.address, base.symbol);
                if !symbols(terms, [rest]).contains(&base.symbol) {
                    let values = firsts(Side::Source)
                        .filter(|source| source.object == machine.object)
                        .map(|source| terms.sub(source.address, rest));
                    found.extend(values.filter(|&value| self.is_old(value)).map(|value| (base.symbol, value)));
                }
            }
        }
    }

    /// If this loop does what an unrolled one has left over, the logarithm of that one's factor.
    pub fn block_bits(&self) -> Option<Width> {
        let factors = self.entries.iter().flat_map(|&(from, _)| {
            let earlier = segment(self.product, from);
            let cycles = earlier.edges.iter().filter(move |edge| edge.target == Some(from));
            cycles.map(|edge| earlier.path_ends[0][edge.path_ends[0]].cuts_passed + 1)
        });
        factors.filter(|&factor| factor > 1 && factor.is_power_of_two()).min().map(u32::trailing_zeros)
    }

    /// Each local array of the source as a part of the machine's frame.
    fn frames(&self, found: &mut Vec<(Term, Term)>) {
        let terms = self.terms;
        let arrays = |side: Side| {
            let private = self.node.phis.iter().filter(move |phi| {
                phi.side == side && !phi.mask && terms.width(phi.symbol) == ARRAY && !is_shared(&phi.cell)
            });
            private.filter_map(|phi| {
                if let Cell::Bytes(_, start, end) = phi.cell { Some((phi.symbol, start..end)) } else { None }
            })
        };
        for ((local, own), (frame, range)) in
            arrays(Side::Source).flat_map(|local| arrays(Side::Machine).map(move |frame| (local.clone(), frame)))
        {
            let spare = (range.end - range.start) - (own.end - own.start);
            for skip in (0..=spare).step_by(4).take(16).chain((spare > 0).then_some(spare)) {
                let shift = terms
                    .constant((range.start + skip - own.start) as u128, self.product.executor().map().pointer_width);
                found.push((local, terms.make(Op::Shift, ARRAY, &[frame, shift])));
            }
        }
    }

    /// Each accumulator of the source as the lanes of the machine's, folded.
    fn reductions(&self, sources: &[(usize, &Phi)], machines: &[(usize, &Phi)], found: &mut Vec<(Term, Term)>) {
        let terms = self.terms;
        let accumulates = |&&(index, phi): &&(usize, &Phi)| {
            let after = self
                .after
                .get(index)
                .copied()
                .filter(|&after| after != phi.symbol && self.strides.iter().all(|stride| stride.index != index));
            after.is_some_and(|after| symbols(terms, [after]).contains(&phi.symbol))
        };
        let partial: Vec<&(usize, &Phi)> =
            machines.iter().filter(accumulates).filter(|(_, phi)| matches!(phi.cell, Cell::Variable(..))).collect();
        let minimum = |a, b, below: Term| terms.ite(below, a, b);
        let folds: [&dyn Fn(Term, Term) -> Term; 9] = [
            &|a, b| terms.add(a, b),
            &|a, b| terms.xor(a, b),
            &|a, b| terms.or(a, b),
            &|a, b| terms.and(a, b),
            &|a, b| terms.mul(a, b),
            &|a, b| minimum(a, b, terms.slt(a, b)),
            &|a, b| minimum(a, b, terms.slt(b, a)),
            &|a, b| minimum(a, b, terms.ult(a, b)),
            &|a, b| minimum(a, b, terms.ult(b, a)),
        ];
        let groups = (1..=partial.len().min(16))
            .filter(|size| size.is_power_of_two() || *size == partial.len())
            .flat_map(|size| partial.windows(size));
        for (&(index, source), group) in
            groups.flat_map(|group| sources.iter().filter(accumulates).map(move |source| (source, group))).take(200)
        {
            let width = terms.width(source.symbol);
            let in_lanes = |&&&(index, _): &&&(usize, &Phi)| {
                let after = terms.node(self.after[index]);
                let is_bitwise = matches!(after.op, Op::Xor | Op::And | Op::Or) && after.width > width;
                is_bitwise || after.op == Op::Concat && terms.value(after.arg(0)).is_none()
            };
            let vector = group.iter().all(|member| in_lanes(&member));
            if width < 8 || (!vector && group.len() == 1) {
                continue;
            }
            for (bindings, lane) in self
                .entries
                .iter()
                .flat_map(|&id| [width, 32].map(|lane| (&edge(self.product, id).bindings, lane.max(width))))
            {
                let lanes = |of: &dyn Fn(usize, &Phi) -> Term| -> Vec<Term> {
                    let split = |&&(index, phi): &&(usize, &Phi)| {
                        adapt(terms, of(index, phi), lane).into_iter().take(if vector { 8 } else { 1 })
                    };
                    group.iter().flat_map(split).map(|part| terms.zext(part, width)).collect()
                };
                let (now, then, start) =
                    (lanes(&|_, phi| phi.symbol), lanes(&|index, _| bindings[index].value), bindings[index].value);
                let starts = [
                    then.iter().fold(start, |rest, &lane| terms.sub(rest, lane)),
                    then.iter().fold(start, |rest, &lane| terms.xor(rest, lane)),
                ];
                for (which, fold) in folds.iter().enumerate() {
                    let all = now.iter().copied().reduce(fold);
                    let values =
                        all.into_iter().flat_map(|all| [fold(all, starts.get(which).copied().unwrap_or(start)), all]);
                    found.extend(values.filter(|&value| self.is_old(value)).map(|value| (source.symbol, value)));
                }
            }
        }
    }

    /// An array of which the source updates one element in each round, while the binary keeps that in a register.
    fn held_back(&self, machines: &[(usize, &Phi)], found: &mut Vec<(Term, Term)>) {
        let terms = self.terms;
        for (index, (phi, &after)) in self.node.phis.iter().zip(&self.after).enumerate() {
            let store = terms.node(after);
            let updates = phi.side == Side::Source && !phi.mask && store.op == Op::Store && store.arg(0) == phi.symbol;
            if !updates || !self.is_old(store.arg(1)) || symbols(terms, [store.arg(1)]).iter().any(|&it| self.owns(it))
            {
                continue;
            }
            let width = terms.width(store.arg(2));
            let holders = machines.iter().filter(|(_, it)| !is_shared(&it.cell) && terms.width(it.symbol) >= width);
            for (_, holder) in holders {
                let held = terms.extract(holder.symbol, 0, width);
                let stored = |start| (phi.symbol, terms.make(Op::Store, ARRAY, &[start, store.arg(1), held]));
                found.extend(self.initial(index).map(stored));
            }
        }
    }

    /// Values that the machine carries into a round and the source computes in it.
    fn mined(&self, machines: &[(usize, &Phi)], found: &mut Vec<(Term, Term)>) {
        let (terms, own) = (self.terms, segment(self.product, self.index));
        let mut back: Memo = self
            .strides
            .iter()
            .map(|stride| (stride.symbol, stride.after(terms, stride.symbol, terms.constant(u128::MAX, 32))))
            .collect();
        let derived: Vec<&(usize, &Phi)> = machines.iter().filter(|(_, phi)| !is_shared(&phi.cell)).collect();
        for &&(index, phi) in &derived {
            let earlier = self.after.get(index).map(|&after| terms.substitute(after, &mut back, |_, _| None));
            found.extend(
                earlier
                    .filter(|&value| self.is_old(value) && !symbols(terms, [value]).contains(&phi.symbol))
                    .map(|value| (phi.symbol, value)),
            );
        }
        let first_cuts_passed = own.path_ends[0].iter().filter(|path_end| path_end.cuts_passed == 0);
        let mut roots: Vec<Term> = first_cuts_passed
            .flat_map(|path_end| self.product.values_at(path_end).into_iter().chain([path_end.guard]))
            .collect();
        roots.extend(
            own.record
                .accesses
                .iter()
                .filter(|access| access.side == Side::Source && access.cuts_passed == 0)
                .map(|access| access.address),
        );
        roots.extend(
            self.node.phis.iter().zip(&self.after).filter(|(phi, _)| phi.side == Side::Source).map(|(_, &after)| after),
        );
        roots.extend(own.record.goals.iter().filter_map(|goal| Some(goal.sides?.0)).take(8));
        // Whether each term is old, and whether it varies.
        let mut marks: FxHashMap<Term, (bool, bool)> = FxHashMap::default();
        let (cone, mut mined) = (terms.dag().cone(roots), Vec::new());
        for term in cone {
            let node = terms.node(term);
            let mark = match node.op {
                Op::Var(symbol) => (symbol < self.node.age, self.owns(term)),
                _ => node
                    .args()
                    .iter()
                    .fold((true, false), |(old, varies), arg| (old && marks[arg].0, varies || marks[arg].1)),
            };
            marks.insert(term, mark);
            mined.extend(
                (mark == (true, true) && (8..=64).contains(&node.width) && node.op.arity() > 0 && mined.len() < MINED)
                    .then_some(term),
            );
        }
        for &&(_, phi) in &derived {
            let width = terms.width(phi.symbol);
            let forms = mined.iter().flat_map(|&term| {
                adapt(terms, term, width)
                    .into_iter()
                    .take(2)
                    .chain((terms.width(term) < 32 && width > 32).then(|| terms.zext(terms.sext(term, 32), width)))
            });
            found.extend(forms.map(|value| (phi.symbol, value)));
            // A narrow load may leave the upper bits of its register alone.
            let narrow =
                mined.iter().filter(|&&term| terms.width(term) < width.min(32) && terms.node(term).op == Op::Select);
            found.extend(narrow.map(|&term| (phi.symbol, terms.insert(phi.symbol, 0, term))));
        }
    }

    /// An array that a loop fills or copies, as far as it has got.
    fn filled(&self, found: &mut Vec<(Term, Term)>) {
        let terms = self.terms;
        for (index, (phi, &after)) in
            self.node.phis.iter().zip(&self.after).enumerate().filter(|(_, (phi, _))| phi.side == Side::Source)
        {
            let store = terms.node(after);
            if store.op != Op::Store || store.arg(0) != phi.symbol {
                continue;
            }
            let (at, value, size) = (store.arg(1), terms.node(store.arg(2)), i128::from(terms.width(store.arg(2)) / 8));
            // Only stores of one value, or copies, that follow each other without a gap make a range.
            let mut next: Memo = self.node.phis.iter().map(|phi| phi.symbol).zip(self.after.iter().copied()).collect();
            let step = typical(terms, terms.sub(terms.substitute(at, &mut next, |_, _| None), at));
            let varies =
                value.op != Op::Select && symbols(terms, [store.arg(2)]).iter().any(|&symbol| self.owns(symbol));
            if varies || step.is_some_and(|step| step.abs() > size) {
                continue;
            }
            let byte = terms.extract(store.arg(2), 0, 8);
            let content = match value.op {
                Op::Select => terms.make(Op::Shift, ARRAY, &[value.arg(0), terms.sub(value.arg(1), at)]),
                _ => terms.make(Op::Splat, ARRAY, &[byte]),
            };
            for bindings in self.entries.iter().map(|&id| &edge(self.product, id).bindings) {
                let mut initial = self.node.bound_to(bindings);
                let [start, content] = [at, content].map(|term| terms.substitute(term, &mut initial, |_, _| None));
                for (from, length) in [(start, terms.sub(at, start)), (terms.offset(at, size), terms.sub(start, at))] {
                    let patched = terms.make(Op::Patch, ARRAY, &[bindings[index].value, content, from, length]);
                    found.extend(self.is_old(patched).then_some((phi.symbol, patched)));
                }
            }
        }
    }
}
