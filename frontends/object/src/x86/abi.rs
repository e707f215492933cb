//! The System V data models and calling conventions.

use iotsv_iots::{Abi, Compiler, DataModel, Passing, Piece, Shape, ShapeKind, Signature, Slot, Transfer, Width};

use super::{AX, BP, BX, CX, DI, DX, Registers, SI, SP};
use crate::convention::by_compiler;

/// Round to nearest at full precision, with every exception masked.
pub const DEFAULT_CONTROL_WORD: u128 = 0x37f;

pub fn abi(bits: Width, registers: &Registers) -> Abi {
    let preserved: &[usize] = if bits == 64 { &[BX, BP, 12, 13, 14, 15] } else { &[BX, BP, SI, DI] };
    Abi {
        pointer_width: bits,
        stack_pointer: registers.general[SP],
        stack_align: 16,
        stack_residue: 16 - u64::from(bits / 8),
        red_zone: if bits == 64 { 128 } else { 0 },
        return_address: Slot::Stack(0),
        code_address_bits: (0, 0),
        preserved: preserved.iter().map(|&number| registers.general[number]).collect(),
        fixed: vec![(registers.depth, 0), (registers.control_word, DEFAULT_CONTROL_WORD)],
    }
}

pub fn data_model(bits: Width, compiler: Option<Compiler>) -> DataModel {
    let wide = bits == 64;
    let own: &[&str] = if wide {
        &["__x86_64__", "__x86_64", "__amd64__", "__amd64", "__LP64__", "_LP64"]
    } else {
        &["__i386__", "__i386", "__ILP32__", "_ILP32"]
    };
    let system = ["__ELF__", "__linux__", "__linux", "__gnu_linux__", "__unix__", "__unix"];
    DataModel {
        pointer_width: bits,
        char_signed: true,
        short_enums: false,
        wide_align: if wide { 8 } else { 4 },
        long_double: if wide { (16, 16) } else { (12, 4) },
        max_align: 16,
        wchar_size: 4,
        wchar_signed: true,
        int32_is_long: false,
        unnamed_bit_fields_align: false,
        strict_volatile_bit_fields: false,
        conversions_saturate: false,
        va_list: if wide { (24, 8) } else { (4, 4) },
        compiler,
        assembler: None,
        macros: own.iter().chain(&system).map(|name| (name.to_string(), "1".into())).collect(),
    }
}

/// The kind of register that eight bytes of a value travel in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Class {
    Padding,
    Vector,
    General,
    Memory,
}

fn check_modelled(shape: &Shape) -> Result<(), String> {
    match &shape.kind {
        ShapeKind::Opaque => Err("a value of a type that is not modelled".into()),
        ShapeKind::Float if !matches!(shape.size, 4 | 8) => Err("a floating type other than float and double".into()),
        _ => Ok(()),
    }
}

/// Merges the class into those of the words that these bits touch.
fn mark(classes: &mut [Class], bits: std::ops::Range<u64>, class: Class) {
    let words = classes.iter_mut().take(bits.end.div_ceil(64) as usize).skip(bits.start as usize / 64);
    words.for_each(|word| *word = class.max(*word));
}

