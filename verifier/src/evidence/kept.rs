//! Ranges that a program keeps its own statics in, from start-up on.
//!
//! Soundness: such a variable starts in its range, and nothing can reach it but loads and stores by its name. Each store
//! gets the hazard that its value is out of range, and each load the same as an assumption. If all those of the stores
//! are safe in all entry points, then by induction over time no load meets its own before an undefined behaviour.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use iotsv_iots::term::{Bits, Node, mask};
use iotsv_iots::{
    Construct, Dag, Effect, Function, FunctionId, Global, GlobalId, Hazard, Linkage, Op, Orders, Place, Referent,
    Shape, ShapeKind, Source, System, Term,
};
use rustc_hash::FxHashMap;

use crate::prove::{lock, reach};

/// The kinds that stand for a load and a store out of range. The first is never rated, and no source states the second.
pub const ASSUMED: Hazard = Hazard::Wrap;
pub const OWED: Hazard = Hazard::Restrict;
/// The largest bound that is guessed.
const MAX_BOUND: u128 = 1 << 16;

/// A variable that may stay between zero and a bound.
pub struct Guess {
    /// Those that are yet to be tried, the lowest last.
    pub bounds: Vec<u128>,
    /// The entry points that can get to it.
    pub entries: Vec<FunctionId>,
    pub loads: BTreeSet<Place>,
    pub stores: BTreeSet<Place>,
}

fn is_address(terms: &Dag, term: Term, id: GlobalId) -> bool {
    terms[term].op == Op::Global(id.0)
}

/// Nothing for a variable that might change in any other way than by its name, or in a run that is not examined.
pub fn guess(source: &dyn Source, entries: &[FunctionId], id: GlobalId) -> Option<Guess> {
    let (global, functions) = (&source.globals()[id.index()], source.functions());
    let holds_it =
        |other: &Global| other.initial.iter().flat_map(|it| &it.addresses).any(|it| it.1 == Referent::Global(id));
    let is_plain = matches!(global.shape.kind, ShapeKind::Integer { .. }) && global.volatile.is_empty();
    // Start-up code may leave a section of the program's own as it finds it.
    let is_placed = global.attributes.section.is_some() || global.attributes.retained;
    if !is_plain || global.escapes || is_placed || source.globals().iter().any(holds_it) {
        return None;
    }
    let initial = global.initial.as_ref().ok().filter(|initial| initial.addresses.is_empty())?;
    let first = initial.bytes.iter().rev().fold(0, |high, &byte| high << 8 | u128::from(byte));
    let all =
        || (0..functions.len() as u32).map(FunctionId).filter(|it| functions[it.index()].linkage != Linkage::Outside);
    let uses = |function: &FunctionId| functions[function.index()].globals.contains(&id);
    let is_root = |function: &Function| function.linkage == Linkage::External || function.escapes;
    let reaches = |function: &FunctionId| reach(source, &[*function]).iter().any(uses);
    if all().any(|it| is_root(&functions[it.index()]) && !entries.contains(&it) && reaches(&it)) {
        return None;
    }
    let entries: Vec<FunctionId> = entries.iter().copied().filter(reaches).collect();
    let (reached, mut constants) = (reach(source, &entries), BTreeSet::new());
    let mut guess = Guess { bounds: Vec::new(), entries, loads: BTreeSet::new(), stores: BTreeSet::new() };
    for function in all().filter(uses) {
        let system = reached.contains(&function).then(|| source.lift(function, &Orders::default()))?;
        note_uses(&system, id, global.shape.width(), &mut guess)?;
        constants.extend(limits(&system, id));
    }
    let bounds: BTreeSet<u128> = constants.into_iter().flat_map(|it| [it.saturating_sub(1), it]).collect();
    let top = MAX_BOUND.min(mask(global.shape.width()) - 1);
    guess.bounds = bounds.into_iter().rev().filter(|bound| (first.max(1)..=top).contains(bound)).collect();
    Some(guess)
}

/// Fails if the address is used for anything but a plain access to the whole variable.
fn note_uses(system: &System, id: GlobalId, width: u32, guess: &mut Guess) -> Option<()> {
    let (terms, mut others) = (&system.terms, Vec::new());
    for location in &system.locations {
        others.extend(location.exit.terms());
        for effect in &location.effects {
            let (access, moved, places) = match effect {
                Effect::Load { into, access } => (access, system.variables[into.index()].width, &mut guess.loads),
                Effect::Store { value, access } => {
                    others.push(*value);
                    (access, terms[*value].width, &mut guess.stores)
                }
                _ => {
                    others.extend(effect.terms());
                    continue;
                }
            };
            if is_address(terms, access.address, id) && moved == width && !access.volatile && access.bits.is_none() {
                places.insert(location.place);
            } else {
                others.push(access.address);
            }
        }
    }
    terms.cone(others).into_iter().all(|term| !is_address(terms, term, id)).then_some(())
}

