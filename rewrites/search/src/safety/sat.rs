//! A clause-learning solver for the many small questions that IC3 asks about one circuit.
//!
//! A general solver assigns the whole circuit for every answer. This one reads the gates in place
//! and visits only the cone of the question, and one instance serves all frames: each clause says
//! up to which frame it holds. Its answers are never trusted; the final invariant is proved anew.

use super::circuit::{Circuit, Lit, Node};
use super::heap::Heap;
use super::{Limits, Timeout};

/// A lemma's number, by which it can be moved to a later frame.
#[derive(Clone, Copy, Debug)]
pub struct LemmaId(u32);

#[derive(Clone, Copy, PartialEq, Eq)]
enum ClauseKind {
    Lemma,
    Learnt,
    /// The constraint of one question, or a consequence of it.
    Passing,
    Free,
}

struct Clause {
    /// The first two are watched.
    lits: Vec<Lit>,
    /// It holds in the frames up to this one.
    frame: usize,
    kind: ClauseKind,
    used: u64,
}

#[derive(Clone, Copy)]
struct Watch {
    clause: u32,
    /// Another of its literals; while that is true there is nothing to do.
    blocker: Lit,
}

/// A clause that forced a literal, or that failed.
#[derive(Clone, Copy)]
enum Antecedent {
    Decision,
    /// The false literals of one of a gate's clauses, padded with [`Lit::FALSE`].
    Gate([Lit; 3]),
    Clause(u32),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Value {
    Open,
    True,
    False,
}

pub struct IncrementalSolver<'a> {
    circuit: &'a Circuit,
    limits: Limits,
    /// For each node, the gates that read it, with their operands.
    readers: Vec<Vec<(u32, Lit, Lit)>>,
    clauses: Vec<Clause>,
    free: Vec<u32>,
    /// For each node, the clauses that are just one of its literals.
    units: Vec<Vec<u32>>,
    passing: Vec<u32>,
    /// The clauses that were learnt since the frame last changed, or was weakened.
    fresh: Vec<u32>,
    learnt: usize,
    learnt_limit: usize,
    watches: Vec<Vec<Watch>>,
    /// For each latch, the lemmas that its being zero satisfies.
    relying: Vec<Vec<u32>>,
    /// Assumed while a question's constraint applies, so that all it implies names this literal.
    constrained: Lit,

    work: u64,
    questions: u64,
    frame: usize,
    /// The nodes of the question's cone, operands first.
    cone: Vec<u32>,
    /// For each node, the last question whose cone held it.
    stamps: Vec<u64>,
    values: Vec<Value>,
    levels: Vec<u32>,
    reasons: Vec<Antecedent>,
    phases: Vec<bool>,
    trail: Vec<Lit>,
    /// Where each decision level starts on the trail.
    starts: Vec<usize>,
    propagated: usize,
    /// How much of the trail [`IncrementalSolver::unsatisfied_lemma`] has found in order.
    completed: usize,
    order: Heap,
    seen: Vec<bool>,
    costs: Vec<u32>,
    core: Vec<Lit>,
}

