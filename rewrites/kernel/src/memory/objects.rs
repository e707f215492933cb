//! The objects of a run, and their addresses.
//!
//! Invariant: each key has one number and one array of contents, and what is noted of an object only grows.
//!
//! Soundness: an object that the binary gives no address has an invented one. The source cannot depend on that unless
//! the address is observed, and then the executor asks for a hint, which voids the run. Nothing here says that two
//! arrays are different memory: [`Aliasing`](super::Aliasing) does.

use std::borrow::Borrow;
use std::collections::BTreeSet;
use std::ops::Range;

use iotsv_iots::{Global, GlobalId, Home, Linkage, RegionKind, Term};
use rustc_hash::FxHashMap;

use super::{Block, EVERYWHERE, ObjectId, Provenance, Values, encloses, hull, overlap};
use crate::program::{Context, Outcome};
use crate::{Assumption, Cause, Hop, Inconclusive, Object, Root, Side};

/// The invented addresses.
const INVENTED: Range<u64> = 0xF100_0000..0xFFFF_0000;

/// The largest object, in bytes.
const MAX_SIZE: u64 = 1 << 30;

/// The most stored pointers that lead to one object.
const MAX_HOPS: usize = 17;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ObjectKind {
    /// A global that can change, or a flag for one.
    Variable,
    /// Never changes.
    Constant,
    Function,
    Stack,
    /// Belongs to a call of the source.
    Local,
    /// Reached through a pointer from outside.
    Outside,
    Unknown,
}

#[derive(Clone, Debug)]
pub struct ObjectInfo {
    pub key: Object,
    pub kind: ObjectKind,
    /// The address of offset zero.
    pub base: Term,
    /// Its offsets.
    pub span: Range<i64>,
    /// For an array of variable length that has begun, how many of those it has.
    pub length: Option<Term>,
    /// Whether its address is invented.
    pub invented: bool,
    /// Whether the source has named or reached it.
    pub named: bool,
    /// The offsets that the source accesses as a device: as declared, and through casts and pointers.
    pub(crate) volatile: Vec<Range<i64>>,
    pub(crate) devices: Vec<Range<i64>>,
    /// For each side, the hull of the offsets that it accesses as memory, and of those that it writes.
    pub(crate) accessed: [Range<i64>; 2],
    pub(crate) written: [Range<i64>; 2],
    /// What its pointers pointed into when the outside last saw them.
    pub(crate) held: Provenance,
    /// Where its initial pointers point.
    pub(super) referents: Provenance,
}

impl ObjectInfo {
    pub(crate) fn is_touched(&self) -> bool {
        !self.devices.is_empty() || self.accessed.iter().any(|hull| !hull.is_empty())
    }

    pub(crate) fn is_device(&self, offsets: &Range<i64>) -> bool {
        self.volatile.iter().chain(&self.devices).any(|range| overlap(range, offsets))
    }
}

/// What a new object is. Without a size it has every offset, and without a base it gets an invented address.
pub(crate) struct Description {
    pub kind: ObjectKind,
    pub size: Option<u64>,
    pub base: Option<Term>,
}

impl Description {
    pub fn unbounded(kind: ObjectKind, base: Term) -> Description {
        Description { kind, size: None, base: Some(base) }
    }
}

pub(crate) struct Memory<'a> {
    pub(super) context: Context<'a>,
    pub(super) objects: Vec<ObjectInfo>,
    ids: FxHashMap<Object, ObjectId>,
    pub(super) defaults: FxHashMap<(Side, ObjectId, Term), Block>,
    pub(super) spaces: FxHashMap<(ObjectId, Term), Term>,
    next_invented: u64,
    pub(super) first_epoch: Term,
    pub(super) assumptions: BTreeSet<Assumption>,
    /// The work that has not been charged yet.
    pub(super) work: u64,
}

impl<Id: Borrow<ObjectId>> std::ops::Index<Id> for Memory<'_> {
    type Output = ObjectInfo;

    fn index(&self, object: Id) -> &ObjectInfo {
        &self.objects[object.borrow().index()]
    }
}

fn unsupported(what: impl Into<String>) -> Inconclusive {
    Cause::Unsupported(what.into()).into()
}

