//! A proof as the rewrites that it applied, in the source's names.

mod course;
mod layout;
mod spelling;
#[cfg(test)]
mod tests;
mod writer;

use iotsv_iots::FunctionId;
use iotsv_kernel::{AddressMap, Inconclusive, Proof, Traced};

use course::Course;
use writer::Writer;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Part {
    Source,
    Binary,
    Terms,
    Common,
    Goals,
}

/// What a step stands for in the [`Course`] of its proof.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Item {
    Application(usize),
    /// Those of these definitions.
    Rewrites(Vec<usize>),
    Relation(usize),
    /// By its node, and its position there.
    Event(usize, usize),
    /// A comparison of a term with itself.
    Common(usize),
    /// By its sequent and its line.
    Goal(usize, usize),
}

pub struct ProofStep {
    pub part: Part,
    #[cfg_attr(not(test), expect(dead_code, reason = "the tests replay a step by it"))]
    pub item: Item,
    /// Each with how often it is applied.
    pub rules: Vec<(String, usize)>,
    pub place: String,
    pub before: String,
    pub after: String,
    /// Whether it only moves a path on, sets a temporary, or changes nothing that the text shows.
    pub is_small: bool,
    /// What a goal takes.
    pub lemmas: Vec<Lemma>,
}

pub struct Lemma {
    pub method: String,
    /// How many cases and rewritings it is inside of.
    pub depth: usize,
    pub is_rule: bool,
    pub before: String,
    pub after: String,
}

#[derive(Default)]
pub struct Explanation {
    /// Each pair of loop heads, with what holds there.
    pub relations: Vec<(String, Vec<String>)>,
    pub steps: Vec<ProofStep>,
    /// The long terms, which the steps mention by their positions here.
    terms: Vec<String>,
    /// If the proof is made once for each of several cases: the first step of each, and what it supposes.
    cases: Vec<(usize, String)>,
    /// Whether the steps stop short of the proof's end.
    pub abridged: bool,
}

/// At most `most_steps` steps of a proof that the kernel has accepted.
pub fn explain(
    map: &AddressMap,
    function: FunctionId,
    proof: &Proof,
    most_steps: usize,
) -> Result<Explanation, Inconclusive> {
    let mut explanation = Explanation::default();
    for (position, case) in proof.cases.iter().chain(&proof.meeting).enumerate() {
        if position == proof.cases.len() {
            explanation.cases.push((explanation.steps.len(), "pointers from outside may meet".into()));
        }
        let traced = Traced(case);
        let conditions = traced.replay(map, function)?;
        Writer::new((&conditions, &Course::of(&conditions)), most_steps, &mut explanation).write(case)?;
    }
    Ok(explanation)
}
