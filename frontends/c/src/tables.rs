//! The lists of what is known to change nothing. They are text files, in groups that each open with their reason.

use std::sync::LazyLock;

use rustc_hash::FxHashSet;

pub static OPTIONS: LazyLock<Table> = LazyLock::new(|| Table::read(include_str!("../tables/options.txt")));
pub static ATTRIBUTES: LazyLock<Table> = LazyLock::new(|| Table::read(include_str!("../tables/attributes.txt")));
pub static PRAGMAS: LazyLock<Table> = LazyLock::new(|| Table::read(include_str!("../tables/pragmas.txt")));
pub static DIRECTIVES: LazyLock<Table> = LazyLock::new(|| Table::read(include_str!("../tables/directives.txt")));

#[derive(Default)]
pub struct Table {
    exact: FxHashSet<&'static str>,
    /// What comes before and after the `*` of each entry that has one.
    patterns: Vec<(&'static str, &'static str)>,
}

impl Table {
    fn read(text: &'static str) -> Table {
        let mut table = Table::default();
        for entry in text.lines().filter(|line| !line.starts_with('#')).flat_map(str::split_whitespace) {
            match entry.split_once('*') {
                Some(pattern) => table.patterns.push(pattern),
                None => drop(table.exact.insert(entry)),
            }
        }
        table
    }

    pub fn lists(&self, name: &str) -> bool {
        let fits = |(start, end): &(&str, &str)| name.strip_prefix(start).is_some_and(|rest| rest.ends_with(end));
        self.exact.contains(name) || self.patterns.iter().any(fits)
    }
}