impl<'a> IncrementalSolver<'a> {
    pub fn new(circuit: &'a Circuit, limits: Limits) -> IncrementalSolver<'a> {
        let count = circuit.nodes.len() + 1;
        let mut readers = vec![Vec::new(); count];
        for (gate, a, b) in circuit.gates() {
            readers[a.node()].push((gate as u32, a, b));
            readers[b.node()].push((gate as u32, b, a));
        }
        let mut values = vec![Value::Open; 2 * count];
        values[..2].copy_from_slice(&[Value::False, Value::True]);
        IncrementalSolver {
            circuit,
            limits,
            readers,
            clauses: Vec::new(),
            free: Vec::new(),
            units: vec![Vec::new(); count],
            passing: Vec::new(),
            fresh: Vec::new(),
            learnt: 0,
            learnt_limit: 1000,
            watches: vec![Vec::new(); 2 * count],
            relying: vec![Vec::new(); count],
            constrained: Lit::new(count - 1, true),
            work: 0,
            questions: 0,
            frame: 0,
            cone: Vec::new(),
            stamps: vec![0; count],
            values,
            levels: vec![0; count],
            reasons: vec![Antecedent::Decision; count],
            phases: vec![false; count],
            trail: Vec::new(),
            starts: Vec::new(),
            propagated: 0,
            completed: 0,
            order: Heap::new(count),
            seen: vec![false; count],
            costs: vec![0; count],
            core: Vec::new(),
        }
    }

    /// Excludes a cube of latches, which must not hold the initial state, from the frames up to `frame`.
    pub fn exclude(&mut self, cube: &[Lit], frame: usize) -> LemmaId {
        let id = self.attach(cube.iter().map(|&lit| !lit).collect(), frame, ClauseKind::Lemma);
        cube.iter().filter(|lit| lit.is_positive()).for_each(|lit| self.relying[lit.node()].push(id));
        LemmaId(id)
    }

    pub fn extend(&mut self, lemma: LemmaId, frame: usize) {
        self.clauses[lemma.0 as usize].frame = frame;
    }

    /// Takes back what was learnt in later frames than this, since a lemma of theirs has been moved back to it.
    pub fn forget_beyond(&mut self, frame: usize) {
        for id in std::mem::take(&mut self.fresh) {
            let clause = &mut self.clauses[id as usize];
            if clause.kind == ClauseKind::Learnt && clause.frame == frame + 1 {
                clause.frame = frame;
            }
        }
    }

    /// Drops all that was learnt, since the frames start again.
    pub fn forget_all(&mut self) {
        for id in 0..self.clauses.len() {
            if self.clauses[id].kind == ClauseKind::Learnt {
                self.detach(id as u32);
            }
        }
    }

    pub fn replace_limits(&mut self, limits: Limits) -> Limits {
        std::mem::replace(&mut self.limits, limits)
    }

    /// The latches in the last question's cone.
    pub fn latches(&self) -> impl Iterator<Item = usize> {
        self.cone.iter().map(|&node| node as usize).filter(|&node| matches!(self.circuit.nodes[node], Node::Latch(..)))
    }

    /// Forgets a lemma that another one implies.
    pub fn retire(&mut self, lemma: LemmaId) {
        for lit in &self.clauses[lemma.0 as usize].lits {
            self.relying[lit.node()].retain(|&id| id != lemma.0);
        }
        self.detach(lemma.0);
    }

    /// Whether all `goals` can hold in a state of `frame` that lies outside the cube `outside`, if
    /// there is one. Frame 0 is the initial state alone.
    pub fn solve(&mut self, frame: usize, goals: &[Lit], outside: Option<&[Lit]>) -> Result<bool, Timeout> {
        self.undo(0);
        while let Some(id) = self.passing.pop() {
            self.detach(id);
        }
        self.questions += 1;
        if std::mem::replace(&mut self.frame, frame) != frame {
            self.fresh.clear();
        }
        if self.questions % 64 == 1 {
            self.check_limits()?;
        }
        self.mark_cone(goals.iter().chain(outside.into_iter().flatten()));
        let mut assumptions = goals.to_vec();
        if let Some(cube) = outside {
            self.stamps[self.constrained.node()] = self.questions;
            self.attach(cube.iter().chain([&self.constrained]).map(|&lit| !lit).collect(), frame, ClauseKind::Passing);
            assumptions.insert(0, self.constrained);
        }
        let mut conflicts = 100;
        loop {
            if self.learnt > self.learnt_limit {
                self.forget();
            }
            if let Some(answer) = self.search(&assumptions, conflicts) {
                return Ok(answer);
            }
            self.check_limits()?;
            self.undo(0);
            conflicts += conflicts / 8;
            self.learnt_limit += 20;
        }
    }

    /// How many literals it has assigned, in all questions.
    pub fn work(&self) -> u64 {
        self.work
    }

    /// After `false`: whether this goal was needed for that answer.
    pub fn needed(&self, goal: Lit) -> bool {
        self.core.contains(&goal)
    }

    /// After `true`: a latch's or an input's value. Those that the solver left open are zero.
    pub fn is_one(&self, node: usize) -> bool {
        self.value(Lit::new(node, true)) == Value::True
    }

    /// After `true`: a sorted cube of states, and the inputs to set, under which all `goals` hold.
    pub fn justify(&mut self, goals: &[Lit]) -> (Vec<Lit>, Vec<usize>) {
        // Roughly how many latches it takes to fix each node.
        for &node in &self.cone {
            let node = node as usize;
            let cost = |lit: Lit| self.costs[lit.node()];
            self.costs[node] = match self.circuit.nodes[node] {
                Node::And(a, b) if self.is_one(node) => cost(a).saturating_add(cost(b)),
                Node::And(a, b) => cost(self.cause(a, b)),
                Node::Latch(..) => 1,
                Node::False | Node::Input(_) => 0,
            };
        }
        let (mut cube, mut inputs, mut visited) = (Vec::new(), Vec::new(), Vec::new());
        let mut pending = goals.to_vec();
        while let Some(node) = pending.pop().map(Lit::node) {
            if std::mem::replace(&mut self.seen[node], true) {
                continue;
            }
            visited.push(node);
            self.costs[node] = 0;
            match self.circuit.nodes[node] {
                Node::And(a, b) if self.is_one(node) => pending.extend([a, b]),
                Node::And(a, b) => pending.push(self.cause(a, b)),
                Node::Latch(..) => cube.push(Lit::new(node, self.is_one(node))),
                Node::Input(_) if self.is_one(node) => inputs.push(node),
                Node::Input(_) | Node::False => {}
            }
        }
        visited.into_iter().for_each(|node| self.seen[node] = false);
        cube.sort_unstable();
        (cube, inputs)
    }

    /// The cheaper of the operands that make a gate false.
    fn cause(&self, a: Lit, b: Lit) -> Lit {
        std::cmp::min_by_key(a, b, |&lit| (self.value(lit) != Value::False, self.costs[lit.node()]))
    }

    fn check_limits(&self) -> Result<(), Timeout> {
        if self.work > self.limits.work || self.limits.is_late() { Err(Timeout) } else { Ok(()) }
    }

    fn value(&self, lit: Lit) -> Value {
        self.values[lit.index()]
    }

    fn mark_cone<'b>(&mut self, roots: impl Iterator<Item = &'b Lit>) {
        self.cone.clear();
        let mut pending: Vec<(usize, bool)> = roots.map(|lit| (lit.node(), false)).collect();
        while let Some((node, operands_done)) = pending.pop() {
            if operands_done {
                self.cone.push(node as u32);
            } else if std::mem::replace(&mut self.stamps[node], self.questions) != self.questions {
                match self.circuit.nodes[node] {
                    Node::And(a, b) => pending.extend([(node, true), (a.node(), false), (b.node(), false)]),
                    _ => self.cone.push(node as u32),
                }
            }
        }
    }

