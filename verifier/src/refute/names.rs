//! Says in the source's terms what an address or an input is.

use std::sync::Arc;

use iotsv_iots::interpret::{ObjectId, ObjectKind, SourceRun};
use iotsv_iots::{Function, Shape, ShapeKind};

use super::harness::Outcome;
use super::map::MemoryMap;
use super::space::ERRNO;
use super::trace::{Action, Recording};
use super::world::{Draw, Key, Kind};
use crate::shapes::{Leaf, leaves_at, show, show_bits};

/// The longest chain of pointers that a name spells out.
const LONGEST_CHAIN: u32 = 6;

/// A place within something that has a name.
#[derive(Clone)]
pub struct Spot {
    pub name: String,
    /// Whether `name` is a pointer to the thing.
    pub indirect: bool,
    pub shape: Option<Arc<Shape>>,
    pub offset: i64,
}

/// A scalar with its name.
pub struct Named<'a> {
    pub name: String,
    /// How far before the spot it starts, and its size.
    pub back: u64,
    pub size: u64,
    leaf: Option<Leaf<'a>>,
}

impl Spot {
    pub fn whole(name: String, shape: &Arc<Shape>) -> Spot {
        Spot { name, indirect: false, shape: Some(shape.clone()), offset: 0 }
    }

    pub fn at(self, offset: u64) -> Spot {
        Spot { offset: self.offset + offset as i64, ..self }
    }

    /// The scalars here, or `size` nameless bytes if the type is not known.
    pub fn scalars(&self, size: u64) -> Vec<Named<'_>> {
        let Spot { name, offset, .. } = self;
        let shape = self.shape.as_deref().filter(|shape| shape.size > 0);
        let named = shape.into_iter().flat_map(|shape| {
            let (index, within) = (offset.div_euclid(shape.size as i64), offset.rem_euclid(shape.size as i64) as u64);
            leaves_at(shape, within).into_iter().map(move |leaf| {
                let name = match (self.indirect, index, leaf.path.strip_prefix('.')) {
                    (false, ..) => format!("{name}{}", leaf.path),
                    (true, 0, Some(member)) => format!("{name}->{member}"),
                    _ => format!("{name}[{index}]{}", leaf.path),
                };
                Named { name, back: within - leaf.offset, size: leaf.size(), leaf: Some(leaf) }
            })
        });
        let named: Vec<Named> = named.collect();
        if !named.is_empty() {
            return named;
        }
        let name = match (self.indirect, *offset) {
            (false, 0) if name.starts_with("0x") => format!("*(uint{}_t *){name}", 8 * size),
            (false, 0) => name.clone(),
            (false, _) => format!("byte {offset} of {name}"),
            (true, _) if offset % size as i64 == 0 => {
                format!("((uint{}_t *){name})[{}]", 8 * size, offset / size as i64)
            }
            (true, _) => format!("*(uint{}_t *)((char *){name} + {offset})", 8 * size),
        };
        vec![Named { name, back: 0, size, leaf: None }]
    }

    /// The scalar here that best fits an access of `size` bytes.
    pub fn scalar(&self, size: u64) -> Named<'_> {
        let mut scalars = self.scalars(size);
        let exact = |named: &Named| named.back == 0 && named.size == size && named.is_whole();
        match scalars.iter().position(exact) {
            Some(position) => scalars.swap_remove(position),
            None => Named { name: format!("the {} bits at {}", 8 * size, scalars[0].name), back: 0, size, leaf: None },
        }
    }
}

impl Named<'_> {
    fn is_whole(&self) -> bool {
        self.leaf.as_ref().is_none_or(|leaf| leaf.bits.is_none())
    }

    /// Its value, given the bytes from its start on.
    pub fn value(&self, bytes: u128) -> u128 {
        self.leaf.as_ref().map_or(bytes, |leaf| leaf.value(bytes))
    }
}

