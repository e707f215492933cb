//! A drawing of a network, with trams running from left to right, above its interlocking tables.
//!
//! For a page that marks a run, each link has the id `l` and its number, and each signal `s`.

use crate::network::{Network, Position};

const MARGIN: usize = 40;
const ROW: usize = 70;
const LINE: usize = 22;
/// The width of one character of the fixed-width font.
const LETTER: usize = 8;

const STYLE: &str = "text{font:13px monospace;fill:#111}.middle{text-anchor:middle}.head{font-weight:bold}\
    .label{paint-order:stroke;stroke:#fff;stroke-width:4px}\
    path{fill:none;stroke:#333;stroke-width:2.5;marker-end:url(#arrow)}.open{stroke:#999;stroke-dasharray:6 4}\
    .leg{stroke:#1565c0}.turn{stroke-width:1.5}.sensor{fill:#fff;stroke:#111;stroke-width:2}.signal{fill:#c62828}\
    line{stroke:#777}.bridge{fill:none;stroke:#fff;stroke-width:9}\
    .crossing{fill:none;stroke:#6a1b9a;stroke-width:2}.tie{stroke:#6a1b9a;stroke-dasharray:2 3}.mark{fill:#6a1b9a}";

/// How many straight pieces stand for a bow.
const PIECES: usize = 32;

type Point = (f64, f64);

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

fn text(x: usize, y: usize, class: &str, words: &str) -> String {
    format!("<text x=\"{x}\" y=\"{y}\" class=\"{class}\">{}</text>\n", escape(words))
}

/// The text of `network.svg`.
pub fn drawing(network: &Network) -> String {
    let names = network.sensors.iter().chain(network.signals.iter().map(|signal| &signal.name));
    let step = names.map(|name| name.chars().count() * LETTER + 24).max().unwrap_or(0).max(120);
    let place = |(column, row): (usize, usize)| (step / 2 + MARGIN / 2 + column * step, 2 * MARGIN + row * ROW);
    let places: Vec<(usize, usize)> = layout(network).into_iter().map(place).collect();
    let mut body = track(network, &places);
    let mut width = places.iter().map(|&(x, _)| x + step / 2).max().unwrap_or(0);
    let mut top = places.iter().map(|&(_, y)| y).max().unwrap_or(0) + 2 * MARGIN;
    let legend = "Dashed: open line. Blue: a point's legs, the thin one for turn. Red: a signal. \
        Purple: a crossing. Other tracks do not meet.";
    body += &text(MARGIN, top - LINE, "", legend);
    width = width.max(MARGIN + legend.len() * LETTER);
    for rows in tables(network) {
        let mut left = MARGIN;
        for column in 0..rows[0].len() {
            for (number, row) in rows.iter().enumerate() {
                body += &text(left, top + (number + 1) * LINE, if number == 0 { "head" } else { "" }, &row[column]);
            }
            left += (rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0) + 3) * LETTER;
        }
        body += &format!("<line x1=\"{MARGIN}\" x2=\"{left}\" y1=\"{0}\" y2=\"{0}\"/>\n", top + LINE + 6);
        (width, top) = (width.max(left), top + (rows.len() + 1) * LINE);
    }
    let (width, height) = (width + MARGIN, top + MARGIN);
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\">\n\
         <title>Track plan and interlocking tables</title>\n<style>{STYLE}</style>\n\
         <marker id=\"arrow\" markerUnits=\"userSpaceOnUse\" markerWidth=\"10\" markerHeight=\"10\" refX=\"16\" refY=\"5\" \
         orient=\"auto\"><polygon points=\"0,0 10,5 0,10\" fill=\"#333\"/></marker>\n\
         <rect width=\"{width}\" height=\"{height}\" fill=\"#fff\"/>\n{body}</svg>\n"
    )
}

