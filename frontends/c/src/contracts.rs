//! Joins the annotations of all units. What two units say alike, as from one header, is said once.

use std::collections::BTreeSet;

use iotsv_iots::contract::{Clause, ClauseId, Contracts, Definition, Meaning, Spec};
use iotsv_iots::{GlobalId, Place, Referent};

use crate::link::{Linked, Module};
use crate::tree::{self, ExprKind, SymbolId, Visibility};

/// The annotations of a whole program.
#[derive(Default)]
pub struct Specification {
    pub contracts: Contracts,
    /// By unit: the program's number for each clause of a body.
    pub numbers: Vec<Vec<ClauseId>>,
}

fn renumber(spec: &mut Spec, module: &Module, definitions: &[u32]) {
    spec.walk(&mut |part| match part {
        Spec::Apply(definition, ..) => *definition = definitions[*definition as usize],
        Spec::Global(symbol) => {
            *part = match module.referent(SymbolId(symbol.0)) {
                Some(Referent::Global(global)) => Spec::Global(global),
                _ => Spec::Unsupported("a variable that is not linked".into()),
            }
        }
        _ => {}
    });
}

impl Specification {
    pub fn new(linked: &Linked) -> Specification {
        let pointer_width = linked.modules.first().map_or(64, |module| module.tree.types.model.pointer_width);
        let mut contracts = Contracts { pointer_width, hidden: hidden(linked), ..Contracts::default() };
        let numbers = linked.modules.iter().map(|module| add_unit(&mut contracts, module)).collect();
        Specification { contracts, numbers }
    }
}

fn add_definitions(all: &mut Vec<Definition>, module: &Module) -> Vec<u32> {
    let mut numbers = Vec::new();
    for own in &module.tree.annotations.definitions {
        let mut numbered = |number: usize| {
            let mut definition = own.clone();
            numbers.push(number as u32);
            match &mut definition.meaning {
                Meaning::Body(body) | Meaning::Recursive(body) => renumber(body, module, &numbers),
                Meaning::Abstract(reads) => {
                    reads.iter_mut().flatten().for_each(|read| renumber(read, module, &numbers))
                }
            }
            numbers.pop();
            definition
        };
        let known = (0..all.len()).find(|&number| all[number].name == own.name && all[number] == numbered(number));
        let number = known.unwrap_or_else(|| {
            all.push(numbered(all.len()));
            all.len() - 1
        });
        // Two of one unit are never one: their parameters differ in types that are no longer seen here.
        let is_taken = numbers.contains(&(number as u32));
        let number = if is_taken { twin(all, number, &numbers) } else { number };
        numbers.push(number as u32);
    }
    numbers
}

/// The next definition that is like this one and that the unit has not used.
fn twin(all: &mut Vec<Definition>, number: usize, taken: &[u32]) -> usize {
    if !matches!(all[number].meaning, Meaning::Abstract(_)) {
        return number;
    }
    (0..all.len()).find(|&other| all[other] == all[number] && !taken.contains(&(other as u32))).unwrap_or_else(|| {
        all.push(all[number].clone());
        all.len() - 1
    })
}

fn add_unit(contracts: &mut Contracts, module: &Module) -> Vec<ClauseId> {
    let (own, definitions) = (&module.tree.annotations, add_definitions(&mut contracts.definitions, module));
    let Contracts { clauses, theory, functions, bodies, .. } = contracts;
    let mut add = |id: ClauseId, list: &mut Vec<ClauseId>, may_repeat: bool| {
        let mut clause = own.clauses[id.0 as usize].clone();
        clause.statement.specs().into_iter().for_each(|spec| renumber(spec, module, &definitions));
        if let Place::Text { file, .. } = &mut clause.place {
            *file = module.files[*file as usize];
        }
        let is_same = |other: &Clause| {
            (&other.name, &other.behaviour, &other.statement) == (&clause.name, &clause.behaviour, &clause.statement)
        };
        let known = list.iter().copied().find(|known| may_repeat && is_same(&clauses[known.0 as usize]));
        known.unwrap_or_else(|| {
            clauses.push(clause);
            list.push(ClauseId(clauses.len() as u32 - 1));
            list[list.len() - 1]
        })
    };
    let function = |symbol: u32| match module.referent(SymbolId(symbol)) {
        Some(Referent::Function(function)) => Some(function),
        _ => None,
    };
    own.theory.iter().for_each(|&id| _ = add(id, theory, true));
    for (function, ids) in own.contracts.iter().filter_map(|(symbol, ids)| Some((function(*symbol)?, ids))) {
        let list = functions.entry(function).or_default();
        ids.iter().for_each(|&id| _ = add(id, list, true));
    }
    let mut numbers = vec![ClauseId(0); own.clauses.len()];
    for (function, id) in own.bodies.iter().filter_map(|&(symbol, id)| Some((function(symbol)?, id))) {
        numbers[id.0 as usize] = add(id, bodies.entry(function).or_default(), false);
    }
    numbers
}

/// The `static` and ghost variables whose address nothing takes.
fn hidden(linked: &Linked) -> BTreeSet<GlobalId> {
    let is_private = |&(home, _): &(&crate::link::Home, u32)| {
        let (symbol, ghosts) = (linked.symbol(*home), &linked.modules[home.unit].tree.annotations.ghosts);
        let is_static = matches!(symbol.visibility, Visibility::Static | Visibility::Local(_));
        !symbol.exposed && (is_static || ghosts.contains(&home.symbol.0))
    };
    let mut hidden: BTreeSet<GlobalId> =
        linked.globals.iter().zip(0..).filter(is_private).map(|(_, id)| GlobalId(id)).collect();
    for module in &linked.modules {
        let tree = &module.tree;
        let in_code = tree.exprs.iter().filter_map(|expr| match expr.kind {
            ExprKind::Address(lvalue) => {
                if let ExprKind::Symbol(symbol) = tree[tree.root(lvalue)].kind {
                    Some(symbol)
                } else {
                    None
                }
            }
            _ => None,
        });
        let in_data = tree.symbols.iter().filter_map(|symbol| {
            if let tree::Definition::Data(data) = &symbol.definition { Some(data.named()) } else { None }
        });
        for symbol in in_code.chain(in_data.flatten()) {
            if let Some(Referent::Global(global)) = module.referent(symbol) {
                hidden.remove(&global);
            }
        }
    }
    hidden
}
