//! The sizes and predefined macros that C has on a 32-bit ARM target.

use iotsv_iots::{Compiler, DataModel};

use super::Arm;
use super::features::*;

pub(super) fn data_model(arm: &Arm, compiler: Option<Compiler>) -> DataModel {
    DataModel {
        pointer_width: 32,
        char_signed: false,
        short_enums: match arm.attributes.get(Tag::EnumSize) {
            0 => !arm.hosted,
            size => size == 1,
        },
        wide_align: 8,
        long_double: (8, 8),
        max_align: 8,
        wchar_size: if arm.attributes.get(Tag::WideCharSize) == 2 { 2 } else { 4 },
        wchar_signed: false,
        int32_is_long: !arm.hosted && !compiler.is_some_and(Compiler::is_clang),
        unnamed_bit_fields_align: true,
        strict_volatile_bit_fields: true,
        conversions_saturate: true,
        va_list: (4, 4),
        compiler,
        assembler: None,
        macros: macros(arm),
    }
}

fn macros(arm: &Arm) -> Vec<(String, String)> {
    let has = |features| arm.features.has(features);
    let (version, profile) = (arm.attributes.version().unwrap_or_default(), arm.attributes.profile());
    let architecture = match (arm.attributes.get(Tag::Architecture), profile) {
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
    let switches = [
        ("__arm__", true),
        ("__ARMEL__", true),
        ("__ARM_EABI__", true),
        ("__ARM_32BIT_STATE", true),
        ("__VFP_FP__", true),
        (&format!("__ARM_ARCH_{architecture}__"), !architecture.is_empty()),
        ("__ARM_ARCH_ISA_ARM", has(A32)),
        ("__thumb__", !has(A32)),
        ("__THUMBEL__", !has(A32)),
        ("__thumb2__", !has(A32) && has(T2)),
        ("__ARM_PCS", !arm.hard_float),
        ("__ARM_PCS_VFP", arm.hard_float),
        ("__SOFTFP__", !has(VFP)),
        ("__ARM_FEATURE_UNALIGNED", has(UNALIGNED)),
        ("__ARM_FEATURE_DSP", has(DSP)),
        ("__ARM_FEATURE_SIMD32", has(MEDIA)),
        ("__ARM_FEATURE_FMA", has(FUSED)),
        ("__ARM_NEON", has(NEON)),
        ("__linux__", arm.hosted),
        ("__unix__", arm.hosted),
    ];
    let numbers = [
        ("__ARM_ARCH", Some(version)),
        ("__ARM_ARCH_PROFILE", matches!(profile, b'A' | b'R' | b'M').then_some(profile.into())),
        ("__ARM_ARCH_ISA_THUMB", Some(1 + u32::from(has(T2)))),
        ("__ARM_FP", has(VFP).then_some(if has(DOUBLE) { 12 } else { 4 })),
    ];
    let switches = switches.into_iter().map(|(name, on)| (name, on.then_some(1)));
    switches.chain(numbers).filter_map(|(name, value)| Some((name.to_owned(), value?.to_string()))).collect()
}
