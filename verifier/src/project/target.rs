//! Finds the target of sources that come without a binary, from what their compiler predefines.

use iotsv_c::Unit;

use super::located;
use crate::Error;

/// The target for which the first unit with a compiler of its own is built, or else the usual one.
pub fn target_of(units: &[Unit]) -> Result<&'static str, Error> {
    for unit in units {
        let Some(macros) = iotsv_c::predefined_macros(unit).map_err(Error::new)? else { continue };
        let value = |name: &str| macros.get(name).map(String::as_str);
        let has = |name: &str| macros.contains_key(name);
        return Ok(match value("__ARM_ARCH_PROFILE") {
            _ if has("__ARMEB__") || has("__AARCH64EB__") => return Err(unsupported(unit)),
            _ if has("__x86_64__") => "x86-64",
            _ if has("__i386__") => "i386",
            _ if has("__aarch64__") => "aarch64",
            _ if !has("__arm__") => return Err(unsupported(unit)),
            Some("77" | "'M'") if value("__ARM_ARCH_ISA_THUMB") == Some("1") => "cortex-m0",
            // The fourth bit stands for double precision.
            Some("77" | "'M'") if matches!(value("__ARM_FP"), Some("12" | "14" | "0xc" | "0xe")) => "cortex-m7",
            Some("77" | "'M'") if has("__ARM_FEATURE_DSP") => "cortex-m4",
            Some("77" | "'M'") => "cortex-m3",
            Some("82" | "'R'") => "cortex-r",
            _ => "armv7",
        });
    }
    Ok(iotsv_object::targets()[0])
}

fn unsupported(unit: &Unit) -> Error {
    Error::in_file(&located(unit), "its compiler builds for a target that is not supported")
        .with_help(format_args!("the targets are {}, all little-endian", iotsv_object::targets().join(", ")))
}
