//! Rates the hazards of a whole program by intervals, with a summary for each function in place of its calls.
//!
//! Soundness: a walk covers every run of a function from a context, up to its first undefined behaviour, and rates
//! each hazard that it can get to. A call is covered by a summary for a context that holds it. An entry point's context
//! holds any arguments, and no walk starts with any knowledge of memory that can change. A hazard that intervals leave
//! in doubt is safe only by a derivation that is checked here. Recursion and calls through pointers are refused.

mod accesses;
mod bound;
mod calls;
mod demands;
mod lemma;
mod span;
mod state;
mod summary;
#[cfg(test)]
mod tests;
mod values;
mod walk;

use std::rc::Rc;
use std::sync::Arc;

use iotsv_iots::{
    Effect, Function, FunctionId, GlobalId, Linkage, Op, OrderKind, Orders, Pointer, Referent, Shape, ShapeKind,
    Source, System, Term, Terms,
};
use rustc_hash::{FxHashMap, FxHashSet};

use bound::Bound;
pub use demands::Surveyed;
use span::Span;
pub use summary::Rating;
use summary::{Context, Key, Summary};
use values::Base;
use walk::Walk;

use crate::logic::{Derivation, SequentLine};
use crate::program::Outcome;
use crate::{AddressMap, Cause, Flow, Inconclusive};

/// A function is walked for the very bounds of its arguments until it has been for so many locations in all.
const EXACT_LOCATIONS: usize = 400;
/// The same for one that only the sources call, whose ratings depend on them.
const EXACT_STATIC_LOCATIONS: usize = 20_000;
const DEEPEST_CALL: usize = 100;

/// The choices under which hazards are rated: string functions are done in line, so that their accesses count.
pub fn hazard_orders() -> Orders {
    Orders { reversed: vec![OrderKind::Library], ..Orders::default() }
}

/// The types of a function's parameters, and of its result if that is an aggregate.
fn passed(function: &Function) -> Outcome<Vec<&Shape>> {
    let signature = function.signature.as_ref().ok().filter(|it| it.named.is_none());
    let cause = || Cause::Unsupported("a variadic function, or one with types that are not modelled".into());
    let signature = signature.ok_or_else(|| Inconclusive { cause: cause(), place: Some(function.place) })?;
    Ok(signature
        .parameters
        .iter()
        .chain(signature.result.iter().filter(|it| it.is_aggregate()))
        .map(|it| &**it)
        .collect())
}

/// Whether a value of this type is passed as an address.
fn is_address(shape: &Shape) -> bool {
    shape.is_aggregate() || matches!(shape.kind, ShapeKind::Pointer(_))
}

fn aligned_bits(source: &dyn Source, pointer: &Pointer) -> u32 {
    source.shape_of(pointer.pointee_type).map_or(0, |pointee| pointee.align.max(1).ilog2())
}

/// The globals whose addresses a system uses for more than an access.
fn addressed(system: &System) -> impl Iterator<Item = GlobalId> {
    let (terms, mut used) = (&system.terms, Vec::<Term>::new());
    for location in &system.locations {
        used.extend(location.exit.terms());
        for effect in &location.effects {
            let (pointers, others) = match effect {
                Effect::Load { access, .. } => (vec![access.address], Vec::new()),
                Effect::Store { access, value } => (vec![access.address], vec![*value]),
                Effect::Copy { to, from, length } => (vec![*to, *from], vec![*length]),
                Effect::Hazard { .. } | Effect::Dereference { .. } | Effect::Forget { .. } => continue,
                _ => (Vec::new(), effect.terms()),
            };
            used.extend(others);
            for mut pointer in pointers {
                while terms[pointer].op == Op::Advance {
                    used.push(terms[pointer].arg(1));
                    pointer = terms[pointer].arg(0);
                }
                used.extend((!terms[pointer].args().is_empty()).then_some(pointer));
            }
        }
    }
    terms
        .cone(used)
        .into_iter()
        .filter_map(|it| if let Op::Global(id) = terms[it].op { Some(GlobalId(id)) } else { None })
}

/// Finds a derivation of a small sequent. It is not trusted.
pub type Prover<'a> = &'a dyn Fn(&Terms, &[SequentLine]) -> Option<Derivation>;

pub struct Survey<'a> {
    /// Of a source by itself.
    map: &'a AddressMap<'a>,
    prover: Prover<'a>,
    is_stopped: &'a dyn Fn() -> bool,
    flows: FxHashMap<FunctionId, Arc<Flow>>,
    summaries: Vec<(FunctionId, Rc<Summary>)>,
    contexts: FxHashMap<FunctionId, Vec<(Context, Outcome<usize>)>>,
    /// The functions that are being walked.
    chain: Vec<FunctionId>,
    /// By global, the functions that name it.
    users: Vec<Vec<FunctionId>>,
    /// By global, once it is known: whether no pointer can reach it.
    only_named: Vec<Option<bool>>,
    addressed: FxHashMap<FunctionId, FxHashSet<GlobalId>>,
    /// The hazards for which the prover has failed once, and is not asked again.
    unproved: FxHashSet<Key>,
}

