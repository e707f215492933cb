//! The compiler that built a binary. It decides what C and the ABIs leave open, and what gcc and clang read differently.

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum CompilerFamily {
    Gcc,
    Clang,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Compiler {
    pub family: CompilerFamily,
    /// The first number of its version.
    pub version: u32,
}

impl Compiler {
    pub const fn gcc(version: u32) -> Compiler {
        Compiler { family: CompilerFamily::Gcc, version }
    }

    pub const fn clang(version: u32) -> Compiler {
        Compiler { family: CompilerFamily::Clang, version }
    }

    pub fn is_clang(self) -> bool {
        self.family == CompilerFamily::Clang
    }

    /// The compiler that signs a binary's `.comment` section or its debug information with this line.
    pub fn signing(line: &str) -> Option<Compiler> {
        let number = |text: &str| text.trim_start().split('.').next()?.parse().ok();
        if let Some((_, version)) = line.split_once("clang version ") {
            Some(Compiler::clang(number(version)?))
        } else if let Some(rest) = line.strip_prefix("GCC: ") {
            let mut after_brackets = rest.match_indices(") ").map(|(at, _)| &rest[at + 2..]);
            Some(Compiler::gcc(after_brackets.find_map(number)?))
        } else {
            let (language, version) = line.strip_prefix("GNU ")?.split_once(' ')?;
            (language.starts_with('C') || language == "GIMPLE").then_some(Compiler::gcc(number(version)?))
        }
    }

    /// What `decide` gives for this compiler. For one that is not known, it must give the same for all; else `None`.
    pub fn agreed<T: PartialEq>(compiler: Option<Compiler>, decide: impl Fn(Compiler) -> T) -> Option<T> {
        /// One from each span of versions that some rule tells apart.
        const ALL: [Compiler; 4] = [Compiler::gcc(12), Compiler::gcc(8), Compiler::clang(14), Compiler::clang(19)];
        let answer = decide(compiler.unwrap_or(ALL[0]));
        (compiler.is_some() || ALL[1..].iter().all(|&other| decide(other) == answer)).then_some(answer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn signatures_name_their_compilers() {
        let lines = [
            ("GCC: (Debian 12.2.0-14) 12.2.0", Some(Compiler::gcc(12))),
            ("GCC: (Arm GNU Toolchain 13.2.rel1 (Build arm-13.7)) 13.2.1 20231009", Some(Compiler::gcc(13))),
            ("GCC: (GNU) 8.5.0 20210514 (Red Hat 8.5.0-4)", Some(Compiler::gcc(8))),
            ("GNU C17 9.4.0 -mtune=generic -O2", Some(Compiler::gcc(9))),
            ("Debian clang version 14.0.6", Some(Compiler::clang(14))),
            ("GNU AS 2.40", None),
            ("Linker: LLD 17.0.1", None),
        ];
        lines.into_iter().for_each(|(line, compiler)| assert_eq!(Compiler::signing(line), compiler, "{line}"));
    }
}
