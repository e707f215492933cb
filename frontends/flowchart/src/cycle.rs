//! One cycle of a chart, as statements of C.
//!
//! They write only their own `static` records. Each output has one for its value and one for who gave that: nobody, the
//! defaults, the state or an action. A value is replaced only by one of at least its rank, so the order in which the
//! boxes are passed does not change which of them wins.

use std::fmt::Write;

use crate::chart::{Chart, Guard, Node};
use crate::expression::{Expression, Token, bracketed, is_pre, same};
use crate::mermaid::Kind;
use crate::text::Position;

/// What messages about the labels call the chart's file.
pub const FILE: &str = "--flowchart";
/// The start of the names of the records.
pub const RECORD: &str = "__iotsv_chart_";
/// The `int` parameter that holds the [`Stage`].
pub const STAGE: &str = "__iotsv_stage";

/// The statements run three times in each cycle, in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Stage {
    /// Before the controller's step: takes the chart's.
    Expect,
    /// After it: compares the outputs.
    Compare,
    /// With those outputs, and the inputs as they were at the start of the cycle: keeps the operands of `pre`.
    Remember,
}

/// What the statements leave behind. An arrow or a box is given by its number plus one, and none by zero.
#[derive(Clone, Copy, Debug)]
pub enum Record {
    /// A position in [`Chart::states`].
    State,
    /// Whether `while` is false.
    Disabled,
    /// The arrow that was taken out of a box of this depth.
    Taken(usize),
    /// The first and the second of two arrows that hold at once.
    Rival(usize),
    /// A decision of whose arrows none holds.
    DeadEnd,
    /// Not zero if the chart gives this output a value.
    Rank(usize),
    Expected(usize),
    Actual(usize),
    Agrees(usize),
}

impl Record {
    pub fn name(self) -> String {
        format!("{RECORD}{self:?}").replace('(', "_").replace(')', "")
    }
}

const BY_DEFAULT: u8 = 1;
const BY_STATE: u8 = 2;
const BY_ACTION: u8 = 3;

struct Writer<'a> {
    chart: &'a Chart,
    /// The operands of `pre`, inner ones first, each with its C.
    remembered: Vec<(&'a [Token], String)>,
}

/// Gives what follows a place in the chart. A call has the place of its statement.
fn at(position: Position) -> String {
    format!("\n#line {} \"{FILE}\"\n{}", position.line, " ".repeat((position.column - 1).min(1000)))
}

/// C on a line of its own, at the place that `first` has in the chart.
fn placed(first: &Token, code: &str) -> String {
    format!("({}{code})", at(first.at))
}

fn verbatim(expression: &Expression) -> String {
    placed(&expression.0[0], &expression.to_string())
}

impl Chart {
    /// The body of a function that has the parameter [`STAGE`], and that sees the names which the labels use.
    pub fn statements(&self) -> String {
        let mut writer = Writer { chart: self, remembered: Vec::new() };
        let (step, outputs) = (writer.step(), writer.outputs());
        let (mut code, mut clear, mut compare) = (String::new(), String::new(), String::new());
        let mut numbers = vec![Record::Disabled, Record::Rival(0), Record::Rival(1), Record::DeadEnd];
        numbers.extend((0..self.longest_step()).map(Record::Taken));
        for name in numbers.into_iter().map(Record::name) {
            _ = write!(code, "static unsigned short {name};");
            _ = write!(clear, "{name} = 0;");
        }
        _ = write!(code, "static unsigned short {};", Record::State.name());
        let mut forget = String::new();
        for (number, output) in self.outputs.iter().enumerate() {
            let records = [Record::Rank, Record::Expected, Record::Actual, Record::Agrees];
            let ([rank, expected, actual, agrees], target) = (records.map(|it| it(number).name()), verbatim(output));
            // An index that could vary would make two outputs one.
            for open in (0..output.0.len()).filter(|&at| output.0[at].text == "[") {
                let index = Expression(output.0[open + 1..open + bracketed(&output.0[open..]) - 1].to_vec());
                _ = write!(code, "{{ enum {{ __iotsv_index = {} }}; }}", placed(&output.0[open], &index.to_string()));
            }
            _ = write!(code, "(void)sizeof({target} = {target});");
            _ = write!(code, "static __typeof_unqual__((void)0, {target}) {expected}, {actual};");
            _ = write!(code, "static unsigned char {rank}, {agrees};");
            _ = write!(forget, "{rank} = 0; {expected} = 0;");
            let both_nan = format!("{actual} != {actual} && {expected} != {expected}");
            _ = write!(compare, "{actual} = {rank} ? {target} : 0; {agrees} = {actual} == {expected} || ({both_nan});");
        }
        let mut remember = String::new();
        for (number, (_, operand)) in writer.remembered.iter().enumerate() {
            _ = write!(code, "static __typeof_unqual__((void)0, {operand}) {RECORD}pre_{number};");
            remember.insert_str(0, &format!("{RECORD}pre_{number} = {operand};"));
        }
        let (after, last) = (Stage::Compare as u8, Stage::Remember as u8);
        code + &format!(
            "if ({STAGE} == {after}) {{ {compare} return; }} if ({STAGE} == {last}) {{ {remember} return; }}\
             {clear}{forget}{step} __iotsv_dead_end: {forget} __iotsv_rest: {outputs}\n"
        )
    }

