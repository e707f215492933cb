//! Joins translation units: decides what each name refers to, and numbers what is used.

use std::path::PathBuf;

use iotsv_iots::{FunctionId, GlobalId, Place, Referent, SymbolVisibility};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::library::{self, Builtin};
use crate::tree::{Body, Definition, ExprId, ExprKind, Span, Symbol, SymbolId, Tree, Visibility};
use crate::types::CONST;
use crate::{Error, Public};

/// A symbol of one unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Home {
    pub unit: usize,
    pub symbol: SymbolId,
}

/// A unit, and what its numbers mean in the whole program.
pub struct Module {
    pub tree: Tree,
    pub files: Vec<u32>,
    /// By symbol; `None` for what nothing uses.
    pub referents: Vec<Option<Referent>>,
    /// By symbol: the standard function that it declares.
    builtins: Vec<Option<Builtin>>,
}

pub struct Linked {
    pub modules: Vec<Module>,
    pub files: Vec<PathBuf>,
    /// Each global's definition, or failing that its fullest declaration.
    pub globals: Vec<Home>,
    pub functions: Vec<Home>,
    /// The external names that count as `static`, whether anything uses them or not.
    pub private: Vec<String>,
    /// The definition for which each alias stands.
    aliases: FxHashMap<Home, Home>,
}

impl Module {
    pub fn place(&self, span: Span) -> Place {
        let Span { file, line, column, length } = span;
        Place::Text { file: self.files[file as usize], line, column: column.into(), length: length.into() }
    }

    pub fn referent(&self, symbol: SymbolId) -> Option<Referent> {
        self.referents[symbol.0 as usize]
    }

    /// The builtin or standard function that an expression calls, with its operands.
    pub fn builtin(&self, id: ExprId) -> Option<(Builtin, &[ExprId])> {
        match &self.tree[id].kind {
            ExprKind::Builtin(builtin, operands) => Some((*builtin, operands)),
            ExprKind::Call(callee, operands) => {
                // The call may precede the declaration that shows the function to be the standard one.
                self.tree.types.prototype(self.tree.types.pointee(self.tree[*callee].ty)?)?.parameters.as_ref()?;
                Some((self.builtins[self.tree.named_function(*callee)?.0 as usize]?, operands))
            }
            _ => None,
        }
    }

    /// The external function of this name that the unit declares and does not define.
    pub fn declared(&self, name: &str) -> Option<SymbolId> {
        let is_it = |it: &Symbol| {
            &*it.name == name && it.visibility == Visibility::External && matches!(it.definition, Definition::None)
        };
        self.tree.symbols.iter().position(is_it).map(|index| SymbolId(index as u32))
    }

    /// The symbols that a body names, other than to call a standard function.
    pub fn named_in(&self, body: &Body) -> Vec<SymbolId> {
        let mut uses: FxHashMap<SymbolId, i64> = FxHashMap::default();
        for &id in &body.exprs {
            match self.tree[id].kind {
                ExprKind::Symbol(symbol) => *uses.entry(symbol).or_default() += 1,
                ExprKind::Call(callee, _) if self.builtin(id).is_some() => {
                    self.tree
                        .named_function(callee)
                        .into_iter()
                        .for_each(|symbol| *uses.entry(symbol).or_default() -= 1);
                }
                _ => {}
            }
        }
        uses.into_iter().filter(|&(_, count)| count != 0).map(|(symbol, _)| symbol).collect()
    }
}

/// How good a claim a symbol has to be the one that its name stands for.
fn strength(tree: &Tree, symbol: &Symbol) -> (u8, u64) {
    let rank = match symbol.definition {
        _ if symbol.inline_only => 0,
        Definition::None => 0,
        _ if symbol.weak => 1,
        Definition::Tentative => 2,
        _ => 3,
    };
    let prototyped = tree.types.prototype(symbol.ty).is_some_and(|prototype| prototype.parameters.is_some());
    (rank, if rank % 2 == 0 { tree.types.size(symbol.ty).unwrap_or(prototyped.into()) } else { 0 })
}