/// The line of a link. Track that leads back, or past other sensors of its row, bows out of their way.
fn course(from: (usize, usize), to: (usize, usize), places: &[(usize, usize)]) -> Vec<Point> {
    let ((x1, y1), (x2, y2)) = (from, to);
    let hidden = x2 <= x1 || (y1 == y2 && places.iter().any(|&(x, y)| y == y1 && x1 < x && x < x2));
    let point = |piece: usize| {
        let part = piece as f64 / PIECES as f64;
        let (eased, bow) = (part * part * (3.0 - 2.0 * part), 2.0 * ROW as f64 * part * (1.0 - part));
        let (part, bow) = if hidden { (eased, bow) } else { (part, 0.0) };
        (x1 as f64 + part * (x2 as f64 - x1 as f64), y1 as f64 + part * (y2 as f64 - y1 as f64) + bow)
    };
    (0..=PIECES).map(point).collect()
}

fn coordinates(points: &[Point]) -> String {
    points.iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect::<Vec<_>>().join(" ")
}

/// Where two courses cross, away from their ends.
fn intersection(first: &[Point], second: &[Point]) -> Option<Point> {
    let meet = |a: &[Point], b: &[Point]| {
        let cross =
            |(p, q): (Point, Point), (r, s): (Point, Point)| (q.0 - p.0) * (s.1 - r.1) - (q.1 - p.1) * (s.0 - r.0);
        let whole = cross((a[0], a[1]), (b[0], b[1]));
        let parts = [(b[0], b[1]), (a[0], a[1])].map(|piece| cross((a[0], b[0]), piece) / whole);
        let within = parts.iter().all(|part| (-1e-9..=1.0 + 1e-9).contains(part));
        within.then(|| (a[0].0 + parts[0] * (a[1].0 - a[0].0), a[0].1 + parts[0] * (a[1].1 - a[0].1)))
    };
    first[1..PIECES].windows(2).find_map(|a| second[1..PIECES].windows(2).find_map(|b| meet(a, b)))
}

/// A ring where the two links of a crossing meet. If they are drawn apart, each gets one, with a tie between.
fn crossings(network: &Network, courses: &[Vec<Point>]) -> String {
    let (mut body, mut marks) = (String::new(), Vec::<(Point, Vec<String>)>::new());
    for (pair, number) in network.crossings.iter().zip(1..) {
        let [first, second] = pair.map(|link| &courses[link][..]);
        let points =
            intersection(first, second).map_or_else(|| vec![first[PIECES / 2], second[PIECES / 2]], |it| vec![it]);
        if let [(x1, y1), (x2, y2)] = points[..] {
            body += &format!("<line class=\"tie\" x1=\"{x1:.1}\" y1=\"{y1:.1}\" x2=\"{x2:.1}\" y2=\"{y2:.1}\"/>\n");
        }
        for point in points {
            match marks.iter_mut().find(|(other, _)| (other.0 - point.0).hypot(other.1 - point.1) < 4.0) {
                Some((_, names)) => names.push(format!("X{number}")),
                None => marks.push((point, vec![format!("X{number}")])),
            }
        }
    }
    for ((x, y), names) in marks {
        body += &format!("<circle class=\"crossing\" cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"8\"/>\n");
        body += &text(x as usize, y as usize + 24, "middle mark label", &names.join(" "));
    }
    body
}

fn track(network: &Network, places: &[(usize, usize)]) -> String {
    let mut body = String::new();
    let courses: Vec<Vec<Point>> =
        network.links.iter().map(|link| course(places[link.from], places[link.to], places)).collect();
    for (number, (link, interlocked)) in network.links.iter().zip(network.interlocked()).enumerate() {
        let class = match link.leg {
            Some((_, Position::Straight)) => "leg",
            Some((_, Position::Turn)) => "leg turn",
            None if interlocked => "segment",
            None => "open",
        };
        // A gap on either side shows that it passes over what was drawn before.
        let middle = coordinates(&courses[number][PIECES / 4..=3 * PIECES / 4]);
        body += &format!("<polyline class=\"bridge\" points=\"{middle}\"/>\n");
        body += &format!("<path class=\"{class}\" id=\"l{number}\" d=\"M{}\"/>\n", coordinates(&courses[number]));
    }
    body += &crossings(network, &courses);
    for (name, &(x, y)) in network.sensors.iter().zip(places) {
        body += &format!("<circle class=\"sensor\" cx=\"{x}\" cy=\"{y}\" r=\"5\"/>\n");
        body += &text(x, y + 21, "middle label", name);
    }
    for (number, signal) in network.signals.iter().enumerate() {
        let (x, y) = places[signal.sensor];
        body += &format!("<circle class=\"signal\" id=\"s{number}\" cx=\"{x}\" cy=\"{}\" r=\"6\"/>\n", y - 15);
        body += &text(x, y - 25, "middle label", &signal.name);
    }
    for point in &network.points {
        let leg = network.links[point.legs[0]];
        let ((x1, y1), (x2, y2)) = (places[leg.from], places[leg.to]);
        body += &text((x1 + x2) / 2, (y1 + y2) / 2 - 8, "middle head label", &point.name);
    }
    body
}

