//! Branches, hints, barriers and interrupt masks.

use iotsv_iots::{Term, Var};

use super::cpu::{Cpu, LR, PC};
use super::decode::{self, Encoding};
use super::features::{A32, V5};
use super::form::{Fields, Lifted, Refusal, known, predictable};
use crate::lift::Code;

/// More instructions than any of GCC's switch helpers has.
const LONGEST_SWITCH_HELPER: usize = 16;

impl Cpu<'_> {
    /// The code address at a distance from `pc`, in the same instruction set.
    pub fn relative(&self, distance: u32) -> u32 {
        self.pc().wrapping_add(distance) | self.address & 1
    }

    /// A branch must end its IT block.
    pub fn may_branch(&self) -> Lifted {
        predictable(self.it_state & 7 == 0)
    }

    pub fn branch_relative(&self, distance: u32) -> Lifted {
        self.branch(self.word(self.relative(distance)));
        self.may_branch()
    }

    /// A branch with a condition of its own, which no IT block may hold.
    pub fn branch_relative_if(&self, condition: Term, distance: u32) -> Lifted {
        predictable(!self.in_it_block())?;
        self.branch_if(condition, self.word(self.relative(distance)));
        Ok(())
    }

    /// `bl` and `blx` to a constant. Whether it counts as a call or a jump changes no behaviour,
    /// so symbols may decide that.
    pub fn branch_with_link(&self, target: u32) -> Lifted {
        self.may_branch()?;
        self.set(Var(LR), self.pointer(self.next_address()));
        if is_switch_helper(self, target.into()) {
            return self.follow_switch_helper(target);
        }
        // In a long Thumb-1 function, only `bl` reaches far enough for a jump.
        let own = self.image().symbol_at(self.address.into()).map(|(_, extent)| extent);
        if own.is_some_and(|extent| extent.contains(&target.into()) && u64::from(target) > extent.start | 1) {
            self.branch(self.word(target));
        } else {
            self.call(self.word(target));
        }
        Ok(())
    }

    /// These helpers index the table that follows their call, and jump. Their code is lifted as
    /// part of the call, which so becomes the computed jump.
    fn follow_switch_helper(&self, mut address: u32) -> Lifted {
        const RETURNS: [u32; 2] = [0x4770, 0x46f7];
        known(self.thumb() && !self.in_it_block())?;
        for _ in 0..LONGEST_SWITCH_HELPER {
            let encoding = Encoding::fetch(self.bytes_at(address.into()), true).ok_or(Refusal::Unknown)?;
            let returns = RETURNS.contains(&encoding.bits);
            known(address & 1 == 1 && (returns || encoding.is_straight_thumb1()) && self.accepts(address.into()))?;
            decode::execute(Cpu::new(self, self.features, address, 0), encoding)?;
            if returns {
                return Ok(());
            }
            address = address.wrapping_add(2);
        }
        Err(Refusal::Unknown)
    }
}

pub(super) fn is_switch_helper(code: &Code, address: u64) -> bool {
    code.names_at(address).iter().any(|name| name.starts_with("__gnu_thumb1_case_"))
}

/// `bx`, and with `o`, `blx`.
pub(super) fn branch_exchange(cpu: &Cpu, f: Fields) -> Lifted {
    let target = cpu.reg(f.get('M'));
    if f.is('o') {
        cpu.require(V5)?;
        predictable(f.get('M') != PC)?;
        cpu.set_reg(LR, cpu.pointer(cpu.next_address()));
        cpu.call(target);
    } else {
        predictable(f.get('M') != PC || cpu.pc().is_multiple_of(4))?;
        cpu.branch(target);
    }
    cpu.may_branch()
}

/// `nop`, `yield`, `wfe`, `wfi` and `sev`.
pub(super) fn hint(cpu: &Cpu, f: Fields) -> Lifted {
    match f.get('o') {
        0 => {}
        number => cpu.barrier(["yield", "wfe", "wfi", "sev"].get(number as usize - 1).ok_or(Refusal::Unknown)?),
    }
    Ok(())
}

/// `pld`, which never faults.
pub(super) fn preload(_: &Cpu, _: Fields) -> Lifted {
    Ok(())
}

pub(super) fn barrier(cpu: &Cpu, f: Fields) -> Lifted {
    let instruction = ["dsb", "dmb", "isb"].get(f.get('o') as usize).ok_or(Refusal::Unknown)?;
    let option = match (*instruction, f.get('h')) {
        (_, 15) => "sy",
        ("isb", _) => return Err(Refusal::Unknown),
        (_, 14) => "st",
        (_, 11) => "ish",
        (_, 10) => "ishst",
        (_, 7) => "nsh",
        (_, 6) => "nshst",
        (_, 3) => "osh",
        (_, 2) => "oshst",
        _ => return Err(Refusal::Unknown),
    };
    cpu.barrier(&format!("{instruction} {option}"));
    Ok(())
}

/// `cpsie` and `cpsid`.
pub(super) fn change_masks(cpu: &Cpu, f: Fields) -> Lifted {
    let masks: String = "AIF".chars().filter(|&mask| f.is(mask)).collect();
    predictable(!masks.is_empty() && !cpu.in_it_block())?;
    if f.is('A') {
        cpu.require(A32)?;
    }
    cpu.barrier(&format!("cpsi{} {}", if f.is('o') { 'd' } else { 'e' }, masks.to_lowercase()));
    Ok(())
}

pub(super) fn undefined(cpu: &Cpu, _: Fields) -> Lifted {
    cpu.stop("an undefined instruction");
    Ok(())
}
