//! An explanation as lines of text. Runs of small steps are folded, and a long term is spelt out where it is first needed.

use std::fmt;

use rustc_hash::{FxHashMap, FxHashSet};

use super::spelling::MENTION;
use super::{Explanation, Part, ProofStep};
use crate::support::harmless;

/// How often the same rules are shown at one place, before the steps that repeat them are folded.
const REPEATS: u32 = 2;
/// A row that fits takes one line.
const COLUMNS: usize = 160;
/// How many rules a folded run names.
const MOST_RULES: usize = 5;

impl Part {
    fn heading(self) -> &'static str {
        match self {
            Part::Source => "the source's system",
            Part::Binary => "the binary's system",
            Part::Terms => "the terms",
            Part::Common => "the common form",
            Part::Goals => "what is left to prove",
        }
    }
}

/// Each name once, with the sum of its counts.
fn tally<'a>(counts: impl Iterator<Item = (&'a str, usize)>, most: usize) -> String {
    let mut sums = Vec::<(&str, usize)>::new();
    for (name, count) in counts {
        match sums.iter_mut().find(|sum| sum.0 == name) {
            Some(sum) => sum.1 += count,
            None => sums.push((name, count)),
        }
    }
    let times = |&(name, count): &(&str, usize)| if count == 1 { name.into() } else { format!("{name} ×{count}") };
    sums.iter().take(most).map(times).chain(sums.get(most).map(|_| "…".into())).collect::<Vec<_>>().join(", ")
}

fn rules_of(steps: &[ProofStep], most: usize) -> String {
    tally(steps.iter().flat_map(|step| &step.rules).map(|(name, count)| (&**name, *count)), most)
}

struct Page<'a, 'f> {
    terms: &'a [String],
    /// The number that the reader knows each term by.
    numbers: FxHashMap<usize, usize>,
    /// What the numbers stand for that the current row has brought in.
    legend: Vec<String>,
    out: &'a mut fmt::Formatter<'f>,
}

impl Page<'_, '_> {
    /// Gives numbers to the terms that a text mentions, and to their parts before them.
    fn introduce(&mut self, text: &str) {
        let mut pending: Vec<usize> = mentions(text).rev().collect();
        while let Some(&term) = pending.last() {
            match mentions(&self.terms[term]).find(|part| !self.numbers.contains_key(part)) {
                _ if self.numbers.contains_key(&term) => _ = pending.pop(),
                Some(part) => pending.push(part),
                None => {
                    self.numbers.insert(term, self.numbers.len() + 1);
                    self.legend.push(format!("%{} = {}", self.numbers.len(), self.numbered(&self.terms[term])));
                }
            }
        }
    }

    fn numbered(&self, text: &str) -> String {
        let piece = |(position, piece): (usize, &str)| match piece.parse().ok().and_then(|it| self.numbers.get(&it)) {
            Some(number) if position % 2 == 1 => format!("%{number}"),
            _ => harmless(piece),
        };
        text.split(MENTION).enumerate().map(piece).collect()
    }

    /// A list of changes or terms. One that is a new number alone is spelt out on the spot.
    fn spelt(&mut self, text: &str) -> String {
        let item = |item: &str| {
            let known = self.legend.len();
            self.introduce(item);
            let shown = self.numbered(item);
            let value = shown.rsplit(" := ").next().unwrap_or_default().trim_matches(['[', ']']);
            match self.legend.len() > known && self.legend[self.legend.len() - 1].starts_with(&format!("{value} = ")) {
                true => shown.replacen(value, &self.legend.pop().unwrap_or_default(), 1),
                false => shown,
            }
        };
        text.split("; ").map(item).collect::<Vec<_>>().join("; ")
    }