    fn attach(&mut self, lits: Vec<Lit>, frame: usize, kind: ClauseKind) -> u32 {
        let id = self.free.pop().unwrap_or(self.clauses.len() as u32);
        if let [first, second, ..] = lits[..] {
            self.watches[first.index()].push(Watch { clause: id, blocker: second });
            self.watches[second.index()].push(Watch { clause: id, blocker: first });
        } else {
            self.units[lits[0].node()].push(id);
        }
        self.learnt += usize::from(kind == ClauseKind::Learnt);
        self.fresh.extend((kind == ClauseKind::Learnt).then_some(id));
        self.passing.extend((kind == ClauseKind::Passing).then_some(id));
        let clause = Clause { lits, frame, kind, used: self.questions };
        match self.clauses.get_mut(id as usize) {
            Some(slot) => *slot = clause,
            None => self.clauses.push(clause),
        }
        id
    }

    fn detach(&mut self, id: u32) {
        let clause = &mut self.clauses[id as usize];
        match clause.lits[..] {
            [a, b, ..] => {
                [a, b].into_iter().for_each(|lit| self.watches[lit.index()].retain(|watch| watch.clause != id))
            }
            _ => self.units[clause.lits[0].node()].retain(|&unit| unit != id),
        }
        self.learnt -= usize::from(clause.kind == ClauseKind::Learnt);
        clause.kind = ClauseKind::Free;
        self.free.push(id);
    }

