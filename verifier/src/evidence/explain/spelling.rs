//! Terms and places as short text, in the source's names.

use iotsv_iots::{Op, Place, Term};
use iotsv_kernel::Executor;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::evidence::names::Names;

/// Stands on both sides of the position of a long term. No name or operator has it.
pub const MENTION: char = '\u{fffc}';
/// A term with more operators and leaves than this is mentioned by a number, if it is a condition or a value that is kept.
const SHORT: u32 = 5;
/// The same for any other part of a term.
const LONG: u32 = 14;

pub struct Speller<'a> {
    pub executor: &'a Executor<'a>,
    pub names: Names<'a>,
    aliases: FxHashMap<Term, String>,
    /// The long terms, by position.
    pub long: Vec<String>,
}

impl<'a> Speller<'a> {
    pub fn new(executor: &'a Executor<'a>, names: Names<'a>, long: Vec<String>) -> Speller<'a> {
        Speller { executor, names, aliases: FxHashMap::default(), long }
    }

    fn spelt_out(&self, term: Term) -> String {
        let alias = |part| self.aliases.get(&part).cloned();
        self.executor.terms().dag().display_with(term, &alias, &|op| self.names.leaf(op))
    }

    fn mention(&mut self, term: Term) {
        let text = self.spelt_out(term);
        self.aliases.insert(term, format!("{MENTION}{}{MENTION}", self.long.len()));
        self.long.push(text);
    }

    /// Names the inputs and the long parts of a term, and gives its size then.
    fn prepare(&mut self, root: Term) -> u32 {
        let terms = self.executor.terms();
        let (mut pending, mut open) = (vec![root], FxHashSet::default());
        while let Some(term) = pending.pop() {
            if !self.aliases.contains_key(&term) && !open.contains(&term) {
                match self.names.input(term) {
                    Some(name) => _ = self.aliases.insert(term, name),
                    None => {
                        open.insert(term);
                        pending.extend(terms.node(term).args());
                    }
                }
            }
        }
        let (mut open, mut sizes) = (Vec::from_iter(open), FxHashMap::default());
        open.sort_unstable();
        for term in open {
            let node = terms.node(term);
            let parts = node.args().iter().map(|part| sizes.get(part).unwrap_or(&1)).sum::<u32>();
            let size = parts + u32::from(node.op != Op::Not);
            let is_long = size > if node.width == 1 { SHORT } else { LONG };
            if is_long && term != root && node.op != Op::Not {
                self.mention(term);
            } else {
                sizes.insert(term, size);
            }
        }
        sizes.get(&root).copied().unwrap_or(1)
    }

    pub fn term(&mut self, term: Term) -> String {
        self.prepare(term);
        self.spelt_out(term)
    }

    /// A value that later steps may mention. A long one is given a number for that.
    pub fn value(&mut self, term: Term) -> String {
        if self.prepare(term) > SHORT {
            self.mention(term);
        }
        self.spelt_out(term)
    }

    pub fn place(&self, place: Option<Place>) -> String {
        match (place, self.executor.map().machine()) {
            (Some(Place::Text { file, line, .. }), _) => {
                let name = self.executor.map().source.files().get(file as usize).and_then(|path| path.file_name());
                format!("{}:{line}", name.unwrap_or_default().display())
            }
            (Some(Place::Code(address)), Ok(machine)) => format!("{:#x}", address.wrapping_sub(machine.image().bias)),
            _ => "the return".into(),
        }
    }
}
