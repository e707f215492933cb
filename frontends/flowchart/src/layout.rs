//! Lays a chart out in layers, after Sugiyama. Boxes take the even layers, and labels those between.

use std::fmt::Write;

use serde::Serialize;

use crate::chart::Chart;
use crate::mermaid::{Direction, Kind};

/// The size of a character of the fixed-width font.
const LETTER: [f64; 2] = [7.3, 15.0];
const LONGEST_LINE: usize = 30;
/// Between neighbours in a layer, and between layers.
const GAP: [f64; 2] = [22.0, 26.0];
const MOST_PLACES: usize = 200_000;
const SWEEPS: usize = 24;

#[derive(Serialize)]
pub struct Drawing {
    pub width: f64,
    pub height: f64,
    /// In the order of [`Chart::nodes`].
    pub boxes: Vec<(Kind, Caption)>,
    /// In the order of [`Chart::arrows`]: the data of an SVG path, and the label.
    pub arrows: Vec<(String, Caption)>,
}

/// Lines of text in a frame with this centre.
#[derive(Serialize)]
pub struct Caption {
    pub x: f64,
    pub y: f64,
    pub width: f64,
    pub height: f64,
    pub lines: Vec<String>,
    /// How many of the lines are a name.
    pub heading: usize,
}

/// A box, a label, or a point at which an arrow crosses a layer.
struct Place {
    layer: usize,
    /// Along the layer, and across it.
    size: [f64; 2],
    centre: f64,
    /// In the layer before, and in the next.
    neighbours: [Vec<usize>; 2],
}

struct Layout {
    places: Vec<Place>,
    layers: Vec<Vec<usize>>,
}

fn wrap(text: &str) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        match lines.last_mut().filter(|line| line.chars().count() + word.chars().count() < LONGEST_LINE) {
            Some(line) => _ = write!(line, " {word}"),
            None => lines.push(word.into()),
        }
    }
    lines
}

fn caption(lines: Vec<String>, heading: usize, kind: Option<Kind>) -> Caption {
    let columns = |line: &String| line.chars().map(|it| if it >= '\u{2e80}' { 2.0 } else { 1.0 }).sum::<f64>();
    let text = (lines.iter().map(columns).fold(0.0, f64::max) * LETTER[0], lines.len() as f64 * LETTER[1]);
    let (width, height) = match kind {
        Some(Kind::Decision) => (text.0 * 1.5 + 30.0, text.1 * 3.0 + 12.0),
        Some(Kind::End) => (text.0.hypot(text.1) + 18.0, text.0.hypot(text.1) + 18.0),
        Some(_) => (text.0.max(50.0) + 24.0, text.1 + 20.0),
        None if lines.is_empty() => (0.0, 0.0),
        None => (text.0 + 8.0, text.1 + 4.0),
    };
    Caption { x: 0.0, y: 0.0, width: width.round(), height: height.round(), lines, heading }
}

