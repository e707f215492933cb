//! The standard headers and predefined macros that stand in for a cross compiler's.

use iotsv_iots::{Compiler, DataModel};
use tempfile::TempDir;

use crate::dialect::Dialect;

macro_rules! headers {
    ($($name:literal)*) => { [$(($name, include_str!(concat!("../include/", $name)))),*] };
}

const HEADERS: &[(&str, &str)] = &headers!(
    "alloca.h" "arm_acle.h" "assert.h" "complex.h" "ctype.h" "errno.h" "fenv.h" "float.h" "getopt.h" "inttypes.h"
    "iso646.h" "limits.h" "malloc.h" "math.h" "memory.h" "setjmp.h" "signal.h" "stdalign.h" "stdarg.h" "stdatomic.h"
    "stdbool.h" "stddef.h" "stdint.h" "stdio.h" "stdlib.h" "stdnoreturn.h" "string.h" "strings.h" "sys/_types.h"
    "sys/time.h" "sys/types.h" "time.h" "unistd.h" "wchar.h"
);

/// A temporary folder that holds the headers.
pub fn write() -> std::io::Result<TempDir> {
    let folder = tempfile::Builder::new().prefix("iotsv-include-").tempdir()?;
    std::fs::create_dir(folder.path().join("sys"))?;
    for (name, text) in HEADERS {
        std::fs::write(folder.path().join(name), text)?;
    }
    Ok(folder)
}

/// The definitions, each `NAME=VALUE`, that a GNU compiler for the target starts with.
pub fn macros(model: &DataModel, dialect: &Dialect) -> Vec<String> {
    const FIXED: &str = "__GNUC__=12 __GNUC_MINOR__=0 __GNUC_PATCHLEVEL__=0 __ELF__=1 __USER_LABEL_PREFIX__= \
        __CHAR_BIT__=8 __SIZEOF_SHORT__=2 __SIZEOF_INT__=4 __SIZEOF_LONG_LONG__=8 __SIZEOF_FLOAT__=4 \
        __SIZEOF_DOUBLE__=8 __SCHAR_MAX__=0x7f __SHRT_MAX__=0x7fff __INT_MAX__=0x7fffffff \
        __LONG_LONG_MAX__=0x7fffffffffffffffLL __ORDER_LITTLE_ENDIAN__=1234 __ORDER_BIG_ENDIAN__=4321 \
        __ORDER_PDP_ENDIAN__=3412 __BYTE_ORDER__=1234 __FLOAT_WORD_ORDER__=1234 __FLT_EVAL_METHOD__=0 \
        __ATOMIC_RELAXED=0 __ATOMIC_CONSUME=1 __ATOMIC_ACQUIRE=2 __ATOMIC_RELEASE=3 \
        __ATOMIC_ACQ_REL=4 __ATOMIC_SEQ_CST=5";
    let mut macros: Vec<String> = FIXED.split(' ').map(String::from).collect();
    let mut define = |name: &str, value: &dyn ToString| macros.push(format!("__{name}__={}", value.to_string()));
    let wide = model.pointer_width == 64;
    for name in ["POINTER", "LONG", "SIZE_T", "PTRDIFF_T"] {
        define(&format!("SIZEOF_{name}"), &(model.pointer_width / 8));
    }
    define("SIZEOF_LONG_DOUBLE", &model.long_double.0);
    define("SIZEOF_WCHAR_T", &model.wchar_size);
    define("BIGGEST_ALIGNMENT", &model.max_align);
    define("LONG_MAX", &if wide { "0x7fffffffffffffffL" } else { "0x7fffffffL" });
    define(if dialect.gnu_inline { "GNUC_GNU_INLINE" } else { "GNUC_STDC_INLINE" }, &1);
    let word = if wide { "long" } else { "int" };
    let longest = if wide { "long" } else { "long long" };
    let int32 = if model.int32_is_long { "long" } else { "int" };
    let pairs = [("16", "short"), ("32", int32), ("64", longest), ("MAX", longest), ("PTR", word)];
    for (name, ty) in pairs {
        define(&format!("INT{name}_TYPE"), &ty);
        define(&format!("UINT{name}_TYPE"), &format!("unsigned {ty}"));
    }
    define("INT8_TYPE", &"signed char");
    define("UINT8_TYPE", &"unsigned char");
    define("PTRDIFF_TYPE", &word);
    define("SIZE_TYPE", &format!("unsigned {word}"));
    let wchar_sign = if model.wchar_signed { "signed" } else { "unsigned" };
    define("WCHAR_TYPE", &format!("{wchar_sign} {}", if model.wchar_size == 2 { "short" } else { "int" }));
    let is_bare = !wide && !model.macros.iter().any(|(name, _)| name == "__linux__");
    let fast_is_least = model.compiler.is_some_and(Compiler::is_clang) && (is_bare || !dialect.hosted);
    let flags = [
        ("CHAR_UNSIGNED", !model.char_signed),
        ("LP64", wide),
        ("INT32_IS_LONG", model.int32_is_long),
        ("FAST_IS_LEAST", fast_is_least),
        ("FAST_IS_UNKNOWN", is_bare && model.compiler.is_none()),
    ];
    for (name, _) in flags.iter().filter(|(_, set)| *set) {
        define(name, &1);
    }
    if wide {
        define("SIZEOF_INT128", &16);
    }
    macros.extend(model.macros.iter().map(|(name, value)| format!("{name}={value}")));
    macros
}
