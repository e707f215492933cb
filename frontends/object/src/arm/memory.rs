//! Loads and stores of general registers.

use iotsv_iots::{Term, Width};

use super::cpu::{Cpu, PC, SP};
use super::features::V6;
use super::form::{Fields, Lifted, predictable};

/// An addressing mode.
#[derive(Clone, Copy)]
pub(super) struct Address {
    pub base: u32,
    /// The address of the access.
    pub at: Term,
    /// The base register's new value.
    pub written_back: Option<Term>,
}

/// What a single load or store moves.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Move {
    Store(Width),
    Load(Width),
    LoadSigned(Width),
}

impl Move {
    pub fn of(loads: bool, width: Width) -> Move {
        if loads { Move::Load(width) } else { Move::Store(width) }
    }
}

impl Cpu<'_> {
    /// A base register plus an offset.
    pub fn indexed(&self, base: u32, offset: Term) -> Address {
        Address { base, at: self.add(self.base(base), offset), written_back: None }
    }

    /// The mode that the fields give: `B` is the base, `U` adds the offset, and `P` does so before the access.
    pub fn addressing(&self, f: Fields, offset: Term, writes_back: bool) -> Lifted<Address> {
        let base = f.get('B');
        predictable(!(writes_back && base == PC))?;
        let moved = self.indexed(base, if f.is('U') { offset } else { self.neg(offset) }).at;
        let at = if f.is('P') { moved } else { self.base(base) };
        Ok(Address { base, at, written_back: writes_back.then_some(moved) })
    }

    fn write_back(&self, address: Address, moved: &[u32]) -> Lifted {
        let Some(value) = address.written_back else { return Ok(()) };
        self.set_reg(address.base, value);
        predictable(!moved.contains(&address.base))
    }

    pub fn move_single(&self, kind: Move, register: u32, address: Address) -> Lifted {
        predictable(register != PC || kind == Move::Load(32))?;
        let (Move::Store(width) | Move::Load(width) | Move::LoadSigned(width)) = kind;
        if register == PC {
            self.expect_word_aligned(address.at, "a load of `pc` from a misaligned address");
        } else {
            self.align_single(address.at, width);
        }
        if kind == Move::Store(width) {
            self.store(address.at, self.zext(self.reg(register), width));
        } else {
            let value = self.read(address.base, address.at, width);
            self.set_loaded(register, self.extend(value, 32, kind == Move::LoadSigned(width)));
        }
        self.write_back(address, &[register])
    }

    /// Moves registers to or from consecutive words, lowest first.
    fn move_words(&self, loads: bool, registers: &[u32], address: Address) {
        if address.base != SP {
            self.restartable(registers.len());
        }
        for (&register, offset) in registers.iter().zip((0..).step_by(4)) {
            let at = self.offset(address.at, offset);
            if loads {
                self.set_loaded(register, self.read(address.base, at, 32));
            } else {
                self.store(at, self.reg(register));
            }
        }
    }

    /// `ldrd` and `strd`, which need a doubleword's alignment before ARMv6.
    pub fn move_double(&self, loads: bool, registers: [u32; 2], address: Address) -> Lifted {
        predictable(!registers.contains(&PC) && (!loads || registers[0] != registers[1]))?;
        self.align(address.at, if self.features.has(V6) { 4 } else { 8 });
        self.move_words(loads, &registers, address);
        self.write_back(address, &registers)
    }

    /// The lowest address of a block of words next to `base`, and what is written back.
    pub fn block(&self, base: u32, words: u32, upward: bool, before: bool, writes_back: bool) -> Address {
        let (start, size) = (self.reg(base), 4 * i128::from(words));
        let lowest = if upward { 4 * i128::from(before) } else { 4 * i128::from(!before) - size };
        let written_back = writes_back.then(|| self.offset(start, if upward { size } else { -size }));
        self.align(start, 4);
        Address { base, at: self.offset(start, lowest), written_back }
    }

    /// `ldm`, `stm`, `push` and `pop` of the registers whose bits `list` has.
    pub fn move_multiple(&self, loads: bool, list: u32, address: Address) -> Lifted {
        let registers: Vec<u32> = (0..16).filter(|number| list >> number & 1 == 1).collect();
        predictable(!registers.is_empty() && (loads || !registers.contains(&PC)))?;
        self.move_words(loads, &registers, address);
        // A base register that is stored first is stored as it was.
        self.write_back(address, &registers[usize::from(!loads)..])
    }
}

/// `ldm` and `stm` in their 32-bit encodings.
pub(super) fn multiple(cpu: &Cpu, f: Fields, list: u32, upward: bool, before: bool) -> Lifted {
    cpu.move_multiple(f.is('L'), list, cpu.block(f.get('b'), list.count_ones(), upward, before, f.is('W')))
}
