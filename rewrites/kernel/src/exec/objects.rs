//! The objects of a run: their addresses, and what they hold before anything is stored.
//!
//! Soundness: an object that the binary gives no address has an invented one. The source cannot
//! depend on that unless the address is observed, and then a [`MissingHint::Place`] voids the run.

use std::ops::Range;

use iotsv_iots::term::{ARRAY, EPOCH};
use iotsv_iots::{Global, GlobalId, Home, Linkage, Op, Part, Referent, RegionKind, Term};

use super::eval::STACK_LIMIT;
use super::{Executor, Outcome, State};
use crate::memory::{Block, EVERYWHERE, ObjectId, Piece, Provenance, Span, Value};
use crate::program::image::loaded;
use crate::{Cause, Hop, Inconclusive, MissingHint, Object, Root, Side};

/// The invented addresses.
pub(super) const INVENTED: Range<u64> = 0xF100_0000..0xFFFF_0000;

/// The largest object, in bytes.
const MAX_SIZE: u64 = 1 << 30;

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
    /// Whether its address is invented.
    pub invented: bool,
    /// The offsets that the source accesses as a device: as declared, and through casts and pointers.
    pub volatile: Vec<Range<i64>>,
    pub(crate) devices: Vec<Range<i64>>,
    /// The object that it is a part of, which may be itself.
    pub home: ObjectId,
    /// The globals that pointers to it may point into instead.
    pub targets: Vec<ObjectId>,
    /// Whether the source has named or reached it.
    pub named: bool,
    /// Pointers to it that are valid for their whole type: each with that type's size and alignment.
    pub(crate) footprints: Vec<(Term, u64, u64)>,
    /// The hulls of the offsets that the source accesses as memory, that the machine does, and that each writes.
    pub(crate) plain: Range<i64>,
    pub(crate) reach: Range<i64>,
    pub(crate) written: [Range<i64>; 2],
    pub(crate) touched: bool,
    /// What its pointers pointed into when the outside last saw them.
    pub(super) held: Provenance,
    /// Where its initial pointers point.
    pub(super) referents: Provenance,
}

