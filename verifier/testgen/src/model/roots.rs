//! The objects that a test can name, its *roots*. They and their leaves are listed as runs first meet them.

use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

use iotsv_c::interface::{Exported, Passed, Pointee, Prototype, Spelling};
use iotsv_iots::{FunctionId, GlobalId, Linkage, Member, Scenario, ShapeKind, Source, Width};
use rustc_hash::{FxHashMap, FxHashSet};

use super::anatomy::{self, Anatomy};
use super::case::Domain;
use super::domains::sibling;
use super::script::{Key, Spot};
use super::subject::Subject;
use super::{mix, mix_text};
use crate::Bounds;

/// The most elements of a buffer, and of one whose elements are scalars.
const MOST_ELEMENTS: (u64, u64) = (256, 8192);
/// What the test program's own code calls things, besides names that start with `iotsv_`.
const RESERVED: &str = "main signal exit fork waitpid mmap putchar fflush setjmp longjmp jmp_buf size_t offsetof";

pub enum RootKind {
    Global(GlobalId),
    /// An array that the test defines for a pointer to point to.
    Buffer {
        element: Option<Spelling>,
        stride: u64,
    },
    /// All memory at fixed addresses, as words.
    Registers,
    /// A struct with the arguments and the result of a function's latest call.
    Call(Rc<Call>),
    /// The array that a member of such a struct points to, by that member's leaf.
    Behind(usize),
}

pub struct Call {
    pub name: String,
    /// A callback is none of the sources' functions.
    pub function: Option<FunctionId>,
    pub is_outside: bool,
    pub prototype: Prototype,
    /// The parameters, and then the result.
    pub members: Vec<Member>,
}

pub struct Root {
    pub key: Key,
    pub kind: RootKind,
    /// Its expression in C.
    pub text: String,
    pub anatomy: Rc<Anatomy>,
    /// How many pointers lead to it.
    pub depth: u32,
    /// What the user's ranges call it.
    pub(super) aliases: Vec<String>,
    units: FxHashMap<u64, Option<usize>>,
}

/// Bytes that a test sets together: those of a scalar, or of bit-fields that share them.
#[derive(Clone)]
pub struct Unit {
    pub root: usize,
    pub bytes: Range<u64>,
    pub leaves: Range<usize>,
    pub is_volatile: bool,
    /// Whether the sources have written it in any run.
    pub is_state: bool,
}

#[derive(Clone)]
pub struct Leaf {
    pub spot: Spot,
    pub unit: usize,
    pub offset: u64,
    pub bits: Option<(u32, Width)>,
    pub domain: Domain,
    /// For a pointer: the root that is its own.
    target: Option<usize>,
}

pub struct Roots<'a> {
    subject: &'a Subject<'a>,
    pub(super) ranges: &'a BTreeMap<String, Bounds>,
    pub list: Vec<Root>,
    pub units: Vec<Unit>,
    pub leaves: Vec<Leaf>,
    /// The ranges that have fitted an input.
    pub used_ranges: FxHashSet<&'a str>,
    by_key: FxHashMap<Key, usize>,
    of_global: FxHashMap<GlobalId, usize>,
    of_function: FxHashMap<FunctionId, usize>,
    taken: FxHashSet<String>,
}

impl Call {
    pub fn passed(&self) -> impl Iterator<Item = (&Passed, &Member)> {
        self.prototype.parameters.iter().chain(&self.prototype.result).zip(&self.members)
    }
}

impl<'a> Roots<'a> {
    pub const REGISTERS: usize = 0;

