//! Mermaid's flowchart syntax. What only affects the looks is skipped; anything else is read or refused.

use std::collections::{HashMap, HashSet};

use crate::text::{Finding, Letter, Position, spell, starts_with, trim};

const SHAPES: &str = "a box is a [state], an (action), a {decision} or the ((end))";

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    State,
    Action,
    Decision,
    End,
}

impl Kind {
    /// Whether the controller rests here between cycles.
    pub fn rests(self) -> bool {
        matches!(self, Kind::State | Kind::End)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Direction {
    #[default]
    Down,
    Up,
    Right,
    Left,
}

pub(crate) struct Shape<'a> {
    pub id: String,
    /// Where it gets its label, or else where it is first named.
    pub at: Position,
    pub label: Option<(Kind, &'a [Letter])>,
}

pub(crate) struct Link<'a> {
    pub from: usize,
    pub to: usize,
    pub at: Position,
    pub label: &'a [Letter],
}

/// A comment of the form `%% iotsv KEY: VALUE`.
pub(crate) struct Directive<'a> {
    pub key: String,
    pub at: Position,
    pub value: &'a [Letter],
}

#[derive(Default)]
pub(crate) struct Diagram<'a> {
    pub direction: Direction,
    /// In the order in which they are first named.
    pub shapes: Vec<Shape<'a>>,
    pub links: Vec<Link<'a>>,
    pub directives: Vec<Directive<'a>>,
}

struct Reader<'a> {
    rest: &'a [Letter],
    end: Position,
    diagram: Diagram<'a>,
    numbers: HashMap<String, usize>,
    subgraphs: HashSet<String>,
    link_ids: HashSet<String>,
}

pub(crate) fn parse(text: &[Letter], start: Position) -> Result<Diagram<'_>, Finding> {
    let (diagram, numbers, subgraphs, link_ids) = Default::default();
    let end = text.last().map_or(start, |letter| letter.1);
    let mut reader = Reader { rest: text, end, diagram, numbers, subgraphs, link_ids };
    reader.header()?;
    while reader.skip_to_statement()? {
        reader.statement()?;
    }
    let is_group = |number: usize| reader.subgraphs.contains(&reader.diagram.shapes[number].id);
    match reader.diagram.links.iter().find(|link| is_group(link.from) || is_group(link.to)) {
        Some(link) => link.at.error("an arrow joins two boxes, and cannot start or end at a subgraph"),
        None => Ok(reader.diagram),
    }
}