/// The constants that what is computed from the variable is compared with, divided by or masked with.
fn limits(system: &System, id: GlobalId) -> Vec<u128> {
    let (terms, mut holders, mut found) = (&system.terms, BTreeSet::new(), Vec::new());
    for location in &system.locations {
        let depends = |holders: &BTreeSet<u32>, term: Term| {
            terms.cone([term]).into_iter().any(|part| matches!(terms[part].op, Op::Var(var) if holders.contains(&var)))
        };
        let mut roots = location.exit.terms();
        for effect in &location.effects {
            roots.extend(effect.terms().into_iter().filter(|_| !matches!(effect, Effect::Hazard { .. })));
            match effect {
                Effect::Load { into, access } if is_address(terms, access.address, id) => _ = holders.insert(into.0),
                Effect::Assign(pairs) => {
                    let derived: Vec<u32> =
                        pairs.iter().filter(|it| depends(&holders, it.1)).map(|it| it.0.0).collect();
                    holders.extend(derived);
                }
                Effect::Store { value, access } if is_address(terms, access.address, id) => {
                    found.extend(terms[*value].value())
                }
                _ => {}
            }
        }
        for term in terms.cone(roots) {
            let node = &terms[term];
            match node.op {
                Op::URem | Op::SRem | Op::And | Op::Eq | Op::Ult | Op::Slt if depends(&holders, term) => {
                    found.extend(node.args().iter().filter_map(|&operand| terms[operand].value()));
                }
                Op::Extract(0) if node.width < 16 && depends(&holders, term) => found.push(1 << node.width),
                _ => {}
            }
        }
    }
    found
}

/// A source whose loads and stores of some variables have hazards for their bounds.
pub struct Bounded<'a> {
    inner: &'a dyn Source,
    bounds: BTreeMap<u32, u128>,
    lifted: Mutex<FxHashMap<(FunctionId, Orders), Arc<System>>>,
}

impl<'a> Bounded<'a> {
    pub fn new(inner: &'a dyn Source, guesses: &BTreeMap<GlobalId, Guess>) -> Bounded<'a> {
        let bounds = guesses.iter().filter_map(|(id, guess)| Some((id.0, *guess.bounds.last()?))).collect();
        Bounded { inner, bounds, lifted: Mutex::default() }
    }

    fn hazard(&self, system: &mut System, effect: &Effect) -> Option<Effect> {
        let (Effect::Load { access, .. } | Effect::Store { access, .. }) = effect else { return None };
        let Op::Global(id) = system.terms[access.address].op else { return None };
        let (&bound, terms) = (self.bounds.get(&id)?, &mut system.terms);
        let (value, kind) = match *effect {
            Effect::Load { into, .. } => {
                (terms.append(Node::new(Op::Var(into.0), system.variables[into.index()].width, &[])), ASSUMED)
            }
            Effect::Store { value, .. } => (value, OWED),
            _ => return None,
        };
        let width = terms[value].width;
        let bound = terms.append(Node::new(Op::Const(Bits::new(bound)), width, &[]));
        Some(Effect::Hazard { when: terms.append(Node::new(Op::Ult, 1, &[bound, value])), kind })
    }
}

impl Source for Bounded<'_> {
    fn files(&self) -> &[PathBuf] {
        self.inner.files()
    }

    fn globals(&self) -> &[Global] {
        self.inner.globals()
    }

    fn functions(&self) -> &[Function] {
        self.inner.functions()
    }

    fn shape_of(&self, pointee_type: u32) -> Option<Arc<Shape>> {
        self.inner.shape_of(pointee_type)
    }

    fn volatile_members(&self, pointee_type: u32) -> Vec<std::ops::Range<u64>> {
        self.inner.volatile_members(pointee_type)
    }

    fn gives_away(&self, referent: Referent) -> bool {
        self.inner.gives_away(referent)
    }

    fn links_pointers(&self, pointee_size: u64) -> bool {
        self.inner.links_pointers(pointee_size)
    }

    fn uses(&self, function: FunctionId, construct: Construct) -> bool {
        self.inner.uses(function, construct)
    }

    fn lift(&self, function: FunctionId, orders: &Orders) -> Arc<System> {
        let key = (function, orders.clone());
        if let Some(known) = lock(&self.lifted).get(&key) {
            return known.clone();
        }
        let mut system = System::clone(&self.inner.lift(function, orders));
        for at in 0..system.locations.len() {
            for effect in std::mem::take(&mut system.locations[at].effects) {
                let hazard = self.hazard(&mut system, &effect);
                system.locations[at].effects.extend([effect].into_iter().chain(hazard));
            }
        }
        lock(&self.lifted).entry(key).or_insert(Arc::new(system)).clone()
    }
}
