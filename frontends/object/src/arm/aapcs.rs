//! The procedure call standard for 32-bit ARM, in its base and its hard-float variant.

use iotsv_iots::{Abi, Compiler, Passing, Piece, Shape, ShapeKind, Signature, Slot, Transfer, Var};

use super::cpu::{FLOAT_CONTROL, LR, SP, float_word};
use super::features::{A32, Features, VFP};
use crate::convention::{by_compiler, homogeneous, natural_alignment};

pub(super) fn abi(features: Features) -> Abi {
    let mut abi = Abi {
        pointer_width: 32,
        stack_pointer: Var(SP),
        stack_align: 8,
        stack_residue: 0,
        red_zone: 0,
        return_address: Slot::Register(Var(LR), 0),
        code_address_bits: if features.has(A32) { (0, 0) } else { (1, 1) },
        preserved: (4..=11).map(Var).collect(),
        fixed: Vec::new(),
    };
    if features.has(VFP) {
        abi.preserved.extend((16..32).map(float_word));
        abi.fixed.push((FLOAT_CONTROL, 0));
    }
    abi
}

pub(super) fn passing(signature: &Signature, hard_float: bool) -> Result<Passing, String> {
    by_compiler(signature, |compiler| passing_by(signature, hard_float, compiler))
}

/// A variadic function follows the base standard even where floats otherwise travel in their own registers.
fn passing_by(signature: &Signature, hard_float: bool, compiler: Compiler) -> Result<Passing, String> {
    signature.parameters.iter().chain(&signature.result).try_for_each(|shape| modelled(shape))?;
    let hard_float = hard_float && signature.named.is_none();
    let unused = Homes { compiler, hard_float, next_register: 0, free_floats: 0xffff, stack_end: 0 };
    let mut homes = unused;
    let result = match signature.result.as_deref() {
        Some(shape) if shape.is_aggregate() && shape.size > 4 && homes.float_size(shape).is_none() => {
            homes.next_register = 1;
            Some(Transfer::Indirect(Slot::Register(Var(0), 0)))
        }
        Some(shape) => Some({ unused }.assign(shape)?),
        None => None,
    };
    let parameters = signature.parameters.iter().map(|shape| homes.assign(shape)).collect::<Result<_, _>>()?;
    Ok(Passing { parameters, result, stack_end: homes.stack_end, ..Passing::default() })
}

fn modelled(shape: &Shape) -> Result<(), String> {
    match &shape.kind {
        ShapeKind::Opaque => Err("an argument or result of a type that is not modelled".into()),
        ShapeKind::Array { element, .. } => modelled(element),
        ShapeKind::Record { members, .. } => members.iter().try_for_each(|member| modelled(&member.shape)),
        _ if shape.size > 8 => Err("an argument or result that holds a scalar of more than 64 bits".into()),
        _ => Ok(()),
    }
}

/// What is left for further arguments.
#[derive(Clone, Copy)]
struct Homes {
    compiler: Compiler,
    hard_float: bool,
    next_register: u32,
    /// A bit for each of `s0` to `s15`.
    free_floats: u32,
    stack_end: u64,
}

impl Homes {
    /// The size of the floats that a value consists of, if it belongs in floating-point registers.
    fn float_size(&self, shape: &Shape) -> Option<u64> {
        homogeneous(shape, self.compiler).filter(|_| self.hard_float)
    }

    fn assign(&mut self, shape: &Shape) -> Result<Transfer, String> {
        // An integer narrower than a word is extended to one.
        let size = if shape.is_aggregate() { shape.size } else { shape.size.max(4) };
        let doubleword = if shape.is_aggregate() { natural_alignment(shape, self.compiler) >= 8 } else { size == 8 };
        // clang aligns doubles that travel as such, even if they are packed.
        let doubleword = doubleword || self.compiler.is_clang() && self.float_size(shape) == Some(8);
        if size == 0 && doubleword {
            return Err("passing an empty struct that is aligned to 8 bytes".into());
        }
        let words = |count: u64, register: &dyn Fn(u32) -> Var| -> Vec<Piece> {
            let slot = |word| Slot::Register(register(word as u32), 0);
            (0..count)
                .map(|word| Piece { offset: 4 * word, size: (size - 4 * word).min(4), slot: slot(word) })
                .collect()
        };
        let mut pieces = Vec::new();
        if let Some(float) = self.float_size(shape) {
            let wanted = (1 << (size / 4)) - 1;
            match (0..16).step_by(float as usize / 4).find(|first| self.free_floats >> first & wanted == wanted) {
                Some(first) => {
                    self.free_floats &= !(wanted << first);
                    pieces = words(size / 4, &|word| float_word(first + word));
                }
                None => self.free_floats = 0,
            }
        } else {
            let first = self.next_register.next_multiple_of(if doubleword { 2 } else { 1 });
            let (room, wanted) = (u64::from(4 - first), size.div_ceil(4));
            // Only the first argument on the stack may start in registers.
            if wanted <= room || self.stack_end == 0 {
                pieces = words(wanted.min(room), &|word| Var(first + word));
            }
            self.next_register = first + wanted.min(room) as u32;
        }
        let offset = size.min(4 * pieces.len() as u64);
        if offset < size {
            let start = self.stack_end.next_multiple_of(if doubleword { 8 } else { 4 });
            pieces.push(Piece { offset, size: size - offset, slot: Slot::Stack(start) });
            self.stack_end = start + (size - offset).next_multiple_of(4);
        }
        Ok(Transfer::Direct(pieces))
    }
}
