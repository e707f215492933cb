//! AAPCS64 and the LP64 data model.

use iotsv_iots::{Abi, Compiler, DataModel, Passing, Piece, Shape, ShapeKind, Signature, Slot, Transfer};

use super::registers::{FPCR, KEYS, LINK, STACK_POINTER, general, vector_half};
use crate::convention::{by_compiler, homogeneous, natural_alignment};

/// How many general registers, and how many vector registers, carry arguments.
const ARGUMENT_REGISTERS: u32 = 8;

pub fn abi() -> Abi {
    Abi {
        pointer_width: 64,
        stack_pointer: STACK_POINTER,
        stack_align: 16,
        stack_residue: 0,
        red_zone: 0,
        return_address: Slot::Register(LINK, 0),
        code_address_bits: (3, 0),
        preserved: (19..=29).map(general).chain((8..=15).map(|number| vector_half(number, 0))).chain(KEYS).collect(),
        fixed: vec![(FPCR, 0)],
    }
}

pub fn data_model(hosted: bool, compiler: Option<Compiler>) -> DataModel {
    let architecture = [
        ("__aarch64__", "1"),
        ("__AARCH64EL__", "1"),
        ("__ARM_64BIT_STATE", "1"),
        ("__ARM_ARCH", "8"),
        ("__ARM_ARCH_ISA_A64", "1"),
        ("__ARM_ARCH_PROFILE", "65"),
        ("__ARM_PCS_AAPCS64", "1"),
        ("__ARM_FEATURE_CLZ", "1"),
        ("__ARM_FEATURE_FMA", "1"),
        ("__ARM_FEATURE_IDIV", "1"),
        ("__ARM_FEATURE_UNALIGNED", "1"),
        ("__ARM_FP", "14"),
        ("__ARM_NEON", "1"),
        ("__ELF__", "1"),
    ];
    let system = ["__linux__", "__linux", "__gnu_linux__", "__unix__", "__unix"].map(|name| (name, "1"));
    let macros = architecture.into_iter().chain(system.into_iter().filter(|_| hosted));
    DataModel {
        pointer_width: 64,
        char_signed: false,
        short_enums: false,
        wide_align: 8,
        long_double: (16, 16),
        max_align: 16,
        wchar_size: 4,
        wchar_signed: false,
        int32_is_long: false,
        unnamed_bit_fields_align: true,
        strict_volatile_bit_fields: true,
        conversions_saturate: true,
        va_list: (32, 8),
        compiler,
        assembler: None,
        macros: macros.map(|(name, value)| (name.into(), value.into())).collect(),
    }
}

pub fn passing(signature: &Signature) -> Result<Passing, String> {
    by_compiler(signature, |compiler| passing_by(signature, compiler))
}

/// Unnamed arguments of a variadic call travel like named ones.
fn passing_by(signature: &Signature, compiler: Compiler) -> Result<Passing, String> {
    let mut next = Next::default();
    let parameters =
        signature.parameters.iter().map(|shape| next.argument(shape, compiler)).collect::<Result<_, _>>()?;
    let result = match signature.result.as_deref().map(|shape| Next::default().argument(shape, compiler)).transpose()? {
        Some(Transfer::Indirect(_)) => Some(Transfer::Indirect(Slot::Register(general(8), 0))),
        as_first_argument => as_first_argument,
    };
    Ok(Passing { parameters, result, stack_end: next.stack, ..Passing::default() })
}

/// The first free general register, vector register and stack offset.
#[derive(Default)]
struct Next {
    general: u32,
    vector: u32,
    stack: u64,
}

impl Next {
    fn argument(&mut self, shape: &Shape, compiler: Compiler) -> Result<Transfer, String> {
        // Four members of 16 bytes are the most that could travel in registers.
        if shape.size <= 64 && !is_modelled(shape) {
            return Err("a `long double`, complex or vector value at a call".into());
        }
        let float_size = homogeneous(shape, compiler);
        if float_size.is_none() && shape.size > 16 {
            return Ok(Transfer::Indirect(self.words(8)[0].slot));
        }
        if natural_alignment(shape, compiler) > 8 {
            if shape.size < 16 {
                return Err("passing a struct that is smaller than its members' alignment".into());
            }
            let (next, count) = match float_size {
                Some(size) => (self.vector, shape.size / size),
                None => {
                    self.general = self.general.next_multiple_of(2);
                    (self.general, 2)
                }
            };
            if next + count as u32 > ARGUMENT_REGISTERS {
                self.stack = self.stack.next_multiple_of(16);
            }
        }
        Ok(Transfer::Direct(match float_size {
            Some(size) => self.floats(shape.size, size),
            None => self.words(shape.size),
        }))
    }

    fn words(&mut self, size: u64) -> Vec<Piece> {
        match take(&mut self.general, size.div_ceil(8)) {
            Some(first) => pieces(size, 8, |at| Slot::Register(general(first + at as u32), 0)),
            None => self.on_stack(size),
        }
    }

    fn floats(&mut self, size: u64, each: u64) -> Vec<Piece> {
        match take(&mut self.vector, size / each) {
            Some(first) => pieces(size, each, |at| Slot::Register(vector_half(first + at as u32, 0), 0)),
            None => self.on_stack(size),
        }
    }

    fn on_stack(&mut self, size: u64) -> Vec<Piece> {
        let start = self.stack;
        self.stack += size.next_multiple_of(8);
        pieces(size, 8, |at| Slot::Stack(start + 8 * at))
    }
}

/// The first of `count` registers. An argument that does not fit leaves none for later ones.
fn take(next: &mut u32, count: u64) -> Option<u32> {
    let (first, end) = (*next, *next + count as u32);
    *next = end.min(ARGUMENT_REGISTERS);
    (end <= ARGUMENT_REGISTERS).then_some(first)
}

/// No piece reaches beyond the value, so the rest of a narrow integer's register is arbitrary.
fn pieces(size: u64, each: u64, slot: impl Fn(u64) -> Slot) -> Vec<Piece> {
    let piece = |at| Piece { offset: at * each, size: each.min(size - at * each), slot: slot(at) };
    (0..size.div_ceil(each)).map(piece).collect()
}

fn is_modelled(shape: &Shape) -> bool {
    match &shape.kind {
        ShapeKind::Float => shape.size <= 8,
        ShapeKind::Opaque => false,
        ShapeKind::Array { element, .. } => is_modelled(element),
        ShapeKind::Record { members, .. } => members.iter().all(|member| is_modelled(&member.shape)),
        ShapeKind::Bool | ShapeKind::Integer { .. } | ShapeKind::Pointer(_) => true,
    }
}
