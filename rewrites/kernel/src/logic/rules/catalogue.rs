//! The rules as data. The search, the kernel, the prover of rules and the listing all read these.
//!
//! Soundness: a step names a rule by its place in this list, and a rule that is not here is refused.

use std::sync::LazyLock;

use iotsv_iots::{Term, Terms, Width};

use super::pattern::{Parser, Pattern, Sort, VariableKind};

const MAX_OPERATORS: usize = 100;

/// An equation that holds, at each of its widths, for all terms that meet its guard.
#[derive(Clone, Debug)]
pub struct Rule {
    pub name: String,
    pub family: String,
    pub statement: String,
    /// A written proof, for a rule that is beyond a SAT solver at full width. Otherwise empty.
    pub argument: Vec<String>,
    pub variables: Vec<Variable>,
    sides: [Pattern; 2],
    guard: Option<Pattern>,
    on_words: bool,
}

#[derive(Clone, Debug)]
pub struct Variable {
    pub name: String,
    pub kind: VariableKind,
}

/// A rule applied to terms: if `guard` holds, `left` equals `right`.
#[derive(Clone, Copy, Debug)]
pub struct Instance {
    pub left: Term,
    pub right: Term,
    pub guard: Term,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {cause}")]
pub struct SyntaxError {
    pub line: usize,
    pub cause: String,
}

/// Every rule that the kernel admits.
pub fn catalogue() -> &'static [Rule] {
    static RULES: LazyLock<Vec<Rule>> =
        LazyLock::new(|| parse(include_str!("catalogue.txt")).expect("the catalogue is well formed"));
    &RULES
}

/// Reads rules in the catalogue's notation. The kernel admits none of them for that.
pub fn parse(text: &str) -> Result<Vec<Rule>, SyntaxError> {
    let (mut rules, mut family) = (Vec::<Rule>::new(), "");
    for (line, content) in (1..).zip(text.lines().map(str::trim)) {
        if let Some(heading) = content.strip_prefix("# ") {
            family = heading;
        } else if let (Some(argument), Some(rule)) = (content.strip_prefix('>'), rules.last_mut()) {
            rule.argument.push(argument.trim().into());
        } else if !content.is_empty() && !content.starts_with("//") {
            let rule = Rule::parse(content, family).map_err(|cause| SyntaxError { line, cause })?;
            if rules.iter().any(|other| other.name == rule.name) {
                return Err(SyntaxError { line, cause: format!("there is already a rule `{}`", rule.name) });
            }
            rules.push(rule);
        }
    }
    Ok(rules)
}

impl Rule {
    fn parse(line: &str, family: &str) -> Result<Rule, String> {
        let (name, statement) = line.split_once(": ").ok_or("a rule starts with its name and a colon")?;
        if statement.matches('(').count() > MAX_OPERATORS {
            return Err(format!("a rule may have at most {MAX_OPERATORS} operators"));
        }
        let spaced = statement.replace('(', " ( ").replace(')', " ) ");
        let mut parser = Parser { words: spaced.split_whitespace().peekable(), variables: Vec::new() };
        let (left, sort) = parser.pattern()?;
        let bound = parser.variables.len();
        parser.words.next_if_eq(&"=>").ok_or("`=>` must follow the left side")?;
        let (right, right_sort) = parser.pattern()?;
        let guard = parser.words.next_if_eq(&"if").map(|_| parser.pattern()).transpose()?;
        if sort != right_sort || guard.as_ref().is_some_and(|guard| guard.1 != Sort::Condition) {
            return Err("the sides must have one sort, and the guard must be a condition".into());
        }
        if parser.variables.len() > bound || parser.words.next().is_some() {
            return Err("the left side must name every variable, and nothing may follow the rule".into());
        }
        let variables: Vec<Variable> =
            parser.variables.iter().map(|&(name, kind)| Variable { name: name.into(), kind }).collect();
        Ok(Rule {
            name: name.into(),
            family: family.into(),
            statement: statement.into(),
            argument: Vec::new(),
            on_words: sort == Sort::Word || variables.iter().any(|variable| variable.kind != VariableKind::Condition),
            variables,
            sides: [left, right],
            guard: guard.map(|guard| guard.0),
        })
    }

    /// The widths at which the kernel admits the rule.
    pub fn widths(&self) -> &'static [Width] {
        if self.on_words { &[8, 16, 32, 64] } else { &[1] }
    }

    /// An [`Op::Var`](iotsv_iots::Op::Var) for each variable, numbered by its position.
    pub fn unknowns(&self, terms: &Terms, width: Width) -> Vec<Term> {
        (0..).zip(&self.variables).map(|(id, variable)| terms.var(id, variable.kind.width(width))).collect()
    }

    /// The left side on words of `width` bits. The bindings must have their variables' widths.
    pub fn left(&self, terms: &Terms, width: Width, bindings: &[Term]) -> Term {
        self.sides[0].build(terms, width, bindings)
    }

    /// The rule on words of `width` bits, if the bindings have their variables' widths.
    pub fn instance(&self, terms: &Terms, width: Width, bindings: &[Term]) -> Option<Instance> {
        let wanted = self.variables.iter().map(|variable| variable.kind.width(width));
        wanted.eq(bindings.iter().map(|&term| terms.width(term))).then(|| {
            let build = |pattern: &Pattern| pattern.build(terms, width, bindings);
            let guard = self.guard.as_ref().map_or(Term::TRUE, build);
            Instance { left: build(&self.sides[0]), right: build(&self.sides[1]), guard }
        })
    }
}
