//! The library functions and compiler builtins that have a meaning of their own.

use iotsv_iots::term::{MathFunction, Rounding, float};
use iotsv_iots::{Atomic, Hazard, Heap, Op, Term, Terms, Width};

use crate::arithmetic::{self, Binary, Comparison, Outcome};
use crate::types::{Rank, Scalar, Type, Types};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Builtin {
    Memcpy,
    Memmove,
    Memset,
    Memcmp,
    Scan(Scan),
    Unreachable,
    Trap,
    Atomic(AtomicCall),
    /// Its first operand, which is its third modulo its second.
    AssumeAligned,
    /// Stores the wrapped result through its third operand, and tells whether it differs from the exact one.
    Overflows(Binary),
    Pure(Pure),
    /// The address past the next variable argument, given that past the last one, its alignment and its size.
    PassArgument,
    /// The variable argument that ends at its operand.
    PassedArgument,
}

/// Its operands are the object's address, the value to store or to update with, and what a comparison expects, as far
/// as it has them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AtomicCall {
    pub atomic: Atomic,
    pub yields: Yield,
}

/// The value of an atomic operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Yield {
    /// What the object held.
    Old,
    /// What it holds afterwards.
    New,
    /// Whether the comparison held.
    Success,
    /// The same, where the last operand points to what is expected, and gets what was there instead.
    SuccessOrFound,
}

/// A search for a byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scan {
    /// `strlen`.
    Length,
    /// `strnlen`.
    BoundedLength,
    /// `memchr`.
    Byte,
    /// `strchr`.
    First,
    /// `strrchr`.
    Last,
}

/// A function whose calls are events, unless the compiler has done their work in line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StringFunction {
    Length,
    BoundedLength,
    Compare,
    BoundedCompare,
    Copy,
}

impl StringFunction {
    const ALL: [StringFunction; 5] =
        [Self::Length, Self::BoundedLength, Self::Compare, Self::BoundedCompare, Self::Copy];

    pub fn name(self) -> &'static str {
        ["strlen", "strnlen", "strcmp", "strncmp", "strcpy"][self as usize]
    }

    pub fn names() -> impl Iterator<Item = &'static str> {
        Self::ALL.into_iter().map(Self::name)
    }

    /// The one that a function of this name and type is.
    pub fn declared(types: &Types, name: &str, ty: Type) -> Option<StringFunction> {
        let function = Self::ALL.into_iter().find(|function| function.name() == name)?;
        let (pointer, size, int) = (Slot::Pointer, Slot::Value(types.word(false)), Slot::Value(Type::INT));
        let (result, parameters): (_, &[Slot]) = match function {
            Self::Length => (size, &[pointer]),
            Self::BoundedLength => (size, &[pointer, size]),
            Self::Compare => (int, &[pointer, pointer]),
            Self::BoundedCompare => (int, &[pointer, pointer, size]),
            Self::Copy => (pointer, &[pointer, pointer]),
        };
        fits(types, ty, result, parameters).then_some(function)
    }
}

/// A function of its operands' values alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pure {
    /// Its first operand.
    First,
    Abs,
    LeadingZeros,
    TrailingZeros,
    RedundantSigns,
    FirstSet,
    CountOnes,
    Parity,
    SwapBytes,
    MirrorBits,
    Rotate {
        left: bool,
    },
    Sqrt,
    Fabs,
    Fma,
    Round(Rounding),
    Extreme {
        maximum: bool,
    },
    CopySign,
    Math(MathFunction),
    IsNan,
    IsInfinite,
    InfiniteSign,
    IsFinite,
    IsNormal,
    SignBit,
    Classify,
    Compare(Comparison),
    LessOrGreater,
    Unordered,
}

/// A parameter or result in a builtin's prototype.
#[derive(Clone, Copy)]
pub enum Slot {
    Pointer,
    Value(Type),
}

pub struct Entry {
    pub builtin: Builtin,
    pub result: Slot,
    pub parameters: Vec<Slot>,
}

