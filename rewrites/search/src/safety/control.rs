//! One cycle from given values of some latches, for the searches that follow a state machine state by state.
//!
//! Once its control latches are fixed, little of such a circuit is left, so each question is small. Those searches do
//! not mind how many cycles lie between the start and a state, which is what makes a long chain dear to IC3.

use super::circuit::{Builder, Circuit, Lit, Node};
use super::sat::IncrementalSolver;
use super::simulate::Simulator;
use super::{Limits, Timeout};

/// How many nodes each search may pass in fixing latches, and how many literals it may assign for each time.
pub const NODES: usize = 1 << 28;
const ASSIGNMENTS: u64 = 1 << 22;

/// For each latch in order, its value if that is known.
pub type State = Vec<Option<bool>>;

/// The positions of the control latches among all.
pub fn positions(circuit: &Circuit) -> Vec<usize> {
    let is_control = |&(_, (node, _)): &(usize, (usize, Lit))| circuit.control.iter().any(|lit| lit.node() == node);
    circuit.latches().enumerate().filter(is_control).map(|(position, _)| position).collect()
}

/// One cycle from some states, as a circuit without latches.
pub struct Step<'a> {
    solver: IncrementalSolver<'a>,
    pub simulator: Simulator<'a>,
    pub bad: &'a [Lit],
    next: &'a [Lit],
}

impl<'a> Step<'a> {
    pub fn new(part: &'a Circuit, whole: &Circuit, limits: Limits) -> Step<'a> {
        let (bad, next) = part.bad.split_at(whole.bad.len());
        let solver = IncrementalSolver::new(part, Limits { work: ASSIGNMENTS, ..limits });
        Step { solver, simulator: Simulator::new(part), bad, next }
    }

    /// Whether all `goals` can hold. If so, they do in the simulator's first run. The others differ at random.
    pub fn solve(&mut self, goals: &[Lit], random: &mut fastrand::Rng) -> Result<bool, Timeout> {
        let is_possible = !goals.contains(&Lit::FALSE) && self.solver.solve(1, goals, None)?;
        if is_possible {
            for &input in &self.simulator.inputs {
                let noise = random.u64(..) & (random.u64(..) & random.u64(..) & random.u64(..) | u64::MAX << 48);
                self.simulator.values[input] = u64::from(self.solver.is_one(input)).wrapping_neg() ^ noise << 1;
            }
            self.simulator.cycle(0);
        }
        Ok(is_possible)
    }

    pub fn successor(&self, run: u32) -> State {
        self.next.iter().map(|next| Some(next.lanes(&self.simulator.values) >> run & 1 == 1)).collect()
    }

    /// Whether a successor under `goals` differs from `common`. If so, gives the run that differs most, and forgets the
    /// latches in which it does. The latches before `position` are known not to.
    pub fn novel(
        &mut self,
        goals: &[Lit],
        common: &mut State,
        position: &mut usize,
        random: &mut fastrand::Rng,
    ) -> Result<Option<u32>, Timeout> {
        let differs = |position: usize, held: bool| if held { !self.next[position] } else { self.next[position] };
        let changes: Vec<(usize, Lit)> = (*position..common.len())
            .filter_map(|at| Some((at, differs(at, common[at]?))))
            .filter(|it| it.1 != Lit::FALSE)
            .collect();
        for &(at, change) in &changes {
            *position = at;
            let goals = [goals, &[change]].concat();
            if self.solve(&goals, random)? {
                let lanes = |lit: Lit| lit.lanes(&self.simulator.values);
                let runs = goals.iter().fold(u64::MAX, |runs, &goal| runs & lanes(goal));
                let changed = |run: u32| changes.iter().filter(move |it| lanes(it.1) >> run & 1 == 1);
                let run = (0..64).rev().filter(|run| runs >> run & 1 == 1).max_by_key(|&run| changed(run).count());
                run.into_iter().flat_map(changed).for_each(|&(at, _)| common[at] = None);
                return Ok(run);
            }
        }
        Ok(None)
    }

    /// For each value that the control latches can take next, the goals that say so.
    pub fn choices(&mut self, control: &[usize]) -> Result<Vec<Vec<Lit>>, Timeout> {
        let mut choices = vec![Vec::new()];
        for bit in control.iter().map(|&position| self.next[position]).filter(|bit| bit.node() != 0) {
            for goals in std::mem::take(&mut choices) {
                for goals in [!bit, bit].map(|goal| [&goals[..], &[goal]].concat()) {
                    choices.extend(self.solver.solve(1, &goals, None)?.then_some(goals));
                }
            }
        }
        Ok(choices)
    }
}

impl Circuit {
    /// One cycle from the states that agree with `state`, whose open latches become inputs. Its `bad` goes on with the
    /// latches' next values. Also gives, for each input, the node that it stands for.
    pub fn specialised(&self, state: &State) -> (Circuit, Vec<usize>) {
        let mut fixed: State = vec![None; self.nodes.len()];
        fixed[0] = Some(false);
        self.latches().zip(state).for_each(|((latch, _), &value)| fixed[latch] = value);
        let value = |fixed: &State, lit: Lit| fixed[lit.node()].map(|value| value == lit.is_positive());
        for (gate, a, b) in self.gates() {
            fixed[gate] = match (value(&fixed, a), value(&fixed, b)) {
                (Some(false), _) | (_, Some(false)) => Some(false),
                (a, b) => a.and(b),
            };
        }
        let roots: Vec<Lit> = self.bad.iter().copied().chain(self.latches().map(|(_, next)| next)).collect();
        let (mut pending, mut open, mut seen) = (roots.clone(), Vec::new(), vec![false; self.nodes.len()]);
        while let Some(node) = pending.pop().map(Lit::node) {
            if fixed[node].is_none() && !std::mem::replace(&mut seen[node], true) {
                open.push(node);
                if let Node::And(a, b) = self.nodes[node] {
                    pending.extend([a, b]);
                }
            }
        }
        open.sort_unstable();
        let mut map: Vec<Lit> =
            fixed.iter().map(|&value| if value == Some(true) { Lit::TRUE } else { Lit::FALSE }).collect();
        let (mut part, mut origins) = (Builder::default(), Vec::new());
        for node in open {
            map[node] = match self.nodes[node] {
                Node::And(a, b) => part.and(a.through(&map), b.through(&map)),
                _ => part.add(Node::Input(None)),
            };
            origins.resize(part.nodes.len(), node);
        }
        (
            Circuit {
                nodes: part.nodes,
                bad: roots.iter().map(|root| root.through(&map)).collect(),
                control: Vec::new(),
            },
            origins,
        )
    }
}
