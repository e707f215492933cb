//! The pragmas that change a program's meaning.

/// What a unit's pragmas said.
#[derive(Debug, Default)]
pub struct Pragmas {
    /// Each limit on members' alignment, with the first token under it.
    packs: Vec<(usize, Option<u64>)>,
    saved: Vec<(String, Option<u64>)>,
    pub weak: Vec<String>,
    /// The arguments of each `#pragma GCC optimize`.
    pub optimize: Vec<String>,
}

impl Pragmas {
    pub fn new(pack: Option<u64>) -> Pragmas {
        Pragmas { packs: vec![(0, pack)], ..Pragmas::default() }
    }

    pub fn pack_at(&self, token: usize) -> Option<u64> {
        self.packs[self.packs.partition_point(|&(start, _)| start <= token) - 1].1
    }

    /// Takes note of a pragma that stands before the token numbered `token`.
    pub fn obey(&mut self, text: &str, token: usize) -> Result<(), String> {
        let words: Vec<&str> = text.split([' ', '\t', '(', ')', ',']).filter(|word| !word.is_empty()).collect();
        match words[..] {
            ["pack", ref arguments @ ..] => {
                let pack = self.pack(arguments).ok_or_else(|| format!("cannot follow `#pragma {}`", text.trim()))?;
                self.packs.push((token, pack));
            }
            ["weak", name] if !name.contains('=') => self.weak.push(name.into()),
            ["GCC", "optimize", ref options @ ..] => self.optimize.push(options.join(" ")),
            ["scalar_storage_order", "default" | "little-endian"] | ["ms_struct", "off"] => {}
            ["weak" | "scalar_storage_order" | "ms_struct" | "redefine_extname", ..] => {
                return Err(format!("`#pragma {}` is not supported", text.trim()));
            }
            _ => {}
        }
        Ok(())
    }

    fn pack(&mut self, arguments: &[&str]) -> Option<Option<u64>> {
        let current = self.pack_at(usize::MAX);
        let limit = |text: &str| match text.trim_start_matches("0x").trim_end_matches(['u', 'U']).parse().ok()? {
            0 => Some(None),
            10 if text.starts_with("0x") => Some(Some(16)),
            limit @ (1 | 2 | 4 | 8 | 16) => Some(Some(limit)),
            _ => None,
        };
        // A lone name after `push` is a label to gcc and a macro to clang, so it is refused.
        let (label, next) = match *arguments {
            [] => return Some(self.packs[0].1),
            ["show"] => return Some(current),
            ["push"] => ("", current),
            ["push", number] => ("", limit(number)?),
            ["push", label, number] => (label, limit(number)?),
            ["pop"] => return Some(self.saved.pop().map_or(current, |(_, pack)| pack)),
            ["pop", label] => {
                let position = self.saved.iter().rposition(|(saved, _)| saved == label)?;
                return self.saved.drain(position..).next().map(|(_, pack)| pack);
            }
            [number] => return limit(number),
            _ => return None,
        };
        self.saved.push((label.into(), current));
        Some(next)
    }
}
