//! Fills in a page's template, in which all values stay text.

use minijinja::{Environment, Value};

use crate::Error;

/// `name` ends in `.html`, which makes the engine escape every value.
pub fn render(name: &'static str, template: &str, values: Value) -> Result<String, Error> {
    let page = Environment::new().render_named_str(name, template, values).map_err(Error::new)?;
    // These could make code read in another order than it has.
    let misleads = |it: char| {
        matches!(it, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}') || it.is_control() && !matches!(it, '\n' | '\t')
    };
    Ok(page.replace(misleads, "\u{FFFD}"))
}
