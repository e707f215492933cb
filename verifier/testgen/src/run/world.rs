//! The test program's side of a run: what lies at an address, and what no test may rely on.

use std::ops::Range;
use std::sync::Arc;

use iotsv_c::probe::{Binary, ProbeKind, Scalar};
use iotsv_iots::interpret::{
    Halt, ObjectId, ObjectKind, Objects, Observer, Origin, Outside, OutsideCall, Value, View, Wanted,
};
use iotsv_iots::{GlobalId, Hazard, Place, Scenario, Source, TRAP};
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::watch::Watch;
use crate::model::case::{Case, Read, Slot};
use crate::model::number;
use crate::model::roots::{RootKind, Roots};
use crate::model::script::{Action, Datum};
use crate::model::subject::{BUFFERS, PROGRAM, Subject};

/// What the test program fills its objects with before each test.
pub const BACKGROUND: u8 = 0xA5;

pub const WILD: &str = "an address that is neither an object's nor a register's";

pub fn refusal(why: impl Into<Arc<str>>) -> Halt {
    Halt::Unsupported(why.into())
}

/// What lies at an address.
#[derive(Clone, Copy)]
pub enum Home {
    /// A root that the test sets, and an offset in it.
    Shared(usize, u64),
    Hidden(GlobalId),
    Local,
}

pub struct World<'w, 'a> {
    pub subject: &'a Subject<'a>,
    pub roots: &'w mut Roots<'a>,
    /// The objects that buffers may take.
    pub spaces: &'w [ObjectId],
    pub watch: Watch<'w>,
    pub case: &'w Case,
    pub step: usize,
    pub action: Action,
    /// The same action as another order of evaluation has it.
    pub guide: Option<&'w Action>,
    pub reads: Vec<Read>,
    /// The step's inputs that are among `reads`.
    pub noted: FxHashSet<Slot>,
    /// The root in each space that is taken, and how many of its bytes are used.
    pub buffers: Vec<(usize, u64)>,
    /// The bytes of each unit that has been set, and that the sources would find as it was set.
    pub given: FxHashMap<usize, SmallVec<[u8; 8]>>,
    /// What each leaf holds that is not background.
    pub held: FxHashMap<usize, Datum>,
    /// The units that earlier steps wrote, and the volatile ones that this step has.
    pub state: FxHashSet<usize>,
    pub dirty: FxHashSet<usize>,
    /// What this step wrote, and how much of that the latest outside call saw.
    pub writes: Vec<Range<u64>>,
    pub flushed: usize,
    /// What outside functions wrote in this step.
    pub answered: Vec<Range<u64>>,
    /// The hidden states that were touched, each with whether it was written, by this test or before it.
    pub statics: FxHashMap<GlobalId, bool>,
    pub is_stateful: bool,
    /// Why the run must end at the next chance.
    pub refused: Option<Halt>,
}

impl World<'_, '_> {
    pub fn home(&mut self, address: u64) -> Result<Home, Halt> {
        if BUFFERS.contains(&address) {
            let space = (address - BUFFERS.start) / Scenario::OUTSIDE_SPAN;
            let found = self.buffers.get(space as usize).zip(address.checked_sub(Scenario::outside_object(space)));
            let (&(root, _), offset) = found.ok_or(Halt::Undefined(Hazard::Object))?;
            return Ok(Home::Shared(root, offset));
        } else if !PROGRAM.contains(&address) {
            let wild = || refusal(WILD);
            return self
                .subject
                .is_register(address)
                .then_some(Home::Shared(Roots::REGISTERS, address))
                .ok_or_else(wild);
        }
        Ok(match self.subject.global_at(address).filter(|_| address < self.subject.layout.locals) {
            Some((id, offset)) if self.subject.is_shared(id) => {
                Home::Shared(self.roots.of_global(id).ok_or(Halt::Stopped)?, offset)
            }
            Some((id, _)) => Home::Hidden(id),
            None => Home::Local,
        })
    }

    /// The address of a root that lies in memory. A buffer gets one when it is first asked for.
    pub fn start(&mut self, root: usize) -> Result<Value, Halt> {
        let space = match self.roots.list[root].kind {
            RootKind::Global(id) => return Ok(Value(self.subject.layout.globals[id.index()].into())),
            RootKind::Buffer { stride, .. } => self.buffers.iter().position(|it| it.0 == root).unwrap_or_else(|| {
                self.buffers.push((root, stride));
                self.buffers.len() - 1
            }),
            _ => return Ok(Value(0)),
        };
        let object = self.spaces.get(space).ok_or_else(|| refusal("too many objects behind pointers"))?;
        Ok(Value::pointer(Scenario::outside_object(space as u64), Some(*object)))
    }

    /// Makes a buffer reach up to an address, if that is in one.
    pub fn stretch(&mut self, end: u64) -> Result<(), Halt> {
        if BUFFERS.contains(&end)
            && let Home::Shared(root, offset) = self.home(end)?
        {
            let used = &mut self.buffers[((end - BUFFERS.start) / Scenario::OUTSIDE_SPAN) as usize].1;
            *used = offset.max(*used);
            if offset > self.roots.list[root].anatomy.size {
                return Err(refusal("a very long array behind a pointer"));
            }
        }
        Ok(())
    }