impl Entry {
    fn pure(function: Pure, result: Type, parameters: &[Type]) -> Entry {
        let parameters = parameters.iter().map(|&ty| Slot::Value(ty)).collect();
        Entry { builtin: Builtin::Pure(function), result: Slot::Value(result), parameters }
    }

    /// Whether a declaration of this type declares the standard function.
    pub fn fits(&self, types: &Types, function: Type) -> bool {
        fits(types, function, self.result, &self.parameters)
    }
}

fn fits(types: &Types, function: Type, result: Slot, expected: &[Slot]) -> bool {
    let fits = |slot: &Slot, ty: Type| match *slot {
        Slot::Pointer => types.is_pointer(ty),
        Slot::Value(expected) => types.scalar(expected) == types.scalar(ty) && !types.is_aggregate(ty),
    };
    types.prototype(function).is_some_and(|prototype| {
        let parameters = prototype.parameters.as_deref().unwrap_or_default();
        fits(&result, prototype.result)
            && (parameters.len(), prototype.variadic) == (expected.len(), false)
            && expected.iter().zip(parameters).all(|(slot, &ty)| fits(slot, ty))
    })
}

/// The function of the standard library with this name.
pub fn standard(types: &Types, name: &str) -> Option<Entry> {
    let size = Slot::Value(types.word(false));
    let block =
        |builtin, result, second| Some(Entry { builtin, result, parameters: vec![Slot::Pointer, second, size] });
    let abs = |rank| Some(Entry::pure(Pure::Abs, Type::integer(rank, true), &[Type::integer(rank, true)]));
    let scan = |scan, more: &[Slot]| {
        Some(Entry {
            builtin: Builtin::Scan(scan),
            result: Slot::Pointer,
            parameters: [&[Slot::Pointer], more].concat(),
        })
    };
    match name {
        "memchr" => scan(Scan::Byte, &[Slot::Value(Type::INT), size]),
        "strchr" => scan(Scan::First, &[Slot::Value(Type::INT)]),
        "strrchr" => scan(Scan::Last, &[Slot::Value(Type::INT)]),
        "memcpy" => block(Builtin::Memcpy, Slot::Pointer, Slot::Pointer),
        "memmove" => block(Builtin::Memmove, Slot::Pointer, Slot::Pointer),
        "memset" => block(Builtin::Memset, Slot::Pointer, Slot::Value(Type::INT)),
        "memcmp" => block(Builtin::Memcmp, Slot::Value(Type::INT), Slot::Pointer),
        "abs" => abs(Rank::Int),
        "labs" => abs(Rank::Long),
        "llabs" | "imaxabs" => abs(Rank::LongLong),
        _ => maths(name, Type::DOUBLE)
            .or_else(|| maths(name.strip_suffix('f')?, Type::FLOAT))
            .or_else(|| maths(name.strip_suffix('l').filter(|_| types.model.long_double.0 == 8)?, Type::LONG_DOUBLE)),
    }
}

fn maths(name: &str, ty: Type) -> Option<Entry> {
    let (function, arity) = match name {
        "sqrt" => (Pure::Sqrt, 1),
        "fabs" => (Pure::Fabs, 1),
        "floor" => (Pure::Round(Rounding::Down), 1),
        "ceil" => (Pure::Round(Rounding::Up), 1),
        "trunc" => (Pure::Round(Rounding::TowardZero), 1),
        "round" => (Pure::Round(Rounding::NearestAway), 1),
        "rint" | "nearbyint" | "roundeven" => (Pure::Round(Rounding::NearestEven), 1),
        "fmin" | "fmax" => (Pure::Extreme { maximum: name == "fmax" }, 2),
        "copysign" => (Pure::CopySign, 2),
        "fma" => (Pure::Fma, 3),
        _ if name.len() > 5 => return None,
        _ => MathFunction::named(name).map(|function| (Pure::Math(function), function.arity()))?,
    };
    Some(Entry::pure(function, ty, &[ty; 3][..arity]))
}

