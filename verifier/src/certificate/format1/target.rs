//! Format 1's edition of each target's data model and macros.

use std::collections::BTreeMap;
use std::fmt;

use goblin::elf::{Elf, header, program_header};

const LINUX: &str = "__linux__=1 __linux=1 __gnu_linux__=1 __unix__=1 __unix=1";

/// The tags of ARM's build attributes.
const ARCHITECTURE: u64 = 6;
const PROFILE: u64 = 7;
const FLOAT: u64 = 10;
const SIMD: u64 = 12;
const WCHAR_SIZE: u64 = 18;
const ENUM_SIZE: u64 = 26;
const FLOAT_USE: u64 = 27;
const FLOAT_ARGUMENTS: u64 = 28;
const DSP: u64 = 46;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Family {
    X86_64,
    I386,
    Aarch64,
    Arm,
}

#[derive(Clone)]
pub struct Model {
    pub family: Family,
    pub char_signed: bool,
    pub short_enums: bool,
    pub wchar_size: u64,
    pub wchar_signed: bool,
    pub int32_is_long: bool,
    pub strict_volatile_bit_fields: bool,
    /// Each `NAME=VALUE`, with spaces between.
    pub macros: String,
}

impl Model {
    pub fn named(target: &str) -> Option<Model> {
        let (a, m, r) = (b'A'.into(), b'M'.into(), b'R'.into());
        let attributes: &[(u64, u64)] = match target {
            "x86-64" => return Some(Model::new(Family::X86_64, true)),
            "i386" => return Some(Model::new(Family::I386, true)),
            "aarch64" => return Some(Model::new(Family::Aarch64, true)),
            "armv7" => &[(ARCHITECTURE, 10), (PROFILE, a), (FLOAT, 4), (FLOAT_ARGUMENTS, 1)],
            "cortex-m0" => &[(ARCHITECTURE, 12)],
            "cortex-m3" => &[(ARCHITECTURE, 10), (PROFILE, m)],
            "cortex-m4" => &[(ARCHITECTURE, 13), (FLOAT, 6), (FLOAT_USE, 1), (FLOAT_ARGUMENTS, 1)],
            "cortex-m7" => &[(ARCHITECTURE, 13), (FLOAT, 8), (FLOAT_ARGUMENTS, 1)],
            "cortex-r" => &[(ARCHITECTURE, 10), (PROFILE, r), (FLOAT, 4), (FLOAT_ARGUMENTS, 1)],
            _ => return None,
        };
        Model::arm(&attributes.iter().copied().collect(), false, target == "armv7", false)
    }

    pub fn of_binary(bytes: &[u8], twin: Option<&[u8]>, producer: &str) -> Option<Model> {
        let (elf, described) = (Elf::parse(bytes).ok()?, twin.unwrap_or(bytes));
        let dynamic = [program_header::PT_INTERP, program_header::PT_DYNAMIC];
        let hosted = elf.program_headers.iter().any(|segment| dynamic.contains(&segment.p_type))
            || section(described, ".note.ABI-tag").is_some();
        match elf.header.e_machine {
            header::EM_X86_64 => Some(Model::new(Family::X86_64, hosted)),
            header::EM_386 => Some(Model::new(Family::I386, hosted)),
            header::EM_AARCH64 => Some(Model::new(Family::Aarch64, hosted)),
            header::EM_ARM => {
                let section = section(bytes, ".ARM.attributes").or_else(|| section(described, ".ARM.attributes"))?;
                Model::arm(&attributes(section)?, elf.header.e_flags & 0x400 != 0, hosted, producer.contains("clang"))
            }
            _ => None,
        }
    }

