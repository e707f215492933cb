//! What a diagram means, and the checks that need no C.

use crate::expression::{self, Assignment, Expression, Token, same, split};
use crate::mermaid::{self, Diagram, Direction, Kind, Link, Shape};
use crate::page::Excerpt;
use crate::text::{self, Finding, Letter, Position, spell, trim};

/// Boxes and arrows are numbered in 16 bits.
const MOST_PARTS: usize = 60_000;

pub struct Node {
    pub id: String,
    /// The first line of its label, or a decision's expression.
    pub name: String,
    pub kind: Kind,
    pub at: Position,
    /// The arrows out of it.
    pub arrows: Vec<usize>,
    /// The other lines of its label.
    pub(crate) lines: Vec<String>,
    pub(crate) test: Option<Expression>,
    /// Each output's number, with its value.
    pub(crate) assignments: Vec<(usize, Expression)>,
    /// The most arrows that one cycle takes before it leaves this box.
    pub(crate) depth: usize,
}

pub struct Arrow {
    pub from: usize,
    pub to: usize,
    pub at: Position,
    pub label: String,
    pub(crate) guard: Guard,
}

pub(crate) enum Guard {
    Always,
    /// No other arrow out of the box holds.
    Else,
    Condition(Expression),
    /// The decision's expression is true, or is false.
    Answer(bool),
    Values(Vec<Expression>),
}

pub struct Chart {
    pub nodes: Vec<Node>,
    pub arrows: Vec<Arrow>,
    /// The boxes in which it rests, the initial one first.
    pub states: Vec<usize>,
    pub warnings: Vec<Finding>,
    /// Its directives, as they are written.
    pub directives: Vec<String>,
    pub(crate) outputs: Vec<Expression>,
    pub(crate) defaults: Vec<(usize, Expression)>,
    pub(crate) enabled: Option<Expression>,
    pub(crate) direction: Direction,
}

impl Node {
    /// Its id, and its name if that is another.
    pub fn title(&self) -> String {
        if self.name == self.id { self.id.clone() } else { format!("{} ({})", self.id, self.name) }
    }
}

impl Chart {
    /// Reads the chart of `function`. `is_name` says whether the sources have a name, such as `YES`, of their own.
    pub fn read(excerpt: &Excerpt, function: &str, is_name: &dyn Fn(&str) -> bool) -> Result<Chart, Finding> {
        let (letters, start) = (text::letters(&excerpt.text, excerpt.line), Position { line: excerpt.line, column: 1 });
        let diagram = mermaid::parse(&letters, start)?;
        if diagram.shapes.len() + diagram.links.len() > MOST_PARTS {
            return start.error(format_args!("the chart has more than {MOST_PARTS} boxes and arrows"));
        }
        let (nodes, arrows, states, warnings, directives, outputs, defaults) = Default::default();
        let direction = diagram.direction;
        let mut chart =
            Chart { nodes, arrows, states, warnings, directives, outputs, defaults, enabled: None, direction };
        chart.add_directives(&diagram, function)?;
        diagram.shapes.iter().try_for_each(|shape| chart.add_node(shape))?;
        diagram.links.iter().try_for_each(|link| chart.add_arrow(link, is_name))?;
        let Some(initial) = chart.nodes.iter().position(|node| node.kind == Kind::State) else {
            return start.error("the chart has no state: a state is a rectangle, as in `Idle[Waiting]`");
        };
        let others = (0..chart.nodes.len()).filter(|&node| node != initial && chart.nodes[node].kind.rests());
        chart.states = [initial].into_iter().chain(others).collect();
        chart.nodes.iter().try_for_each(|node| chart.check_exits(node))?;
        chart.measure_depths()?;
        if chart.outputs.is_empty() {
            return start.error("the chart assigns no output, so any code would meet it; assignments follow a `<br>`");
        }
        chart.warn_of_open_outputs();
        Ok(chart)
    }

    /// The outputs, as they are first written.
    pub fn outputs(&self) -> Vec<String> {
        self.outputs.iter().map(Expression::to_string).collect()
    }

    /// The most arrows that one cycle takes.
    pub fn longest_step(&self) -> usize {
        self.nodes.iter().map(|node| node.depth + 1).max().unwrap_or(1)
    }

