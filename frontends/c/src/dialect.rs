//! The compiler options that change what C means.
//!
//! An option is modelled here, or is listed in tables/options.txt as harmless, or is refused.

use iotsv_iots::{Compiler, DataModel, SymbolVisibility};

use crate::options::{self, Argument};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Dialect {
    /// The year of the language standard.
    pub standard: u32,
    /// `asm` and `typeof` are keywords.
    pub gnu_keywords: bool,
    /// `inline` has its meaning from before C99.
    pub gnu_inline: bool,
    pub signed_overflow_wraps: bool,
    /// Signed overflow stops the program.
    pub signed_overflow_traps: bool,
    pub pointers_wrap: bool,
    pub strict_aliasing: bool,
    /// `main` is special.
    pub hosted: bool,
    /// The compiler knows what the standard library's functions do, but for those in `not_builtin`.
    pub builtins: bool,
    pub not_builtin: Vec<String>,
    /// A loop with a non-constant condition and no events may be assumed to end.
    pub finite_loops: bool,
    /// An option says so, and not only the standard.
    pub finite_loops_stated: bool,
    /// Address zero holds no object.
    pub null_is_invalid: bool,
    pub floats: Floats,
    /// What the options say, if anything.
    pub contracts: Option<Contraction>,
    /// The compiler announces that the processor has fused instructions.
    pub has_fused: bool,
    pub locals: Locals,
    pub single_precision_constants: bool,
    /// Every struct is packed.
    pub packed: bool,
    /// The limit on members' alignment before any `#pragma pack`.
    pub pack: Option<u64>,
    /// That of a definition that states none.
    pub visibility: SymbolVisibility,
    /// The build compiles the file as C++.
    pub cplusplus: bool,
    /// The first option that is neither modelled nor harmless.
    pub refused: Option<String>,
}

/// How float operations behave. Each asks more of the binary than the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Floats {
    /// The compiler may depart from IEEE 754. A proof does not, but a departure is no fault.
    Relaxed,
    Exact,
    /// They depend on a rounding mode or raise flags, which is not modelled.
    Environment,
}

/// Where a product and a sum of floats may be rounded once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Contraction {
    Off,
    WithinExpression,
    Anywhere,
}

/// What a local without an initializer starts as.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Locals {
    Indeterminate,
    Zero,
    /// Bytes of the compiler's choice, which are not modelled.
    Pattern,
}

impl Dialect {
    /// Reads options in order, and applies those that concern the data model to `model`.
    pub fn from_options(words: &[String], model: &mut DataModel) -> Dialect {
        let arguments = options::split(words);
        let standard = arguments.iter().rev().find_map(Argument::standard).unwrap_or("gnu17");
        let year = year(standard).unwrap_or(2017);
        let is_clang = model.compiler.is_some_and(Compiler::is_clang);
        let has_options = words.iter().any(|word| word.starts_with('-'));
        let mut dialect = Dialect {
            standard: year,
            gnu_keywords: standard.starts_with("gnu"),
            gnu_inline: year < 1999,
            signed_overflow_wraps: false,
            signed_overflow_traps: false,
            pointers_wrap: false,
            strict_aliasing: true,
            hosted: true,
            builtins: true,
            not_builtin: Vec::new(),
            finite_loops: year >= 2011,
            finite_loops_stated: false,
            null_is_invalid: true,
            floats: Floats::Exact,
            // gcc fuses nothing under a standard without its extensions. clang records no options, so unless the user
            // gives them nothing says that they allow it.
            contracts: if is_clang { !has_options } else { !standard.starts_with("gnu") }.then_some(Contraction::Off),
            has_fused: false,
            locals: Locals::Indeterminate,
            single_precision_constants: false,
            packed: false,
            pack: None,
            visibility: SymbolVisibility::Default,
            cplusplus: standard.contains("++"),
            refused: None,
        };
        arguments.iter().for_each(|argument| dialect.obey(argument, model));
        // gcc and clang disagree on which wins of -fwrapv and a later -fstrict-overflow, and wrapping excuses less.
        if arguments.iter().rfind(|it| it.text.ends_with("strict-overflow")).is_some_and(|it| it.text.contains("no-")) {
            (dialect.signed_overflow_wraps, dialect.pointers_wrap) = (true, true);
        }
        dialect
    }

