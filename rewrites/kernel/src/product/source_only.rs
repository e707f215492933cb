//! A source function by itself, contracted to its cut points.
//!
//! Soundness: as for the product of two systems, with a machine that never moves. Each path that stops at a cut
//! point is an instance of that point's template, so the segments cover every run. Nothing about a binary follows.

use iotsv_iots::FunctionId;

use super::{Position, Product, ProductEdge, ProductNode, Templates};
use crate::exec::{Outcome, State};
use crate::program::Mode;
use crate::{Count, Executor, Setting};

impl<'a> Product<'a> {
    /// The entry of a function that runs by itself, and notes even the hazards that plainly cannot happen.
    pub(crate) fn of_source(setting: Setting<'a>, function: FunctionId) -> Outcome<Product<'a>> {
        let mut executor = Executor::new(setting, Mode::Hazards)?;
        let mut states = [executor.blank().state, executor.blank().state];
        executor.start_source(function, &mut states[0])?;
        Ok(Product { partial: true, ..Product::from_entry(executor, states) })
    }

    /// Runs a node's segment, and connects each path end at a cut point to that point's node.
    pub(crate) fn explore_source(&mut self, node: usize) -> Outcome<()> {
        self.explore(node, 1, &[])?;
        let path_ends =
            self.nodes[node].segment.iter().flat_map(|segment| segment.path_ends[0].iter().enumerate().skip(1));
        for (index, path_end) in path_ends.map(|(index, path_end)| (index, path_end.clone())).collect::<Vec<_>>() {
            if path_end.position == Position::Exit {
                continue;
            }
            let positions = [path_end.position, Position::Entry];
            let target = self.nodes.iter().position(|node| node.positions == positions).unwrap_or(self.nodes.len());
            let epoch =
                self.nodes.get(target).map_or(path_end.path.state.memory.epoch, |node| node.states[1].memory.epoch);
            let mut arrivals = [path_end.path.state, State::new(epoch, Count::zero(self.terms()))];
            if target == self.nodes.len() {
                let (states, phis) = Templates::new(&mut self.executor).generalise(&positions, &arrivals)?;
                arrivals[1].memory.epoch = states[1].memory.epoch;
                self.nodes.push(ProductNode { positions, phis, age: self.executor.symbols(), segment: None, states });
            }
            let bindings = Templates::new(&mut self.executor).bind(&self.nodes[target], &arrivals)?;
            let edge = ProductEdge {
                path_ends: [index, 0],
                target: Some(target),
                condition: path_end.guard,
                bindings,
                goals: Vec::new(),
            };
            self.nodes[node].segment.iter_mut().for_each(|segment| segment.edges.push(edge.clone()));
        }
        Ok(())
    }
}
