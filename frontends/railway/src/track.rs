//! The physical model, and the safety conditions on it.
//!
//! Each sensor counts the trams that pass it. Only the difference between the counts at the two
//! ends of a piece of track matters, so that is what the model keeps: the trams on it, which never
//! overflows. Open line keeps no count: it may deliver a tram at any time, and takes any number.

use std::collections::VecDeque;

use iotsv_iots::cyclic::{Cyclic, Stimulus};
use iotsv_iots::{Term, Width};

use crate::network::{Network, Position, Route};

/// Enough for the second tram on a piece of track, which already breaks a condition.
const COUNT: Width = 2;

/// What the controller has asked for, as state: for each signal go, and for each point turn.
pub struct Commands {
    pub signals: Vec<Term>,
    pub points: Vec<Term>,
}

pub struct Condition {
    /// Starts with the family, `SF1` to `SF5`.
    pub name: String,
    pub holds: Term,
    /// The pieces of track that it is about, numbered as in [`Track::trams`].
    pub links: Vec<usize>,
}

/// A bit of state whose changes tell the story of a run.
pub struct Observation {
    pub term: Term,
    pub rises: String,
    pub falls: Option<String>,
}

/// The claim that a tram can run a route.
pub struct Journey {
    /// A tram has passed all its sensors in order, and no other route from its signal was ever requested.
    pub done: Term,
    /// Inputs that, held from the start, should bring that about.
    pub stimulus: Stimulus,
    /// More cycles than the generated controller needs for that.
    pub patience: usize,
}

/// Sensors, signals, points and trams, as wires of a [`Cyclic`] system.
pub struct Track {
    /// The inputs by which each route is requested.
    pub requests: Vec<Term>,
    /// For each route, whether a tram is heading for its signal, or open line may deliver one.
    pub awaited: Vec<Term>,
    /// For each sensor, whether it is high.
    pub sensors: Vec<Term>,
    /// For each signal, whether it shows go.
    pub signals: Vec<Term>,
    /// For each point, whether it lies at turn.
    pub points: Vec<Term>,
    /// For each segment and each leg of a point, the trams that are heading for its end, unless it is open line.
    pub trams: Vec<Option<Term>>,
    pub conditions: Vec<Condition>,
    pub observations: Vec<Observation>,
    /// One for each route.
    pub journeys: Vec<Journey>,
}

impl Track {
    pub fn new(network: &Network, system: &mut Cyclic, commands: &Commands) -> Track {
        let requests: Vec<Term> =
            network.route_names().map(|name| system.input(format!("{name} requested"), 1)).collect();
        let mut model = Model::new(network, system, commands);
        model.move_trams();
        let journeys = (0..network.routes.len()).map(|route| model.journey(route, &requests)).collect();
        let (conditions, observations) = (model.conditions(commands), model.observations(commands));
        let awaited = network.routes.iter().map(|route| model.awaited(route)).collect();
        let trams = (0..network.links.len()).map(|link| model.heading(link)).collect();
        let Model { sensors, signals, points, .. } = model;
        Track { requests, awaited, sensors, signals, points, trams, conditions, observations, journeys }
    }

    /// What the model takes for granted, for the list of a verdict's assumptions.
    pub fn assumptions(network: &Network) -> Vec<String> {
        let timing = network.timing;
        let interlocked = network.interlocked();
        let open: Vec<String> =
            (0..interlocked.len()).filter(|&l| !interlocked[l]).map(|l| network.link_name(l)).collect();
        let mut assumptions = vec![
            "the description shows all track and all crossings; trams stop at signals and do not reverse".to_string(),
            "at the start the network is empty, signals show stop and points lie straight".to_string(),
            format!("signals switch within {} cycles and points within {}", timing.signal, timing.point),
            format!("a sensor stays high for at least {} cycles, and goes low between two trams", timing.sensor),
        ];
        assumptions.extend((!open.is_empty()).then(|| format!("trams run on sight on {}", open.join(", "))));
        assumptions
    }
}

struct Model<'a> {
    network: &'a Network,
    system: &'a mut Cyclic,
    sensors: Vec<Term>,
    signals: Vec<Term>,
    points: Vec<Term>,
    /// The trams on each interlocked link. The legs of a facing point share one count.
    trams: Vec<Option<Term>>,
    /// For each sensor, whether a tram passes it in this cycle.
    passes: Vec<Term>,
    /// For each link, whether a tram leaves it at its end in this cycle.
    leaves: Vec<Term>,
    /// The inputs that make something happen now and not later.
    urges: Vec<Term>,
}

