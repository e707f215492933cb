//! The processor's registers, and the view of them that one instruction has.

use std::cell::RefCell;
use std::ops::Deref;

use iotsv_iots::{Op, Term, Var, Width};

use super::features::{A32, D32, Features, UNALIGNED, V5, V7, VFP};
use super::form::{Lifted, Refusal, known};
use crate::lift::Code;
use crate::lift::isa::{Declarations, Variables};

pub(super) const SP: u32 = 13;
pub(super) const LR: u32 = 14;
pub(super) const PC: u32 = 15;

/// The flags N, Z, C and V, after `r0` to `lr`.
pub(super) const FLAGS: [Var; 4] = [Var(15), Var(16), Var(17), Var(18)];
/// The four flags that arithmetic on bytes and halfwords leaves for `sel`.
pub(super) const GE: [Var; 4] = [Var(19), Var(20), Var(21), Var(22)];
/// N, Z, C and V of the FPSCR.
pub(super) const FLOAT_FLAGS: [Var; 4] = [Var(23), Var(24), Var(25), Var(26)];
/// The control bits of the FPSCR. No modelled instruction changes them.
pub(super) const FLOAT_CONTROL: Var = Var(27);

/// A word of the floating-point registers: `s0` to `s31`, then the halves of `d16` to `d31`.
pub(super) const fn float_word(number: u32) -> Var {
    Var(28 + number)
}

/// Declares the variables in the order that the constants above state.
pub(super) fn variables(features: Features) -> Variables {
    let mut all = Declarations::default();
    for name in (0..SP).map(|number| format!("r{number}")).chain(["sp".into(), "lr".into()]) {
        all.register(name, 32);
    }
    for name in ["n", "z", "c", "v", "ge0", "ge1", "ge2", "ge3"] {
        all.flag(name);
    }
    if features.has(VFP) {
        for name in ["fpscr_n", "fpscr_z", "fpscr_c", "fpscr_v"] {
            all.flag(name);
        }
        all.register("fpscr_control", 32);
        for number in 0..32 {
            all.register(format!("s{number}"), 32);
        }
    }
    if features.has(D32) {
        for number in 16..32 {
            all.register(format!("d{number}_low"), 32);
            all.register(format!("d{number}_high"), 32);
        }
    }
    all.finish(32, &[(32, 16)])
}

/// One instruction being lifted. Whatever it writes, it reads the registers as it found them.
pub(super) struct Cpu<'a> {
    code: &'a Code<'a>,
    pub features: Features,
    /// Its code address: odd in Thumb.
    pub address: u32,
    /// The IT state: the condition in the high four bits, and the rest of the block in the low four.
    pub it_state: u32,
    writes: RefCell<Vec<(Var, Term)>>,
    limits: RefCell<Vec<(Term, &'static str)>>,
}

impl<'a> Deref for Cpu<'a> {
    type Target = Code<'a>;

    fn deref(&self) -> &Code<'a> {
        self.code
    }
}

