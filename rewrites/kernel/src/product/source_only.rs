//! A source function by itself, contracted to its cut points.
//!
//! Soundness: as for the product of two systems, with a machine that never moves. Each path that stops at a cut
//! point is an instance of that point's template, so the segments cover every run. Nothing about a binary follows.

use iotsv_iots::{FunctionId, Terms};

use super::{Link, Pair, Position, Product};
use crate::exec::{Outcome, State};
use crate::memory::Values;
use crate::{Count, Run, Setting};

impl<'a> Product<'a> {
    /// The entry of a function that runs by itself, and notes even the hazards that plainly cannot happen.
    pub(crate) fn of_source(setting: Setting<'a>, function: FunctionId) -> Outcome<Product<'a>> {
        let mut run = Run::new(setting, Values::new(Terms::new(), 0, setting.layout.pointer_width))?;
        run.thorough = true;
        let mut states = [run.blank().state, run.blank().state];
        run.start_source(function, &mut states[0])?;
        let (positions, age) = ([Position::Entry, Position::Entry], run.values.symbols);
        let entry = Pair { positions, phis: Vec::new(), age, segment: None, states };
        Ok(Product { run, pairs: vec![entry], moves: Vec::new(), partial: true })
    }

    /// Runs a pair's segment, and links each stop of the source at a cut point to that point's pair. There is no machine.
    pub(crate) fn explore_source(&mut self, pair: usize) -> Outcome<()> {
        self.explore(pair, 1, &[])?;
        let stops = self.pairs[pair].segment.iter().flat_map(|segment| segment.stops[0].iter().enumerate().skip(1));
        for (index, stop) in stops.map(|(index, stop)| (index, stop.clone())).collect::<Vec<_>>() {
            if stop.position == Position::Exit {
                continue;
            }
            let positions = [stop.position, Position::Entry];
            let target = self.pairs.iter().position(|pair| pair.positions == positions).unwrap_or(self.pairs.len());
            let epoch = self.pairs.get(target).map_or(stop.path.state.epoch, |pair| pair.states[1].epoch);
            let mut arrivals = [stop.path.state, State::new(epoch, Count::zero(self.terms()))];
            if target == self.pairs.len() {
                let (states, phis) = self.run.generalise(&positions, &arrivals)?;
                arrivals[1].epoch = states[1].epoch;
                self.pairs.push(Pair { positions, phis, age: self.run.values.symbols, segment: None, states });
            }
            let bindings = self.run.instantiate(&self.pairs[target], &arrivals)?;
            let link =
                Link { stops: [index, 0], target: Some(target), condition: stop.guard, bindings, goals: Vec::new() };
            self.pairs[pair].segment.iter_mut().for_each(|segment| segment.links.push(link.clone()));
        }
        Ok(())
    }
}
