//! The C in a label, as tokens. These checks keep a label one expression that only reads; the C front end does the rest.

use std::fmt;

use crate::text::{Finding, Letter, Position, spell, starts_with};

/// Longest first.
const OPERATORS: [&str; 21] = [
    "<<=", ">>=", "->", "++", "--", "<<", ">>", "<=", ">=", "==", "!=", "&&", "||", "+=", "-=", "*=", "/=", "%=", "&=",
    "|=", "^=",
];
/// Comments, digraphs and trigraphs could hide or spell anything.
const DISGUISES: [&str; 8] = ["//", "/*", "%:", "<%", "%>", "<:", ":>", "??"];
const DEEPEST: usize = 100;

#[derive(Clone, Debug)]
pub(crate) struct Token {
    pub text: String,
    pub at: Position,
    /// Whether white space comes before it.
    pub spaced: bool,
}

impl Token {
    pub fn is_name(&self) -> bool {
        self.text.starts_with(|it: char| it.is_ascii_alphabetic() || it == '_')
    }

    pub fn assigns(&self) -> bool {
        let compares = ["==", "!=", "<=", ">="].contains(&&*self.text);
        self.text == "++" || self.text == "--" || self.text.ends_with('=') && !compares
    }

    pub fn selects_member(&self) -> bool {
        self.text == "." || self.text == "->"
    }

    fn nesting(&self) -> isize {
        isize::from(matches!(&*self.text, "(" | "[")) - isize::from(matches!(&*self.text, ")" | "]"))
    }

    fn made(&self, text: &str) -> Token {
        Token { text: text.into(), at: self.at, spaced: true }
    }
}

/// At least one token, with balanced brackets and no assignment.
#[derive(Clone, Debug)]
pub(crate) struct Expression(pub Vec<Token>);

pub(crate) struct Assignment {
    pub target: Expression,
    pub value: Expression,
}

impl fmt::Display for Expression {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let gap = |at: usize| if at > 0 && self.0[at].spaced { " " } else { "" };
        self.0.iter().enumerate().try_for_each(|(at, token)| write!(f, "{}{}", gap(at), token.text))
    }
}

/// The tokens of some lines.
pub(crate) fn tokens(lines: &[Vec<Letter>]) -> Result<Vec<Token>, Finding> {
    let (mut tokens, mut open) = (Vec::new(), Vec::<Token>::new());
    for mut rest in lines.iter().map(Vec::as_slice) {
        let mut spaced = true;
        while let Some(&(first, at)) = rest.first() {
            let length = if first.is_whitespace() { 1 } else { token_length(rest)? };
            let token = Token { text: spell(&rest[..length]), at, spaced };
            (rest, spaced) = (&rest[length..], first.is_whitespace());
            match &*token.text {
                _ if spaced => continue,
                "(" | "[" if open.len() == DEEPEST => return at.error("the brackets nest too deeply"),
                "(" | "[" => open.push(token.clone()),
                ")" | "]" if open.pop().is_none_or(|opener| (opener.text == "(") != (first == ')')) => {
                    return at.error(format_args!("this `{first}` closes nothing"));
                }
                ";" if !open.is_empty() => return at.error("`;` is no part of an expression"),
                name if name.starts_with("__iotsv") || name == "_Pragma" => {
                    return at.error(format_args!("`{name}` is no part of an expression"));
                }
                _ => {}
            }
            tokens.push(token);
        }
    }
    open.pop().map_or(Ok(tokens), |opener| opener.at.error(format_args!("this `{}` is not closed", opener.text)))
}

fn token_length(text: &[Letter]) -> Result<usize, Finding> {
    let (first, at) = text[0];
    let is = |at: usize, test: &dyn Fn(char) -> bool| text.get(at).is_some_and(|letter| test(letter.0));
    let in_name = |it: char| it.is_ascii_alphanumeric() || it == '_';
    let run = |test: &dyn Fn(usize) -> bool| (1..).find(|&at| !test(at)).unwrap_or(1);
    if first.is_ascii_digit() || first == '.' && is(1, &|it| it.is_ascii_digit()) {
        let is_sign = |at| is(at, &|it| "+-".contains(it)) && is(at - 1, &|it| "eEpP".contains(it));
        Ok(run(&|at| is(at, &|it| in_name(it) || it == '.') || is_sign(at)))
    } else if in_name(first) {
        Ok(run(&|at| is(at, &in_name)))
    } else if first == '\'' {
        let mut end = 1;
        while is(end, &|it| it != '\'') {
            end += if text[end].0 == '\\' { 2 } else { 1 };
        }
        let is_plain = |inside: &[Letter]| inside.iter().all(|it| !it.0.is_control()) && !spell(inside).contains("??");
        text.get(..=end).filter(|it| is_plain(it)).map(<[_]>::len).ok_or_else(|| at.finding("this quote is not closed"))
    } else if let Some(disguise) = DISGUISES.iter().find(|it| starts_with(text, it)) {
        at.error(format_args!("`{disguise}` is no part of an expression"))
    } else if "()[].+-*/%<>=!~&|^?:,;".contains(first) {
        Ok(OPERATORS.iter().find(|it| starts_with(text, it)).map_or(1, |it| it.len()))
    } else {
        at.error(format_args!("`{}` is no part of an expression of C", first.escape_debug()))
    }
}

