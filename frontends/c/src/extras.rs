//! What attributes and pragmas say about a few symbols.

use iotsv_iots::SymbolAttributes;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Extras {
    pub symbol: SymbolAttributes,
    pub promises: Promises,
    /// The options that `optimize` and `target` give a function.
    pub tuning: Vec<String>,
    /// It is defined under `FENV_ACCESS`.
    pub float_environment: bool,
    /// It stands for a function in one call, which passes constants for the parameters at these positions.
    pub constant_parameters: Vec<usize>,
}

/// What a function's declarations promise of every call. Breaking one is undefined.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Promises {
    /// No argument is a null pointer.
    pub all_nonnull: bool,
    /// The positions, from zero, of those that are not.
    pub nonnull: Vec<usize>,
    pub result_nonnull: bool,
    /// The result is the second modulo the first.
    pub result_aligned: Option<(u64, u64)>,
    /// The position of the argument that the result is a multiple of.
    pub result_aligned_by: Option<usize>,
}

impl Extras {
    /// Adds what a later declaration says.
    pub fn add(&mut self, later: &Extras) {
        let (own, other) = (&mut self.symbol, &later.symbol);
        own.section = own.section.take().or_else(|| other.section.clone());
        own.retained |= other.retained;
        own.versions.extend_from_slice(&other.versions);
        own.constructor =
            other.constructor.filter(|it| it.priority.is_some()).or(own.constructor).or(other.constructor);
        own.destructor = other.destructor.filter(|it| it.priority.is_some()).or(own.destructor).or(other.destructor);
        let (own, other) = (&mut self.promises, &later.promises);
        own.all_nonnull |= other.all_nonnull;
        own.nonnull.extend(&other.nonnull);
        own.result_nonnull |= other.result_nonnull;
        own.result_aligned = own.result_aligned.or(other.result_aligned);
        own.result_aligned_by = own.result_aligned_by.or(other.result_aligned_by);
        self.tuning.extend_from_slice(&later.tuning);
    }
}
