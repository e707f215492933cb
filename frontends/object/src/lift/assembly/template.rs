//! Gives a statement's operands registers, and puts their names into its text.

use std::collections::BTreeSet;

use iotsv_iots::{AssemblyOperand, AssemblyStatement, Var, Width};

use super::{Register, Syntax};

/// The letters of a constraint that allow a constant, on any target.
const IMMEDIATES: &str = "inIJKLMNO";

pub struct Filled {
    /// In lower case.
    pub text: String,
    pub homes: Vec<Vec<Var>>,
    pub clobbered: BTreeSet<Var>,
    /// Whether it names more bits of an input's register than the input has.
    pub shows_extension: bool,
}

struct Filler<'a> {
    syntax: &'a dyn Syntax,
    registers: &'a [(String, Register)],
    operands: &'a [AssemblyOperand],
    word: Width,
    homes: Vec<Vec<Var>>,
    shows_extension: bool,
}

pub fn fill(
    syntax: &dyn Syntax,
    registers: &[(String, Register)],
    statement: &AssemblyStatement,
    word: Width,
) -> Result<Filled, String> {
    let named = |text: &str| -> BTreeSet<Var> {
        let text = text.to_lowercase();
        let words: Vec<&str> = text.split(|letter: char| !letter.is_ascii_alphanumeric()).collect();
        registers.iter().filter(|(name, _)| words.contains(&&**name)).map(|(_, it)| Var(it.number)).collect()
    };
    let clobbered = named(&statement.clobbers.join(" "));
    let operands = &statement.operands[..];
    let homes = vec![Vec::new(); operands.len()];
    let mut filler = Filler { syntax, registers, operands, word, homes, shows_extension: false };
    // `%w0` and its like are no registers.
    let pieces = statement.text.split('%').enumerate();
    let own: Vec<&str> =
        pieces.map(|(at, piece)| filler.reference(piece).filter(|_| at > 0).map_or(piece, |(.., rest)| rest)).collect();
    filler.allocate(&clobbered | &named(&own.join(" ")))?;
    let text = if statement.is_basic { statement.text.clone() } else { filler.expand(&statement.text)? };
    Ok(Filled { text: text.to_lowercase(), homes: filler.homes, clobbered, shows_extension: filler.shows_extension })
}