    /// Drops the half of the learnt clauses that was least useful lately.
    fn forget(&mut self) {
        let mut learnt: Vec<usize> =
            (0..self.clauses.len()).filter(|&id| self.clauses[id].kind == ClauseKind::Learnt).collect();
        learnt.sort_by_key(|&id| (self.clauses[id].used, std::cmp::Reverse(self.clauses[id].lits.len())));
        learnt[..learnt.len() / 2].iter().for_each(|&id| self.detach(id as u32));
    }

    fn assign(&mut self, lit: Lit, reason: Antecedent) {
        self.values[lit.index()] = Value::True;
        self.values[(!lit).index()] = Value::False;
        self.levels[lit.node()] = self.starts.len() as u32;
        self.reasons[lit.node()] = reason;
        self.trail.push(lit);
    }

    /// Takes back the trail from `length` on.
    fn undo(&mut self, length: usize) {
        self.work += (self.trail.len() - length) as u64;
        for lit in self.trail.drain(length..) {
            self.values[lit.index()] = Value::Open;
            self.values[(!lit).index()] = Value::Open;
            self.phases[lit.node()] = lit.is_positive();
            if length > 0 && self.stamps[lit.node()] == self.questions {
                self.order.insert(lit.node());
            }
        }
        self.starts.truncate(self.starts.partition_point(|&start| start < length));
        (self.propagated, self.completed) = (length, 0);
    }

    /// Makes `lit` true because the two others are false.
    #[inline]
    fn force(&mut self, lit: Lit, first: Lit, second: Lit) -> Result<(), Antecedent> {
        match self.value(lit) {
            Value::True => {}
            Value::Open => self.assign(lit, Antecedent::Gate([first, second, Lit::FALSE])),
            Value::False => return Err(Antecedent::Gate([first, second, lit])),
        }
        Ok(())
    }

    /// Draws all consequences of the trail. The error is a clause that failed.
    fn propagate(&mut self) -> Result<(), Antecedent> {
        while let Some(&lit) = self.trail.get(self.propagated) {
            self.propagated += 1;
            if self.stamps[lit.node()] == self.questions {
                self.propagate_gates(lit)?;
            } else if let Some(id) = self.units_of(lit.node()).find(|&id| self.clauses[id as usize].lits[0] == !lit) {
                return Err(Antecedent::Clause(id));
            }
            let mut watches = std::mem::take(&mut self.watches[(!lit).index()]);
            let outcome = self.propagate_clauses(!lit, &mut watches);
            self.watches[(!lit).index()] = watches;
            outcome?;
        }
        Ok(())
    }

    fn propagate_gates(&mut self, lit: Lit) -> Result<(), Antecedent> {
        if let Some(&Node::And(a, b)) = self.circuit.nodes.get(lit.node()) {
            if lit.is_positive() {
                self.force(a, !lit, Lit::FALSE)?;
                self.force(b, !lit, Lit::FALSE)?;
            } else if self.value(a) == Value::True {
                self.force(!b, !lit, !a)?;
            } else if self.value(b) == Value::True {
                self.force(!a, !lit, !b)?;
            }
        }
        for position in 0..self.readers[lit.node()].len() {
            let (gate, this, other) = self.readers[lit.node()][position];
            if self.stamps[gate as usize] != self.questions {
                continue;
            }
            let gate = Lit::new(gate as usize, true);
            if this != lit {
                self.force(!gate, this, Lit::FALSE)?;
            } else if self.value(other) == Value::True {
                self.force(gate, !this, !other)?;
            } else if self.value(gate) == Value::False {
                self.force(!other, gate, !this)?;
            }
        }
        Ok(())
    }

