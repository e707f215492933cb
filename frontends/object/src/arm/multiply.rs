//! Products, quotients, and the DSP instructions on bytes and halfwords.
//!
//! A pattern with the field `a` accumulates. `N` and `M` choose the upper half of their register.

use iotsv_iots::{Term, Width};

use super::cpu::{Cpu, FLAGS, GE};
use super::features::{V5, V6};
use super::form::{Fields, Lifted, Refusal, predictable};

impl Cpu<'_> {
    /// The signed half of the register in a field, extended to `width`.
    fn half(&self, f: Fields, register: char, upper: bool, width: Width) -> Term {
        self.sext(self.extract(self.reg(f.get(register)), 16 * u32::from(upper), 16), width)
    }

    fn halves_product(&self, f: Fields, width: Width) -> Term {
        self.mul(self.half(f, 'n', f.is('N'), width), self.half(f, 'm', f.is('M'), width))
    }

    /// The sum or difference of the products of both halves; `M` crosses them.
    fn dual_product(&self, f: Fields, subtracts: bool, width: Width) -> Term {
        let product =
            |upper: bool| self.mul(self.half(f, 'n', upper, width), self.half(f, 'm', upper ^ f.is('M'), width));
        if subtracts { self.sub(product(false), product(true)) } else { self.add(product(false), product(true)) }
    }

    fn wide_product(&self, f: Fields, signed: bool) -> Term {
        let [n, m] = ['n', 'm'].map(|field| self.extend(self.reg(f.get(field)), 64, signed));
        self.mul(n, m)
    }

    fn accumulate(&self, f: Fields, value: Term) -> Lifted {
        let result = if f.has('a') { self.add(self.reg(f.get('a')), value) } else { value };
        if f.is('s') {
            self.set_logical_flags(result, None);
        }
        self.set_reg(f.get('d'), result);
        Ok(())
    }

    /// Writes the registers `t` and `u`, after adding them if it `accumulates`.
    fn accumulate_long(&self, f: Fields, value: Term, accumulates: bool) -> Lifted {
        let (low, high) = (f.get('t'), f.get('u'));
        predictable(low != high)?;
        let result = if accumulates { self.add(self.pair(low, high), value) } else { value };
        if f.is('s') {
            self.set_logical_flags(result, None);
        }
        self.set_pair(low, high, result);
        Ok(())
    }

    /// Before ARMv6, a product must not overwrite its first factor, and before ARMv5 it spoils C and V.
    pub fn check_early_multiplier(&self, overwrites_factor: bool, sets_flags: bool) -> Lifted {
        if sets_flags && !self.features.has(V5) {
            FLAGS[2..].iter().for_each(|&flag| self.havoc(flag));
        }
        predictable(self.features.has(V6) || !overwrites_factor)
    }
}

/// `mul` and `mla`.
pub(super) fn multiply(cpu: &Cpu, f: Fields) -> Lifted {
    cpu.check_early_multiplier(f.get('d') == f.get('n'), f.is('s'))?;
    cpu.accumulate(f, cpu.mul(cpu.reg(f.get('n')), cpu.reg(f.get('m'))))
}

pub(super) fn multiply_subtract(cpu: &Cpu, f: Fields) -> Lifted {
    cpu.accumulate(f, cpu.neg(cpu.mul(cpu.reg(f.get('n')), cpu.reg(f.get('m')))))
}

/// `smull` and `umull`; with `o`, `smlal` and `umlal`.
pub(super) fn multiply_long<const SIGNED: bool>(cpu: &Cpu, f: Fields) -> Lifted {
    cpu.check_early_multiplier([f.get('t'), f.get('u')].contains(&f.get('n')), f.is('s'))?;
    cpu.accumulate_long(f, cpu.wide_product(f, SIGNED), f.is('o'))
}

pub(super) fn multiply_add_both(cpu: &Cpu, f: Fields) -> Lifted {
    let [low, high] = ['t', 'u'].map(|field| cpu.zext(cpu.reg(f.get(field)), 64));
    cpu.accumulate_long(f, cpu.add(cpu.add(cpu.wide_product(f, false), low), high), false)
}

pub(super) fn multiply_halves(cpu: &Cpu, f: Fields) -> Lifted {
    cpu.accumulate(f, cpu.halves_product(f, 32))
}

pub(super) fn multiply_halves_long(cpu: &Cpu, f: Fields) -> Lifted {
    cpu.accumulate_long(f, cpu.halves_product(f, 64), true)
}

pub(super) fn multiply_word_by_half(cpu: &Cpu, f: Fields) -> Lifted {
    let product = cpu.mul(cpu.sext(cpu.reg(f.get('n')), 64), cpu.half(f, 'm', f.is('M'), 64));
    cpu.accumulate(f, cpu.extract(product, 16, 32))
}

pub(super) fn multiply_dual<const SUBTRACTS: bool>(cpu: &Cpu, f: Fields) -> Lifted {
    cpu.accumulate(f, cpu.dual_product(f, SUBTRACTS, 32))
}