/// Each table as its rows, the heading first.
fn tables(network: &Network) -> Vec<Vec<Vec<String>>> {
    let heading = |cells: &[&str]| cells.iter().map(|&cell| cell.to_string()).collect();
    let list = |items: Vec<String>| if items.is_empty() { "-".into() } else { items.join(", ") };
    let mut routes = vec![heading(&["Route", "Signal", "Sensors", "Points", "Conflicts"])];
    routes.extend(network.routes.iter().map(|route| {
        let points = route.points.iter().map(|&(point, at)| format!("{} {}", network.points[point].name, at.name()));
        vec![
            route.name.clone(),
            network.signals[route.signal].name.clone(),
            list(route.sensors.iter().map(|&sensor| network.sensors[sensor].clone()).collect()),
            list(points.collect()),
            list(route.conflicts.iter().map(|&other| network.routes[other].name.clone()).collect()),
        ]
    }));
    let mut crossings = vec![heading(&["Crossing", "Segment", "Crosses"])];
    let row = |([first, second], number): (&[usize; 2], usize)| {
        vec![format!("X{number}"), network.link_name(*first), network.link_name(*second)]
    };
    crossings.extend(network.crossings.iter().zip(1..).map(row));
    [routes, crossings].into_iter().filter(|rows| rows.len() > 1).collect()
}

/// The column and row of each sensor: right of all that lead to it, and near their rows.
fn layout(network: &Network) -> Vec<(usize, usize)> {
    let count = network.sensors.len();
    let before: Vec<Vec<usize>> =
        (0..count).map(|sensor| network.links_to(sensor).map(|link| network.links[link].from).collect()).collect();
    let mut columns: Vec<Option<usize>> = vec![None; count];
    // On a loop every sensor waits for another. Then one that is next to a placed sensor goes first.
    let urgency = |columns: &[Option<usize>], sensor: usize| {
        let waiting = before[sensor].iter().filter(|&&other| columns[other].is_none()).count();
        (waiting > 0, waiting == before[sensor].len())
    };
    while let Some(sensor) = (0..count).filter(|&s| columns[s].is_none()).min_by_key(|&s| urgency(&columns, s)) {
        columns[sensor] =
            Some(before[sensor].iter().filter_map(|&other| columns[other]).max().map_or(0, |last| last + 1));
    }
    let mut places: Vec<Option<(usize, usize)>> = vec![None; count];
    for column in 0..=columns.iter().flatten().copied().max().unwrap_or(0) {
        let wish = |sensor: usize| {
            let rows: Vec<usize> = before[sensor].iter().filter_map(|&other| Some(places[other]?.1)).collect();
            let turns =
                network.links_to(sensor).any(|link| matches!(network.links[link].leg, Some((_, Position::Turn))));
            (rows.iter().sum::<usize>().checked_div(rows.len()), turns, sensor)
        };
        let mut wishes: Vec<_> = (0..count).filter(|&sensor| columns[sensor] == Some(column)).map(wish).collect();
        wishes.sort_unstable();
        let mut free = 0;
        for (wish, _, sensor) in wishes {
            let row = wish.unwrap_or(0).max(free);
            places[sensor] = Some((column, row));
            // An entry leaves a row below it for the turn of its first point.
            free = row + if wish.is_none() { 2 } else { 1 };
        }
    }
    places.into_iter().flatten().collect()
}