pub struct Names<'n, 'a> {
    pub map: &'a MemoryMap<'a>,
    pub source: &'n SourceRun<'a>,
    pub outcome: &'n Outcome,
}

impl Names<'_, '_> {
    pub fn function(&self, recording: &Recording) -> &Function {
        &self.map.subject.source.functions()[recording.function.index()]
    }

    /// The outside function at a code address.
    pub fn callee(&self, call: usize, address: u64) -> String {
        match self.map.outside_function(address) {
            Some(id) => self.map.subject.source.functions()[id.index()].name.clone(),
            None => self
                .pointer_into(call, address, LONGEST_CHAIN)
                .map_or_else(|| format!("{address:#x}"), |spot| spot.name),
        }
    }

    pub fn parameter(&self, call: usize, position: usize) -> Spot {
        let recording = &self.outcome.trace.calls[call];
        let name = self.function(recording).parameter_names.get(position).filter(|name| !name.is_empty());
        let name = name.cloned().unwrap_or_else(|| format!("argument {}", position + 1));
        Spot::whole(name, &recording.signature.parameters[position])
    }

    pub fn object(&self, id: ObjectId) -> Spot {
        match self.source.objects.object(id).kind {
            ObjectKind::Global(global) => {
                let global = &self.map.subject.source.globals()[global.index()];
                Spot::whole(global.name.clone(), &global.shape)
            }
            ObjectKind::Local { function, index, .. } => {
                let system = self.source.lifted().find(|&(lifted, _)| lifted == function);
                let local = system.map(|(_, system)| &system.locals[index as usize]);
                let name = local.map(|local| local.name.clone()).unwrap_or_default();
                Spot { name, indirect: false, shape: local.and_then(|local| local.shape.clone()), offset: 0 }
            }
            _ => Spot { name: "an argument".into(), indirect: false, shape: None, offset: 0 },
        }
    }

    /// What holds an address during a call.
    pub fn address(&self, call: usize, address: u64) -> Spot {
        self.address_within(call, address, LONGEST_CHAIN)
    }

    fn address_within(&self, call: usize, address: u64, chain: u32) -> Spot {
        let image = self.map.subject.machine.image();
        let plain = |name, offset: u64| Spot { name, indirect: false, shape: None, offset: offset as i64 };
        let passed = self
            .map
            .space
            .passed_at(address)
            .filter(|(position, _)| *position < self.outcome.trace.calls[call].arguments.len());
        if let Some((id, offset)) = self.map.global_at(address) {
            let global = &self.map.subject.source.globals()[id.index()];
            Spot::whole(global.name.clone(), &global.shape).at(offset)
        } else if let Some((position, offset)) = passed {
            self.parameter(call, position).at(offset)
        } else if let Some(loan) = self.outcome.inputs.loans.iter().rfind(|loan| loan.range.contains(&address)) {
            self.object(loan.object).at(address - loan.range.start)
        } else if self.map.space.outside_object(address) == Some(ERRNO) {
            let int = Shape { size: 4, align: 4, kind: ShapeKind::Integer { signed: true, names: Vec::new() } };
            Spot::whole("errno".into(), &Arc::new(int)).at(address.wrapping_sub(self.map.space.errno()))
        } else if address == iotsv_iots::processor_port(8 * self.map.pointer_size as u32) {
            plain("the processor".into(), 0)
        } else if let Some(spot) = self.pointer_into(call, address, chain) {
            spot
        } else if let Some((name, range)) = image.symbol_at(address) {
            plain(name.clone(), address - range.start)
        } else {
            let bias = if image.region(address).is_some() { image.bias } else { 0 };
            plain(format!("{:#x}", address.wrapping_sub(bias)), 0)
        }
    }