    /// Whether a label uses this name, other than as a member's.
    pub fn names(&self, name: &str) -> bool {
        let conditions = self.arrows.iter().flat_map(|arrow| match &arrow.guard {
            Guard::Condition(condition) => std::slice::from_ref(condition),
            Guard::Values(values) => values,
            _ => &[],
        });
        let assigned = self.nodes.iter().flat_map(|node| &node.assignments).chain(&self.defaults).map(|it| &it.1);
        let tests = self.nodes.iter().flat_map(|node| &node.test).chain(&self.enabled);
        conditions.chain(assigned).chain(tests).chain(&self.outputs).any(|Expression(tokens)| {
            (0..tokens.len()).any(|at| tokens[at].text == name && !(at > 0 && tokens[at - 1].selects_member()))
        })
    }
}

impl<'a> Writer<'a> {
    fn read(&mut self, expression: &'a Expression) -> String {
        self.translate(&expression.0, true)
    }

    /// Within the cycle, an output that already has a value is read as that.
    fn translate(&mut self, tokens: &'a [Token], within_cycle: bool) -> String {
        let (mut code, mut at) = (String::new(), 0);
        while let rest @ [token, ..] = &tokens[at..] {
            let starts_name = at == 0 || !tokens[at - 1].selects_member();
            let is_named = |output: &Expression| {
                let (name, after) = rest.split_at(output.0.len().min(rest.len()));
                let multiplies = token.text == "*" && at > 0 && ends_operand(&tokens[at - 1]);
                let goes_on = after.first().is_some_and(|it| it.selects_member() || it.text == "[");
                within_cycle && starts_name && same(name, &output.0) && !multiplies && !goes_on
            };
            if starts_name && is_pre(rest) {
                let length = 1 + bracketed(&rest[1..]);
                _ = write!(code, " {RECORD}pre_{} ", self.remember(&rest[2..length - 1]));
                at += length;
            } else if let Some(number) = self.chart.outputs.iter().position(is_named) {
                let (rank, expected) = (Record::Rank(number).name(), Record::Expected(number).name());
                _ = write!(code, " ({rank} ? {expected} : {}) ", self.chart.outputs[number]);
                at += self.chart.outputs[number].0.len();
            } else {
                _ = write!(code, "{}{}", if token.spaced && at > 0 { " " } else { "" }, token.text);
                at += 1;
            }
        }
        placed(&tokens[0], &code)
    }

    fn remember(&mut self, operand: &'a [Token]) -> usize {
        self.remembered.iter().position(|(known, _)| same(known, operand)).unwrap_or_else(|| {
            let code = self.translate(operand, false);
            self.remembered.push((operand, code));
            self.remembered.len() - 1
        })
    }