    pub fn new(subject: &'a Subject<'a>, ranges: &'a BTreeMap<String, Bounds>, entries: &[FunctionId]) -> Roots<'a> {
        let names = subject.globals().iter().map(|it| &*it.name).chain(subject.functions().iter().map(|it| &*it.name));
        let taken = names.chain(RESERVED.split(' ')).map(String::from).collect();
        let (list, units, leaves, used_ranges, by_key, of_global, of_function) = Default::default();
        let mut roots =
            Roots { subject, ranges, list, units, leaves, used_ranges, by_key, of_global, of_function, taken };
        let words = Anatomy::array(Anatomy::of(&anatomy::unsigned(4)), 1 << 30);
        roots.add(0, RootKind::Registers, String::new(), words);
        // Functions share the buffers of their parameters, which so have all their names before any is used.
        for call in entries.iter().filter_map(|&entry| roots.of_function(entry)).collect::<Vec<_>>() {
            let Some(record) = roots.call(call) else { continue };
            for member in record.members.iter().take(record.prototype.parameters.len()) {
                let unit =
                    roots.unit_at(call, member.offset).filter(|_| matches!(member.shape.kind, ShapeKind::Pointer(_)));
                unit.into_iter().for_each(|unit| _ = roots.target(roots.units[unit].leaves.start));
            }
        }
        roots
    }

    fn add(&mut self, key: Key, kind: RootKind, text: String, anatomy: Rc<Anatomy>) -> usize {
        let (aliases, units) = Default::default();
        self.list.push(Root { key, kind, text, anatomy, depth: 0, aliases, units });
        self.by_key.insert(key, self.list.len() - 1);
        self.list.len() - 1
    }

    /// A name in C that nothing else has.
    fn fresh_name(&mut self, wanted: &str) -> String {
        let words: Vec<&str> =
            wanted.split(|it: char| !it.is_ascii_alphanumeric()).filter(|it| !it.is_empty()).collect();
        let mut name = words.join("_");
        // Capitals are left to macros.
        if !name.starts_with(|it: char| it.is_ascii_alphabetic()) || !name.contains(|it: char| it.is_ascii_lowercase())
        {
            name.insert_str(0, "the_");
        }
        while !self.taken.insert(name.clone()) {
            name.push('_');
        }
        name
    }

    pub fn find(&self, key: Key) -> Option<usize> {
        self.by_key.get(&key).copied()
    }

    pub fn call(&self, root: usize) -> Option<Rc<Call>> {
        if let RootKind::Call(call) = &self.list[root].kind { Some(call.clone()) } else { None }
    }

    pub fn of_global(&mut self, id: GlobalId) -> Option<usize> {
        if let Some(&known) = self.of_global.get(&id) {
            return Some(known);
        }
        let Exported::Declared(_) = self.subject.interface.globals[id.index()] else { return None };
        let global = &self.subject.globals()[id.index()];
        let anatomy = Anatomy::of(&global.shape);
        let root =
            self.add(mix_text(anatomy.outline, &global.name), RootKind::Global(id), global.name.clone(), anatomy);
        self.list[root].aliases.push(global.name.clone());
        self.of_global.insert(id, root);
        Some(root)
    }

    pub fn of_function(&mut self, id: FunctionId) -> Option<usize> {
        if let Some(&known) = self.of_function.get(&id) {
            return Some(known);
        }
        let Exported::Declared(prototype) = &self.subject.interface.functions[id.index()] else { return None };
        let name = &self.subject.functions()[id.index()].name;
        let root = self.add_call(mix_text(1, name), name.clone(), Some(id), prototype);
        self.of_function.insert(id, root);
        Some(root)
    }

    fn add_call(&mut self, key: Key, name: String, function: Option<FunctionId>, prototype: &Prototype) -> usize {
        let declared = function.map(|id| &self.subject.functions()[id.index()]);
        let names = declared.map_or(&[][..], |it| &it.parameter_names);
        let (mut members, mut size) = (Vec::<Member>::new(), 0);
        for (position, passed) in prototype.parameters.iter().chain(&prototype.result).enumerate() {
            let mut name = match names.get(position).filter(|name| !name.is_empty()) {
                _ if position == prototype.parameters.len() => "result".into(),
                Some(name) => name.clone(),
                None => format!("argument{}", position + 1),
            };
            while members.iter().any(|member| member.name == name) {
                name.push('_');
            }
            members.push(Member { name, offset: size, bits: None, shape: passed.shape.clone() });
            size += passed.shape.size;
        }
        let (anatomy, text) = (Anatomy::record(size, &members), self.fresh_name(&format!("{name}_call")));
        let is_outside = declared.is_none_or(|it| it.linkage == Linkage::Outside);
        let call = Call { name, function, is_outside, prototype: prototype.clone(), members };
        self.add(mix(key, anatomy.outline), RootKind::Call(Rc::new(call)), text, anatomy)
    }

    /// The parameter or the result that a leaf is, whole.
    fn passed(&self, leaf: usize) -> Option<(Rc<Call>, usize)> {
        let Leaf { unit, offset, .. } = self.leaves[leaf];
        let call = self.call(self.units[unit].root)?;
        let position = call.members.iter().position(|it| it.offset == offset && !it.shape.is_aggregate())?;
        Some((call, position))
    }

    pub fn pointee(&self, leaf: usize) -> Option<&'a Pointee> {
        let ShapeKind::Pointer(pointer) = &self.leaves[leaf].domain.shape.kind else { return None };
        let view = self.passed(leaf).and_then(|(call, at)| call.prototype.parameters.get(at)?.viewed_as);
        self.subject.pointee(view.unwrap_or(pointer.pointee_type))
    }

