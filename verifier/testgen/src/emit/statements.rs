//! A script as C statements.

use std::fmt::Write;

use iotsv_c::probe::Scalar;
use iotsv_iots::Source;

use crate::model::number;
use crate::model::roots::{RootKind, Roots};
use crate::model::script::{Action, Answer, Datum, Item, Key, Script};
use crate::model::subject::Subject;

/// So many neighbours in an array are set or checked by a loop.
const SHORTEST_LOOP: usize = 6;
const LINE: usize = 112;

pub struct Writer<'w, 'a> {
    pub subject: &'a Subject<'a>,
    pub roots: &'w mut Roots<'a>,
}

/// An assignment, or a check by one of the macros.
struct Statement {
    /// Empty for an assignment.
    check: &'static str,
    /// The lvalue before its last index, that index, and what follows it.
    place: (String, Option<u64>, String),
    value: String,
    /// The value, if it is a plain integer.
    integer: Option<i64>,
    name: Option<String>,
}

pub fn integer(value: i128) -> String {
    match i64::try_from(value) {
        Ok(i64::MIN) => "INT64_MIN".into(),
        Ok(value) => value.to_string(),
        Err(_) => format!("{value}u"),
    }
}

pub fn real(value: f64, is_single: bool) -> String {
    match value {
        _ if value.is_nan() => "IOTSV_NAN".into(),
        f64::INFINITY => "IOTSV_INFINITY".into(),
        f64::NEG_INFINITY => "-IOTSV_INFINITY".into(),
        _ if is_single => format!("{:?}f", value as f32),
        _ => format!("{value:?}"),
    }
}

impl Statement {
    fn text(&self, index: &str, value: &str) -> String {
        let (before, own, after) = &self.place;
        let place = if own.is_some() { format!("{before}[{index}]{after}") } else { before.clone() };
        match self.check {
            "" => format!("{place} = {value};"),
            "ACCEPT" => format!("ACCEPT({place});"),
            "EXPECT_THAT" => format!("EXPECT_THAT({place}, {place} {value});"),
            check => format!("{check}({place}, {value});"),
        }
    }

    fn follows(&self, other: &Statement) -> bool {
        let ((before, index, after), own) = (&other.place, &self.place);
        (self.check, &own.0, &own.2) == (other.check, before, after)
            && index.is_some_and(|index| own.1 == Some(index + 1))
            && (self.value == other.value || self.integer.is_some() && other.integer.is_some())
    }
}

impl Writer<'_, '_> {
    pub fn name(&self, key: Key) -> &str {
        self.roots.find(key).map_or("", |root| &self.roots.list[root].text)
    }

    fn pointer(&self, datum: Datum) -> String {
        match datum {
            Datum::Address { root, leaf, offset } => {
                let Some(root) = self.roots.find(root) else { return "0".into() };
                let start = match leaf {
                    Some(leaf) => format!("&{}", self.roots.text(root, leaf, u32::MAX)),
                    None => format!("&{}", self.roots.list[root].text),
                };
                if offset == 0 { format!("(void *){start}") } else { format!("(void *)((char *){start} + {offset})") }
            }
            Datum::Number(address) => format!("(void *)(uintptr_t){address:#x}u"),
            _ => "0".into(),
        }
    }