    fn new(family: Family, hosted: bool) -> Model {
        let macros = match family {
            Family::X86_64 => format!("__x86_64__=1 __x86_64=1 __amd64__=1 __amd64=1 __LP64__=1 _LP64=1 {LINUX}"),
            Family::I386 => format!("__i386__=1 __i386=1 __ILP32__=1 _ILP32=1 {LINUX}"),
            Family::Aarch64 => format!(
                "__aarch64__=1 __AARCH64EL__=1 __ARM_64BIT_STATE=1 __ARM_ARCH=8 __ARM_ARCH_ISA_A64=1 \
                 __ARM_ARCH_PROFILE=65 __ARM_PCS_AAPCS64=1 __ARM_FEATURE_CLZ=1 __ARM_FEATURE_FMA=1 \
                 __ARM_FEATURE_IDIV=1 __ARM_FEATURE_UNALIGNED=1 __ARM_FP=14 __ARM_NEON=1 {}",
                if hosted { LINUX } else { "" }
            ),
            Family::Arm => "__arm__=1 __ARMEL__=1 __ARM_EABI__=1 __ARM_32BIT_STATE=1 __VFP_FP__=1".into(),
        };
        let x86 = matches!(family, Family::X86_64 | Family::I386);
        Model {
            family,
            char_signed: x86,
            short_enums: false,
            wchar_size: 4,
            wchar_signed: x86,
            int32_is_long: false,
            strict_volatile_bit_fields: !x86,
            macros,
        }
    }

    fn arm(attributes: &BTreeMap<u64, u64>, hard_float: bool, hosted: bool, by_clang: bool) -> Option<Model> {
        let get = |tag| attributes.get(&tag).copied().unwrap_or(0);
        let (architecture, float) = (get(ARCHITECTURE), get(FLOAT));
        let profile = if matches!(architecture, 11..=13 | 16 | 17 | 21) { b'M' } else { get(PROFILE) as u8 };
        let version = match architecture {
            2 => 4,
            3..=5 => 5,
            6..=9 | 11 | 12 => 6,
            10 | 13 => 7,
            14..=21 => 8,
            22 => 9,
            _ => return None,
        };
        let name = match (architecture, profile) {
            (2, _) => "4T",
            (4, _) => "5TE",
            (10, b'A') => "7A",
            (10, b'R') => "7R",
            (10, b'M') => "7M",
            (11 | 12, _) => "6M",
            (13, _) => "7EM",
            (14, _) => "8A",
            (15, _) => "8R",
            (16, _) => "8M_BASE",
            (17, _) => "8M_MAIN",
            _ => "",
        };
        let (micro, baseline) = (profile == b'M', matches!(architecture, 11 | 12 | 16));
        let thumb2 = architecture == 8 || version >= 7 && !baseline;
        let dsp = if micro { architecture == 13 || get(DSP) == 1 } else { architecture >= 4 };
        let hard_float = hard_float || get(FLOAT_ARGUMENTS) == 1;
        let macros = [
            (&*format!("__ARM_ARCH_{name}__=1"), !name.is_empty()),
            (if micro { "__thumb__=1 __THUMBEL__=1" } else { "__ARM_ARCH_ISA_ARM=1" }, true),
            ("__thumb2__=1", micro && thumb2),
            (if hard_float { "__ARM_PCS_VFP=1" } else { "__ARM_PCS=1" }, true),
            ("__SOFTFP__=1", float < 2),
            ("__ARM_FEATURE_UNALIGNED=1", version >= 6 && !baseline),
            ("__ARM_FEATURE_DSP=1", dsp),
            ("__ARM_FEATURE_SIMD32=1", dsp && version >= 6),
            ("__ARM_FEATURE_FMA=1", float >= 5),
            ("__ARM_NEON=1", get(SIMD) >= 1 && matches!(float, 3 | 5 | 7)),
            ("__linux__=1 __unix__=1", hosted),
            (&format!("__ARM_ARCH={version} __ARM_ARCH_ISA_THUMB={}", 1 + u8::from(thumb2)), true),
            (&format!("__ARM_ARCH_PROFILE={profile}"), matches!(profile, b'A' | b'R' | b'M')),
            (if get(FLOAT_USE) == 1 { "__ARM_FP=4" } else { "__ARM_FP=12" }, float >= 2),
        ];
        let mut model = Model::new(Family::Arm, hosted);
        model.macros.extend(macros.into_iter().filter(|&(_, on)| on).flat_map(|(text, _)| [" ", text]));
        model.short_enums = if get(ENUM_SIZE) == 0 { !hosted } else { get(ENUM_SIZE) == 1 };
        model.wchar_size = if get(WCHAR_SIZE) == 2 { 2 } else { 4 };
        model.int32_is_long = !hosted && !by_clang;
        Some(model)
    }

