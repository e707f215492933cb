//! Draws a transition system: its straight runs of locations in a column, with the other edges beside it.

use iotsv_iots::{Loc, Place, Role, System};
use minijinja::{Value, context};

const LINE_HEIGHT: usize = 14;
const GAP: usize = 18;
const BOX_WIDTH: usize = 340;
/// The room for edges on either side, and the distance between two of them.
const MARGIN: usize = 80;
const LANE: usize = 7;
/// What fits a box.
const MOST_LINES: usize = 6;
const MOST_CHARACTERS: usize = 48;

/// The locations in runs that are entered only at their first and left only at their last, in order of place.
fn blocks(system: &System) -> Vec<Vec<Loc>> {
    let mut entries = vec![0_u32; system.locations.len()];
    entries[Loc::ENTRY.index()] = 2;
    for location in &system.locations {
        let next = location.exit.successors();
        next.iter().for_each(|at| entries[at.index()] += if next.len() == 1 { 1 } else { 2 });
    }
    let follower = |at: &Loc| match system.locations[at.index()].exit.successors()[..] {
        [next] if entries[next.index()] == 1 => Some(next),
        _ => None,
    };
    let heads = (0..entries.len() as u32).map(Loc).filter(|at| entries[at.index()] > 1);
    let mut blocks: Vec<Vec<Loc>> = heads.map(|head| std::iter::successors(Some(head), follower).collect()).collect();
    let place = |block: &[Loc]| system.locations[block[block.len() - 1].index()].place;
    blocks.sort_by_key(|block| (block[0] != Loc::ENTRY, place(block)));
    blocks
}

/// `label` gives the lines of a location. A system of more than `most_blocks` runs is not drawn.
pub fn draw(system: &System, most_blocks: usize, label: &dyn Fn(Loc) -> Vec<String>) -> Option<Value> {
    let blocks = blocks(system);
    if blocks.len() > most_blocks {
        return None;
    }
    let (mut boxes, mut spans, mut top) = (Vec::new(), Vec::new(), 2);
    for block in &blocks {
        let locations = || block.iter().map(|at| &system.locations[at.index()]);
        let mut lines: Vec<String> = block.iter().flat_map(|&at| label(at)).collect();
        lines.dedup();
        if lines.len() > MOST_LINES {
            lines.splice(MOST_LINES - 2..lines.len() - 1, ["…".to_owned()]);
        }
        let line =
            if let Place::Text { line, .. } = system.locations[block[0].index()].place { Some(line) } else { None };
        lines.insert(0, format!("L{}{}", block[0].0, line.map(|line| format!(", line {line}")).unwrap_or_default()));
        let class = if locations().any(|location| location.role() != Role::Processing) { "io" } else { "" };
        let height = lines.len() * LINE_HEIGHT + 8;
        let cut = |line: &String| -> String {
            line.chars().take(MOST_CHARACTERS).chain(line.chars().nth(MOST_CHARACTERS).map(|_| '…')).collect()
        };
        let lines: Vec<String> = lines.iter().map(cut).collect();
        boxes.push(context! { class, x => MARGIN, y => top, width => BOX_WIDTH, height, lines });
        spans.push((top, top + height));
        top += height + GAP;
    }
    let (width, mut edges) = (BOX_WIDTH + 2 * MARGIN, Vec::new());
    for (from, block) in blocks.iter().enumerate() {
        let next = system.locations[block[block.len() - 1].index()].exit.successors();
        for to in next.iter().filter_map(|&at| blocks.iter().position(|block| block[0] == at)) {
            let (start, end, reach) = (spans[from].1, spans[to].0, (LANE * (1 + from.abs_diff(to))).min(MARGIN - 4));
            let (class, path) = if to == from + 1 {
                ("", format!("M{} {start}V{end}", width / 2))
            } else if to > from {
                ("", format!("M{} {}h{reach}V{}h-{reach}", MARGIN + BOX_WIDTH, start - 6, end + 8))
            } else {
                ("back", format!("M{MARGIN} {}h-{reach}V{}h{reach}", start - 6, end + 8))
            };
            edges.push(context! { class, path });
        }
    }
    Some(context! { width, height => top, line_height => LINE_HEIGHT, boxes, edges })
}
