//! Tells apart the ways into an unrolled loop before which the binary has done the rounds that are left over.

use iotsv_iots::{Term, Var};
use iotsv_kernel::{Cell, Move, Obstacle, Product, Side, Stop};

use super::{Survey, segment};

/// The most ways into one loop.
const MAX_WAYS: usize = 8;

/// A register that holds one of a few neighbouring values, as a counter does after a varying number of rounds.
fn peeled_counter(product: &Product, survey: &Survey, stop: &Stop) -> Option<Var> {
    let (run, terms, point) = (product.run(), product.terms(), stop.position.point()?);
    survey.points(Side::Source).find(|source| survey.factor(source, point) > 1)?;
    let is_counter = |value: Term| {
        let cases = run.cases(value);
        let near = |&(_, other): &(Term, Term)| {
            run.offset_value(terms.sub(other, cases[0].1)).is_some_and(|gap| gap.abs() <= 256)
        };
        (2..=MAX_WAYS).contains(&cases.len()) && cases.iter().all(near)
    };
    let registers = (0..run.layout.machine().ok()?.variables().len() as u32).map(Var);
    registers.into_iter().find(|&var| product.value_at(stop, &Cell::Variable(0, var)).is_some_and(is_counter))
}

/// Parts the machine's stops until each stands for one number of rounds. Gives those that are parts.
pub(super) fn part_stops(product: &mut Product, survey: &Survey, pair: usize) -> Result<Vec<usize>, Obstacle> {
    let (mut parts, mut stop) = (Vec::new(), 1);
    loop {
        let stops = &segment(product, pair).stops[Side::Machine as usize];
        let Some(arrival) = stops.get(stop) else { return Ok(parts) };
        let enters = arrival.position != stops[0].position && parts.len() < 2 * MAX_WAYS;
        match peeled_counter(product, survey, arrival).filter(|_| enters) {
            Some(by) => {
                parts.extend([stop, stops.len()]);
                product.make(Move::Split { pair, stop, by })?;
            }
            None => stop += 1,
        }
    }
}
