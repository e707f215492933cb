//! Finds the chart in a file, which may be a Markdown page.

use pulldown_cmark::{CodeBlockKind, Event, Parser, Tag, TagEnd};

use crate::text::{Finding, Position};

/// Mermaid text, in the columns that it has in its file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Excerpt {
    /// The number of its first line.
    pub line: usize,
    pub text: String,
}

impl Excerpt {
    fn start(&self) -> Position {
        Position { line: self.line, column: 1 }
    }

    fn has_line(&self, test: impl Fn(&str) -> bool) -> bool {
        self.text.lines().map(str::trim).any(test)
    }

    /// Whether it has a directive that starts so, once white space is left out.
    fn has_directive(&self, test: impl Fn(&str) -> bool) -> bool {
        self.has_line(|line| line.replace(char::is_whitespace, "").strip_prefix("%%iotsv").is_some_and(&test))
    }
}

/// The chart of `function` in a text whose lines end in `\n`, and a warning for each flowchart that is passed over.
pub fn find(page: &str, function: &str) -> Result<(Excerpt, Vec<Finding>), Finding> {
    let blocks = mermaid_blocks(page);
    let Some(first) = blocks.first() else { return Ok((Excerpt { line: 1, text: page.into() }, Vec::new())) };
    let is_header = |line: &str| {
        let word = line.split([' ', '\t', ';']).next();
        matches!(word, Some("flowchart" | "graph" | "flowchart-elk"))
    };
    let charts: Vec<&Excerpt> = blocks.iter().filter(|block| block.has_line(is_header)).collect();
    let those = |test: &dyn Fn(&Excerpt) -> bool| Vec::from_iter(charts.iter().copied().filter(|chart| test(chart)));
    let is_named = |chart: &Excerpt| chart.has_directive(|it| it.strip_prefix("function:") == Some(function));
    let is_open = |chart: &Excerpt| !chart.has_directive(|it| it.starts_with("function:"));
    let choices = [those(&is_named), those(&|it| is_open(it) && it.has_directive(|_| true)), those(&is_open)];
    match choices.iter().find(|choice| !choice.is_empty()).map(Vec::as_slice) {
        Some(&[chart]) => {
            let others = charts.iter().filter(|other| other.line != chart.line && is_open(other));
            let text = format!("this flowchart is not checked; the one at line {} is", chart.line);
            Ok((chart.clone(), others.map(|other| other.start().finding(&text)).collect()))
        }
        Some([one, other, ..]) => other.start().error(format_args!(
            "the page has another flowchart at line {}; write `%% iotsv function: {function}` in just the one that is meant",
            one.line
        )),
        _ if charts.is_empty() => first.start().error("no Mermaid block of this page is a `flowchart` or a `graph`"),
        _ => charts[0].start().error(format_args!("no flowchart of this page is for `{function}`")),
    }
}

fn mermaid_blocks(page: &str) -> Vec<Excerpt> {
    let (mut blocks, mut open) = (Vec::new(), None);
    for (event, range) in Parser::new(page).into_offset_iter() {
        match (event, &mut open) {
            (Event::Start(Tag::CodeBlock(CodeBlockKind::Fenced(info))), _) => {
                let language = info.split(|it: char| !it.is_alphanumeric()).find(|word| !word.is_empty());
                let line = || page[..range.start].matches('\n').count() + 2;
                let is_mermaid = language.is_some_and(|it| it.eq_ignore_ascii_case("mermaid"));
                open = is_mermaid.then(|| Excerpt { line: line(), text: String::new() });
            }
            (Event::Text(_), Some(block)) => {
                // Blanks stand for the marks of the list or the quotation that holds the block.
                if block.text.is_empty() || block.text.ends_with('\n') {
                    let margin = page[..range.start].rsplit('\n').next().unwrap_or_default();
                    block.text.extend(margin.chars().map(|_| ' '));
                }
                block.text += &page[range];
            }
            (Event::End(TagEnd::CodeBlock), _) => blocks.extend(open.take()),
            _ => {}
        }
    }
    blocks
}
