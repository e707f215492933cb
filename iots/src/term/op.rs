//! The operators and their sorts.

use serde::{Deserialize, Serialize};

use super::{ARRAY, EPOCH, MAX_WIDTH, Width, mask};

/// A constant's bits, stored without the alignment of `u128` so that nodes stay small.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Bits([u32; 4]);

impl Bits {
    pub fn new(value: u128) -> Bits {
        Bits([0, 32, 64, 96].map(|shift| (value >> shift) as u32))
    }

    #[inline]
    pub fn get(self) -> u128 {
        self.0.iter().rev().fold(0, |high, &word| high << 32 | u128::from(word))
    }
}

/// How a float is rounded to a whole number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Rounding {
    NearestEven,
    NearestAway,
    Down,
    Up,
    TowardZero,
}

/// A pure function of the maths library, about which proofs know nothing else.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum MathFunction {
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Tanh,
    Exp,
    Exp2,
    Log,
    Log2,
    Log10,
    Cbrt,
    Atan2,
    Pow,
    Hypot,
    Fmod,
}

impl MathFunction {
    /// The function that C calls `name` for `double`.
    pub fn named(name: &str) -> Option<MathFunction> {
        use MathFunction::*;
        let all = [
            Sin, Cos, Tan, Asin, Acos, Atan, Sinh, Cosh, Tanh, Exp, Exp2, Log, Log2, Log10, Cbrt, Atan2, Pow, Hypot,
            Fmod,
        ];
        all.into_iter().find(|function| function.name() == name)
    }

    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    pub fn arity(self) -> usize {
        if matches!(self, Self::Atan2 | Self::Pow | Self::Hypot | Self::Fmod) { 2 } else { 1 }
    }
}

/// An operator. [`evaluate`](super::evaluate) defines those that compute.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Op {
    Const(Bits),
    /// A variable of a system, or an unknown of a proof.
    Var(u32),

    Not,
    And,
    Or,
    Xor,
    Add,
    Mul,
    /// Division by zero gives zero, and its remainder is the dividend.
    UDiv,
    URem,
    /// Rounds toward zero, and wraps.
    SDiv,
    SRem,
    /// The count is as wide as the value. Counts from the width up shift everything out.
    Shl,
    LShr,
    AShr,
    Eq,
    Ult,
    Slt,
    Ite,
    /// The bits from this position up.
    Extract(u32),
    /// High part, low part.
    Concat,
    SExt,

    /// IEEE 754 arithmetic at 32, 64 or 80 bits, rounding to nearest. All NaN results are one NaN.
    FAdd,
    FMul,
    FDiv,
    FSqrt,
    /// `a * b + c`, rounded once.
    FFma,
    FEq,
    FLt,
    /// To another float width.
    FConvert,
    /// From a signed integer of any width.
    FFromInt,
    /// To a signed integer of any width, toward zero. Saturates, and takes NaN to zero.
    FToInt,
    FRound(Rounding),
    Math(MathFunction),

    /// The address of a global, by [`GlobalId`](crate::GlobalId). Source only.
    Global(u32),
    /// The address of a local object of the running function. Source only.
    Local(u32),
    /// The address of a function, by [`FunctionId`](crate::FunctionId). Source only.
    Function(u32),
    /// A pointer plus a byte offset. Only this operator and `Ite` keep track of the object that a
    /// pointer points into: any other makes a plain number of it. Source only.
    Advance,

    /// Its operand, marked as pointing into the numbered object. Proofs only, like all below.
    Tag(u32),
    /// The value that the outside supplies at the event with this number.
    Input(u32),
    /// The moment after the event with this number.
    After(u32),
    /// What the numbered address space holds at an epoch.
    Space(u32),
    /// Constant bytes from address zero, and zeros beyond them.
    Table(u32),
    /// One byte at every address.
    Splat,
    /// Array, address: the little-endian value there.
    Select,
    /// Array, address, value.
    Store,
    /// Array, distance: holds at each address what the array holds that much further on.
    Shift,
    /// Outer array, inner array, start, length: the inner within that range, the outer elsewhere.
    Patch,
}

