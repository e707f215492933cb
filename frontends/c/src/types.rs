//! The types of one translation unit.

use std::sync::Arc;

use iotsv_iots::{DataModel, Width};
use rustc_hash::FxHashMap;

use crate::deep;

pub const CONST: u8 = 1;
pub const VOLATILE: u8 = 2;
pub const RESTRICT: u8 = 4;
pub const ATOMIC: u8 = 8;
/// `__attribute__((may_alias))`, which travels like a qualifier.
pub const MAY_ALIAS: u8 = 16;

/// A qualified type. An array's qualifiers are on its elements.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Type {
    id: u32,
    pub qualifiers: u8,
    /// The logarithm of the alignment that a `typedef` asked for.
    align_log: Option<u8>,
}

/// The integer types, by rank.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Rank {
    /// Plain `char`, which is neither `signed char` nor `unsigned char`.
    PlainChar,
    Char,
    Short,
    Int,
    Long,
    LongLong,
    Int128,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Precision {
    Single,
    Double,
    Long,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Length {
    Known(u64),
    Unknown,
    Variable,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    Void,
    Bool,
    Integer(Rank, bool),
    /// An integer of more than 32 bits and less than 64, in which gcc computes with a bit-field of that width.
    Narrowed(u8, bool),
    Enum(u32),
    Float(Precision),
    Pointer(Type),
    Array(Type, Length),
    Function(Arc<Prototype>),
    Record(u32),
    /// A type whose values are not modelled, with its name, size and alignment.
    Opaque(&'static str, u64, u64),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Prototype {
    pub result: Type,
    /// `None` for a declaration in the old style.
    pub parameters: Option<Vec<Type>>,
    pub variadic: bool,
}

/// A struct or union. It has no `size` until it is complete.
#[derive(Debug, Default)]
pub struct Record {
    pub tag: Option<Arc<str>>,
    pub is_union: bool,
    pub size: Option<u64>,
    pub align: u64,
    /// Without the unnamed bit-fields, which are padding.
    pub fields: Vec<Field>,
    /// Those, which calling conventions still look at.
    pub unnamed: Vec<Field>,
    /// The alignment that its members give it.
    pub member_align: u64,
    pub has_volatile: bool,
    pub has_const: bool,
    pub has_pointer: bool,
    pub has_union: bool,
    /// It holds a value of a type that is not modelled.
    pub has_opaque: bool,
    pub may_alias: bool,
    pub depth: u32,
}

#[derive(Clone, Debug)]
pub struct Field {
    pub name: Option<Arc<str>>,
    pub ty: Type,
    pub offset: u64,
    pub align: u64,
    pub bits: Option<BitField>,
}

/// The lowest bit of a bit-field within the byte at its offset, and its width.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BitField {
    pub low: u8,
    pub width: u8,
}

impl BitField {
    /// The number of bytes that hold any of its bits.
    pub fn bytes(self) -> u64 {
        (u64::from(self.low) + u64::from(self.width)).div_ceil(8)
    }
}

#[derive(Debug)]
pub struct Enumeration {
    pub underlying: Type,
    pub complete: bool,
    pub constants: Vec<(i128, Arc<str>)>,
}

/// How the values of a modelled scalar type behave.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scalar {
    Bool,
    Integer { width: Width, signed: bool },
    Float(Width),
    Pointer(Width),
}

impl Scalar {
    pub fn width(self) -> Width {
        match self {
            Scalar::Bool => 8,
            Scalar::Integer { width, .. } | Scalar::Float(width) | Scalar::Pointer(width) => width,
        }
    }

    pub fn signed(self) -> bool {
        matches!(self, Scalar::Integer { signed: true, .. })
    }
}

impl Type {
    pub const VOID: Type = Type::plain(0);
    pub const BOOL: Type = Type::plain(1);
    pub const CHAR: Type = Type::plain(2);
    pub const FLOAT: Type = Type::plain(3);
    pub const DOUBLE: Type = Type::plain(4);
    pub const LONG_DOUBLE: Type = Type::plain(5);
    pub const INT: Type = Type::integer(Rank::Int, true);
    pub const UNSIGNED: Type = Type::integer(Rank::Int, false);