impl Chart {
    /// `None` if it is too large to draw.
    pub fn drawing(&self) -> Option<Drawing> {
        let sideways = matches!(self.direction, Direction::Right | Direction::Left);
        let size = |it: &Caption| if sideways { [it.height, it.width] } else { [it.width, it.height] };
        let mut layout = Layout { places: Vec::new(), layers: Vec::new() };
        let (mut boxes, mut labels, mut routes) = (Vec::new(), Vec::new(), Vec::new());
        for (node, rank) in self.nodes.iter().zip(self.ranks()) {
            let mut lines = wrap(&node.name);
            let heading = if node.kind == Kind::Decision { 0 } else { lines.len() };
            lines.extend(node.lines.iter().flat_map(|line| line.split(';')).flat_map(wrap));
            let caption = caption(lines, heading, Some(node.kind));
            layout.add(2 * rank, size(&caption));
            boxes.push((node.kind, caption));
        }
        for arrow in &self.arrows {
            let label = caption(wrap(&arrow.label), 0, None);
            let (from, to) = (layout.places[arrow.from].layer, layout.places[arrow.to].layer);
            let crossed: Vec<usize> =
                if to < from { (to + 1..from).rev().collect() } else { (from + 1..to.max(from + 2)).collect() };
            let mut route = vec![arrow.from, layout.add(crossed[0], size(&label))];
            route.extend(crossed[1..].iter().map(|&layer| layout.add(layer, [0.0; 2])));
            // An arrow back to its own box leaves by one side of its label, and returns by the other.
            route.extend((from == to).then(|| layout.add(from + 1, [0.0; 2])));
            route.push(arrow.to);
            route.windows(2).for_each(|pair| layout.join(pair[0], pair[1]));
            labels.push(label);
            routes.push(route);
            if layout.places.len() > MOST_PLACES {
                return None;
            }
        }
        let breadth = layout.arrange();
        let (bands, length) = layout.bands();
        let point = |along: f64, across: f64| {
            let across =
                if matches!(self.direction, Direction::Up | Direction::Left) { length - across } else { across };
            if sideways { (across.round(), along.round()) } else { (along.round(), across.round()) }
        };
        let centre = |place: usize| point(layout.places[place].centre, bands[layout.places[place].layer].0);
        boxes.iter_mut().enumerate().for_each(|(place, (_, it))| (it.x, it.y) = centre(place));
        let mut arrows = Vec::new();
        for (route, mut label) in routes.iter().zip(labels) {
            (label.x, label.y) = centre(route[1]);
            let mut path = String::new();
            for pair in route.windows(2) {
                let [(a, from), (b, to)] = [(pair[0], pair[1]), (pair[1], pair[0])].map(|(place, other)| {
                    layout.port(place, other, self.nodes.get(place).map(|node| node.kind), &bands)
                });
                let turn = if from[1] == to[1] { from[1] + GAP[1] / 2.0 } else { (from[1] + to[1]) / 2.0 };
                let points = [(a, from[0]), (a, from[1]), (a, turn), (b, turn), (b, to[1]), (b, to[0])];
                for (command, (along, across)) in
                    [if path.is_empty() { "M" } else { "L" }, "L", "C", " ", " ", "L"].iter().zip(points)
                {
                    let (x, y) = point(along, across);
                    _ = write!(path, "{command}{x} {y}");
                }
            }
            arrows.push((path, label));
        }
        let (width, height) = if sideways { (length, breadth) } else { (breadth, length) };
        Some(Drawing { width: width.round(), height: height.round(), boxes, arrows })
    }

    /// The longest way to each box, without the arrows that lead back in a search from the initial state.
    fn ranks(&self) -> Vec<usize> {
        let (mut seen, mut finished) = (vec![false; self.nodes.len()], Vec::new());
        let targets = |node: usize| self.nodes[node].arrows.iter().map(|&arrow| self.arrows[arrow].to);
        for root in [self.states[0]].into_iter().chain(0..self.nodes.len()) {
            let mut pending = vec![(root, false)];
            while let Some((node, is_done)) = pending.pop() {
                if is_done {
                    finished.push(node);
                } else if !std::mem::replace(&mut seen[node], true) {
                    pending.push((node, true));
                    pending.extend(targets(node).rev().map(|target| (target, false)));
                }
            }
        }
        let mut ranks = vec![0; self.nodes.len()];
        for node in finished.into_iter().rev() {
            seen[node] = false;
            targets(node)
                .filter(|&target| seen[target])
                .for_each(|target| ranks[target] = ranks[target].max(ranks[node] + 1));
        }
        ranks
    }
}

impl Layout {
    fn add(&mut self, layer: usize, size: [f64; 2]) -> usize {
        self.layers.resize(self.layers.len().max(layer + 1), Vec::new());
        self.layers[layer].push(self.places.len());
        self.places.push(Place { layer, size, centre: 0.0, neighbours: Default::default() });
        self.places.len() - 1
    }

    fn join(&mut self, first: usize, second: usize) {
        for (place, other) in [(first, second), (second, first)] {
            let (own, theirs) = (self.places[place].layer, self.places[other].layer);
            if own != theirs {
                self.places[place].neighbours[usize::from(theirs > own)].push(other);
            }
        }
    }

