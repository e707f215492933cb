//! The part of the terms that a lemma looks into. Whatever lies just outside is an unknown to it.

use std::collections::{BinaryHeap, VecDeque};

use iotsv_iots::term::{MAX_WIDTH, mask};
use iotsv_iots::{Dag, Op, Term};
use iotsv_kernel::logic::{Fact, is_opaque};
use rustc_hash::{FxHashMap, FxHashSet};

/// What it takes to look into a term.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// It only moves bits, so every window includes it.
    Wiring,
    Plain,
    /// A product, a division or a table, whose circuit is the last resort.
    Hard,
    /// A float operation without a circuit.
    Float,
    /// A read of an array that is made of others.
    CompoundRead,
    /// A read of unknown memory, or an input.
    Read,
    /// A variable, or no bit-vector.
    Leaf,
}

/// Tables up to this many bytes cost no more than a sum does.
const SMALL_TABLE: usize = 128;

pub(super) fn kind(dag: &Dag, term: Term) -> Kind {
    use Op::*;
    let node = &dag[term];
    match node.op {
        _ if node.width > MAX_WIDTH => Kind::Leaf,
        Const(_) | Not | Extract(_) | Concat | SExt | Tag(_) => Kind::Wiring,
        Mul => match dag[node.arg(1)].value() {
            Some(factor) if factor.is_power_of_two() => Kind::Wiring,
            Some(factor) if factor.count_ones().min((factor.wrapping_neg() & mask(node.width)).count_ones()) <= 3 => {
                Kind::Plain
            }
            _ if node.width <= 8 => Kind::Plain,
            _ => Kind::Hard,
        },
        UDiv | URem | SDiv | SRem => match dag[node.arg(1)].value() {
            Some(divisor) if divisor.is_power_of_two() || node.width <= 8 => Kind::Plain,
            _ => Kind::Hard,
        },
        Input(_) => Kind::Read,
        Select => match dag[node.arg(0)].op {
            Table(id) if dag.table(id).len() <= SMALL_TABLE => Kind::Plain,
            Table(_) => Kind::Hard,
            Space(_) if dag[dag[node.arg(0)].arg(0)].op == Ite => Kind::CompoundRead,
            Var(_) | Space(_) => Kind::Read,
            _ => Kind::CompoundRead,
        },
        op if op.arity() == 0 => Kind::Leaf,
        _ if is_opaque(dag, term) => Kind::Float,
        _ => Kind::Plain,
    }
}

/// The operands of a term that are bit-vectors.
pub(super) fn operands(dag: &Dag, term: Term) -> impl Iterator<Item = Term> {
    dag[term].args().iter().copied().filter(|&operand| dag[operand].width <= MAX_WIDTH)
}

pub(super) fn denies_equality(dag: &Dag, term: Term) -> bool {
    dag[term].op == Op::Not && dag[dag[term].arg(0)].op == Op::Eq
}

fn bare(dag: &Dag, term: Term) -> Term {
    if dag[term].op == Op::Not { dag[term].arg(0) } else { term }
}

/// Which of a claim's parts a term lies below, as bits.
pub(super) type Sides = u8;
pub(super) const GUARD: Sides = 4;

/// How far one side is followed once the other has nothing left to meet.
const OVERHANG: usize = 24;

#[derive(Default)]
pub(super) struct Window {
    revealed: FxHashSet<Term>,
    /// The parts of the claim.
    pub roots: Vec<(Term, Sides)>,
    /// The conditions under which the claim is made.
    pub guards: Vec<Term>,
    pub sides: FxHashMap<Term, Sides>,
    /// The products, divisions and float operations of one side that its solutions have depended on.
    pub obstacles: Vec<Term>,
    /// Whether they have depended on any such term, even a shared one.
    pub meets_hard: bool,
    /// The facts that the lemma uses, by number.
    pub premises: Vec<u32>,
}

impl Window {
    /// Down to the terms that `left` and `right` share.
    pub fn between(dag: &Dag, left: Term, right: Term, size: usize) -> Window {
        let mut window = Window::default();
        window.descend(dag, &[(left, 1), (right, 2)], size);
        window
    }

    /// For a condition: its Boolean outline, and down to what the sides of its comparison share.
    pub fn of_goal(dag: &Dag, mut goal: Term, size: usize) -> Window {
        let (mut window, mut roots) = (Window::default(), Vec::new());

        loop {
            goal = bare(dag, goal);
            let node = &dag[goal];
            if kind(dag, goal) != Kind::Plain || node.op.arity() != 2 {
                roots.push((goal, 1));
                break;
            }
            window.revealed.insert(goal);
            let compares = |at: &usize| matches!(dag[bare(dag, node.arg(*at))].op, Op::Eq | Op::Xor);
            // The conjunction of a guard and a denied claim may have the claim one level further down.
            let leads_on = |at: &usize| {
                dag[node.arg(*at)].op == Op::And
                    && dag[node.arg(*at)].args().iter().any(|&part| denies_equality(dag, part))
            };
            let denies = |at: &usize| denies_equality(dag, node.arg(*at));
            let next = [1, 0]
                .into_iter()
                .find(denies)
                .or([1].into_iter().find(leads_on))
                .or([1, 0].into_iter().find(compares));
            match next.filter(|_| node.op == Op::And) {
                Some(at) => {
                    roots.push((node.arg(1 - at), GUARD));
                    goal = node.arg(at);
                }
                None => {
                    roots.extend([(node.arg(0), 1), (node.arg(1), 2)]);
                    break;
                }
            }
        }
        window.descend(dag, &roots, size);
        window
    }