    const fn plain(id: u32) -> Type {
        Type { id, qualifiers: 0, align_log: None }
    }

    /// For any rank but plain `char`.
    pub const fn integer(rank: Rank, signed: bool) -> Type {
        Type::plain(4 + 2 * rank as u32 + signed as u32)
    }

    pub fn unqualified(self) -> Type {
        Type::plain(self.id)
    }

    pub fn number(self) -> u32 {
        self.id
    }

    pub fn is(self, other: Type) -> bool {
        self.id == other.id
    }

    pub fn has(self, qualifier: u8) -> bool {
        self.qualifiers & qualifier != 0
    }

    pub fn aligned(self, align: u64) -> Type {
        Type { align_log: Some(align.trailing_zeros() as u8), ..self }
    }
}

const RANKS: [Rank; 6] = [Rank::Char, Rank::Short, Rank::Int, Rank::Long, Rank::LongLong, Rank::Int128];

#[derive(Debug)]
pub struct Types {
    pub model: DataModel,
    /// Each kind with how deeply it nests other types.
    kinds: Vec<(Kind, u32)>,
    known: FxHashMap<Kind, u32>,
    pub records: Vec<Record>,
    pub enumerations: Vec<Enumeration>,
    /// The complex types, each after the type of its parts.
    complexes: Vec<(Type, Type)>,
}

impl Types {
    pub fn new(model: DataModel) -> Types {
        let plain_char = Kind::Integer(Rank::PlainChar, model.char_signed);
        let mut types = Types {
            model,
            kinds: Vec::new(),
            known: FxHashMap::default(),
            records: Vec::new(),
            enumerations: Vec::new(),
            complexes: Vec::new(),
        };
        let floats = [Precision::Single, Precision::Double, Precision::Long].map(Kind::Float);
        let integers = RANKS.into_iter().flat_map(|rank| [false, true].map(|signed| Kind::Integer(rank, signed)));
        for kind in [Kind::Void, Kind::Bool, plain_char].into_iter().chain(floats).chain(integers) {
            types.intern(kind);
        }
        types
    }

    pub fn intern(&mut self, kind: Kind) -> Type {
        if let Some(&id) = self.known.get(&kind) {
            return Type::plain(id);
        }
        let depth = match &kind {
            Kind::Pointer(inner) | Kind::Array(inner, _) => self.depth(*inner),
            Kind::Function(prototype) => {
                let parameters = prototype.parameters.iter().flatten();
                parameters.fold(self.depth(prototype.result), |depth, &ty| depth.saturating_add(self.depth(ty)))
            }
            _ => 0,
        };
        let id = self.kinds.len() as u32;
        self.kinds.push((kind.clone(), depth.saturating_add(1)));
        self.known.insert(kind, id);
        Type::plain(id)
    }

    /// A bound on the steps that a walk through the type takes, records aside.
    pub fn depth(&self, ty: Type) -> u32 {
        self.kinds[ty.id as usize].1
    }

    /// Frees the members of the records that no type in `used` holds or points to. Headers declare
    /// far more than a unit uses, and a program may have thousands of units.
    pub fn retain(&mut self, used: impl Iterator<Item = Type>) {
        let mut seen = vec![false; self.kinds.len()];
        let mut pending: Vec<Type> = used.filter(|ty| !std::mem::replace(&mut seen[ty.id as usize], true)).collect();
        while let Some(ty) = pending.pop() {
            let inner: Vec<Type> = match self.kind(ty) {
                Kind::Pointer(inner) | Kind::Array(inner, _) => vec![*inner],
                Kind::Function(f) => f.parameters.iter().flatten().copied().chain([f.result]).collect(),
                Kind::Record(id) => self.records[*id as usize].fields.iter().map(|field| field.ty).collect(),
                _ => Vec::new(),
            };
            pending.extend(inner.into_iter().filter(|ty| !std::mem::replace(&mut seen[ty.id as usize], true)));
        }
        for ((kind, _), _) in self.kinds.iter().zip(seen).filter(|(_, seen)| !seen) {
            match kind {
                Kind::Record(id) => self.records[*id as usize].fields = Vec::new(),
                Kind::Enum(id) => self.enumerations[*id as usize].constants = Vec::new(),
                _ => {}
            }
        }
        self.known = FxHashMap::default();
    }