    fn propagate_clauses(&mut self, falsified: Lit, watches: &mut Vec<Watch>) -> Result<(), Antecedent> {
        let mut position = 0;
        while let Some(&Watch { clause: id, blocker }) = watches.get(position) {
            position += 1;
            if self.value(blocker) == Value::True {
                continue;
            }
            let clause = &mut self.clauses[id as usize];
            if clause.frame < self.frame {
                continue;
            }
            if clause.lits[0] == falsified {
                clause.lits.swap(0, 1);
            }
            let first = clause.lits[0];
            watches[position - 1].blocker = first;
            if self.values[first.index()] == Value::True {
                continue;
            }
            if let Some(other) = clause.lits[2..].iter().position(|lit| self.values[lit.index()] != Value::False) {
                clause.lits.swap(1, other + 2);
                position -= 1;
                self.watches[clause.lits[1].index()].push(watches.swap_remove(position));
            } else if self.values[first.index()] == Value::False {
                return Err(Antecedent::Clause(id));
            } else if clause.kind == ClauseKind::Lemma || self.stamps[first.node()] == self.questions {
                self.assign(first, Antecedent::Clause(id));
            }
        }
        Ok(())
    }

    /// The clauses of one literal that fix a node in this frame.
    fn units_of(&self, node: usize) -> impl Iterator<Item = u32> {
        self.units[node].iter().copied().filter(|&id| self.clauses[id as usize].frame >= self.frame)
    }

    /// Assigns what holds in the cone throughout the frame. False if that is contradictory.
    fn assign_facts(&mut self) -> bool {
        let mut facts = Vec::new();
        if self.frame == 0 {
            let latches = self.cone.iter().map(|&node| node as usize);
            let latches = latches.filter(|&node| matches!(self.circuit.nodes[node], Node::Latch(..)));
            facts.extend(latches.map(|node| Lit::new(node, false)));
        }
        let units = self.cone.iter().flat_map(|&node| self.units_of(node as usize));
        facts.extend(units.map(|id| self.clauses[id as usize].lits[0]));
        // The trail starts with a dummy, so that only a restart undoes it to length zero.
        self.trail.push(Lit::new(self.constrained.node(), false));
        self.propagated = 1;
        facts.into_iter().all(|fact| self.force(fact, Lit::FALSE, Lit::FALSE).is_ok())
    }

    /// `None` asks for a restart.
    fn search(&mut self, assumptions: &[Lit], mut conflicts: u32) -> Option<bool> {
        self.core.clear();
        self.order.clear();
        if !self.assign_facts() {
            return Some(false);
        }
        let mut ordered = false;
        loop {
            if let Err(conflict) = self.propagate() {
                if self.starts.is_empty() {
                    return Some(false);
                }
                self.learn(conflict);
                conflicts = conflicts.checked_sub(1)?;
                continue;
            }
            let decision = match assumptions.get(self.starts.len()) {
                Some(&assumption) if self.value(assumption) == Value::False => {
                    self.find_core(assumption);
                    return Some(false);
                }
                Some(&assumption) => assumption,
                None => {
                    if !std::mem::replace(&mut ordered, true) {
                        let open = self.cone.iter().filter(|&&node| self.values[2 * node as usize] == Value::Open);
                        open.for_each(|&node| self.order.insert(node as usize));
                    }
                    let Some(decision) = self.decision() else { return Some(true) };
                    decision
                }
            };
            self.starts.push(self.trail.len());
            if self.value(decision) == Value::Open {
                self.assign(decision, Antecedent::Decision);
            }
        }
    }

    fn decision(&mut self) -> Option<Lit> {
        while let Some(node) = self.order.pop() {
            if self.value(Lit::new(node, true)) == Value::Open {
                return Some(Lit::new(node, self.phases[node]));
            }
        }
        self.unsatisfied_lemma()
    }

