//! Loads and stores. An access moves at most 64 bits; wider ones go in order of address.

use iotsv_iots::{Term, Width};

use super::cpu::Cpu;
use super::form::{Form, Meaning, form, require};
use super::integer::{extended_operand, shift_left};

#[rustfmt::skip]
pub const FORMS: &[Form] = &[
    form("prfm (scaled offset)",      "1111100110iiiiiiiiiiiinnnnnttttt", |_| Some(())),
    form("prfm (register)",           "11111000101mmmmme1hs10nnnnn0tttt", |_| Some(())),
    form("prfum",                     "11111000100iiiiiiiii00nnnnnttttt", |_| Some(())),
    form("ldr str (scaled offset)",   "ZZ111V01OOiiiiiiiiiiiinnnnnttttt", scaled_offset),
    form("ldr str (unscaled offset)", "ZZ111V00OO0iiiiiiiiiPWnnnnnttttt", unscaled_offset),
    form("ldr str (register)",        "ZZ111V00OO1mmmmmE1hs10nnnnnttttt", register_offset),
    form("ldr (literal)",             "OO011V00iiiiiiiiiiiiiiiiiiittttt", literal),
    form("ldp stp ldnp stnp",         "OO101V0PWLiiiiiiiuuuuunnnnnttttt", pair),
    form("ldar stlr",                 "ZZ0010001L011111111111nnnnnttttt", ordered),
    form("ld1-4 st1-4 (registers)",   "0Q001100WL0mmmmmOOOOZZnnnnnttttt", whole_structures),
    form("ld1r-4r",                   "0Q001101W1Rmmmmm11P0ZZnnnnnttttt", replicated_structure),
    form("ld1-4 st1-4 (lane)",        "0q001101WLRmmmmmOOPszznnnnnttttt", one_structure),
];

/// What moves between one register and memory.
#[derive(Clone, Copy)]
struct Move {
    bytes: u32,
    vector: bool,
    load: bool,
    /// The width to which a load extends the sign.
    signed_to: Option<Width>,
}

impl Move {
    /// By the fields `Z`, `V` and `O` of the forms with one register.
    fn single(c: &Cpu) -> Option<Move> {
        let (bytes, vector, operation) = (1 << c.field('Z'), c.has('V'), c.field('O'));
        let plain = Move { bytes, vector, load: operation % 2 == 1, signed_to: None };
        match (vector, operation, bytes) {
            (_, 0 | 1, _) => Some(plain),
            (true, _, 1) => Some(Move { bytes: 16, ..plain }),
            (false, 2, ..=4) => Some(Move { load: true, signed_to: Some(64), ..plain }),
            (false, 3, ..=2) => Some(Move { signed_to: Some(32), ..plain }),
            _ => None,
        }
    }

    fn perform(self, c: &Cpu, register: char, address: Term) -> Meaning {
        let width = 8 * self.bytes.min(8);
        align(c, address, self.bytes);
        let addresses = (0..self.bytes.div_ceil(8)).map(|part| c.offset(address, (8 * part).into()));
        match (self.vector, self.load) {
            (false, false) => c.store(address, c.reg_at(register, width)),
            (false, true) => c.set_reg(register, c.sext(c.load(address, width), self.signed_to.unwrap_or(width)))?,
            (true, false) => {
                addresses.zip(0..).for_each(|(at, part)| c.store(at, c.lane(c.field(register), part, width)))
            }
            (true, true) => c.set_vector(c.field(register), &addresses.map(|at| c.load(at, width)).collect::<Vec<_>>()),
        }
        Some(())
    }
}

/// Where the build promised it, each register or element must be moved at a multiple of its size.
fn align(c: &Cpu, address: Term, bytes: u32) {
    if c.strict_alignment() {
        c.require_aligned(address, bytes.into());
    }
}

/// The address for an offset, which applies before the access if `P` is set or `W` is not.
/// `W` writes it back, which is unpredictable if the base is also one of the `moved` registers.
fn indexed(c: &Cpu, offset: i64, moved: &[char]) -> Option<Term> {
    let base = c.base();
    let advanced = c.offset(base, offset.into());
    if c.has('W') {
        require(c.has('V') || c.field('n') == 31 || moved.iter().all(|&letter| c.field(letter) != c.field('n')))?;
        c.set_reg_or_sp('n', advanced)?;
    }
    Some(if c.has('W') && !c.has('P') { base } else { advanced })
}

fn scaled_offset(c: &Cpu) -> Meaning {
    let transfer = Move::single(c)?;
    transfer.perform(c, 't', c.offset(c.base(), (c.field('i') * transfer.bytes).into()))
}

fn unscaled_offset(c: &Cpu) -> Meaning {
    let unprivileged = c.has('P') && !c.has('W');
    require(!unprivileged)?;
    Move::single(c)?.perform(c, 't', indexed(c, c.signed_field('i'), &['t'])?)
}

fn register_offset(c: &Cpu) -> Meaning {
    let transfer = Move::single(c)?;
    let offset = shift_left(c, extended_operand(c, 2 + c.field('h'), 64), c.field('s') * transfer.bytes.ilog2());
    transfer.perform(c, 't', c.add(c.base(), offset))
}

