//! Searches that follow a few latches, such as a chart's state, value by value.
//!
//! Once those latches are fixed, little of a state machine's circuit is left, so each question is small. Neither search
//! minds how many cycles lie between the start and a state, which is what makes a long chain dear to IC3.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, VecDeque};

use super::circuit::{Circuit, Lit, Node, Trace};
use super::ic3::Cube;
use super::sat::IncrementalSolver;
use super::simulate::Simulator;
use super::{Limits, Timeout};

/// How many nodes each search may pass in fixing latches, and how many literals it may assign for each time.
const NODES: usize = 1 << 28;
const ASSIGNMENTS: u64 = 1 << 22;

/// For each latch in order, its value if that is known.
type State = Vec<Option<bool>>;

/// The positions of the control latches among all.
fn positions(circuit: &Circuit) -> Vec<usize> {
    let is_control = |&(_, (node, _)): &(usize, (usize, Lit))| circuit.control.iter().any(|lit| lit.node() == node);
    circuit.latches().enumerate().filter(is_control).map(|(position, _)| position).collect()
}

/// One cycle from some states, as a circuit without latches.
struct Step<'a> {
    solver: IncrementalSolver<'a>,
    simulator: Simulator<'a>,
    bad: &'a [Lit],
    next: &'a [Lit],
}