impl Linked {
    pub fn new(trees: Vec<Tree>, is_private: &dyn Fn(&Public) -> bool) -> Result<Linked, Error> {
        let (mut files, mut numbers) = (Vec::new(), FxHashMap::default());
        let mut modules = Vec::new();
        for tree in trees {
            let mut number = |(position, path): (usize, &PathBuf)| {
                // A main file identifies its unit's statics, even if it is given twice or included elsewhere.
                if position == 0 || !numbers.contains_key(path) {
                    files.push(path.clone());
                    numbers.insert(path.clone(), files.len() as u32 - 1);
                }
                numbers[path]
            };
            let own = tree.files.iter().enumerate().map(&mut number).collect();
            let count = tree.symbols.len();
            modules.push(Module { tree, files: own, referents: vec![None; count], builtins: vec![None; count] });
        }
        let (globals, functions, private, aliases) = Default::default();
        let mut linked = Linked { modules, files, globals, functions, private, aliases };
        linked.follow_aliases()?;
        let meanings = linked.resolve()?;
        let private = linked.make_private(&meanings, is_private);
        linked.number(&meanings, &private);
        Ok(linked)
    }

    pub fn symbol(&self, home: Home) -> &Symbol {
        &self.modules[home.unit].tree[home.symbol]
    }

    pub fn home(&self, referent: Referent) -> Home {
        match referent {
            Referent::Global(global) => self.globals[global.index()],
            Referent::Function(function) => self.functions[function.index()],
        }
    }

    pub fn is_function(&self, home: Home) -> bool {
        self.modules[home.unit].tree.types.prototype(self.symbol(home).ty).is_some()
    }

    pub fn is_defined(&self, home: Home) -> bool {
        !matches!(self.symbol(home).definition, Definition::None) && !self.is_wrapper(home)
    }

    /// Whether a header defines a standard function inline, as `_FORTIFY_SOURCE` does.
    fn is_wrapper(&self, home: Home) -> bool {
        let symbol = self.symbol(home);
        symbol.inline_only && library::standard(&self.modules[home.unit].tree.types, &symbol.name).is_some()
    }

    /// A function's own symbol, or the one that it is an alias of.
    pub fn definition(&self, function: FunctionId) -> Home {
        let home = self.functions[function.index()];
        self.aliases.get(&home).copied().unwrap_or(home)
    }

    pub fn body(&self, function: FunctionId) -> Option<(&Module, &Body)> {
        let home = Some(self.definition(function)).filter(|&home| self.is_defined(home))?;
        if let Definition::Body(body) = &self.symbol(home).definition {
            Some((&self.modules[home.unit], body))
        } else {
            None
        }
    }

    pub fn is_constant(&self, global: GlobalId) -> bool {
        let home = self.globals[global.index()];
        let (types, symbol) = (&self.modules[home.unit].tree.types, self.symbol(home));
        symbol.visibility == Visibility::String
            || types.innermost(symbol.ty).has(CONST) && !types.has_volatile(symbol.ty)
    }

    /// Zero for an outside object of incomplete type.
    pub fn size(&self, global: GlobalId) -> u64 {
        let home = self.globals[global.index()];
        match &self.symbol(home).definition {
            Definition::Data(data) => data.end,
            _ => self.modules[home.unit].tree.types.size(self.symbol(home).ty).unwrap_or(0),
        }
    }

    fn homes(&self) -> impl Iterator<Item = Home> + use<> {
        let counts: Vec<u32> = self.modules.iter().map(|module| module.tree.symbols.len() as u32).collect();
        let of_unit = |(unit, count)| (0..count).map(move |index| Home { unit, symbol: SymbolId(index) });
        counts.into_iter().enumerate().flat_map(of_unit)
    }

    fn error(&self, home: Home, cause: String) -> Error {
        Error::at(&self.modules[home.unit].tree.files, self.symbol(home).span, cause)
    }

    fn conflict(&self, home: Home, other: Home, how: &str) -> Error {
        let span = self.symbol(other).span;
        let file = self.modules[other.unit].tree.files[span.file as usize].display();
        self.error(home, format!("`{}` is {how} at {file}:{}", self.symbol(home).name, span.line))
    }

