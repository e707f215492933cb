//! Constructors of memories, and of what they hold. A memory maps every integer to a byte.
//!
//! Soundness: a read passes a write only if their ranges are plainly apart, by their addresses or because they lie
//! within different objects. It takes the written value only if it plainly lies within it.

use iotsv_iots::contract::Word;
use num_bigint::BigInt;
use num_traits::ToPrimitive;
use serde::{Deserialize, Serialize};

use super::{Expr, Formulas, Interval, Node, Sum, power};

/// Of the bytes from `start` to just before `end`, the first `size` in every `stride`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Region {
    pub start: Expr,
    pub end: Expr,
    pub stride: u64,
    pub size: u64,
}

impl Region {
    pub fn new(start: Expr, end: Expr) -> Region {
        Region { start, end, stride: 1, size: 1 }
    }

    pub fn has_gaps(&self) -> bool {
        self.size < self.stride
    }

    pub(super) fn is_sound(&self) -> bool {
        (1..=self.stride).contains(&self.size)
    }
}

impl Formulas {
    pub fn bytes_at(&self, address: Expr, size: u64) -> Region {
        Region::new(address, self.offset(address, size))
    }

    /// The object that an address is an offset from, with its size.
    pub fn root(&self, address: Expr) -> Option<(Expr, u64)> {
        let object = |(part, factor): (Expr, BigInt)| match self.get(part).node {
            Node::Object(_, size, _) => Some((part, size, factor == 1.into())),
            _ => None,
        };
        match self.as_sum(address).parts.into_iter().filter_map(object).collect::<Vec<_>>()[..] {
            [(object, size, true)] => Some((object, size)),
            _ => None,
        }
    }

    /// The object that a region plainly lies in.
    fn holder(&self, region: Region) -> Option<Expr> {
        let (object, size) = self.root(region.start)?;
        let is_inside = |end| self.get(self.sub(end, object)).range.is_within(&Interval::new(0, size));
        (is_inside(region.start) && is_inside(region.end)).then_some(object)
    }

    pub fn is_empty(&self, region: Region) -> Expr {
        self.le(region.end, region.start)
    }

    /// Whether one stretch ends before the other starts. If so, they share no byte.
    pub fn are_apart(&self, a: Region, b: Region) -> Expr {
        self.or(self.le(a.end, b.start), self.le(b.end, a.start))
    }

    /// If it holds, no byte of `part`, which has no gaps, is in the region. For a single byte it is exact.
    pub fn misses(&self, region: Region, part: Region) -> Expr {
        if self.holder(region).zip(self.holder(part)).is_some_and(|(a, b)| a != b) {
            return Expr::TRUE;
        }
        let mut ways = vec![self.are_apart(region, part), self.is_empty(region)];
        if region.has_gaps() {
            let [first, last] = self.within_piece(region, part);
            ways.push(self.and(self.le(self.number(region.size), first), self.le(last, self.number(region.stride))));
        }
        self.any(ways)
    }

    /// If it holds, all of `part`, which has no gaps, is in the region. For a single byte it is exact.
    pub fn covers(&self, region: Region, part: Region) -> Expr {
        let inside = self.and(self.le(region.start, part.start), self.le(part.end, region.end));
        if !region.has_gaps() {
            return inside;
        }
        self.and(inside, self.le(self.within_piece(region, part)[1], self.number(region.size)))
    }

    /// Where `part` starts and ends, from the start of the piece that it starts in.
    fn within_piece(&self, region: Region, part: Region) -> [Expr; 2] {
        let first = self.modulo(self.sub(part.start, region.start), &region.stride.into());
        [first, self.add(first, self.sub(part.end, part.start))]
    }

    pub fn store(&self, memory: Expr, address: Expr, bytes: u32, value: Expr) -> Expr {
        let memory = match self.get(memory).node {
            Node::Store { memory, address: old, bytes: size, .. } if old == address && size <= bytes => memory,
            _ => memory,
        };
        self.intern(Node::Store { memory, address, bytes, value })
    }

    pub fn patch(&self, outer: Expr, inner: Expr, region: Region, shift: Expr) -> Expr {
        let is_idle = self.is_empty(region) == Expr::TRUE || outer == inner && shift == self.number(0);
        if is_idle { outer } else { self.intern(Node::Patch { outer, inner, region, shift }) }
    }