    /// An address in an outside object, by way of the input that points there.
    fn pointer_into(&self, call: usize, address: u64, chain: u32) -> Option<Spot> {
        let object = self.map.space.outside_object(address).filter(|_| chain > 0)?;
        let reaching = self.outcome.inputs.draws.iter().filter_map(|draw| match &draw.kind {
            Kind::Pointer(pointer) if self.map.space.outside_object(draw.value as u64) == Some(object) => {
                Some((draw, pointer))
            }
            _ => None,
        });
        let (draw, pointer) =
            reaching.filter(|(draw, _)| draw.call <= call).min_by_key(|(draw, _)| call - draw.call)?;
        Some(Spot {
            name: self.input_within(draw, chain - 1)?.scalar(draw.size).name,
            indirect: true,
            shape: self.map.subject.source.shape_of(pointer.pointee_type),
            offset: address.wrapping_sub(draw.value as u64) as i64,
        })
    }

    /// Where an input comes from, unless it comes after the events that were compared.
    pub fn input(&self, draw: &Draw) -> Option<Spot> {
        self.input_within(draw, LONGEST_CHAIN)
    }

    fn input_within(&self, draw: &Draw, chain: u32) -> Option<Spot> {
        let events = &self.outcome.trace.calls.get(draw.call)?.events;
        let result = |number: u64| match &events.get(number as usize)?.action {
            Action::Call { address, signature, .. } => {
                Some(Spot::whole(format!("{}()", self.callee(draw.call, *address)), signature.result.as_ref()?))
            }
            Action::Read { address, .. } => Some(self.address_within(draw.call, *address, chain)),
            _ => None,
        };
        match draw.key {
            Key::Argument(position) => Some(self.parameter(draw.call, position)),
            Key::Event(number) => result(number),
            Key::Memory { epoch: 0, address } => Some(self.address_within(draw.call, address, chain)),
            Key::Memory { epoch, address } if self.map.space.returned().contains(&address) => {
                Some(result(epoch - 1)?.at(address - self.map.space.returned().start))
            }
            Key::Memory { epoch, address } => {
                let changed = match &events.get(epoch as usize - 1)?.action {
                    Action::Call { memory, .. } => &memory.changes[..],
                    _ => &[],
                };
                let extent = |id| self.source.objects.object(id).range.clone();
                Some(match changed.iter().find(|&&(id, _)| extent(id).contains(&address)) {
                    Some(&(id, _)) => self.object(id).at(address - extent(id).start),
                    None => self.address_within(draw.call, address, chain),
                })
            }
        }
    }

    /// A scalar's value as C would write it, given the bytes from its start on.
    pub fn show(&self, call: usize, named: &Named, bytes: u128) -> String {
        let value = named.value(bytes);
        match &named.leaf {
            Some(leaf) if matches!(leaf.shape.kind, ShapeKind::Pointer(_)) => self.show_pointer(call, value as u64),
            Some(leaf) => leaf.show(value),
            None => show_bits(value),
        }
    }

    /// An input's value, by its type if its place has none.
    pub fn show_input(&self, draw: &Draw, named: &Named) -> String {
        match (&draw.kind, &named.leaf) {
            (Kind::Pointer(_), _) => self.show_pointer(draw.call, draw.value as u64),
            (Kind::Float, None) => show(draw.value, 8 * draw.size as u32, &ShapeKind::Float),
            _ => self.show(draw.call, named, draw.value),
        }
    }

    fn show_pointer(&self, call: usize, address: u64) -> String {
        let source = self.map.subject.source;
        if address == 0 {
            return "NULL".into();
        }
        if let Some(index) = self.map.layout.functions.iter().position(|&function| function == address) {
            return source.functions()[index].name.clone();
        }
        let spot = self.address(call, address);
        match spot.shape.as_ref().map(|shape| &shape.kind) {
            _ if spot.offset == 0 && spot.indirect => spot.name,
            None => format!("{address:#x}"),
            Some(ShapeKind::Record { .. }) if spot.offset == 0 => format!("&{}", spot.name),
            Some(_) => format!("&{}", spot.scalars(1)[0].name),
        }
    }
}
