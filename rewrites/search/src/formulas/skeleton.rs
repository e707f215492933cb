//! The SAT solver behind a growing circuit.

use cadical_sys::{CaDiCal, Status};
use iotsv_kernel::logic::{Circuit, Gate, Lit};

pub struct Skeleton {
    solver: CaDiCal,
    /// The solver's variable for each gate that it knows, or zero.
    variables: Vec<i32>,
    count: i32,
    conflicts: u64,
    /// Of all gates, under the last solution.
    values: Vec<bool>,
}

impl Skeleton {
    pub fn new() -> Skeleton {
        let mut solver = CaDiCal::new();
        for option in ["factor", "lucky", "preprocesslight", "phase", "elim", "rephase", "walk"] {
            solver.set(option, 0);
        }
        Skeleton { solver, variables: Vec::new(), count: 0, conflicts: 0, values: Vec::new() }
    }

    fn known(&self, literal: Lit) -> i32 {
        self.variables[literal.gate()] * if literal.is_negated() { -1 } else { 1 }
    }

    fn load(&mut self, circuit: &Circuit, root: Lit) -> i32 {
        self.variables.resize(circuit.gates().len(), 0);
        let mut pending = vec![root.gate()];
        while let Some(&gate) = pending.last() {
            let operands: smallvec::SmallVec<[Lit; 3]> = match (circuit.as_mux(gate), circuit.gates()[gate]) {
                (Some(operands), _) => operands.into(),
                (None, Gate::And(a, b)) => [a, b][..].into(),
                _ => Default::default(),
            };
            if self.variables[gate] != 0 {
                pending.pop();
            } else if let Some(missing) = operands.iter().find(|operand| self.variables[operand.gate()] == 0) {
                pending.push(missing.gate());
            } else {
                self.count += 1;
                self.variables[gate] = self.count;
                let own = self.count;
                match operands.iter().map(|&operand| self.known(operand)).collect::<smallvec::SmallVec<[i32; 3]>>()[..]
                {
                    [condition, then, otherwise] => {
                        for (unless, arm) in [(-condition, then), (condition, otherwise)] {
                            self.solver.clause3(unless, -arm, own);
                            self.solver.clause3(unless, arm, -own);
                        }
                    }
                    [a, b] => {
                        self.solver.clause2(a, -own);
                        self.solver.clause2(b, -own);
                        self.solver.clause3(-a, -b, own);
                    }
                    _ if gate == 0 => self.solver.clause1(-own),
                    _ => self.solver.clause2(own, -own),
                }
            }
        }
        self.known(root)
    }

    pub fn assert(&mut self, circuit: &Circuit, literal: Lit) {
        let literal = self.load(circuit, literal);
        self.solver.clause1(literal);
    }

    /// Whether there is a solution in which the assumptions hold, if that is found within the work, which it spends.
    pub fn solve(&mut self, circuit: &Circuit, assumptions: &[Lit], work: &mut u64) -> Option<bool> {
        let assumed: Vec<i32> = assumptions.iter().map(|&literal| self.load(circuit, literal)).collect();
        assumed.into_iter().for_each(|literal| self.solver.assume(literal));
        let conflict_cost = 12 + self.count as u64 / 150;
        self.solver.limit("conflicts", (*work / conflict_cost).clamp(1, 1 << 30) as i32);
        let status = self.solver.solve();
        let before = std::mem::replace(&mut self.conflicts, self.solver.get_statistic_value("conflicts").max(0) as u64);
        *work = work.saturating_sub(20 + self.count as u64 / 8 + (self.conflicts - before) * conflict_cost);
        if status == Status::SATISFIABLE {
            self.values.clear();
            for (gate, kind) in circuit.gates().iter().enumerate() {
                let value = match (*kind, self.variables.get(gate)) {
                    (Gate::And(a, b), _) => self.value(a) && self.value(b),
                    (Gate::Input, Some(&variable @ 1..)) => self.solver.val(variable) > 0,
                    _ => false,
                };
                self.values.push(value);
            }
        }
        (status != Status::UNKNOWN).then_some(status == Status::SATISFIABLE)
    }

    pub fn value(&self, literal: Lit) -> bool {
        self.values[literal.gate()] != literal.is_negated()
    }

    /// Whether an assumption has a part in there being no solution.
    pub fn is_blamed(&mut self, assumption: Lit) -> bool {
        let literal = self.known(assumption);
        self.solver.failed(literal)
    }
}