    fn add_directives(&mut self, diagram: &Diagram, function: &str) -> Result<(), Finding> {
        for directive in &diagram.directives {
            let (at, lines, value) = (directive.at, text::lines(directive.value), spell(trim(directive.value)));
            match &*directive.key {
                "otherwise" => {
                    let defaults = self.assignments(&lines)?;
                    self.defaults.extend(defaults);
                }
                "while" if self.enabled.is_some() => return at.error("a second `while`: join the two with `&&`"),
                "while" => self.enabled = Some(Expression::new(&expression::tokens(&lines)?, at)?),
                "function" if value == function => continue,
                "function" => return at.error(format_args!("this chart is for `{value}`, not for `{function}`")),
                key => {
                    return at
                        .error(format_args!("`{key}:` is no directive; there are otherwise:, while: and function:"));
                }
            }
            self.directives.push(format!("{}: {value}", directive.key));
        }
        Ok(())
    }

    fn assignments(&mut self, lines: &[Vec<Letter>]) -> Result<Vec<(usize, Expression)>, Finding> {
        let mut all = Vec::new();
        for line in lines {
            for Assignment { target, value } in expression::assignments(line)? {
                let known = self.outputs.iter().position(|output| same(&output.0, &target.0));
                all.push((known.unwrap_or(self.outputs.len()), value));
                self.outputs.extend(known.is_none().then_some(target));
            }
        }
        Ok(all)
    }

    fn add_node(&mut self, shape: &Shape) -> Result<(), Finding> {
        let (Shape { id, at, .. }, (kind, label)) = (shape, shape.label.unwrap_or((Kind::State, &[])));
        let lines = text::lines(label);
        let (mut name, mut test, mut assignments, mut rest) = (spell(trim(&lines[0])), None, Vec::new(), &[][..]);
        if kind == Kind::Decision {
            let mut tokens = expression::tokens(&lines)?;
            tokens.pop_if(|last| last.text == "?");
            name = test.insert(Expression::new(&tokens, *at)?).to_string();
        } else {
            rest = &lines[1..];
            assignments = self.assignments(rest)?;
            if expression::assignments(&lines[0]).is_ok_and(|found| !found.is_empty()) {
                let text = format!("`{name}` is the name of {id}, and assigns nothing; assignments follow a `<br>`");
                self.warnings.push(at.finding(text));
            }
        }
        let name = if name.is_empty() { id.clone() } else { name };
        let lines = rest.iter().map(|line| spell(trim(line))).filter(|line| !line.is_empty()).collect();
        self.nodes.push(Node {
            id: id.clone(),
            name,
            kind,
            at: *at,
            arrows: Vec::new(),
            lines,
            test,
            assignments,
            depth: 0,
        });
        Ok(())
    }

    fn add_arrow(
        &mut self,
        &Link { from, to, at, label }: &Link,
        is_name: &dyn Fn(&str) -> bool,
    ) -> Result<(), Finding> {
        let (node, tokens) = (&mut self.nodes[from], expression::tokens(&text::lines(label))?);
        // `YES` and `TRUE` may be the sources' own constants, of any value.
        let is_own = |word: &str| !word.contains(char::is_lowercase) && is_name(word);
        let word = match &tokens[..] {
            [Token { text, .. }] if !is_own(text) => text.to_lowercase(),
            _ => String::new(),
        };
        let title = node.title();
        let guard = match (node.kind, &*word) {
            (Kind::End, _) => return at.error(format_args!("{title} is a circle, the end, and has no arrow out")),
            (Kind::Decision, _) if tokens.is_empty() => {
                return at.error(format_args!("an arrow out of {title} must say `yes`, `no`, some values or `else`"));
            }
            _ if tokens.is_empty() => Guard::Always,
            (Kind::Action, _) => {
                return at.error(format_args!("{title} is an action, whose arrow has no condition; use a diamond"));
            }
            (_, "else") => Guard::Else,
            (Kind::State, _) => Guard::Condition(Expression::new(&tokens, at)?),
            (_, "yes" | "true") => Guard::Answer(true),
            (_, "no" | "false") => Guard::Answer(false),
            _ => {
                let values = split(&tokens, &[","]).into_iter().map(|value| value_of_list(value, at));
                Guard::Values(values.collect::<Result<_, _>>()?)
            }
        };
        node.arrows.push(self.arrows.len());
        self.arrows.push(Arrow { from, to, at, label: Expression(tokens).to_string(), guard });
        Ok(())
    }

