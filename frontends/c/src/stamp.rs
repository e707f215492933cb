//! `__DATE__`, `__TIME__` and `__TIMESTAMP__`. Any value of the right form is a faithful translation, so the
//! preprocessor leaves a marker for each, and the binary's own value takes its place.

use std::sync::Arc;

pub struct Stamp {
    pub name: &'static str,
    /// As long as the value.
    pub marker: &'static str,
    /// `9` is a digit, `_` a digit or a space, `Mmm` a month and `Www` a day of the week.
    form: &'static str,
    /// The value where there is no binary.
    epoch: &'static str,
}

pub const STAMPS: [Stamp; 3] = [
    Stamp { name: "__DATE__", marker: "@iotsv-date", form: "Mmm _9 9999", epoch: "Jan  1 1970" },
    Stamp { name: "__TIME__", marker: "@io-time", form: "99:99:99", epoch: "00:00:00" },
    Stamp {
        name: "__TIMESTAMP__",
        marker: "@iotsv-timestamp-of-file",
        form: "Www Mmm _9 99:99:99 9999",
        epoch: "Thu Jan  1 00:00:00 1970",
    },
];

impl Stamp {
    fn fits(&self, value: &[u8]) -> bool {
        let among = |names: &str, at: usize| names.as_bytes().chunks(3).any(|name| value[at..].starts_with(name));
        self.form.bytes().zip(value).enumerate().all(|(at, (wanted, &byte))| match wanted {
            b'M' => among("JanFebMarAprMayJunJulAugSepOctNovDec", at),
            b'W' => among("MonTueWedThuFriSatSun", at),
            b'm' | b'w' => true,
            b'9' => byte.is_ascii_digit(),
            b'_' => byte == b' ' || (b'1'..=b'3').contains(&byte),
            _ => byte == wanted,
        })
    }
}

/// The values that one unit has settled on.
pub struct Stamps<'a> {
    /// The binary's loaded bytes.
    data: Option<&'a [Arc<[u8]>]>,
    values: [Option<Vec<u8>>; 3],
}

impl<'a> Stamps<'a> {
    pub fn new(data: Option<&'a [Arc<[u8]>]>) -> Stamps<'a> {
        Stamps { data, values: STAMPS.map(|stamp| data.is_none().then(|| stamp.epoch.into())) }
    }

    /// Replaces the markers in a string literal whose characters have `size` bytes. The error names a macro whose
    /// value the binary does not show: it lacks the string, or has it with several values.
    pub fn fill(&mut self, text: &mut [u8], size: usize) -> Result<(), &'static str> {
        let mut open = Vec::new();
        for at in (0..text.len()).step_by(size) {
            let is_here = |stamp: &Stamp| {
                text[at..].iter().step_by(size).copied().take(stamp.marker.len()).eq(stamp.marker.bytes())
            };
            open.extend((text[at] == b'@').then(|| STAMPS.iter().position(is_here)).flatten().map(|kind| (at, kind)));
        }
        self.write_known(text, size, &mut open);
        let Some(&(_, first)) = open.first() else { return Ok(()) };
        let mut found = self.data.unwrap_or_default().iter().flat_map(|bytes| {
            bytes.windows(text.len() + 1).filter(|window| size == 1 && is_instance(window, text, &open))
        });
        let only = found.next().filter(|&first| found.all(|other| other == first)).ok_or(STAMPS[first].name)?;
        for &(at, kind) in &open {
            self.values[kind].get_or_insert_with(|| only[at..][..STAMPS[kind].marker.len()].to_vec());
        }
        self.write_known(text, size, &mut open);
        Ok(())
    }

    fn write_known(&self, text: &mut [u8], size: usize, open: &mut Vec<(usize, usize)>) {
        open.retain(|&(at, kind)| {
            let Some(value) = &self.values[kind] else { return true };
            text[at..].iter_mut().step_by(size).zip(value).for_each(|(byte, known)| *byte = *known);
            false
        });
    }
}

/// Whether `window` is `text` and its final zero, with a value for each of the markers in `open`.
fn is_instance(window: &[u8], text: &[u8], open: &[(usize, usize)]) -> bool {
    let mut from = 0;
    let mut up_to = |&(at, kind): &(usize, usize)| {
        let start = std::mem::replace(&mut from, at + STAMPS[kind].marker.len());
        window[start..at] == text[start..at] && STAMPS[kind].fits(&window[at..from])
    };
    window[text.len()] == 0 && open.iter().all(&mut up_to) && window[from..text.len()] == text[from..]
}