fn merge_classes(shape: &Shape, offset: u64, compiler: Compiler, classes: &mut [Class]) -> Result<(), String> {
    check_modelled(shape)?;
    let (clang, whole) = (compiler.is_clang(), 8 * offset..8 * (offset + shape.size));
    // gcc asks the size of each scalar for its alignment, and clang the type of each member.
    let align = if clang {
        shape.align
    } else if shape.is_aggregate() {
        1
    } else {
        shape.size
    };
    match &shape.kind {
        _ if !offset.is_multiple_of(align.max(1)) => classes.fill(Class::Memory),
        ShapeKind::Array { count: 0, .. } => return Err("a small struct with an array of no elements".into()),
        ShapeKind::Array { element, count } if clang || element.size == 0 => {
            let mut offsets = (0..*count.min(&16)).map(|index| offset + index * element.size);
            offsets.try_for_each(|offset| merge_classes(element, offset, compiler, classes))?;
        }
        // gcc repeats the classes of the first element.
        ShapeKind::Array { element, .. } => {
            let mut first = [Class::Padding; 2];
            merge_classes(element, offset, compiler, &mut first)?;
            let first = &first[offset as usize / 8..(offset + element.size).div_ceil(8) as usize];
            for (word, &class) in (offset / 8..whole.end.div_ceil(64)).zip(first.iter().cycle()) {
                mark(classes, 64 * word..64 * word + 1, class);
            }
        }
        ShapeKind::Record { members, declared, .. } => {
            if clang
                && compiler.version > 19
                && declared.unnamed.iter().any(|member| member.bits.is_some_and(|it| it.1 > 0))
            {
                return Err(
                    "a small struct with a bit-field without a name, whose rule later versions of clang change".into(),
                );
            }
            for member in members.iter().chain(declared.unnamed.iter().filter(|_| !clang)) {
                let Some((low, width)) = member.bits else {
                    merge_classes(&member.shape, offset + member.offset, compiler, classes)?;
                    continue;
                };
                let (own, width) = (8 * member.offset + u64::from(low), u64::from(width));
                let first = 8 * offset + own;
                // To gcc, a bit-field of a union, and one that fills an integer of its own, is that integer.
                let integer = width.max(8).next_power_of_two();
                let is_integer = declared.is_union || width == integer && own.is_multiple_of(integer);
                if !clang && is_integer && !first.is_multiple_of(integer) {
                    if !declared.is_union && declared.member_align < integer / 8 {
                        return Err("a small struct with a misaligned bit-field that may be packed".into());
                    }
                    classes.fill(Class::Memory);
                } else if width > 0 || compiler.version < 12 && !declared.is_union {
                    mark(classes, first..first + width, Class::General);
                } else if declared.is_union && (shape.size > 0 || !offset.is_multiple_of(8)) {
                    mark(classes, first..first + 1, Class::General);
                }
            }
        }
        ShapeKind::Float => mark(classes, whole, Class::Vector),
        _ => mark(classes, whole, Class::General),
    }
    Ok(())
}

/// The class of each eight bytes, or `None` for a value that travels in memory.
fn classify(shape: &Shape, compiler: Compiler) -> Result<Option<Vec<Class>>, String> {
    check_modelled(shape)?;
    if shape.size > 16 {
        return Ok(None);
    }
    let mut classes = vec![Class::Padding; shape.size.div_ceil(8) as usize];
    merge_classes(shape, 0, compiler, &mut classes)?;
    if compiler.is_clang() && matches!(classes[..], [Class::Padding, Class::Vector | Class::General]) {
        return Err("a small struct that starts with eight bytes of padding, which clang drops on the stack".into());
    }
    Ok(Some(classes).filter(|classes| !classes.contains(&Class::Memory)))
}

/// The registers that are still free for one side of a call.
struct Free<'a> {
    registers: &'a Registers,
    general: &'a [usize],
    vector: std::ops::Range<usize>,
}

impl Free<'_> {
    /// Registers for all of a value of `size` bytes, or for none of it.
    fn take(&mut self, classes: &[Class], size: u64) -> Option<Transfer> {
        let (mut general, mut vector) = (self.general.iter(), self.vector.clone());
        let piece = |(class, offset): (&Class, u64)| {
            let var = match class {
                Class::General => self.registers.general[*general.next()?],
                _ => self.registers.vector[vector.next()?][0],
            };
            Some(Piece { offset, size: (size - offset).min(8), slot: Slot::Register(var, 0) })
        };
        let pieces = classes
            .iter()
            .zip([0, 8])
            .filter(|(class, _)| **class != Class::Padding)
            .map(piece)
            .collect::<Option<_>>()?;
        (self.general, self.vector) = (general.as_slice(), vector);
        Some(Transfer::Direct(pieces))
    }
}

