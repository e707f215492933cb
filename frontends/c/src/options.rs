//! Splits a compiler's command line into options, each with its value.

use crate::tables;

/// The options whose value may be the next word.
const SEPARATE: &str = "-A -B -D -F -I -L -MF -MJ -MQ -MT -T -U -Xanalyzer -Xassembler -Xlinker -aux-info \
    -ccc-gcc-name -dependency-file -dumpbase -dumpbase-ext -dumpdir -e -fdebug-compilation-dir -gcc-toolchain \
    -idirafter -imacros -imultiarch -imultilib -include -include-pch -iprefix -iquote -isysroot -isystem \
    -isystem-after -ivfsoverlay -iwithprefix -iwithprefixbefore -iwithsysroot -l -meabi -mllvm -mthread-model -o \
    -resource-dir -serialize-diagnostics -specs -target -u -working-directory -wrapper -x -z --config \
    --define-macro --entry --imacros --include --include-directory --output --param --serialize-diagnostics --specs \
    --std --sysroot --undefine-macro";

/// One option, or an operand such as a file's name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Argument {
    /// The option with its value attached, and without what only passes it to a stage of the compiler.
    pub text: String,
    /// The words that give it to a compiler.
    pub words: Vec<String>,
}

impl Argument {
    pub fn is_operand(&self) -> bool {
        !self.text.starts_with('-') || self.text == "-"
    }

    /// The standard that it selects, such as `gnu11`.
    pub fn standard(&self) -> Option<&str> {
        self.text.strip_prefix("-std=").or(["-ansi", "--ansi"].contains(&&*self.text).then_some("c89"))
    }

    /// Whether the table of harmless options lists it.
    pub fn is_harmless(&self) -> bool {
        let (table, text) = (&*tables::OPTIONS, &self.text);
        let positive = ["-f", "-m"]
            .into_iter()
            .find_map(|family| text.strip_prefix(family)?.strip_prefix("no-").map(|name| format!("{family}{name}")));
        table.lists(text) || table.lists(&format!("{text}!")) || positive.is_some_and(|text| table.lists(&text))
    }
}

pub fn split(words: &[String]) -> Vec<Argument> {
    // Each word, with the option that passes it on to a stage, if any.
    let mut passed: Vec<(Option<&str>, &str)> = Vec::new();
    let mut words = words.iter().map(String::as_str);
    while let Some(word) = words.next() {
        match (word, word.strip_prefix("-Wp,"), word.strip_prefix("-Xclang=")) {
            ("-Xclang" | "-Xpreprocessor", ..) => passed.extend(words.next().map(|inner| (Some(word), inner))),
            (_, Some(list), _) => passed.extend(list.split(',').map(|inner| (Some("-Wp,"), inner))),
            (.., Some(inner)) => passed.push((Some("-Xclang"), inner)),
            _ => passed.push((None, word)),
        }
    }
    let (mut arguments, mut passed) = (Vec::new(), passed.into_iter());
    while let Some((stage, word)) = passed.next() {
        // The preprocessor's own -MD names its file.
        let has_value = SEPARATE.split(' ').any(|known| known == word) || stage.is_some() && word.ends_with("MD");
        let own: Vec<&str> =
            [word].into_iter().chain(has_value.then(|| passed.next()).flatten().map(|it| it.1)).collect();
        let text = own.join(if word.starts_with("--") || word == "-specs" { "=" } else { "" });
        let text = if text.starts_with("--specs=") || text.starts_with("--std=") { text[1..].into() } else { text };
        let words = match stage {
            Some("-Wp,") => vec![format!("-Wp,{}", own.join(","))],
            _ => own.iter().flat_map(|&word| stage.into_iter().chain([word])).map(String::from).collect(),
        };
        arguments.push(Argument { text, words });
    }
    arguments
}

#[cfg(test)]
mod tests {
    use super::*;

    fn arguments(line: &str) -> Vec<Argument> {
        split(&line.split(' ').map(String::from).collect::<Vec<_>>())
    }

    #[test]
    fn a_value_stays_with_its_option() {
        let line = "-mllvm -x86-a=1 -Xclang -include -Xclang a.h -Wp,-MD,a.d,-DX --param b=2 --specs nano.specs a.c";
        let texts: Vec<String> = arguments(line).into_iter().map(|argument| argument.text).collect();
        assert_eq!(
            texts,
            ["-mllvm-x86-a=1", "-includea.h", "-MDa.d", "-DX", "--param=b=2", "-specs=nano.specs", "a.c"]
        );
        assert_eq!(arguments(line)[1].words, ["-Xclang", "-include", "-Xclang", "a.h"]);
        assert_eq!(arguments(line)[2].words, ["-Wp,-MD,a.d"]);
    }

    #[test]
    fn an_entry_covers_its_negation_unless_it_is_marked() {
        let harmless = |option: &str| arguments(option)[0].is_harmless();
        assert!(harmless("-fno-plt") && harmless("-mno-avx2") && harmless("-msse2") && harmless("-fno-fast-math"));
        assert!(!harmless("-mno-sse2") && !harmless("-mno-red-zone") && !harmless("-ftrapv"));
    }
}