/// The parts between those separators that no bracket encloses.
pub(crate) fn split<'a>(tokens: &'a [Token], separators: &[&str]) -> Vec<&'a [Token]> {
    let mut depth = 0;
    let separates = |token: &Token| {
        depth += token.nesting();
        depth == 0 && separators.contains(&&*token.text)
    };
    tokens.split(separates).collect()
}

/// How many tokens there are up to and including the one that closes the first.
pub(crate) fn bracketed(tokens: &[Token]) -> usize {
    let mut depth = 0;
    let closes = |token: &Token| {
        depth += token.nesting();
        depth == 0
    };
    tokens.iter().position(closes).map_or(tokens.len(), |last| last + 1)
}

/// Whether `tokens` starts with `pre(`.
pub(crate) fn is_pre(tokens: &[Token]) -> bool {
    matches!(tokens, [name, open, ..] if name.text == "pre" && open.text == "(")
}

pub(crate) fn same(first: &[Token], second: &[Token]) -> bool {
    first.iter().map(|token| &token.text).eq(second.iter().map(|token| &token.text))
}

impl Expression {
    /// `near` is blamed if there is nothing.
    pub fn new(tokens: &[Token], near: Position) -> Result<Expression, Finding> {
        if let Some(Token { text, at, .. }) = tokens.iter().find(|token| token.assigns()) {
            return at.error(format_args!("`{text}` assigns, and this expression must only read; comparison is `==`"));
        } else if let Some(token) = tokens.iter().find(|token| token.text == ";") {
            return token.at.error("`;` is no part of an expression");
        } else if let [first, _, ..] = split(tokens, &[","])[..] {
            return tokens[first.len()].at.error("C would ignore all before this comma; write `&&` or `||`");
        }
        match tokens.windows(3).find(|three| is_pre(three) && three[2].text == ")") {
            Some(empty) => empty[0].at.error("`pre` needs an operand"),
            None if tokens.is_empty() => near.error("an expression is missing"),
            None => Ok(Expression(tokens.to_vec())),
        }
    }

    pub fn at(&self) -> Position {
        self.0[0].at
    }

    /// An output: a name or `*name`, with members and indices.
    fn target(tokens: &[Token], near: Position) -> Result<Expression, Finding> {
        let target = Expression::new(tokens, near)?;
        let mut rest = tokens;
        while let Some(token) = rest.first() {
            if is_pre(rest) || !(token.is_name() || token.selects_member() || "()[*".contains(&token.text)) {
                return target.at().error(format_args!("`{target}` is no output that could be assigned"));
            }
            rest = &rest[if token.text == "[" { bracketed(rest) } else { 1 }..];
        }
        Ok(target)
    }
}

/// The assignments of one line, which `;` or `,` separate.
pub(crate) fn assignments(line: &[Letter]) -> Result<Vec<Assignment>, Finding> {
    let (tokens, mut all) = (tokens(&[line.to_vec()])?, Vec::new());
    for statement in split(&tokens, &[";", ","]).into_iter().filter(|it| !it.is_empty()) {
        let at = statement[0].at;
        let Some(position) = statement.iter().position(Token::assigns) else {
            let text = Expression(statement.to_vec());
            return at.error(format_args!("expected an assignment to an output, such as `lamp = 1`, not `{text}`"));
        };
        let (left, operator, right) = (&statement[..position], &statement[position], &statement[position + 1..]);
        if operator.text == "=" {
            let mut parts = split(statement, &["="]);
            let value = Expression::new(parts.pop().unwrap_or_default(), operator.at)?;
            for target in &parts {
                let target = Expression::target(target, at)?;
                if parts.len() > 1 && value.0.windows(target.0.len()).any(|part| same(part, &target.0)) {
                    return at
                        .error(format_args!("`{target}` is both read and assigned here; write each assignment apart"));
                }
                all.push(Assignment { target, value: value.clone() });
            }
            continue;
        }
        let (target, step, operand) = match &*operator.text {
            "++" | "--" if left.is_empty() || right.is_empty() => {
                ([left, right].concat(), &operator.text[1..], vec![operator.made("1")])
            }
            compound => (left.to_vec(), compound.trim_end_matches('='), Expression::new(right, operator.at)?.0),
        };
        let value = [&target[..], &[operator.made(step), operator.made("(")], &operand, &[operator.made(")")]].concat();
        all.push(Assignment { target: Expression::target(&target, at)?, value: Expression::new(&value, at)? });
    }
    Ok(all)
}
