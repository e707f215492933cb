//! Random pairs of terms that compute the same in different ways, as a source and its machine code do.

use fastrand::Rng;
use iotsv_iots::term::ARRAY;
use iotsv_iots::{Op, Term, Terms};
use iotsv_kernel::logic::SequentLine;

type Pair = [Term; 2];

pub struct Program {
    pub terms: Terms,
    pub lines: Vec<SequentLine>,
}

struct Writer<'a> {
    terms: &'a Terms,
    rng: Rng,
    values: Vec<Pair>,
    memory: Pair,
    lines: Vec<SequentLine>,
}

impl Writer<'_> {
    fn pick(&mut self) -> Pair {
        let recent = self.values.len().saturating_sub(if self.rng.bool() { 4 } else { usize::MAX });
        self.values[self.rng.usize(recent..self.values.len())]
    }

    fn statement(&mut self) -> Pair {
        let t = self.terms;
        let ([a, x], [b, y], [c, z]) = (self.pick(), self.pick(), self.pick());
        let constant = t.like(a, self.rng.i128(1..2000));
        let spread = |condition| t.sext(condition, 32);
        let slot = |index| t.mul(t.zext(t.extract(index, 0, 3), 32), t.like(index, 4));
        match self.rng.u32(..12) {
            0 => [t.add(a, b), t.add(t.or(x, y), t.and(x, y))],
            1 => [t.xor(a, b), t.sub(t.or(x, y), t.and(x, y))],
            2 => [t.ite(t.slt(a, b), c, a), t.xor(x, t.and(t.xor(x, z), spread(t.slt(x, y))))],
            3 => [t.ite(t.slt(constant, a), constant, a), t.ite(t.slt(x, constant), x, constant)],
            4 => [t.mul(a, b), t.mul(y, x)],
            5 => [t.ite(t.bit(c, 0), t.udiv(a, b), c), t.ite(t.bit(z, 0), t.udiv(t.ite(t.bit(z, 0), x, z), y), z)],
            6 => [t.ite(t.sign(a), t.neg(a), a), t.sub(t.xor(x, spread(t.sign(x))), spread(t.sign(x)))],
            7 => {
                let store = |memory, index, value| t.make(Op::Store, ARRAY, &[memory, slot(index), value]);
                self.memory = [store(self.memory[0], a, b), store(self.memory[1], x, y)];
                [t.add(c, constant), t.sub(z, t.neg(constant))]
            }
            8 => [(0, a), (1, x)].map(|(side, index)| t.make(Op::Select, 32, &[self.memory[side], slot(index)])),
            9 => {
                let (small, other) = (t.ashr(a, t.like(a, 1)), t.ashr(x, t.like(x, 1)));
                self.lines.push(SequentLine::Assume(t.not(t.add_overflows(small, b))));
                [t.zext(t.slt(t.add(small, b), b), 32), t.zext(t.sign(other), 32)]
            }
            10 => [t.fadd(a, b), t.fadd(y, x)],
            _ => [
                t.lshr(a, t.and(b, t.like(b, 31))),
                t.extract(t.lshr(t.zext(x, 64), t.zext(t.extract(y, 0, 5), 64)), 0, 32),
            ],
        }
    }
}

impl Program {
    /// With a `fault`, that statement differs where one of the values has a particular low half.
    pub fn random(seed: u64, length: usize, fault: Option<usize>) -> Program {
        let terms = Terms::new();
        let (values, memory) = ((0..5).map(|id| [terms.var(id, 32); 2]).collect(), [terms.var(9, ARRAY); 2]);
        let mut writer = Writer { terms: &terms, rng: Rng::with_seed(seed), values, memory, lines: Vec::new() };
        for number in 0..length {
            let [source, mut machine] = writer.statement();
            let trigger = terms.eq(terms.extract(writer.pick()[1], 0, 16), terms.constant(0x1234, 16));
            if fault == Some(number) {
                machine = terms.ite(trigger, terms.not(machine), machine);
            }
            writer.values.push([source, machine]);
            if number % 5 == 4 || fault == Some(number) {
                let guard = terms.ult(writer.pick()[0], terms.constant(0xf000_0000, 32));
                writer.lines.push(SequentLine::Prove(terms.implies(guard, terms.eq(source, machine))));
            }
        }
        Program { lines: writer.lines, terms }
    }
}
