//! What a core can do, and which conventions a binary follows, from its ELF attributes.

use std::collections::BTreeMap;
use std::ops::BitOr;

/// A set of architectural features.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Features(u32);

/// What every core from ARMv4T on has.
pub(super) const BASE: Features = Features(0);
/// The A32 instruction set: the core is no Cortex-M.
pub(super) const A32: Features = Features(1);
pub(super) const V5: Features = Features(1 << 1);
pub(super) const V6: Features = Features(1 << 2);
/// Thumb-2 and the A32 instructions that came with it.
pub(super) const T2: Features = Features(1 << 3);
pub(super) const V7: Features = Features(1 << 4);
/// `movw`, `movt`, `cbz` and `b.w`: the part of Thumb-2 that a Cortex-M23 has too.
pub(super) const WIDE: Features = Features(1 << 5);
pub(super) const HINTS: Features = Features(1 << 6);
pub(super) const BARRIERS: Features = Features(1 << 7);
/// Products of halfwords, and saturating sums of words.
pub(super) const DSP: Features = Features(1 << 8);
/// Arithmetic on the bytes and halfwords of a general register.
pub(super) const MEDIA: Features = Features(1 << 9);
pub(super) const THUMB_DIVIDE: Features = Features(1 << 10);
pub(super) const A32_DIVIDE: Features = Features(1 << 11);
/// Single loads and stores of words and halfwords work at any address.
pub(super) const UNALIGNED: Features = Features(1 << 12);
pub(super) const VFP: Features = Features(1 << 13);
pub(super) const DOUBLE: Features = Features(1 << 14);
pub(super) const VFP3: Features = Features(1 << 15);
pub(super) const FUSED: Features = Features(1 << 16);
/// The floating-point instructions of ARMv8 and FPv5.
pub(super) const VFP5: Features = Features(1 << 17);
/// The registers `d16` to `d31`.
pub(super) const D32: Features = Features(1 << 18);
pub(super) const NEON: Features = Features(1 << 19);
/// Exclusive accesses of bytes, halfwords and words.
pub(super) const EXCLUSIVE: Features = Features(1 << 20);
/// Accesses that acquire or release.
pub(super) const ORDERED: Features = Features(1 << 21);

impl Features {
    pub fn has(self, wanted: Features) -> bool {
        self.0 & wanted.0 == wanted.0
    }

    fn when(self, holds: bool) -> Features {
        if holds { self } else { BASE }
    }
}

impl BitOr for Features {
    type Output = Features;

    fn bitor(self, other: Features) -> Features {
        Features(self.0 | other.0)
    }
}

/// The tags of the "aeabi" build attributes that matter here.
#[derive(Clone, Copy)]
pub(super) enum Tag {
    Architecture = 6,
    Profile = 7,
    FloatArchitecture = 10,
    Simd = 12,
    WideCharSize = 18,
    EnumSize = 26,
    HardFloatUse = 27,
    FloatArguments = 28,
    DivideUse = 44,
    DspExtension = 46,
}

/// The numeric attributes of a whole file.
#[derive(Clone, Debug, Default)]
pub(super) struct Attributes(BTreeMap<u64, u64>);

impl Attributes {
    pub fn of(pairs: &[(Tag, u8)]) -> Attributes {
        Attributes(pairs.iter().map(|&(tag, value)| (tag as u64, value.into())).collect())
    }

    /// Reads the section `.ARM.attributes`. `None` if it is malformed.
    pub fn parse(section: &[u8]) -> Option<Attributes> {
        let mut attributes = Attributes::default();
        let mut vendors = section.strip_prefix(b"A")?;
        while !vendors.is_empty() {
            let vendor = take_block(&mut vendors, 0)?;
            let Some(mut scopes) = vendor.strip_prefix(b"aeabi\0") else { continue };
            while let Some(&scope) = scopes.first() {
                let pairs = take_block(&mut scopes, 1)?;
                if scope == 1 {
                    attributes.read_pairs(pairs)?;
                } else {
                    // The scopes of a section and of a symbol are numbered like tags, and are refused like them.
                    attributes.0.insert(scope.into(), 1);
                }
            }
        }
        Some(attributes)
    }

    fn read_pairs(&mut self, mut pairs: &[u8]) -> Option<()> {
        while !pairs.is_empty() {
            let tag = take_number(&mut pairs)?;
            let is_text = matches!(tag, 4 | 5) || tag > 32 && tag % 2 == 1;
            self.0.insert(tag, if is_text { 1 } else { take_number(&mut pairs)? });
            // Tag 32 holds a number and then a text.
            if is_text || tag == 32 {
                pairs = &pairs[pairs.iter().position(|&byte| byte == 0)? + 1..];
            }
        }
        Some(())
    }

