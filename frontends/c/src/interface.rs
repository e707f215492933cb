//! What another C file must declare to link with a program: its external names, and their types, spelt as C.

use std::fmt::Write;
use std::path::Path;
use std::sync::Arc;

use iotsv_iots::{FunctionId, Linkage, Place, Shape, ShapeKind, Signature, Source};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::link::Home;
use crate::tree::ExprKind;
use crate::types::{CONST, Field, Kind, Length, Precision, Rank, Record, Type, Types, VOLATILE};
use crate::{Program, deep, library};

/// The length that an outside array gets if its declaration gives none.
const OPEN_LENGTH: u64 = 256;
/// The system headers whose names belong to the C library, and not to a board.
const LIBRARY_HEADERS: &str = "assert.h ctype.h errno.h fenv.h inttypes.h locale.h math.h mathcalls.h reent.h setjmp.h \
    signal.h stdio.h stdio2.h stdlib.h string.h strings.h wchar.h";
/// The bundled headers of an operating system, whose functions are as much outside as a board's are.
const SYSTEM_CALLS: [&str; 3] = ["<time.h>", "<sys/time.h>", "<unistd.h>"];
const LIBRARY_NAMES: &str = "abort exit _exit _Exit putchar fflush";

/// A type, as the text around a declared name.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Spelling {
    before: String,
    after: String,
}

impl Spelling {
    pub fn plain(name: &str) -> Spelling {
        Spelling { before: format!("{name} "), after: String::new() }
    }

    /// Whether an object of this type is `const`.
    pub fn is_constant(&self) -> bool {
        self.before.rsplit('*').next().is_some_and(|own| own.starts_with("const "))
    }

    pub fn declare(&self, name: &str) -> String {
        format!("{}{name}{}", self.before, self.after).trim_end().to_owned()
    }
}

/// A parameter or a result.
#[derive(Clone, Debug)]
pub struct Passed {
    pub spelling: Spelling,
    pub shape: Arc<Shape>,
    /// Whether it points to something that is `const`.
    pub reads_only: bool,
    /// For a `void *`: the type that the function first takes it to point to.
    pub viewed_as: Option<u32>,
}

#[derive(Clone, Debug)]
pub struct Prototype {
    pub parameters: Vec<Passed>,
    pub result: Option<Passed>,
    pub is_variadic: bool,
    pub never_returns: bool,
}

/// What a [`Pointer::pointee_type`](iotsv_iots::Pointer::pointee_type) names. `void` and incomplete types have none.
#[derive(Clone, Debug)]
pub enum Pointee {
    Object(Spelling, Arc<Shape>),
    Function(Prototype),
}

/// How another file sees a global or a function.
#[derive(Clone, Debug)]
pub enum Exported<T> {
    Hidden,
    /// The C library defines it.
    Library,
    /// Its type is not modelled, or its symbol is no name in C.
    Unspeakable,
    Declared(T),
}

#[derive(Clone, Debug, Default)]
pub struct Interface {
    /// The definitions of the structs, unions and enumerations that the spellings name. No member is `const`.
    pub definitions: String,
    /// The name and size of each of them.
    pub sizes: Vec<(String, u64)>,
    /// In an order that does not depend on the target.
    pub pointees: Vec<(u32, Pointee)>,
    pub globals: Vec<Exported<(Spelling, Arc<Shape>)>>,
    pub functions: Vec<Exported<Prototype>>,
}

struct Speller<'a> {
    program: &'a Program,
    interface: Interface,
    /// The name of each record and enumeration, by its number in the program.
    names: FxHashMap<u32, String>,
    /// The name that each definition has, so that units share it.
    by_text: FxHashMap<String, String>,
    tags: FxHashMap<Arc<str>, bool>,
    seen: FxHashSet<u32>,
    /// The types that are pointed to, each with its unit.
    pending: Vec<(usize, Type)>,
}

impl Program {
    /// Whether a place is in a header of the C library.
    pub fn is_in_library(&self, place: Place) -> bool {
        let Place::Text { file, .. } = place else { return false };
        let path: &Path = &self.files()[file as usize];
        let is_system = || self.origins().flat_map(|it| &it.headers).any(|it| it.system && it.path == path);
        let name = path.to_string_lossy();
        name.starts_with('<') && !SYSTEM_CALLS.contains(&&*name)
            || LIBRARY_HEADERS.split(' ').any(|name| path.ends_with(name)) && is_system()
    }

