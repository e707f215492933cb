//! Makes the objects that belong to a call, puts each object in its region, and notes how objects are used.
//!
//! Soundness: a local's place in the frame is a hint. It must be aligned and lie in the frame, and whatever the
//! outside then reads there is compared. An object whose address is observed must have a real one.

use std::sync::Arc;

use iotsv_iots::{Shape, ShapeKind, Term};

use super::{AccessedRange, Executor, Intent, MemoryAccess, Path, RangeUse, State, UseKind};
use crate::memory::{Description, EVERYWHERE, ResolvedAddress};
use crate::program::Outcome;
use crate::{Hop, Inconclusive, MissingHint, Object, ObjectId, ObjectKind, Root, Side};

/// The name of the pointer at an offset of a type, as what follows the name of the whole, and its type.
fn pointer_at(shape: &Shape, offset: u64) -> Option<(String, u32)> {
    match &shape.kind {
        ShapeKind::Pointer(pointer) if offset == 0 => Some((String::new(), pointer.pointee_type)),
        ShapeKind::Array { element, .. } if element.size > 0 => {
            let (rest, pointee) = pointer_at(element, offset % element.size)?;
            Some((format!("[{}]{rest}", offset / element.size), pointee))
        }
        ShapeKind::Record { members, .. } => members.iter().find_map(|member| {
            let inner = offset.checked_sub(member.offset).filter(|&inner| inner < member.shape.size)?;
            let (rest, pointee) = pointer_at(&member.shape, inner)?;
            Some((if member.name.is_empty() { rest } else { format!(".{}{rest}", member.name) }, pointee))
        }),
        _ => None,
    }
}

