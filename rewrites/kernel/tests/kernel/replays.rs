//! Derivations written by hand, right and wrong.

use iotsv_iots::{Op, Term, Terms};
use iotsv_kernel::logic::{
    Case, Derivation, Evidence, Flaw, GoalCounts, Lemma, Means, ProofState, Refutation, SequentLine, Step, check,
};

fn replayed(
    terms: &Terms,
    lines: &[SequentLine],
    steps: Vec<Step>,
    refutations: &[&[u32]],
) -> Result<GoalCounts, Flaw> {
    let refutations = refutations.iter().map(|words| Refutation(words.to_vec())).collect();
    check(terms, lines, &Derivation { steps, refutations }).map_err(|refusal| refusal.flaw)
}

/// The steps that copy a goal, prove it in one lemma, and close it.
fn one_lemma(terms: &Terms, goal: Term, evidence: Evidence) -> Vec<Step> {
    let left = ProofState::default().copy(&terms.dag(), goal);
    let lemma = Lemma { left, right: Term::TRUE, premises: Vec::new(), cut: Vec::new(), evidence };
    let size = terms.dag().cone([goal]).len() as u32;
    vec![Step::Load(0), Step::Copy(size), Step::Lemma(Box::new(lemma)), Step::Enter(0)]
}

fn one_by(means: Means) -> GoalCounts {
    let mut counts = GoalCounts::default();
    counts[means] = 1;
    counts
}

#[test]
fn a_goal_may_use_only_earlier_assumptions() {
    let terms = Terms::new();
    let x = terms.var(0, 1);
    let steps = |first, second| vec![Step::Enter(first), Step::Enter(second)];
    let goal_counts = one_by(Means::EarlierFacts);
    assert_eq!(replayed(&terms, &[SequentLine::Assume(x), SequentLine::Prove(x)], steps(0, 1), &[]), Ok(goal_counts));
    assert_eq!(
        replayed(&terms, &[SequentLine::Prove(x), SequentLine::Assume(x)], steps(1, 0), &[]),
        Err(Flaw::OutOfTurn(1))
    );
    assert_eq!(
        replayed(&terms, &[SequentLine::Prove(x), SequentLine::Prove(x)], steps(1, 0), &[]),
        Err(Flaw::OutOfTurn(1))
    );
}

#[test]
fn a_derivation_must_close_every_goal_and_then_end() {
    let terms = Terms::new();
    let (open, closed) = (SequentLine::Prove(terms.var(0, 1)), SequentLine::Prove(Term::TRUE));
    assert_eq!(replayed(&terms, &[closed, open], Vec::new(), &[]), Err(Flaw::Open(1)));
    assert_eq!(replayed(&terms, &[closed, open], vec![Step::Enter(1)], &[]), Err(Flaw::Open(1)));
    assert_eq!(replayed(&terms, &[closed], vec![Step::Enter(0)], &[]), Err(Flaw::Surplus));
}

#[test]
fn enumeration_finds_the_one_input_that_breaks_a_lemma() {
    let terms = Terms::new();
    let x = terms.var(0, 12);
    let square = terms.mul(x, x);
    let (right, wrong) =
        (terms.ne(square, terms.like(x, 2)), terms.ne(terms.mul(x, terms.like(x, 3)), terms.like(x, 4094)));
    let outcome =
        |goal| replayed(&terms, &[SequentLine::Prove(goal)], one_lemma(&terms, goal, Evidence::Enumeration), &[]);
    assert_eq!(outcome(right), Ok(one_by(Means::Circuit)));
    assert_eq!(outcome(wrong), Err(Flaw::Lemma));
    assert_eq!(outcome(terms.ult(terms.var(0, 64), terms.offset(terms.var(1, 64), 1))), Err(Flaw::TooLarge));
}

#[test]
fn a_refutation_must_reach_the_empty_clause() {
    let terms = Terms::new();
    let goal = terms.var(0, 1);
    // The only clause says that the goal is false.
    let proofs: [&[u32]; 6] = [&[], &[1, 3, 1, 1], &[0, 0], &[0, 1, 1], &[1, 2, 1, 1, 0, 2, 1, 2], &[0, 1, 0]];
    for proof in proofs {
        let steps = one_lemma(&terms, goal, Evidence::Refutation(0));
        assert_eq!(replayed(&terms, &[SequentLine::Prove(goal)], steps, &[proof]), Err(Flaw::Lemma), "{proof:?}");
    }
}

#[test]
fn a_case_proves_only_an_implication() {
    let terms = Terms::new();
    let goal = terms.var(0, 1);
    let copy = ProofState::default().copy(&terms.dag(), goal);
    let case = Step::Case(Box::new(Case { hypothesis: copy, premises: Vec::new(), goals: vec![copy] }));
    let steps = vec![Step::Load(0), Step::Copy(1), case, Step::Enter(0), Step::Enter(1), Step::Enter(0)];
    assert_eq!(replayed(&terms, &[SequentLine::Prove(goal)], steps, &[]), Err(Flaw::Open(0)));
}

#[test]
fn only_well_sorted_terms_are_built() {
    let terms = Terms::new();
    let lines = [SequentLine::Prove(terms.var(0, 1))];
    let builds = [
        (Step::Build(Op::Add, 8, vec![Term::TRUE, Term::TRUE]), Flaw::Sort),
        (Step::Build(Op::Table(0), iotsv_iots::term::ARRAY, Vec::new()), Flaw::Sort),
        (Step::Build(Op::Not, 1, vec![Term(99)]), Flaw::Dangling),
    ];
    for (step, flaw) in builds {
        assert_eq!(replayed(&terms, &lines, vec![step], &[]), Err(flaw));
    }
}
