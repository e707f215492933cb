//! A translation unit after type checking. Every conversion is explicit.

use std::ops::{Index, Range};
use std::sync::{Arc, LazyLock};

use iotsv_iots::term::Bits;
use iotsv_iots::{AssemblyOperand, Effect, Fragment};

use crate::arithmetic::{Binary, Comparison, Unary};
use crate::dialect::Dialect;
pub use crate::extras::Extras;
use crate::library::Builtin;
use crate::types::{BitField, Length, Type, Types};

/// Some text on one line. `file` indexes [`Tree::files`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Span {
    pub file: u32,
    pub line: u32,
    pub column: u16,
    pub length: u16,
}

impl Span {
    /// From the start of this span to the end of `last`, if that is on the same line.
    pub fn to(self, last: Span) -> Span {
        let end = last.column.saturating_add(last.length);
        let follows = (self.file, self.line) == (last.file, last.line) && end > self.column;
        if follows { Span { length: self.length.max(end - self.column), ..self } } else { self }
    }
}

/// Something that is not understood, and where it stands.
#[derive(Clone, Debug)]
pub struct Doubt {
    pub what: Arc<str>,
    pub span: Span,
}

/// An expression's position in [`Tree::exprs`]. Operands come before what uses them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ExprId(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SymbolId(pub u32);

/// A position in [`Body::locals`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LocalId(pub u32);

/// A position in [`Body::scopes`].
pub type ScopeId = usize;
/// A position in [`Body::labels`].
pub type LabelId = usize;

#[derive(Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub ty: Type,
    pub span: Span,
}

#[derive(Debug)]
pub enum ExprKind {
    // These designate an object or a function.
    Symbol(SymbolId),
    Local(LocalId),
    /// A compound literal in a function.
    Literal(LocalId, Box<Initializer>),
    Deref(ExprId),
    Member(ExprId, Member),
    /// An element of an array that has not decayed.
    Index(ExprId, ExprId),

    Constant(Bits),
    Load(ExprId),
    /// `&`, or the decay of an array or a function.
    Address(ExprId),
    /// Between scalar types, or to `void`.
    Convert(ExprId),
    Unary(Unary, ExprId),
    /// Both operands have the result's type, but for a shift's count and a pointer's integer offset.
    Binary(Binary, ExprId, ExprId),
    Compare(Comparison, ExprId, ExprId),
    /// Of two pointers.
    Difference(ExprId, ExprId),
    Not(ExprId),
    And(ExprId, ExprId),
    Or(ExprId, ExprId),
    Conditional(ExprId, ExprId, ExprId),
    Comma(ExprId, ExprId),
    Assign(ExprId, ExprId),
    /// A compound assignment, increment or decrement, which computes in the type `via`.
    Update {
        target: ExprId,
        op: Binary,
        operand: ExprId,
        via: Type,
        postfix: bool,
    },
    /// Through a pointer to a function.
    Call(ExprId, Box<[ExprId]>),
    Builtin(Builtin, Box<[ExprId]>),
    Assembly(Box<Assembly>),
    /// `__builtin_constant_p` of an expression that is constant if these locals are; `None` if that is not enough.
    IsConstant(Option<Box<[LocalId]>>),
    /// A statement expression, with its last expression apart.
    Block(Box<Block>, Option<ExprId>),
    /// What is not modelled, with the values that it may use in any way.
    Unsupported(Arc<str>, Box<[ExprId]>),
}

/// An assembly statement, whose instructions the target has lifted.
#[derive(Debug)]
pub struct Assembly {
    pub fragment: Fragment,
    /// Each is an lvalue if it is a result, an address if it is in memory, and else a value.
    pub operands: Vec<(ExprId, AssemblyOperand)>,
    pub clobbers_memory: bool,
    /// Otherwise a compiler may drop, merge or move it.
    pub is_volatile: bool,
}

impl Assembly {
    pub fn has(&self, test: impl Fn(&Effect) -> bool) -> bool {
        self.fragment.system.locations.iter().flat_map(|location| &location.effects).any(test)
    }

    pub fn accesses_memory(&self) -> bool {
        self.has(|effect| matches!(effect, Effect::Load { .. } | Effect::Store { .. }))
    }

