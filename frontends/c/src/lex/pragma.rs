//! Pragmas. Each is modelled here, or is listed in tables/pragmas.txt as harmless, or is refused.

use std::sync::Arc;

use iotsv_iots::SymbolVisibility;

use crate::tables;
use crate::tree::{Doubt, Span};

/// What the pragmas so far say about the declarations that follow.
#[derive(Clone, Debug, Default)]
pub struct State {
    /// The limit on members' alignment.
    pub pack: Option<u64>,
    /// The options that `GCC optimize` and `GCC target` give to functions.
    pub tuning: Arc<[String]>,
    /// `FENV_ACCESS` has been on. It is taken to stay on, which only refuses more.
    pub float_environment: bool,
    /// `FP_CONTRACT` has been off. It is taken to stay off, which only asks more of the binary.
    pub forbids_contraction: bool,
    pub visibility: Option<SymbolVisibility>,
    /// From `clang section`, by [`SectionKind`].
    sections: [Option<Arc<str>>; 5],
    /// The first pragma that is not understood.
    pub refused: Option<Doubt>,
}

/// The kinds of definition that `clang section` tells apart.
#[derive(Clone, Copy)]
pub enum SectionKind {
    Zeroed,
    Data,
    Constant,
    /// Constant once the loader has filled in its addresses.
    Relocated,
    Code,
}

impl State {
    pub fn section(&self, kind: SectionKind) -> Option<&Arc<str>> {
        self.sections[kind as usize].as_ref()
    }
}

/// What a unit's pragmas said.
#[derive(Debug, Default)]
pub struct Pragmas {
    /// Each state, with the first token under it.
    states: Vec<(usize, State)>,
    saved_packs: Vec<(String, Option<u64>)>,
    saved_tunings: Vec<Arc<[String]>>,
    saved_visibilities: Vec<Option<SymbolVisibility>>,
    pub weak: Vec<String>,
    /// Each word of a pragma that is not understood. It may name something that is declared before it.
    pub doubted: Vec<(String, Doubt)>,
    /// The text of each that is not harmless, with the token that it stands before.
    pub obeyed: Vec<(usize, String)>,
}

/// The options that an `optimize` attribute or pragma means by one of its arguments.
pub fn optimize_options(argument: &str) -> impl Iterator<Item = String> {
    argument.split(',').map(str::trim).filter(|name| !name.is_empty()).map(|name| match name.as_bytes()[0] {
        b'-' => name.into(),
        b'O' => format!("-{name}"),
        b'0'..=b'9' => "-O".into(),
        _ if name == "s" => "-Os".into(),
        _ => format!("-f{name}"),
    })
}

/// The same for `target`, where AArch64 writes an extension as `+crc`.
pub fn target_options(argument: &str) -> impl Iterator<Item = String> {
    let names = argument.split(',').map(str::trim).filter(|name| !name.is_empty());
    names.map(|name| if name.starts_with('+') { format!("-march={name}") } else { format!("-m{name}") })
}

impl Pragmas {
    pub fn new(pack: Option<u64>) -> Pragmas {
        Pragmas { states: vec![(0, State { pack, ..State::default() })], ..Pragmas::default() }
    }

    /// The state in which a token stands.
    pub fn at(&self, token: usize) -> &State {
        &self.states[self.states.partition_point(|&(start, _)| start <= token) - 1].1
    }

    /// Takes note of a pragma that stands before the token numbered `token`.
    pub fn obey(&mut self, text: &str, token: usize, span: Span) {
        let words: Vec<&str> = text.split([' ', '\t', '(', ')', ',', '"']).filter(|word| !word.is_empty()).collect();
        if words.is_empty() || (1..=words.len().min(3)).any(|count| tables::PRAGMAS.lists(&words[..count].join("/"))) {
            return;
        }
        let mut state = self.at(usize::MAX).clone();
        if self.follow(text, &words, &mut state).is_none() {
            let shown: String = text.trim().chars().take(60).collect();
            let doubt = Doubt { what: format!("`#pragma {shown}`").into(), span };
            let names = text.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|name| !name.is_empty());
            self.doubted.extend(names.skip(1).map(|name| (name.into(), doubt.clone())));
            state.refused.get_or_insert(doubt);
        }
        self.obeyed.push((token, text.trim().into()));
        self.states.push((token, state));
    }

    fn follow(&mut self, text: &str, words: &[&str], state: &mut State) -> Option<()> {
        let tuned = |more: Vec<String>| state.tuning.iter().cloned().chain(more).collect();
        match *words {
            ["pack", ref arguments @ ..] => state.pack = self.pack(arguments, state.pack)?,
            ["weak", name] if !name.contains('=') => self.weak.push(name.into()),
            ["GCC", "optimize", ref all @ ..] => state.tuning = tuned(optimize_options(&all.join(",")).collect()),
            ["GCC", "target", ref all @ ..] => state.tuning = tuned(target_options(&all.join(",")).collect()),
            ["GCC", "push_options"] => self.saved_tunings.push(state.tuning.clone()),
            ["GCC", "pop_options"] => state.tuning = self.saved_tunings.pop()?,
            ["GCC", "reset_options"] => state.tuning = Arc::default(),
            ["GCC", "visibility", "push", name] => {
                self.saved_visibilities.push(state.visibility.replace(SymbolVisibility::named(name)?));
            }
            ["GCC", "visibility", "pop"] => state.visibility = self.saved_visibilities.pop()?,
            ["STDC", "FENV_ACCESS", "ON"] => state.float_environment = true,
            ["STDC", "FP_CONTRACT", how] | ["clang", "fp", "contract", how] => {
                state.forbids_contraction |= how.eq_ignore_ascii_case("off");
            }
            ["clang", "section", ..] => sections(text.split_once("section")?.1, state)?,
            _ => return None,
        }
        Some(())
    }

    fn pack(&mut self, arguments: &[&str], current: Option<u64>) -> Option<Option<u64>> {
        let limit = |text: &str| match text.trim_start_matches("0x").trim_end_matches(['u', 'U']).parse().ok()? {
            0 => Some(None),
            10 if text.starts_with("0x") => Some(Some(16)),
            limit @ (1 | 2 | 4 | 8 | 16) => Some(Some(limit)),
            _ => None,
        };
        // A lone name after `push` is a label to gcc and a macro to clang, so it is refused.
        let (label, next) = match *arguments {
            [] => return Some(self.states[0].1.pack),
            ["show"] => return Some(current),
            ["push"] => ("", current),
            ["push", number] => ("", limit(number)?),
            ["push", label, number] => (label, limit(number)?),
            ["pop"] => return Some(self.saved_packs.pop().map_or(current, |(_, pack)| pack)),
            ["pop", label] => {
                let position = self.saved_packs.iter().rposition(|(saved, _)| saved == label)?;
                return self.saved_packs.drain(position..).next().map(|(_, pack)| pack);
            }
            [number] => return limit(number),
            _ => return None,
        };
        self.saved_packs.push((label.into(), current));
        Some(next)
    }
}

/// Reads `bss=".a" text=""`. An empty name means the usual section again.
fn sections(mut text: &str, state: &mut State) -> Option<()> {
    while !text.trim().is_empty() {
        let (kind, rest) = text.split_once('=')?;
        let (name, rest) = rest.trim_start().strip_prefix('"')?.split_once('"')?;
        let kind = ["bss", "data", "rodata", "relro", "text"].iter().position(|known| *known == kind.trim())?;
        state.sections[kind] = Some(name).filter(|name| !name.is_empty()).map(Arc::from);
        text = rest;
    }
    Some(())
}