    pub fn count(&self) -> u32 {
        self.kinds.len() as u32
    }

    pub fn numbered(&self, number: u32) -> Option<Type> {
        (number < self.count()).then_some(Type::plain(number))
    }

    pub fn kind(&self, ty: Type) -> &Kind {
        &self.kinds[ty.id as usize].0
    }

    pub fn pointer_to(&mut self, ty: Type) -> Type {
        self.intern(Kind::Pointer(ty))
    }

    pub fn qualified(&mut self, ty: Type, qualifiers: u8) -> Type {
        match *self.kind(ty) {
            _ if qualifiers == 0 => ty,
            Kind::Array(element, length) => {
                let element = deep(|| self.qualified(element, qualifiers));
                Type { align_log: ty.align_log, ..self.intern(Kind::Array(element, length)) }
            }
            _ => Type { qualifiers: ty.qualifiers | qualifiers, ..ty },
        }
    }

    /// The complex type with such parts, if those are floats that are modelled.
    pub fn complex(&mut self, part: Type) -> Option<Type> {
        let part = Some(part.unqualified()).filter(|&part| self.is_float(part) && self.scalar(part).is_some())?;
        if let Some(&(_, known)) = self.complexes.iter().find(|known| known.0 == part) {
            return Some(known);
        }
        let (size, align) = (self.size(part)?, self.align(part));
        let field =
            |(name, offset): (&str, u64)| Field { name: Some(name.into()), ty: part, offset, align, bits: None };
        let fields = [("real", 0), ("imag", size)].map(field).into();
        let size = Some(2 * size);
        self.records.push(Record { size, align, fields, member_align: align, depth: 1, ..Record::default() });
        let ty = self.intern(Kind::Record(self.records.len() as u32 - 1));
        self.complexes.push((part, ty));
        Some(ty)
    }

    /// The type of a complex number's parts.
    pub fn complex_part(&self, ty: Type) -> Option<Type> {
        self.complexes.iter().find(|known| known.1.is(ty)).map(|known| known.0)
    }

    pub fn pointee(&self, ty: Type) -> Option<Type> {
        if let Kind::Pointer(pointee) = self.kind(ty) { Some(*pointee) } else { None }
    }

    pub fn array(&self, ty: Type) -> Option<(Type, Length)> {
        if let Kind::Array(element, length) = self.kind(ty) { Some((*element, *length)) } else { None }
    }

    pub fn prototype(&self, ty: Type) -> Option<&Arc<Prototype>> {
        if let Kind::Function(prototype) = self.kind(ty) { Some(prototype) } else { None }
    }

    pub fn record(&self, ty: Type) -> Option<&Record> {
        if let Kind::Record(id) = self.kind(ty) { Some(&self.records[*id as usize]) } else { None }
    }

    /// The type itself, or the elements of its innermost array.
    pub fn innermost(&self, mut ty: Type) -> Type {
        while let Some((element, _)) = self.array(ty) {
            ty = element;
        }
        ty
    }

    /// An enumeration's integer type; any other type, unqualified.
    pub fn underlying(&self, ty: Type) -> Type {
        if let Kind::Enum(id) = self.kind(ty) { self.enumerations[*id as usize].underlying } else { ty.unqualified() }
    }

    pub fn is_integer(&self, ty: Type) -> bool {
        matches!(self.kind(ty), Kind::Bool | Kind::Integer(..) | Kind::Narrowed(..) | Kind::Enum(_))
    }

    pub fn is_float(&self, ty: Type) -> bool {
        matches!(self.kind(ty), Kind::Float(_))
    }