    fn statement(&mut self, item: &Item, is_check: bool) -> Option<Statement> {
        let leaf = self.roots.leaf_of(item.spot)?;
        let (own, root) = (&self.roots.leaves[leaf], self.roots.find(item.spot.root)?);
        let (mut integer_value, mut name) = (None, None);
        let (check, value) = match (item.datum, own.domain.scalar) {
            (Datum::Unknown, _) if own.bits.is_some() => return None,
            (Datum::Unknown, _) => ("ACCEPT", String::new()),
            (Datum::Between(low, high), _) => {
                ("EXPECT_BETWEEN", format!("{}, {}", real(low, false), real(high, false)))
            }
            (Datum::Somewhere, _) => ("EXPECT_THAT", "!= 0".into()),
            (Datum::Null, _) => ("EXPECT_THAT", if is_check { "== 0" } else { "0" }.into()),
            (Datum::Function(_) | Datum::Callback(_), _) => {
                let function = match item.datum {
                    Datum::Function(id) => self.subject.functions()[id.index()].name.clone(),
                    Datum::Callback(key) => self.roots.call(self.roots.find(key)?)?.name.clone(),
                    _ => return None,
                };
                match is_check {
                    true => ("EXPECT_FUNCTION", function),
                    false => ("", function),
                }
            }
            (_, Scalar::Pointer(_)) | (Datum::Address { .. }, _) => ("EXPECT_POINTER", self.pointer(item.datum)),
            (Datum::Number(point), scalar @ Scalar::Float(width)) => (
                if width == 32 { "EXPECT_FLOAT" } else { "EXPECT_DOUBLE" },
                real(number::real(scalar, point), width == 32),
            ),
            (Datum::Number(point), scalar) => {
                name = own.domain.names().iter().find(|it| it.0 == point).map(|it| it.1.clone());
                integer_value = i64::try_from(point).ok();
                let check = if own.bits.is_some() {
                    "EXPECT_BITS"
                } else if scalar == Scalar::Bool {
                    "EXPECT_BOOL"
                } else {
                    "EXPECT"
                };
                let is_register = matches!(self.roots.list[root].kind, RootKind::Registers);
                (check, if is_register { format!("{point:#x}") } else { integer(point) })
            }
        };
        let text = self.roots.text(root, item.spot.leaf, u32::MAX);
        let indexed = text.rsplit_once('[').and_then(|(before, rest)| {
            let (index, after) = rest.split_once(']')?;
            Some((before.to_owned(), Some(index.parse().ok()?), after.to_owned()))
        });
        let place = indexed.unwrap_or((text, None, String::new()));
        Some(Statement { check: if is_check { check } else { "" }, place, value, integer: integer_value, name })
    }

    fn statements(&mut self, items: &[Item], is_check: bool, indent: &str) -> String {
        let mut items: Vec<&Item> = items.iter().filter(|item| is_check || item.is_new).collect();
        items.sort_by_cached_key(|item| (self.name(item.spot.root).to_owned(), item.spot));
        let mut statements: Vec<Statement> =
            items.into_iter().filter_map(|item| self.statement(item, is_check)).collect();
        // The members of a long array of structs go one by one, so that each can have a loop.
        for array in statements.chunk_by_mut(|a, b| a.place.0 == b.place.0).filter(|it| it.len() >= 8 * SHORTEST_LOOP) {
            array.sort_by(|a, b| a.place.2.cmp(&b.place.2));
        }
        let mut text = String::new();
        for run in statements.chunk_by(|a, b| b.follows(a)) {
            let (first, start) = (&run[0], run[0].place.1.unwrap_or(0));
            if run.len() < SHORTEST_LOOP {
                for it in run {
                    let name = it.name.as_ref().map(|name| format!(" /* {name} */")).unwrap_or_default();
                    let _ =
                        writeln!(text, "{indent}{}{name}", it.text(&it.place.1.unwrap_or(0).to_string(), &it.value));
                }
                continue;
            }
            let head =
                format!("{indent}for (int iotsv_i = {start}; iotsv_i < {}; iotsv_i++)", start + run.len() as u64);
            if run.iter().all(|it| it.value == first.value) {
                let _ = writeln!(text, "{head}\n{indent}    {}", first.text("iotsv_i", &first.value));
                continue;
            }
            let is_narrow = run.iter().all(|it| it.integer.is_some_and(|it| i32::try_from(it).is_ok()));
            let mut line =
                format!("{indent}    static const int{}_t iotsv_values[] = {{", if is_narrow { 32 } else { 64 });
            let _ = writeln!(text, "{head} {{");
            for it in run {
                if line.len() + it.value.len() > LINE {
                    let _ = writeln!(text, "{}", line.trim_end());
                    line = format!("{indent}        ");
                }
                let _ = write!(line, "{}, ", it.value);
            }
            let value =
                if start == 0 { "iotsv_values[iotsv_i]".into() } else { format!("iotsv_values[iotsv_i - {start}]") };
            let _ = writeln!(
                text,
                "{}}};\n{indent}    {}\n{indent}}}",
                line.trim_end_matches(", "),
                first.text("iotsv_i", &value)
            );
        }
        text
    }