    /// Sweeps up and down, and moves each place towards its neighbours. Gives the breadth of the whole.
    fn arrange(&mut self) -> f64 {
        for sweep in 0..SWEEPS {
            let (side, is_settling) = (sweep % 2, sweep >= SWEEPS / 2);
            for turn in 0..self.layers.len() {
                let layer = if side == 0 { turn } else { self.layers.len() - 1 - turn };
                let wish = |&number: &usize| {
                    let place = &self.places[number];
                    let near = if is_settling { place.neighbours.concat() } else { place.neighbours[side].clone() };
                    let sum: f64 = near.iter().map(|&other| self.places[other].centre).sum();
                    (if near.is_empty() { place.centre } else { sum / near.len() as f64 }, number)
                };
                let mut wishes: Vec<(f64, usize)> = self.layers[layer].iter().map(wish).collect();
                if !is_settling {
                    wishes.sort_by(|a, b| a.0.total_cmp(&b.0));
                }
                self.layers[layer] = wishes.iter().map(|wish| wish.1).collect();
                self.spread(&wishes);
            }
        }
        let edge =
            |sign: f64| self.places.iter().map(|it| sign * it.centre + it.size[0] / 2.0).fold(f64::MIN, f64::max);
        let (left, right) = (edge(-1.0) + GAP[0], edge(1.0) + GAP[0]);
        self.places.iter_mut().for_each(|place| place.centre += left);
        left + right
    }

    /// Puts places in this order as near to their wishes as their sizes allow, by pooling those that collide.
    fn spread(&mut self, wishes: &[(f64, usize)]) {
        let (mut offsets, mut end, mut pools) = (Vec::new(), 0.0, Vec::<(f64, usize)>::new());
        for &(wish, place) in wishes {
            let room = self.places[place].size[0] + GAP[0];
            offsets.push(end + room / 2.0);
            let mut pool = (wish - end - room / 2.0, 1);
            end += room;
            while let Some(last) = pools.pop_if(|last| last.0 / last.1 as f64 > pool.0 / pool.1 as f64) {
                pool = (pool.0 + last.0, pool.1 + last.1);
            }
            pools.push(pool);
        }
        let starts = pools.into_iter().flat_map(|(sum, count)| std::iter::repeat_n(sum / count as f64, count));
        for ((&(_, place), offset), start) in wishes.iter().zip(offsets).zip(starts) {
            self.places[place].centre = start + offset;
        }
    }

    /// The middle of each layer with half its thickness, and the length of the whole.
    fn bands(&self) -> (Vec<(f64, f64)>, f64) {
        let mut end = GAP[1];
        let band = |layer: &Vec<usize>| {
            let half = layer.iter().map(|&place| self.places[place].size[1] / 2.0).fold(0.0, f64::max);
            end += 2.0 * half + GAP[1];
            (end - GAP[1] - half, half)
        };
        (self.layers.iter().map(band).collect(), end)
    }

    /// Where the line to `other` leaves a place: along the layer, and across it at the outline and beyond the layer.
    fn port(&self, place: usize, other: usize, kind: Option<Kind>, bands: &[(f64, f64)]) -> (f64, [f64; 2]) {
        let (own, theirs) = (&self.places[place], &self.places[other]);
        let (side, (middle, half)) = (usize::from(theirs.layer >= own.layer), bands[own.layer]);
        let (sign, rivals) = (2.0 * side as f64 - 1.0, &own.neighbours[side]);
        let Some(kind) = kind else { return (own.centre, [middle, middle + sign * half]) };
        let before = rivals.iter().filter(|&&rival| self.places[rival].centre < theirs.centre).count();
        let share = (2 * before + 2) as f64 / (rivals.len() + 1) as f64 - 1.0;
        let outline = match kind {
            Kind::Decision => 1.0 - share.abs(),
            Kind::End => (1.0 - share * share).sqrt(),
            Kind::State | Kind::Action => 1.0,
        };
        (
            own.centre + share * own.size[0] / 2.0,
            [middle + sign * outline * own.size[1] / 2.0, middle + sign * (half + 6.0)],
        )
    }
}