    pub fn is_arithmetic(&self, ty: Type) -> bool {
        self.is_integer(ty) || self.is_float(ty)
    }

    pub fn is_pointer(&self, ty: Type) -> bool {
        matches!(self.kind(ty), Kind::Pointer(_))
    }

    pub fn is_opaque(&self, ty: Type) -> bool {
        matches!(self.kind(ty), Kind::Opaque(..))
    }

    pub fn is_aggregate(&self, ty: Type) -> bool {
        matches!(self.kind(ty), Kind::Array(..) | Kind::Record(_))
    }

    pub fn has_volatile(&self, ty: Type) -> bool {
        let ty = self.innermost(ty);
        ty.has(VOLATILE | ATOMIC) || self.record(ty).is_some_and(|record| record.has_volatile)
    }

    pub fn has_const(&self, ty: Type) -> bool {
        let ty = self.innermost(ty);
        ty.has(CONST) || self.record(ty).is_some_and(|record| record.has_const)
    }

    pub fn has_union(&self, ty: Type) -> bool {
        self.record(self.innermost(ty)).is_some_and(|record| record.is_union || record.has_union)
    }

    pub fn has_pointer(&self, ty: Type) -> bool {
        let ty = self.innermost(ty);
        self.is_pointer(ty) || self.is_opaque(ty) || self.record(ty).is_some_and(|record| record.has_pointer)
    }

    /// Whether values of this type cannot be computed with.
    pub fn is_unmodelled(&self, ty: Type) -> bool {
        ty.has(ATOMIC) || self.is_opaque(ty) || self.is_float(ty) && self.scalar(ty).is_none()
    }

    /// Whether the type is a variable-length array or leads to one.
    pub fn is_variable(&self, mut ty: Type) -> bool {
        loop {
            match *self.kind(ty) {
                Kind::Array(_, Length::Variable) => return true,
                Kind::Array(inner, _) | Kind::Pointer(inner) => ty = inner,
                _ => return false,
            }
        }
    }

    pub fn scalar(&self, ty: Type) -> Option<Scalar> {
        Some(match *self.kind(ty) {
            Kind::Bool => Scalar::Bool,
            Kind::Integer(rank, signed) => Scalar::Integer { width: self.rank_size(rank) as Width * 8, signed },
            Kind::Narrowed(width, signed) => Scalar::Integer { width: width.into(), signed },
            Kind::Enum(_) => return self.scalar(self.underlying(ty)),
            Kind::Float(Precision::Single) => Scalar::Float(32),
            Kind::Float(Precision::Double) => Scalar::Float(64),
            Kind::Float(Precision::Long) if self.model.long_double.0 == 8 => Scalar::Float(64),
            Kind::Pointer(_) => Scalar::Pointer(self.model.pointer_width),
            _ => return None,
        })
    }

    fn rank_size(&self, rank: Rank) -> u64 {
        match rank {
            Rank::PlainChar | Rank::Char => 1,
            Rank::Short => 2,
            Rank::Int => 4,
            Rank::Long => self.pointer_size(),
            Rank::LongLong => 8,
            Rank::Int128 => 16,
        }
    }

    pub fn pointer_size(&self) -> u64 {
        u64::from(self.model.pointer_width / 8)
    }

    /// The integer type of lowest rank with this many bytes.
    pub fn integer_of_size(&self, size: u64, signed: bool) -> Option<Type> {
        RANKS.into_iter().find(|&rank| self.rank_size(rank) == size).map(|rank| Type::integer(rank, signed))
    }

    /// `ptrdiff_t` if signed, and else `size_t`.
    pub fn word(&self, signed: bool) -> Type {
        Type::integer(if self.model.pointer_width == 64 { Rank::Long } else { Rank::Int }, signed)
    }