    fn assign(&mut self, assignments: &'a [(usize, Expression)], by: u8) -> String {
        let assign = |(output, value): &'a (usize, Expression)| {
            let (rank, expected) = (Record::Rank(*output).name(), Record::Expected(*output).name());
            format!("if ({rank} <= {by}) {{ {}{expected} = {}; {rank} = {by}; }}", at(value.at()), self.read(value))
        };
        assignments.iter().map(assign).collect()
    }

    /// From the state in which the cycle starts to that in which it ends.
    fn step(&mut self) -> String {
        let (chart, state, mut code) = (self.chart, Record::State.name(), String::new());
        if let Some(enabled) = &chart.enabled {
            code += &at(enabled.at());
            let (enabled, disabled) = (self.read(enabled), Record::Disabled.name());
            _ = write!(code, "if (!{enabled}) {{ {state} = 0; {disabled} = 1; goto __iotsv_rest; }}");
        }
        _ = write!(code, "switch ({state}) {{");
        for (number, &node) in chart.states.iter().enumerate() {
            _ = write!(code, "case {number}: {} break;", self.choose(&chart.nodes[node]));
        }
        code += "} goto __iotsv_rest;";
        let mut passed: Vec<usize> = (0..chart.nodes.len()).filter(|&node| !chart.nodes[node].kind.rests()).collect();
        passed.sort_by_key(|&node| chart.nodes[node].depth);
        for number in passed {
            let node = &chart.nodes[number];
            _ = write!(
                code,
                "__iotsv_box_{number}: {}{}",
                self.assign(&node.assignments, BY_ACTION),
                self.choose(node)
            );
            if node.kind == Kind::Decision {
                _ = write!(code, "{} = {}; goto __iotsv_dead_end;", Record::DeadEnd.name(), number + 1);
            }
        }
        for (number, &node) in chart.states.iter().enumerate() {
            _ = write!(code, "__iotsv_box_{node}: {state} = {number}; goto __iotsv_rest;");
        }
        code
    }

    /// Takes the arrow out of a box that holds, if one does.
    fn choose(&mut self, node: &'a Node) -> String {
        let chart = self.chart;
        let test = node.test.as_ref().map(|test| self.read(test)).unwrap_or_default();
        let (mut code, mut jumps, mut otherwise) = (String::new(), String::new(), String::new());
        let ([first, second], taken) = ([0, 1].map(|it| Record::Rival(it).name()), Record::Taken(node.depth).name());
        for &number in &node.arrows {
            let (arrow, mark) = (&chart.arrows[number], number + 1);
            let jump = format!("{{ {taken} = {mark}; goto __iotsv_box_{}; }}", arrow.to);
            let holds = match &arrow.guard {
                Guard::Else => {
                    otherwise = jump;
                    continue;
                }
                Guard::Always => "1".into(),
                Guard::Condition(condition) => self.read(condition),
                Guard::Answer(answer) => format!("{}{test}", if *answer { "" } else { "!" }),
                Guard::Values(values) => values
                    .iter()
                    .map(|value| format!("{test} == {}", self.read(value)))
                    .collect::<Vec<_>>()
                    .join(" || "),
            };
            _ = write!(
                code,
                "_Bool {}__iotsv_holds_{mark} = {holds};",
                at(node.test.as_ref().map_or(arrow.at, Expression::at))
            );
            _ = write!(
                code,
                "if (__iotsv_holds_{mark}) {{ if (__iotsv_held) {{ {first} = __iotsv_held; {second} = {mark}; }}"
            );
            _ = write!(code, "__iotsv_held = {mark}; }}");
            _ = write!(jumps, "if (__iotsv_holds_{mark}) {jump}");
        }
        // An expression that no arrow asks about must still be C.
        let unused = if node.test.is_some() { format!("(void)sizeof({test} + 0);") } else { String::new() };
        format!("{{ unsigned short __iotsv_held = 0; {unused}{code}{jumps}{otherwise} }}")
    }

    /// What the state and the defaults give.
    fn outputs(&mut self) -> String {
        let (chart, mut code) = (self.chart, format!("switch ({}) {{", Record::State.name()));
        for (number, &node) in chart.states.iter().enumerate() {
            _ = write!(code, "case {number}: {} break;", self.assign(&chart.nodes[node].assignments, BY_STATE));
        }
        code + "}" + &self.assign(&chart.defaults, BY_DEFAULT)
    }
}

fn ends_operand(token: &Token) -> bool {
    token.text.ends_with(|it: char| it.is_ascii_alphanumeric() || "_)]'".contains(it))
}