/// The bytes of an argument that its sender defines: a narrow integer is extended to 32 bits.
fn argument_size(shape: &Shape) -> u64 {
    if shape.is_aggregate() { shape.size } else { shape.size.max(4) }
}

fn on_stack(shape: &Shape, offset: u64) -> Transfer {
    let piece = Piece { offset: 0, size: argument_size(shape), slot: Slot::Stack(offset) };
    Transfer::Direct(if shape.size == 0 { Vec::new() } else { vec![piece] })
}

pub fn passing_64(registers: &Registers, signature: &Signature) -> Result<Passing, String> {
    by_compiler(signature, |compiler| passing_64_by(registers, signature, compiler))
}

fn passing_64_by(registers: &Registers, signature: &Signature, compiler: Compiler) -> Result<Passing, String> {
    let mut passing = Passing { popped: 8, ..Passing::default() };
    let mut free = Free { registers, general: &[DI, SI, DX, CX, 8, 9], vector: 0..8 };
    let whole = |number: usize| Slot::Register(registers.general[number], 0);
    if let Some(shape) = &signature.result {
        let mut results = Free { registers, general: &[AX, DX], vector: 0..2 };
        passing.result = classify(shape, compiler)?.and_then(|classes| results.take(&classes, shape.size));
        if passing.result.is_none() {
            (passing.result, passing.result_address) = (Some(Transfer::Indirect(whole(DI))), Some(whole(AX)));
            free.general = &free.general[1..];
        }
    }
    let mut stacked = 0u64;
    for shape in &signature.parameters {
        let transfer = match classify(shape, compiler)?.and_then(|classes| free.take(&classes, argument_size(shape))) {
            Some(transfer) => transfer,
            None if shape.align > 16 => return Err("an argument aligned to more than 16 bytes".into()),
            None if shape.size == 16 && !shape.is_aggregate() => {
                return Err("an __int128 argument on the stack, where gcc and clang disagree".into());
            }
            None => {
                let offset = stacked.next_multiple_of(shape.align.max(8));
                stacked = offset + shape.size.next_multiple_of(8);
                on_stack(shape, 8 + offset)
            }
        };
        passing.parameters.push(transfer);
    }
    passing.stack_end = 8 + stacked;
    let may_be_variadic = signature.named.is_some() || signature.unprototyped;
    passing.announced = may_be_variadic.then_some((whole(AX), free.vector.start as u8, 8));
    Ok(passing)
}

pub fn passing_32(registers: &Registers, signature: &Signature) -> Result<Passing, String> {
    by_compiler(signature, |_| on_stack_32(registers, signature))
}

fn on_stack_32(registers: &Registers, signature: &Signature) -> Result<Passing, String> {
    let mut passing = Passing { popped: 4, stack_end: 4, ..Passing::default() };
    let whole = |number: usize| Slot::Register(registers.general[number], 0);
    if let Some(shape) = &signature.result {
        check_modelled(shape)?;
        let piece = |offset, size, slot| Piece { offset, size, slot };
        passing.result = Some(match shape.size {
            _ if shape.is_aggregate() => {
                (passing.result_address, passing.popped, passing.stack_end) = (Some(whole(AX)), 8, 8);
                Transfer::Indirect(Slot::Stack(4))
            }
            size if shape.kind == ShapeKind::Float => {
                passing.fixed_at_return.push((registers.depth, 1));
                Transfer::Direct(vec![piece(0, size, Slot::Converted(registers.stack[0]))])
            }
            size @ ..=4 => Transfer::Direct(vec![piece(0, size, whole(AX))]),
            8 => Transfer::Direct(vec![piece(0, 4, whole(AX)), piece(4, 4, whole(DX))]),
            _ => return Err("an integer of more than 64 bits".into()),
        });
    }
    for shape in &signature.parameters {
        check_modelled(shape)?;
        if shape.align >= 16 {
            return Err("an argument aligned to 16 bytes or more".into());
        }
        passing.parameters.push(on_stack(shape, passing.stack_end));
        passing.stack_end += shape.size.next_multiple_of(4);
    }
    Ok(passing)
}