    /// A literal to mend a lemma that would fail if all open latches were zero. The initial state
    /// satisfies every lemma, so only those that rely on a latch that is now one can fail.
    fn unsatisfied_lemma(&mut self) -> Option<Lit> {
        while let Some(&lit) = self.trail.get(self.completed) {
            for &id in self.relying[lit.node()].iter().filter(|_| lit.is_positive()) {
                let clause = &self.clauses[id as usize];
                let holds = |&lit: &Lit| self.is_one(lit.node()) == lit.is_positive();
                if clause.frame >= self.frame && !clause.lits.iter().any(holds) {
                    return clause.lits.iter().copied().find(|&lit| self.value(lit) == Value::Open);
                }
            }
            self.completed += 1;
        }
        None
    }

    /// The false literals of a reason or a conflict, and perhaps the literal that it forced.
    fn literals<'b>(clauses: &'b [Clause], reason: &'b Antecedent) -> &'b [Lit] {
        match reason {
            Antecedent::Decision => &[],
            Antecedent::Gate(lits) => lits,
            Antecedent::Clause(id) => &clauses[*id as usize].lits,
        }
    }

    /// Learns the clause of the first unique implication point, and jumps back to where it applies.
    fn learn(&mut self, mut reason: Antecedent) {
        let level = self.starts.len() as u32;
        let mut lits = vec![Lit::FALSE];
        let (mut open, mut position, mut pivot) = (0, self.trail.len(), Lit::TRUE);
        loop {
            if let Antecedent::Clause(id) = reason {
                self.clauses[id as usize].used = self.questions;
            }
            for &lit in Self::literals(&self.clauses, &reason) {
                let node = lit.node();
                if lit != pivot && self.levels[node] > 0 && !std::mem::replace(&mut self.seen[node], true) {
                    self.order.bump(node);
                    if self.levels[node] == level { open += 1 } else { lits.push(lit) }
                }
            }
            position = (0..position).rfind(|&at| self.seen[self.trail[at].node()]).expect("a conflict has a cause");
            pivot = self.trail[position];
            self.seen[pivot.node()] = false;
            open -= 1;
            if open == 0 {
                break;
            }
            reason = self.reasons[pivot.node()];
        }
        let implied = |lit: &Lit| {
            let causes = Self::literals(&self.clauses, &self.reasons[lit.node()]);
            !causes.is_empty() && causes.iter().all(|cause| self.seen[cause.node()] || self.levels[cause.node()] == 0)
        };
        let mut kept: Vec<Lit> =
            [!pivot].into_iter().chain(lits[1..].iter().copied().filter(|lit| !implied(lit))).collect();
        lits.iter().for_each(|lit| self.seen[lit.node()] = false);
        let mut back = 0;
        if let Some(latest) = (1..kept.len()).max_by_key(|&at| self.levels[kept[at].node()]) {
            kept.swap(1, latest);
            back = self.levels[kept[1].node()] as usize;
        }
        self.undo(self.starts[back]);
        self.order.decay();
        let kind = if kept.contains(&!self.constrained) { ClauseKind::Passing } else { ClauseKind::Learnt };
        let id = self.attach(kept, self.frame, kind);
        self.assign(!pivot, Antecedent::Clause(id));
    }

    /// Collects the assumptions that made `failed`, which is one of them, false.
    fn find_core(&mut self, failed: Lit) {
        self.core.push(failed);
        let Some(&first) = self.starts.first().filter(|_| self.levels[failed.node()] > 0) else { return };
        self.seen[failed.node()] = true;
        for &lit in self.trail[first..].iter().rev() {
            if self.seen[lit.node()] {
                let causes = Self::literals(&self.clauses, &self.reasons[lit.node()]);
                self.core.extend(causes.is_empty().then_some(lit));
                causes.iter().for_each(|cause| self.seen[cause.node()] = self.levels[cause.node()] > 0);
                self.seen[lit.node()] = false;
            }
        }
    }
}