    /// Reveals terms newest first, so that each has heard from all its users whether it is shared.
    fn descend(&mut self, dag: &Dag, roots: &[(Term, Sides)], mut size: usize) {
        self.roots = roots.iter().filter(|root| root.1 != GUARD).copied().collect();
        let mut heap = BinaryHeap::new();
        let mut waiting = [0; 4];
        let reach = |window: &mut Window, heap: &mut BinaryHeap<Term>, waiting: &mut [i32; 4], term, sides: Sides| {
            if dag[term].value().is_none() {
                let known = window.sides.entry(term).or_insert(0);
                if *known == 0 {
                    heap.push(term);
                }
                waiting[usize::from(*known)] -= 1;
                *known |= sides;
                waiting[usize::from(*known)] += 1;
            }
        };
        for &(root, sides) in roots.iter().filter(|root| root.1 != GUARD) {
            reach(self, &mut heap, &mut waiting, root, sides);
        }
        while let Some(term) = heap.pop().filter(|_| size > 0) {
            let sides = self.sides[&term];
            if waiting[usize::from(3 - sides)] + waiting[3] == 0 {
                size = size.min(OVERHANG);
            }
            waiting[usize::from(sides)] -= 1;
            let kind = kind(dag, term);
            if kind == Kind::Plain && sides != 3 {
                self.revealed.insert(term);
                size -= 1;
            }
            if kind == Kind::Wiring || (kind == Kind::Plain && sides != 3) {
                operands(dag, term).for_each(|operand| reach(self, &mut heap, &mut waiting, operand, sides));
            }
        }
        let guards = roots.iter().filter(|root| root.1 == GUARD).map(|root| root.0);
        self.guards = guards.map(|guard| bare(dag, guard)).collect();
    }

    /// Also reveals the operands of two terms, down to what those share.
    pub fn compare_operands(&mut self, dag: &Dag, left: Term, right: Term) {
        let roots =
            operands(dag, left).map(|operand| (operand, 1)).chain(operands(dag, right).map(|operand| (operand, 2)));
        let mut inner = Window::default();
        inner.descend(dag, &roots.collect::<Vec<_>>(), 2 * OVERHANG);
        self.revealed.extend(inner.revealed);
        for (term, sides) in inner.sides {
            self.sides.entry(term).or_insert(sides);
        }
    }

    /// Whether a circuit has no trouble with the obstacles. Those are then tables.
    pub fn is_plain(&self, dag: &Dag) -> bool {
        self.obstacles.iter().all(|&term| dag[term].op == Op::Select)
    }

    /// Whether one side chooses between words where the other does not.
    pub fn chooses(&self, dag: &Dag) -> bool {
        self.sides.iter().any(|(&term, &sides)| dag[term].op == Op::Ite && dag[term].width > 1 && sides != 3)
    }

    pub fn meets_floats(&self, dag: &Dag) -> bool {
        self.obstacles.iter().any(|&term| kind(dag, term) == Kind::Float)
    }

    pub fn size(&self) -> usize {
        self.revealed.len()
    }

    pub fn reveal(&mut self, term: Term) -> bool {
        self.revealed.insert(term)
    }

    pub fn shut(&mut self, term: Term) {
        self.revealed.remove(&term);
    }

    /// Reveals up to `size` more plain terms, nearest to `roots` first, and nothing at or below a `stop`.
    pub fn deepen(
        &mut self,
        dag: &Dag,
        roots: impl IntoIterator<Item = Term>,
        size: usize,
        stop: impl Fn(&Window, Term) -> bool,
    ) -> bool {
        let (before, mut queue) = (self.size(), roots.into_iter().collect::<VecDeque<Term>>());
        let mut wires = FxHashSet::default();
        while let Some(term) = queue.pop_front().filter(|_| self.size() < before + size) {
            let enters = match kind(dag, term) {
                _ if stop(self, term) => false,
                Kind::Wiring => wires.insert(term),
                Kind::Plain => self.revealed.insert(term),
                _ => false,
            };
            queue.extend(operands(dag, term).filter(|_| enters));
        }
        self.size() > before
    }

    /// The terms that `facts` reach, and of those the ones that the blaster must be told to leave alone.
    pub fn extent(&self, dag: &Dag, facts: impl IntoIterator<Item = Fact>) -> (Vec<Term>, Vec<Term>) {
        let mut pending: Vec<Term> = facts.into_iter().flat_map(|fact| [fact.left, fact.right]).collect();
        let (mut seen, mut reached, mut cut) = (FxHashSet::default(), Vec::new(), Vec::new());
        while let Some(term) = pending.pop() {
            if dag[term].value().is_some() || !seen.insert(term) {
                continue;
            }
            reached.push(term);
            match kind(dag, term) {
                Kind::Plain | Kind::Hard if !self.revealed.contains(&term) => cut.push(term),
                Kind::Wiring | Kind::Plain | Kind::Hard => pending.extend(operands(dag, term)),
                _ => {}
            }
        }
        (reached, cut)
    }
}
