//! Assembly. In a function, the target says what it means. Outside one, it may define things of its own, but not
//! change the C around it.

use iotsv_iots::term::{mask, signed};
use iotsv_iots::{AssemblyOperand, AssemblyStatement, Intrinsic, Width};

use super::{Parsed, Parser, fail};
use crate::lex::Class;
use crate::tables;
use crate::tree::{Assembly, Doubt, ExprId, ExprKind, Span, Stmt, StmtKind};
use crate::types::{Scalar, Type};

/// The directives that change what a name stands for, or who sees it.
const REBINDING: [&str; 12] = [
    ".comm",
    ".equ",
    ".equiv",
    ".eqv",
    ".hidden",
    ".internal",
    ".local",
    ".protected",
    ".set",
    ".thumb_set",
    ".weak",
    ".weakref",
];

/// How the sections begin whose contents run before or after `main`.
const START_UP: [&str; 5] = [".ctors", ".dtors", ".fini", ".init", ".preinit"];

impl Parser<'_> {
    pub(super) fn file_assembly(&mut self) -> Parsed<()> {
        let span = self.take().span;
        self.eat("volatile");
        let text = self.argument(Self::text_literal)?;
        for line in text.split([';', '\n']) {
            let doubt = || Doubt { what: format!("the assembly {:?}", shortened(line)).into(), span };
            let words = line.split(|c: char| c.is_whitespace() || ",=".contains(c)).filter(|word| !word.is_empty());
            let words: Vec<&str> =
                words.flat_map(|word| word.split_inclusive(':')).skip_while(|word| word.ends_with(':')).collect();
            let first = words.first().map(|word| word.to_lowercase()).unwrap_or_default();
            let is_assignment =
                line.split_once('=').is_some_and(|(left, _)| left.trim().to_lowercase().ends_with(&*first));
            let section = words.get(1).filter(|_| first.ends_with("section")).map(|name| name.trim_matches('"'));
            let starts_up = section.is_some_and(|name| START_UP.iter().any(|start| name.starts_with(start)));
            match (&*first, &words[..]) {
                (".symver", &[_, name, version]) => self.pending.versions.push((name.into(), version.into())),
                _ if REBINDING.contains(&&*first) || is_assignment => {
                    // What a name is bound to stays as it is, but some directives take a list of names.
                    let is_list = [".hidden", ".internal", ".local", ".protected", ".weak"].contains(&&*first);
                    let bound =
                        words.iter().skip(usize::from(!is_assignment)).take(if is_list { usize::MAX } else { 1 });
                    self.pending.rebound.extend(bound.map(|&name| (name.into(), doubt())));
                }
                _ if starts_up || first.starts_with('.') && !tables::DIRECTIVES.lists(&first) => {
                    self.doubts.everything.get_or_insert_with(doubt);
                }
                // An instruction, or a directive that the table lists.
                _ => {}
            }
        }
        self.assembly.push(text);
        self.expect(";")
    }

    pub(super) fn assembly_statement(&mut self, out: &mut Vec<Stmt>) -> Parsed<()> {
        let start = self.take().span;
        let (mut jumps, mut is_volatile) = (false, false);
        while matches!(self.peek(), "volatile" | "inline" | "goto") {
            (jumps, is_volatile) = (jumps || self.peek() == "goto", is_volatile || self.peek() == "volatile");
            self.take();
        }
        self.expect("(")?;
        let text = self.text_literal()?;
        self.function.hidden_effects += 1;
        let (is_basic, mut exprs) = (self.peek() == ")", Vec::new());
        let mut statement = AssemblyStatement { text, is_basic, ..AssemblyStatement::default() };
        // Basic assembly, which has no colon, may read and write any memory.
        statement.clobbers.extend((is_basic && !statement.text.is_empty()).then(|| "memory".into()));
        for section in 0..4 {
            if !self.eat(":") {
                break;
            }
            while !matches!(self.peek(), ":" | ")") {
                match section {
                    0 | 1 => exprs.push(self.assembly_operand(section == 0, &mut statement)?),
                    2 => statement.clobbers.push(self.text_literal()?),
                    _ => drop(self.identifier()?),
                }
                if !self.eat(",") {
                    break;
                }
            }
        }
        self.expect(")")?;
        let span = self.since(start);
        is_volatile |= !statement.operands.iter().any(|operand| operand.constraint.starts_with(['=', '+']));
        let expr = match jumps {
            true => self.refuse_assembly(statement.text, "it may jump to a label", &exprs, span)?,
            false => self.assembled(statement, exprs, is_volatile, span)?,
        };
        out.push(Stmt { kind: StmtKind::Expr(expr), span });
        self.expect(";")
    }

    fn assembly_operand(&mut self, is_output: bool, statement: &mut AssemblyStatement) -> Parsed<ExprId> {
        let mut name = None;
        if self.eat("[") {
            let word = self.identifier()?;
            name = Some(self.name(word).to_string());
            self.expect("]")?;
        }
        if self.token(0).class != Class::String {
            return self.expected("an operand's constraint");
        }
        let (span, constraint) = (self.span(), self.text_literal()?);
        if constraint.starts_with(['=', '+']) != is_output {
            return fail(span, "the constraint of an output starts with `=` or `+`, and that of an input does not");
        }
        let operand = AssemblyOperand { name, constraint, ..AssemblyOperand::default() };
        let expr = self.argument(Self::expression)?;
        let expr = match (operand.is_memory(), is_output) {
            (true, _) if self.designates(expr) && self.tree.bit_field(expr).is_none() => self.address(expr, span)?,
            (true, _) => self.unknown_value("a value as a memory operand", &[expr], span)?,
            (false, true) => self.check_assignable(expr).map(|()| expr)?,
            (false, false) => self.rvalue(expr)?,
        };
        statement.operands.push(operand);
        Ok(expr)
    }

    /// The statement with these expressions as its operands.
    fn assembled(
        &mut self,
        mut statement: AssemblyStatement,
        exprs: Vec<ExprId>,
        is_volatile: bool,
        span: Span,
    ) -> Parsed<ExprId> {
        for (operand, &expr) in statement.operands.iter_mut().zip(&exprs) {
            let (types, ty) = (&self.tree.types, self.ty(expr));
            // Nothing says what a `_Bool` becomes if its register holds another value than 0 or 1.
            let is_modelled = !(types.is_unmodelled(ty) || operand.is_result() && ty.is(Type::BOOL));
            let Some(width) = types.scalar(ty).filter(|_| is_modelled).map(Scalar::width) else {
                return self.refuse_assembly(statement.text, "an operand's type is not modelled", &exprs, span);
            };
            operand.width = width;
            operand.constant = self.folder().integer(expr).map(|value| signed(value as u128 & mask(width), width));
        }
        let assembler = self.tree.types.model.assembler.as_ref().ok_or_else(|| "the target is not known".to_owned());
        match assembler.and_then(|assembler| assembler.statement(&statement)) {
            Ok(fragment) => {
                let clobbers_memory = statement.clobbers.iter().any(|clobber| clobber == "memory");
                let operands = exprs.into_iter().zip(statement.operands).collect();
                let assembly = Assembly { fragment, operands, clobbers_memory, is_volatile };
                self.push(ExprKind::Assembly(Box::new(assembly)), Type::VOID, span)
            }
            Err(reason) => self.refuse_assembly(statement.text, &reason, &exprs, span),
        }
    }

    fn refuse_assembly(&mut self, text: String, reason: &str, operands: &[ExprId], span: Span) -> Parsed<ExprId> {
        let what = format!("the inline assembly {:?}: {reason}", shortened(&text));
        self.assembly.push(text);
        self.unsupported(&what, operands, Type::VOID, span)
    }

    /// An empty statement, which may clobber memory.
    pub(super) fn compiler_barrier(&mut self, clobbers_memory: bool, span: Span) -> Parsed<ExprId> {
        self.function.hidden_effects += 1;
        let clobbers = Vec::from_iter(clobbers_memory.then(|| "memory".to_owned()));
        self.assembled(AssemblyStatement { clobbers, ..AssemblyStatement::default() }, Vec::new(), true, span)
    }

    /// A builtin that stands for an instruction of the target, if `name` is one.
    pub(super) fn intrinsic(&mut self, name: &str, arguments: &[ExprId], span: Span) -> Parsed<Option<ExprId>> {
        let (types, in_function) = (&self.tree.types, self.function.symbol.is_some());
        let known = types.model.assembler.as_ref().and_then(|assembler| assembler.intrinsic(name));
        let Some(Intrinsic { text, result, parameters, clobbers_memory }) = known.filter(|_| in_function) else {
            return Ok(None);
        };
        let integer =
            |(width, signed): (Width, bool)| types.integer_of_size((width / 8).into(), signed).unwrap_or(Type::INT);
        let (result, passed): (_, Vec<Type>) =
            (result.map(integer), parameters.iter().map(|it| integer(it.0)).collect());
        let mut exprs = self.pass(arguments.into(), &passed, false, span)?.into_vec();
        let mut constraints: Vec<&str> = parameters.iter().map(|it| it.1).collect();
        if let Some(ty) = result {
            let local = self.add_local(name.into(), ty, None);
            exprs.insert(0, self.push(ExprKind::Local(local), ty, span)?);
            constraints.insert(0, "=&r");
        }
        let operand =
            |constraint: &str| AssemblyOperand { constraint: constraint.into(), ..AssemblyOperand::default() };
        let clobbers = Vec::from_iter(clobbers_memory.then(|| "memory".to_owned()));
        let statement = AssemblyStatement {
            text,
            is_basic: false,
            operands: constraints.into_iter().map(operand).collect(),
            clobbers,
        };
        let kept = result.map(|_| exprs[0]);
        let assembly = self.assembled(statement, exprs, true, span)?;
        let Some(kept) = kept else { return Ok(Some(assembly)) };
        let value = self.rvalue(kept)?;
        self.push(ExprKind::Comma(assembly, value), self.ty(value), span).map(Some)
    }
}

fn shortened(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ").chars().take(60).collect()
}