/// The builtin with a fixed prototype whose name is this after `__builtin_`.
pub fn prefixed(types: &Types, name: &str) -> Option<Entry> {
    let long = Type::integer(Rank::Long, true);
    match name {
        "unreachable" | "trap" => {
            let builtin = if name == "trap" { Builtin::Trap } else { Builtin::Unreachable };
            return Some(Entry { builtin, result: Slot::Value(Type::VOID), parameters: vec![] });
        }
        "expect" => return Some(Entry::pure(Pure::First, long, &[long, long])),
        "expect_with_probability" => return Some(Entry::pure(Pure::First, long, &[long, long, Type::DOUBLE])),
        _ => {}
    }
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    if let Ok(width @ (8 | 16 | 32 | 64)) = name[stem.len()..].parse::<u64>() {
        let ty = types.integer_of_size(width / 8, false)?;
        return match stem {
            "bswap" => Some(Entry::pure(Pure::SwapBytes, ty, &[ty])),
            "bitreverse" => Some(Entry::pure(Pure::MirrorBits, ty, &[ty])),
            "rotateleft" | "rotateright" => {
                Some(Entry::pure(Pure::Rotate { left: stem == "rotateleft" }, ty, &[ty; 2]))
            }
            _ => None,
        };
    }
    let (stem, rank) = split_rank(name);
    let (function, signed) = match stem {
        "clz" => (Pure::LeadingZeros, false),
        "ctz" => (Pure::TrailingZeros, false),
        "clrsb" => (Pure::RedundantSigns, true),
        "ffs" => (Pure::FirstSet, true),
        "popcount" => (Pure::CountOnes, false),
        "parity" => (Pure::Parity, false),
        _ => return standard(types, name),
    };
    Some(Entry::pure(function, Type::INT, &[Type::integer(rank, signed)]))
}

/// The result, the parameters and whether there may be more, of a library function that `__builtin_` names without a
/// declaration. Its calls are like those of any declared one.
pub fn undeclared(types: &Types, name: &str) -> Option<(Slot, Vec<Slot>, bool)> {
    let (pointer, size) = (Slot::Pointer, Slot::Value(types.word(false)));
    let (int, void) = (Slot::Value(Type::INT), Slot::Value(Type::VOID));
    let (result, parameters): (_, &[Slot]) = match name {
        "abort" => (void, &[]),
        "exit" | "_Exit" => (void, &[int]),
        "free" => (void, &[pointer]),
        "malloc" => (pointer, &[size]),
        "calloc" => (pointer, &[size, size]),
        "putchar" => (int, &[int]),
        "puts" | "printf" => (int, &[pointer]),
        "strlen" => (size, &[pointer]),
        "strnlen" => (size, &[pointer, size]),
        "strcmp" => (int, &[pointer, pointer]),
        "strncmp" => (int, &[pointer, pointer, size]),
        "strcpy" | "strcat" => (pointer, &[pointer, pointer]),
        "strncpy" => (pointer, &[pointer, pointer, size]),
        _ => return None,
    };
    Some((result, parameters.into(), name == "printf"))
}

/// What a function of this name and type does to a block, if it is the standard one.
pub fn heap(types: &Types, name: &str, ty: Type) -> Option<Heap> {
    let heap = [("calloc", Heap::Clears), ("free", Heap::Releases)].into_iter().find(|&(known, _)| known == name)?.1;
    let (result, parameters, _) = undeclared(types, name)?;
    fits(types, ty, result, &parameters).then_some(heap)
}

/// A name without its suffix `l` or `ll`, and the rank that the suffix stands for.
fn split_rank(name: &str) -> (&str, Rank) {
    let long = || name.strip_suffix('l').map(|stem| (stem, Rank::Long));
    name.strip_suffix("ll").map(|stem| (stem, Rank::LongLong)).or_else(long).unwrap_or((name, Rank::Int))
}

