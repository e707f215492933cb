//! The terms of the kernel's runs, as terms over the wires of the system.

use iotsv_iots::{Op, Source, Term, Terms, Width};
use iotsv_kernel::Inconclusive;
use iotsv_kernel::logic::Axiom;

use super::model::{Cell, Model, Phase, unsupported};

/// The largest object that a variable index may select from, in bytes.
const LARGEST_INDEXED: u64 = 1 << 20;

impl<'a> Model<'a> {
    /// A term of a run, as a term over the system's wires.
    pub(super) fn lower(&mut self, phase: Phase, term: Term) -> Result<Term, Inconclusive> {
        if let Some(&known) = self.lowered.get(&(phase, term)) {
            return Ok(known);
        }
        let node = self.cycle(phase).terms().node(term);
        let unfolds = matches!(node.op, Op::Select | Op::FConvert | Op::FFromInt | Op::FToInt | Op::FRound(_));
        let definition = unfolds.then(|| Axiom::Unfold(term).instance(self.cycle(phase).terms())).flatten();
        let lowered = match (node.op, definition.filter(|definition| definition.right != term)) {
            (_, Some(definition)) => self.lower(phase, definition.right)?,
            (Op::Const(bits), _) => self.system.terms.constant(bits.get(), node.width),
            (Op::Select, _) => self.select(phase, node.arg(0), node.arg(1), node.width)?,
            (Op::Tag(_), _) => self.lower(phase, node.arg(0))?,
            (Op::Var(_) | Op::Input(_), _) => match self.read_value(phase, term)? {
                Some(value) => value,
                None => self.free_symbol(phase, term),
            },
            (op, _) => {
                let mut args = Vec::new();
                for &arg in node.args() {
                    args.push(self.lower(phase, arg)?);
                }
                match op {
                    // Nothing is known of such a function, but that it gives one result for the same operands.
                    Op::Math(_) => {
                        *self.results.entry((op, args)).or_insert_with(|| self.system.input("free", node.width))
                    }
                    Op::Advance => self.system.terms.add(args[0], args[1]),
                    _ => self.system.terms.make(op, node.width, &args),
                }
            }
        };
        self.lowered.insert((phase, term), lowered);
        Ok(lowered)
    }

    fn select(&mut self, phase: Phase, array: Term, offset: Term, width: Width) -> Result<Term, Inconclusive> {
        let offset = self.lower(phase, offset)?;
        let cycle = self.cycle(phase);
        if let Op::Table(id) = cycle.terms().node(array).op {
            let table = cycle.terms().dag().table(id).to_vec();
            let byte = |model: &mut Self, at: u64| Ok(model.system.terms.constant(table[at as usize].into(), 8));
            return self.indexed(offset, width, table.len() as u64, &byte);
        }
        let global = cycle.global_of(array).ok_or_else(|| unsupported("memory that is no variable of the sources"))?;
        let declared = &self.source.globals()[global.index()];
        if declared.size == 0 {
            return Err(unsupported(format!("{}, whose size is not known", declared.name)));
        }
        self.indexed(offset, width, declared.size, &|model, at| model.seen(phase, Cell::Global(global, at)))
    }

    /// The value at any offset among `size` bytes, with zeros beyond them.
    pub(super) fn indexed(
        &mut self,
        offset: Term,
        width: Width,
        size: u64,
        byte: &ByteReader<'_, 'a>,
    ) -> Result<Term, Inconclusive> {
        let t = &self.system.terms;
        if t.value(offset).is_none() && size > LARGEST_INDEXED {
            return Err(unsupported("a variable index into an object of more than 1 MiB"));
        }
        let inside = t.ult(offset, t.like(offset, size.into()));
        let value = self.choose(&Index { offset, width, size, byte }, 0, size.next_power_of_two().ilog2())?;
        let t: &Terms = &self.system.terms;
        Ok(t.ite(inside, value, t.constant(0, width)))
    }

    /// The value at the offset whose low `bits` are those of the index, and whose others are those of `start`.
    fn choose(&mut self, index: &Index<'_, 'a>, start: u64, bits: u32) -> Result<Term, Inconclusive> {
        if start >= index.size {
            return Ok(self.system.terms.constant(0, index.width));
        }
        let Some(bit) = bits.checked_sub(1) else {
            let mut bytes = Vec::new();
            for at in start..start + u64::from(index.width / 8) {
                bytes.push(if at < index.size { (index.byte)(self, at)? } else { self.system.terms.constant(0, 8) });
            }
            return Ok(self.system.terms.join(&bytes));
        };
        match self.system.terms.bit(index.offset, bit) {
            Term::FALSE => self.choose(index, start, bit),
            Term::TRUE => self.choose(index, start | 1 << bit, bit),
            high => {
                let (upper, lower) = (self.choose(index, start | 1 << bit, bit)?, self.choose(index, start, bit)?);
                Ok(self.system.terms.ite(high, upper, lower))
            }
        }
    }
}

/// Gives the byte at an offset.
pub(super) type ByteReader<'f, 'a> = dyn Fn(&mut Model<'a>, u64) -> Result<Term, Inconclusive> + 'f;

struct Index<'f, 'a> {
    offset: Term,
    width: Width,
    size: u64,
    byte: &'f ByteReader<'f, 'a>,
}
