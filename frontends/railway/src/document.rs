//! The description as written: TOML read into names that remember where they stand.

use std::fmt;
use std::ops::Range;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::network::{Position, Timing};

/// The newest format of descriptions. A file without `version` has format 1.
const VERSION: i64 = 1;

pub(crate) type Span = Range<usize>;
type Value<'a> = Spanned<DeValue<'a>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    Error,
    Warning,
}

/// A finding of the static checks. Lines and columns count from one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    pub severity: Severity,
    pub line: usize,
    pub column: usize,
    pub message: String,
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let severity = if self.severity == Severity::Error { "error" } else { "warning" };
        write!(f, "{}:{}: {severity}: {}", self.line, self.column, self.message)
    }
}

/// Collects the findings about one text.
pub(crate) struct Findings<'a> {
    text: &'a str,
    pub list: Vec<Diagnostic>,
}

impl<'a> Findings<'a> {
    pub fn new(text: &'a str) -> Findings<'a> {
        Findings { text, list: Vec::new() }
    }

    pub fn error(&mut self, span: &Span, message: impl Into<String>) {
        self.add(Severity::Error, span, message.into());
    }

    pub fn warn(&mut self, span: &Span, message: impl Into<String>) {
        self.add(Severity::Warning, span, message.into());
    }

    pub fn has_errors(&self) -> bool {
        self.list.iter().any(|finding| finding.severity == Severity::Error)
    }

    fn add(&mut self, severity: Severity, span: &Span, message: String) {
        let before = self.text.get(..span.start).unwrap_or(self.text);
        let column = before.chars().rev().take_while(|&c| c != '\n').count() + 1;
        self.list.push(Diagnostic { severity, line: before.matches('\n').count() + 1, column, message });
    }
}

/// A hint to append to a complaint about `word`, if one of `known` is close to it.
pub(crate) fn suggestion<'a>(word: &str, known: impl Iterator<Item = &'a str>) -> String {
    let distance = |other: &str| strsim::osa_distance(&word.to_lowercase(), &other.to_lowercase());
    let nearest = known.min_by_key(|other| distance(other)).filter(|other| distance(other) <= word.chars().count() / 3);
    nearest.map_or_else(String::new, |other| format!("; did you mean `{other}`?"))
}

#[derive(Clone, Debug)]
pub(crate) struct Name {
    pub text: String,
    pub span: Span,
}

#[derive(Debug, Default)]
pub(crate) struct Document {
    pub sensors: Vec<Name>,
    pub segments: Vec<[Name; 2]>,
    pub crossings: Vec<[[Name; 2]; 2]>,
    /// Each with its stem, straight branch and turning branch, unless they were unreadable.
    pub points: Vec<(Name, Option<[Name; 3]>)>,
    pub signals: Vec<(Name, Option<Name>)>,
    pub routes: Vec<RouteEntry>,
    pub timing: Timing,
}

#[derive(Debug)]
pub(crate) struct RouteEntry {
    pub name: Name,
    pub sensors: Option<Vec<Name>>,
    pub signal: Option<Name>,
    pub points: Vec<(Name, Option<Position>)>,
    pub conflicts: Vec<Name>,
}

/// Reads what it can. `None` means that the text is not TOML, or is of a later format.
pub(crate) fn parse(findings: &mut Findings) -> Option<Document> {
    let text = findings.text;
    let (root, errors) = DeTable::parse_recoverable(text);
    let mut readable = true;
    for error in &errors {
        let span = error.span().unwrap_or(0..0);
        if error.message() == "duplicate key" {
            findings.error(&span, format!("`{}` is repeated", text.get(span.clone()).unwrap_or_default()));
        } else {
            findings.error(&span, error.message());
            readable = false;
        }
    }
    let root = Spanned::new(0..0, DeValue::Table(root.into_inner()));
    readable.then(|| Reader(findings).document(&root))?
}

struct Reader<'a, 'b>(&'a mut Findings<'b>);

impl Reader<'_, '_> {
    fn document(&mut self, root: &Value) -> Option<Document> {
        if let Some(version) = root.get_ref().get("version").filter(|version| integer(version) != Some(VERSION)) {
            self.0.error(
                &version.span(),
                format!("expected the number {VERSION}: this iotsv reads version {VERSION} only"),
            );
            return None;
        }
        let keys = ["version", "sensors", "segments", "crossings", "points", "signals", "routes", "timing"];
        let [_, sensors, segments, crossings, points, signals, routes, timing] = self.fields(Some(root), keys);
        let whole = Name { text: "the network".into(), span: 0..0 };
        for (value, key) in [(sensors, "sensors"), (signals, "signals")] {
            self.required(value, &whole, key);
        }
        let document = Document {
            sensors: self.list(sensors, Self::name),
            segments: self.list(segments, Self::segment),
            crossings: self.list(crossings, |reader, value| reader.pair(value, "two segments", Self::segment)),
            points: self.named(points, |reader, name, value| {
                let keys = ["stem", "straight", "turn"];
                let ends = reader.fields(Some(value), keys);
                let [stem, straight, turn] = [0, 1, 2].map(|end| {
                    let value = reader.required(ends[end], &name, keys[end])?;
                    reader.name(value)
                });
                (name, stem.zip(straight).zip(turn).map(|((stem, straight), turn)| [stem, straight, turn]))
            }),
            signals: self.named(signals, |reader, name, value| (name, reader.name(value))),
            routes: self.named(routes, Self::route),
            timing: self.timing(timing),
        };
        if document.routes.is_empty() {
            self.0.error(&routes.map_or(0..0, Spanned::span), "the network has no `routes`");
        }
        Some(document)
    }

