//! Bitwise operations. A condition uses `And` and `Not`, never `Or`.

use smallvec::SmallVec;

use super::layout::{Piece, Row, cut};
use super::step::{Found, Step};
use crate::term::{Node, Op, Term, Terms, mask};

/// The truth tables of six independent inputs.
const INPUTS: [u64; 6] = [
    0xaaaa_aaaa_aaaa_aaaa,
    0xcccc_cccc_cccc_cccc,
    0xf0f0_f0f0_f0f0_f0f0,
    0xff00_ff00_ff00_ff00,
    0xffff_0000_ffff_0000,
    0xffff_ffff_0000_0000,
];
const MAX_GATES: usize = 10;
/// A mask that alternates more often stays an operand.
const MAX_RUNS: u32 = 8;

impl Terms {
    pub(super) fn simplify_not(&self, term: Term) -> Found {
        let node = self.node(term);
        match node.op {
            Op::Not => Step::NotNot.gives(node.arg(0)),
            Op::Concat | Op::SExt => {
                let inverted: Row = self.row(term, false).into_iter().map(Piece::inverted).collect();
                Step::ArrangeBits.gives(self.assemble(&inverted))
            }
            Op::Add | Op::Mul => {
                let sum = self.sum_of(node.width, &[(term, u128::MAX), (self.like(term, -1), 1)])?;
                (!matches!(sum.parts[..], [(atom, _)] if atom == term)).then(|| (Step::LinearSum, self.write_sum(&sum)))
            }
            _ => None,
        }
    }

    pub(super) fn simplify_bitwise(&self, node: Node) -> Found {
        let (op, a, b, width) = (node.op, node.arg(0), node.arg(1), node.width);
        match (op, self.value(b)) {
            (Op::Or | Op::Xor, Some(0)) => return Step::Identity.gives(a),
            (Op::And, Some(0)) => return Step::Absorb.gives(b),
            (Op::And, Some(value)) if value == mask(width) => return Step::Identity.gives(a),
            (Op::Or, Some(value)) if value == mask(width) => return Step::Absorb.gives(b),
            (Op::Xor, Some(value)) if value == mask(width) => return Step::XorOnes.gives(self.not(a)),
            (Op::Or, _) if width == 1 => return Step::OrAsAnd.gives(self.not(self.and(self.not(a), self.not(b)))),
            (_, Some(value)) => return self.apply_mask(op, a, value),
            _ => {}
        }
        let ((x, not_x), (y, not_y)) = (self.literal(a), self.literal(b));
        if op == Op::Xor && (not_x || not_y) {
            return Step::XorNegated.gives(self.not_if(not_x != not_y, self.xor(x, y)));
        }
        let ordering = || Step::OrderFloats.finds(self.simplify_ordering(node));
        Step::TruthTable.finds(self.existing_gate(node)).or_else(|| match (op, width) {
            (Op::And, 1) => ordering().or_else(|| self.conjoin(a, b)).or_else(|| self.conjoin(b, a)),
            (_, 1) => ordering(),
            _ => Step::ArrangeBits.finds(self.by_pieces(op, a, b)).or_else(|| self.narrow_unsigned(op, a, b)),
        })
    }

    /// A plainer term for two conditions that both hold.
    fn conjoin(&self, a: Term, b: Term) -> Found {
        let other_half = || {
            let [x, y, ..] = self.operands(self.operands(b, Op::Not)?[0], Op::And)?;
            let [_, other] = [[x, y], [y, x]].into_iter().find(|halves| halves[0] == a)?;
            Step::OtherHalf.gives(self.and(a, self.not(other)))
        };
        (Step::StrictOrder.finds(self.strict_order(a, b)))
            .or_else(|| Step::InRange.finds(self.in_range(a, b)))
            .or_else(|| Step::OneValue.finds(self.one_value(a, b)))
            .or_else(other_half)
    }

