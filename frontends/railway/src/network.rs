//! A checked network: track, signals and interlocking tables. Elements are numbered in file order.

/// A network whose description passed the static checks.
#[derive(Clone, Debug, Default)]
pub struct Network {
    pub(crate) sensors: Vec<String>,
    pub(crate) links: Vec<Link>,
    /// Pairs of links.
    pub(crate) crossings: Vec<[usize; 2]>,
    pub(crate) points: Vec<Point>,
    pub(crate) signals: Vec<Signal>,
    pub(crate) routes: Vec<Route>,
    pub(crate) timing: Timing,
}

/// Track from one sensor to the next, in the direction of travel: a segment, or one leg of a point.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Link {
    pub from: usize,
    pub to: usize,
    pub leg: Option<(usize, Position)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Position {
    Straight,
    Turn,
}

impl Position {
    pub const BOTH: [Position; 2] = [Position::Straight, Position::Turn];

    pub fn name(self) -> &'static str {
        match self {
            Position::Straight => "straight",
            Position::Turn => "turn",
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Point {
    pub name: String,
    pub stem: usize,
    /// Whether trams run from the branches to the stem.
    pub trailing: bool,
    /// The links, straight first.
    pub legs: [usize; 2],
}

#[derive(Clone, Debug)]
pub(crate) struct Signal {
    pub name: String,
    pub sensor: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct Route {
    pub name: String,
    /// At least two.
    pub sensors: Vec<usize>,
    pub links: Vec<usize>,
    pub signal: usize,
    pub points: Vec<(usize, Position)>,
    pub conflicts: Vec<usize>,
}

impl Route {
    pub fn position(&self, point: usize) -> Option<Position> {
        self.points.iter().find(|&&(other, _)| other == point).map(|&(_, position)| position)
    }

    pub fn exit(&self) -> usize {
        self.sensors[self.sensors.len() - 1]
    }
}

/// Times in controller cycles.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Timing {
    /// The longest that a signal takes to switch.
    pub signal: u8,
    /// The longest that a point takes to switch.
    pub point: u8,
    /// The shortest that a sensor stays high after a tram.
    pub sensor: u8,
}

impl Default for Timing {
    fn default() -> Timing {
        Timing { signal: 2, point: 4, sensor: 3 }
    }
}

impl Network {
    pub fn route_names(&self) -> impl Iterator<Item = &str> {
        self.routes.iter().map(|route| route.name.as_str())
    }

    pub fn signal_count(&self) -> usize {
        self.signals.len()
    }

    pub fn point_count(&self) -> usize {
        self.points.len()
    }

    pub(crate) fn link_name(&self, link: usize) -> String {
        format!("[{}, {}]", self.sensors[self.links[link].from], self.sensors[self.links[link].to])
    }

    pub(crate) fn links_from(&self, sensor: usize) -> impl Iterator<Item = usize> {
        (0..self.links.len()).filter(move |&link| self.links[link].from == sensor)
    }

    pub(crate) fn links_to(&self, sensor: usize) -> impl Iterator<Item = usize> {
        (0..self.links.len()).filter(move |&link| self.links[link].to == sensor)
    }

    pub(crate) fn signal_at(&self, sensor: usize) -> Option<usize> {
        self.signals.iter().position(|signal| signal.sensor == sensor)
    }

    /// The other links on which a tram would endanger one on `link`.
    pub(crate) fn rivals(&self, link: usize) -> Vec<usize> {
        let crossing = self.crossings.iter().filter(|pair| pair.contains(&link)).flatten().copied();
        let legs = self.links[link].leg.into_iter().flat_map(|(point, _)| self.points[point].legs);
        self.links_to(self.links[link].to).chain(crossing).chain(legs).filter(|&other| other != link).collect()
    }

    /// For each link, whether it lies beyond some signal.
    pub(crate) fn beyond_signals(&self) -> Vec<bool> {
        let first = self.signals.iter().flat_map(|signal| self.links_from(signal.sensor)).collect();
        self.closure(first, |link| self.links_from(self.links[link].to).collect())
    }

    /// For each link, whether the interlocking answers for it. The rest is open line, driven on sight.
    ///
    /// That is every route, every point, merge and crossing beyond a signal, and all track from
    /// which a tram can reach those without passing a signal.
    pub(crate) fn interlocked(&self) -> Vec<bool> {
        let beyond = self.beyond_signals();
        let junctions = (0..self.links.len()).filter(|&link| beyond[link] && !self.rivals(link).is_empty());
        let first = self.routes.iter().flat_map(|route| route.links.iter().copied()).chain(junctions).collect();
        self.closure(first, |link| {
            let from = self.links[link].from;
            let unguarded = self.signal_at(from).is_none();
            self.links_to(from).filter(|_| unguarded).chain(self.rivals(link)).collect()
        })
    }

    fn closure(&self, mut pending: Vec<usize>, neighbours: impl Fn(usize) -> Vec<usize>) -> Vec<bool> {
        let mut reached = vec![false; self.links.len()];
        while let Some(link) = pending.pop() {
            if !std::mem::replace(&mut reached[link], true) {
                pending.extend(neighbours(link));
            }
        }
        reached
    }
}