    fn follow_aliases(&mut self) -> Result<(), Error> {
        for alias in self.homes() {
            let (mut target, symbols) = (alias, &self.modules[alias.unit].tree.symbols);
            for _ in 0..16 {
                let Definition::Alias(name) = &self.symbol(target).definition else { break };
                let linked = |symbol: &Symbol| matches!(symbol.visibility, Visibility::External | Visibility::Static);
                let defines = |symbol: &Symbol| symbol.name == *name && !matches!(symbol.definition, Definition::None);
                let Some(index) = symbols.iter().position(|symbol| linked(symbol) && defines(symbol)) else { break };
                target.symbol = SymbolId(index as u32);
            }
            if matches!(self.symbol(target).definition, Definition::Alias(_))
                || self.is_function(alias) != self.is_function(target)
            {
                return Err(self.error(alias, "this alias names nothing of its kind that its file defines".into()));
            }
            if target != alias {
                self.aliases.insert(alias, target);
                let (own, is_function) = (self.symbol(alias), self.is_function(alias));
                let name = (own.visibility == Visibility::External && !own.weak && own.unsupported.is_none())
                    .then(|| own.name.to_string());
                let unsupported = own.unsupported.clone().filter(|_| !is_function);
                let target = &mut self.modules[alias.unit].tree.symbols[target.symbol.0 as usize];
                target.exposed |= !is_function;
                target.unsupported = target.unsupported.take().or(unsupported);
                target.extras_mut().symbol.aliases.extend(name);
            }
        }
        Ok(())
    }

    /// The symbol that each one stands for, by unit.
    fn resolve(&mut self) -> Result<Vec<Vec<Home>>, Error> {
        let shared = |linked: &Linked, home: Home| {
            let symbol = linked.symbol(home);
            symbol.visibility == Visibility::External
                && symbol.is_used()
                && (!symbol.inline_only || linked.is_wrapper(home))
        };
        let mut best = FxHashMap::default();
        for home in self.homes().filter(|&home| shared(self, home)) {
            let rival = best.entry(self.symbol(home).name.clone()).or_insert(home);
            let [new, old] = [home, *rival].map(|home| strength(&self.modules[home.unit].tree, self.symbol(home)));
            if self.is_function(home) != self.is_function(*rival) {
                return Err(self.conflict(home, *rival, "declared as another kind of thing"));
            } else if *rival != home && (new.0, old.0) == (3, 3) {
                return Err(self.conflict(home, *rival, "also defined"));
            } else if new > old {
                *rival = home;
            }
        }
        let mut meanings = vec![Vec::new(); self.modules.len()];
        for home in self.homes() {
            let mut meaning = if shared(self, home) { best[&self.symbol(home).name] } else { home };
            let (types, symbol) = (&self.modules[home.unit].tree.types, self.symbol(home));
            if !self.is_function(home) {
                meaning = self.aliases.get(&meaning).copied().unwrap_or(meaning);
            } else if symbol.named && symbol.unsupported.is_none() && !self.is_defined(meaning) {
                let entry = library::standard(types, &symbol.name).filter(|entry| entry.fits(types, symbol.ty));
                // A compiler that knows nothing of a search keeps each call, and an event is the cheaper proof.
                let is_known = || self.modules.iter().any(|module| module.tree.dialect.is_builtin(&symbol.name));
                let entry = entry.filter(|entry| !matches!(entry.builtin, Builtin::Scan(_)) || is_known());
                self.modules[home.unit].builtins[home.symbol.0 as usize] = entry.map(|entry| entry.builtin);
            }
            let (exposed, foldable) = (self.symbol(home).exposed, self.symbol(home).foldable);
            // All files' declarations of a name become one, so they must ask for the same version of it.
            let versions = |home| &self.symbol(home).extras().symbol.versions;
            if !self.is_defined(meaning) && versions(home) != versions(meaning) {
                for Home { unit, symbol } in [home, meaning] {
                    let symbol = &mut self.modules[unit].tree.symbols[symbol.0 as usize];
                    symbol.unsupported.get_or_insert("a symbol of which the files ask for different versions".into());
                }
            }
            let chosen = &mut self.modules[meaning.unit].tree.symbols[meaning.symbol.0 as usize];
            (chosen.exposed, chosen.foldable) = (chosen.exposed || exposed, chosen.foldable || foldable);
            meanings[home.unit].push(meaning);
        }
        Ok(meanings)
    }

