//! A derivation's steps in words.

use iotsv_iots::{Dag, Op, Term, Terms};
use iotsv_kernel::logic::{Axiom, Derivation, Event, Evidence, Fact, Refusal, Stage, replay};

use iotsv_kernel::logic::rules::Method;

/// One step: by `rule`, and where all of `given` hold, `before` equals `after`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Line {
    /// How many cases it is inside of, and one more for the rules within a rewriting.
    pub depth: usize,
    pub rule: String,
    pub before: String,
    pub after: String,
    pub given: Vec<String>,
    /// The stage whose goal it closes.
    pub stage: Option<usize>,
}

/// The steps of a derivation that the kernel accepts. `name` names leaves, as for [`Dag::display`].
pub fn listing(
    terms: &Terms,
    stages: &[Stage],
    derivation: &Derivation,
    name: &dyn Fn(Op) -> Option<String>,
) -> Result<Vec<Line>, Refusal> {
    let (mut lines, mut depth) = (Vec::new(), 0);
    replay(terms, stages, derivation, &mut |dag, event| {
        let line = |dag: &Dag, rule: &str, fact: Fact| Line {
            depth,
            rule: rule.to_owned(),
            before: dag.display(fact.left, name),
            after: dag.display(fact.right, name),
            given: Vec::new(),
            stage: None,
        };
        match event {
            Event::Assumed(assumption) => lines.push(line(dag, "assume", Fact::holds(assumption))),
            Event::Closed(stage) if depth == 0 && stages[stage].term() != Term::TRUE => {
                lines
                    .push(Line { stage: Some(stage), ..line(&terms.dag(), "goal", Fact::holds(stages[stage].term())) });
            }
            Event::Closed(_) => {}
            Event::Axiom(axiom, fact) => {
                let rule = match axiom {
                    Axiom::Unfold(_) => "definition",
                    Axiom::Congruence(..) => "congruence",
                    Axiom::Outline(_) => "simple cases",
                    Axiom::Distribute(..) => "distribution over a choice",
                    Axiom::LowHalf(_) => "low half",
                };
                lines.push(line(dag, rule, fact));
            }
            Event::Lemma(lemma, premises) => {
                let rule = match lemma.evidence {
                    Evidence::Enumeration => "enumeration",
                    Evidence::Diagram(_) => "decision diagram",
                    Evidence::Refutation(_) => "SAT lemma",
                    Evidence::Rules(ref proof) if proof.method() == Method::Integer => "integer calculation",
                    Evidence::Rules(_) => "rewriting",
                };
                let show = |fact: &Fact| match line(dag, rule, *fact) {
                    shown if fact.right == Term::TRUE => shown.before,
                    shown => format!("{} = {}", shown.before, shown.after),
                };
                let given = premises.iter().map(show).collect();
                let claim = Fact { left: lemma.left, right: lemma.right };
                lines.push(Line { given, ..line(dag, rule, claim) });
                let Evidence::Rules(proof) = &lemma.evidence else { return };
                let isolated = claim.isolate(dag, premises, &lemma.cut).0;
                let instances = proof.instances(&isolated).unwrap_or_default();
                // There a variable stands for the term with its number.
                let original = |op| if let Op::Var(id) = op { Some(operand(dag, Term(id), name)) } else { name(op) };
                for (rule, before, after) in instances {
                    let [before, after] = [before, after].map(|term| isolated.dag().display(term, &original));
                    lines.push(Line {
                        depth: depth + 1,
                        rule: rule.to_owned(),
                        before,
                        after,
                        given: Vec::new(),
                        stage: None,
                    });
                }
            }
            Event::Supposed(case) => {
                lines.push(line(dag, "case", Fact::holds(case.hypothesis)));
                depth += 1;
            }
            Event::Concluded => depth -= 1,
        }
    })?;
    Ok(lines)
}

fn operand(dag: &Dag, term: Term, name: &dyn Fn(Op) -> Option<String>) -> String {
    let text = dag.display(term, name);
    if text.contains(' ') { format!("({text})") } else { text }
}