impl<'a> Survey<'a> {
    pub fn new(map: &'a AddressMap<'a>, prover: Prover<'a>, is_stopped: &'a dyn Fn() -> bool) -> Survey<'a> {
        let (globals, functions) = (map.source.globals(), map.source.functions());
        let mut only_named: Vec<_> = globals.iter().map(|global| global.escapes.then_some(false)).collect();
        for (_, referent, _) in globals.iter().flat_map(|global| &global.initial).flat_map(|it| &it.addresses) {
            if let Referent::Global(id) = referent {
                only_named[id.index()] = Some(false);
            }
        }
        let mut users = vec![Vec::new(); globals.len()];
        for (id, function) in (0..).map(FunctionId).zip(functions).filter(|(_, it)| it.linkage != Linkage::Outside) {
            function.globals.iter().for_each(|global| users[global.index()].push(id));
        }
        Survey {
            map,
            prover,
            is_stopped,
            flows: FxHashMap::default(),
            summaries: Vec::new(),
            contexts: FxHashMap::default(),
            chain: Vec::new(),
            users,
            only_named,
            addressed: FxHashMap::default(),
            unproved: FxHashSet::default(),
        }
    }

    /// Rates the hazards of all runs from an entry point.
    pub fn of(&mut self, entry: FunctionId) -> Outcome<Surveyed> {
        let (word, mut context) = (self.map.pointer_width, Context { arguments: Vec::new(), unset: Vec::new() });
        let (system, declared) = (self.flow(entry)?.system.clone(), &self.map.source.functions()[entry.index()]);
        for (index, (shape, var)) in
            passed(declared)?.into_iter().zip(system.parameters.iter().chain(&system.result)).enumerate()
        {
            let width = system.variables[var.index()].width;
            context.arguments.push(match shape.kind {
                _ if shape.is_aggregate() => Span::not_zero(word).into(),
                ShapeKind::Bool => Span::new(0, 1, width).into(),
                _ => Bound::any(width),
            });
            context.unset.extend(
                (index == system.parameters.len()).then_some((Base::Parameter(index as u32), Span::EVERYWHERE)),
            );
        }
        let (summary, _) = self.summary(entry, context)?;
        self.judge(entry, summary)
    }

    fn flow(&mut self, function: FunctionId) -> Outcome<Arc<Flow>> {
        if !self.flows.contains_key(&function) {
            self.flows.insert(function, self.map.source_flow(function, &hazard_orders())?);
        }
        Ok(self.flows[&function].clone())
    }

    fn is_only_named(&mut self, global: GlobalId) -> bool {
        *self.only_named[global.index()].get_or_insert_with(|| {
            self.users[global.index()].iter().all(|&user| {
                let find = || addressed(&self.map.source.lift(user, &hazard_orders())).collect();
                !self.addressed.entry(user).or_insert_with(find).contains(&global)
            })
        })
    }

    /// A summary for a context, or for one that holds it.
    fn summary(&mut self, function: FunctionId, mut context: Context) -> Outcome<(usize, Rc<Summary>)> {
        let (system, declared) = (self.flow(function)?.system.clone(), &self.map.source.functions()[function.index()]);
        if self.chain.contains(&function) || self.chain.len() > DEEPEST_CALL {
            return Err(Inconclusive { cause: Cause::Unsupported("recursion".into()), place: Some(declared.place) });
        }
        let known = self.contexts.entry(function).or_default();
        let most = if declared.linkage == Linkage::External { EXACT_LOCATIONS } else { EXACT_STATIC_LOCATIONS };
        let is_exact =
            (known.len() + 1) * system.locations.len().max(16) <= most || known.iter().any(|it| it.0 == context);
        let variables = system.parameters.iter().chain(&system.result);
        for ((bound, shape), var) in context.arguments.iter_mut().zip(passed(declared)?).zip(variables) {
            let width = system.variables[var.index()].width;
            if is_address(shape) && Span::not_zero(width).holds(bound.span, width) {
                *bound = Span::not_zero(width).into();
            } else if !is_exact && shape.kind != ShapeKind::Bool {
                *bound = Bound::any(width);
            }
        }
        let outcome = match known.iter().find(|(earlier, _)| *earlier == context) {
            Some((_, outcome)) => outcome.clone(),
            None => {
                self.chain.push(function);
                let summary = Walk::summarise(self, function, &context);
                self.chain.pop();
                let outcome = summary.map(|summary| {
                    self.summaries.push((function, Rc::new(summary)));
                    self.summaries.len() - 1
                });
                self.contexts.entry(function).or_default().push((context, outcome.clone()));
                outcome
            }
        };
        outcome.map(|index| (index, self.summaries[index].1.clone()))
    }
}