    /// The first attribute that is neither modelled nor harmless. Those of other vendors are all optional.
    pub fn refusal(&self) -> Option<String> {
        let (tag, value) = self.0.iter().find(|&(&tag, &value)| value != 0 && !is_understood(tag, value))?;
        Some(format!("the ARM build attribute number {tag} with the value {value}"))
    }

    /// An attribute that is left out has the value zero.
    pub fn get(&self, tag: Tag) -> u64 {
        self.0.get(&(tag as u64)).copied().unwrap_or(0)
    }

    /// The profile's letter: `A`, `R` or `M`, or another byte before ARMv7.
    pub fn profile(&self) -> u8 {
        match self.get(Tag::Architecture) {
            11..=13 | 16 | 17 | 21 => b'M',
            _ => self.get(Tag::Profile) as u8,
        }
    }

    /// The architecture's version number. `None` before ARMv4T and for one that is not known.
    pub fn version(&self) -> Option<u32> {
        match self.get(Tag::Architecture) {
            2 => Some(4),
            3..=5 => Some(5),
            6..=9 | 11 | 12 => Some(6),
            10 | 13 => Some(7),
            14..=21 => Some(8),
            22 => Some(9),
            _ => None,
        }
    }

    pub fn features(&self) -> Option<Features> {
        let (version, architecture) = (self.version()?, self.get(Tag::Architecture));
        let micro = self.profile() == b'M';
        let baseline = matches!(architecture, 11 | 12 | 16);
        let thumb2 = architecture == 8 || version >= 7 && !baseline;
        let dsp = if micro { architecture == 13 || self.get(Tag::DspExtension) == 1 } else { architecture >= 4 };
        let divide = self.get(Tag::DivideUse) == 2 || version >= 8;
        let float = self.get(Tag::FloatArchitecture);
        Some(
            A32.when(!micro)
                | V5.when(version >= 5)
                | V6.when(version >= 6)
                | T2.when(thumb2)
                | V7.when(version >= 7 && !baseline)
                | WIDE.when(thumb2 || version >= 8)
                | HINTS.when(architecture >= 7)
                | BARRIERS.when(version >= 7 || micro)
                | EXCLUSIVE.when(version >= 7)
                | ORDERED.when(version >= 8)
                | DSP.when(dsp)
                | MEDIA.when(dsp && version >= 6)
                | THUMB_DIVIDE.when(divide || version == 7 && matches!(self.profile(), b'M' | b'R'))
                | A32_DIVIDE.when(divide && !micro)
                | UNALIGNED.when(version >= 6 && !baseline)
                | VFP.when(float >= 2)
                | DOUBLE.when(float >= 2 && self.get(Tag::HardFloatUse) != 1)
                | VFP3.when(float >= 3)
                | FUSED.when(float >= 5)
                | VFP5.when(float >= 7)
                | D32.when(matches!(float, 3 | 5 | 7))
                | NEON.when(self.get(Tag::Simd) >= 1 && matches!(float, 3 | 5 | 7)),
        )
    }
}

fn is_understood(tag: u64, value: u64) -> bool {
    match tag {
        // The core, its floating-point and vector units, and the sizes and conventions of `Tag`.
        6 | 27 | 44 | 46 => true,
        7 => matches!(value as u8, b'A' | b'R' | b'M' | b'S'),
        10 => value <= 8,
        12 => value <= 4,
        18 => matches!(value, 2 | 4),
        26 | 28 => value <= 3,
        // Names, the platform, and what the compiler optimised for.
        4 | 5 | 13 | 30..=32 => true,
        // Instructions that the code may use. Each is modelled or refused where it stands.
        8 | 9 | 11 | 34 | 36 | 38 | 42 | 48 | 50 | 52 => true,
        // `r9` is saved by a callee or is not used: it is no static base or thread pointer that a call relies on.
        14 => value == 3,
        // How the code finds its data, which is followed; but not from a static base.
        15 => value != 2,
        16 | 17 => true,
        // What the compiler took for granted of floats and of alignment. Proofs take neither from it.
        19..=25 => true,
        // The processor checks the targets of branches.
        74 => false,
        // The ABI lets a reader pass over these.
        _ => tag % 128 >= 64,
    }
}

/// Takes a block that states its own length after `prefix` bytes, and gives what follows the length.
fn take_block<'a>(bytes: &mut &'a [u8], prefix: usize) -> Option<&'a [u8]> {
    let length = u32::from_le_bytes(*bytes.get(prefix..)?.first_chunk()?);
    let (block, rest) = bytes.split_at_checked(length as usize)?;
    *bytes = rest;
    block.get(prefix + 4..)
}

fn take_number(bytes: &mut &[u8]) -> Option<u64> {
    let mut reader = gimli::EndianSlice::new(bytes, gimli::LittleEndian);
    let number = gimli::leb128::read::unsigned(&mut reader).ok()?;
    *bytes = reader.slice();
    Some(number)
}
