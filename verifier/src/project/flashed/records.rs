//! Reads Intel hex and S-records. What programmers would read in different ways is an error.

use ihex::{ReaderError, Record};

/// What a file puts where.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Contents {
    /// Each record's address and bytes, in the file's order.
    pub data: Vec<(u64, Vec<u8>)>,
    /// The addresses at which it says to start.
    pub entries: Vec<u64>,
}

/// A line's number, and what is wrong there.
pub type Flaw = (usize, String);

const CHECKSUM: &str = "the checksum is wrong";
const AFTER_END: &str = "a record follows the one that ends the file";
const CUT_SHORT: &str = "the file is cut short: no record ends it";

/// Gives each line that is not blank to `read`, and returns the number of the last.
fn each_line(text: &str, mut read: impl FnMut(&str) -> Result<(), String>) -> Result<usize, Flaw> {
    let mut lines = text.lines().map(str::trim).zip(1..).filter(|(line, _)| !line.is_empty());
    lines.try_fold(1, |_, (line, number)| read(line).map(|()| number).map_err(|cause| (number, cause)))
}

pub fn intel_hex(text: &str) -> Result<Contents, Flaw> {
    let (mut contents, mut segment, mut linear, mut ended) = (Contents::default(), 0, None, false);
    let last = each_line(text, |line| {
        if ended {
            return Err(AFTER_END.into());
        }
        let record = Record::from_record_string(line).map_err(|error| match error {
            ReaderError::ChecksumMismatch(..) => CHECKSUM.into(),
            error => format!("this is no record of Intel hex: {error}"),
        })?;
        match record {
            Record::Data { offset, value } => {
                if linear.is_none() && usize::from(offset) + value.len() > 1 << 16 {
                    return Err("the record runs past the end of its segment, where only some tools wrap around".into());
                }
                contents.data.push((linear.unwrap_or(segment) + u64::from(offset), value));
            }
            Record::ExtendedSegmentAddress(base) if linear.unwrap_or(0) == 0 => {
                (segment, linear) = (u64::from(base) << 4, None);
            }
            Record::ExtendedLinearAddress(base) if segment == 0 => linear = Some(u64::from(base) << 16),
            Record::ExtendedSegmentAddress(_) | Record::ExtendedLinearAddress(_) => {
                return Err("both a segment and a linear base are set, which only some tools add".into());
            }
            Record::StartSegmentAddress { cs, ip } => contents.entries.push((u64::from(cs) << 4) + u64::from(ip)),
            Record::StartLinearAddress(address) => contents.entries.push(address.into()),
            Record::EndOfFile => ended = true,
        }
        Ok(())
    })?;
    if ended { Ok(contents) } else { Err((last, CUT_SHORT.into())) }
}

/// A record's type, its address and its data.
fn s_record(line: &str) -> Result<(u8, u64, Vec<u8>), String> {
    let malformed = |why: &str| format!("this is no S-record: {why}");
    let [b'S', kind, digits @ ..] = line.as_bytes() else {
        return Err(malformed("it does not start with S and a type"));
    };
    let width = match kind {
        b'0' | b'1' | b'5' | b'9' => 2,
        b'2' | b'6' | b'8' => 3,
        b'3' | b'7' => 4,
        _ => return Err(malformed("its type is not known")),
    };
    let digit = |digit: u8| char::from(digit).to_digit(16).map(|value| value as u8);
    let bytes: Option<Vec<u8>> =
        digits.chunks(2).map(|pair| Some(digit(pair[0])? << 4 | digit(*pair.get(1)?)?)).collect();
    let bytes = bytes.ok_or_else(|| malformed("it does not consist of pairs of hexadecimal digits"))?;
    if bytes.len() < width + 2 || usize::from(bytes[0]) != bytes.len() - 1 {
        return Err(malformed("its length is wrong"));
    } else if bytes.iter().fold(0u8, |sum, &byte| sum.wrapping_add(byte)) != 0xFF {
        return Err(CHECKSUM.into());
    }
    let (address, data) = bytes[1..bytes.len() - 1].split_at(width);
    if *kind >= b'5' && !data.is_empty() {
        return Err(malformed("its type has no data"));
    }
    Ok((kind - b'0', address.iter().fold(0, |high, &low| high << 8 | u64::from(low)), data.into()))
}

pub fn s_records(text: &str) -> Result<Contents, Flaw> {
    let (mut contents, mut previous) = (Contents::default(), 0);
    let last = each_line(text, |line| {
        if previous >= 7 {
            return Err(AFTER_END.into());
        }
        let ((kind, address, data), count) = (s_record(line)?, contents.data.len() as u64);
        match kind {
            0 => {}
            1..=3 => contents.data.push((address, data)),
            5 | 6 if address == count => {}
            5 | 6 => return Err(format!("the record counts {address} records of data, and there are {count}")),
            // A file that names no start has zero here.
            _ => contents.entries.extend((address != 0).then_some(address)),
        }
        previous = kind;
        Ok(())
    })?;
    // Some tools end such a file with the count instead.
    if previous >= 5 { Ok(contents) } else { Err((last, CUT_SHORT.into())) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_address_is_followed() {
        let hex = ":020000021000EC\n:01000200AA53\n:020000020000FC\n\n:020000040800f2\n:02FFFF00BBCC79 \n\
                   :0400000310000002E7\n:0400000508000001EE\n:00000001FF\n";
        let data = vec![(0x1_0002, vec![0xAA]), (0x800_FFFF, vec![0xBB, 0xCC])];
        assert_eq!(intel_hex(hex), Ok(Contents { data, entries: vec![0x1_0002, 0x800_0001] }));
        let records = "S0040000FFFC\nS1040002AA4F\nS205010002BB3C\nS30608000002CC23\nS5030003F9\n";
        let data = || vec![(2, vec![0xAA]), (0x1_0002, vec![0xBB]), (0x800_0002, vec![0xCC])];
        for (end, entries) in [("", vec![]), ("S9030000FC", vec![]), ("S70508000001F1", vec![0x800_0001])] {
            assert_eq!(s_records(&(records.to_owned() + end)), Ok(Contents { data: data(), entries }));
        }
    }

    #[test]
    fn damage_and_ambiguity_are_named_with_their_line() {
        for (text, line, cause) in [
            (":01000200AA54", 1, "checksum"),
            (":01000200AA53\n:0100", 2, "too short"),
            (":01000200AA53\n", 1, "cut short"),
            (":00000001FF\n:01000200AA53", 2, "follows"),
            (":02FFFF00BBCC79", 1, "wrap around"),
            (":020000021000EC\n:020000040800F2", 2, "linear base"),
            (":020000040800F2\n:020000020000FC", 2, "linear base"),
            ("S1040002AA4E", 1, "checksum"),
            ("S1040002AA4F", 1, "cut short"),
            ("S1040002AA4", 1, "pairs"),
            ("S1040002é4F", 1, "pairs"),
            ("S1050002AA4E", 1, "length"),
            ("S100", 1, "length"),
            ("S4030000FC", 1, "type"),
            ("S1040002AA4F\nS5030003F9", 2, "counts 3"),
            ("S9030000FC\nS1040002AA4F", 2, "follows"),
        ] {
            let flaw = if text.starts_with(':') { intel_hex(text) } else { s_records(text) }.unwrap_err();
            assert!(flaw.0 == line && flaw.1.contains(cause), "{text}: {flaw:?}");
        }
    }
}