    /// Makes definitions `static`, now that every use of them is resolved.
    fn make_private(&mut self, meanings: &[Vec<Home>], is_private: &dyn Fn(&Public) -> bool) -> FxHashSet<Home> {
        let mut private = FxHashSet::default();
        for home in self.homes().filter(|&home| meanings[home.unit][home.symbol.0 as usize] == home) {
            let symbol = self.symbol(home);
            let is_hidden =
                !matches!(symbol.extras().symbol.visibility, SymbolVisibility::Default | SymbolVisibility::Protected);
            let is_public = symbol.visibility == Visibility::External && !symbol.inline_only && self.is_defined(home);
            if is_public && is_private(&Public { name: &symbol.name, is_hidden, is_exposed: symbol.exposed }) {
                let symbol = &mut self.modules[home.unit].tree.symbols[home.symbol.0 as usize];
                (symbol.visibility, symbol.weak) = (Visibility::Static, false);
                self.private.push(symbol.name.to_string());
                private.insert(home);
            }
        }
        private
    }

    /// Numbers every definition with linkage, but for unused `static` functions and unused `private` variables, and
    /// all that they use.
    fn number(&mut self, meanings: &[Vec<Home>], private: &FxHashSet<Home>) {
        let meaning = |home: Home| meanings[home.unit][home.symbol.0 as usize];
        let is_root = |&home: &Home| {
            let symbol = self.symbol(home);
            let public = symbol.visibility == Visibility::External && !symbol.inline_only;
            let kept = match symbol.visibility {
                Visibility::External | Visibility::Static => {
                    public || symbol.exposed || !self.is_function(home) && !private.contains(&home)
                }
                _ => false,
            };
            kept && self.is_defined(home) && meaning(home) == home
        };
        let mut pending: Vec<Home> = self.homes().filter(is_root).collect();
        for (unit, module) in self.modules.iter().enumerate() {
            let needed =
                module.tree.annotations.needed.iter().map(|&symbol| meaning(Home { unit, symbol: SymbolId(symbol) }));
            pending.extend(
                needed
                    .filter(|&home| self.symbol(home).is_used() && (self.is_defined(home) || !self.is_function(home))),
            );
        }
        let mut used: FxHashSet<Home> = pending.iter().copied().collect();
        // A `static` in a function may be there only for the linker to collect.
        let mut exposed_locals: FxHashMap<Home, Vec<SymbolId>> = FxHashMap::default();
        for home in self.homes().filter(|&home| self.symbol(home).exposed) {
            if let Visibility::Local(symbol) = self.symbol(home).visibility {
                exposed_locals.entry(Home { symbol, ..home }).or_default().push(home.symbol);
            }
        }
        while let Some(home) = pending.pop() {
            let mut named = match &self.symbol(home).definition {
                Definition::Body(body) if self.is_defined(home) => self.modules[home.unit].named_in(body),
                Definition::Data(data) => data.named().collect(),
                _ => Vec::new(),
            };
            if let Visibility::Local(function) = self.symbol(home).visibility {
                named.push(function);
            }
            // Compilers make one call of `calloc` from `malloc` and the clearing of its block.
            let symbols = &self.modules[home.unit].tree.symbols;
            if named.iter().any(|symbol| &*symbols[symbol.0 as usize].name == "malloc") {
                named.extend(self.modules[home.unit].declared("calloc"));
            }
            named.extend(exposed_locals.remove(&home).unwrap_or_default());
            let homes = named.into_iter().map(|symbol| meaning(Home { symbol, ..home }));
            // An alias uses its target's body even if the target's own name means another function.
            pending.extend(homes.chain(self.aliases.get(&home).copied()).filter(|&home| used.insert(home)));
        }
        let mut referents = FxHashMap::default();
        for home in self.homes().filter(|home| used.contains(home)) {
            let referent = if self.is_function(home) {
                self.functions.push(home);
                Referent::Function(FunctionId(self.functions.len() as u32 - 1))
            } else {
                self.globals.push(home);
                Referent::Global(GlobalId(self.globals.len() as u32 - 1))
            };
            referents.insert(home, referent);
        }
        for home in self.homes() {
            self.modules[home.unit].referents[home.symbol.0 as usize] = referents.get(&meaning(home)).copied();
        }
    }
}
