use iotsv_iots::Terms;
use iotsv_search::solve::{Advice, Adviser, Budget, Leaf};

#[test]
fn a_model_names_its_leaves_and_values_later_terms() {
    let (t, mut adviser) = (Terms::new(), Adviser::new());
    let x = t.var(4, 32);
    let facts = [t.eq(t.mul(x, t.like(x, 7)), t.like(x, 7 * 123_457))];
    let (even, odd) = (t.not(t.bit(x, 0)), t.bit(x, 0));
    assert_eq!(adviser.decide(&t.dag(), &facts, odd, Budget::default()), Advice::Holds);
    let Advice::Fails(model) = adviser.decide(&t.dag(), &facts, even, Budget::default()) else { panic!("x is odd") };
    assert_eq!(model.leaves(), [(Leaf::Var { id: 4, width: 32 }, 123_457)]);
    let later = t.add(t.offset(x, 3), t.var(5, 32));
    assert_eq!(model.value(&t.dag(), later), 123_460);
}

#[test]
fn the_filter_keeps_exactly_what_follows() {
    let (t, mut adviser) = (Terms::new(), Adviser::new());
    let [index, length] = [0, 1].map(|id| t.var(id, 32));
    let facts = [t.ult(index, length), t.ule(length, t.like(length, 1000))];
    let bounds = [0, 998, 999, 1000, 1001, 5000];
    let candidates = bounds.map(|bound| t.ule(t.offset(index, 1), t.like(index, bound)));
    assert_eq!(adviser.filter(&t.dag(), &facts, &candidates, Budget::default()), bounds.map(|bound| bound >= 1000));
    assert_eq!(adviser.filter(&t.dag(), &facts[..1], &candidates, Budget::default()), [false; 6]);
}
