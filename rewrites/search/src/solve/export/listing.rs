//! A derivation's steps, over the terms of its sequent.

use iotsv_iots::term::Memo;
use iotsv_iots::{Dag, Op, Term, Terms};
use iotsv_kernel::logic::{Accepted, Axiom, Derivation, Evidence, Fact, Means, Refusal, SequentLine, replay};

/// One step: by `rule`, and where all of `given` hold, `before` equals `after`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    /// How many cases and rewritings it is inside of.
    pub depth: usize,
    pub rule: String,
    /// Whether that is a rule of the catalogue, as the e-graph has applied it.
    pub is_rule: bool,
    pub before: Term,
    pub after: Term,
    pub given: Vec<Term>,
}

/// The steps of a derivation that the kernel accepts, by the line of the goal that they lead to. Their terms are added to
/// `terms` as they stand.
pub fn listing(
    terms: &Terms,
    lines: &[SequentLine],
    derivation: &Derivation,
) -> Result<Vec<(usize, Vec<Row>)>, Refusal> {
    let (mut goals, mut rows, mut memos) = (Vec::new(), Vec::<Row>::new(), vec![Memo::default()]);
    // The replay holds on to its terms, so it gets a copy.
    replay(&terms.clone(), lines, derivation, &mut |dag, event| {
        let depth = memos.len() - 1;
        let memo = &mut memos[depth];
        let mut copy = |term| terms.import_verbatim(dag, term, memo, |_, _| None);
        let mut row = |rule: &str, fact: Fact| Row {
            depth,
            rule: rule.into(),
            is_rule: false,
            before: copy(fact.left),
            after: copy(fact.right),
            given: Vec::new(),
        };
        match event {
            Accepted::Closed(line) if depth == 0 => goals.push((line, std::mem::take(&mut rows))),
            Accepted::Assumed(_) | Accepted::Closed(_) => {}
            Accepted::Axiom(axiom, fact) => rows.push(row(law(axiom), fact)),
            Accepted::Expanded(fact) => rows.extend((fact.left != fact.right).then(|| row(PATHS, fact))),
            Accepted::Lemma(lemma, premises) => {
                let claim = Fact { left: lemma.left, right: lemma.right };
                let own = row(method(&lemma.evidence), claim);
                if rows
                    .last()
                    .is_some_and(|last| (&*last.rule, last.before, last.after) == (PATHS, own.before, own.after))
                {
                    return;
                }
                let given =
                    premises.iter().map(|fact| condition(terms, [fact.left, fact.right].map(&mut copy))).collect();
                rows.push(Row { given, ..own });
                let Evidence::Rules(proof) = &lemma.evidence else { return };
                let (isolated, mut inner) = (claim.isolate(dag, premises, &lemma.cut).0, Memo::default());
                for (rule, before, after) in proof.instances(&isolated).unwrap_or_default() {
                    let [before, after] =
                        [before, after].map(|it| restored(terms, &isolated.dag(), it, &mut inner, &mut copy));
                    rows.push(Row {
                        depth: depth + 1,
                        rule: rule.into(),
                        is_rule: true,
                        before,
                        after,
                        given: Vec::new(),
                    });
                }
            }
            Accepted::Supposed(case) => {
                rows.push(row("case", Fact::holds(case.hypothesis)));
                memos.push(Memo::default());
            }
            Accepted::Concluded => _ = memos.pop(),
        }
    })?;
    Ok(goals)
}

const PATHS: &str = "expansion by paths";

fn law(axiom: &Axiom) -> &'static str {
    match axiom {
        Axiom::Unfold(_) => "unfold",
        Axiom::Congruence(..) => "congruence",
        Axiom::Outline(_) => "outline",
        Axiom::Distribute(..) => "distribute",
        Axiom::LowHalf(_) => "low-half",
    }
}

fn method(evidence: &Evidence) -> &'static str {
    match evidence {
        Evidence::Enumeration => "enumeration",
        Evidence::Diagram(_) => "decision diagram",
        Evidence::Refutation(_) => "SAT lemma",
        Evidence::Rules(proof) if proof.means() == Means::Integers => "integer calculation",
        Evidence::Rules(_) => "e-graph",
    }
}

fn condition(terms: &Terms, sides: [Term; 2]) -> Term {
    match sides[1] {
        Term::TRUE => sides[0],
        Term::FALSE => terms.not(sides[0]),
        _ => terms.verbatim(iotsv_iots::Node::new(Op::Eq, 1, &sides)),
    }
}

/// A term of an isolated lemma, in which a variable stands for the term with its number.
fn restored(terms: &Terms, isolated: &Dag, term: Term, memo: &mut Memo, copy: &mut dyn FnMut(Term) -> Term) -> Term {
    terms.import_verbatim(
        isolated,
        term,
        memo,
        |_, node| if let Op::Var(id) = node.op { Some(copy(Term(id))) } else { None },
    )
}