    /// Fills lines with items, and breaks between them where the next does not fit.
    fn flow(&mut self, mut line: String, items: impl IntoIterator<Item = (&'static str, String)>) -> fmt::Result {
        for (separator, item) in items {
            if line.chars().count() + separator.len() + item.chars().count() > COLUMNS && !line.trim().is_empty() {
                writeln!(self.out, "{}", std::mem::replace(&mut line, format!("{:12}", "")))?;
                line += separator.trim_start_matches([' ', ':', ';']);
            } else {
                line += separator;
            }
            line += &item;
        }
        writeln!(self.out, "{line}")
    }

    fn row(&mut self, head: String, [before, after]: [&str; 2], tail: Option<String>) -> fmt::Result {
        let (before, after) = (self.spelt(before), self.spelt(after));
        let legend = std::mem::take(&mut self.legend);
        let lists = [
            (":  ", before.split("; ").map(str::to_owned).collect()),
            ("  =>  ", after.split("; ").map(str::to_owned).collect()),
            ("  by ", Vec::from_iter(tail)),
            ("  where ", legend),
        ];
        let items = lists.into_iter().flat_map(|(first, items)| {
            items.into_iter().enumerate().map(move |(position, item)| (if position == 0 { first } else { "; " }, item))
        });
        self.flow(head, items)
    }

    /// A run of steps, of which the last is shown whole unless it `is_folded` too.
    fn run(&mut self, first: usize, steps: &[ProofStep], is_folded: bool) -> fmt::Result {
        let Some(step) = steps.last() else { return Ok(()) };
        let numbers = if steps.len() > 1 { format!("{first}-{}", first + steps.len() - 1) } else { first.to_string() };
        let rules = rules_of(steps, if steps.len() > 1 { MOST_RULES } else { usize::MAX });
        if is_folded {
            return writeln!(self.out, "{numbers:>9}. folded: {}", harmless(&rules));
        }
        let (head, is_whole) =
            (format!("{numbers:>9}. {}  {}", harmless(&step.place), harmless(&rules)), self.out.alternate());
        let methods = step.lemmas.iter().filter(|lemma| !lemma.is_rule).map(|lemma| (&*lemma.method, 1));
        let methods = (step.part == Part::Goals && !is_whole).then(|| tally(methods, usize::MAX));
        let methods = methods.map(|methods| if methods.is_empty() { "the facts above".into() } else { methods });
        self.row(head, [&step.before, &step.after], methods)?;
        for lemma in step.lemmas.iter().filter(|lemma| is_whole || lemma.is_rule) {
            let head = format!("{:indent$}{}", "", lemma.method, indent = 12 + 2 * lemma.depth);
            self.row(head, [&lemma.before, &lemma.after], None)?;
        }
        Ok(())
    }
}

fn mentions(text: &str) -> impl DoubleEndedIterator<Item = usize> {
    text.split(MENTION).skip(1).step_by(2).filter_map(|number| number.parse().ok()).collect::<Vec<_>>().into_iter()
}

/// The alternate form folds nothing.
impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let case_of = |position: usize| self.cases.partition_point(|case| case.0 <= position);
        let (mut uses, mut seen, mut is_folded) = (FxHashMap::<_, u32>::default(), FxHashSet::default(), Vec::new());
        for (position, step) in self.steps.iter().enumerate() {
            let count = uses.entry((case_of(position), step.part, &step.rules, &step.place)).or_default();
            *count += 1;
            let is_new = seen.insert((case_of(position), step.part, &step.before, &step.after));
            is_folded
                .push(!f.alternate() && (step.is_small || *count > REPEATS || !is_new && step.part != Part::Goals));
        }
        let mut page = Page { terms: &self.terms, numbers: FxHashMap::default(), legend: Vec::new(), out: f };
        let section = |position: usize| self.steps.get(position).map(|step| (case_of(position), step.part));
        let mut start = 0;
        for (position, step) in self.steps.iter().enumerate() {
            let (previous, case) = (position.checked_sub(1).and_then(section), case_of(position));
            if case > 0 && previous.is_none_or(|(other, _)| other != case) {
                writeln!(page.out, "  if {}:", self.cases[case - 1].1)?;
            }
            if previous != section(position) {
                writeln!(page.out, "  {}", step.part.heading())?;
            }
            if !is_folded[position] || section(position + 1) != section(position) {
                page.run(start + 1, &self.steps[start..=position], is_folded[position])?;
                start = position + 1;
            }
        }
        Ok(())
    }
}