/// The operation of `add_overflow` or `umull_overflow`, say, and the latter's type of operand.
pub fn overflow(name: &str) -> Option<(Binary, Option<Type>)> {
    let name = name.strip_suffix("_overflow")?;
    let operations = [("add", Binary::Add), ("sub", Binary::Subtract), ("mul", Binary::Multiply)];
    operations.into_iter().find_map(|(stem, op)| {
        if name == stem {
            return Some((op, None));
        }
        let ("", rank) = split_rank(name.strip_prefix(['s', 'u'])?.strip_prefix(stem)?) else { return None };
        Some((op, Some(Type::integer(rank, name.starts_with('s')))))
    })
}

/// The builtin that takes floats of any type, with its number of operands.
pub fn classification(name: &str) -> Option<(Pure, usize)> {
    let exact = |name: &str| {
        Some(match name {
            "isnan" => (Pure::IsNan, 1),
            "isinf" => (Pure::IsInfinite, 1),
            "isinf_sign" => (Pure::InfiniteSign, 1),
            "isfinite" | "finite" => (Pure::IsFinite, 1),
            "isnormal" => (Pure::IsNormal, 1),
            "signbit" => (Pure::SignBit, 1),
            "fpclassify" => (Pure::Classify, 6),
            "isless" => (Pure::Compare(Comparison::Less), 2),
            "islessequal" => (Pure::Compare(Comparison::AtMost), 2),
            "isgreater" => (Pure::Compare(Comparison::Greater), 2),
            "isgreaterequal" => (Pure::Compare(Comparison::AtLeast), 2),
            "islessgreater" => (Pure::LessOrGreater, 2),
            "isunordered" => (Pure::Unordered, 2),
            _ => return None,
        })
    };
    exact(name).or_else(|| exact(name.strip_suffix(['f', 'l'])?))
}

/// The value of a pure builtin, `width` bits wide.
pub fn compute(t: &Terms, function: Pure, operands: &[Term], width: Width) -> Outcome {
    let (a, last) = (operands[0], operands[operands.len() - 1]);
    let size = t.width(last);
    let infinity = || t.constant(float::infinity(size), size);
    let is_infinite = || t.feq(t.fabs(last), infinity());
    let is_finite = || t.flt(t.fabs(last), infinity());
    let is_normal = || t.and(is_finite(), t.fle(t.constant(1 << float::layout(size).1, size), t.fabs(last)));
    let value = match function {
        Pure::First => a,
        Pure::Abs => {
            return Outcome::unless(t.ite(t.sign(a), t.neg(a), a), arithmetic::is_lowest(t, a), Hazard::Overflow);
        }
        Pure::LeadingZeros | Pure::TrailingZeros => {
            let count = if function == Pure::LeadingZeros { t.leading_zeros(a) } else { t.trailing_zeros(a) };
            return Outcome::unless(t.zext(count, width), t.is_zero(a), Hazard::Unreachable);
        }
        Pure::RedundantSigns => t.offset(t.leading_zeros(t.ite(t.sign(a), t.not(a), a)), -1),
        Pure::FirstSet => t.ite(t.is_zero(a), t.like(a, 0), t.offset(t.trailing_zeros(a), 1)),
        Pure::CountOnes => t.count_ones(a),
        Pure::Parity => (0..size).fold(Term::FALSE, |parity, at| t.xor(parity, t.bit(a, at))),
        Pure::SwapBytes => t.reverse(a, 8),
        Pure::MirrorBits => t.reverse(a, 1),
        Pure::Rotate { left } => t.rotate_right(a, if left { t.neg(last) } else { last }),
        Pure::Sqrt => t.make(Op::FSqrt, width, operands),
        Pure::Fabs => t.fabs(a),
        Pure::Fma => t.make(Op::FFma, width, operands),
        Pure::Round(rounding) => t.make(Op::FRound(rounding), width, operands),
        // C17 F.10.9.2: of two zeros, either may be the result.
        Pure::Extreme { maximum } => {
            let two_zeros = t.and(t.feq(a, last), t.ne(a, last));
            return Outcome::unless(t.float_extreme(a, last, maximum), two_zeros, Hazard::Unspecified);
        }
        Pure::CopySign => t.insert(a, width - 1, t.sign(last)),
        Pure::Math(function) => t.make(Op::Math(function), width, operands),
        Pure::IsNan => t.is_nan(a),
        Pure::IsInfinite => is_infinite(),
        Pure::InfiniteSign => {
            let sign = t.ite(t.sign(a), t.constant(u128::MAX, width), t.constant(1, width));
            t.ite(is_infinite(), sign, t.constant(0, width))
        }
        Pure::IsFinite => is_finite(),
        Pure::IsNormal => is_normal(),
        Pure::SignBit => t.sign(a),
        Pure::Classify => {
            let small = t.ite(t.feq(last, t.like(last, 0)), operands[4], operands[3]);
            t.ite(t.is_nan(last), a, t.ite(is_infinite(), operands[1], t.ite(is_normal(), operands[2], small)))
        }
        Pure::Compare(op) => arithmetic::compare(t, op, Scalar::Float(size), a, last),
        Pure::LessOrGreater => t.or(t.flt(a, last), t.flt(last, a)),
        Pure::Unordered => t.unordered(a, last),
    };
    Outcome::defined(t.zext(value, width))
}