    fn obey(&mut self, argument: &Argument, model: &mut DataModel) {
        let option = argument.text.as_str();
        let modelled = match option.strip_prefix("-fno-").zip(Some(false)).or(option.strip_prefix("-f").zip(Some(true)))
        {
            Some((name, on)) => self.flag(name, on, model).is_some(),
            None if matches!(option, "-mfused-madd" | "-mno-fused-madd") => {
                let how = if option == "-mfused-madd" { "fp-contract=fast" } else { "fp-contract=off" };
                self.flag(how, true, model).is_some()
            }
            None if option == "-Ofast" => self.flag("fast-math", true, model).is_some(),
            None => argument.standard().and_then(year).is_some() || describes(option, model),
        };
        if !(modelled || argument.is_operand() || argument.is_harmless()) {
            self.refused.get_or_insert_with(|| argument.words.join(" "));
        }
    }

    /// Obeys `-fNAME`, or `-fno-NAME` unless `on`, if that is modelled.
    fn flag(&mut self, name: &str, on: bool, model: &mut DataModel) -> Option<()> {
        let (name, value) = name.split_once('=').unwrap_or((name, ""));
        match (name, value, on) {
            ("signed-char", "", _) => model.char_signed = on,
            ("unsigned-char", "", _) => model.char_signed = !on,
            ("short-enums", "", _) => model.short_enums = on,
            ("short-wchar", "", true) => (model.wchar_size, model.wchar_signed) = (2, false),
            ("short-wchar", "", false) => (model.wchar_size == 4).then_some(())?,
            ("strict-volatile-bitfields" | "aapcs-bitfield-width", "", _) => model.strict_volatile_bit_fields = on,
            // To clang, this defines the overflow of pointers too.
            ("wrapv", "", _) => (self.signed_overflow_wraps, self.pointers_wrap) = (on, on || self.pointers_wrap),
            ("wrapv-pointer", "", _) => self.pointers_wrap = on,
            // The last of these is applied after all others.
            ("strict-overflow", "", _) => {}
            ("trapv", "", _) => self.signed_overflow_traps = on,
            ("strict-aliasing", "", _) => self.strict_aliasing = on,
            ("hosted", "", _) => (self.hosted, self.builtins) = (on, on),
            ("freestanding", "", _) => (self.hosted, self.builtins) = (!on, !on),
            ("builtin", "", _) => self.builtins = on,
            ("finite-loops", "", _) => (self.finite_loops, self.finite_loops_stated) = (on, on),
            ("gnu89-inline", "", _) => self.gnu_inline = on,
            ("delete-null-pointer-checks", "", _) => self.null_is_invalid = on,
            ("single-precision-constant", "", _) => self.single_precision_constants = on,
            ("pack-struct", "", _) => self.packed = on,
            ("pack-struct", _, true) => self.pack = Some(value.parse().ok().filter(|it: &u64| it.is_power_of_two())?),
            ("asm" | "gnu-keywords", "", _) => self.gnu_keywords = on,
            ("visibility", _, true) => self.visibility = SymbolVisibility::named(value)?,
            ("exec-charset", _, true) => value.replace('-', "").eq_ignore_ascii_case("utf8").then_some(())?,
            ("trivial-auto-var-init", "uninitialized", true) => self.locals = Locals::Indeterminate,
            ("trivial-auto-var-init", "zero", true) | ("hardened", "", true) => self.locals = Locals::Zero,
            ("trivial-auto-var-init", "pattern", true) => self.locals = Locals::Pattern,
            ("fp-contract", "on", true) if model.compiler.is_some_and(|it| it.is_clang() || it.version >= 14) => {
                self.contracts = Some(Contraction::WithinExpression);
            }
            // Before version 14, gcc takes `on` for `off`.
            ("fp-contract", "off" | "on", true) => self.contracts = Some(Contraction::Off),
            ("fp-contract", "fast" | "fast-honor-pragmas", true) => self.contracts = Some(Contraction::Anywhere),
            ("rounding-math" | "signaling-nans", "", true)
            | ("fp-model", "strict", true)
            | ("fp-exception-behavior", "strict" | "maytrap", true) => self.floats = Floats::Environment,
            ("fast-math" | "unsafe-math-optimizations" | "associative-math" | "reciprocal-math", "", true)
            | ("finite-math-only" | "approx-func", "", true)
            | ("signed-zeros" | "honor-nans" | "honor-infinities", "", false)
            | ("fp-model", "fast" | "aggressive", true) => self.relax_floats(),
            (_, "", false) => self.not_builtin.push(name.strip_prefix("builtin-")?.into()),
            _ => return None,
        }
        Some(())
    }

    fn relax_floats(&mut self) {
        if self.floats == Floats::Exact {
            self.floats = Floats::Relaxed;
        }
    }

    /// Where the compiler may fuse a product and a sum, if the processor can.
    pub fn contraction(&self, model: &DataModel) -> Contraction {
        let has_fused = model.macros.iter().any(|(name, _)| name == "__ARM_FEATURE_FMA" || name == "__aarch64__");
        match (self.contracts, model.compiler) {
            _ if !self.has_fused && !has_fused => Contraction::Off,
            (Some(stated), _) => stated,
            (None, Some(compiler)) if !compiler.is_clang() => Contraction::Anywhere,
            (None, Some(Compiler { version: 14.., .. })) => Contraction::WithinExpression,
            (None, _) => Contraction::Off,
        }
    }

