use iotsv_iots::rules::{Shape, VariableKind, rewrite_rules};
use iotsv_iots::{Term, Terms};
use iotsv_kernel::logic::Means;
use iotsv_kernel::logic::integer::Calculation;
use iotsv_kernel::logic::rules::{Rewrite, WordError, WordProof, check};

use super::{method, refused, vars};

#[test]
fn the_e_graph_closes_what_compilers_do_to_branches() {
    let t = &Terms::new();
    let ([a, b, c], [p, q]) = (vars(t, 32), vars(t, 1));
    let (mask, sign, number) = (t.sext(p, 32), t.ashr(a, t.like(a, 31)), |value| t.like(a, value));
    let goals = [
        (t.ite(p, a, b), t.or(t.and(mask, a), t.and(t.not(mask), b))),
        (t.ite(p, t.offset(a, 1), a), t.add(a, t.zext(p, 32))),
        (t.ite(t.sign(a), t.neg(a), a), t.sub(t.xor(a, sign), sign)),
        (t.ite(p, t.ite(q, a, b), b), t.ite(t.and(q, p), a, b)),
        (t.udiv(t.ite(t.slt(a, b), a, b), c), t.udiv(t.ite(t.sle(a, b), a, b), c)),
        (t.ite(t.slt(number(99), a), number(99), a), t.ite(t.slt(a, number(99)), a, number(99))),
        (t.and(t.sle(number(48), a), t.sle(a, number(57))), t.ule(t.offset(a, -48), number(9))),
        (t.and(t.is_zero(a), t.is_zero(b)), t.is_zero(t.or(b, a))),
        (t.xor(t.xor(a, b), c), t.xor(t.xor(c, a), b)),
    ];
    for (position, (left, right)) in goals.into_iter().enumerate() {
        assert_eq!(method(t, &[], left, right), Some(Means::EGraph), "goal {position}");
    }
    assert_eq!(method(t, &[t.and(t.eq(a, b), p)], t.ite(p, t.sub(a, b), c), number(0)), Some(Means::EGraph));
    refused(t, &[], t.ite(t.slt(a, b), a, b), t.ite(t.ult(b, a), b, a));
    refused(t, &[], t.ite(t.slt(number(100), a), number(99), a), t.ite(t.slt(a, number(99)), a, number(99)));
}

#[test]
fn the_kernel_refuses_damaged_rewrites() {
    let t = &Terms::new();
    let [a] = vars(t, 32);
    let (low, high) = (t.like(a, 3), t.like(a, 9));
    let sides = |k, m| (t.and(t.ule(k, a), t.ult(a, m)), t.ult(t.sub(a, k), t.sub(m, k)));
    let verdict = |(left, right), name: &str, width, bindings: [Term; 3]| {
        let rule = Rewrite::Rule { name: name.into(), shape: Shape::of_words(width), operands: vec![0, 1, 2] };
        let steps = bindings.into_iter().map(Rewrite::Given).chain([rule]).collect();
        check(t, &[], left, right, &WordProof::Rewriting(steps))
    };
    let (rule, goal, reversed) = ("unsigned-interval", sides(low, high), sides(high, low));
    assert_eq!(verdict(goal, rule, 32, [a, low, high]), Ok(()));
    assert_eq!(verdict(reversed, rule, 32, [a, high, low]), Err(WordError::FalseGuard(rule.into())));
    assert_eq!(verdict(reversed, rule, 32, [a, low, high]), Err(WordError::NotRewritten));
    assert_eq!(verdict(goal, rule, 24, [a, low, high]), Err(WordError::UnknownRule(rule.into())));
    assert_eq!(verdict(goal, rule, 64, [a, low, high]), Err(WordError::WrongWidth));
    assert_eq!(verdict(goal, rule, 32, [a, low, Term(u32::MAX)]), Err(WordError::UnknownTerm));
}

#[test]
fn the_kernel_refuses_a_calculation_that_skips_a_case() {
    let t = &Terms::new();
    let [a] = vars(t, 32);
    let verdict = |right, cases: &[Option<Term>]| {
        let calculation = Calculation { cases: cases.to_vec(), ..Calculation::default() };
        check(t, &[], t.sdiv(a, t.like(a, 4)), right, &WordProof::Calculation(calculation))
    };
    let (shift, biased) = (|term| t.ashr(term, t.like(a, 2)), t.ite(t.sign(a), t.offset(a, 3), a));
    assert_eq!(verdict(shift(biased), &[Some(a), None, None]), Ok(()));
    assert_eq!(verdict(shift(a), &[Some(a), None, None]), Err(WordError::NotAnIdentity));
    assert_eq!(verdict(shift(a), &[Some(a), None]), Err(WordError::MalformedCases));
    assert_eq!(verdict(shift(a), &[]), Err(WordError::MalformedCases));
}

#[test]
fn every_rule_fires() {
    let constants = [[3, 9], [9, 3], [10, 9], [6, 5]];
    let fires = |rule: &iotsv_iots::rules::Rule, mut constants: std::array::IntoIter<u128, 2>| {
        let (t, shapes) = (&Terms::new(), rule.shapes());
        let fits = |shape: &&Shape| shape.width == 16 && shape.part == shape.low && shape.part.is_multiple_of(8);
        let shape = *shapes.iter().find(fits).unwrap_or(&shapes[0]);
        let bind = |(variable, unknown): (&iotsv_iots::rules::Variable, Term)| match variable.kind {
            VariableKind::Constant => t.constant(constants.next().unwrap_or(1), shape.width),
            _ => unknown,
        };
        let bindings: Vec<Term> = rule.variables.iter().zip(rule.unknowns(t, shape)).map(bind).collect();
        let instance = rule.instance(t, shape, &bindings).unwrap();
        let proof = crate::rewrite::egraph::rewrite(t, &[], [instance.left, instance.right], 200_000);
        proof.is_some_and(|proof| proof.instances(t).unwrap().iter().any(|(name, ..)| *name == rule.name))
    };
    let idle = rewrite_rules().iter().filter(|rule| !constants.into_iter().any(|it| fires(rule, it.into_iter())));
    assert_eq!(idle.map(|rule| &*rule.name).collect::<Vec<_>>(), [""; 0]);
}