/// The wrapped result of an `Overflows` builtin, and whether it overflowed. No type is wider than 64 bits.
pub fn checked(t: &Terms, op: Binary, operands: [(Term, Scalar); 2], result: Scalar) -> (Term, Term) {
    let apply = |a, b| match op {
        Binary::Add => t.add(a, b),
        Binary::Subtract => t.sub(a, b),
        _ => t.mul(a, b),
    };
    let at = |width| operands.map(|(value, scalar)| t.extend(value, width, scalar.signed()));
    let [a, b] = at(result.width());
    let wrapped = apply(a, b);
    let uniform = operands.iter().all(|&(_, scalar)| scalar == result);
    let overflows = match (op, result.signed()) {
        (Binary::Add, true) if uniform => t.add_overflows(a, b),
        (Binary::Subtract, true) if uniform => t.sub_overflows(a, b),
        (Binary::Multiply, true) if uniform => t.mul_overflows(a, b),
        (Binary::Add, false) if uniform => t.ult(wrapped, a),
        (Binary::Subtract, false) if uniform => t.ult(a, b),
        _ => {
            let widest = operands.iter().map(|(_, scalar)| scalar.width()).fold(result.width(), Width::max);
            let [a, b] = at(2 * widest);
            t.ne(apply(a, b), t.extend(wrapped, 2 * widest, result.signed()))
        }
    };
    (wrapped, overflows)
}

/// Whether compilers know what this library function does, and so may fold, drop or replace a call to it.
pub fn is_known_to_compilers(types: &Types, name: &str) -> bool {
    const STRINGS: &str = "strlen strnlen strcmp strncmp strcasecmp strncasecmp strcpy strncpy stpcpy stpncpy strcat \
        strncat strstr strpbrk strspn strcspn strdup strndup index rindex memrchr memccpy mempcpy bcmp bcopy \
        bzero sprintf snprintf vsprintf vsnprintf malloc calloc realloc aligned_alloc posix_memalign free alloca \
        atoi atol atoll strtol strtoll strtoul strtoull wcslen isdigit isascii toascii ffs ffsl ffsll printf fprintf \
        vprintf vfprintf puts fputs fwrite __printf_chk __fprintf_chk __sprintf_chk __snprintf_chk";
    const MATHS: &str = "acosh asinh atanh expm1 exp10 log1p logb ilogb erf erfc lgamma tgamma remainder remquo \
        nextafter fdim frexp ldexp scalbn modf lrint lround llrint llround sincos nan cabs carg \
        cexp clog csqrt cpow cproj csin ccos ctan";
    let is_maths = |name: &str| MATHS.split(' ').any(|known| known == name) || maths(name, Type::DOUBLE).is_some();
    standard(types, name).is_some()
        || STRINGS.split(' ').any(|known| known == name)
        || is_maths(name)
        || name.strip_suffix(['f', 'l']).is_some_and(is_maths)
}