impl<'a> Model<'a> {
    fn new(network: &'a Network, system: &'a mut Cyclic, commands: &Commands) -> Model<'a> {
        let sensors = network.sensors.iter().map(|name| system.latch(format!("{name} high"), 1, 0)).collect();
        let mut trams: Vec<Option<Term>> = Vec::new();
        for (link, interlocked) in network.interlocked().into_iter().enumerate() {
            let facing =
                network.links[link].leg.map(|(point, _)| &network.points[point]).filter(|point| !point.trailing);
            trams.push(match facing {
                Some(point) if point.legs[1] == link => trams[point.legs[0]],
                _ => interlocked.then(|| {
                    let place = facing.map_or_else(|| network.link_name(link), |point| point.name.clone());
                    system.latch(format!("trams on {place}"), COUNT, 0)
                }),
            });
        }
        let (signals, points, passes, urges) = Default::default();
        let leaves = vec![Term::FALSE; trams.len()];
        let mut model = Model { network, system, sensors, signals, points, trams, passes, leaves, urges };
        for (signal, &wanted) in network.signals.iter().zip(&commands.signals) {
            let go = model.device(&signal.name, "go", wanted, network.timing.signal);
            model.signals.push(go);
        }
        for (point, &wanted) in network.points.iter().zip(&commands.points) {
            let turn = model.device(&point.name, "turn", wanted, network.timing.point);
            model.points.push(turn);
        }
        model
    }

    fn urge(&mut self, name: String) -> Term {
        let input = self.system.input(name, 1);
        self.urges.push(input);
        input
    }

    /// A new count of cycles, with the condition that this is cycle number `limit` of it.
    fn timer(&mut self, name: String, limit: u8) -> (Term, Term) {
        let timer = self.system.latch(name, (u8::BITS - (limit - 1).leading_zeros()).max(1), 0);
        let t = &self.system.terms;
        (timer, t.ule(t.like(timer, (limit - 1).into()), timer))
    }

    /// A signal or a point: it follows `wanted` at any time, and after `deadline` cycles at the latest.
    fn device(&mut self, name: &str, state: &str, wanted: Term, deadline: u8) -> Term {
        let actual = self.system.latch(format!("{name} at {state}"), 1, 0);
        let early = self.urge(format!("{name} switches"));
        let (waited, due) = self.timer(format!("{name} waited"), deadline);
        let t = &self.system.terms;
        let waits = t.and(t.ne(actual, wanted), t.not(t.or(early, due)));
        let next = [t.ite(waits, actual, wanted), t.ite(waits, t.offset(waited, 1), t.like(waited, 0))];
        self.system.drive(actual, next[0]);
        self.system.drive(waited, next[1]);
        actual
    }

    /// Whether a leg's point lies for it. True of a segment.
    fn is_set(&self, link: usize) -> Term {
        match self.network.links[link].leg {
            None => Term::TRUE,
            Some((point, Position::Turn)) => self.points[point],
            Some((point, Position::Straight)) => self.system.terms.not(self.points[point]),
        }
    }

    /// The trams that are heading for the end of a link.
    fn heading(&self, link: usize) -> Option<Term> {
        let (t, trams) = (&self.system.terms, self.trams[link]?);
        let facing = self.network.links[link].leg.is_some_and(|(point, _)| !self.network.points[point].trailing);
        Some(if facing { t.ite(self.is_set(link), trams, t.like(trams, 0)) } else { trams })
    }

    fn occupied(&self, trams: Option<Term>) -> Term {
        let t = &self.system.terms;
        trams.map_or(Term::FALSE, |trams| t.not(t.is_zero(trams)))
    }

    fn awaited(&self, route: &Route) -> Term {
        let feeders: Vec<Term> =
            self.network.links_to(route.sensors[0]).filter_map(|link| self.heading(link)).collect();
        let coming = feeders.iter().map(|&trams| self.occupied(Some(trams)));
        if feeders.is_empty() { Term::TRUE } else { self.system.terms.any(coming) }
    }

    fn move_trams(&mut self) {
        for sensor in 0..self.sensors.len() {
            self.sensor(sensor);
        }
        let network = self.network;
        for (link, trams) in self.trams.clone().into_iter().enumerate() {
            let Some(trams) = trams else { continue };
            let (t, from) = (&self.system.terms, network.links[link].from);
            let (enters, leaves) = (self.passes[from], t.any(network.links_from(from).map(|leg| self.leaves[leg])));
            let changed = t.ite(enters, t.offset(trams, 1), t.offset(trams, -1));
            let next = t.ite(t.ne(enters, leaves), changed, trams);
            self.system.drive(trams, next);
        }
    }

    /// A tram passes a low sensor at any time, unless a signal there shows stop. The sensor then
    /// stays high for its hold time, or for any longer time.
    fn sensor(&mut self, sensor: usize) {
        let (network, high) = (self.network, self.sensors[sensor]);
        let name = &network.sensors[sensor];
        let changes = self.urge(format!("{name} changes"));
        let (held, long_enough) = self.timer(format!("{name} held"), network.timing.sensor);
        let t = &self.system.terms;
        let go = network.signal_at(sensor).map_or(Term::TRUE, |signal| self.signals[signal]);
        let may_pass = t.all([changes, t.not(high), go]);
        let feeders: Vec<usize> = network.links_to(sensor).filter(|&link| self.trams[link].is_some()).collect();
        let mut passes = if feeders.is_empty() { may_pass } else { Term::FALSE };
        // Two trams that approach together have already broken a condition, so either may go first.
        for link in feeders {
            self.leaves[link] = t.all([may_pass, self.occupied(self.heading(link)), t.not(passes)]);
            passes = t.or(passes, self.leaves[link]);
        }
        self.passes.push(passes);
        let stays = t.and(high, t.not(t.and(long_enough, changes)));
        let later = t.ite(long_enough, held, t.offset(held, 1));
        let next = [t.or(passes, stays), t.ite(stays, later, t.like(held, 0))];
        self.system.drive(high, next[0]);
        self.system.drive(held, next[1]);
    }

    fn at_most_one(&self, counts: &[Term]) -> Term {
        let t = &self.system.terms;
        let (mut holds, mut earlier) = (Term::TRUE, Term::FALSE);
        for &count in counts {
            let some = self.occupied(Some(count));
            holds = t.all([holds, t.ule(count, t.like(count, 1)), t.not(t.and(earlier, some))]);
            earlier = t.or(earlier, some);
        }
        holds
    }

    fn conditions(&self, commands: &Commands) -> Vec<Condition> {
        let (network, t) = (self.network, &self.system.terms);
        let mut conditions = Vec::new();
        let mut add = |name, links: &[usize], holds| conditions.push(Condition { name, holds, links: links.into() });
        for (link, trams) in self.trams.iter().enumerate() {
            // SF3 covers a segment that ends in a merge.
            let alone = network.links[link].leg.is_none() && network.links_to(network.links[link].to).count() == 1;
            if let Some(trams) = trams.filter(|_| alone) {
                add(
                    format!("SF1: at most one tram is on {}", network.link_name(link)),
                    &[link],
                    self.at_most_one(&[trams]),
                );
            }
        }
        for (number, point) in network.points.iter().enumerate() {
            let [Some(straight), Some(turn)] = point.legs.map(|leg| self.trams[leg]) else { continue };
            let counts = if point.trailing { &[straight, turn][..] } else { &[straight] };
            add(format!("SF2: at most one tram is on point {}", point.name), &point.legs, self.at_most_one(counts));
            let settled = t.eq(self.points[number], commands.points[number]);
            let fits = |leg: usize| if point.trailing { t.and(settled, self.is_set(leg)) } else { settled };
            let holds = t.all(point.legs.map(|leg| t.implies(self.occupied(self.trams[leg]), fits(leg))));
            let also = if point.trailing { ", and no tram runs against it" } else { "" };
            add(format!("SF5: point {} is empty while it switches{also}", point.name), &point.legs, holds);
        }
        for (sensor, name) in network.sensors.iter().enumerate() {
            let feeders: Vec<usize> = network.links_to(sensor).collect();
            let counts: Vec<Term> = feeders.iter().filter_map(|&link| self.heading(link)).collect();
            let one_point = network.points.iter().any(|point| point.stem == sensor && point.legs == feeders[..]);
            if counts.len() > 1 && !one_point {
                add(format!("SF3: at most one tram approaches {name}"), &feeders, self.at_most_one(&counts));
            }
        }
        for pair @ &[first, second] in network.crossings.iter().filter(|pair| self.trams[pair[0]].is_some()) {
            let both = t.all([first, second].map(|link| self.occupied(self.heading(link))));
            let [first, second] = [first, second].map(|link| network.link_name(link));
            add(format!("SF4: one of {first} and {second}, which cross, is empty"), pair, t.not(both));
        }
        conditions.sort_by(|a, b| a.name[..3].cmp(&b.name[..3]));
        conditions
    }

    fn observations(&self, commands: &Commands) -> Vec<Observation> {
        let network = self.network;
        let two_way = |term: Term, words: String, [on, off]: [&str; 2]| Observation {
            term,
            rises: format!("{words} {on}"),
            falls: Some(format!("{words} {off}")),
        };
        let passing = |(name, &term)| Observation { term, rises: format!("a tram passes {name}"), falls: None };
        let mut observations: Vec<Observation> = network.sensors.iter().zip(&self.sensors).map(passing).collect();
        for (number, signal) in network.signals.iter().enumerate() {
            let (name, aspects) = (&signal.name, ["go", "stop"]);
            observations.push(two_way(self.signals[number], format!("{name} shows"), aspects));
            observations.push(two_way(commands.signals[number], format!("the controller sets {name} to"), aspects));
        }
        for (number, point) in network.points.iter().enumerate() {
            let (name, positions) = (&point.name, ["turn", "straight"]);
            observations.push(two_way(self.points[number], format!("{name} lies at"), positions));
            observations.push(two_way(commands.points[number], format!("the controller sets {name} to"), positions));
        }
        observations
    }

    /// Follows a tram along a route with one mark for each link. While the conditions hold, a link
    /// has only one tram, so the tram that leaves a marked link is the marked one.
    fn journey(&mut self, number: usize, requests: &[Term]) -> Journey {
        let network = self.network;
        let route = &network.routes[number];
        let mut arrives = self.passes[route.sensors[0]];
        for &link in &route.links {
            let mark = self.system.latch(format!("{} reached {}", route.name, network.link_name(link)), 1, 0);
            let t = &self.system.terms;
            let gone = t.any(network.links_from(network.links[link].from).map(|leg| self.leaves[leg]));
            let next = t.or(arrives, t.and(mark, t.not(gone)));
            arrives = t.and(mark, self.leaves[link]);
            self.system.drive(mark, next);
        }
        let spoilt = self.system.latch(format!("{} had a rival", route.name), 1, 0);
        let t = &self.system.terms;
        let rivals =
            (0..requests.len()).filter(|&other| other != number && network.routes[other].signal == route.signal);
        let (next, done) = (t.or(spoilt, t.any(rivals.map(|rival| requests[rival]))), t.and(arrives, t.not(spoilt)));
        self.system.drive(spoilt, next);
        let routes = [self.itinerary(route), vec![number]].concat();
        let inputs = routes.iter().map(|&route| requests[route]).chain(self.urges.iter().copied());
        let stimulus = inputs.filter_map(|input| self.system.number(input)).map(|input| (input, 1)).collect();
        let sensors: usize = routes.iter().map(|&route| network.routes[route].sensors.len()).sum();
        Journey { done, stimulus, patience: 16 * routes.len() + 2 * sensors }
    }

    /// The fewest routes that bring a tram from open line to the start of `route`, and the one that lets it leave.
    fn itinerary(&self, route: &Route) -> Vec<usize> {
        let network = self.network;
        let onward = network.routes.iter().position(|next| next.sensors[0] == route.exit());
        let mut pending = VecDeque::from([(route.sensors[0], Vec::from_iter(onward))]);
        let mut seen = vec![false; network.sensors.len()];
        while let Some((sensor, routes)) = pending.pop_front() {
            if network.links_to(sensor).all(|link| self.trams[link].is_none()) {
                return routes;
            }
            for (number, earlier) in network.routes.iter().enumerate().filter(|(_, earlier)| earlier.exit() == sensor) {
                if !std::mem::replace(&mut seen[earlier.sensors[0]], true) {
                    pending.push_back((earlier.sensors[0], [&routes[..], &[number]].concat()));
                }
            }
        }
        Vec::new()
    }
}