impl<'a> Memory<'a> {
    /// `stack` is the first stack pointer.
    pub fn new(context: Context<'a>, values: &mut Values, stack: Term) -> Outcome<Memory<'a>> {
        let mut memory = Memory {
            context,
            objects: Vec::new(),
            ids: FxHashMap::default(),
            defaults: FxHashMap::default(),
            spaces: FxHashMap::default(),
            next_invented: INVENTED.start,
            first_epoch: values.fresh(32),
            assumptions: BTreeSet::new(),
            work: 0,
        };
        memory.declare(values, Root::Unknown.into(), Description::unbounded(ObjectKind::Unknown, values.word(0)))?;
        memory.declare(values, Root::Stack.into(), Description::unbounded(ObjectKind::Stack, stack))?;
        Ok(memory)
    }

    pub fn objects(&self) -> &[ObjectInfo] {
        &self.objects
    }

    pub fn find(&self, key: &Object) -> Option<ObjectId> {
        self.ids.get(key).copied()
    }

    /// The epoch at entry.
    pub fn first_epoch(&self) -> Term {
        self.first_epoch
    }

    /// What the contents that it has given rest on.
    pub fn assumptions(&self) -> &BTreeSet<Assumption> {
        &self.assumptions
    }

    pub fn take_work(&mut self) -> u64 {
        std::mem::take(&mut self.work)
    }

    /// Makes an object that has no number yet.
    pub fn declare(&mut self, values: &Values, key: Object, description: Description) -> Outcome<ObjectId> {
        let Description { kind, size, base } = description;
        if size > Some(MAX_SIZE) {
            return Err(unsupported("an object of over 1 GiB"));
        }
        let id = ObjectId(self.objects.len() as u32);
        let info = ObjectInfo {
            key: key.clone(),
            kind,
            base: base.map_or_else(|| self.invent(values, size.unwrap_or(0)), Ok)?,
            span: size.map_or(EVERYWHERE, |size| 0..size as i64),
            length: None,
            invented: base.is_none(),
            named: false,
            volatile: Vec::new(),
            devices: Vec::new(),
            accessed: [0..0, 0..0],
            written: [0..0, 0..0],
            held: Provenance::NONE,
            referents: Provenance::NONE,
        };
        self.objects.push(info);
        self.ids.insert(key, id);
        Ok(id)
    }

    /// The number of an object, which is made on first use. A root that belongs to a call must have been declared.
    pub fn object(&mut self, values: &mut Values, key: &Object) -> Outcome<ObjectId> {
        if let Some(id) = self.find(key) {
            return Ok(id);
        }
        let description = match key.path.split_last() {
            _ if key.path.len() > MAX_HOPS => return Err(unsupported("a long chain of pointers from outside")),
            Some((hop, path)) => {
                let holder = self.object(values, &Object { root: key.root.clone(), path: path.to_vec() })?;
                let base = match *hop {
                    Hop::Cell(offset) => {
                        let (space, offset) = (self.space(values, holder, self.first_epoch), values.word(offset));
                        values.select(space, offset, values.pointer_width)
                    }
                    Hop::Cells => values.word(0),
                };
                Description::unbounded(ObjectKind::Outside, base)
            }
            None => self.describe(values, key)?,
        };
        let id = self.declare(values, key.clone(), description)?;
        if let (Root::Global(global), []) = (&key.root, &key.path[..]) {
            self.furnish(values, id, *global)?;
        }
        Ok(id)
    }

    fn invent(&mut self, values: &Values, size: u64) -> Outcome<Term> {
        let address = self.next_invented;
        self.next_invented = (address + size + 128) & !63;
        if self.next_invented > INVENTED.end { Err(Cause::Budget.into()) } else { Ok(values.word(address as i64)) }
    }

    fn describe(&self, values: &Values, key: &Object) -> Outcome<Description> {
        let context = self.context;
        let (kind, size, address) = match key.root {
            Root::Returned | Root::Fixed => return Ok(Description::unbounded(ObjectKind::Outside, values.word(0))),
            Root::Function(id) => {
                context.function(id)?;
                (ObjectKind::Function, 0, context.map().renaming.code_address(id))
            }
            Root::Image(start, end)
                if start < end && context.machine()?.image().is(RegionKind::Constant, start..end) =>
            {
                (ObjectKind::Constant, end - start, Some(start))
            }
            Root::Gap(start) => {
                let gap = context.map().gap(start).filter(|gap| gap.start == start);
                (
                    ObjectKind::Variable,
                    gap.ok_or_else(|| Inconclusive::invalid("no such gap"))?.end - start,
                    Some(start),
                )
            }
            Root::Flag(id, offset) => {
                let part = context.parts(id).iter().find(|part| part.offset == offset && part.flag_for.is_some());
                (ObjectKind::Variable, 1, Some(part.ok_or_else(|| Inconclusive::invalid("no such flag"))?.address))
            }
            Root::Global(id) => self.describe_global(id, context.hints().placed.get(key).copied())?,
            _ => return Err(Inconclusive::invalid("no such object")),
        };
        Ok(Description { kind, size: Some(size), base: address.map(|address| values.word(address as i64)) })
    }

    /// Its kind, size and address.
    fn describe_global(&self, id: GlobalId, placed: Option<i64>) -> Outcome<(ObjectKind, u64, Option<u64>)> {
        let (global, has_machine) = (self.context.global(id)?, self.context.machine().is_ok());
        let constant =
            global.constant || (global.written.is_empty() && global.volatile.is_empty() && global.initial.is_ok());
        let (address, size) = match self.context.map().renaming.globals[id.index()] {
            Home::At { address, size } => {
                (Some(address), if global.size == 0 { size.unwrap_or(0) } else { global.size })
            }
            Home::Parts(_) => {
                (placed.map(|address| self.check_constant(global, address as u64)).transpose()?, global.size)
            }
        };
        let public = matches!(global.linkage, Linkage::External | Linkage::Outside);
        if address.is_none() && public && !(constant && global.initial.is_ok()) && has_machine {
            return Err(unsupported(format!("the binary has no variable {}", global.name)));
        }
        if size == 0 && global.linkage == Linkage::Outside {
            return Err(unsupported(format!("{} has no known size", global.name)));
        }
        Ok((if constant { ObjectKind::Constant } else { ObjectKind::Variable }, size, address))
    }

    /// The address, if the binary has a constant's bytes there.
    fn check_constant(&self, global: &Global, address: u64) -> Outcome<u64> {
        // Each proof could choose another place, or that of another object, and the outside would notice.
        if global.escapes && global.linkage != iotsv_iots::Linkage::Literal {
            let cause = Cause::Unsupported(format!("the address of {}, which has no symbol of its own", global.name));
            return Err(Inconclusive { cause, place: Some(global.place) });
        }
        let image = self.context.map().machine()?.image();
        let same = |initial| self.context.map().compare_bytes(image, global, initial, 0..global.size, address).is_ok();
        let fixed = image.is(RegionKind::Constant, address..address.saturating_add(global.size));
        if fixed && (global.constant || global.written.is_empty()) && global.initial.as_ref().is_ok_and(same) {
            return Ok(address);
        }
        Err(Inconclusive {
            cause: Cause::Unsupported("the binary has other bytes for this constant".into()),
            place: Some(global.place),
        })
    }

    /// Takes over what is declared of a global, and makes the objects that it starts by pointing to.
    fn furnish(&mut self, values: &mut Values, object: ObjectId, id: GlobalId) -> Outcome<()> {
        let global = self.context.global(id)?;
        if !self.context.hints().raw_bools.contains(&id) {
            values.trust_bools(object, global.shape.clone());
        }
        self.objects[object.index()].volatile =
            global.volatile.iter().map(|range| range.start as i64..range.end as i64).collect();
        let fixed = |offset: &u64| global.constant || !global.written.iter().any(|range| range.contains(offset));
        let mut referents = Vec::new();
        for (_, referent, _) in global.initial.iter().flat_map(|it| &it.addresses).filter(|(offset, ..)| fixed(offset))
        {
            let referent = self.object(values, &Root::from(*referent).into())?;
            self.note_named(referent);
            referents.push(referent);
        }
        self.objects[object.index()].referents = values.provenances.of(referents);
        Ok(())
    }

    /// Whether the outside can see and change an object without being told its address.
    pub fn is_reachable(&self, object: ObjectId) -> bool {
        matches!(self[object].kind, ObjectKind::Variable | ObjectKind::Outside)
    }

    /// Says whether an array has had no other length before.
    pub fn fix_length(&mut self, object: ObjectId, length: Term) -> bool {
        *self.objects[object.index()].length.get_or_insert(length) == length
    }

    /// Says whether that is news.
    pub fn note_named(&mut self, object: ObjectId) -> bool {
        !std::mem::replace(&mut self.objects[object.index()].named, true)
    }

    /// Notes an access that is no event.
    pub fn note_access(&mut self, side: Side, object: ObjectId, offsets: &Range<i64>, write: bool) {
        let info = &mut self.objects[object.index()];
        info.named |= side == Side::Source;
        info.accessed[side as usize] = hull(&info.accessed[side as usize], offsets);
        if write {
            info.written[side as usize] = hull(&info.written[side as usize], offsets);
        }
    }

    /// Notes a volatile access, at exactly these offsets or else somewhere among them.
    pub fn note_device(&mut self, object: ObjectId, offsets: Range<i64>, exact: bool) {
        let info = &mut self.objects[object.index()];
        let declared = |known: &Range<i64>| if exact { encloses(known, &offsets) } else { overlap(known, &offsets) };
        if !info.volatile.iter().any(declared) && !info.devices.contains(&offsets) {
            info.devices.push(offsets);
        }
    }

    pub fn note_held(&mut self, values: &mut Values, object: ObjectId, pointers: Provenance) {
        self.objects[object.index()].held = values.provenances.union(self[object].held, pointers);
    }
}
