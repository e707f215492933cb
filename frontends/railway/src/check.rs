//! The static checks, which turn a description into a [`Network`].

use std::collections::HashMap;

use crate::document::{self, Diagnostic, Document, Findings, Name, RouteEntry, Span, suggestion};
use crate::network::{Link, Network, Point, Position, Route, Signal};

/// Reads and checks a description. The findings are in file order, and there is a network unless one is an error.
pub fn read(bytes: &[u8]) -> (Option<Network>, Vec<Diagnostic>) {
    let (text, fault) = decode(bytes);
    let mut findings = Findings::new(&text);
    let network = match fault {
        Some(fault) => {
            findings.error(&(text.len()..text.len()), fault);
            None
        }
        None => document::parse(&mut findings).map(|document| Checker::check(&document, &mut findings)),
    };
    findings.list.sort_by_key(|finding| (finding.line, finding.column));
    findings.list.dedup();
    (network.filter(|_| !findings.has_errors()), findings.list)
}

/// The text up to the first fault in its encoding. A byte-order mark may announce UTF-16.
fn decode(bytes: &[u8]) -> (String, Option<&'static str>) {
    let utf16 = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        let units = rest.chunks(2).map(|pair| pair.try_into().map_or(0xdc00, unit));
        let text: String = char::decode_utf16(units).map_while(Result::ok).collect();
        let whole = text.encode_utf16().count() * 2 == rest.len();
        (text, (!whole).then_some("this is not UTF-16, which the file's first bytes announce"))
    };
    match bytes {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => {
            let valid = rest.utf8_chunks().next().map_or("", |chunk| chunk.valid());
            let valid = valid.split('\0').next().unwrap_or_default();
            (valid.into(), (valid.len() < rest.len()).then_some("this is not UTF-8 text; save the file as UTF-8"))
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Sensor,
    Point,
    Signal,
    Route,
}

impl Kind {
    fn name(self) -> &'static str {
        ["sensor", "point", "signal", "route"][self as usize]
    }
}

/// Until an error is reported, the network's elements have the numbers that they have in the document.
struct Checker<'a, 'b> {
    findings: &'a mut Findings<'b>,
    document: &'a Document,
    numbers: [HashMap<&'a str, usize>; 4],
    network: Network,
    link_spans: Vec<Span>,
    /// Whether some track was unreadable, so that a gap in a route may be only a consequence.
    track_missing: bool,
}

impl<'a, 'b> Checker<'a, 'b> {
    fn check(document: &'a Document, findings: &'a mut Findings<'b>) -> Network {
        let sensors = document.sensors.iter().map(|name| name.text.clone()).collect();
        let network = Network { sensors, timing: document.timing, ..Network::default() };
        let mut checker = Checker {
            findings,
            document,
            numbers: Default::default(),
            network,
            link_spans: Vec::new(),
            track_missing: false,
        };
        checker.declare(Kind::Sensor, document.sensors.iter());
        checker.declare(Kind::Point, document.points.iter().map(|(name, _)| name));
        checker.declare(Kind::Signal, document.signals.iter().map(|(name, _)| name));
        checker.declare(Kind::Route, document.routes.iter().map(|route| &route.name));
        checker.track();
        checker.crossings();
        let signals = checker.signals();
        for entry in &document.routes {
            let route = checker.route(entry, &signals);
            checker.network.routes.extend(route);
        }
        if !checker.findings.has_errors() {
            checker.doubts();
        }
        checker.network
    }

    fn declare(&mut self, kind: Kind, names: impl Iterator<Item = &'a Name>) {
        for (number, name) in names.enumerate() {
            if *self.numbers[kind as usize].entry(&name.text).or_insert(number) != number {
                self.findings.error(&name.span, format!("{} `{}` is repeated", kind.name(), name.text));
            }
        }
    }

    fn find(&mut self, kind: Kind, name: &Name) -> Option<usize> {
        let numbers = &self.numbers[kind as usize];
        let number = numbers.get(name.text.as_str()).copied();
        if number.is_none() {
            let mut known: Vec<&str> = numbers.keys().copied().collect();
            known.sort_unstable();
            let hint = suggestion(&name.text, known.into_iter());
            self.findings.error(&name.span, format!("unknown {} `{}`{hint}", kind.name(), name.text));
        }
        number
    }

    /// The numbers of sensors that must all be known and differ.
    fn sensors(&mut self, names: &[Name]) -> Option<Vec<usize>> {
        let mut numbers = Vec::new();
        for name in names {
            let number = self.find(Kind::Sensor, name);
            let repeated = number.is_some() && numbers.contains(&number);
            if repeated {
                self.findings.error(&name.span, format!("sensor `{}` is repeated", name.text));
            }
            numbers.push(number.filter(|_| !repeated));
        }
        numbers.into_iter().collect()
    }

