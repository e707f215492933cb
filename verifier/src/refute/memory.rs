//! The machine's memory during a replay.

use std::ops::Range;
use std::sync::Arc;

use fastrand::Rng;
use iotsv_iots::interpret::{ObjectId, PAGE};
use rustc_hash::FxHashMap;

use super::map::{Class, PageInfo};
use super::world::{World, mix};

pub struct Page {
    pub start: u64,
    pub bytes: [u8; PAGE as usize],
    pub info: Arc<PageInfo>,
    /// The epoch from which its shared bytes come.
    epoch: Option<u16>,
    /// Whether it is listed in [`Memory::written`].
    listed: bool,
}

pub struct Memory {
    pages: Vec<Page>,
    positions: FxHashMap<u64, usize>,
    /// The position of the page that was used last.
    recent: usize,
    /// The pages whose shared bytes were written in this epoch.
    written: Vec<u64>,
    pub epoch: u16,
    /// Decides what the stack holds before it is written.
    noise: u64,
    /// Where the machine keeps the objects that were last lent to the outside.
    pub lent: FxHashMap<ObjectId, u64>,
    /// How many times a page has been filled, at first or for a new epoch.
    pub fills: u64,
    /// How many bytes have been compared with the source's.
    pub compared: u64,
}

impl Memory {
    pub fn new(noise: u64) -> Memory {
        let (pages, positions, written, lent) = Default::default();
        Memory { pages, positions, recent: 0, written, epoch: 0, noise, lent, fills: 0, compared: 0 }
    }

    /// The page that holds `address`.
    #[inline]
    pub fn page(&mut self, world: &mut World, address: u64) -> &mut Page {
        let start = address - address % PAGE;
        if self.pages.get(self.recent).is_none_or(|page| page.start != start) {
            self.recent = *self.positions.entry(start).or_insert_with(|| {
                let info = world.map.page(start);
                let mut bytes = info.initial;
                if info.classes[0] == Class::Stack {
                    Rng::with_seed(mix([self.noise, start, 0])).fill(&mut bytes);
                }
                self.pages.push(Page { start, bytes, info, epoch: None, listed: false });
                self.pages.len() - 1
            });
        }
        let page = &mut self.pages[self.recent];
        if page.epoch != Some(self.epoch) {
            (page.epoch, page.listed) = (Some(self.epoch), false);
            self.fills += 1;
            if page.info.classes.iter().any(|class| class.is_shared()) {
                let supplied = world.page(self.epoch, start).bytes;
                (0..PAGE as usize)
                    .filter(|&at| page.info.classes[at].is_shared())
                    .for_each(|at| page.bytes[at] = supplied[at]);
            }
        }
        page
    }

    /// The page and the offsets of an access that stays within one page.
    #[inline]
    pub fn within_page(&mut self, world: &mut World, address: u64, size: u64) -> Option<(&mut Page, Range<usize>)> {
        let first = address % PAGE;
        (first + size <= PAGE).then(|| (self.page(world, address), first as usize..(first + size) as usize))
    }

    /// A byte and its class.
    #[inline]
    pub fn get(&mut self, world: &mut World, address: u64) -> (u8, Class) {
        let (page, at) = (self.page(world, address), (address % PAGE) as usize);
        (page.bytes[at], page.info.classes[at])
    }

    #[inline]
    pub fn set(&mut self, world: &mut World, address: u64, byte: u8) {
        let (page, at) = (self.page(world, address), (address % PAGE) as usize);
        page.bytes[at] = byte;
        if page.info.classes[at].is_shared() && !std::mem::replace(&mut page.listed, true) {
            self.written.push(address - address % PAGE);
        }
    }

    pub fn read(&mut self, world: &mut World, start: u64, size: u64) -> Vec<u8> {
        (0..size).map(|at| self.get(world, start.wrapping_add(at)).0).collect()
    }

    pub fn write(&mut self, world: &mut World, start: u64, bytes: &[u8]) {
        bytes.iter().zip(0..).for_each(|(&byte, at)| self.set(world, start.wrapping_add(at), byte));
    }

    /// The starts of the pages whose shared bytes were written since this was last asked.
    pub fn take_written(&mut self) -> Vec<u64> {
        std::mem::take(&mut self.written)
    }
}