    /// `None` for a type that is incomplete, of variable length, or no object type.
    pub fn size(&self, mut ty: Type) -> Option<u64> {
        let mut count = 1u64;
        while let Some((element, length)) = self.array(ty) {
            let Length::Known(length) = length else { return None };
            (ty, count) = (element, count.saturating_mul(length));
        }
        let size = match *self.kind(ty) {
            Kind::Float(Precision::Long) => self.model.long_double.0,
            Kind::Record(id) => self.records[id as usize].size?,
            Kind::Opaque(_, size, _) => size,
            Kind::Narrowed(..) => 8,
            _ => u64::from(self.scalar(ty)?.width() / 8),
        };
        Some(size.saturating_mul(count))
    }

    /// How far a pointer to this type moves in one step. GNU C steps over `void` by bytes.
    pub fn stride(&self, pointee: Type) -> Option<u64> {
        if matches!(self.kind(pointee), Kind::Void | Kind::Function(_)) { Some(1) } else { self.size(pointee) }
    }

    /// The alignment of a member of this type.
    pub fn align(&self, mut ty: Type) -> u64 {
        loop {
            if let Some(log) = ty.align_log {
                return 1 << log;
            }
            let natural = match *self.kind(ty) {
                Kind::Array(element, _) => {
                    ty = element;
                    continue;
                }
                Kind::Float(Precision::Long) => self.model.long_double.1,
                Kind::Record(id) => self.records[id as usize].align.max(1),
                Kind::Opaque(_, _, align) => align,
                _ => match self.size(ty) {
                    Some(8) if !self.is_pointer(ty) => self.model.wide_align,
                    size => size.unwrap_or(1),
                },
            };
            return match self.size(ty) {
                Some(size @ (2 | 4 | 8 | 16)) if ty.has(ATOMIC) => natural.max(size.min(self.model.max_align)),
                _ => natural,
            };
        }
    }

    /// What GNU C's `__alignof__` gives: more than [`Types::align`] for 8-byte scalars on i386.
    pub fn preferred_align(&self, ty: Type) -> u64 {
        let element = self.innermost(ty);
        let wide = self.is_arithmetic(element) && self.size(element) == Some(8);
        if wide && ty.align_log.is_none() && element.align_log.is_none() { 8 } else { self.align(ty) }
    }

    /// The integer promotions.
    pub fn promoted(&self, ty: Type) -> Type {
        let ty = self.underlying(ty);
        match self.kind(ty) {
            Kind::Bool => Type::INT,
            Kind::Integer(rank, _) if *rank < Rank::Int => Type::INT,
            _ => ty,
        }
    }

    /// The type in which a bit-field of more than 32 bits takes part in arithmetic, unless that is its declared type.
    fn narrowed_kind(&self, declared: Type, width: u8) -> Option<Kind> {
        let scalar = self.scalar(declared).filter(|scalar| (33..scalar.width()).contains(&width.into()))?;
        match self.model.compiler {
            Some(compiler) if compiler.is_clang() => None,
            Some(_) => Some(Kind::Narrowed(width, scalar.signed())),
            None => Some(Kind::Opaque("a bit-field of over 32 bits, under a compiler that is not known", 8, 8)),
        }
    }

    /// Makes the type that [`Types::narrowed`] gives for such a field.
    pub fn admit_bit_field(&mut self, declared: Type, width: u8) {
        self.narrowed_kind(declared, width).into_iter().for_each(|kind| _ = self.intern(kind));
    }

    pub fn narrowed(&self, declared: Type, width: u8) -> Option<Type> {
        self.known.get(&self.narrowed_kind(declared, width)?).copied().map(Type::plain)
    }

    /// The type of an object that is declared to be like a value of this type.
    pub fn storable(&mut self, ty: Type) -> Type {
        let is_narrowed = matches!(self.kind(ty), Kind::Narrowed(..));
        if is_narrowed { self.intern(Kind::Opaque("an object with the type of a wide bit-field", 8, 8)) } else { ty }
    }

