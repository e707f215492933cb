//! The one catalogue of rules, as data. The search, the kernel, the prover of rules and the listing all read it.
//!
//! A line that bears the name of a [`Step`] states what the normal forms do. Any other is a rule of the e-graph, and the
//! kernel admits no rule that is not one of those.

mod notation;
mod parse;
mod shape;

use std::sync::LazyLock;

use crate::term::Step;
use crate::{Term, Terms};
use notation::Pattern;
pub use notation::VariableKind;
pub use parse::{SyntaxError, parse};
use shape::Needs;
pub use shape::Shape;

/// A file for each family of operators.
const FILES: [&str; 8] = [
    include_str!("../../rules/bitwise.txt"),
    include_str!("../../rules/choices.txt"),
    include_str!("../../rules/comparisons.txt"),
    include_str!("../../rules/sums.txt"),
    include_str!("../../rules/division.txt"),
    include_str!("../../rules/slices.txt"),
    include_str!("../../rules/arrays.txt"),
    include_str!("../../rules/floats.txt"),
];

/// An equation that holds, in each of its shapes, for all terms that meet its guard.
#[derive(Clone, Debug)]
pub struct Rule {
    pub name: String,
    pub family: String,
    pub statement: String,
    /// A written proof, for a rule that is beyond a SAT solver at full width. Otherwise empty.
    pub argument: Vec<String>,
    pub variables: Vec<Variable>,
    /// The step of the normal forms that it states.
    pub step: Option<Step>,
    sides: [Pattern; 2],
    guard: Option<Pattern>,
    needs: Needs,
}

#[derive(Clone, Debug)]
pub struct Variable {
    pub name: String,
    pub kind: VariableKind,
}

/// A rule applied to terms: if `guard` holds, `left` equals `right`.
#[derive(Clone, Copy, Debug)]
pub struct Instance {
    pub left: Term,
    pub right: Term,
    pub guard: Term,
}

/// The statements of the normal forms, and the rules of the e-graph.
pub fn catalogue() -> Vec<Rule> {
    read(|_| true)
}

/// The rules of the e-graph.
pub fn rewrite_rules() -> &'static [Rule] {
    static RULES: LazyLock<Vec<Rule>> = LazyLock::new(|| read(|step| step.is_none()));
    &RULES
}

fn read(is_wanted: fn(Option<Step>) -> bool) -> Vec<Rule> {
    parse::parse_where(&FILES.concat(), is_wanted).expect("the catalogue is well formed")
}

impl Rule {
    /// The shapes in which it is proved, which for a rule of the e-graph are those that the kernel admits.
    pub fn shapes(&self) -> Vec<Shape> {
        self.needs.shapes(&shape::WIDTHS).filter(|&shape| self.admits(shape)).collect()
    }

    pub fn admits(&self, shape: Shape) -> bool {
        self.needs.admits(shape)
    }

    /// All shapes with words of this width in which its terms are well sorted.
    pub fn shapes_at(&self, width: crate::Width) -> Vec<Shape> {
        self.needs.shapes(&[width]).collect()
    }

    pub fn has_floats(&self) -> bool {
        self.needs.floats
    }

    /// An [`Op::Var`](crate::Op::Var) for each variable, numbered by its position.
    pub fn unknowns(&self, terms: &Terms, shape: Shape) -> Vec<Term> {
        (0..).zip(&self.variables).map(|(id, variable)| terms.var(id, variable.kind.width(shape))).collect()
    }

    /// The bindings must have their variables' widths.
    pub fn left(&self, terms: &Terms, shape: Shape, bindings: &[Term]) -> Term {
        self.sides[0].build(terms, shape, bindings)
    }

    /// The rule in a well-sorted shape, if the bindings have their variables' widths.
    pub fn instance(&self, terms: &Terms, shape: Shape, bindings: &[Term]) -> Option<Instance> {
        let wanted = self.variables.iter().map(|variable| variable.kind.width(shape));
        wanted.eq(bindings.iter().map(|&term| terms.width(term))).then(|| {
            let build = |pattern: &Pattern| pattern.build(terms, shape, bindings);
            let guard = self.guard.as_ref().map_or(Term::TRUE, build);
            Instance { left: build(&self.sides[0]), right: build(&self.sides[1]), guard }
        })
    }
}
