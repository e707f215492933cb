//! Which pointer parameters may be taken to be aligned from the start.
//!
//! Soundness: a pointer that the source follows is aligned, by a listed assumption. One that it also looks at, as by
//! comparing it with a marker, may have any value on the runs that do not follow it. So a parameter counts as aligned
//! only if every run follows it before anything can be seen, or if the source follows it and does nothing else with it.

use iotsv_iots::{Dag, Effect, Exit, Loc, Op, Term, Var};

use super::Flow;

fn is_null_test(dag: &Dag, term: Term, parameter: Var) -> bool {
    dag[term].op == Op::Eq
        && dag[dag[term].arg(0)].op == Op::Var(parameter.0)
        && dag[dag[term].arg(1)].value() == Some(0)
}

fn follows(dag: &Dag, effect: &Effect, parameter: Var, align: u64) -> bool {
    matches!(*effect, Effect::Dereference { pointer, align: own, .. } if dag[pointer].op == Op::Var(parameter.0) && own >= align)
}

impl Flow {
    pub(crate) fn is_aligned(&self, parameter: Var, align: u64) -> bool {
        is_followed_at_once(self, parameter, align) || is_only_followed(self, parameter, align)
    }
}

/// Whether every run follows a pointer parameter as a type with this alignment, before it calls, loops or returns,
/// unless it has found the pointer to be null.
fn is_followed_at_once(flow: &Flow, parameter: Var, align: u64) -> bool {
    let (dag, mut work, mut seen) = (&flow.system.terms, vec![Loc::ENTRY], rustc_hash::FxHashSet::default());
    let is_null_test = |term: Term| is_null_test(dag, term, parameter);
    'paths: while let Some(at) = work.pop() {
        let location = &flow.system.locations[at.index()];
        for effect in &location.effects {
            match *effect {
                _ if follows(dag, effect, parameter, align) => {
                    continue 'paths;
                }
                _ if effect.assigned().contains(&parameter) => return false,
                _ => {}
            }
        }
        let next = match location.exit {
            Exit::Branch { condition, otherwise, .. } if is_null_test(condition) => vec![otherwise],
            Exit::Branch { condition, then, .. }
                if dag[condition].op == Op::Not && is_null_test(dag[condition].arg(0)) =>
            {
                vec![then]
            }
            Exit::Goto(_) | Exit::Branch { .. } => location.exit.successors(),
            _ => return false,
        };
        if next.iter().any(|to| flow.position[to.index()] <= flow.position[at.index()]) {
            return false;
        }
        work.extend(next.into_iter().filter(|&to| seen.insert(to)));
    }
    true
}

/// Whether a function follows a pointer parameter somewhere, and otherwise only makes addresses of it or tests it for null.
fn is_only_followed(flow: &Flow, parameter: Var, align: u64) -> bool {
    let (dag, locations) = (&flow.system.terms, &flow.system.locations);
    let mut shows: Vec<bool> = Vec::with_capacity(dag.len());
    for term in (0..dag.len() as u32).map(Term) {
        let passes_on = !is_null_test(dag, term, parameter) && dag[term].args().iter().any(|arg| shows[arg.index()]);
        shows.push(dag[term].op == Op::Var(parameter.0) || passes_on);
    }
    let any_shows = |terms: &[Term]| terms.iter().any(|term| shows[term.index()]);
    let looks = |effect: &Effect| match *effect {
        _ if effect.assigned().contains(&parameter) => true,
        Effect::Load { ref access, .. } | Effect::Store { ref access, .. } if access.volatile => {
            any_shows(&effect.terms())
        }
        Effect::Load { .. } | Effect::Dereference { .. } | Effect::Hazard { .. } | Effect::Forget { .. } => false,
        Effect::Store { value, .. } | Effect::Copy { length: value, .. } => any_shows(&[value]),
        Effect::Fill { byte, length, .. } => any_shows(&[byte, length]),
        _ => any_shows(&effect.terms()),
    };
    let effects = || locations.iter().flat_map(|location| &location.effects);
    effects().any(|effect| follows(dag, effect, parameter, align))
        && !effects().any(looks)
        && !locations.iter().any(|location| any_shows(&location.exit.terms()))
}