    fn route(&mut self, name: Name, value: &Value) -> RouteEntry {
        let [sensors, signal, points, conflicts] =
            self.fields(Some(value), ["sensors", "signal", "points", "conflicts"]);
        RouteEntry {
            sensors: self.required(sensors, &name, "sensors").and_then(|sensors| {
                let names = self.list(Some(sensors), Self::name);
                (names.len() == sensors.get_ref().as_array()?.len()).then_some(names)
            }),
            signal: self.required(signal, &name, "signal").and_then(|signal| self.name(signal)),
            points: self.named(points, |reader, point, value| {
                let position = Position::BOTH.into_iter().find(|p| Some(p.name()) == value.get_ref().as_str());
                (point, position.or_else(|| reader.expected(value, "\"straight\" or \"turn\"")))
            }),
            conflicts: self.list(conflicts, Self::name),
            name,
        }
    }

    fn timing(&mut self, table: Option<&Value>) -> Timing {
        let [signal, point, sensor] = self.fields(table, ["signal", "point", "sensor"]).map(|value| {
            let cycles = integer(value?).and_then(|cycles| u8::try_from(cycles).ok()).filter(|c| (1..=250).contains(c));
            cycles.or_else(|| self.expected(value?, "a number of cycles from 1 to 250"))
        });
        let usual = Timing::default();
        let signal = signal.unwrap_or(usual.signal);
        let timing = Timing { signal, point: point.unwrap_or(usual.point), sensor: sensor.unwrap_or(signal + 1) };
        if let Some(table) = table.filter(|_| timing.sensor <= timing.signal) {
            self.0
                .warn(&table.span(), "a sensor can clear before its signal is back at stop: a second tram may follow");
        }
        timing
    }

    fn expected<T>(&mut self, value: &Value, what: &str) -> Option<T> {
        self.0.error(&value.span(), format!("expected {what}"));
        None
    }

    fn required<'v, 'i>(&mut self, value: Option<&'v Value<'i>>, owner: &Name, key: &str) -> Option<&'v Value<'i>> {
        if value.is_none() {
            self.0.error(&owner.span, format!("{} has no `{key}`", owner.text));
        }
        value
    }

    fn name(&mut self, value: &Value) -> Option<Name> {
        let text = value.get_ref().as_str().or_else(|| self.expected(value, "a name in quotes"))?;
        self.printable(text, value.span())
    }

    fn printable(&mut self, text: &str, span: Span) -> Option<Name> {
        if text.is_empty() || text.chars().any(|c| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}')) {
            self.0.error(&span, "a name must not be empty or hold control characters");
            return None;
        }
        Some(Name { text: text.into(), span })
    }

    fn segment(&mut self, value: &Value) -> Option<[Name; 2]> {
        self.pair(value, "two sensors", Self::name)
    }

    fn pair<T>(&mut self, value: &Value, what: &str, item: fn(&mut Self, &Value) -> Option<T>) -> Option<[T; 2]> {
        match value.get_ref().as_array().map(|items| &items[..]) {
            Some([first, second]) => item(self, first).zip(item(self, second)).map(Into::into),
            _ => self.expected(value, &format!("a list of {what}")),
        }
    }

    fn list<T>(&mut self, value: Option<&Value>, mut item: impl FnMut(&mut Self, &Value) -> Option<T>) -> Vec<T> {
        let items = value.and_then(|value| value.get_ref().as_array().or_else(|| self.expected(value, "a list")));
        items.into_iter().flat_map(|items| items.iter()).filter_map(|value| item(self, value)).collect()
    }

    /// A table's entries in file order.
    fn entries<'v, 'i>(&mut self, value: Option<&'v Value<'i>>) -> Vec<(Name, &'v Value<'i>)> {
        let table = value.and_then(|value| value.get_ref().as_table().or_else(|| self.expected(value, "a table")));
        let mut entries: Vec<_> = (table.into_iter().flatten())
            .filter_map(|(key, value)| Some((self.printable(key.get_ref(), key.span())?, value)))
            .collect();
        entries.sort_by_key(|(name, _)| name.span.start);
        entries
    }

    fn named<T>(&mut self, value: Option<&Value>, mut item: impl FnMut(&mut Self, Name, &Value) -> T) -> Vec<T> {
        self.entries(value).into_iter().map(|(name, value)| item(self, name, value)).collect()
    }

    fn fields<'v, 'i, const N: usize>(
        &mut self,
        value: Option<&'v Value<'i>>,
        keys: [&str; N],
    ) -> [Option<&'v Value<'i>>; N] {
        let mut found = [None; N];
        for (name, value) in self.entries(value) {
            match keys.iter().position(|&key| key == name.text) {
                Some(position) => found[position] = Some(value),
                None => {
                    let hint = suggestion(&name.text, keys.into_iter());
                    self.0.error(&name.span, format!("unknown key `{}`{hint}", name.text));
                }
            }
        }
        found
    }
}

fn integer(value: &Value) -> Option<i64> {
    let integer = value.get_ref().as_integer()?;
    i64::from_str_radix(integer.as_str(), integer.radix()).ok()
}