impl<'a> Cpu<'a> {
    pub fn new(code: &'a Code<'a>, features: Features, address: u32, it_state: u32) -> Cpu<'a> {
        Cpu { code, features, address, it_state, writes: RefCell::default(), limits: RefCell::default() }
    }

    /// Makes the writes visible.
    pub fn retire(self, conditional: bool) -> Lifted {
        for (condition, reason) in self.limits.take() {
            known(!conditional)?;
            self.refuse_if(condition, reason);
        }
        self.writes.take().into_iter().for_each(|(var, value)| self.set(var, value));
        Ok(())
    }

    /// What happens unless `value` is a multiple of four is not modelled.
    pub fn expect_word_aligned(&self, value: Term, reason: &'static str) {
        let misaligned = self.not(self.is_zero(self.extract(value, 0, 2)));
        if misaligned != Term::FALSE && !self.is_stack_word(value) {
            self.limits.borrow_mut().push((misaligned, reason));
        }
    }

    pub fn thumb(&self) -> bool {
        self.address & 1 == 1
    }

    pub fn in_it_block(&self) -> bool {
        self.it_state != 0
    }

    pub fn require(&self, features: Features) -> Lifted {
        if self.features.has(features) { Ok(()) } else { Err(Refusal::Absent) }
    }

    pub fn word(&self, value: u32) -> Term {
        self.constant(value.into(), 32)
    }

    /// What reading `pc` gives.
    pub fn pc(&self) -> u32 {
        (self.address & !1).wrapping_add(if self.thumb() { 4 } else { 8 })
    }

    pub fn reg(&self, number: u32) -> Term {
        if number == PC { self.word(self.pc()) } else { self.get(Var(number)) }
    }

    /// A register as the base of an address, for which `pc` is rounded down to a word.
    pub fn base(&self, number: u32) -> Term {
        if number == PC { self.word(self.pc() & !3) } else { self.reg(number) }
    }

    pub fn write(&self, var: Var, value: Term) {
        self.writes.borrow_mut().push((var, value));
    }

    /// Writes a register other than `pc`.
    pub fn set_reg(&self, number: u32, value: Term) {
        assert!(number < PC, "writing pc is a branch");
        if number == SP {
            // The ABI keeps `sp` a multiple of four at all times, and a Cortex-M drops its low bits.
            self.expect_word_aligned(value, "a stack pointer that is not a multiple of four");
        }
        self.write(Var(number), value);
    }

    /// Writes 64 bits to two registers.
    pub fn set_pair(&self, low: u32, high: u32, value: Term) {
        self.set_reg(low, self.extract(value, 0, 32));
        self.set_reg(high, self.extract(value, 32, 32));
    }

    pub fn pair(&self, low: u32, high: u32) -> Term {
        self.concat(self.reg(high), self.reg(low))
    }

    /// Writes the result of arithmetic. In `pc`, it changes the instruction set only from A32 on ARMv7.
    pub fn set_result(&self, number: u32, value: Term) {
        match number {
            PC if !self.thumb() && self.features.has(V7) => self.branch(value),
            PC => self.branch_in_same_set(value),
            _ => self.set_reg(number, value),
        }
    }

    /// Writes a loaded word. In `pc`, it changes the instruction set from ARMv5 on.
    pub fn set_loaded(&self, number: u32, value: Term) {
        match number {
            PC if self.features.has(V5) => self.branch(value),
            PC => self.branch_in_same_set(value),
            _ => self.set_reg(number, value),
        }
    }

    pub fn branch_in_same_set(&self, target: Term) {
        // An unaligned A32 target is unpredictable before ARMv6; left as it is, it is refused on arrival.
        self.branch(self.insert(target, 0, self.constant(self.thumb().into(), 1)));
    }

    /// Whether the instruction set that a code address selects exists, and the address suits it.
    pub fn can_execute(&self) -> bool {
        self.thumb() || self.features.has(A32) && self.address.is_multiple_of(4)
    }

    pub fn carry(&self) -> Term {
        self.get(FLAGS[2])
    }

    pub fn set_flags(&self, flags: [Term; 4]) {
        FLAGS.into_iter().zip(flags).for_each(|(flag, value)| self.write(flag, value));
    }

    /// Sets N and Z from a result, and C if there is a carry.
    pub fn set_logical_flags(&self, result: Term, carry: Option<Term>) {
        self.write(FLAGS[0], self.sign(result));
        self.write(FLAGS[1], self.is_zero(result));
        if let Some(carry) = carry {
            self.write(FLAGS[2], carry);
        }
    }

    /// Whether the flags meet a condition code.
    pub fn condition(&self, code: u32) -> Term {
        let [n, z, c, v] = FLAGS.map(|flag| self.get(flag));
        let holds = match code >> 1 {
            0 => z,
            1 => c,
            2 => n,
            3 => v,
            4 => self.and(c, self.not(z)),
            5 => self.not(self.xor(n, v)),
            6 => self.and(self.not(self.xor(n, v)), self.not(z)),
            _ => return Term::TRUE,
        };
        if code & 1 == 1 { self.not(holds) } else { holds }
    }

    /// Whether a value is `sp` plus a whole number of words, and so is aligned as `sp` always is.
    fn is_stack_word(&self, value: Term) -> bool {
        let node = self.node(value);
        let words = |term| self.value(term).is_some_and(|offset| offset.is_multiple_of(4));
        match (node.op, node.args()) {
            (Op::Add, &[a, b]) => words(b) && self.is_stack_word(a) || words(a) && self.is_stack_word(b),
            (op, _) => op == Op::Var(SP),
        }
    }

    /// The access faults unless the address is a multiple of `bytes`.
    pub fn align(&self, address: Term, bytes: u32) {
        if bytes > 4 || !self.is_stack_word(address) {
            self.require_aligned(address, bytes.into());
        }
    }

    /// The alignment that a single load or store of this width needs.
    pub fn align_single(&self, address: Term, width: Width) {
        if !self.features.has(UNALIGNED) || self.strict_alignment() {
            self.align(address, width / 8);
        }
    }

    /// Loads through an address that is formed from the register `base`.
    pub fn read(&self, base: u32, address: Term, width: Width) -> Term {
        match self.value(address) {
            Some(address) if base == PC => self.literal(address as u64, width),
            _ => self.load(address, width),
        }
    }

    /// The numbered floating-point register of 32, 64 or 128 bits.
    pub fn float_reg(&self, number: u32, width: Width) -> Term {
        let words = width / 32;
        self.join(&(0..words).map(|at| self.get(float_word(number * words + at))).collect::<Vec<_>>())
    }

    /// Writes the numbered floating-point register that is as wide as the value.
    pub fn set_float_reg(&self, number: u32, value: Term) {
        let words = self.width(value) / 32;
        (0..words).for_each(|at| self.write(float_word(number * words + at), self.extract(value, 32 * at, 32)));
    }

    /// A value's lanes of `size` bits, lowest first.
    pub fn lanes(&self, value: Term, size: Width) -> Vec<Term> {
        (0..self.width(value) / size).map(|at| self.extract(value, at * size, size)).collect()
    }

    /// Applies `operation` to the matching lanes of two values.
    pub fn lanewise(&self, a: Term, b: Term, size: Width, operation: impl Fn(Term, Term) -> Term) -> Term {
        let pairs = self.lanes(a, size).into_iter().zip(self.lanes(b, size));
        self.join(&pairs.map(|(a, b)| operation(a, b)).collect::<Vec<_>>())
    }

    /// The nearest number to the signed `value` that `bits` bits can hold, as wide as `value`.
    pub fn saturate(&self, value: Term, bits: Width, signed: bool) -> Term {
        let highest = (1i128 << (bits - u32::from(signed))) - 1;
        let (lowest, highest) = (self.like(value, if signed { -highest - 1 } else { 0 }), self.like(value, highest));
        self.ite(self.slt(highest, value), highest, self.ite(self.slt(value, lowest), lowest, value))
    }
}
