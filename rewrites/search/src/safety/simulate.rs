//! Runs a circuit 64 times at once: to find faults, and to shrink the traces that show them.

use super::circuit::{Circuit, Lit, Trace};

/// The most gates evaluated in shrinking one trace.
const SHRINK_WORK: usize = 1 << 30;

pub struct Simulator<'a> {
    circuit: &'a Circuit,
    gates: Vec<(u32, Lit, Lit)>,
    latches: Vec<(usize, Lit)>,
    pub inputs: Vec<usize>,
    /// Each node's value in each run.
    pub values: Vec<u64>,
    next: Vec<u64>,
}

impl<'a> Simulator<'a> {
    pub fn new(circuit: &'a Circuit) -> Simulator<'a> {
        Simulator {
            circuit,
            gates: circuit.gates().map(|(node, a, b)| (node as u32, a, b)).collect(),
            latches: circuit.latches().collect(),
            inputs: circuit.inputs().collect(),
            values: vec![0; circuit.nodes.len()],
            next: Vec::new(),
        }
    }

    /// Runs one cycle on the inputs in `values`, except in the `paused` runs. Returns the runs that were bad in it.
    pub fn cycle(&mut self, paused: u64) -> u64 {
        let values = &mut self.values[..];
        for &(node, a, b) in &self.gates {
            values[node as usize] = a.lanes(values) & b.lanes(values);
        }
        let bad = self.circuit.bad.iter().fold(0, |any, bad| any | bad.lanes(values));
        self.next.clear();
        self.next.extend(self.latches.iter().map(|(_, next)| next.lanes(values)));
        for (&(latch, _), next) in self.latches.iter().zip(&self.next) {
            values[latch] = values[latch] & paused | next & !paused;
        }
        bad & !paused
    }
}

/// Random inputs. Timers run out only under inputs that persist, so some runs hold theirs for long
/// or for ever, and in others each input leans to one value.
struct Stimuli {
    random: fastrand::Rng,
    leanings: Vec<u64>,
}

impl Stimuli {
    const STEADY: u64 = 0xff;
    const SLOW: u64 = 0xffff << 8;
    const LEANING: u64 = 0xff_ffff << 24;

    fn new(inputs: usize, seed: usize) -> Stimuli {
        let mut random = fastrand::Rng::with_seed(seed as u64);
        // One steady run has all inputs at zero, and one has all at one.
        let leanings = (0..inputs).map(|_| random.u64(..) & !1 | 2).collect();
        Stimuli { random, leanings }
    }