    /// The buffer or the callback that the test has for a pointer.
    pub fn target(&mut self, leaf: usize) -> usize {
        if let Some(known) = self.leaves[leaf].target {
            return known;
        }
        let (spot, parent) = (self.leaves[leaf].spot, self.units[self.leaves[leaf].unit].root);
        let (mut key, mut name) = (mix(spot.root, spot.leaf.into()), self.text(parent, spot.leaf, u32::MAX));
        let pointee = self.pointee(leaf);
        if let Some((call, position)) = self.passed(leaf).filter(|(call, at)| *at < call.prototype.parameters.len()) {
            name.clone_from(&call.members[position].name);
            if let Some(Pointee::Object(spelling, shape)) = pointee.filter(|_| !call.is_outside)
                && shape.is_aggregate()
            {
                let earlier = call.members[..position].iter().filter(|it| it.shape == call.members[position].shape);
                key = mix_text(earlier.count() as u64, &spelling.declare(""));
            }
        }
        let root = match pointee {
            Some(Pointee::Function(prototype)) => {
                let name = self.fresh_name(&format!("on_{name}"));
                self.add_call(key, name, None, prototype)
            }
            _ => {
                let (element, anatomy, outline) = elements(pointee);
                let (key, stride) = (mix(key, outline), stride(pointee));
                self.find(key).unwrap_or_else(|| {
                    let name = self.fresh_name(&format!("{name}_data"));
                    self.add(key, RootKind::Buffer { element, stride }, name, anatomy)
                })
            }
        };
        let aliases = self.aliases(parent, spot.leaf);
        self.list[root].aliases.extend(aliases);
        self.list[root].depth = self.list[parent].depth + 1;
        *self.leaves[leaf].target.insert(root)
    }

    /// What an argument or a result points to, as an array, with the size of its elements.
    pub fn behind(&mut self, leaf: usize) -> (usize, u64) {
        let (spot, pointee) = (self.leaves[leaf].spot, self.pointee(leaf));
        let key = mix(mix(spot.root, spot.leaf.into()), u64::MAX);
        let root = self.find(key).unwrap_or_else(|| {
            let (element, anatomy, _) = elements(pointee);
            let pointer = self.text(self.units[self.leaves[leaf].unit].root, spot.leaf, u32::MAX);
            let text = if element.is_some() { pointer } else { format!("((unsigned char *){pointer})") };
            self.add(key, RootKind::Behind(leaf), text, anatomy)
        });
        (root, stride(pointee))
    }

    /// The nearest pointer before this one that points to the same type.
    pub fn sibling(&mut self, leaf: usize) -> Option<usize> {
        let (number, root) = (self.leaves[leaf].spot.leaf, self.units[self.leaves[leaf].unit].root);
        let number = sibling(&self.list[root].anatomy, number, &self.leaves[leaf].domain.shape.kind)?;
        self.leaf(root, number)
    }