pub(super) fn multiply_dual_long(cpu: &Cpu, f: Fields) -> Lifted {
    cpu.accumulate_long(f, cpu.dual_product(f, f.is('o'), 64), true)
}

/// `smmul` and `smmla`, or `smmls` if it subtracts; `R` rounds.
pub(super) fn multiply_high<const SUBTRACTS: bool>(cpu: &Cpu, f: Fields) -> Lifted {
    let product = cpu.wide_product(f, true);
    let product = if SUBTRACTS { cpu.neg(product) } else { product };
    cpu.accumulate(f, cpu.extract(cpu.offset(product, i128::from(f.get('R')) << 31), 32, 32))
}

/// `sdiv` and `udiv`.
pub(super) fn divide(cpu: &Cpu, f: Fields) -> Lifted {
    cpu.assume("`sdiv` and `udiv` give zero for a divisor of zero, as after reset, and do not trap");
    let (n, m) = (cpu.reg(f.get('n')), cpu.reg(f.get('m')));
    cpu.set_reg(f.get('d'), if f.is('o') { cpu.udiv(n, m) } else { cpu.sdiv(n, m) });
    Ok(())
}

/// `qadd` and `qsub`; `w` doubles the second operand first.
pub(super) fn saturating_sum(cpu: &Cpu, f: Fields) -> Lifted {
    let [m, n] = ['m', 'n'].map(|field| cpu.sext(cpu.reg(f.get(field)), 64));
    let n = if f.is('w') { cpu.saturate(cpu.add(n, n), 32, true) } else { n };
    let exact = if f.is('o') { cpu.sub(m, n) } else { cpu.add(m, n) };
    cpu.set_reg(f.get('d'), cpu.extract(cpu.saturate(exact, 32, true), 0, 32));
    Ok(())
}

/// `sadd16`, `uqsub8`, `shadd8` and the rest. The field `o` holds the sign and the treatment of the result.
pub(super) fn parallel<const BITS: u32, const SUBTRACTS: bool>(cpu: &Cpu, f: Fields) -> Lifted {
    let signed = f.get('o') & 4 == 0;
    let treatment = (f.get('o') & 3).wrapping_sub(u32::from(!cpu.thumb()));
    let mut lanes = Vec::new();
    for low in (0..32).step_by(BITS as usize) {
        let [n, m] = ['n', 'm'].map(|field| cpu.extend(cpu.extract(cpu.reg(f.get(field)), low, BITS), 32, signed));
        let exact = if SUBTRACTS { cpu.sub(n, m) } else { cpu.add(n, m) };
        lanes.push(match treatment {
            0 => {
                let flag = if signed || SUBTRACTS { cpu.not(cpu.sign(exact)) } else { cpu.bit(exact, BITS) };
                (low / 8..(low + BITS) / 8).for_each(|byte| cpu.write(GE[byte as usize], flag));
                cpu.extract(exact, 0, BITS)
            }
            1 => cpu.extract(cpu.saturate(exact, BITS, signed), 0, BITS),
            2 => cpu.extract(exact, 1, BITS),
            _ => return Err(Refusal::Unknown),
        });
    }
    cpu.set_reg(f.get('d'), cpu.join(&lanes));
    Ok(())
}

pub(super) fn select_bytes(cpu: &Cpu, f: Fields) -> Lifted {
    let [n, m] = ['n', 'm'].map(|field| cpu.lanes(cpu.reg(f.get(field)), 8));
    cpu.set_reg(f.get('d'), cpu.join(&[0, 1, 2, 3].map(|byte| cpu.ite(cpu.get(GE[byte]), n[byte], m[byte]))));
    Ok(())
}

/// `pkhbt` and `pkhtb`.
pub(super) fn pack_halves(cpu: &Cpu, f: Fields) -> Lifted {
    let n = cpu.reg(f.get('n'));
    let m = cpu.shift_by_field(cpu.reg(f.get('m')), f.get('o') << 1, f.get('i')).value;
    let (high, low) = if f.is('o') { (n, m) } else { (m, n) };
    cpu.set_reg(f.get('d'), cpu.concat(cpu.extract(high, 16, 16), cpu.extract(low, 0, 16)));
    Ok(())
}

/// `sxtb16` and `uxtb16`, which add to the halves of `n` where the pattern has it.
pub(super) fn extend_two_bytes(cpu: &Cpu, f: Fields) -> Lifted {
    let rotated = cpu.rotate_right(cpu.reg(f.get('m')), cpu.word(8 * f.get('r')));
    let addend = if f.has('n') { cpu.reg(f.get('n')) } else { cpu.word(0) };
    let sum = |n, m| cpu.add(n, cpu.extend(cpu.extract(m, 0, 8), 16, !f.is('o')));
    cpu.set_reg(f.get('d'), cpu.lanewise(addend, rotated, 16, sum));
    Ok(())
}
