//! What a source run asks of, and tells to, the world around it.

use std::sync::Arc;

use super::objects::{ObjectId, Objects, Origin, Value};
use super::{Halt, Observer};
use crate::{Access, FunctionId, Place, Signature};

/// Memory that is about to be accessed through a pointer, as the type that it points to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct View {
    pub object: ObjectId,
    pub address: u64,
    /// See [`Source::shape_of`](crate::Source::shape_of).
    pub pointee_type: u32,
    pub write: bool,
    /// Whether the lvalue has no alias class: see [`Access::alias_class`].
    pub classless: bool,
}

/// A scalar that the source is about to get from outside.
#[derive(Clone, Copy, Debug)]
pub struct Wanted<'a> {
    pub size: u64,
    pub access: &'a Access,
    /// Whether anything but 0 and 1 would be undefined.
    pub boolean: bool,
    pub place: Place,
}

/// A call to a function that the sources do not define.
#[derive(Clone, Copy, Debug)]
pub struct OutsideCall<'a> {
    pub address: u64,
    /// The declaration, unless the pointer came from outside.
    pub callee: Option<FunctionId>,
    pub signature: &'a Arc<Signature>,
    pub arguments: &'a [Value],
    /// Where an aggregate result goes.
    pub buffer: Option<Value>,
    pub place: Place,
}

/// The world around a source run. By default it ends the run when asked for anything.
pub trait Outside: Observer {
    /// The scalar that starts at a byte of shared memory which the run has not yet seen. A pointer
    /// into a local object must carry that object, as in [`Value`].
    fn supply(&mut self, _origin: Origin, _wanted: Wanted) -> Result<u128, Halt> {
        Err(Halt::Stopped)
    }

    /// One such byte, where a load takes its bytes from different places.
    fn supply_byte(&mut self, _origin: Origin) -> Result<u8, Halt> {
        Err(Halt::Stopped)
    }

    fn volatile_read(&mut self, _objects: &Objects, _pointer: Value, _wanted: Wanted) -> Result<u128, Halt> {
        Err(Halt::Stopped)
    }

    fn volatile_write(
        &mut self,
        _objects: &Objects,
        _pointer: Value,
        _value: Value,
        _what: Wanted,
    ) -> Result<(), Halt> {
        Err(Halt::Stopped)
    }

    fn barrier(&mut self, _: &mut Objects, _instruction: &Arc<str>, _clobbers: bool, _: Place) -> Result<(), Halt> {
        Err(Halt::Stopped)
    }

    /// Performs the call and gives its scalar result.
    fn call(&mut self, _objects: &mut Objects, _call: OutsideCall) -> Result<u128, Halt> {
        Err(Halt::Stopped)
    }

    /// Notes an access that is not volatile.
    fn accessed(&mut self, _address: u64, _size: u64, _write: bool, _place: Place) {}

    fn viewed(&mut self, _view: View) {}

    /// An address that was made from a number is about to be accessed, or stored as a pointer to the
    /// object that lies there. `literal` tells whether the source spells out its base.
    fn numbered(&mut self, _objects: &Objects, _address: u64, _size: u64, _literal: bool) -> Result<(), Halt> {
        Ok(())
    }

    /// The run has come back to the same state with no event, in a loop that no compiler may assume to end.
    fn endless(&mut self, _objects: &mut Objects, _place: Place) -> Halt {
        Halt::OutOfFuel
    }

    /// Two pointers into different objects are ordered or subtracted, which is about to end the run.
    fn unrelated(&mut self, _first: Value, _second: Value) {}

    /// A pointer into `object` becomes an integer.
    fn exposed(&mut self, _objects: &Objects, _object: ObjectId) -> Result<(), Halt> {
        Ok(())
    }
}

impl Outside for () {}