    fn track(&mut self) {
        for names in &self.document.segments {
            match self.sensors(names) {
                Some(ends) => _ = self.link(Link { from: ends[0], to: ends[1], leg: None }, &names[0].span),
                None => self.track_missing = true,
            }
        }
        for (number, (name, names)) in self.document.points.iter().enumerate() {
            let Some((names, ends)) = names.as_ref().and_then(|names| Some((names, self.sensors(names)?))) else {
                self.track_missing = true;
                continue;
            };
            let (stem, trailing) = (ends[0], self.is_trailing(names));
            let legs = [0, 1].map(|leg| {
                let (from, to) = if trailing { (ends[leg + 1], stem) } else { (stem, ends[leg + 1]) };
                self.link(Link { from, to, leg: Some((number, Position::BOTH[leg])) }, &name.span)
            });
            self.network.points.push(Point { name: name.text.clone(), stem, trailing, legs });
        }
    }

    /// Whether trams leave a point at its stem, as the segments there show, or else the routes.
    fn is_trailing(&self, [stem, straight, turn]: &[Name; 3]) -> bool {
        let segment = |end: usize| self.document.segments.iter().any(|ends| ends[end].text == stem.text);
        let mut steps = self.document.routes.iter().flat_map(|route| &route.sensors).flat_map(|list| list.windows(2));
        let arrives =
            |step: &[Name]| step[1].text == stem.text && [&straight.text, &turn.text].contains(&&step[0].text);
        !segment(1) && (segment(0) || steps.any(arrives))
    }

    fn link(&mut self, link: Link, span: &Span) -> usize {
        let network = &mut self.network;
        let point = |link: &Link| link.leg.map(|(point, _)| point);
        let [from, to] = [link.from, link.to].map(|sensor| &network.sensors[sensor]);
        let mut others = network.links.iter();
        if others.clone().any(|other| (other.from, other.to) == (link.from, link.to)) {
            self.findings.error(span, format!("the track from {from} to {to} is repeated"));
        } else if others.clone().any(|other| (other.to, other.from) == (link.from, link.to)) {
            self.findings
                .error(span, format!("the track between {from} and {to} runs both ways; trams do not reverse"));
        } else if others.any(|other| other.from == link.from && (link.leg.is_none() || point(other) != point(&link))) {
            self.findings.error(span, format!("other track already leaves {from}; only a point can divide it"));
        }
        network.links.push(link);
        self.link_spans.push(span.clone());
        network.links.len() - 1
    }

    fn between(&mut self, from: usize, to: usize, span: &Span, context: &str) -> Option<usize> {
        let network = &self.network;
        let link = network.links_from(from).find(|&link| network.links[link].to == to);
        if link.is_none() && !self.track_missing {
            let (from, to) = (&network.sensors[from], &network.sensors[to]);
            self.findings.error(span, format!("{context}: no track leads from {from} to {to}"));
        }
        link
    }

    fn crossings(&mut self) {
        for pair in &self.document.crossings {
            let links = pair.each_ref().map(|names| {
                let ends = self.sensors(names)?;
                self.between(ends[0], ends[1], &names[0].span, "unknown segment")
            });
            let [Some(first), Some(second)] = links else { continue };
            let links = [first.min(second), first.max(second)];
            if first == second {
                self.findings.error(&pair[1][0].span, "a segment cannot cross itself");
            } else if self.network.crossings.contains(&links) {
                self.findings.error(&pair[0][0].span, "this crossing is repeated");
            }
            self.network.crossings.push(links);
        }
    }

    /// Returns the sensor of each signal of the document.
    fn signals(&mut self) -> Vec<Option<usize>> {
        let document = self.document;
        let place = |(name, sensor): &(Name, Option<Name>)| {
            let at = sensor.as_ref()?;
            let sensor = self.find(Kind::Sensor, at)?;
            if let Some(other) = self.network.signal_at(sensor) {
                let other = &self.network.signals[other].name;
                self.findings.error(&at.span, format!("signal {other} already stands at {}", at.text));
            }
            self.network.signals.push(Signal { name: name.text.clone(), sensor });
            Some(sensor)
        };
        document.signals.iter().map(place).collect()
    }

