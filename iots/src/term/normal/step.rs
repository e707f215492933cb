//! The names of the steps that lead to normal forms. The catalogue states each under the same name.

use crate::term::Term;

/// A step, and what it has made of a node.
pub(in crate::term) type Found = Option<(Step, Term)>;

macro_rules! steps {
    (patterns: $($pattern:ident)*; procedures: $($procedure:ident)*) => {
        /// One way in which [`Terms::make`](crate::Terms::make) replaces a node.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum Step {
            $($pattern,)*
            $($procedure,)*
        }

        impl Step {
            pub const ALL: &[Step] = &[$(Step::$pattern,)* $(Step::$procedure,)*];

            /// Whether it rewrites any number of operators at once. Its statements are then the laws that it combines,
            /// and otherwise they are all that it does.
            pub fn is_procedure(self) -> bool {
                matches!(self, $(Step::$procedure)|*)
            }
        }
    };
}

steps! {
    patterns:
        Commute NotNot Identity Absorb XorOnes OrAsAnd XorNegated OtherHalf MergeMasks MaskArms MaskKnownBits
        BitArithmetic ChooseKnown SameArms ChooseNegated ChooseAgain ChooseTested ChooseCondition NegatedArm
        TwoWayChoice ChooseBit ChooseStored ChooseSign NarrowChoice NarrowUnsigned NarrowSigned NarrowComparison TakeLane
        ShiftZero ShiftAsProduct LogicalShift DivideByPower DivideByOne DivideUnsigned RemainderSign
        EqualSame BitEquation XorZero CompareArms NeverLess ConstantSecond BitOrder RangeDecides SignTest ExtremeBound
        StrictOrder InRange OneValue StoreSame ShiftArray PatchNothing;
    procedures:
        Evaluate LinearSum OrderFactors PairWords ArrangeBits KnownLowBits NarrowOperation TruthTable OrderFloats
        ReadOverWrite StoreOverStore MoveSigns ExactOperation ExactConversion
}

impl Step {
    /// As the catalogue has it, such as `not-not`.
    pub fn name(self) -> String {
        let word = |letter: char| letter.is_uppercase().then_some('-').into_iter().chain([letter.to_ascii_lowercase()]);
        format!("{self:?}").chars().flat_map(word).skip(1).collect()
    }

    pub(in crate::term) fn gives(self, term: Term) -> Found {
        Some((self, term))
    }

    pub(super) fn finds(self, term: Option<Term>) -> Found {
        self.gives(term?)
    }
}
