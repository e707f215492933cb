//! Tells apart the ways into an unrolled loop before which the binary has done the rounds that are left over.

use iotsv_iots::{Term, Var};
use iotsv_kernel::{Cell, Inconclusive, Move, PathEnd, Product, Side};

use super::{LoopAnalysis, segment};

/// The most ways into one loop.
const MAX_WAYS: usize = 8;

/// A register that holds one of a few neighbouring values, as a counter does after a varying number of rounds.
fn peeled_counter(product: &Product, analysis: &LoopAnalysis, path_end: &PathEnd) -> Option<Var> {
    let (executor, terms, point) = (product.executor(), product.terms(), path_end.position.point()?);
    analysis.points(Side::Source).find(|source| analysis.factor(source, point) > 1)?;
    let is_counter = |value: Term| {
        let cases = executor.cases(value);
        let near = |&(_, other): &(Term, Term)| {
            executor.offset_value(terms.sub(other, cases[0].1)).is_some_and(|gap| gap.abs() <= 256)
        };
        (2..=MAX_WAYS).contains(&cases.len()) && cases.iter().all(near)
    };
    let registers = (0..executor.map().machine().ok()?.variables().len() as u32).map(Var);
    registers.into_iter().find(|&var| product.value_at(path_end, &Cell::Variable(0, var)).is_some_and(is_counter))
}

/// Parts the machine's path ends until each stands for one number of rounds. Gives those that are parts.
pub(super) fn part_path_ends(
    product: &mut Product,
    analysis: &LoopAnalysis,
    node: usize,
) -> Result<Vec<usize>, Inconclusive> {
    let (mut parts, mut path_end) = (Vec::new(), 1);
    loop {
        let path_ends = &segment(product, node).path_ends[Side::Machine as usize];
        let Some(arrival) = path_ends.get(path_end) else { return Ok(parts) };
        let enters = arrival.position != path_ends[0].position && parts.len() < 2 * MAX_WAYS;
        match peeled_counter(product, analysis, arrival).filter(|_| enters) {
            Some(by) => {
                parts.extend([path_end, path_ends.len()]);
                product.make(Move::Split { node, path_end, by })?;
            }
            None => path_end += 1,
        }
    }
}