    fn answer(&mut self, answer: &Answer, number: usize, is_unordered: bool, leaves: bool) -> String {
        let mut condition = format!("CALLED({})", self.name(answer.callee));
        // Where the order is open, a call is known by its arguments.
        for item in answer.checks.iter().filter(|_| is_unordered) {
            let is_own = item.spot.root == answer.callee;
            let Some(it) = self.statement(item, true).filter(|_| is_own) else { continue };
            let place = self
                .roots
                .find(answer.callee)
                .map(|root| self.roots.text(root, item.spot.leaf, u32::MAX))
                .unwrap_or_default();
            let _ = match it.check {
                "EXPECT" | "EXPECT_BOOL" | "EXPECT_BITS" => write!(condition, " && {place} == {}", it.value),
                "EXPECT_POINTER" => write!(condition, " && (const volatile void *){place} == {}", it.value),
                "EXPECT_FLOAT" | "EXPECT_DOUBLE" => write!(condition, " && iotsv_same_double({place}, {})", it.value),
                _ => Ok(()),
            };
        }
        let turn = if is_unordered { "IN_ANY_TURN" } else { "IN_TURN" };
        let (checks, sets) =
            (self.statements(&answer.checks, true, "        "), self.statements(&answer.sets, false, "        "));
        let end = if leaves { "iotsv_leave()" } else { "return" };
        format!("    if ({condition} && {turn}({number})) {{\n{checks}{sets}        {end};\n    }}\n")
    }

    fn outcome(&mut self, action: &Action) -> String {
        let mut text = self.statements(&action.checks, true, "    ");
        let mut padded: Vec<String> = Vec::new();
        for &(spot, depth) in &action.padded {
            padded.extend(self.roots.find(spot.root).map(|root| self.roots.text(root, spot.leaf, depth)));
        }
        padded.sort();
        padded.dedup();
        padded.iter().for_each(|place| _ = writeln!(text, "    ACCEPT({place});"));
        text
    }

    /// The test of the initial values.
    pub fn initial(&mut self, script: &Script) -> String {
        script.actions.iter().map(|(action, _)| self.outcome(action)).collect()
    }

    /// The functions that answer a test's outside calls, and its body.
    pub fn test(&mut self, number: usize, script: &Script) -> (String, String) {
        let (mut answerers, mut body) = (String::new(), Vec::new());
        for ((action, times), step) in script.actions.iter().zip(1..) {
            let (mut name, count) = ("0".to_owned(), action.answers.len());
            if count > 0 {
                name = format!("iotsv_answers_{number}_{step}");
                let answers = action.answers.iter().enumerate();
                let answers: String = answers
                    .map(|(at, it)| self.answer(it, at, script.is_unordered, action.leaves && at + 1 == count))
                    .collect();
                let _ = writeln!(answerers, "static void {name}(void)\n{{\n{answers}}}\n");
            }
            let callee = self.roots.find(action.callee).and_then(|root| self.roots.call(root));
            let call = format!("(iotsv_call_{}, {name}, {count});", callee.as_ref().map_or("", |it| &it.name));
            body.push(match (action.is_checked, times) {
                (true, _) => {
                    let sets = self.statements(&action.sets, false, "    ");
                    format!("{sets}    CALL{call}\n{}    EXPECT_NO_OTHER_CHANGE();\n", self.outcome(action))
                }
                (false, 1) => format!("{}    CALL_UNCHECKED{call}\n", self.statements(&action.sets, false, "    ")),
                (false, _) => {
                    let sets = self.statements(&action.sets, false, "        ");
                    format!("    for (long iotsv_round = 0; iotsv_round < {times}; iotsv_round++) {{\n{sets}        CALL_UNCHECKED{call}\n    }}\n")
                }
            });
        }
        (answerers, body.join("\n"))
    }
}