    fn check_exits(&self, node: &Node) -> Result<(), Finding> {
        let arrows = || node.arrows.iter().map(|&arrow| &self.arrows[arrow]);
        let (title, count) = (node.title(), node.arrows.len());
        let with = |test: &dyn Fn(&Guard) -> bool| arrows().filter(|it| test(&it.guard)).collect::<Vec<_>>();
        let [yes, no] = [true, false].map(|answer| with(&|guard| matches!(guard, Guard::Answer(it) if *it == answer)));
        let (always, others) = (with(&|it| matches!(it, Guard::Always)), with(&|it| matches!(it, Guard::Else)));
        if let Some([first, second, ..]) =
            [&yes, &no, &always, &others].map(Vec::as_slice).iter().find(|it| it.len() > 1)
        {
            let line = first.at.line;
            return second
                .at
                .error(format_args!("two arrows out of {title} hold at once: this one and that at line {line}"));
        }
        if count == 0 && !node.kind.rests() {
            node.at.error(format_args!("no arrow leaves {title}, and a cycle can end only in a rectangle or a circle"))
        } else if count == 1 && yes.len() + no.len() == 1 {
            node.at.error(format_args!("{title} has no arrow for `{}`", if yes.is_empty() { "yes" } else { "no" }))
        } else {
            Ok(())
        }
    }

    /// Orders the actions and decisions, which fails if a cycle could go round among them.
    fn measure_depths(&mut self) -> Result<(), Finding> {
        let mut waiting = vec![0; self.nodes.len()];
        self.arrows.iter().filter(|it| !self.nodes[it.to].kind.rests()).for_each(|it| waiting[it.to] += 1);
        let mut ready: Vec<usize> = (0..self.nodes.len()).filter(|&node| waiting[node] == 0).collect();
        while let Some(from) = ready.pop() {
            for to in self.nodes[from].arrows.clone().into_iter().map(|arrow| self.arrows[arrow].to) {
                if !self.nodes[to].kind.rests() {
                    self.nodes[to].depth = self.nodes[to].depth.max(self.nodes[from].depth + 1);
                    waiting[to] -= 1;
                    ready.extend((waiting[to] == 0).then_some(to));
                }
            }
        }
        // Each box that still waits has an arrow from another such, so going back must close a loop.
        let back = |node: usize| self.arrows.iter().find(|it| it.to == node && waiting[it.from] > 0);
        let (mut path, mut next) = (Vec::<&Arrow>::new(), waiting.iter().position(|&count| count > 0));
        while let Some(arrow) = next.and_then(back) {
            path.push(arrow);
            if let Some(start) = path.iter().position(|earlier| earlier.to == arrow.from) {
                let round = [arrow.from].into_iter().chain(path[start..].iter().rev().map(|it| it.to));
                let ids = round.map(|node| &*self.nodes[node].id).collect::<Vec<_>>().join(" -> ");
                let last = path[start..].iter().map(|it| it.at).max().unwrap_or(arrow.at);
                return last.error(format_args!("the loop {ids} has no state, so a cycle might never end"));
            }
            next = Some(arrow.from);
        }
        Ok(())
    }

    fn warn_of_open_outputs(&mut self) {
        for (number, output) in self.outputs.iter().enumerate() {
            let assigns = |list: &[(usize, Expression)]| list.iter().any(|&(output, _)| output == number);
            let silent = self.states.iter().map(|&state| &self.nodes[state]).find(|state| !assigns(&state.assignments));
            if let Some(state) = silent.filter(|_| !assigns(&self.defaults)) {
                self.warnings.push(output.at().finding(format_args!(
                    "`{output}` has no default, so the code may give it any value in {}; see `%% iotsv otherwise:`",
                    state.title()
                )));
            }
        }
    }
}

/// A comparison with `A || B` would be one with 0 or 1, which nobody means.
fn value_of_list(tokens: &[Token], near: Position) -> Result<Expression, Finding> {
    let value = Expression::new(tokens, near)?;
    match split(tokens, &["||", "&&", "==", "!=", "<", "<=", ">", ">="]).len() {
        1 => Ok(value),
        _ => value
            .at()
            .error(format_args!("`{value}` is a condition, and an arrow out of a diamond lists values: `1, 2`")),
    }
}
