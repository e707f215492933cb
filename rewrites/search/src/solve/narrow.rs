//! Replaces a word that an assumption keeps small by its low bits, extended.
//!
//! Logic on truth values then becomes logic on conditions in the normal forms already, and a bounded counter
//! has one extension and few enough bits to try them all.

use iotsv_iots::term::Bits;
use iotsv_iots::{Op, Term};
use iotsv_kernel::logic::Fact;

use super::facts::Source;
use super::lemma::Ambition;
use super::prover::{Decision, Prover};
use super::window::{Kind, Window, kind};

/// The most bits that a counter is narrowed to.
const MAX_BITS: u32 = 12;

impl Prover<'_> {
    /// The word that a fact keeps below a small constant, and that constant.
    fn confined(&mut self, Fact { left, right }: Fact) -> Option<(Term, u128)> {
        let (node, terms) = (self.proof_state.terms().node(left), self.proof_state.terms());
        let (word, width) = (node.arg(0), terms.width(node.arg(0)));
        let bound = match node.op {
            Op::Ult if right == Term::TRUE => terms.value(node.arg(1))?,
            Op::Extract(1) if node.width == width - 1 && terms.value(right) == Some(0) => 2,
            _ => return None,
        };
        let fits = match kind(&terms.dag(), word) {
            Kind::Leaf => bound == 2 || (width > MAX_BITS && (2..=1 << MAX_BITS).contains(&bound)),
            Kind::Read => bound == 2,
            _ => false,
        };
        (fits && self.proof_state.current(word) == word).then_some((word, bound))
    }

    fn follows_from(&mut self, number: usize, claim: Fact, source: Source) -> bool {
        let mut window = Window::default();
        window.premises.push(number as u32);
        window.reveal(self.proof_state.facts()[number].left);
        window.reveal(claim.left);
        matches!(self.attempt(claim, &mut window, Ambition::Merge, source), Decision::Proved)
    }

    /// Narrows the words that the facts since `first` confine.
    pub(super) fn narrow_words(&mut self, first: usize) {
        for number in first..self.proof_state.facts().len() {
            let Some((word, bound)) = self.confined(self.proof_state.facts()[number]) else { continue };
            let (width, bits) = (self.proof_state.terms().width(word), bound.next_power_of_two().ilog2());
            let (zeros, low) =
                (self.build(Op::Const(Bits::new(0)), width - bits, &[]), self.build(Op::Extract(0), bits, &[word]));
            if !bound.is_power_of_two() {
                let limit = self.build(Op::Const(Bits::new(bound)), bits, &[]);
                let below = self.build(Op::Ult, 1, &[low, limit]);
                self.follows_from(number, Fact::holds(below), Source::Assumption);
            }
            let claim = Fact { left: word, right: self.build(Op::Concat, width, &[zeros, low]) };
            if self.follows_from(number, claim, Source::Axiom) {
                self.facts.sources[number] = Source::Narrow(word, bits);
                self.sweep.narrowed.insert(word, bits);
            }
        }
    }
}