    fn apply_mask(&self, op: Op, term: Term, value: u128) -> Found {
        let width = self.width(term);
        let apply = |a: u128, b: u128| crate::term::evaluate(op, width, width, &[a, b]);
        // A mask that changes only known low bits adds a constant: the way to align an address.
        let (known, low) = self.known_low_bits(term);
        let touched = if op == Op::And { !value & mask(width) } else { value };
        if touched <= mask(known) {
            return Step::MaskKnownBits.gives(self.offset(term, apply(low, value).wrapping_sub(low) as i128));
        }
        if let Some([inner, other, ..]) = self.operands(term, op)
            && let Some(other) = self.value(other)
        {
            return Step::MergeMasks.gives(self.make(op, width, &[inner, self.constant(apply(other, value), width)]));
        }
        if let Some([condition, then, otherwise, _]) = self.operands(term, Op::Ite)
            && let (Some(then), Some(otherwise)) = (self.value(then), self.value(otherwise))
        {
            let arm = |arm| self.constant(apply(arm, value), width);
            return Step::MaskArms.gives(self.ite(condition, arm(then), arm(otherwise)));
        }
        if ((value ^ value >> 1) & mask(width - 1)).count_ones() >= MAX_RUNS {
            return self.narrow_unsigned(op, term, self.constant(value, width));
        }
        let (mut row, mut low) = (Row::new(), 0);
        while low < width {
            let set = value >> low & 1 == 1;
            let run = (if set { !value } else { value } >> low).trailing_zeros().min(width - low);
            match (op, set) {
                (Op::And, false) => row.push(Piece::Bits(0, run)),
                (Op::Or, true) => row.push(Piece::Bits(mask(run), run)),
                _ => row.extend(self.row(self.not_if(op == Op::Xor && set, self.extract(term, low, run)), false)),
            }
            low += run;
        }
        Step::ArrangeBits.gives(self.assemble(&row))
    }

    /// Works piece by piece, where each meets a constant or a piece with the same ends.
    fn by_pieces(&self, op: Op, a: Term, b: Term) -> Option<Term> {
        let (first, second) = (self.row(a, true), self.row(b, true));
        if first.len() == 1 && second.len() == 1 {
            return None;
        }
        let mut pairs: SmallVec<[(Piece, Piece); 4]> = SmallVec::new();
        let mut low = 0;
        for &whole in &first {
            let mut within = 0;
            for other in cut(&second, low, whole.width()) {
                let piece = whole.cut(within, other.width());
                let constant = matches!(piece, Piece::Bits(..)) || matches!(other, Piece::Bits(..));
                if !(constant || piece == whole && second.contains(&other)) {
                    return None;
                }
                pairs.push((piece, other));
                within += other.width();
            }
            low += whole.width();
        }
        let combine = |(x, y): (Piece, Piece)| match (op, x, y) {
            (Op::Or | Op::Xor, Piece::Bits(0, _), kept) | (Op::Or | Op::Xor, kept, Piece::Bits(0, _)) => {
                Row::from_slice(&[kept])
            }
            _ => self.row(self.make(op, x.width(), &[self.piece(x), self.piece(y)]), false),
        };
        Some(self.assemble(&pairs.into_iter().flat_map(combine).collect::<Row>()))
    }

    /// A constant, or a term just below `root`, with the same truth table as `root` or the opposite.
    pub(super) fn existing_gate(&self, root: Node) -> Option<Term> {
        let is_gate =
            |node: &Node| matches!(node.op, Op::And | Op::Or | Op::Xor) || node.op == Op::Ite && node.width == 1;
        let mut inputs: SmallVec<[Term; 9]> = SmallVec::new();
        let mut gates: SmallVec<[Term; MAX_GATES]> = SmallVec::new();
        let open = |inputs: &mut SmallVec<[Term; 9]>, node: &Node| {
            for &arg in node.args() {
                let input = self.literal(arg).0;
                if !inputs.contains(&input) {
                    inputs.push(input);
                }
            }
        };
        open(&mut inputs, &root);
        // Newest first, so that a gate is opened only after all that use it.
        let mut limit = Term(u32::MAX);
        while gates.len() < MAX_GATES
            && let Some(newest) = inputs.iter().copied().filter(|&input| input < limit).max()
        {
            limit = newest;
            let node = self.node(newest);
            if is_gate(&node) {
                let mut wider: SmallVec<[Term; 9]> = inputs.iter().copied().filter(|&input| input != newest).collect();
                open(&mut wider, &node);
                if wider.len() <= INPUTS.len() {
                    inputs = wider;
                    gates.push(newest);
                }
            }
        }
        let mut tables: SmallVec<[(Term, u64); 16]> = inputs.into_iter().zip(INPUTS).collect();
        let table_of = |tables: &[(Term, u64)], node: &Node| {
            let arg = |position| {
                let (input, negated) = self.literal(node.arg(position));
                let table = tables.iter().find(|entry| entry.0 == input).expect("operands come first").1;
                if negated { !table } else { table }
            };
            match node.op {
                Op::And => arg(0) & arg(1),
                Op::Or => arg(0) | arg(1),
                Op::Xor => arg(0) ^ arg(1),
                _ => arg(0) & arg(1) | !arg(0) & arg(2),
            }
        };
        for &gate in gates.iter().rev() {
            tables.push((gate, table_of(&tables, &self.node(gate))));
        }
        match table_of(&tables, &root) {
            0 => Some(self.constant(0, root.width)),
            u64::MAX => Some(self.constant(u128::MAX, root.width)),
            wanted => {
                let &(term, table) = tables.iter().find(|entry| entry.1 == wanted || entry.1 == !wanted)?;
                Some(self.not_if(table != wanted, term))
            }
        }
    }
}
