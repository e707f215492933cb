//! Reads rules, and gives each expression its sort.

use super::notation::{Head, OPERATORS, Pattern, Sort, VariableKind};
use super::shape::Needs;
use super::{Rule, Variable};
use crate::term::Step;

const MAX_OPERATORS: usize = 100;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {cause}")]
pub struct SyntaxError {
    pub line: usize,
    pub cause: String,
}

/// Reads rules in the catalogue's notation. The kernel admits none of them for that.
pub fn parse(text: &str) -> Result<Vec<Rule>, SyntaxError> {
    parse_where(text, |_| true)
}

pub(super) fn parse_where(text: &str, is_wanted: fn(Option<Step>) -> bool) -> Result<Vec<Rule>, SyntaxError> {
    let steps: Vec<(String, Step)> = Step::ALL.iter().map(|&step| (step.name(), step)).collect();
    let (mut rules, mut family, mut is_read) = (Vec::<Rule>::new(), "", false);
    for (line, content) in (1..).zip(text.lines().map(str::trim)) {
        let error = |cause: &str| SyntaxError { line, cause: cause.into() };
        if let Some(heading) = content.strip_prefix("# ") {
            family = heading;
        } else if let Some(argument) = content.strip_prefix('>') {
            rules.last_mut().filter(|_| is_read).into_iter().for_each(|it| it.argument.push(argument.trim().into()));
        } else if !content.is_empty() && !content.starts_with("//") {
            let (name, statement) =
                content.split_once(": ").ok_or_else(|| error("a rule starts with its name and a colon"))?;
            let step = steps.iter().find(|known| known.0 == name).map(|known| known.1);
            if step.is_none() && rules.iter().any(|other| other.name == name) {
                return Err(error(&format!("there is already a rule `{name}`")));
            }
            is_read = is_wanted(step);
            if is_read {
                rules.push(rule(name, family, statement, step).map_err(|cause| error(&cause))?);
            }
        }
    }
    Ok(rules)
}

fn rule(name: &str, family: &str, statement: &str, step: Option<Step>) -> Result<Rule, String> {
    if statement.matches('(').count() > MAX_OPERATORS {
        return Err(format!("a rule may have at most {MAX_OPERATORS} operators"));
    }
    let spaced = statement.replace('(', " ( ").replace(')', " ) ");
    let mut parser = Parser { words: spaced.split_whitespace().peekable(), variables: Vec::new() };
    let mut left = parser.pattern()?;
    let bound = parser.variables.len();
    parser.words.next_if_eq(&"=>").ok_or("`=>` must follow the left side")?;
    let mut right = parser.pattern()?;
    let mut guard = parser.words.next_if_eq(&"if").map(|_| parser.pattern()).transpose()?;
    let sort = left.sort.or(right.sort).unwrap_or(Sort::Word);
    if !(left.settle(sort) && right.settle(sort) && guard.as_mut().is_none_or(|it| it.sort == Some(Sort::Condition))) {
        return Err("the sides must have one sort, and the guard must be a condition".into());
    }
    if parser.variables.len() > bound || parser.words.next().is_some() {
        return Err("the left side must name every variable, and nothing may follow the rule".into());
    }
    let mut needs = Needs::default();
    [&left, &right].into_iter().chain(&guard).try_for_each(|pattern| pattern.note(&mut needs))?;
    let rule = Rule {
        name: name.into(),
        family: family.into(),
        statement: statement.into(),
        argument: Vec::new(),
        variables: parser.variables.iter().map(|&(name, kind)| Variable { name: name.into(), kind }).collect(),
        step,
        sides: [left, right],
        guard,
        needs,
    };
    let has_shape = needs.shapes(&[1, 64]).any(|shape| needs.admits(shape));
    has_shape.then_some(rule).ok_or_else(|| "no widths suit all its operators".into())
}

struct Parser<'a> {
    words: std::iter::Peekable<std::str::SplitWhitespace<'a>>,
    variables: Vec<(&'a str, VariableKind)>,
}

