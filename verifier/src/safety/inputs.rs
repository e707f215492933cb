//! The values that come from outside, within the ranges that the user gives them.
//!
//! A value out of its range is replaced by one of its bounds. So every value of the range occurs, and no other, and
//! random runs often meet the bounds.

use iotsv_iots::{Op, ShapeKind, Source, Term};
use iotsv_kernel::Action;

use super::model::{Cell, Model, Phase};
use crate::certificate::Assumed;
use crate::project::InputRange;
use crate::shapes::leaves_at;

/// When a cell takes a value of its own. The bytes of one scalar take theirs together.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Occasion {
    StartUp,
    ThisCycle,
    NextCycle,
    /// At the event with this number.
    Read(Phase, usize),
}

/// A scalar that may have a range.
struct Scalar {
    key: String,
    kind: ShapeKind,
    first: Cell,
    /// Its lowest bit, counted from `first`, and its width.
    bits: (u32, u32),
}

impl Model<'_> {
    /// A new value for a cell: any that its type and its range allow.
    pub(super) fn free_byte(&mut self, cell: Cell, occasion: Occasion) -> Term {
        let mut byte = self.raw_byte(cell, occasion);
        for Scalar { key, kind, first, bits: (low, width) } in self.ranged_scalars(cell) {
            let cells: Vec<Cell> = (0..(low + width).div_ceil(8)).map(|at| first.plus(at.into())).collect();
            let bytes: Vec<Term> = cells.iter().map(|&cell| self.raw_byte(cell, occasion)).collect();
            let value = self.system.terms.extract(self.system.terms.join(&bytes), low, width);
            let value = self.narrowed(&key, &kind, value, self.is_input(cell));
            let (t, start) = (&self.system.terms, 8 * cells.iter().position(|&it| it == cell).unwrap_or(0) as u32);
            let (from, to) = (low.max(start), (low + width).min(start + 8));
            byte = t.insert(byte, from - start, t.extract(value, from - low, to - from));
        }
        byte
    }

    fn raw_byte(&mut self, cell: Cell, occasion: Occasion) -> Term {
        if let Some(&known) = self.raw_bytes.get(&(cell, occasion)) {
            return known;
        }
        let (name, kind) = self.describe(cell);
        let input = self.system.input(name, if kind == Some(&ShapeKind::Bool) { 1 } else { 8 });
        let byte = self.system.terms.zext(input, 8);
        self.raw_bytes.insert((cell, occasion), byte);
        byte
    }

    /// The scalars with a range that have a part in a cell.
    fn ranged_scalars(&self, cell: Cell) -> Vec<Scalar> {
        let mut scalars = Vec::new();
        match cell {
            _ if self.task.ranges.is_empty() => {}
            Cell::Global(id, offset) => {
                let scope = self.source.object(id).map(|_| format!("{}:", self.task.name())).unwrap_or_default();
                scalars.extend(leaves_at(&self.source.globals()[id.index()].shape, offset).into_iter().map(|leaf| {
                    Scalar {
                        key: scope.clone() + &self.source.name(id, &leaf.path),
                        kind: leaf.shape.kind.clone(),
                        first: Cell::Global(id, leaf.offset),
                        bits: leaf.bits.unwrap_or((0, leaf.shape.width())),
                    }
                }));
            }
            Cell::Device(_) => {
                let dag = self.cycles[0].terms().dag();
                for (first, symbol) in self.devices[0].reads_of(cell) {
                    // A read has no type of its own, so its use and its range tell.
                    let key = self.describe(first).0;
                    let uses =
                        (symbol.0..dag.len() as u32).map(|it| dag[Term(it)]).filter(|it| it.args().contains(&symbol));
                    let is_float = uses.map(|it| it.op).any(|op| {
                        use Op::*;
                        matches!(
                            op,
                            FAdd | FMul | FDiv | FSqrt | FFma | FEq | FLt | FConvert | FToInt | FRound(_) | Math(_)
                        )
                    });
                    let kind = match self.range(&key) {
                        Some((_, InputRange::Whole(low, _))) if !is_float => {
                            ShapeKind::Integer { signed: low < 0, names: Vec::new() }
                        }
                        _ => ShapeKind::Float,
                    };
                    scalars.push(Scalar { key, kind, first, bits: (0, dag[symbol].width) });
                }
            }
        }
        scalars.retain(|scalar| scalar.bits.1 <= 64 && self.range(&scalar.key).is_some());
        scalars
    }

    fn range(&self, key: &str) -> Option<(String, InputRange)> {
        [key.to_owned(), InputRange::any_index(key)]
            .into_iter()
            .find_map(|key| self.task.ranges.get(&key).map(|&it| (key, it)))
    }

    /// `value` within the range that `key` has, if any.
    fn narrowed(&mut self, key: &str, kind: &ShapeKind, value: Term, in_every_cycle: bool) -> Term {
        let t = &self.system.terms;
        let Some((key, range)) = self.range(key).filter(|(_, range)| *range != InputRange::NonNull) else {
            return value;
        };
        let Some((holds, [lowest, highest])) = range.bounds(t, value, kind) else { return value };
        let when = if in_every_cycle { "" } else { " before the first cycle" };
        self.assumptions.insert(Assumed::new("input-range", format_args!("{key} {range}{when}")));
        self.used_ranges.insert(key);
        t.ite(holds, value, t.ite(t.bit(value, 0), highest, lowest))
    }

    /// New values for the parameters of the step or of the reset function.
    pub(super) fn free_arguments(&mut self, phase: Phase, name: &str) -> Vec<Term> {
        let function = &self.source.functions()[self.task.function(phase).index()];
        let owner = self
            .task
            .always()
            .and_then(|it| it.init.as_deref())
            .filter(|_| phase == Phase::Init)
            .unwrap_or(self.task.name());
        let shapes = function.signature.iter().flat_map(|signature| &signature.parameters);
        let argument = |(shape, parameter): (&std::sync::Arc<iotsv_iots::Shape>, &String)| {
            let input = self.system.input(name, if shape.kind == ShapeKind::Bool { 1 } else { shape.width() });
            let value = self.system.terms.zext(input, shape.width());
            self.narrowed(&format!("{owner}:{parameter}"), &shape.kind, value, true)
        };
        shapes.zip(&function.parameter_names).map(argument).collect()
    }

    /// The value of a symbol that stands for no memory: what an outside function returns, say.
    pub(super) fn free_symbol(&mut self, phase: Phase, symbol: Term) -> Term {
        let cycle = self.cycle(phase);
        let events = cycle.record.events.iter().take_while(|_| !self.task.ranges.is_empty());
        let call = events.filter(|event| event.input() == Some(symbol)).find_map(|event| match &event.action {
            Action::Call { name, signature, .. } => Some((format!("{name}()"), signature.result.clone()?)),
            _ => None,
        });
        let width = cycle.terms().width(symbol);
        let input = self.system.input("free", width);
        call.map_or(input, |(key, shape)| self.narrowed(&key, &shape.kind, input, true))
    }
}