impl<'a> Executor<'a> {
    pub(crate) fn global(&self, id: GlobalId) -> Outcome<&'a Global> {
        self.map.source.globals().get(id.index()).ok_or_else(|| Inconclusive::invalid("no such global"))
    }

    pub fn find(&self, key: &Object) -> Option<ObjectId> {
        self.ids.get(key).copied()
    }

    /// The number of an object, which is made on first use.
    pub(crate) fn object(&mut self, key: &Object) -> Outcome<ObjectId> {
        if let Some(id) = self.find(key) {
            return Ok(id);
        }
        let parent = match key.path.split_last() {
            Some((_, path)) if path.len() > 16 => return Err(self.unsupported("a long chain of pointers from outside")),
            Some((_, path)) => Some(self.object(&Object { root: key.root.clone(), path: path.to_vec() })?),
            None => None,
        };
        let (kind, size, base) = match (parent, key.path.last()) {
            (Some(parent), Some(&Hop::Cell(offset))) => {
                let (space, offset) = (self.space(parent, self.first_epoch), self.values.word(offset));
                (ObjectKind::Outside, None, Some(self.values.select(space, offset, self.values.pointer_width)))
            }
            (Some(_), _) => (ObjectKind::Outside, None, Some(self.values.word(0))),
            _ => self.describe(key)?,
        };
        let size =
            size.map(|size| if size <= MAX_SIZE { Ok(size) } else { Err(self.unsupported("an object of over 1 GiB")) });
        let size = size.transpose()?;
        let id = ObjectId(self.objects.len() as u32);
        let info = ObjectInfo {
            key: key.clone(),
            kind,
            base: base.map_or_else(|| self.invent(size.unwrap_or(0)), Ok)?,
            span: size.map_or(EVERYWHERE, |size| 0..size as i64),
            invented: base.is_none(),
            volatile: Vec::new(),
            devices: Vec::new(),
            home: id,
            targets: Vec::new(),
            named: false,
            footprints: Vec::new(),
            plain: 0..0,
            reach: 0..0,
            written: [0..0, 0..0],
            touched: false,
            held: Provenance::NONE,
            referents: Provenance::NONE,
        };
        self.objects.push(info);
        self.ids.insert(key.clone(), id);
        self.connect(id, key)?;
        Ok(id)
    }

    fn invent(&mut self, size: u64) -> Outcome<Term> {
        let address = self.next_invented;
        self.next_invented = (address + size + 128) & !63;
        if self.next_invented > INVENTED.end {
            return Err(self.reason(Cause::Budget));
        }
        Ok(self.values.word(address as i64))
    }

    /// A root's kind, size and address.
    fn describe(&mut self, key: &Object) -> Outcome<(ObjectKind, Option<u64>, Option<Term>)> {
        let (map, placed) = (self.map, self.hints.placed.get(key).copied());
        let word = |executor: &Self, address: u64| executor.values.word(address as i64);
        Ok(match &key.root {
            Root::Unknown => (ObjectKind::Unknown, None, Some(word(self, 0))),
            Root::Stack => (ObjectKind::Stack, None, Some(self.stack)),
            Root::Returned => (ObjectKind::Outside, None, Some(word(self, 0))),
            Root::Parameter(index) => match self.entry.parameters.get(*index as usize) {
                Some(&pointer) if self.terms().width(pointer) == self.values.pointer_width => {
                    (ObjectKind::Outside, None, Some(pointer))
                }
                _ => return Err(Inconclusive::invalid("no such pointer parameter")),
            },
            Root::Function(id) => {
                let address =
                    map.renaming.functions.get(id.index()).ok_or_else(|| Inconclusive::invalid("no such function"))?;
                (ObjectKind::Function, Some(0), address.map(|address| word(self, address)))
            }
            Root::Image(start, end) if start < end && map.machine()?.image().is(RegionKind::Constant, *start..*end) => {
                (ObjectKind::Constant, Some(end - start), Some(word(self, *start)))
            }
            Root::Image(..) => return Err(Inconclusive::invalid("constants that the binary does not have")),
            Root::Flag(id, offset) => {
                match self.parts(*id).iter().find(|part| part.offset == *offset && part.flag_for.is_some()) {
                    Some(part) => (ObjectKind::Variable, Some(1), Some(word(self, part.address))),
                    None => return Err(Inconclusive::invalid("no such flag")),
                }
            }
            Root::Global(id) => {
                let global = self.global(*id)?;
                let constant = global.constant
                    || (global.written.is_empty() && global.volatile.is_empty() && global.initial.is_ok());
                let (address, size) = match map.renaming.globals[id.index()] {
                    Home::At { address, size } => {
                        (Some(address), if global.size == 0 { size.unwrap_or(0) } else { global.size })
                    }
                    Home::Parts(_) => {
                        (placed.map(|address| self.check_constant(global, address as u64)).transpose()?, global.size)
                    }
                };
                let public = matches!(global.linkage, Linkage::External | Linkage::Outside);
                if address.is_none() && public && !(constant && global.initial.is_ok()) && map.machine().is_ok() {
                    return Err(self.unsupported(format!("the binary has no variable {}", global.name)));
                }
                if size == 0 && global.linkage == Linkage::Outside && map.machine().is_ok() {
                    return Err(self.unsupported(format!("{} has no known size", global.name)));
                }
                (
                    if constant { ObjectKind::Constant } else { ObjectKind::Variable },
                    Some(size),
                    address.map(|address| word(self, address)),
                )
            }
            Root::Local(..) | Root::Argument(_) | Root::Result => {
                let (size, align, buffer) = self.local_shape(&key.root)?;
                let in_frame = placed.map(|offset| self.place_local(offset, size, align)).transpose()?;
                (ObjectKind::Local, Some(size), buffer.or(in_frame))
            }
        })
    }

    /// A local's size and alignment, and its address if the caller provides it.
    fn local_shape(&self, root: &Root) -> Outcome<(u64, u64, Option<Term>)> {
        let found = match root {
            Root::Local(calls, index) => {
                let flow = self.flow_under(Side::Source, calls)?;
                flow.system.locals.get(*index as usize).map(|local| (local.size, local.align, None))
            }
            _ => self
                .entry
                .aggregates
                .iter()
                .find(|(known, ..)| known == root)
                .map(|(_, shape, buffer)| (shape.size, shape.align, *buffer)),
        };
        found.ok_or_else(|| Inconclusive::invalid("no such local object"))
    }

    fn place_local(&mut self, offset: i64, size: u64, align: u64) -> Outcome<Term> {
        if offset < -STACK_LIMIT || offset.saturating_add(size as i64) > self.entry.passing.stack_end as i64 {
            return Err(self.unsupported("a local object outside the frame"));
        }
        let base = self.terms().offset(self.stack, offset.into());
        if align > 1 && self.terms().value(self.terms().extract(base, 0, align.ilog2())) != Some(0) {
            return Err(self.unsupported("a local object that is not aligned"));
        }
        self.use_stack(offset..offset + size as i64);
        Ok(base)
    }

    /// The address, if the binary has a constant's bytes there.
    fn check_constant(&self, global: &Global, address: u64) -> Outcome<u64> {
        // Each proof could choose another place, or that of another object, and the outside would notice.
        if global.escapes && global.linkage != Linkage::Literal {
            return Err(self.unsupported(format!("the address of {}, which has no symbol of its own", global.name)));
        }
        let image = self.map.machine()?.image();
        let same = |initial| self.map.compare_bytes(image, global, initial, 0..global.size, address).is_ok();
        let fixed = image.is(RegionKind::Constant, address..address.saturating_add(global.size));
        if fixed && (global.constant || global.written.is_empty()) && global.initial.as_ref().is_ok_and(same) {
            return Ok(address);
        }
        Err(Inconclusive {
            cause: Cause::Unsupported("the binary has other bytes for this constant".into()),
            place: Some(global.place),
        })
    }

    /// Makes the objects that a new one refers to.
    fn connect(&mut self, id: ObjectId, key: &Object) -> Outcome<()> {
        let hints = self.hints;
        if self.objects[id.index()].kind == ObjectKind::Outside {
            if let Some(home) = hints.shared.get(key) {
                let home = (!hints.shared.contains_key(home)).then(|| self.object(home)).transpose()?;
                let Some(home) = home.filter(|home| self.objects[home.index()].kind == ObjectKind::Outside) else {
                    return Err(Inconclusive::invalid("objects that cannot be shared"));
                };
                self.objects[id.index()].home = home;
            }
            for &target in hints.targets.get(key).into_iter().flatten() {
                let target = self.object(&Root::Global(target).into())?;
                self.objects[target.index()].named = true;
                self.expose(target, None);
                self.objects[id.index()].targets.push(target);
            }
        } else if let Root::Global(global) = key.root {
            let global = self.global(global)?;
            self.values.shapes.insert(id.0, global.shape.clone());
            self.objects[id.index()].volatile =
                global.volatile.iter().map(|range| range.start as i64..range.end as i64).collect();
            let mut referents = Vec::new();
            let fixed = |offset: &u64| global.constant || !global.written.iter().any(|range| range.contains(offset));
            for (_, referent, _) in
                global.initial.iter().flat_map(|initial| &initial.addresses).filter(|(offset, ..)| fixed(offset))
            {
                let referent = self.object(&Self::root_of(*referent).into())?;
                self.objects[referent.index()].named = true;
                referents.push(referent);
            }
            self.objects[id.index()].referents = self.values.provenances.of(referents);
        }
        Ok(())
    }

    fn root_of(referent: Referent) -> Root {
        match referent {
            Referent::Global(global) => Root::Global(global),
            Referent::Function(function) => Root::Function(function),
        }
    }

    /// The parts into which the binary has taken a static.
    pub(crate) fn parts(&self, global: GlobalId) -> &'a [Part] {
        match self.map.renaming.globals.get(global.index()) {
            Some(Home::Parts(parts)) => parts,
            _ => &[],
        }
    }

    /// An object's name in messages.
    pub fn name(&self, key: &Object) -> String {
        let (globals, functions) = (self.map.source.globals(), self.map.source.functions());
        let parameter =
            |index: u32| functions[self.entry.function as usize].parameter_names.get(index as usize).cloned();
        let root = match &key.root {
            Root::Global(id) | Root::Flag(id, _) => globals.get(id.index()).map(|global| global.name.clone()),
            Root::Function(id) => functions.get(id.index()).map(|function| function.name.clone()),
            Root::Local(calls, index) => self
                .flow_under(Side::Source, calls)
                .ok()
                .and_then(|flow| Some(flow.system.locals.get(*index as usize)?.name.clone())),
            Root::Argument(index) => parameter(*index),
            Root::Parameter(index) => parameter(*index).map(|name| format!("*{name}")),
            Root::Result => Some("the result".into()),
            Root::Stack => Some("the stack".into()),
            Root::Image(..) | Root::Returned | Root::Unknown => None,
        };
        key.path.iter().fold(root.unwrap_or_else(|| "memory".into()), |holder, step| match step {
            Hop::Cell(offset) => format!("the target of the pointer at byte {offset} of {holder}"),
            Hop::Cells => format!("the target of a pointer in {holder}"),
        })
    }

    /// What the outside left in an object at an epoch.
    pub(crate) fn space(&mut self, object: ObjectId, epoch: Term) -> Term {
        if let Some(&known) = self.spaces.get(&(object, epoch)) {
            return known;
        }
        let node = self.terms().node(epoch);
        let space = if node.op == Op::Ite {
            let [a, b] = [1, 2].map(|arm| self.space(object, node.arg(arm)));
            self.terms().ite(node.arg(0), a, b)
        } else {
            self.terms().make(Op::Space(object.0), ARRAY, &[self.terms().make(Op::After(0), EPOCH, &[epoch])])
        };
        self.spaces.insert((object, epoch), space);
        space
    }

    /// The same as a piece. The source's provenance stands for whatever pointers are in it.
    pub(crate) fn foreign(&mut self, object: ObjectId, epoch: Term) -> Piece {
        let mut cells = self.objects[object.index()].key.clone();
        cells.path.push(Hop::Cells);
        let provenance = self.object(&cells).map_or(Provenance::UNKNOWN, |cells| self.values.provenances.of([cells]));
        Piece::array(self.space(object, epoch), provenance)
    }

    /// Whether the outside can see and change an object without being told its address.
    pub(crate) fn is_reachable(&self, object: ObjectId) -> bool {
        matches!(self.objects[object.index()].kind, ObjectKind::Variable | ObjectKind::Outside)
    }

    pub(crate) fn block(&mut self, side: Side, state: &State, object: ObjectId) -> Block {
        state.memory.get(object.index()).unwrap_or_else(|| self.untouched(side, object, state.epoch))
    }

    /// What an object holds at an epoch.
    pub(crate) fn untouched(&mut self, side: Side, object: ObjectId, epoch: Term) -> Block {
        let epoch = if self.is_reachable(object) { epoch } else { self.first_epoch };
        if let Some(known) = self.defaults.get(&(side, object, epoch)) {
            return known.clone();
        }
        let info = &self.objects[object.index()];
        let block = match (info.kind, info.key.root.clone()) {
            (ObjectKind::Outside, _) | (_, Root::Argument(_)) => Block::uniform(self.foreign(object, epoch)),
            (_, Root::Global(id)) => self.untouched_global(side, object, id, epoch),
            (_, Root::Flag(id, offset)) => {
                let flag = self.flag(id, offset, epoch);
                let mut block = Block::uniform(Piece::Junk);
                let byte = Value::machine(self.terms().zext(flag, 8));
                block.write(self.terms(), &[Span::new(0..1, Piece::Scalar(byte.into()))]);
                block
            }
            (_, Root::Image(start, end)) => Block::uniform(self.image_piece(start, end - start, 0)),
            _ => Block::uniform(Piece::Junk),
        };
        self.defaults.insert((side, object, epoch), block.clone());
        block
    }

    /// Whether a static that the binary keeps as a flag has left its initial value.
    fn flag(&mut self, global: GlobalId, offset: u64, epoch: Term) -> Term {
        let object = self.object(&Root::Flag(global, offset).into()).unwrap_or(ObjectId::UNKNOWN);
        let (space, zero) = (self.space(object, epoch), self.values.word(0));
        let byte = self.values.select(space, zero, 8);
        self.terms().bit(byte, 0)
    }

    fn table(&self, bytes: &[u8]) -> Term {
        self.terms().table(&bytes[..bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)])
    }

    /// The binary's bytes from an address, placed at an offset.
    fn image_piece(&self, address: u64, size: u64, offset: u64) -> Piece {
        let bytes = self.map.machine().ok().and_then(|machine| loaded(machine.image(), address, size as usize));
        bytes.map_or(Piece::Junk, |bytes| Piece::array(self.table(&bytes), Provenance::NONE).moved(offset as i64))
    }

    /// A global's initial value as the source has it, with the addresses of this run.
    pub(crate) fn initial_piece(&mut self, object: ObjectId, global: &Global) -> Option<Piece> {
        let (initial, size) = (global.initial.as_ref().ok()?, self.values.pointer_width as usize / 8);
        let mut bytes = initial.bytes.clone();
        for &(offset, referent, addend) in &initial.addresses {
            let base = self.find(&Self::root_of(referent).into()).map(|referent| self.objects[referent.index()].base);
            let Some(base) = base.and_then(|base| self.terms().value(base)) else { continue };
            bytes.resize(bytes.len().max(offset as usize + size), 0);
            bytes[offset as usize..][..size]
                .copy_from_slice(&(base as u64).wrapping_add(addend as u64).to_le_bytes()[..size]);
        }
        let (referents, numbers) =
            (self.objects[object.index()].referents, initial.bytes.iter().any(|&byte| byte != 0));
        let provenance =
            if numbers { self.values.provenances.union(referents, Provenance::UNKNOWN) } else { referents };
        Some(Piece::array(self.table(&bytes), provenance))
    }

    /// Bytes that nothing writes keep their initial values, which each side takes from its own program.
    fn untouched_global(&mut self, side: Side, object: ObjectId, id: GlobalId, epoch: Term) -> Block {
        let global = &self.map.source.globals()[id.index()];
        let foreign = self.foreign(object, epoch);
        let written = if global.constant { &[][..] } else { &global.written };
        let all_written = written.first().is_some_and(|range| range.end - range.start >= global.size);
        let mut block = Block::uniform(foreign);
        if !all_written && global.initial.is_ok() {
            let homes = match (side, self.map.renaming.address(id)) {
                (Side::Source, _) => {
                    Vec::from_iter(self.initial_piece(object, global).map(|piece| (0, global.size, piece)))
                }
                (Side::Machine, Some(address)) => vec![(0, global.size, self.image_piece(address, global.size, 0))],
                (Side::Machine, None) => {
                    let plain = self.parts(id).iter().filter(|part| part.flag_for.is_none());
                    plain
                        .map(|part| (part.offset, part.size, self.image_piece(part.address, part.size, part.offset)))
                        .collect()
                }
            };
            let fixed = homes.into_iter().map(|(offset, size, piece)| (offset..offset + size, piece));
            for (range, piece) in fixed.chain(written.iter().map(|range| (range.clone(), foreign))) {
                block.write(self.terms(), &[Span::new(range.start as i64..range.end as i64, piece)]);
            }
            if !global.constant {
                self.assume("static variables that the sources never write keep their initial values");
            }
        }
        for part in self.parts(id).iter().filter(|_| side == Side::Source) {
            if let Some((initial, other)) = self.flag_values(id, part) {
                let flag = self.flag(id, part.offset, epoch);
                let value = self.values.number(self.terms().ite(flag, other, initial));
                block.write(
                    self.terms(),
                    &[Span::new(part.offset as i64..(part.offset + part.size) as i64, Piece::Scalar(value.into()))],
                );
            }
        }
        block
    }

    /// The values that a flag stands for when it is 0, and 1.
    pub(super) fn flag_values(&self, global: GlobalId, part: &Part) -> Option<(Term, Term)> {
        let (other, initial) = (part.flag_for?, self.map.source.globals()[global.index()].initial.as_ref().ok()?);
        let byte = |at: u64| u128::from(initial.bytes.get(at as usize).copied().unwrap_or(0));
        let initial = (part.offset..part.offset + part.size).rev().fold(0, |high, at| high << 8 | byte(at));
        Some((self.terms().constant(initial, part.size as u32 * 8), self.terms().constant(other, part.size as u32 * 8)))
    }

    /// Notes that an object's address is observed. A local one joins the state's escaped objects.
    pub(super) fn expose(&mut self, object: ObjectId, state: Option<&mut State>) {
        let info = &self.objects[object.index()];
        if info.invented && self.map.machine().is_ok() {
            self.missing_hints.insert(MissingHint::Place(info.key.clone()));
        }
        if let Some(state) = state.filter(|_| info.kind == ObjectKind::Local) {
            let provenance = self.values.provenances.of([object]);
            state.escaped = self.values.provenances.union(state.escaped, provenance);
        }
    }

    pub(super) fn members(&self, provenance: Provenance) -> smallvec::SmallVec<[ObjectId; 4]> {
        self.values.provenances.members(provenance).into()
    }

    /// Withdraws the assumption that two objects are disjoint, where it was made.
    pub(super) fn let_alias(&mut self, a: ObjectId, b: ObjectId) {
        let [a, b] = [a, b].map(|object| &self.objects[self.objects[object.index()].home.index()]);
        let (a, b) = if a.kind == ObjectKind::Outside { (a, b) } else { (b, a) };
        let missing_hint = match (a.kind, b.kind, &b.key.root) {
            (ObjectKind::Outside, ObjectKind::Outside, _) if a.home != b.home => {
                MissingHint::Share(a.key.clone(), b.key.clone())
            }
            (ObjectKind::Outside, ObjectKind::Variable, Root::Global(global)) if !a.targets.contains(&b.home) => {
                MissingHint::Target(a.key.clone(), *global)
            }
            _ => return,
        };
        self.missing_hints.insert(missing_hint);
    }
}
