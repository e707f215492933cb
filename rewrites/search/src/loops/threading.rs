//! Tells apart the ways round an endless loop on some of which the binary jumps past the head, into the next round.
//!
//! The source goes round whatever happens, so only the number of events says how many of its rounds a way stands for.

use iotsv_kernel::{Inconclusive, Move, PathEnd, Product};

use super::{LoopAnalysis, segment};

/// Parts each path end of the machine whose events may be those of one round of the source, or those of more.
pub(super) fn part_by_rounds(product: &mut Product, analysis: &LoopAnalysis, node: usize) -> Result<(), Inconclusive> {
    let is_endless = |end: &PathEnd| {
        end.position.point().and_then(|point| analysis.profiles.get(point)).is_some_and(|profile| !profile.can_end)
    };
    let [sources, machines] = segment(product, node).path_ends.clone();
    for (mut path_end, machine) in machines.iter().enumerate().skip(1).filter(|(_, end)| is_endless(end)) {
        let may_stop = |source: &PathEnd| (machine.count.low..machine.count.high).contains(&source.count.high);
        for like in (1..sources.len()).filter(|&at| is_endless(&sources[at]) && may_stop(&sources[at])) {
            product.make(Move::SplitByCount { node, path_end, like })?;
            path_end = segment(product, node).path_ends[1].len() - 1;
        }
    }
    Ok(())
}