    /// The lvalue of a leaf, or of an aggregate on the way to it.
    pub fn text(&self, root: usize, leaf: u32, depth: u32) -> String {
        let Root { kind, text, anatomy, .. } = &self.list[root];
        let path = anatomy.path(text, leaf, depth);
        match kind {
            RootKind::Registers => format!("REGISTER({:#010x})", 4 * u64::from(leaf)),
            RootKind::Buffer { .. } | RootKind::Behind(_) => {
                path.replacen(&format!("{text}[0]."), &format!("{text}->"), 1)
            }
            _ => path,
        }
    }

    pub fn leaf(&mut self, root: usize, number: u32) -> Option<usize> {
        let anatomy = &self.list[root].anatomy;
        let unit = self.unit_at(root, (number < anatomy.leaves).then(|| anatomy.offset_of(number))?)?;
        self.units[unit].leaves.clone().find(|&leaf| self.leaves[leaf].spot.leaf == number)
    }

    pub fn leaf_of(&mut self, spot: Spot) -> Option<usize> {
        self.leaf(self.find(spot.root)?, spot.leaf)
    }

    /// The units that have a part in some bytes.
    pub fn units_in(&mut self, root: usize, bytes: Range<u64>) -> impl Iterator<Item = usize> {
        let mut offset = bytes.start;
        std::iter::from_fn(move || {
            while offset < bytes.end {
                let unit = self.unit_at(root, offset);
                offset = unit.map_or(offset + 1, |unit| self.units[unit].bytes.end);
                if unit.is_some() {
                    return unit;
                }
            }
            None
        })
    }

    pub fn unit_at(&mut self, root: usize, offset: u64) -> Option<usize> {
        if let Some(&known) = self.list[root].units.get(&offset) {
            return known;
        }
        let (scalars, unit, first) = (self.list[root].anatomy.at(offset), self.units.len(), self.leaves.len());
        let Some(start) = scalars.first().map(|scalar| scalar.offset) else {
            self.list[root].units.insert(offset, None);
            return None;
        };
        let mut end = start;
        for scalar in scalars {
            end = end.max(
                scalar.offset + scalar.bits.map_or(scalar.shape.size, |(low, width)| (low + width).div_ceil(8).into()),
            );
            let (spot, domain) = (Spot { root: self.list[root].key, leaf: scalar.number }, self.domain(root, &scalar));
            self.leaves.push(Leaf { spot, unit, offset: scalar.offset, bits: scalar.bits, domain, target: None });
        }
        let is_volatile = match self.list[root].kind {
            RootKind::Global(id) => self.subject.globals()[id.index()].volatile.iter().any(|it| it.contains(&start)),
            RootKind::Registers => true,
            _ => false,
        };
        self.units.push(Unit {
            root,
            bytes: start..end,
            leaves: first..self.leaves.len(),
            is_volatile,
            is_state: false,
        });
        self.list[root].units.extend((start..end).map(|offset| (offset, Some(unit))));
        Some(unit)
    }
}

fn stride(pointee: Option<&Pointee>) -> u64 {
    if let Some(Pointee::Object(_, shape)) = pointee { shape.size } else { 1 }
}

/// The type of a buffer's elements, its anatomy, and the outline of an element. Without a type it has bytes.
fn elements(pointee: Option<&Pointee>) -> (Option<Spelling>, Rc<Anatomy>, u64) {
    let (spelling, shape) = match pointee {
        Some(Pointee::Object(spelling, shape)) => (Some(spelling.clone()), shape.clone()),
        _ => (None, anatomy::unsigned(1)),
    };
    let most = if shape.is_aggregate() { MOST_ELEMENTS.0 } else { MOST_ELEMENTS.1 };
    let element = Anatomy::of(&shape);
    let outline = element.outline;
    (spelling, Anatomy::array(element, most.min(Scenario::OUTSIDE_SPAN / 2 / shape.size).max(1)), outline)
}