    /// Whether the compiler may act on what it knows of a standard function.
    pub fn is_builtin(&self, name: &str) -> bool {
        self.builtins && !self.not_builtin.iter().any(|other| other == name)
    }

    /// The dialect of a function with these options from `optimize` and `target` attributes and pragmas. clang ignores
    /// the former, so they only ever define more behaviour. The error is an option that cannot be followed.
    pub fn tuned(&self, words: &[String], model: &DataModel) -> Result<Dialect, String> {
        let (mut asked, mut changed) = (Dialect { refused: None, ..self.clone() }, model.clone());
        for argument in options::split(words) {
            let before = (asked.packed, asked.pack, asked.single_precision_constants);
            asked.obey(&argument, &mut changed);
            // Types and constants are settled before a function's attributes are all known.
            if asked.refused.is_some()
                || changed != *model
                || before != (asked.packed, asked.pack, asked.single_precision_constants)
            {
                return Err(argument.text);
            }
        }
        let wraps = words.iter().any(|word| word == "-fno-strict-overflow");
        Ok(Dialect {
            signed_overflow_wraps: self.signed_overflow_wraps || asked.signed_overflow_wraps || wraps,
            signed_overflow_traps: self.signed_overflow_traps || asked.signed_overflow_traps,
            pointers_wrap: self.pointers_wrap || asked.pointers_wrap || wraps,
            strict_aliasing: self.strict_aliasing && asked.strict_aliasing,
            finite_loops: self.finite_loops && asked.finite_loops,
            null_is_invalid: self.null_is_invalid && asked.null_is_invalid,
            floats: asked.floats,
            contracts: asked.contracts.filter(|&asked| asked < self.contraction(model)).or(self.contracts),
            locals: self.locals.max(asked.locals),
            ..self.clone()
        })
    }
}

/// Those of the options in a binary's record of its build that bear on how its source is read, each as one word.
/// None is ever used to open a file or to run anything. Macros are among them only if `with_macros`.
pub fn bearing_on_source(words: &[String], model: &DataModel, with_macros: bool) -> Vec<String> {
    let reading = |options: &[String]| {
        let mut model = model.clone();
        (Dialect::from_options(options, &mut model), model)
    };
    let (mut kept, mut before) = (Vec::new(), reading(&[]));
    for argument in options::split(words) {
        let text = argument.text.as_str();
        let defined = text.strip_prefix("-D").or(text.strip_prefix("-U")).filter(|_| with_macros);
        let steers_preprocessor = defined.is_some_and(|name| name.starts_with(|c: char| c.is_alphabetic() || c == '_'))
            || argument.standard().is_some()
            || text.starts_with("-finput-charset=")
            || text == "-trigraphs";
        if steers_preprocessor || !argument.is_harmless() {
            kept.push(argument.text);
            let after = reading(&kept);
            // Only the user can let floats depart from IEEE 754.
            if after.0.floats == Floats::Relaxed || after == before && !steers_preprocessor {
                kept.pop();
            } else {
                before = after;
            }
        }
    }
    kept
}

/// Whether an option chooses the word size or the passing of floats, and chooses as the binary has them.
fn describes(option: &str, model: &DataModel) -> bool {
    let announced = |name: &str| model.macros.iter().any(|(known, _)| known == name);
    match option {
        "-m32" => model.pointer_width == 32,
        "-m64" => model.pointer_width == 64,
        "-mfloat-abi=hard" => announced("__ARM_PCS_VFP"),
        "-mhard-float" => announced("__ARM_PCS_VFP") || !announced("__arm__"),
        "-mfloat-abi=soft" | "-mfloat-abi=softfp" | "-msoft-float" => {
            announced("__arm__") && !announced("__ARM_PCS_VFP")
        }
        _ => false,
    }
}

/// The year of a standard that `-std=` names. One of C++ counts as the C that it is closest to.
pub fn year(standard: &str) -> Option<u32> {
    let edition = ["iso9899:", "gnu", "c"].into_iter().find_map(|family| standard.strip_prefix(family))?;
    Some(match edition {
        "89" | "90" | "1990" | "199409" => 1989,
        "99" | "9x" | "1999" | "199x" | "++98" | "++03" => 1999,
        "11" | "1x" | "2011" | "201x" | "17" | "18" | "2017" | "2018" => 2017,
        "2x" | "23" | "2y" | "2024" => 2023,
        _ if edition.starts_with("++") => 2017,
        _ => return None,
    })
}