impl Filler<'_> {
    fn letters(&self, position: usize) -> &str {
        self.operands[position].constraint.trim_start_matches(['=', '+', '&', '%'])
    }

    /// The operand that a number or a name in brackets at the start of `text` refers to, and the rest.
    fn operand<'t>(&self, text: &'t str) -> Option<(usize, &'t str)> {
        if let Some((name, rest)) = text.strip_prefix('[').and_then(|text| text.split_once(']')) {
            return Some((self.operands.iter().position(|operand| operand.name.as_deref() == Some(name))?, rest));
        }
        let rest = text.trim_start_matches(|letter: char| letter.is_ascii_digit());
        let position = text[..text.len() - rest.len()].parse().ok()?;
        (position < self.operands.len()).then_some((position, rest))
    }

    /// The same after a `%`, with any modifier.
    fn reference<'t>(&self, text: &'t str) -> Option<(Option<char>, usize, &'t str)> {
        let modifier = text.chars().next().filter(char::is_ascii_alphabetic);
        let (position, rest) = self.operand(&text[usize::from(modifier.is_some())..])?;
        Some((modifier, position, rest))
    }

    /// The registers that an operand may take. None are needed for one that is an immediate or is tied to another.
    fn class(&self, position: usize) -> Option<Vec<u32>> {
        let (operand, letters) = (&self.operands[position], self.letters(position));
        let classes = || letters.chars().map(|letter| self.syntax.class(if letter == 'g' { 'r' } else { letter }));
        let allows_constant = letters.chars().any(|letter| IMMEDIATES.contains(letter));
        match classes().find(|class| !class.is_empty()) {
            // These start constraints of several letters.
            _ if letters.contains(['@', '{', ',', 'U', 'Y']) => Some(Vec::new()),
            _ if self.operand(letters).is_some() => None,
            Some(class) => Some(class),
            None if allows_constant && operand.constant.is_some() => None,
            // A parameter may be constant once its function is inlined. A register holds the same value.
            None if allows_constant || operand.is_memory() => Some(self.syntax.class('r')),
            None => Some(Vec::new()),
        }
    }

    fn allocate(&mut self, mut taken: BTreeSet<Var>) -> Result<(), String> {
        let refusal = |operand: &AssemblyOperand| format!("its constraint {:?} is not modelled", operand.constraint);
        let mut classes: Vec<(usize, Vec<u32>)> =
            (0..self.operands.len()).filter_map(|position| Some((position, self.class(position)?))).collect();
        classes.sort_by_key(|(_, class)| class.len());
        for (position, class) in classes {
            let operand = &self.operands[position];
            let count = if operand.is_memory() { 1 } else { operand.width.div_ceil(self.word) as usize };
            // A letter that names one register may be that of an input and of an output.
            let free = class.iter().map(|&number| Var(number)).filter(|var| class.len() == 1 || !taken.contains(var));
            self.homes[position] = free.take(count).collect();
            if self.homes[position].len() < count {
                return Err(refusal(operand));
            }
            taken.extend(&self.homes[position]);
        }
        for (position, operand) in self.operands.iter().enumerate() {
            match self.operand(self.letters(position)) {
                Some((tied, "")) if operand.width <= self.word * self.homes[tied].len() as Width => {
                    self.homes[position] = self.homes[tied].clone();
                    self.shows_extension |= operand.width != self.operands[tied].width;
                }
                Some(_) => return Err(refusal(operand)),
                None => {}
            }
        }
        let given = self.operands.iter().zip(&self.homes).filter(|(operand, _)| operand.is_given());
        let homes: Vec<&Var> = given.flat_map(|(_, homes)| homes).collect();
        match homes.iter().collect::<BTreeSet<_>>().len() == homes.len() {
            true => Ok(()),
            false => Err("two of its inputs ask for one register".into()),
        }
    }

    fn expand(&mut self, template: &str) -> Result<String, String> {
        let (mut text, mut rest) = (String::new(), template);
        while let Some((plain, after)) = rest.split_once('%') {
            text.push_str(plain);
            let spelt = match after.chars().next() {
                Some('%') => Some(("%".to_owned(), &after[1..])),
                // A number that is the statement's own, for labels.
                Some('=') => Some(("0".to_owned(), &after[1..])),
                _ => self.reference(after).and_then(|(modifier, at, rest)| Some((self.spell(modifier, at)?, rest))),
            };
            let shown: String = after.chars().take_while(char::is_ascii_alphanumeric).collect();
            let (spelt, after) = spelt.ok_or_else(|| format!("its operand `%{shown}` is not modelled"))?;
            text.push_str(&spelt);
            rest = after;
        }
        Ok(text + rest)
    }

    fn spell(&mut self, modifier: Option<char>, position: usize) -> Option<String> {
        let (operand, homes, notation) = (&self.operands[position], &self.homes[position], self.syntax.notation());
        let name = |var: Var, width: Width| {
            let (name, _) = self.registers.iter().find(|(_, it)| *it == Register { number: var.0, width })?;
            Some(format!("{}{name}", notation.register))
        };
        match (&homes[..], modifier) {
            ([], None) => Some(format!("{}{}", notation.immediate, operand.constant?)),
            ([], Some('c')) => Some(operand.constant?.to_string()),
            ([], _) => None,
            (&[address], None) if operand.is_memory() => {
                Some(format!("{}{}{}", notation.brackets[0], name(address, self.word)?, notation.brackets[1]))
            }
            _ if operand.is_memory() => None,
            _ => {
                let (part, width) = self.syntax.part(modifier, operand.width)?;
                self.shows_extension |= operand.is_given() && operand.width < width;
                name(*homes.get(part)?, width)
            }
        }
    }
}