/// The sort that a letter fixes.
fn fixed(letter: u8) -> Option<Sort> {
    match letter {
        b'w' => Some(Sort::Word),
        b'p' => Some(Sort::Part),
        b'c' => Some(Sort::Condition),
        b'A' => Some(Sort::Array),
        _ => None,
    }
}

impl Parser<'_> {
    fn pattern(&mut self) -> Result<Pattern, String> {
        let word = self.words.next().ok_or("an expression is missing")?;
        let leaf = |head, sort| Ok(Pattern { head, operands: Vec::new(), sort });
        if let Ok(value) = word.parse() {
            return leaf(Head::Integer(value), None);
        }
        if let Some(value) = word.parse().ok().filter(|_| word.contains('.')) {
            return leaf(Head::Float(value), None);
        }
        if let Some(kind) = VariableKind::of(word) {
            if !self.variables.contains(&(word, kind)) {
                self.variables.push((word, kind));
            }
            let position = self.variables.iter().take_while(|variable| variable.0 != word).count();
            return leaf(Head::Variable(position), Some(kind.sort()));
        }
        let name = if word == "(" { self.words.next().unwrap_or_default() } else { word };
        let operator = OPERATORS.iter().find(|it| it.0 == name).ok_or_else(|| format!("`{name}` means nothing"))?;
        let (&result, wanted) = operator.1.as_bytes().split_last().expect("an operator has a result");
        if word != "(" && !wanted.is_empty() {
            return Err(format!("`{name}` needs brackets"));
        }
        let mut operands = wanted.iter().map(|_| self.pattern()).collect::<Result<Vec<_>, _>>()?;
        if word == "(" && self.words.next() != Some(")") {
            return Err(format!("`{name}` takes {} operands", wanted.len()));
        }
        let open = wanted.iter().zip(&operands).filter(|(letter, _)| fixed(**letter).is_none());
        let either = { open }.find_map(|(_, operand)| operand.sort).or(fixed(result).map(|_| Sort::Word));
        for (&letter, operand) in wanted.iter().zip(&mut operands) {
            let is_allowed = |sort| letter != b'x' || sort != Sort::Array;
            if fixed(letter).or(either).is_some_and(|sort| !(is_allowed(sort) && operand.settle(sort))) {
                return Err(format!("an operand of `{name}` has the wrong sort"));
            }
        }
        Ok(Pattern { head: Head::Apply(operator), operands, sort: fixed(result).or(either) })
    }
}

impl Pattern {
    /// Gives numbers their sort, and says whether it has this one.
    fn settle(&mut self, sort: Sort) -> bool {
        if self.sort.is_none() && sort != Sort::Array {
            self.sort = Some(sort);
            self.operands.iter_mut().filter(|operand| operand.sort.is_none()).for_each(|it| _ = it.settle(sort));
        }
        self.sort == Some(sort)
    }

    fn note(&self, needs: &mut Needs) -> Result<(), String> {
        let name = if let Head::Apply(operator) = self.head { operator.0 } else { "" };
        let is_float =
            matches!(self.head, Head::Float(_)) || name.starts_with('f') && !matches!(name, "fits" | "false");
        let has = |sort| self.operands.iter().chain([self]).any(|it| it.sort == Some(sort));
        let first = self.operands.first().unwrap_or(self).sort;
        if is_float && first == Some(Sort::Condition) {
            return Err("a condition is no float".into());
        }
        needs.precisions |= matches!(name, "widen" | "shorten") || is_float && name != "float" && has(Sort::Part);
        needs.floats |= is_float || needs.precisions;
        needs.narrower |= matches!(name, "zext" | "sext" | "low" | "slice" | "fits" | "sfits");
        needs.slices |= name == "slice";
        needs.halves |= matches!(name, "top" | "join");
        needs.arrays |= has(Sort::Array);
        needs.parts |= has(Sort::Part) || needs.narrower || name == "bytes";
        needs.words |= has(Sort::Word) || needs.parts || needs.arrays;
        self.operands.iter().try_for_each(|operand| operand.note(needs))
    }
}
