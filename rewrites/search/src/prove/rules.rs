//! Proves the rules themselves, with no help from any rule or normal form.

use fastrand::Rng;
use iotsv_iots::rules::{Rule, Shape, VariableKind};
use iotsv_iots::term::{MAX_WIDTH, Made, evaluate, float, mask};
use iotsv_iots::{Op, Term, Terms, Width};
use rustc_hash::FxHashSet;

use crate::solve::{Budget, Equation, Finding, decide_plainly};

/// An exhaustive check tries at most two to this many cases in each shape.
const EXHAUSTIVE_BITS: u32 = 16;
/// How many cases are drawn for a rule about floats, which have no small widths.
const DRAWN: u32 = 20_000;
/// How far below a step's node its terms are looked into, in turn.
const DEPTHS: [u32; 6] = [1, 2, 3, 5, 8, 40];

/// What was established about a rule.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Justification {
    /// It has a bit-level proof, which the kernel's code has checked, in each of its shapes.
    Proved,
    /// The rule has a written proof, and holds for all values of up to this many bits.
    Exhausted(Width),
    /// The rule has a written proof, and holds for so many floats in each shape.
    Drawn(u32),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Unjustified {
    /// The rule fails for these values of its variables, arrays left out.
    False {
        shape: Shape,
        values: Vec<u128>,
    },
    Undecided {
        shape: Shape,
    },
}

pub fn justify(rule: &Rule) -> Result<Justification, Unjustified> {
    let has_arrays = rule.variables.iter().any(|variable| variable.kind == VariableKind::Array);
    if rule.argument.is_empty() || has_arrays {
        return rule.shapes().into_iter().try_for_each(|shape| prove_in(rule, shape)).map(|()| Justification::Proved);
    }
    if rule.has_floats() {
        let mut rng = Rng::with_seed(0);
        let each = |shape| try_cases(rule, shape, DRAWN.into(), |_, _, width| draw_float(&mut rng, width));
        return rule.shapes().into_iter().try_for_each(each).map(|()| Justification::Drawn(DRAWN));
    }
    let widest = (EXHAUSTIVE_BITS / rule.variables.len().max(1) as u32).max(1);
    let each = |shape: Shape| {
        let bits: u32 = rule.variables.iter().map(|variable| variable.kind.width(shape)).sum();
        try_cases(rule, shape, 1 << bits, |case, low, _| case >> low)
    };
    let shapes = (1..=widest).flat_map(|width| rule.shapes_at(width)).filter(|shape| shape.part <= widest);
    { shapes }.try_for_each(each).map(|()| Justification::Exhausted(widest))
}

fn prove_in(rule: &Rule, shape: Shape) -> Result<(), Unjustified> {
    let terms = Terms::without_normal_forms();
    let mut variables = rule.unknowns(&terms, shape);
    let instance = rule.instance(&terms, shape, &variables).expect("the unknowns have their variables' widths");
    variables.retain(|&variable| terms.width(variable) <= MAX_WIDTH);
    let (sides, cut) = ([instance.left, instance.right], &FxHashSet::default());
    let equation = Equation { dag: &terms.dag(), guard: instance.guard, sides, address_width: shape.width, cut };
    match decide_plainly(&equation, &variables, Budget::default()) {
        Finding::Holds => Ok(()),
        Finding::Fails(values) => Err(Unjustified::False { shape, values }),
        Finding::Undecided => Err(Unjustified::Undecided { shape }),
    }
}

/// Evaluates a rule in so many cases. `value` takes the case, the bits of the variables before, and a variable's width.
fn try_cases(
    rule: &Rule,
    shape: Shape,
    cases: u128,
    mut value: impl FnMut(u128, u32, Width) -> u128,
) -> Result<(), Unjustified> {
    let terms = Terms::without_normal_forms();
    let variables = rule.unknowns(&terms, shape);
    let instance = rule.instance(&terms, shape, &variables).expect("the unknowns have their variables' widths");
    let (dag, roots) = (terms.dag(), [instance.guard, instance.left, instance.right]);
    let (mut cone, mut values) = (dag.cone(roots), vec![0; dag.len()]);
    cone.retain(|&term| !matches!(dag[term].op, Op::Var(_)));
    if cone.iter().any(|&term| dag[term].width > MAX_WIDTH) {
        return Err(Unjustified::Undecided { shape });
    }
    for case in 0..cases {
        variables.iter().fold(0, |low, &variable| {
            values[variable.index()] = value(case, low, dag[variable].width) & mask(dag[variable].width);
            low + dag[variable].width
        });
        for &term in &cone {
            let node = &dag[term];
            let operands = [0, 1, 2].map(|position| values[node.arg(position).index()]);
            values[term.index()] = evaluate(node.op, node.width, dag[node.arg(0)].width, &operands);
        }
        if matches!(roots.map(|root| values[root.index()]), [1, left, right] if left != right) {
            return Err(Unjustified::False { shape, values: variables.iter().map(|it| values[it.index()]).collect() });
        }
    }
    Ok(())
}

/// Often with an exponent or a fraction at its bounds.
fn draw_float(rng: &mut Rng, width: Width) -> u128 {
    if !matches!(width, 32 | 64) {
        return rng.u128(..);
    }
    let fraction = float::layout(width).0;
    let mut field = |bits: u32| {
        [0, 1, mask(bits), mask(bits) - 1, mask(bits - 1)]
            .get(rng.usize(..10))
            .map_or(rng.u128(..) & mask(bits), |&it| it)
    };
    (field(1) << (width - 1 - fraction) | field(width - 1 - fraction)) << fraction | field(fraction)
}

/// Whether the bit-blaster confirms one step of the normal forms, on as few of its terms as will do.
pub fn confirm(terms: &Terms, made: &Made, address_width: Width, budget: Budget) -> Finding {
    let (sides, mut finding) = ([terms.verbatim(made.node), made.result], Finding::Undecided);
    let dag = terms.dag();
    for depth in DEPTHS {
        let (mut open, mut level) = (FxHashSet::default(), vec![sides[0]]);
        for _ in 0..=depth {
            level.retain(|&term| open.insert(term));
            level = level.iter().flat_map(|&term| dag[term].args()).copied().collect();
        }
        let cut = &dag.cone(level).into_iter().filter(|term| !open.contains(term)).collect();
        finding = decide_plainly(&Equation { dag: &dag, guard: Term::TRUE, sides, address_width, cut }, &[], budget);
        if finding == Finding::Holds || cut.is_empty() {
            break;
        }
    }
    finding
}