    /// The size of a pointer, the alignment of a `double`, the size and alignment of a `long double`, the largest
    /// alignment, and the size and alignment of a `va_list`.
    pub fn sizes(&self) -> [u64; 7] {
        match self.family {
            Family::X86_64 => [8, 8, 16, 16, 16, 24, 8],
            Family::I386 => [4, 4, 12, 4, 16, 4, 4],
            Family::Aarch64 => [8, 8, 16, 16, 16, 32, 8],
            Family::Arm => [4, 8, 8, 8, 8, 4, 4],
        }
    }
}

/// The text that is hashed.
impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Model { char_signed, short_enums, wchar_size, wchar_signed, int32_is_long, .. } = self;
        let [pointer, wide_align, long_double, long_align, max_align, va_list, va_align] = self.sizes();
        write!(
            f,
            "DataModel {{ pointer_width: {}, char_signed: {char_signed}, short_enums: {short_enums}, \
             wide_align: {wide_align}, long_double: ({long_double}, {long_align}), max_align: {max_align}, \
             wchar_size: {wchar_size}, wchar_signed: {wchar_signed}, int32_is_long: {int32_is_long}, \
             unnamed_bit_fields_align: {}, strict_volatile_bit_fields: {}, va_list: ({va_list}, {va_align}), \
             macros: [] }}",
            pointer * 8,
            matches!(self.family, Family::Aarch64 | Family::Arm),
            self.strict_volatile_bit_fields,
        )
    }
}

fn section<'a>(bytes: &'a [u8], name: &str) -> Option<&'a [u8]> {
    let elf = Elf::parse(bytes).ok()?;
    bytes.get(elf.section_headers.iter().find(|it| elf.shdr_strtab.get_at(it.sh_name) == Some(name))?.file_range()?)
}

/// The numeric "aeabi" attributes of a whole file.
fn attributes(section: &[u8]) -> Option<BTreeMap<u64, u64>> {
    /// Takes a block that states its own length after `prefix` bytes.
    fn block<'a>(bytes: &mut &'a [u8], prefix: usize) -> Option<&'a [u8]> {
        let length = u32::from_le_bytes(*bytes.get(prefix..)?.first_chunk()?);
        bytes.split_off(..length as usize)?.get(prefix + 4..)
    }
    fn number(bytes: &mut &[u8]) -> Option<u64> {
        let digits = bytes.split_off(..=bytes.iter().position(|&byte| byte < 0x80)?)?;
        Some(digits.iter().rfold(0, |value, &digit| value << 7 | u64::from(digit & 0x7f)))
    }
    let (mut found, mut vendors) = (BTreeMap::new(), section.strip_prefix(b"A")?);
    while !vendors.is_empty() {
        let mut scopes = block(&mut vendors, 0)?.strip_prefix(b"aeabi\0").unwrap_or_default();
        while let Some(&scope) = scopes.first() {
            let mut pairs = block(&mut scopes, 1)?;
            while scope == 1 && !pairs.is_empty() {
                let tag = number(&mut pairs)?;
                let is_text = matches!(tag, 4 | 5) || tag > 32 && tag % 2 == 1;
                if !is_text {
                    found.insert(tag, number(&mut pairs)?);
                }
                if is_text || tag == 32 {
                    pairs = &pairs[pairs.iter().position(|&byte| byte == 0)? + 1..];
                }
            }
        }
    }
    Some(found)
}
