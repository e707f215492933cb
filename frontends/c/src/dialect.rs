//! The compiler options that change what C means.

use iotsv_iots::DataModel;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Dialect {
    /// The year of the language standard.
    pub standard: u32,
    /// `asm` and `typeof` are keywords.
    pub gnu_keywords: bool,
    /// `inline` has its meaning from before C99.
    pub gnu_inline: bool,
    pub signed_overflow_wraps: bool,
    pub strict_aliasing: bool,
    /// `main` and the names of the standard library are special.
    pub hosted: bool,
    /// A loop with a non-constant condition and no events may be assumed to end.
    pub finite_loops: bool,
    /// Address zero holds no object.
    pub null_is_invalid: bool,
    pub single_precision_constants: bool,
    /// Every struct is packed.
    pub packed: bool,
    /// The limit on members' alignment before any `#pragma pack`.
    pub pack: Option<u64>,
    /// The build compiles the file as C++.
    pub cplusplus: bool,
}

/// Options under which C means something that is not modelled.
const REFUSED: [&str; 10] = [
    "-funsigned-bitfields",
    "-fno-signed-bitfields",
    "-mms-bitfields",
    "-fsso-struct=big-endian",
    "-mbig-endian",
    "-malign-double",
    "-mlong-double-",
    "-mstructure-size-boundary=32",
    "-mstructure-size-boundary=64",
    "-fwide-exec-charset=",
];

impl Dialect {
    /// Reads options in order, and applies those that concern the data model to `model`.
    pub fn from_options(options: &[String], model: &mut DataModel) -> Result<Dialect, String> {
        let mut dialect = Dialect {
            standard: 2017,
            gnu_keywords: true,
            gnu_inline: false,
            signed_overflow_wraps: false,
            strict_aliasing: true,
            hosted: true,
            finite_loops: true,
            null_is_invalid: true,
            single_precision_constants: false,
            packed: false,
            pack: None,
            cplusplus: false,
        };
        let (mut gnu_inline, mut finite_loops) = (None, None);
        for option in options.iter().map(String::as_str) {
            let on = !option.starts_with("-fno-");
            match option.strip_prefix(if on { "-f" } else { "-fno-" }).unwrap_or_default() {
                "signed-char" => model.char_signed = on,
                "unsigned-char" => model.char_signed = !on,
                "short-enums" => model.short_enums = on,
                "short-wchar" if on => (model.wchar_size, model.wchar_signed) = (2, false),
                "strict-volatile-bitfields" => model.strict_volatile_bit_fields = on,
                "wrapv" => dialect.signed_overflow_wraps = on,
                "strict-overflow" => dialect.signed_overflow_wraps = !on,
                "strict-aliasing" => dialect.strict_aliasing = on,
                "hosted" => dialect.hosted = on,
                "freestanding" => dialect.hosted = !on,
                "finite-loops" => finite_loops = Some(on),
                "gnu89-inline" => gnu_inline = Some(on),
                "delete-null-pointer-checks" => dialect.null_is_invalid = on,
                "single-precision-constant" => dialect.single_precision_constants = on,
                "pack-struct" => dialect.packed = on,
                "asm" => dialect.gnu_keywords = on,
                _ => {}
            }
            if let Some(limit) = option.strip_prefix("-fpack-struct=") {
                let limit = limit.parse().ok().filter(|limit: &u64| limit.is_power_of_two());
                dialect.pack = Some(limit.ok_or_else(|| format!("`{option}` needs a power of two"))?);
            } else if let Some(name) = standard_name(option) {
                dialect.cplusplus |= name.contains("++");
                dialect.gnu_keywords = name.starts_with("gnu");
                dialect.standard = year(name);
            } else if REFUSED.iter().any(|refused| option.starts_with(refused)) || is_foreign_charset(option) {
                return Err(format!("the option `{option}` is not supported"));
            }
        }
        dialect.gnu_inline = gnu_inline.unwrap_or(dialect.standard < 1999);
        dialect.finite_loops = finite_loops.unwrap_or(dialect.standard >= 2011);
        Ok(dialect)
    }
}

/// The standard that an option selects, such as `gnu11`.
pub fn standard_name(option: &str) -> Option<&str> {
    let named = option.strip_prefix("-std=").or_else(|| option.strip_prefix("--std="));
    named.or((option == "-ansi").then_some("c89"))
}

fn year(standard: &str) -> u32 {
    match standard.trim_start_matches("iso9899:").trim_start_matches(|c: char| c.is_ascii_alphabetic()) {
        "89" | "90" | "1990" | "199409" => 1989,
        "99" | "9x" | "1999" | "++98" | "++03" => 1999,
        "2x" | "23" | "2y" | "2024" => 2023,
        _ => 2017,
    }
}

fn is_foreign_charset(option: &str) -> bool {
    option.strip_prefix("-fexec-charset=").is_some_and(|name| !name.replace('-', "").eq_ignore_ascii_case("utf8"))
}