    pub fn interface(&self) -> Interface {
        let (interface, names, by_text, tags, seen, pending) = Default::default();
        let mut speller = Speller { program: self, interface, names, by_text, tags, seen, pending };
        for (global, &home) in self.globals().iter().zip(&self.linked.globals) {
            let exported = speller.export(home, &global.linkage, global.place, |it| it.object(home, &global.linkage));
            speller.interface.globals.push(exported);
        }
        for ((function, &home), id) in self.functions().iter().zip(&self.linked.functions).zip(0..) {
            let exported = speller.export(home, &function.linkage, function.place, |it| it.function(FunctionId(id)));
            speller.interface.functions.push(exported);
        }
        let mut next = 0;
        while let Some(&(unit, ty)) = speller.pending.get(next) {
            let pointee = speller.pointee(unit, ty).map(|it| (self.shapes(unit).number(ty), it));
            speller.interface.pointees.extend(pointee);
            next += 1;
        }
        speller.interface
    }
}

impl<'a> Speller<'a> {
    fn types(&self, unit: usize) -> &'a Types {
        &self.program.linked.modules[unit].tree.types
    }

    fn export<T>(
        &mut self,
        home: Home,
        linkage: &Linkage,
        place: Place,
        declare: impl FnOnce(&mut Self) -> Option<T>,
    ) -> Exported<T> {
        let name = &*self.program.linked.symbol(home).name;
        let is_standard = self.program.linked.is_function(home)
            && (library::is_known_to_compilers(self.types(home.unit), name)
                || LIBRARY_NAMES.split(' ').any(|known| known == name));
        match linkage {
            Linkage::Outside if is_standard || self.program.is_in_library(place) => Exported::Library,
            Linkage::Outside | Linkage::External => {
                let is_name = name.chars().all(|it| it.is_alphanumeric() || matches!(it, '_' | '$'));
                is_name.then(|| declare(self)).flatten().map_or(Exported::Unspeakable, Exported::Declared)
            }
            _ => Exported::Hidden,
        }
    }

    /// An outside object is not `const`, so that its definition may take any value.
    fn object(&mut self, home: Home, linkage: &Linkage) -> Option<(Spelling, Arc<Shape>)> {
        let (unit, ty) = (home.unit, self.program.linked.symbol(home).ty);
        let (shapes, dropped) = (self.program.shapes(unit), if *linkage == Linkage::Outside { CONST } else { 0 });
        let Some((element, Length::Unknown)) = self.types(unit).array(ty) else {
            self.types(unit).size(ty)?;
            return Some((self.spell(unit, ty, dropped), shapes.shape(ty, &[])));
        };
        let (Spelling { before, after }, element) = (self.spell(unit, element, dropped), shapes.shape(element, &[]));
        let (size, align) = (element.size * OPEN_LENGTH, element.align);
        let shape = Shape { size, align, kind: ShapeKind::Array { element, count: OPEN_LENGTH } };
        Some((Spelling { before, after: format!("[{OPEN_LENGTH}]{after}") }, Arc::new(shape)))
    }

    fn function(&mut self, id: FunctionId) -> Option<Prototype> {
        let (linked, home) = (&self.program.linked, self.program.linked.definition(id));
        let (symbol, types) = (linked.symbol(home), self.types(home.unit));
        self.program.functions()[id.index()].signature.as_ref().ok()?;
        let Some((module, body)) = linked.body(id) else {
            return Some(Prototype { never_returns: symbol.noreturn, ..self.prototype(home.unit, symbol.ty, None)? });
        };
        let passed: Vec<Type> = body.parameters.iter().map(|&(_, ty)| ty).collect();
        let mut prototype = self.prototype(home.unit, symbol.ty, Some(&passed))?;
        for (&(local, ty), parameter) in body.parameters.iter().zip(&mut prototype.parameters) {
            let view = body.exprs.iter().find_map(|&id| {
                let ExprKind::Load(lvalue) = module.tree[module.tree.before_casts(id)].kind else { return None };
                let is_own = matches!(module.tree[lvalue].kind, ExprKind::Local(own) if own == local);
                types.pointee(module.tree[id].ty).filter(|&to| is_own && !to.is(Type::VOID) && types.size(to).is_some())
            });
            if let Some(view) = view.filter(|_| types.pointee(ty).is_some_and(|to| to.is(Type::VOID))) {
                parameter.viewed_as = Some(self.point_to(home.unit, view));
            }
        }
        Some(prototype)
    }

    fn prototype(&mut self, unit: usize, ty: Type, passed: Option<&[Type]>) -> Option<Prototype> {
        let (types, declared) = (self.types(unit), self.types(unit).prototype(ty)?);
        let parameters = passed.or(declared.parameters.as_deref()).unwrap_or_default();
        let Signature { parameters: shapes, result, .. } =
            self.program.shapes(unit).signature(parameters, declared.result, None).ok()?;
        let mut pass = |(&ty, shape): (&Type, Arc<Shape>)| Passed {
            spelling: self.spell(unit, ty.unqualified(), 0),
            shape,
            reads_only: types.pointee(ty).is_some_and(|pointee| types.innermost(pointee).has(CONST)),
            viewed_as: None,
        };
        Some(Prototype {
            parameters: parameters.iter().zip(shapes).map(&mut pass).collect(),
            result: result.map(|shape| pass((&declared.result, shape))),
            is_variadic: declared.variadic,
            never_returns: false,
        })
    }

    fn pointee(&mut self, unit: usize, ty: Type) -> Option<Pointee> {
        if self.types(unit).prototype(ty).is_some() {
            return self.prototype(unit, ty, None).map(Pointee::Function);
        }
        self.types(unit).size(ty).filter(|&size| size > 0 && !ty.is(Type::VOID))?;
        Some(Pointee::Object(self.spell(unit, ty.unqualified(), CONST), self.program.shapes(unit).shape(ty, &[])))
    }

    fn point_to(&mut self, unit: usize, ty: Type) -> u32 {
        let number = self.program.shapes(unit).number(ty);
        if self.seen.insert(number) {
            self.pending.push((unit, ty));
        }
        number
    }

    /// `dropped` are qualifiers that the object itself is not to have.
    fn spell(&mut self, unit: usize, ty: Type, dropped: u8) -> Spelling {
        let types = self.types(unit);
        let qualifier = |(bit, word): (u8, &'static str)| if ty.has(bit & !dropped) { word } else { "" };
        let qualifiers: String = [(CONST, "const "), (VOLATILE, "volatile ")].map(qualifier).concat();
        let name = match *types.kind(ty) {
            Kind::Pointer(inner) => {
                self.point_to(unit, inner);
                let Spelling { before, after } = deep(|| self.pointed_to(unit, inner));
                let binds = matches!(types.kind(inner), Kind::Array(..) | Kind::Function(_));
                let (open, close) = if binds { ("(", ")") } else { ("", "") };
                return Spelling { before: format!("{before}{open}*{qualifiers}"), after: format!("{close}{after}") };
            }
            Kind::Array(element, length) => {
                let Spelling { before, after } = deep(|| self.spell(unit, element, dropped));
                let length = if let Length::Known(length) = length { length.to_string() } else { String::new() };
                return Spelling { before, after: format!("[{length}]{after}") };
            }
            Kind::Function(ref prototype) => {
                let Spelling { before, after } = deep(|| self.pointed_to(unit, prototype.result));
                let mut list: Vec<String> = (prototype.parameters.iter().flatten())
                    .map(|&parameter| deep(|| self.pointed_to(unit, parameter)).declare(""))
                    .collect();
                list.extend(prototype.variadic.then(|| "...".into()));
                list.extend((list.is_empty() && prototype.parameters.is_some()).then(|| "void".into()));
                return Spelling { before, after: format!("({}){after}", list.join(", ")) };
            }
            Kind::Void => "void".into(),
            Kind::Bool => "_Bool".into(),
            Kind::Integer(Rank::PlainChar, _) => "char".into(),
            Kind::Integer(Rank::Char, true) => "signed char".into(),
            Kind::Integer(rank, signed) => {
                let names = ["char", "char", "short", "int", "long", "long long", "__int128"];
                format!("{}{}", if signed { "" } else { "unsigned " }, names[rank as usize])
            }
            Kind::Narrowed(_, signed) => if signed { "long long" } else { "unsigned long long" }.into(),
            Kind::Float(Precision::Single) => "float".into(),
            Kind::Float(Precision::Double) => "double".into(),
            Kind::Float(Precision::Long) => "long double".into(),
            Kind::Enum(_) | Kind::Record(_) | Kind::Opaque(..) => deep(|| self.named(unit, ty)),
        };
        Spelling::plain(&(qualifiers + &name))
    }

    /// Spells a type that need not be complete yet. Only so can a struct refer to itself.
    fn pointed_to(&mut self, unit: usize, ty: Type) -> Spelling {
        let number = self.program.shapes(unit).number(ty);
        let record = self.types(unit).record(ty).filter(|_| !self.names.contains_key(&number));
        let Some(name) = record.and_then(|record| self.tag(record)) else { return self.spell(unit, ty, 0) };
        let qualifiers =
            [(CONST, "const "), (VOLATILE, "volatile ")].map(|(bit, word)| if ty.has(bit) { word } else { "" });
        Spelling::plain(&(qualifiers.concat() + &name))
    }

    /// Declares a record's own tag.
    fn tag(&mut self, record: &Record) -> Option<String> {
        let tag = record.tag.as_ref()?;
        let is_new = !self.tags.contains_key(tag);
        let is_union = *self.tags.entry(tag.clone()).or_insert(record.is_union);
        let name = format!("{} {tag}", if is_union { "union" } else { "struct" });
        if is_new {
            let _ = writeln!(self.interface.definitions, "{name};");
        }
        Some(name)
    }

    /// Defines a type unless that is done, and gives its name.
    fn named(&mut self, unit: usize, ty: Type) -> String {
        let (types, number) = (self.types(unit), self.program.shapes(unit).number(ty));
        if let Some(name) = self.names.get(&number) {
            return name.clone();
        }
        let (keyword, body) = match *types.kind(ty) {
            Kind::Enum(id) => match enumeration(types, id) {
                Some(body) => ("enum", body),
                None => return self.spell(unit, types.underlying(ty), 0).declare(""),
            },
            Kind::Opaque(_, size, align) => {
                ("struct", format!("{{ unsigned char bytes[{size}]; }} __attribute__((aligned({align})))"))
            }
            _ => match types.record(ty) {
                Some(record) if record.size.is_some() => (keyword(record), self.body(unit, record)),
                record => return record.and_then(|it| self.tag(it)).unwrap_or_else(|| "void".into()),
            },
        };
        let tag = types.record(ty).and_then(|record| self.tag(record)).filter(|tag| tag.starts_with(keyword));
        let text = format!("{} {body}", tag.as_deref().unwrap_or(keyword));
        let name = self.by_text.get(&text).cloned().unwrap_or_else(|| {
            let own = format!("iotsv_type_{}", self.interface.sizes.len() + 1);
            let free = tag.filter(|tag| self.interface.sizes.iter().all(|(name, _)| name != tag));
            let _ = match &free {
                Some(_) => writeln!(self.interface.definitions, "{text};"),
                None => writeln!(self.interface.definitions, "typedef {keyword} {} {own};", body.replace('@', &own)),
            };
            let name = free.unwrap_or(own);
            self.interface.sizes.push((name.clone(), types.size(ty.unqualified()).unwrap_or(0)));
            name
        });
        self.by_text.insert(text, name.clone());
        self.names.insert(number, name.clone());
        name
    }

    /// The members of a record in braces, and the attributes that give them their places.
    fn body(&mut self, unit: usize, record: &Record) -> String {
        let types = self.types(unit);
        let natural = |field: &Field| types.align(field.ty.unqualified());
        let start = |field: &Field| 8 * field.offset + field.bits.map_or(0, |bits| bits.low.into());
        let straddles = |field: &Field| {
            let room = 8 * types.size(field.ty).unwrap_or(0);
            field.bits.is_some_and(|bits| start(field) % (8 * natural(field)) + u64::from(bits.width) > room)
        };
        let packed = record.fields.iter().any(|field| field.align < natural(field) || straddles(field));
        let mut fields: Vec<&Field> = record.unnamed.iter().chain(&record.fields).collect();
        fields.sort_by_key(|field| if record.is_union { 0 } else { start(field) });
        let mut text = String::from("{\n");
        for field in fields {
            let mut line = match (&field.name, types.record(field.ty)) {
                (None, Some(inner)) => format!("{} {}", keyword(inner), deep(|| self.body(unit, inner))),
                (name, _) => self.spell(unit, field.ty, CONST).declare(name.as_deref().unwrap_or_default()),
            };
            if let Some(bits) = field.bits {
                let _ = write!(line, " : {}", bits.width);
            } else if field.align > if packed { 1 } else { natural(field) } {
                let _ = write!(line, " __attribute__((aligned({})))", field.align);
            }
            let _ = writeln!(text, "    {};", line.replace('\n', "\n    "));
        }
        text += if packed { "} __attribute__((packed))" } else { "}" };
        let has_packed_bits = packed && record.fields.iter().any(|field| field.bits.is_some() && field.align > 1);
        if record.align > record.member_align || has_packed_bits {
            let _ = write!(text, " __attribute__((aligned({})))", record.align);
        }
        text
    }
}

fn keyword(record: &Record) -> &'static str {
    if record.is_union { "union" } else { "struct" }
}

/// The body of an enumeration that has this one's size on every target, with `@` for its name.
fn enumeration(types: &Types, id: u32) -> Option<String> {
    let declared = &types.enumerations[id as usize];
    let values = || declared.constants.iter().map(|&(value, _)| value);
    let (low, high) = (values().min()?, values().max()?);
    let fits = |size: &u64| if low < 0 { (-low - 1).max(high) < 1 << (8 * size - 1) } else { high < 1 << (8 * size) };
    let (least, size) = ([1, 2, 4].into_iter().find(fits)?, types.size(declared.underlying)?);
    let usual = if types.model.short_enums { least } else { 4 };
    let attribute = if size == usual { "" } else { (size == least).then_some(" __attribute__((packed))")? };
    Some(format!("{{ @_low = {low}, @_high = {high} }}{attribute}"))
}
