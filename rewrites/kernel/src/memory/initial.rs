//! What objects hold before anything is stored in them.
//!
//! Soundness: what the outside can change is an unknown array for each epoch, the same on both sides. Bytes that
//! nothing writes have the values that each side's own program gives them, so a difference there fails a goal.

use iotsv_iots::term::{ARRAY, EPOCH};
use iotsv_iots::{Global, GlobalId, Op, Part, Term};

use super::{Block, Contents, Memory, ObjectId, ObjectKind, Piece, Provenance, Span, Value, Values};
use crate::program::image::loaded;
use crate::{Assumption, Hop, Root, Side};

impl Memory<'_> {
    /// What the outside left in an object at an epoch.
    pub fn space(&mut self, values: &mut Values, object: ObjectId, epoch: Term) -> Term {
        if let Some(&known) = self.spaces.get(&(object, epoch)) {
            return known;
        }
        let node = values.terms.node(epoch);
        let space = if node.op == Op::Ite {
            let [a, b] = [1, 2].map(|arm| self.space(values, object, node.arg(arm)));
            values.terms.ite(node.arg(0), a, b)
        } else {
            values.terms.make(Op::Space(object.0), ARRAY, &[values.terms.make(Op::After(0), EPOCH, &[epoch])])
        };
        self.spaces.insert((object, epoch), space);
        space
    }

    /// The same as a piece. The source's provenance stands for whatever pointers are in it.
    pub fn foreign(&mut self, values: &mut Values, object: ObjectId, epoch: Term) -> Piece {
        let mut cells = self.objects[object.index()].key.clone();
        cells.path.push(Hop::Cells);
        let provenance =
            self.object(values, &cells).map_or(Provenance::UNKNOWN, |cells| values.provenances.of([cells]));
        Piece::array(self.space(values, object, epoch), provenance)
    }

    pub fn block(&mut self, values: &mut Values, side: Side, contents: &Contents, object: ObjectId) -> Block {
        contents.blocks.get(object.index()).unwrap_or_else(|| self.untouched(values, side, object, contents.epoch))
    }

    /// What an object holds at an epoch.
    pub fn untouched(&mut self, values: &mut Values, side: Side, object: ObjectId, epoch: Term) -> Block {
        let epoch = if self.is_reachable(object) { epoch } else { self.first_epoch };
        if let Some(known) = self.defaults.get(&(side, object, epoch)) {
            return known.clone();
        }
        let info = &self.objects[object.index()];
        let block = match (info.kind, info.key.root.clone()) {
            (ObjectKind::Outside, _) | (_, Root::Argument(_) | Root::Gap(_)) => {
                Block::uniform(self.foreign(values, object, epoch))
            }
            (_, Root::Global(id)) => self.untouched_global(values, side, object, id, epoch),
            (_, Root::Flag(id, offset)) => {
                let flag = self.flag(values, id, offset, epoch);
                let mut block = Block::uniform(Piece::Junk);
                let byte = Value::machine(values.terms.zext(flag, 8));
                block.write(&values.terms, &[Span::new(0..1, Piece::Scalar(byte.into()))]);
                block
            }
            (_, Root::Image(start, end)) => Block::uniform(self.image_piece(values, start, end - start, 0)),
            _ => Block::uniform(Piece::Junk),
        };
        self.defaults.insert((side, object, epoch), block.clone());
        block
    }

    /// Whether a static that the binary keeps as a flag has left its initial value.
    fn flag(&mut self, values: &mut Values, global: GlobalId, offset: u64, epoch: Term) -> Term {
        let object = self.object(values, &Root::Flag(global, offset).into()).unwrap_or(ObjectId::UNKNOWN);
        let (space, zero) = (self.space(values, object, epoch), values.word(0));
        let byte = values.select(space, zero, 8);
        values.terms.bit(byte, 0)
    }

    fn table(&self, values: &Values, bytes: &[u8]) -> Term {
        values.terms.table(&bytes[..bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)])
    }

    /// The binary's bytes from an address, placed at an offset.
    fn image_piece(&self, values: &Values, address: u64, size: u64, offset: u64) -> Piece {
        let bytes = self.context.machine().ok().and_then(|machine| loaded(machine.image(), address, size as usize));
        bytes.map_or(Piece::Junk, |bytes| {
            Piece::array(self.table(values, &bytes), Provenance::NONE).moved(offset as i64)
        })
    }

    /// A global's initial value as the source has it, with the addresses of this run.
    pub fn initial_piece(&mut self, values: &mut Values, object: ObjectId, global: &Global) -> Option<Piece> {
        let (initial, size) = (global.initial.as_ref().ok()?, values.pointer_width as usize / 8);
        let mut bytes = initial.bytes.clone();
        for &(offset, referent, addend) in &initial.addresses {
            let base = self.find(&Root::from(referent).into()).map(|referent| self.objects[referent.index()].base);
            let Some(base) = base.and_then(|base| values.terms.value(base)) else { continue };
            bytes.resize(bytes.len().max(offset as usize + size), 0);
            bytes[offset as usize..][..size]
                .copy_from_slice(&(base as u64).wrapping_add(addend as u64).to_le_bytes()[..size]);
        }
        let (referents, numbers) =
            (self.objects[object.index()].referents, initial.bytes.iter().any(|&byte| byte != 0));
        let provenance = if numbers { values.provenances.union(referents, Provenance::UNKNOWN) } else { referents };
        Some(Piece::array(self.table(values, &bytes), provenance))
    }

    /// Bytes that nothing writes keep their initial values, which each side takes from its own program.
    fn untouched_global(
        &mut self,
        values: &mut Values,
        side: Side,
        object: ObjectId,
        id: GlobalId,
        epoch: Term,
    ) -> Block {
        let global = &self.context.map().source.globals()[id.index()];
        let foreign = self.foreign(values, object, epoch);
        let written = if global.constant { &[][..] } else { &global.written };
        let all_written = written.first().is_some_and(|range| range.end - range.start >= global.size);
        let mut block = Block::uniform(foreign);
        if !all_written && global.initial.is_ok() {
            let homes = match (side, self.context.map().renaming.address(id)) {
                (Side::Source, _) => {
                    Vec::from_iter(self.initial_piece(values, object, global).map(|piece| (0, global.size, piece)))
                }
                (Side::Machine, Some(address)) => {
                    vec![(0, global.size, self.image_piece(values, address, global.size, 0))]
                }
                (Side::Machine, None) => {
                    let plain = self.context.parts(id).iter().filter(|part| part.flag_for.is_none());
                    plain
                        .map(|part| {
                            (part.offset, part.size, self.image_piece(values, part.address, part.size, part.offset))
                        })
                        .collect()
                }
            };
            let fixed = homes.into_iter().map(|(offset, size, piece)| (offset..offset + size, piece));
            for (range, piece) in fixed.chain(written.iter().map(|range| (range.clone(), foreign))) {
                block.write(&values.terms, &[Span::new(range.start as i64..range.end as i64, piece)]);
            }
            if !global.constant {
                self.assumptions.insert(Assumption::UnwrittenStatics);
            }
        }
        for part in self.context.parts(id).iter().filter(|_| side == Side::Source) {
            if let Some((initial, other)) = self.flag_values(values, id, part) {
                let flag = self.flag(values, id, part.offset, epoch);
                let value = values.number(values.terms.ite(flag, other, initial));
                block.write(
                    &values.terms,
                    &[Span::new(part.offset as i64..(part.offset + part.size) as i64, Piece::Scalar(value.into()))],
                );
            }
        }
        block
    }

    /// The values that a flag stands for when it is 0, and 1.
    pub fn flag_values(&self, values: &Values, global: GlobalId, part: &Part) -> Option<(Term, Term)> {
        let (other, initial) =
            (part.flag_for?, self.context.map().source.globals()[global.index()].initial.as_ref().ok()?);
        let byte = |at: u64| u128::from(initial.bytes.get(at as usize).copied().unwrap_or(0));
        let initial = (part.offset..part.offset + part.size).rev().fold(0, |high, at| high << 8 | byte(at));
        Some((values.terms.constant(initial, part.size as u32 * 8), values.terms.constant(other, part.size as u32 * 8)))
    }
}