    fn access(&mut self, address: u64, size: u64, write: bool) -> Result<(), Halt> {
        let bytes = address..address.saturating_add(size);
        match self.home(address)? {
            Home::Local => return Ok(()),
            Home::Shared(Roots::REGISTERS, _) if size > 1024 => {
                return Err(refusal("a large block at a fixed address"));
            }
            Home::Shared(..) => self.stretch(bytes.end)?,
            Home::Hidden(id) if write || self.subject.is_hidden_state(id) => {
                *self.statics.entry(id).or_default() |= write;
                self.is_stateful = true;
            }
            Home::Hidden(_) => {}
        }
        self.writes.extend(write.then_some(bytes));
        Ok(())
    }

    fn probe(&mut self, objects: &Objects, probe: u32, arguments: &[Value]) -> Result<u128, Halt> {
        let mut values = [0; 3];
        values.iter_mut().zip(arguments).for_each(|(value, argument)| *value = argument.0);
        match self.subject.probes[probe as usize].kind {
            // The interpreter allows these two, as gcc and clang do. C and the sanitizers do not.
            ProbeKind::Operation {
                op: Binary::ShiftLeft,
                scalar: scalar @ Scalar::Integer { width, signed: true },
                ..
            } => {
                let (shifted, count) = (number::point(scalar, values[1]), values[2] as u32);
                if shifted < 0 || shifted >> (width - 1).saturating_sub(count) != 0 {
                    return Err(Halt::Undefined(Hazard::Shift));
                }
            }
            ProbeKind::Pointer => {
                let (address, object) =
                    (arguments[0].address(), objects.object_of(arguments[1]).map(|id| objects.object(id)));
                let is_fixed =
                    !(BUFFERS.start..PROGRAM.end).contains(&arguments[1].address()) && arguments[1].address() != 0;
                if !is_fixed && !object.is_some_and(|it| (it.range.start..=it.range.end).contains(&address)) {
                    return Err(Halt::Undefined(Hazard::Object));
                }
                self.stretch(address)?;
            }
            _ => {}
        }
        let statics = &self.statics;
        Ok(self.watch.probe(probe, values, self.reads.len(), |global| statics.get(&global) == Some(&true)))
    }
}

impl Observer for World<'_, '_> {
    fn arbitrary(&mut self) -> u128 {
        self.refused.get_or_insert(Halt::Unspecified("a value that the processor chooses"));
        0
    }
}

impl Outside for World<'_, '_> {
    fn supply(&mut self, origin: Origin, wanted: Wanted) -> Result<u128, Halt> {
        if let iotsv_iots::Datum::Pointer(_) = wanted.access.datum {
            let unit = self.unit_at(origin.address)?.filter(|&(unit, within)| within == 0 && self.is_pointer(unit));
            let (unit, _) = unit.ok_or_else(|| refusal("a pointer in memory that has another type"))?;
            return self.pointer_in(unit).map(|pointer| pointer.0);
        }
        (0..wanted.size).try_fold(0, |value, at| {
            let byte = self.supply_byte(Origin { address: origin.address + at, ..origin })?;
            Ok(value | u128::from(byte) << (8 * at))
        })
    }

    fn supply_byte(&mut self, origin: Origin) -> Result<u8, Halt> {
        match self.unit_at(origin.address)? {
            Some((unit, _)) if self.is_pointer(unit) => Err(Halt::Unspecified("where an object lies")),
            _ => self.byte(origin.address),
        }
    }

    fn barrier(&mut self, _: &mut Objects, instruction: &Arc<str>, _: bool, _: Place) -> Result<(), Halt> {
        // The others trap, wait, or need a privilege.
        let is_harmless = ["dmb", "dsb", "isb", "mfence", "lfence", "sfence", "nop", "pause", "yield", "atomic"];
        match instruction.is_empty() || is_harmless.iter().any(|start| instruction.starts_with(start)) {
            true => Ok(()),
            false if &**instruction == TRAP => Err(refusal("a trap")),
            false => Err(refusal(format!("the instruction `{instruction}`"))),
        }
    }

    fn call(&mut self, objects: &mut Objects, call: OutsideCall) -> Result<u128, Halt> {
        self.refused.take().map_or(Ok(()), Err)?;
        match self.subject.probe_at(call.address) {
            Some(probe) => self.probe(objects, probe, call.arguments),
            None => self.answer(objects, call),
        }
    }

    fn accessed(&mut self, address: u64, size: u64, write: bool, _: Place) {
        if let Err(halt) = self.access(address, size, write) {
            self.refused.get_or_insert(halt);
        }
    }

    fn viewed(&mut self, view: View) {
        // A struct is there in whole, whichever member is used.
        let size = BUFFERS.contains(&view.address).then(|| self.subject.pointee(view.pointee_type)).flatten();
        if let Some(iotsv_c::interface::Pointee::Object(_, shape)) = size
            && let Err(halt) = self.stretch(view.address + shape.size)
        {
            self.refused.get_or_insert(halt);
        }
    }

    fn numbered(&mut self, _: &Objects, address: u64, _: u64, _: bool) -> Result<(), Halt> {
        match (BUFFERS.start..PROGRAM.end).contains(&address) {
            true => Err(refusal("a fixed address from 0x90000000 to 0xcfffffff")),
            false => Ok(()),
        }
    }

    fn exposed(&mut self, objects: &Objects, object: ObjectId) -> Result<(), Halt> {
        match objects.object(object).kind {
            ObjectKind::Outside(number) if number >= Scenario::OUTSIDE_OBJECTS => Ok(()),
            _ => Err(Halt::Unspecified("where an object lies")),
        }
    }
}

impl World<'_, '_> {
    pub fn global_of(&self, root: usize) -> Option<&iotsv_iots::Global> {
        let RootKind::Global(id) = self.roots.list[root].kind else { return None };
        Some(&self.subject.globals()[id.index()])
    }
}
