//! The declarations of a linked program, with what is known of each.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, OnceLock};

use iotsv_iots::{
    Function, FunctionId, Global, GlobalId, Initial, Linkage, Referent, Signature, SymbolAttributes, System,
};
use sha2::{Digest, Sha256};

use crate::facts::{self, FunctionFacts, GlobalFacts};
use crate::library;
use crate::link::{Home, Linked};
use crate::shape::{Known, Shapes};
use crate::tree::{Definition, Visibility};

/// A C program, all its files linked.
pub struct Program {
    pub(crate) linked: Linked,
    pub(crate) facts: Vec<FunctionFacts>,
    /// The functions that have hidden effects, or can reach one that has.
    pub(crate) with_hidden_effects: BTreeSet<FunctionId>,
    /// The string functions and allocators that the binary is known not to have, so that it cannot call them.
    pub(crate) unlinked: Vec<&'static str>,
    /// Whether the binary has each weak symbol, where that is settled.
    pub(crate) weak: BTreeMap<String, bool>,
    pub(crate) sharing: facts::Sharing,
    pub(crate) globals: Vec<Global>,
    pub(crate) functions: Vec<Function>,
    /// By unit: the number of its first type, and what is known of its types.
    pub(crate) types: Vec<(u32, Known)>,
    pub(crate) systems: Vec<Lifted>,
    pub(crate) specification: crate::contracts::Specification,
}

#[derive(Default)]
pub(crate) struct Lifted {
    /// Under the default orders.
    pub usual: OnceLock<Arc<System>>,
    /// By the alternative taken at each site.
    pub variants: Mutex<Vec<(Vec<u32>, Arc<System>)>>,
}

impl Program {
    pub(crate) fn new(linked: Linked, unlinked: Vec<&'static str>, weak: BTreeMap<String, bool>) -> Program {
        let facts = facts::analyse(&linked);
        let mut types = Vec::new();
        let mut first = 1u32;
        for module in &linked.modules {
            types.push((first, Known::default()));
            first = first.saturating_add(module.tree.types.count());
        }
        let systems = linked.functions.iter().map(|_| Lifted::default()).collect();
        let mut program = Program {
            linked,
            with_hidden_effects: BTreeSet::new(),
            unlinked,
            weak,
            facts: facts.functions,
            sharing: facts.sharing,
            globals: Vec::new(),
            functions: Vec::new(),
            types,
            systems,
            specification: Default::default(),
        };
        program.globals =
            facts.globals.into_iter().zip(0..).map(|(facts, id)| program.global(GlobalId(id), facts)).collect();
        program.functions = (0..program.facts.len() as u32).map(|id| program.function(FunctionId(id))).collect();
        program.with_hidden_effects = program.reaching_hidden_effects();
        program
    }

    fn reaching_hidden_effects(&self) -> BTreeSet<FunctionId> {
        let ids = || (0..self.functions.len() as u32).map(FunctionId);
        let mut callers = vec![Vec::new(); self.functions.len()];
        for id in ids() {
            self.functions[id.index()].callees.iter().for_each(|callee| callers[callee.index()].push(id));
        }
        let has_some = |id: &FunctionId| self.linked.body(*id).is_some_and(|(_, body)| body.has_hidden_effects);
        let mut pending: Vec<FunctionId> = ids().filter(has_some).collect();
        let mut found: BTreeSet<FunctionId> = pending.iter().copied().collect();
        while let Some(callee) = pending.pop() {
            pending.extend(callers[callee.index()].iter().filter(|&&caller| found.insert(caller)));
        }
        found
    }

    fn attributes(&self, home: Home) -> SymbolAttributes {
        let symbol = self.linked.symbol(home);
        let mut attributes = SymbolAttributes { align: symbol.align, ..symbol.extras().symbol.clone() };
        if let Definition::Body(body) = &symbol.definition {
            for turn in attributes.constructor.iter_mut().chain(&mut attributes.destructor) {
                (turn.file, turn.position) = (self.linked.modules[home.unit].files[0], body.position);
            }
        }
        attributes
    }

    /// A hash of the preprocessed tokens and of the options that give them their meaning. Paths,
    /// comments and line ends do not change it.
    pub fn digest(&self) -> [u8; 32] {
        let digests = self.linked.modules.iter().map(|module| module.tree.digest);
        digests.fold(Sha256::new(), |hash, digest| hash.chain_update(digest)).finalize().into()
    }

    /// The external names that [`Built::is_private`](crate::Built::is_private) has made `static`.
    pub fn made_private(&self) -> &[String] {
        &self.linked.private
    }

    /// The `N` of a parameter that a function's definition declares as `p[N]`.
    pub fn declared_length(&self, function: FunctionId, position: usize) -> Option<u64> {
        *self.linked.body(function)?.1.declared_lengths.get(position)?
    }

    /// The files of each unit, in the order in which the units were given.
    pub fn origins(&self) -> impl Iterator<Item = &crate::Origin> {
        self.linked.modules.iter().map(|module| &module.tree.origin)
    }