    pub fn has_events(&self) -> bool {
        self.accesses_memory() || self.has(|effect| matches!(effect, Effect::Barrier { .. }))
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Member {
    pub offset: u64,
    pub bits: Option<BitField>,
    pub in_union: bool,
    /// No member follows it, so that an array here may be meant to run past its end.
    pub last: bool,
}

/// The explicit parts of an object's first value, to be stored in order over zeros.
#[derive(Debug, Default)]
pub struct Initializer {
    pub items: Vec<Item>,
    /// Whether the items leave no member out.
    pub complete: bool,
    /// Whether no two items share a bit, so that they may be stored in any order. They are then in order of offset.
    pub disjoint: bool,
    /// The bytes of unions beyond the members that it names, if the compiler need not clear them.
    pub unspecified: Vec<Range<u64>>,
}

#[derive(Clone, Debug)]
pub struct Item {
    pub offset: u64,
    pub bits: Option<BitField>,
    pub ty: Type,
    pub value: ItemValue,
}

#[derive(Clone, Debug)]
pub enum ItemValue {
    Expr(ExprId),
    Bytes(Arc<[u8]>),
    /// Undoes earlier items.
    Zero,
}

impl Item {
    /// The bits of the object that it sets.
    pub fn bit_range(&self, types: &Types) -> Range<u128> {
        let start = 8 * u128::from(self.offset) + self.bits.map_or(0, |bits| bits.low.into());
        start..start + self.bits.map_or(8 * u128::from(self.size(types)), |bits| bits.width.into())
    }

    /// The number of bytes that it touches.
    pub fn size(&self, types: &Types) -> u64 {
        match (&self.value, self.bits) {
            (ItemValue::Bytes(bytes), _) => bytes.len() as u64,
            (_, Some(bits)) => bits.bytes(),
            _ => types.size(self.ty).unwrap_or(0),
        }
    }
}

impl Initializer {
    /// One whose items are in order, and leave nothing out.
    pub fn of(items: Vec<Item>) -> Initializer {
        Initializer { items, complete: true, disjoint: true, unspecified: Vec::new() }
    }

    pub fn exprs(&self) -> impl Iterator<Item = ExprId> {
        self.items.iter().filter_map(|item| if let ItemValue::Expr(value) = item.value { Some(value) } else { None })
    }
}

#[derive(Debug)]
pub struct Stmt {
    pub kind: StmtKind,
    pub span: Span,
}

#[derive(Debug)]
pub struct Block {
    pub scope: ScopeId,
    pub statements: Vec<Stmt>,
}

#[derive(Debug)]
pub enum StmtKind {
    Expr(ExprId),
    Declare(LocalId, Option<Initializer>),
    Block(Block),
    /// An `if` with each `else if` that follows it, and the last `else`.
    If(Vec<(ExprId, Block)>, Option<Block>),
    Loop(Box<Loop>),
    Switch(Box<Switch>),
    Label(LabelId),
    /// A label that only its `switch` leads to.
    Case(LabelId),
    /// `goto`, `break` and `continue`.
    Goto(LabelId),
    /// To the label whose address a pointer is.
    ComputedGoto(ExprId),
    Return(Option<ExprId>),
    /// A call that is made on every way out of the rest of the scope.
    Cleanup(ExprId),
    /// A place that annotations speak of, by its number among the unit's marks.
    Mark(u32),
}

#[derive(Debug)]
pub struct Loop {
    pub condition: Option<ExprId>,
    pub tests_first: bool,
    /// Its condition is not constant, and its own text has no side effect that a proof cannot see.
    pub finite: bool,
    /// The positions in [`Tree::exprs`] of its condition, step and body.
    pub exprs: Range<u32>,
    pub step: Option<ExprId>,
    pub body: Block,
    pub mark: Option<u32>,
    pub next: LabelId,
    pub exit: LabelId,
}

#[derive(Debug)]
pub struct Switch {
    pub value: ExprId,
    pub cases: Vec<Case>,
    pub default: LabelId,
    pub body: Block,
    pub exit: LabelId,
}

/// The values from `low` to `high`, as bits of the switch's type.
#[derive(Debug)]
pub struct Case {
    pub low: u128,
    pub high: u128,
    pub label: LabelId,
    pub span: Span,
}

#[derive(Debug)]
pub struct Local {
    pub name: Arc<str>,
    pub ty: Type,
    pub align: u64,
    /// A pointer to it or into it is formed.
    pub addressed: bool,
    /// No option gives it a first value.
    pub uninitialized: bool,
    /// For an array of variable length, the local that holds the number of its elements.
    pub count: Option<LocalId>,
}

#[derive(Debug, Default)]
pub struct Scope {
    pub parent: Option<ScopeId>,
    pub locals: Vec<LocalId>,
    /// A jump may pass or repeat its declarations, so its objects begin with the block.
    pub has_label: bool,
}

#[derive(Debug, Default)]
pub struct Body {
    /// Each with the type in which callers pass it, which differs in an old-style definition.
    pub parameters: Vec<(LocalId, Type)>,
    /// For each parameter that is declared as `p[N]`, that number. It binds no caller.
    pub declared_lengths: Vec<Option<u64>>,
    /// If it uses `va_start`, the local that holds the address of its variable arguments.
    pub variable_arguments: Option<LocalId>,
    pub locals: Vec<Local>,
    /// The first is the function's own.
    pub scopes: Vec<Scope>,
    /// The scope in which each label stands, and the first expression after it.
    pub labels: Vec<(ScopeId, ExprId)>,
    /// The labels whose addresses are taken, each with the expression of that address.
    pub taken_labels: Vec<(LabelId, ExprId)>,
    pub statements: Vec<Stmt>,
    /// The expressions that `statements` evaluates, operands first.
    pub exprs: Vec<ExprId>,
    /// The positions in [`Tree::exprs`] that it takes.
    pub range: Range<u32>,
    /// The number of its first token.
    pub position: u32,
    /// The closing brace.
    pub end: Span,
    /// It has assembly or a volatile local: side effects that are no events, but that keep a loop from being dropped.
    pub has_hidden_effects: bool,
    /// Its own, if attributes or pragmas give it options.
    pub dialect: Option<Box<Dialect>>,
}

/// The first bytes of an object with static storage, and the addresses among them.
#[derive(Clone, Debug, Default)]
pub struct Data {
    pub bytes: Vec<u8>,
    pub addresses: Vec<(u64, SymbolId, i64)>,
    /// Why a part is not known, with the symbols that such parts name.
    pub unknown: Option<(Arc<str>, Vec<SymbolId>)>,
    /// It has an address where a number belongs, or a number where a pointer does.
    pub confuses_addresses: bool,
    /// Beyond the type's size, if a flexible array member has elements.
    pub end: u64,
}

impl Data {
    pub fn named(&self) -> impl Iterator<Item = SymbolId> {
        let unknown = self.unknown.iter().flat_map(|(_, symbols)| symbols).copied();
        self.addresses.iter().map(|&(_, symbol, _)| symbol).chain(unknown)
    }
}

#[derive(Debug, Default)]
pub enum Definition {
    #[default]
    None,
    /// A definition without an initializer.
    Tentative,
    Data(Box<Data>),
    Body(Box<Body>),
    /// Another name for the symbol with this name.
    Alias(Arc<str>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Visibility {
    External,
    Static,
    /// `static` in this function.
    Local(SymbolId),
    String,
    /// A compound literal.
    Literal,
}

/// A function, or an object with static storage.
#[derive(Debug)]
pub struct Symbol {
    /// As the linker knows it.
    pub name: Arc<str>,
    pub ty: Type,
    pub span: Span,
    pub visibility: Visibility,
    pub definition: Definition,
    /// What an attribute asks for, or zero.
    pub align: u64,
    pub weak: bool,
    /// Start-up code, a linker script or assembly may use it.
    pub exposed: bool,
    pub noreturn: bool,
    /// An attribute lets compilers drop, merge or move its calls.
    pub foldable: bool,
    /// An expression or an initializer names it.
    pub named: bool,
    /// The definition is only for inlining, and emits no symbol.
    pub inline_only: bool,
    /// Why no use of it is modelled.
    pub unsupported: Option<Arc<str>>,
    pub extras: Option<Box<Extras>>,
}

impl Symbol {
    pub fn extras(&self) -> &Extras {
        static NONE: LazyLock<Extras> = LazyLock::new(Extras::default);
        self.extras.as_deref().unwrap_or(&NONE)
    }

    pub fn extras_mut(&mut self) -> &mut Extras {
        self.extras.get_or_insert_default()
    }

    /// False of the many declarations in headers that a unit has no use for.
    pub fn is_used(&self) -> bool {
        self.named || !matches!(self.definition, Definition::None)
    }
}

#[derive(Debug)]
pub struct Tree {
    /// The main file comes first.
    pub files: Vec<std::path::PathBuf>,
    pub dialect: Dialect,
    pub types: Types,
    pub exprs: Vec<Expr>,
    pub symbols: Vec<Symbol>,
    pub digest: [u8; 32],
    pub origin: crate::Origin,
    /// Something other than a function is declared `noreturn`, so a call through a pointer may be.
    pub has_noreturn_pointers: bool,
    pub annotations: crate::annotations::Annotations,
}

impl Index<ExprId> for Tree {
    type Output = Expr;

    fn index(&self, id: ExprId) -> &Expr {
        &self.exprs[id.0 as usize]
    }
}

impl Index<SymbolId> for Tree {
    type Output = Symbol;

    fn index(&self, id: SymbolId) -> &Symbol {
        &self.symbols[id.0 as usize]
    }
}

impl Index<LocalId> for Body {
    type Output = Local;

    fn index(&self, id: LocalId) -> &Local {
        &self.locals[id.0 as usize]
    }
}

impl Tree {
    /// What an lvalue is a member or an element of, or the lvalue itself.
    pub fn root(&self, mut lvalue: ExprId) -> ExprId {
        while let ExprKind::Member(outer, _) | ExprKind::Index(outer, _) = self[lvalue].kind {
            lvalue = outer;
        }
        lvalue
    }

    /// The function that a callee expression names outright.
    pub fn named_function(&self, callee: ExprId) -> Option<SymbolId> {
        let ExprKind::Address(function) = self[callee].kind else { return None };
        if let ExprKind::Symbol(symbol) = self[function].kind { Some(symbol) } else { None }
    }

    pub fn bit_field(&self, lvalue: ExprId) -> Option<BitField> {
        if let ExprKind::Member(_, member) = self[lvalue].kind { member.bits } else { None }
    }

    /// Whether an lvalue lies in a local to which no pointer is formed.
    pub fn is_private(&self, body: &Body, lvalue: ExprId) -> bool {
        matches!(self[self.root(lvalue)].kind, ExprKind::Local(local) if !body[local].addressed)
    }

    /// Whether an array may have more elements than its type says.
    pub fn is_flexible(&self, array: ExprId) -> bool {
        match self.types.array(self[array].ty) {
            Some((_, Length::Known(1))) => match self[array].kind {
                ExprKind::Member(_, member) => member.last,
                // A linker script's symbol is often declared like this.
                ExprKind::Symbol(symbol) => matches!(self[symbol].definition, Definition::None),
                _ => false,
            },
            Some((_, Length::Known(2..))) => false,
            _ => true,
        }
    }

    /// Whether an array ends a struct behind a pointer. gcc and clang let it run on, whatever its length.
    pub fn is_trailing(&self, array: ExprId) -> bool {
        let mut lvalue = array;
        while let ExprKind::Member(outer, Member { last: true, .. }) = self[lvalue].kind {
            lvalue = outer;
        }
        lvalue != array && matches!(self[lvalue].kind, ExprKind::Deref(_))
    }

    /// A pointer as it was before any conversions to other pointer types.
    pub fn before_casts(&self, mut pointer: ExprId) -> ExprId {
        while let ExprKind::Convert(inner) = self[pointer].kind
            && self.types.is_pointer(self[inner].ty)
        {
            pointer = inner;
        }
        pointer
    }

    /// Frees what only parsing needed.
    pub fn shrink(&mut self) {
        let bodies = self.symbols.iter().filter_map(|symbol| match &symbol.definition {
            Definition::Body(body) => Some(body),
            _ => None,
        });
        let locals = bodies.flat_map(|body| body.locals.iter().map(|local| local.ty));
        let symbols = self.symbols.iter().filter(|symbol| symbol.is_used()).map(|symbol| symbol.ty);
        self.types.retain(self.exprs.iter().map(|expr| expr.ty).chain(symbols).chain(locals));
        self.exprs.shrink_to_fit();
        self.symbols.shrink_to_fit();
    }

    /// `roots` and all that they evaluate, operands first.
    pub fn evaluated(&self, roots: Vec<ExprId>) -> Vec<ExprId> {
        let mut all = roots;
        let mut next = 0;
        while let Some(&id) = all.get(next) {
            self[id].kind.operands(&mut |operand| all.push(operand));
            next += 1;
        }
        all.sort_unstable_by_key(|id| id.0);
        all.dedup();
        all
    }
}

impl ExprKind {
    pub fn operands(&self, visit: &mut dyn FnMut(ExprId)) {
        use ExprKind::*;
        match self {
            Symbol(_) | Local(_) | Constant(_) | IsConstant(_) => {}
            Assembly(assembly) => assembly.operands.iter().for_each(|&(operand, _)| visit(operand)),
            Literal(_, initializer) => initializer.exprs().for_each(visit),
            Deref(a) | Member(a, _) | Load(a) | Address(a) | Convert(a) | Unary(_, a) | Not(a) => visit(*a),
            Index(a, b) | Binary(_, a, b) | Compare(_, a, b) | Difference(a, b) | And(a, b) | Or(a, b) => {
                [*a, *b].into_iter().for_each(visit);
            }
            Comma(a, b) | Assign(a, b) | Update { target: a, operand: b, .. } => [*a, *b].into_iter().for_each(visit),
            Conditional(a, b, c) => [*a, *b, *c].into_iter().for_each(visit),
            Call(callee, arguments) => [*callee].iter().chain(arguments).copied().for_each(visit),
            Builtin(_, operands) | Unsupported(_, operands) => operands.iter().copied().for_each(visit),
            Block(block, last) => {
                each_statement(&block.statements, &mut |statement| statement.exprs(visit));
                last.iter().copied().for_each(visit);
            }
        }
    }
}

impl Stmt {
    /// Its own expressions, without those of the statements in it.
    pub fn exprs(&self, visit: &mut dyn FnMut(ExprId)) {
        match &self.kind {
            StmtKind::Expr(value) | StmtKind::Return(Some(value)) => visit(*value),
            StmtKind::ComputedGoto(value) | StmtKind::Cleanup(value) => visit(*value),
            StmtKind::Declare(_, Some(initializer)) => initializer.exprs().for_each(visit),
            StmtKind::If(arms, _) => arms.iter().for_each(|(condition, _)| visit(*condition)),
            StmtKind::Loop(repeat) => repeat.condition.into_iter().chain(repeat.step).for_each(visit),
            StmtKind::Switch(switch) => visit(switch.value),
            _ => {}
        }
    }
}

/// Visits statements at any depth, but not those inside expressions.
pub fn each_statement<'a>(statements: &'a [Stmt], visit: &mut dyn FnMut(&'a Stmt)) {
    let mut pending = vec![statements];
    while let Some(statements) = pending.pop() {
        for statement in statements {
            visit(statement);
            match &statement.kind {
                StmtKind::Block(block) => pending.push(&block.statements),
                StmtKind::If(arms, otherwise) => {
                    pending.extend(arms.iter().map(|(_, arm)| arm).chain(otherwise).map(|arm| &arm.statements[..]));
                }
                StmtKind::Loop(repeat) => pending.push(&repeat.body.statements),
                StmtKind::Switch(switch) => pending.push(&switch.body.statements),
                _ => {}
            }
        }
    }
}

impl Drop for Block {
    // Blocks nest as deeply as the source does, and dropping them recurses.
    fn drop(&mut self) {
        let statements = std::mem::take(&mut self.statements);
        crate::deep(|| drop(statements));
    }
}