impl Executor<'_> {
    /// The number of an object, which is made on first use.
    pub(crate) fn object(&mut self, key: &Object) -> Outcome<ObjectId> {
        if let Some(known) = self.find(key).filter(|&known| known < self.aliasing.next_unplaced()) {
            return Ok(known);
        }
        let root = Object::from(key.root.clone());
        if self.find(&root).is_none()
            && let Some(description) = self.describe(&root)?
        {
            self.memory.declare(&self.values, root, description).map_err(|why| self.reason(why.cause))?;
        }
        let object = self.memory.object(&mut self.values, key);
        let object = object.map_err(|why| Inconclusive { place: why.place.or(self.place), ..why })?;
        self.place_in_regions()?;
        Ok(object)
    }

    /// What a root is, if it belongs to a call.
    fn describe(&mut self, key: &Object) -> Outcome<Option<Description>> {
        let found = match &key.root {
            Root::Parameter(index) => {
                let pointer = self.entry.parameters.get(*index as usize).copied();
                let pointer = pointer.filter(|&pointer| self.terms().width(pointer) == self.values.pointer_width);
                let pointer = pointer.ok_or_else(|| Inconclusive::invalid("no such pointer parameter"))?;
                return Ok(Some(Description::unbounded(ObjectKind::Outside, pointer)));
            }
            Root::Local(calls, index) => {
                let flow = self.flow_under(Side::Source, calls)?;
                let local = flow.system.locals.get(*index as usize);
                if let Some(frame) = self.machine_frame.as_mut().filter(|_| local.is_some_and(|it| it.length.is_some()))
                {
                    frame.allow_lowering(&mut self.values)?;
                }
                local.map(|local| (local.size, local.align, None))
            }
            Root::Argument(_) | Root::Result => {
                let aggregate = self.entry.aggregates.iter().find(|(known, ..)| *known == key.root);
                aggregate.map(|(_, shape, buffer)| (shape.size, shape.align, *buffer))
            }
            _ => return Ok(None),
        };
        let (size, align, buffer) = found.ok_or_else(|| Inconclusive::invalid("no such local object"))?;
        let in_frame = self.hints().placed.get(key).map(|&offset| self.place_local(offset, size, align)).transpose()?;
        Ok(Some(Description { kind: ObjectKind::Local, size: Some(size), base: buffer.or(in_frame) }))
    }

    fn place_local(&mut self, offset: i64, size: u64, align: u64) -> Outcome<Term> {
        let range = offset..offset.saturating_add(size as i64);
        if range.end > self.entry.passing.stack_end as i64 || !self.machine_frame()?.has_offsets(&range) {
            return Err(self.unsupported("a local object outside the frame"));
        }
        self.machine_frame()?.occupy(offset..offset + size as i64);
        let base = self.in_stack(offset);
        if align > 1 && self.terms().value(self.terms().extract(base, 0, align.ilog2())) != Some(0) {
            return Err(self.unsupported("a local object that is not aligned"));
        }
        Ok(base)
    }

    /// The address at an offset from the first stack pointer.
    pub(super) fn in_stack(&self, offset: i64) -> Term {
        let base = self.memory[ObjectId::STACK].base;
        let lowered = self.machine_frame.as_ref().and_then(|frame| frame.lowered_address(self.terms(), offset));
        lowered.unwrap_or_else(|| self.terms().offset(base, offset.into()))
    }

    /// Gives each new object the region that the hints have for it.
    fn place_in_regions(&mut self) -> Outcome<()> {
        let hints = self.hints();
        while let Some(info) = self.objects().get(self.aliasing.next_unplaced().index()) {
            let (object, key) =
                (self.aliasing.next_unplaced(), (info.kind == ObjectKind::Outside).then(|| info.key.clone()));
            self.aliasing.add_region();
            let Some(key) = key else { continue };
            if let Some(home) = hints.shared.get(&key) {
                let home = (!hints.shared.contains_key(home)).then(|| self.object(home)).transpose()?;
                let home = home.filter(|&home| self.memory[home].kind == ObjectKind::Outside);
                self.aliasing
                    .share(object, home.ok_or_else(|| Inconclusive::invalid("objects that cannot be shared"))?);
            }
            for target in hints.targets.get(&key).into_iter().flatten() {
                let target = self.object(target)?;
                if !matches!(self.memory[target].kind, ObjectKind::Variable | ObjectKind::Local) {
                    return Err(Inconclusive::invalid("a target that is no variable"));
                }
                self.memory.note_named(target);
                self.expose(target, None);
                self.aliasing.add_target(object, target);
            }
        }
        Ok(())
    }

    /// The object in whose array an outside object lies.
    pub(super) fn region(&mut self, object: ObjectId) -> Outcome<ObjectId> {
        self.place_in_regions()?;
        Ok(self.aliasing.home(object))
    }

    /// Sees to it that two objects can meet.
    pub(super) fn let_alias(&mut self, a: ObjectId, b: ObjectId) -> Outcome<()> {
        self.place_in_regions()?;
        self.aliasing.hint_to_meet(&self.memory, a, b).into_iter().for_each(|hint| self.obligations.miss(hint));
        Ok(())
    }

    /// Notes that an object's address is observed. A local one joins the state's escaped objects.
    pub(super) fn expose(&mut self, object: ObjectId, state: Option<&mut State>) {
        let info = &self.memory[object];
        if info.invented && self.machine_frame.is_some() {
            self.obligations.miss(MissingHint::Place(info.key.clone()));
        }
        match (info.kind, state) {
            (ObjectKind::Outside, _) => self.aliasing.note_exposed(object),
            (ObjectKind::Local, Some(state)) => {
                self.aliasing.note_exposed(object);
                let provenance = self.values.provenances.of([object]);
                state.escaped = self.values.provenances.union(state.escaped, provenance);
            }
            _ => {}
        }
    }

    /// Notes an access that is no event.
    pub(super) fn note_access(&mut self, side: Side, path: &Path, at: &ResolvedAddress, length: Term, intent: Intent) {
        let (exact, object, write) = (self.values.exact(at.offset, length), at.object, intent.write);
        let (window, kind) = (exact.clone().unwrap_or_else(|| at.window.clone()), self.memory[object].kind);
        self.memory.note_access(side, object, &window, write);
        let is_shared = matches!(kind, ObjectKind::Variable | ObjectKind::Outside);
        if is_shared || kind == ObjectKind::Local {
            let class = if let UseKind::Access(class) = intent.kind { class } else { 0 };
            self.aliasing.note_access(side, object, &window, class, write);
        }
        if write && self.may_alias(object) {
            self.aliasing.note_change(side);
        }
        let lent = || kind == ObjectKind::Local && self.members(path.state.escaped).contains(&object);
        if is_shared || lent() {
            self.note_use(
                side,
                path,
                AccessedRange { object, offset: at.offset, length, when: at.when, write },
                intent.kind,
            );
        }
        if (kind == ObjectKind::Outside || exact.is_none()) && intent.kind != UseKind::ByCallee {
            self.note_variable_access(side, path, &ResolvedAddress { window, ..at.clone() }, length, write);
        }
    }

    pub(super) fn note_use(&mut self, side: Side, path: &Path, range: AccessedRange, kind: UseKind) {
        if matches!(kind, UseKind::Whole(_) | UseKind::BitFields)
            && self.memory[range.object].kind == ObjectKind::Outside
        {
            let offsets = self.values.exact(range.offset, range.length).unwrap_or(EVERYWHERE);
            self.aliasing.note_grant(range.object, &offsets, range.write);
        }
        let range = AccessedRange { when: self.terms().and(self.guard(path), range.when), ..range };
        let (count, epoch, cuts_passed, place) =
            (path.state.count, path.state.memory.epoch, self.cuts_passed, self.place);
        self.obligations.note_use(side, RangeUse { range, kind, count, epoch, cuts_passed, place });
    }

    pub(super) fn note_variable_access(
        &mut self,
        side: Side,
        path: &Path,
        at: &ResolvedAddress,
        length: Term,
        write: bool,
    ) {
        self.obligations.note_access(MemoryAccess {
            side,
            guard: self.terms().and(self.guard(path), at.when),
            count: path.state.count,
            cuts_passed: self.cuts_passed,
            object: at.object,
            window: at.window.clone(),
            address: self.terms().add(self.memory[at.object].base, at.offset),
            length,
            write,
            place: self.place,
        });
    }

    /// The declared type of a variable.
    pub(super) fn shape(&self, root: &Root) -> Option<Arc<Shape>> {
        match root {
            Root::Global(id) => Some(self.context.global(*id).ok()?.shape.clone()),
            Root::Local(calls, index) => {
                self.flow_under(Side::Source, calls).ok()?.system.locals.get(*index as usize)?.shape.clone()
            }
            Root::Parameter(index) => match &self.entry.signature.parameters.get(*index as usize)?.kind {
                ShapeKind::Pointer(pointer) => self.map().source.shape_of(pointer.pointee_type),
                _ => None,
            },
            _ => self.entry.aggregates.iter().find(|(known, ..)| known == root).map(|(_, shape, _)| shape.clone()),
        }
    }

    /// An object's name in messages, as C where C has one.
    pub fn name(&self, key: &Object) -> String {
        let parameter =
            |index: u32| self.context.function(self.function()).ok()?.parameter_names.get(index as usize).cloned();
        let root = match &key.root {
            Root::Global(id) | Root::Flag(id, _) => self.context.global(*id).ok().map(|global| global.name.clone()),
            Root::Function(id) => self.context.function(*id).ok().map(|function| function.name.clone()),
            Root::Local(calls, index) => (self.flow_under(Side::Source, calls).ok())
                .and_then(|flow| Some(flow.system.locals.get(*index as usize)?.name.clone())),
            Root::Argument(index) | Root::Parameter(index) if self.entry.signature.named == Some(*index as usize) => {
                Some("the variable arguments".into())
            }
            Root::Gap(_) => Some("memory between the variables".into()),
            Root::Argument(index) => parameter(*index),
            Root::Parameter(index) => parameter(*index).map(|name| format!("*{name}")),
            Root::Result => Some("the result".into()),
            Root::Stack => Some("the stack".into()),
            Root::Returned => Some("the target of a returned pointer".into()),
            Root::Fixed => Some("memory at a fixed address".into()),
            Root::Image(..) | Root::Unknown => None,
        };
        let (mut name, mut shape) = (root.unwrap_or_else(|| "memory".into()), self.shape(&key.root));
        for &hop in &key.path {
            let offset = if let Hop::Cell(offset) = hop { u64::try_from(offset).ok() } else { None };
            let found = offset.zip(shape).and_then(|(offset, shape)| pointer_at(&shape, offset));
            shape = found.as_ref().and_then(|&(_, pointee)| self.map().source.shape_of(pointee));
            name = match (found, name.strip_prefix('*'), hop) {
                (Some((rest, _)), Some(pointer), _) if rest.starts_with('.') => format!("*{pointer}->{}", &rest[1..]),
                (Some((rest, _)), Some(_), _) if !rest.is_empty() => format!("*({name}){rest}"),
                (Some((rest, _)), ..) => format!("*{name}{rest}"),
                (None, _, Hop::Cell(offset)) => format!("the target of the pointer at byte {offset} of {name}"),
                (None, _, Hop::Cells) => format!("the target of a pointer in {name}"),
            };
        }
        name
    }
}