    pub(crate) fn shapes(&self, unit: usize) -> Shapes<'_> {
        let (first_type, known) = &self.types[unit];
        Shapes { types: &self.linked.modules[unit].tree.types, known, first_type: *first_type }
    }

    fn linkage(&self, home: Home) -> Linkage {
        let (module, symbol) = (&self.linked.modules[home.unit], self.linked.symbol(home));
        let file = module.files[0];
        match symbol.visibility {
            _ if !self.linked.is_defined(home) => Linkage::Outside,
            Visibility::External if !symbol.inline_only => Linkage::External,
            Visibility::String | Visibility::Literal => Linkage::Literal,
            Visibility::Local(owner) => match module.referent(owner) {
                Some(Referent::Function(function)) => Linkage::Local { file, function },
                _ => Linkage::Static { file },
            },
            _ => Linkage::Static { file },
        }
    }

    fn global(&self, id: GlobalId, facts: GlobalFacts) -> Global {
        let home = self.linked.globals[id.index()];
        let (module, symbol, shapes) =
            (&self.linked.modules[home.unit], self.linked.symbol(home), self.shapes(home.unit));
        let initial = match (&symbol.definition, &symbol.unsupported) {
            (_, Some(reason)) => Err(format!("{reason} is not modelled").into()),
            (Definition::Tentative, _) => Ok(Initial::default()),
            (Definition::Data(data), _) => {
                data.unknown.as_ref().map_or(Ok(()), |(reason, _)| Err(reason.clone())).map(|()| {
                    let placed = |&(at, symbol, addend)| Some((at, module.referent(symbol)?, addend));
                    Initial { bytes: data.bytes.clone(), addresses: data.addresses.iter().filter_map(placed).collect() }
                })
            }
            _ => Err("it is defined outside the sources".into()),
        };
        let size = self.linked.size(id);
        let unsized_volatile = size == 0 && shapes.types.has_volatile(symbol.ty);
        Global {
            name: symbol.name.to_string(),
            place: module.place(symbol.span),
            linkage: self.linkage(home),
            size,
            align: if symbol.align > 0 { symbol.align } else { shapes.types.align(symbol.ty) },
            shape: shapes.shape(symbol.ty, &facts.targets),
            initial,
            constant: self.linked.is_constant(id),
            volatile: shapes.volatile(symbol.ty, if unsized_volatile { crate::MAX_OBJECT_BYTES } else { size }),
            escapes: facts.escapes,
            written: facts.written,
            only_assigned: facts.only_assigned,
            writers: facts.writers,
            attributes: self.attributes(home),
        }
    }

    fn signature(&self, id: FunctionId) -> Result<Signature, Arc<str>> {
        let home = self.linked.definition(id);
        let (symbol, shapes) = (self.linked.symbol(home), self.shapes(home.unit));
        let own = self.linked.symbol(self.linked.functions[id.index()]);
        if let Some(reason) = own.unsupported.as_ref().or(symbol.unsupported.as_ref()) {
            return Err(reason.clone());
        }
        let prototype = shapes.types.prototype(symbol.ty).ok_or("a function without a function's type")?;
        let parameters = match self.linked.body(id) {
            Some((_, body)) => body.parameters.iter().map(|&(_, passed)| passed).collect(),
            None => prototype.parameters.clone().unwrap_or_default(),
        };
        shapes.signature(&parameters, prototype.result, prototype.variadic.then_some(parameters.len()))
    }

    fn function(&self, id: FunctionId) -> Function {
        let home = self.linked.functions[id.index()];
        let (module, symbol, body) = (&self.linked.modules[home.unit], self.linked.symbol(home), self.linked.body(id));
        let named = body.map(|(module, body)| module.named_in(body)).unwrap_or_default();
        let mut reached: BTreeSet<Referent> = named.into_iter().filter_map(|symbol| module.referent(symbol)).collect();
        let as_global =
            |referent: &Referent| if let Referent::Global(global) = referent { Some(*global) } else { None };
        let globals: Vec<GlobalId> = reached.iter().filter_map(as_global).collect();
        let mut pending = globals.clone();
        while let Some(global) = pending.pop() {
            let home = self.linked.globals[global.index()];
            if let Definition::Data(data) = &self.linked.symbol(home).definition {
                let referents = data.named().filter_map(|symbol| self.linked.modules[home.unit].referent(symbol));
                pending.extend(referents.filter(|&referent| reached.insert(referent)).filter_map(|it| as_global(&it)));
            }
        }
        let names =
            body.iter().flat_map(|(_, body)| body.parameters.iter().map(|&(local, _)| body[local].name.to_string()));
        let known = || {
            library::is_known_to_compilers(&module.tree.types, &symbol.name)
                && self.linked.modules.iter().any(|module| module.tree.dialect.is_builtin(&symbol.name))
        };
        Function {
            name: symbol.name.to_string(),
            place: module.place(symbol.span),
            linkage: self.linkage(home),
            signature: self.signature(id).map(Arc::new),
            parameter_names: names.collect(),
            escapes: self.facts[id.index()].escapes,
            weak: symbol.weak && body.is_some(),
            alias_of: match module.referent(self.linked.definition(id).symbol) {
                Some(Referent::Function(target)) if target != id => Some(target),
                _ => None,
            },
            foldable: body.is_none() && (symbol.foldable || known()),
            heap: library::heap(&module.tree.types, &symbol.name, symbol.ty).filter(|_| body.is_none() && known()),
            callees: reached
                .into_iter()
                .filter_map(|it| if let Referent::Function(id) = it { Some(id) } else { None })
                .collect(),
            globals,
            attributes: self.attributes(home),
        }
    }
}
