//! HTML in which text stays text: only this crate's own literals become markup.

use std::fmt::Display;

#[derive(Default)]
pub struct Markup(String);

impl Markup {
    pub fn raw(&mut self, markup: &'static str) -> &mut Markup {
        self.0.push_str(markup);
        self
    }

    /// Safe in an element and in a quoted attribute.
    pub fn text(&mut self, text: impl Display) -> &mut Markup {
        for character in text.to_string().chars() {
            match character {
                '&' => self.0.push_str("&amp;"),
                '<' => self.0.push_str("&lt;"),
                '>' => self.0.push_str("&gt;"),
                '"' => self.0.push_str("&quot;"),
                '\n' | '\t' => self.0.push(character),
                // These could make code read in another order than it has.
                '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}' => self.0.push('\u{FFFD}'),
                _ if character.is_control() => self.0.push('\u{FFFD}'),
                _ => self.0.push(character),
            }
        }
        self
    }

    /// Fills each `{}` of `template` with the next of `texts`.
    pub fn fill(&mut self, template: &'static str, texts: &[&dyn Display]) -> &mut Markup {
        for (position, part) in template.split("{}").enumerate() {
            if let Some(text) = position.checked_sub(1).and_then(|position| texts.get(position)) {
                self.text(text);
            }
            self.raw(part);
        }
        self
    }

    pub fn append(&mut self, other: Markup) -> &mut Markup {
        self.0.push_str(&other.0);
        self
    }

    /// A heading and a list, unless that is empty.
    pub fn list(&mut self, heading: &'static str, items: impl IntoIterator<Item = impl Display>) -> &mut Markup {
        let mut items = items.into_iter().peekable();
        if items.peek().is_some() {
            self.raw(heading).raw("<ul>");
            for item in items {
                self.fill("<li>{}</li>", &[&item]);
            }
            self.raw("</ul>");
        }
        self
    }

    pub fn finish(self) -> String {
        self.0
    }
}