fn literal(c: &Cpu) -> Meaning {
    let (bytes, signed_to) = match (c.has('V'), c.field('O')) {
        (_, 3) => return None,
        (false, 2) => (4, Some(64)),
        (_, size) => (4 << size, None),
    };
    Move { bytes, vector: c.has('V'), load: true, signed_to }.perform(c, 't', c.pointer(c.relative()))
}

fn pair(c: &Cpu) -> Meaning {
    let (vector, load) = (c.has('V'), c.has('L'));
    let (bytes, signed_to) = match (vector, c.field('O')) {
        (true, size @ 0..=2) => (4 << size, None),
        (false, 0) => (4, None),
        (false, 1) if load && (c.has('P') || c.has('W')) => (4, Some(64)),
        (false, 2) => (8, None),
        _ => return None,
    };
    require(!load || c.field('t') != c.field('u'))?;
    let transfer = Move { bytes, vector, load, signed_to };
    let address = indexed(c, c.signed_field('i') * i64::from(bytes), &['t', 'u'])?;
    transfer.perform(c, 't', address)?;
    transfer.perform(c, 'u', c.offset(address, bytes.into()))
}

fn ordered(c: &Cpu) -> Meaning {
    let (bytes, address) = (1 << c.field('Z'), c.base());
    c.require_aligned(address, bytes.into());
    let transfer = Move { bytes, vector: false, load: c.has('L'), signed_to: None };
    c.marked(if transfer.load { "ldar" } else { "stlr" }, || transfer.perform(c, 't', address))
}

/// The addresses of `count` adjacent values of `width` bits. `W` advances the base past them, or by the register `m`.
fn structure_addresses(c: &Cpu, count: u32, width: Width) -> Option<Vec<Term>> {
    let base = c.base();
    let after = |values: u32| c.offset(base, (values * width / 8).into());
    match (c.has('W'), c.field('m')) {
        (false, m) => require(m == 0),
        (true, 31) => c.set_reg_or_sp('n', after(count)),
        (true, _) => c.set_reg_or_sp('n', c.add(base, c.reg_at('m', 64))),
    }?;
    Some((0..count).map(after).collect())
}

/// Memory holds an array of structures, and each register one member of them all.
fn whole_structures(c: &Cpu) -> Meaning {
    let (registers, interleaved) = match c.field('O') {
        0b0111 => (1, false),
        0b1010 => (2, false),
        0b0110 => (3, false),
        0b0010 => (4, false),
        0b1000 => (2, true),
        0b0100 => (3, true),
        0b0000 => (4, true),
        _ => return None,
    };
    let (first, halves) = (c.field('t'), 1 + c.field('Q'));
    let width = if interleaved { 8 << c.field('Z') } else { 64 };
    let lanes = 64 * halves / width;
    require(!interleaved || lanes > 1)?;
    let addresses = structure_addresses(c, registers * halves, 64)?;
    align(c, addresses[0], 1 << c.field('Z'));
    if c.has('L') {
        let words: Vec<Term> = addresses.iter().map(|&address| c.load(address, 64)).collect();
        for register in 0..registers {
            let bits = (0..lanes)
                .map(|at| width * if interleaved { at * registers + register } else { register * lanes + at });
            let values: Vec<Term> = bits.map(|bit| c.extract(words[bit as usize / 64], bit % 64, width)).collect();
            c.set_vector(first + register, &values);
        }
    } else {
        let home = |at| if interleaved { (at % registers, at / registers) } else { (at / lanes, at % lanes) };
        let values = (0..registers * lanes).map(home).map(|(register, at)| c.lane(first + register, at, width));
        for (address, word) in addresses.into_iter().zip(c.pack(&values.collect::<Vec<_>>())) {
            c.store(address, word);
        }
    }
    Some(())
}

/// Each register of one structure, with the address of its member.
fn members(c: &Cpu, width: Width) -> Option<impl Iterator<Item = (u32, Term)>> {
    let addresses = structure_addresses(c, 1 + 2 * c.field('P') + c.field('R'), width)?;
    align(c, addresses[0], width / 8);
    Some((c.field('t')..).zip(addresses))
}

fn one_structure(c: &Cpu) -> Meaning {
    let position = c.field('q') << 3 | c.field('s') << 2 | c.field('z');
    let size = match c.field('O') {
        0 => 0,
        1 if position.is_multiple_of(2) => 1,
        2 if position.is_multiple_of(4) => 2,
        2 if position % 8 == 1 => 3,
        _ => return None,
    };
    let (index, width) = (position >> size, 8 << size);
    for (register, address) in members(c, width)? {
        if c.has('L') {
            c.set_lane(register, index, c.load(address, width))?;
        } else {
            c.store(address, c.lane(register, index, width));
        }
    }
    Some(())
}

fn replicated_structure(c: &Cpu) -> Meaning {
    let width = 8 << c.field('Z');
    for (register, address) in members(c, width)? {
        c.set_vector(register, &vec![c.load(address, width); ((64 << c.field('Q')) / width) as usize]);
    }
    Some(())
}