fn is_word(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

impl<'a> Reader<'a> {
    fn at(&self) -> Position {
        self.rest.first().map_or(self.end, |letter| letter.1)
    }

    fn peek(&self, ahead: usize) -> Option<char> {
        self.rest.get(ahead).map(|letter| letter.0)
    }

    fn take(&mut self, count: usize) -> &'a [Letter] {
        let taken;
        (taken, self.rest) = self.rest.split_at(count.min(self.rest.len()));
        taken
    }

    fn take_while(&mut self, test: impl Fn(char) -> bool) -> &'a [Letter] {
        self.take(self.rest.iter().take_while(|letter| test(letter.0)).count())
    }

    fn eat(&mut self, text: &str) -> bool {
        starts_with(self.rest, text) && !self.take(text.len()).is_empty()
    }

    fn skip_blanks(&mut self) {
        self.take_while(|it| it.is_whitespace() && it != '\n');
    }

    /// What comes before `closer`, which is taken too.
    fn until(&mut self, closer: &str, opened: Position) -> Result<&'a [Letter], Finding> {
        let length = (0..self.rest.len()).find(|&at| starts_with(&self.rest[at..], closer));
        let text = self.take(length.ok_or_else(|| opened.finding(format_args!("no `{}` closes this", closer.trim())))?);
        self.eat(closer);
        Ok(text)
    }

    fn id(&mut self) -> String {
        let joins =
            |at: usize| at > 0 && matches!(self.peek(at), Some('-' | '.')) && self.peek(at + 1).is_some_and(is_word);
        spell(self.take((0..).take_while(|&at| self.peek(at).is_some_and(is_word) || joins(at)).count()))
    }

    fn header(&mut self) -> Result<(), Finding> {
        self.take_while(char::is_whitespace);
        let at = self.at();
        if self.eat("---") {
            self.until("\n---", at)?;
        }
        self.skip_to_statement()?;
        let at = self.at();
        if !matches!(&*self.id(), "flowchart" | "graph" | "flowchart-elk") {
            return at.error("expected `flowchart` or `graph`, alone or in a ```mermaid block of a Markdown page");
        }
        self.skip_blanks();
        let at = self.at();
        self.diagram.direction = match &*spell(self.take_while(|it| !it.is_whitespace() && !";%".contains(it))) {
            "" | "TD" | "TB" | "v" => Direction::Down,
            "BT" | "^" => Direction::Up,
            "LR" | ">" => Direction::Right,
            "RL" | "<" => Direction::Left,
            other => return at.error(format_args!("`{other}` is no direction: write TD, BT, LR or RL")),
        };
        Ok(())
    }

    /// Passes separators and comments, and says whether anything follows.
    fn skip_to_statement(&mut self) -> Result<bool, Finding> {
        loop {
            self.take_while(|it| it.is_whitespace() || it == ';');
            let at = self.at();
            if self.eat("%%{") {
                self.until("}%%", at)?;
            } else if self.eat("%%") {
                self.comment(at)?;
            } else {
                return Ok(!self.rest.is_empty());
            }
        }
    }

    /// A comment that looks like a directive must be one, or a slip would drop a requirement.
    fn comment(&mut self, at: Position) -> Result<(), Finding> {
        self.take_while(|it| it == '%');
        self.skip_blanks();
        let is_ours = spell(self.take_while(is_word)).eq_ignore_ascii_case("iotsv");
        let line = trim(self.take_while(|it| it != '\n'));
        match line.iter().position(|letter| letter.0 == ':') {
            _ if !is_ours => {}
            Some(colon) => {
                let key = spell(trim(&line[..colon]));
                self.diagram.directives.push(Directive { key, at, value: &line[colon + 1..] });
            }
            None if ["otherwise", "while", "function"].iter().any(|key| starts_with(line, key)) => {
                return at.error("a colon must follow the directive's name");
            }
            None => {}
        }
        Ok(())
    }

    fn statement(&mut self) -> Result<(), Finding> {
        let (before, at, word) = (self.rest, self.at(), self.id());
        let stands_alone = self.peek(0).is_none_or(|it| it.is_whitespace() || it == ';');
        self.skip_blanks();
        match &*word {
            "accDescr" if self.eat("{") => return self.until("}", at).map(drop),
            "accTitle" | "accDescr" if self.eat(":") => _ = self.take_while(|it| it != '\n'),
            _ if self.link_ids.contains(&word) && self.eat("@{") => return self.until("}", at).map(drop),
            "subgraph" if stands_alone => {
                let id = self.id();
                self.subgraphs.insert(id);
                self.skip_styling(&word, at)?;
            }
            "end" | "direction" | "classDef" | "class" | "style" | "linkStyle" | "click" if stands_alone => {
                self.skip_styling(&word, at)?;
            }
            _ => {
                self.rest = before;
                self.chain()?;
            }
        }
        Ok(())
    }

    /// Passes the rest of a statement that only affects the looks.
    fn skip_styling(&mut self, keyword: &str, at: Position) -> Result<(), Finding> {
        while self.peek(0).is_some_and(|it| it != '\n' && it != ';') && !starts_with(self.rest, "%%") {
            if ["-->", "==>", ".->"].iter().any(|arrow| starts_with(self.rest, arrow)) {
                return at.error(format_args!("`{keyword}` is a word of Mermaid, and cannot name a box"));
            }
            let quote = self.at();
            if self.take(1)[0].0 == '"' {
                let quoted = self.until("\"", quote)?;
                if quoted.iter().any(|letter| letter.0 == '\n') {
                    return quote.error("this quote is not closed on its line");
                }
            }
        }
        Ok(())
    }

    /// Groups of boxes with links between them.
    fn chain(&mut self) -> Result<(), Finding> {
        let mut sources = self.group()?;
        while let Some((at, label)) = self.link()? {
            self.take_while(char::is_whitespace);
            let targets = self.group()?;
            for (&from, label) in sources.iter().filter_map(|from| Some((from, label?))) {
                self.diagram.links.extend(targets.iter().map(|&to| Link { from, to, at, label }));
            }
            sources = targets;
        }
        match self.peek(0) {
            None | Some('\n' | ';') => Ok(()),
            _ if starts_with(self.rest, "%%") => Ok(()),
            Some(other) => self.at().error(format_args!(
                "expected an arrow or the end of the line, not `{other}`; a label with punctuation needs \"quotes\""
            )),
        }
    }

    fn group(&mut self) -> Result<Vec<usize>, Finding> {
        let mut group = vec![self.shape()?];
        while self.eat("&") {
            self.skip_blanks();
            group.push(self.shape()?);
        }
        Ok(group)
    }

    fn shape(&mut self) -> Result<usize, Finding> {
        let (at, id) = (self.at(), self.id());
        if id.is_empty() {
            return at.error("expected the id of a box");
        }
        self.skip_blanks();
        let label = self.shape_label()?;
        self.skip_blanks();
        if self.eat(":::") {
            self.id();
            self.skip_blanks();
        }
        let shapes = &mut self.diagram.shapes;
        let number = *self.numbers.entry(id.clone()).or_insert_with(|| {
            shapes.push(Shape { id, at, label: None });
            shapes.len() - 1
        });
        let shape = &mut shapes[number];
        match (shape.label, label) {
            (Some((kind, old)), Some((new_kind, new))) if kind != new_kind || spell(trim(old)) != spell(trim(new)) => {
                return at.error(format_args!("{} has another shape or label at line {}", shape.id, shape.at.line));
            }
            (None, Some(_)) => (shape.at, shape.label) = (at, label),
            _ => {}
        }
        Ok(number)
    }

    fn shape_label(&mut self) -> Result<Option<(Kind, &'a [Letter])>, Finding> {
        let at = self.at();
        if ["([", "[(", "[[", "[/", "[\\", "{{", ">"].iter().any(|opener| starts_with(self.rest, opener)) {
            return at.error(format_args!("this shape has no meaning: {SHAPES}"));
        } else if self.eat("@{") {
            return self.properties(at).map(Some);
        }
        let shapes = [
            ("(((", ")))", Kind::End),
            ("((", "))", Kind::End),
            ("(", ")", Kind::Action),
            ("[", "]", Kind::State),
            ("{", "}", Kind::Decision),
        ];
        let Some((opener, closer, kind)) = shapes.into_iter().find(|(opener, ..)| self.eat(opener)) else {
            return Ok(None);
        };
        let label = self.quoted()?.unwrap_or_else(|| {
            let mut depth = 0;
            let inside = |letter: &&Letter| {
                depth += i32::from(opener.starts_with(letter.0)) - i32::from(closer.starts_with(letter.0));
                depth >= 0 && letter.0 != '\n'
            };
            self.take(self.rest.iter().take_while(inside).count())
        });
        if self.eat(closer) { Ok(Some((kind, label))) } else { at.error(format_args!("no `{closer}` closes this box")) }
    }

    /// The form `@{ shape: diamond, label: "..." }`.
    fn properties(&mut self, at: Position) -> Result<(Kind, &'a [Letter]), Finding> {
        let (mut kind, mut label) = (Kind::State, &[][..]);
        loop {
            self.take_while(|it| it.is_whitespace() || it == ',');
            if self.eat("}") {
                return Ok((kind, label));
            }
            let key = self.id();
            self.skip_blanks();
            if !self.eat(":") {
                return at.error("expected `shape: ...` and `label: ...` between these braces");
            }
            let value = self.quoted()?.unwrap_or_else(|| trim(self.take_while(|it| !",}\n".contains(it))));
            match (&*key, &*spell(value)) {
                ("label", _) => label = value,
                ("shape", "rect" | "rectangle" | "proc" | "process") => kind = Kind::State,
                ("shape", "rounded" | "event") => kind = Kind::Action,
                ("shape", "diam" | "diamond" | "decision" | "question") => kind = Kind::Decision,
                ("shape", "circle" | "circ" | "dbl-circ" | "double-circle") => kind = Kind::End,
                _ => return at.error(format_args!("`{key}: {}` has no meaning: {SHAPES}", spell(value))),
            }
        }
    }

    fn quoted(&mut self) -> Result<Option<&'a [Letter]>, Finding> {
        self.skip_blanks();
        let at = self.at();
        let text = self.eat("\"").then(|| self.until("\"", at)).transpose()?;
        self.skip_blanks();
        Ok(text)
    }

    /// The next link, which may start on a later line, with its label. An invisible one has none.
    #[allow(clippy::type_complexity)]
    fn link(&mut self) -> Result<Option<(Position, Option<&'a [Letter]>)>, Finding> {
        let before = self.rest;
        self.take_while(char::is_whitespace);
        let (unnamed, id) = (self.rest, self.id());
        if self.eat("@") && self.peek(0) != Some('{') {
            self.link_ids.insert(id);
        } else {
            self.rest = unnamed;
        }
        let at = self.at();
        let line = spell(self.take_while(|it| "-=.~<".contains(it)));
        let closer = match &*line {
            "" => {
                self.rest = before;
                return Ok(None);
            }
            _ if line.starts_with("~~~") => return Ok(Some((at, None))),
            _ if line.len() > 1 && !line.contains(['<', '~']) && self.eat(">") => {
                return Ok(Some((at, Some(self.piped_label()?))));
            }
            "--" => "-->",
            "==" => "==>",
            "-." => ".->",
            _ => return at.error("a link needs one arrowhead, as in `-->`"),
        };
        let stroke = |it: char| closer.starts_with(it);
        let label = self.quoted()?.unwrap_or_else(|| {
            let ends =
                |at: &usize| self.peek(*at).is_none_or(|it| it == '\n') || starts_with(&self.rest[*at..], closer);
            let end = (0..).find(ends).unwrap_or_default();
            self.take(end - self.rest[..end].iter().rev().take_while(|letter| stroke(letter.0)).count())
        });
        if self.take_while(|it| stroke(it) || it == '-').len() < 2 || !self.eat(">") {
            return at.error(format_args!("no `{closer}` ends this arrow"));
        }
        Ok(Some((at, Some(label))))
    }

    fn piped_label(&mut self) -> Result<&'a [Letter], Finding> {
        self.skip_blanks();
        let at = self.at();
        if !self.eat("|") {
            return Ok(&[]);
        }
        let label = self.quoted()?.unwrap_or_else(|| {
            let mut length = 0;
            loop {
                match (self.peek(length), self.peek(length + 1)) {
                    (Some('|'), Some('|')) => length += 2,
                    (None | Some('|' | '\n'), _) => break self.take(length),
                    _ => length += 1,
                }
            }
        });
        if self.eat("|") { Ok(label) } else { at.error("no `|` closes this label") }
    }
}