    fn draw(&mut self, input: usize, last: u64) -> u64 {
        let [a, b, c, d] = [(); 4].map(|()| self.random.u64(..));
        let (rare, leaning) = (a & b & c, self.leanings[input]);
        let free = !(Self::STEADY | Self::SLOW | Self::LEANING);
        leaning & Self::STEADY | (last ^ rare & d) & Self::SLOW | (leaning ^ rare) & Self::LEANING | d & free
    }
}

/// Runs from the initial state at random, showing `visit` each state. Returns a trace to a bad cycle if it meets one.
pub fn explore(circuit: &Circuit, cycles: usize, mut visit: impl FnMut(&[u64])) -> Option<Trace> {
    let mut simulator = Simulator::new(circuit);
    let mut stimuli = Stimuli::new(simulator.inputs.len(), cycles);
    let (last, bad) = (0..cycles).find_map(|cycle| {
        for (number, &input) in simulator.inputs.iter().enumerate() {
            simulator.values[input] = stimuli.draw(number, simulator.values[input]);
        }
        let bad = simulator.cycle(0);
        visit(&simulator.values);
        (bad != 0).then_some((cycle, bad))
    })?;
    let (mut stimuli, mut held) = (Stimuli::new(simulator.inputs.len(), cycles), vec![0; simulator.inputs.len()]);
    let mut again = |_| {
        let ones = (0..held.len()).filter(|&number| {
            held[number] = stimuli.draw(number, held[number]);
            held[number] >> bad.trailing_zeros() & 1 == 1
        });
        ones.map(|number| simulator.inputs[number]).collect()
    };
    Some((0..=last).map(&mut again).collect())
}

/// A way to make a trace simpler.
#[derive(Clone, Copy)]
enum Cut {
    /// This input stays zero throughout.
    Input(usize),
    Cycle(usize),
    /// In this cycle, this input is zero.
    Bit(usize, usize),
}

/// Takes from a bad trace the cycles and the inputs that it can do without, within a fixed effort.
pub fn shrink(circuit: &Circuit, trace: Trace) -> Trace {
    let mut shrinker = Shrinker { simulator: Simulator::new(circuit), trace, work: 0 };
    let size = |trace: &Trace| trace.len() + trace.iter().map(Vec::len).sum::<usize>();
    shrinker.pass(circuit.inputs().map(Cut::Input).collect());
    loop {
        let before = size(&shrinker.trace);
        shrinker.pass((0..shrinker.trace.len()).map(Cut::Cycle).collect());
        let cycles = shrinker.trace.iter().enumerate();
        shrinker.pass(cycles.flat_map(|(cycle, ones)| ones.iter().map(move |&input| Cut::Bit(cycle, input))).collect());
        if size(&shrinker.trace) == before {
            return shrinker.trace;
        }
    }
}

struct Shrinker<'a> {
    simulator: Simulator<'a>,
    trace: Trace,
    work: usize,
}

impl Shrinker<'_> {
    /// Tries 64 cuts at once: run `n` makes the first `n + 1` of them.
    fn pass(&mut self, cuts: Vec<Cut>) {
        let mut paused = vec![0; self.trace.len()];
        let mut rest = &cuts[..];
        while !rest.is_empty() && self.work < SHRINK_WORK {
            let batch = &rest[..rest.len().min(64)];
            let bad = self.run(batch, paused.clone()).into_iter().fold(0, |any, bad| any | bad);
            let made = batch.len().min(64 - bad.leading_zeros() as usize);
            for &cut in &batch[..made] {
                match cut {
                    Cut::Input(input) => self.trace.iter_mut().for_each(|ones| ones.retain(|&one| one != input)),
                    Cut::Cycle(cycle) => paused[cycle] = u64::MAX,
                    Cut::Bit(cycle, input) => self.trace[cycle].retain(|&one| one != input),
                }
            }
            rest = &rest[batch.len().min(made + 1)..];
        }
        if let Some(last) = self.run(&[], paused.clone()).iter().position(|&bad| bad != 0) {
            self.trace.truncate(last + 1);
        }
        let mut paused = paused.into_iter();
        self.trace.retain(|_| paused.next() == Some(0));
    }

    /// The bad runs of each cycle.
    fn run(&mut self, cuts: &[Cut], mut paused: Vec<u64>) -> Vec<u64> {
        let simulator = &mut self.simulator;
        self.work += self.trace.len() * (simulator.values.len() + 64);
        simulator.values.fill(0);
        let mut bad = Vec::new();
        for (now, ones) in self.trace.iter().enumerate() {
            simulator.inputs.iter().for_each(|&input| simulator.values[input] = 0);
            ones.iter().for_each(|&input| simulator.values[input] = u64::MAX);
            for (number, &cut) in cuts.iter().enumerate() {
                let runs = u64::MAX << number;
                match cut {
                    Cut::Input(input) => simulator.values[input] &= !runs,
                    Cut::Bit(cycle, input) if cycle == now => simulator.values[input] &= !runs,
                    Cut::Cycle(cycle) if cycle == now => paused[now] |= runs,
                    Cut::Bit(..) | Cut::Cycle(_) => {}
                }
            }
            bad.push(simulator.cycle(paused[now]));
        }
        bad
    }
}