impl Op {
    #[inline]
    pub fn arity(self) -> usize {
        use Op::*;
        match self {
            Const(_) | Var(_) | Global(_) | Local(_) | Function(_) | Table(_) => 0,
            Not | Extract(_) | SExt | FSqrt | FConvert | FFromInt | FToInt | FRound(_) => 1,
            Tag(_) | Input(_) | After(_) | Space(_) | Splat => 1,
            And | Or | Xor | Add | Mul | UDiv | URem | SDiv | SRem | Shl | LShr | AShr => 2,
            Eq | Ult | Slt | Concat | FAdd | FMul | FDiv | FEq | FLt | Advance | Select | Shift => 2,
            Ite | FFma | Store => 3,
            Patch => 4,
            Math(function) => function.arity(),
        }
    }

    pub fn commutes(self) -> bool {
        use Op::*;
        matches!(self, And | Or | Xor | Add | Mul | Eq | FAdd | FMul | FEq)
    }

    /// Whether constant operands fix the result.
    pub fn folds(self) -> bool {
        use Op::*;
        // Of the library's functions, only the remainder is exact, and so the same in every library.
        self == Math(MathFunction::Fmod)
            || !matches!(self, Math(_) | Advance | Tag(_) | Input(_) | After(_) | Splat) && self.arity() > 0
    }

    /// Whether the operator takes operands of the widths `args` to a result of `width`.
    pub fn admits(self, width: Width, args: &[Width]) -> bool {
        use Op::*;
        let bits = |w: Width| (1..=MAX_WIDTH).contains(&w);
        let bytes = |w: Width| bits(w) && w.is_multiple_of(8);
        let float = |w: Width| matches!(w, 32 | 64 | 80);
        let address = |w: Width| matches!(w, 32 | 64);
        let uniform = args.iter().all(|&w| w == width);
        args.len() == self.arity()
            && match self {
                Const(value) => bits(width) && value.get() <= mask(width),
                Var(_) => bits(width) || width == ARRAY || width == EPOCH,
                Global(_) | Local(_) | Function(_) | Advance | Tag(_) => address(width) && uniform,
                Not | And | Or | Xor | Add | Mul | UDiv | URem | SDiv | SRem | Shl | LShr | AShr => {
                    bits(width) && uniform
                }
                Eq | Ult | Slt => width == 1 && bits(args[0]) && args[0] == args[1],
                Ite => args == [1, width, width],
                Extract(low) => bits(width) && bits(args[0]) && low < args[0] && width <= args[0] - low,
                Concat => bits(width) && bits(args[0]) && bits(args[1]) && args[0] + args[1] == width,
                SExt => bits(width) && bits(args[0]) && args[0] <= width,
                FAdd | FMul | FDiv | FSqrt | FFma | FRound(_) => float(width) && uniform,
                Math(_) => matches!(width, 32 | 64) && uniform,
                FEq | FLt => width == 1 && float(args[0]) && args[0] == args[1],
                FConvert => float(width) && float(args[0]) && width != args[0],
                FFromInt => float(width) && bits(args[0]),
                FToInt => bits(width) && float(args[0]),
                Input(_) => bits(width) && bits(args[0]),
                After(_) => width == EPOCH && bits(args[0]),
                Space(_) => width == ARRAY && args[0] == EPOCH,
                Table(_) => width == ARRAY,
                Splat => width == ARRAY && args[0] == 8,
                Select => bytes(width) && args[0] == ARRAY && address(args[1]),
                Store => width == ARRAY && args[0] == ARRAY && address(args[1]) && bytes(args[2]),
                Shift => width == ARRAY && args[0] == ARRAY && address(args[1]),
                Patch => width == ARRAY && args[..2] == [ARRAY; 2] && address(args[2]) && args[2] == args[3],
            }
    }
}