impl<'a> Step<'a> {
    fn new(part: &'a Circuit, whole: &Circuit, limits: Limits) -> Step<'a> {
        let (bad, next) = part.bad.split_at(whole.bad.len());
        let solver = IncrementalSolver::new(part, Limits { work: ASSIGNMENTS, ..limits });
        Step { solver, simulator: Simulator::new(part), bad, next }
    }

    /// Whether all `goals` can hold. If so, they do in the simulator's first run. The others differ at random.
    fn solve(&mut self, goals: &[Lit], random: &mut fastrand::Rng) -> Result<bool, Timeout> {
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

    fn successor(&self, run: u32) -> State {
        self.next.iter().map(|next| Some(next.lanes(&self.simulator.values) >> run & 1 == 1)).collect()
    }

    /// Whether a successor under `goals` differs from `common`. If so, gives the run that differs most, and forgets the
    /// latches in which it does. The latches before `position` are known not to.
    fn novel(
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
    fn choices(&mut self, control: &[usize]) -> Result<Vec<Vec<Lit>>, Timeout> {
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

/// Visits states, nearest first: for each control value the first, each that gives some latch a new value, and any
/// others while there are fewer than `most`.
/// `found` gets each bad literal that
/// it meets, by position, once and with the trace to it, and says whether to go on.
pub fn tour(
    circuit: &Circuit,
    most: usize,
    limits: Limits,
    mut found: impl FnMut(usize, Trace) -> bool,
) -> Result<(), Timeout> {
    let (control, mut random) = (positions(circuit), fastrand::Rng::with_seed(1));
    let key = |state: &State| control.iter().map(|&position| state[position]).collect::<State>();
    // Each state, with the one before it and the inputs between them.
    let mut states = vec![(vec![Some(false); circuit.latches().count()], 0, Vec::new())];
    let mut visits = BTreeMap::from([(key(&states[0].0), (states[0].0.clone(), vec![0]))]);
    let (mut queue, mut met) = (BinaryHeap::from([Reverse((0, 0))]), vec![false; circuit.bad.len()]);
    for _ in 0..NODES / circuit.nodes.len() {
        let Some(Reverse((_, number))) = queue.pop() else { break };
        let (part, origins) = circuit.specialised(&states[number].0);
        let mut step = Step::new(&part, circuit, limits);
        let ones = |step: &Step, run: u32| -> Vec<usize> {
            let set = step.simulator.inputs.iter().filter(|&&input| step.simulator.values[input] >> run & 1 == 1);
            set.map(|&input| origins[input]).collect()
        };
        for (position, &bad) in step.bad.iter().enumerate() {
            if !met[position] && step.solve(&[bad], &mut random)? {
                met[position] = true;
                let way = std::iter::successors(Some(number), |&later| Some(states[later].1)).take_while(|&it| it > 0);
                let mut trace: Trace = [ones(&step, 0)].into_iter().chain(way.map(|it| states[it].2.clone())).collect();
                trace.reverse();
                if !found(position, trace) {
                    return Ok(());
                }
            }
        }
        for goals in step.choices(&control)? {
            step.solve(&goals, &mut random)?;
            let (first, mut position) = (step.successor(0), 0);
            let (common, alike) = visits.entry(key(&first)).or_insert_with(|| (first.clone(), Vec::new()));
            let is_wanted = alike.len() < most.max(1) && alike.iter().all(|&other| states[other].0 != first);
            let mut run = if is_wanted { Some(0) } else { step.novel(&goals, common, &mut position, &mut random)? };
            while let Some(chosen) = run {
                queue.push(Reverse((alike.len(), states.len())));
                alike.push(states.len());
                let state = step.successor(chosen);
                common.iter_mut().zip(&state).for_each(|(old, new)| *old = old.filter(|_| *old == *new));
                states.push((state, number, ones(&step, chosen)));
                run = step.novel(&goals, common, &mut position, &mut random)?;
            }
        }
    }
    Ok(())
}

/// An inductive invariant that lists the control values which may occur, and the latches that each of them fixes.
#[derive(Default)]
pub struct Cases {
    /// The states that it excludes.
    pub cubes: Vec<Cube>,
    /// For each bad literal, whether the invariant rules it out.
    pub excludes: Vec<bool>,
}

/// Starts from the initial state, and forgets each latch that a successor changes, until none does.
pub fn cases(circuit: &Circuit, limits: Limits) -> Result<Cases, Timeout> {
    let (control, mut random) = (positions(circuit), fastrand::Rng::with_seed(1));
    let key = |state: &State| control.iter().map(|&position| state[position] == Some(true)).collect::<Vec<bool>>();
    let initial = vec![Some(false); circuit.latches().count()];
    let mut pending = VecDeque::from([key(&initial)]);
    let (mut known, mut excludes) = (BTreeMap::from([(key(&initial), initial)]), vec![true; circuit.bad.len()]);
    let mut allowance = NODES;
    while let Some(value) = pending.pop_front() {
        allowance = allowance.checked_sub(circuit.nodes.len()).ok_or(Timeout)?;
        let (part, _) = circuit.specialised(&known[&value]);
        let mut step = Step::new(&part, circuit, limits);
        for (excluded, &bad) in excludes.iter_mut().zip(step.bad) {
            *excluded = *excluded && !step.solve(&[bad], &mut random)?;
        }
        for goals in step.choices(&control)? {
            step.solve(&goals, &mut random)?;
            let (reached, value) = (step.successor(0), key(&step.successor(0)));
            let before = known.get(&value).cloned();
            let state = known.entry(value.clone()).or_insert(reached);
            let mut position = 0;
            while step.novel(&goals, state, &mut position, &mut random)?.is_some() {}
            if before.as_ref() != Some(state) && !pending.contains(&value) {
                pending.push_back(value);
            }
        }
    }
    let latches: Vec<usize> = circuit.latches().map(|(latch, _)| latch).collect();
    let mut cubes = Vec::new();
    let states: Vec<&State> = known.values().collect();
    describe(&latches, &control, &states, &vec![None; latches.len()], &mut Vec::new(), &mut cubes);
    Ok(Cases { cubes, excludes })
}

/// Adds the cubes that exclude all but `states` from those in `prefix`, of which `said` is known already. What many
/// control values have in common is thus said once.
fn describe(
    latches: &[usize],
    control: &[usize],
    states: &[&State],
    said: &State,
    prefix: &mut Cube,
    cubes: &mut Vec<Cube>,
) {
    let common =
        |position: usize| states[0][position].filter(|_| states.iter().all(|it| it[position] == states[0][position]));
    let shared: State = (0..latches.len()).map(common).collect();
    for (position, value) in shared.iter().enumerate().filter(|&(position, _)| said[position].is_none()) {
        cubes.extend(value.map(|value| {
            let mut cube = [&prefix[..], &[Lit::new(latches[position], !value)]].concat();
            cube.sort_unstable();
            cube
        }));
    }
    let Some(&split) = control.iter().find(|&&position| shared[position].is_none()) else { return };
    for value in [false, true] {
        let (half, mut said): (Vec<&State>, _) =
            (states.iter().copied().filter(|it| it[split] == Some(value)).collect(), shared.clone());
        said[split] = Some(value);
        prefix.push(Lit::new(latches[split], value));
        describe(latches, control, &half, &said, prefix, cubes);
        prefix.pop();
    }
}

impl Circuit {
    /// One cycle from the states that agree with `state`, whose open latches become inputs. Its `bad` goes on with the
    /// latches' next values. Also gives, for each input, the node that it stands for.
    fn specialised(&self, state: &State) -> (Circuit, Vec<usize>) {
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
        let (mut part, mut origins) = (super::circuit::Builder::default(), Vec::new());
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