    fn route(&mut self, entry: &RouteEntry, signals: &[Option<usize>]) -> Option<Route> {
        let name = &entry.name.text;
        let conflicts = self.conflicts(entry);
        let points =
            entry.points.iter().filter_map(|(point, at)| Some((self.find(Kind::Point, point)?, (*at)?))).collect();
        let signal = entry.signal.as_ref().and_then(|signal| self.find(Kind::Signal, signal));
        let names = entry.sensors.as_ref()?;
        let sensors = self.sensors(names);
        if names.len() < 2 {
            self.findings.error(&entry.name.span, format!("route {name} needs at least two sensors"));
            return None;
        }
        if let Some(signal) = signal
            && let Some(at) = signals[signal].map(|sensor| &self.network.sensors[sensor])
            && *at != names[0].text
        {
            let signal = &self.document.signals[signal].0.text;
            let message = format!("route {name} does not start at its signal: {signal} stands at {at}");
            self.findings.error(&names[0].span, message);
        }
        let mut links = Vec::new();
        for step in names.windows(2).filter(|step| step[0].text != step[1].text) {
            let ends = [0, 1].map(|end| self.numbers[Kind::Sensor as usize].get(step[end].text.as_str()).copied());
            let [Some(from), Some(to)] = ends else { continue };
            let link = self.between(from, to, &step[1].span, &format!("route {name} does not follow the track"));
            if let Some((point, needed)) = link.and_then(|link| self.network.links[link].leg) {
                self.position(entry, point, needed, &step[1]);
            }
            links.extend(link);
        }
        Some(Route { name: name.clone(), sensors: sensors?, links, signal: signal?, points, conflicts })
    }

    fn position(&mut self, entry: &RouteEntry, point: usize, needed: Position, reached: &Name) {
        let (route, point, need) = (&entry.name.text, &self.document.points[point].0.text, needed.name());
        match entry.points.iter().find(|(name, _)| name.text == *point) {
            None => {
                let message = format!("route {route} passes point {point} without a position; it needs \"{need}\"");
                self.findings.error(&reached.span, message);
            }
            Some((name, Some(given))) if *given != needed => {
                let (given, sensor) = (given.name(), &reached.text);
                let message =
                    format!("route {route} sets {point} to \"{given}\", but needs \"{need}\" to reach {sensor}");
                self.findings.error(&name.span, message);
            }
            Some(_) => {}
        }
    }

    fn conflicts(&mut self, entry: &RouteEntry) -> Vec<usize> {
        let route = &entry.name.text;
        let mut conflicts = Vec::new();
        for name in &entry.conflicts {
            let Some(number) = self.find(Kind::Route, name) else { continue };
            let other = &name.text;
            if other == route {
                self.findings.error(&name.span, format!("route {route} cannot conflict with itself"));
            } else if conflicts.contains(&number) {
                self.findings.error(&name.span, format!("the conflict with {other} is repeated"));
            } else if self.document.routes[number].conflicts.iter().all(|back| back.text != *route) {
                self.findings.error(&name.span, format!("one-sided conflict: {other} does not list {route}"));
            }
            conflicts.push(number);
        }
        conflicts
    }

    /// Warnings about a network without errors. Whether it is safe is for a proof to say.
    fn doubts(&mut self) {
        let network = &self.network;
        for (number, (route, entry)) in network.routes.iter().zip(&self.document.routes).enumerate() {
            let mut danger: Vec<usize> = route.links.iter().flat_map(|&link| network.rivals(link)).collect();
            danger.extend(&route.links);
            for (_, other) in network.routes[..number].iter().enumerate().filter(|(n, _)| !route.conflicts.contains(n))
            {
                let opposed = route.points.iter().find(|&&(point, at)| other.position(point).is_some_and(|p| p != at));
                let met = other.links.iter().find(|link| danger.contains(link));
                let place = (opposed.map(|&(point, _)| network.points[point].name.clone()))
                    .or(met.map(|&link| network.link_name(link)));
                if let Some(place) = place {
                    let message = format!("{} and {} meet at {place}, but list no conflict", other.name, route.name);
                    self.findings.warn(&entry.name.span, message);
                }
            }
            for signal in route.sensors[1..route.sensors.len() - 1].iter().filter_map(|&at| network.signal_at(at)) {
                let message =
                    format!("route {} does not clear {} on its way", route.name, network.signals[signal].name);
                self.findings.warn(&entry.name.span, message);
            }
        }
        let (beyond, interlocked) = (network.beyond_signals(), network.interlocked());
        for link in (0..network.links.len()).filter(|&link| !interlocked[link]) {
            if beyond[link] || !network.rivals(link).is_empty() {
                let message =
                    format!("{} is on no route: it is open line, with no safety condition", network.link_name(link));
                self.findings.warn(&self.link_spans[link], message);
            }
        }
    }
}