    pub fn splat(&self, byte: Expr) -> Expr {
        self.intern(Node::Splat(byte))
    }

    /// Fixes what a memory holds, for a concrete run.
    pub(crate) fn fill(&self, memory: Expr, bytes: impl IntoIterator<Item = (BigInt, u8)>) {
        self.contents.borrow_mut().insert(memory, bytes.into_iter().collect());
    }

    pub fn read(&self, memory: Expr, address: Expr, bytes: u32, signed: bool) -> Expr {
        let key = Node::Read { memory, address, bytes, signed };
        if let Some(&known) = self.reads.borrow().get(&key) {
            return known;
        }
        let value = self.read_through(memory, address, bytes, signed);
        self.reads.borrow_mut().insert(key, value);
        value
    }

    fn read_through(&self, mut memory: Expr, mut address: Expr, bytes: u32, signed: bool) -> Expr {
        let word = Word { width: 8 * bytes, signed };
        loop {
            let part = self.bytes_at(address, bytes.into());
            let region = match self.get(memory).node {
                Node::Choice(condition, then, otherwise) => {
                    let read = |memory| self.read(memory, address, bytes, signed);
                    return self.choice(condition, read(then), read(otherwise));
                }
                Node::Splat(byte) => {
                    return self.wrap(self.scale(self.slice(byte, 0, 8), (power(word.width) - 1) / 255), word);
                }
                Node::Store { address, bytes, .. } => self.bytes_at(address, bytes.into()),
                Node::Patch { region, .. } => region,
                _ => {
                    let contents = self.contents.borrow();
                    let Some((held, start)) = contents.get(&memory).zip(self.value(address)) else { break };
                    let held: Vec<u8> = (0..bytes).map(|at| held.get(&(&start + at)).copied().unwrap_or(0)).collect();
                    return self.wrap(self.number(num_bigint::BigUint::from_bytes_le(&held)), word);
                }
            };
            let distance = self.value(self.sub(address, region.start));
            match self.get(memory).node {
                _ if self.misses(region, part) == Expr::TRUE => memory = self.get(memory).operands[0],
                Node::Patch { inner, shift, .. } if self.covers(region, part) == Expr::TRUE => {
                    (memory, address) = (inner, self.add(address, shift));
                }
                Node::Store { value, .. } if self.covers(region, part) == Expr::TRUE => {
                    let Some(distance) = distance.and_then(|distance| distance.to_u32()) else { break };
                    return self.wrap(self.floor(value, &power(8 * distance)), word);
                }
                _ if bytes > 1 && distance.is_some() && self.value(self.sub(region.end, address)).is_some() => {
                    return self.wrap(self.read_bytes(memory, address, bytes), word);
                }
                _ => break,
            }
        }
        self.intern(Node::Read { memory, address, bytes, signed })
    }

    /// A natural number, read byte by byte.
    pub(super) fn read_bytes(&self, memory: Expr, address: Expr, bytes: u32) -> Expr {
        let byte = |at| (self.read(memory, self.offset(address, at), 1, false), power(8 * at));
        self.sum(Sum { constant: BigInt::ZERO, parts: (0..bytes).map(byte).collect() })
    }

    /// What a read of a store or a patch gives, each under its condition. For a single byte, one of them holds.
    pub fn read_cases(&self, read: Expr) -> Vec<(Expr, Expr)> {
        let Node::Read { memory, address, bytes, signed } = self.get(read).node else { return Vec::new() };
        let (part, word) = (self.bytes_at(address, bytes.into()), Word { width: 8 * bytes, signed });
        match self.get(memory).node {
            Node::Store { memory, address: start, bytes: size, value } => {
                let passes =
                    (self.misses(self.bytes_at(start, size.into()), part), self.read(memory, address, bytes, signed));
                let hits = |at: u32| {
                    (self.eq(address, self.offset(start, at)), self.wrap(self.floor(value, &power(8 * at)), word))
                };
                [passes].into_iter().chain((0..(size + 1).saturating_sub(bytes)).map(hits)).collect()
            }
            Node::Patch { outer, inner, region, shift } => vec![
                (self.misses(region, part), self.read(outer, address, bytes, signed)),
                (self.covers(region, part), self.read(inner, self.add(address, shift), bytes, signed)),
            ],
            _ => Vec::new(),
        }
    }
}