    /// The usual arithmetic conversions, for promoted operands.
    pub fn common(&self, a: Type, b: Type) -> Type {
        match (self.kind(a), self.kind(b)) {
            (Kind::Float(left), Kind::Float(right)) if left < right => b,
            (Kind::Float(_), _) | (Kind::Opaque(..), _) => a,
            (_, Kind::Float(_) | Kind::Opaque(..)) => b,
            // The one with more bits wins, and else the unsigned one.
            (Kind::Narrowed(..), _) | (_, Kind::Narrowed(..)) => {
                let rank = |ty| self.scalar(ty).map(|scalar| (scalar.width(), !scalar.signed()));
                if rank(a) < rank(b) { b } else { a }
            }
            (&Kind::Integer(left, left_signed), &Kind::Integer(right, right_signed)) => {
                if left_signed == right_signed {
                    return Type::integer(left.max(right), left_signed);
                }
                let (signed, unsigned) = if left_signed { (left, right) } else { (right, left) };
                Type::integer(signed.max(unsigned), self.rank_size(signed) > self.rank_size(unsigned))
            }
            _ => b,
        }
    }

    pub fn compatible(&self, a: Type, b: Type) -> bool {
        if (a.qualifiers ^ b.qualifiers) & !MAY_ALIAS != 0 {
            return false;
        }
        let unqualified = |a: Type, b: Type| self.compatible(a.unqualified(), b.unqualified());
        a.is(b)
            || deep(|| match (self.kind(a), self.kind(b)) {
                (Kind::Enum(_), Kind::Integer(..)) | (Kind::Integer(..), Kind::Enum(_)) => {
                    self.underlying(a) == self.underlying(b)
                }
                (Kind::Pointer(a), Kind::Pointer(b)) => self.compatible(*a, *b),
                (Kind::Array(_, Length::Known(m)), Kind::Array(_, Length::Known(n))) if m != n => false,
                (Kind::Array(a, _), Kind::Array(b, _)) => self.compatible(*a, *b),
                (Kind::Function(f), Kind::Function(g)) => {
                    unqualified(f.result, g.result)
                        && match (&f.parameters, &g.parameters) {
                            (Some(left), Some(right)) => {
                                (left.len(), f.variadic) == (right.len(), g.variadic)
                                    && left.iter().zip(right).all(|(&a, &b)| unqualified(a, b))
                            }
                            _ => true,
                        }
                }
                _ => false,
            })
    }

    /// What two compatible declarations say together.
    pub fn composite(&mut self, a: Type, b: Type) -> Type {
        let kind = match (self.kind(a).clone(), self.kind(b).clone()) {
            _ if a.is(b) => return a,
            (Kind::Pointer(left), Kind::Pointer(right)) => Kind::Pointer(deep(|| self.composite(left, right))),
            (Kind::Array(left, length), Kind::Array(right, other)) => {
                let length = if matches!(length, Length::Known(_)) { length } else { other };
                Kind::Array(deep(|| self.composite(left, right)), length)
            }
            (Kind::Function(prototype), _) if prototype.parameters.is_none() => return b,
            _ => return a,
        };
        Type { id: self.intern(kind).id, ..a }
    }

    /// The type's name in a message, without qualifiers.
    pub fn describe(&self, ty: Type) -> String {
        match self.kind(ty) {
            Kind::Void => "void".into(),
            Kind::Bool => "_Bool".into(),
            Kind::Integer(rank, signed) => {
                let name = ["char", "char", "short", "int", "long", "long long", "__int128"][*rank as usize];
                format!("{}{name}", if *signed || *rank == Rank::PlainChar { "" } else { "unsigned " })
            }
            Kind::Narrowed(width, _) => format!("an integer of {width} bits"),
            Kind::Enum(_) => "enum".into(),
            Kind::Float(precision) => ["float", "double", "long double"][*precision as usize].into(),
            Kind::Pointer(_) => "pointer".into(),
            Kind::Array(..) => "array".into(),
            Kind::Function(_) => "function".into(),
            Kind::Record(_) if self.complex_part(ty).is_some() => "_Complex".into(),
            Kind::Record(id) => {
                let record = &self.records[*id as usize];
                let keyword = if record.is_union { "union" } else { "struct" };
                record.tag.as_ref().map_or(keyword.into(), |tag| format!("{keyword} {tag}"))
            }
            Kind::Opaque(name, ..) => (*name).into(),
        }
    }
}
