//! What the calling conventions share: how compilers see through an aggregate, and what to do when they disagree.

use iotsv_iots::{Compiler, Passing, Shape, ShapeKind, Signature};

/// The convention of the compiler that the signature names. If it names none, all must agree.
pub fn by_compiler(
    signature: &Signature,
    passing: impl Fn(Compiler) -> Result<Passing, String>,
) -> Result<Passing, String> {
    if signature.parameters.iter().chain(&signature.result).any(|shape| is_empty(shape) && shape.size > 0) {
        return Err("passing a struct or union that holds nothing but padding".into());
    }
    Compiler::agreed(signature.compiler, passing).unwrap_or_else(|| {
        Err("a value that gcc and clang pass differently, while the binary does not name its compiler; use --cc".into())
    })
}

/// Whether it is an aggregate with nothing in it but bit-fields without a name.
pub fn is_empty(shape: &Shape) -> bool {
    match &shape.kind {
        ShapeKind::Array { element, count } => *count == 0 || is_empty(element),
        ShapeKind::Record { members, .. } => members.iter().all(|member| is_empty(&member.shape)),
        _ => false,
    }
}

/// The alignment by which Arm's standards place an argument: that of its members, whatever its own type asks for.
pub fn natural_alignment(shape: &Shape, compiler: Compiler) -> u64 {
    let ShapeKind::Record { members, declared, .. } = &shape.kind else { return shape.align };
    // gcc counts a bit-field's type even where the field is packed.
    let counts = !compiler.is_clang() && compiler.version >= 9;
    let bit_fields = members.iter().chain(&declared.unnamed).filter(|member| counts && member.bits.is_some());
    bit_fields.map(|member| member.shape.align).fold(declared.member_align, u64::max)
}

/// For a float, or a homogeneous aggregate of up to four floats, the size of each.
pub fn homogeneous(shape: &Shape, compiler: Compiler) -> Option<u64> {
    let mut each = None;
    let count = count_floats(shape, compiler, &mut each)?;
    each.filter(|_| (1..=4).contains(&count))
}

/// How many floats of the size `each` fill a type, if they do.
fn count_floats(shape: &Shape, compiler: Compiler, each: &mut Option<u64>) -> Option<u64> {
    let count = match &shape.kind {
        ShapeKind::Float => (*each.get_or_insert(shape.size) == shape.size).then_some(1)?,
        ShapeKind::Array { element, count: count @ 1.. } => {
            count_floats(element, compiler, each)?.checked_mul(*count)?
        }
        ShapeKind::Record { members, declared, .. } => {
            let skips_zero_width =
                if compiler.is_clang() { compiler.version >= 15 } else { compiler.version >= 12 && !declared.is_union };
            let is_skipped = |bits| skips_zero_width && matches!(bits, Some((_, 0)));
            declared.unnamed.iter().all(|member| is_skipped(member.bits)).then_some(())?;
            let mut total = 0;
            for member in members.iter().filter(|member| !(compiler.is_clang() && is_empty_record(&member.shape))) {
                let count = count_floats(&member.shape, compiler, each)?;
                total = if declared.is_union { count.max(total) } else { count + total };
            }
            total
        }
        _ => return None,
    };
    (count * each.unwrap_or(0) == shape.size).then_some(count)
}

/// Whether it is an empty struct or union, or an array of at least one.
fn is_empty_record(shape: &Shape) -> bool {
    match &shape.kind {
        ShapeKind::Array { element, count } => *count > 0 && is_empty_record(element),
        _ => is_empty(shape),
    }
}
