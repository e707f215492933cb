//! A derivation's steps in words.

use iotsv_iots::{Dag, Op, Term, Terms};
use iotsv_kernel::logic::{Accepted, Axiom, Derivation, Evidence, Fact, Refusal, SequentLine, replay};

use iotsv_kernel::logic::rules::Method;

/// One step: by `rule`, and where all of `given` hold, `before` equals `after`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    /// How many cases it is inside of, and one more for the rules within a rewriting.
    pub depth: usize,
    pub rule: String,
    pub before: String,
    pub after: String,
    pub given: Vec<String>,
    /// The line whose goal it closes.
    pub line: Option<usize>,
}

/// The steps of a derivation that the kernel accepts. `name` names leaves, as for [`Dag::display`].
pub fn listing(
    terms: &Terms,
    lines: &[SequentLine],
    derivation: &Derivation,
    name: &dyn Fn(Op) -> Option<String>,
) -> Result<Vec<Row>, Refusal> {
    let (mut rows, mut depth) = (Vec::new(), 0);
    replay(terms, lines, derivation, &mut |dag, event| {
        let row = |dag: &Dag, rule: &str, fact: Fact| Row {
            depth,
            rule: rule.to_owned(),
            before: dag.display(fact.left, name),
            after: dag.display(fact.right, name),
            given: Vec::new(),
            line: None,
        };
        match event {
            Accepted::Assumed(assumption) => rows.push(row(dag, "assume", Fact::holds(assumption))),
            Accepted::Closed(line) if depth == 0 && lines[line].term() != Term::TRUE => {
                rows.push(Row { line: Some(line), ..row(&terms.dag(), "goal", Fact::holds(lines[line].term())) });
            }
            Accepted::Closed(_) => {}
            Accepted::Axiom(axiom, fact) => {
                let rule = match axiom {
                    Axiom::Unfold(_) => "definition",
                    Axiom::Congruence(..) => "congruence",
                    Axiom::Outline(_) => "simple cases",
                    Axiom::Distribute(..) => "distribution over a choice",
                    Axiom::LowHalf(_) => "low half",
                };
                rows.push(row(dag, rule, fact));
            }
            Accepted::Expanded(fact) => rows.push(row(dag, "expansion by paths", fact)),
            Accepted::Lemma(lemma, premises) => {
                let rule = match lemma.evidence {
                    Evidence::Enumeration => "enumeration",
                    Evidence::Diagram(_) => "decision diagram",
                    Evidence::Refutation(_) => "SAT lemma",
                    Evidence::Rules(ref proof) if proof.method() == Method::Integer => "integer calculation",
                    Evidence::Rules(_) => "rewriting",
                };
                let show = |fact: &Fact| match row(dag, rule, *fact) {
                    shown if fact.right == Term::TRUE => shown.before,
                    shown => format!("{} = {}", shown.before, shown.after),
                };
                let given = premises.iter().map(show).collect();
                let claim = Fact { left: lemma.left, right: lemma.right };
                rows.push(Row { given, ..row(dag, rule, claim) });
                let Evidence::Rules(proof) = &lemma.evidence else { return };
                let isolated = claim.isolate(dag, premises, &lemma.cut).0;
                let instances = proof.instances(&isolated).unwrap_or_default();
                // There a variable stands for the term with its number.
                let original = |op| if let Op::Var(id) = op { Some(operand(dag, Term(id), name)) } else { name(op) };
                for (rule, before, after) in instances {
                    let [before, after] = [before, after].map(|term| isolated.dag().display(term, &original));
                    rows.push(Row {
                        depth: depth + 1,
                        rule: rule.to_owned(),
                        before,
                        after,
                        given: Vec::new(),
                        line: None,
                    });
                }
            }
            Accepted::Supposed(case) => {
                rows.push(row(dag, "case", Fact::holds(case.hypothesis)));
                depth += 1;
            }
            Accepted::Concluded => depth -= 1,
        }
    })?;
    Ok(rows)
}

fn operand(dag: &Dag, term: Term, name: &dyn Fn(Op) -> Option<String>) -> String {
    let text = dag.display(term, name);
    if text.contains(' ') { format!("({text})") } else { text }
}
