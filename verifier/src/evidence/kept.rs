//! Ranges that a program keeps the integers in its own statics in, from start-up on.
//!
//! Soundness: such an integer starts in its range, and the outside cannot know its address. Each function that may write
//! it gets the hazard that it is out of range wherever control may pass on: before each call, return, memory clobber
//! and round of a loop. So it can be out of range only on a straight stretch of such a function. Each function that
//! names or writes it assumes the range at its start, and after each of those points. If all the hazards are safe in all
//! entry points, then by induction over time no assumption fails before an undefined behaviour.

use std::collections::{BTreeMap, BTreeSet};

use iotsv_iots::term::{Bits, Node, mask};
use iotsv_iots::{
    Access, Dag, Effect, Exit, Function, FunctionId, GlobalId, Hazard, Linkage, Loc, Location, Op, Place, Role, Shape,
    ShapeKind, Source, System, Term, Var, Variable, Width,
};
use iotsv_kernel::hazard_orders;

use super::edited::Edited;
use super::trials::Site;
use crate::prove::reach;
use crate::shapes::little_endian;

/// The largest bound that is guessed.
const MAX_BOUND: u128 = 1 << 16;

/// A static, or a member of one, that may stay between zero and a bound.
pub struct Guess {
    /// As C would write it.
    pub name: String,
    global: GlobalId,
    offset: u64,
    width: Width,
    /// Those that are yet to be tried, the lowest last.
    pub bounds: Vec<u128>,
    /// The entry points that can get to it.
    pub entries: Vec<FunctionId>,
    /// Tells its hazards from all others.
    place: Place,
}

impl Guess {
    /// The hazard that stands for the assumption. None of its kind is ever rated.
    pub fn assumed(&self) -> Site {
        (self.place, Hazard::Wrap)
    }

    pub fn owed(&self) -> Site {
        (self.place, Hazard::Unreachable)
    }
}

/// The integers in a type that lie in no array and no union, each with its name, offset and width.
fn integers(name: String, offset: u64, shape: &Shape) -> Vec<(String, u64, Width)> {
    match &shape.kind {
        ShapeKind::Integer { .. } if shape.size <= 8 => vec![(name, offset, shape.width())],
        ShapeKind::Record { members, declared, .. } if !declared.is_union => {
            let named = members.iter().filter(|member| member.bits.is_none() && !member.name.is_empty());
            named.flat_map(|it| integers(format!("{name}.{}", it.name), offset + it.offset, &it.shape)).collect()
        }
        _ => Vec::new(),
    }
}

fn uses(source: &dyn Source, function: FunctionId, global: GlobalId) -> bool {
    source.functions()[function.index()].globals.contains(&global)
        || source.globals()[global.index()].writers.contains(&function)
}

/// The guesses about those integers whose names are `blamed`. There is none about one that might change in a run that
/// is not examined.
pub fn guesses(source: &dyn Source, entries: &[FunctionId], blamed: &BTreeSet<&String>) -> Vec<Guess> {
    let (functions, mut found) = (source.functions(), Vec::new());
    let defined = || (0..).map(FunctionId).zip(functions).filter(|(_, it)| it.linkage != Linkage::Outside);
    let roots: BTreeSet<&str> = blamed.iter().filter_map(|name| name.split('.').next()).collect();
    let reached: BTreeMap<FunctionId, std::sync::OnceLock<Vec<FunctionId>>> =
        defined().map(|(id, _)| (id, Default::default())).collect();
    for (id, global) in (0..).map(GlobalId).zip(source.globals()).filter(|(_, it)| roots.contains(&*it.name)) {
        // Start-up code may leave a section of the program's own as it finds it.
        let is_placed = global.attributes.section.is_some() || global.attributes.retained;
        let Ok(initial) = &global.initial else { continue };
        if global.escapes || is_placed {
            continue;
        }
        let users: Vec<FunctionId> = defined().map(|(it, _)| it).filter(|&it| uses(source, it, id)).collect();
        let reaches = |from: &FunctionId| {
            let below = reached[from].get_or_init(|| reach(source, &[*from]));
            users.iter().any(|user| below.binary_search(user).is_ok())
        };
        let is_root = |function: &Function| function.linkage == Linkage::External || function.escapes;
        let entries: Vec<FunctionId> = entries.iter().copied().filter(reaches).collect();
        let below = reach(source, &entries);
        if defined().any(|(it, function)| is_root(function) && !entries.contains(&it) && reaches(&it))
            || users.iter().any(|it| !below.contains(it))
        {
            continue;
        }
        for (name, offset, width) in
            integers(global.name.clone(), 0, &global.shape).into_iter().filter(|it| blamed.contains(&it.0))
        {
            let bytes = offset..offset + u64::from(width / 8);
            if global.volatile.iter().any(|it| it.start < bytes.end && bytes.start < it.end)
                || initial.addresses.iter().any(|it| bytes.contains(&it.0))
            {
                continue;
            }
            let first = little_endian(bytes.map(|at| initial.bytes.get(at as usize).copied().unwrap_or(0)));
            let mut guess = Guess {
                name,
                global: id,
                offset,
                width,
                bounds: Vec::new(),
                entries: entries.clone(),
                place: Place::Code(found.len() as u64),
            };
            let constants = users.iter().flat_map(|&user| limits(&source.lift(user, &hazard_orders()), &guess));
            let bounds: BTreeSet<u128> = constants.flat_map(|it| [it.saturating_sub(1), it]).collect();
            let allowed = first.max(1)..=MAX_BOUND.min(mask(width) - 1);
            guess.bounds = bounds.into_iter().rev().filter(|bound| allowed.contains(bound)).collect();
            found.push(guess);
        }
    }
    found
}

/// Whether an address looks like the integer's: in the static itself, or at its offset from a pointer.
fn may_address(terms: &Dag, address: Term, guess: &Guess) -> bool {
    let node = terms[address];
    let (base, offset) =
        if node.op == Op::Advance { (terms[node.arg(0)], terms[node.arg(1)].value()) } else { (node, Some(0)) };
    offset == Some(guess.offset.into()) && (base.op == Op::Global(guess.global.0) || matches!(base.op, Op::Var(_)))
}

/// The constants that what is computed from the integer is compared with, divided by or masked with.
fn limits(system: &System, guess: &Guess) -> Vec<u128> {
    let (terms, mut holders, mut found) = (&system.terms, BTreeSet::new(), Vec::new());
    for location in &system.locations {
        let depends = |holders: &BTreeSet<u32>, term: Term| {
            terms.cone([term]).into_iter().any(|part| matches!(terms[part].op, Op::Var(var) if holders.contains(&var)))
        };
        let mut roots = location.exit.terms();
        for effect in &location.effects {
            roots.extend(effect.terms().into_iter().filter(|_| !matches!(effect, Effect::Hazard { .. })));
            match effect {
                Effect::Load { into, access } if may_address(terms, access.address, guess) => {
                    _ = holders.insert(into.0)
                }
                Effect::Assign(pairs) => {
                    let derived: Vec<u32> =
                        pairs.iter().filter(|it| depends(&holders, it.1)).map(|it| it.0.0).collect();
                    holders.extend(derived);
                }
                Effect::Store { value, access } if may_address(terms, access.address, guess) => {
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

/// The effects that load each integer, and state that it is within its lowest bound.
fn checks(system: &mut System, guesses: &[&Guess], word: Width, site: fn(&Guess) -> Site) -> Vec<(Place, Vec<Effect>)> {
    let mut variables = system.variables.to_vec();
    let check = |guess: &&Guess| {
        let (into, (place, kind), terms) = (Var(variables.len() as u32), site(guess), &mut system.terms);
        variables.push(Variable { name: String::new(), width: guess.width, role: Role::Processing, scratch: false });
        let mut make = |op, width, args: &[Term]| terms.append(Node::new(op, width, args));
        let parts =
            [make(Op::Global(guess.global.0), word, &[]), make(Op::Const(Bits::new(guess.offset.into())), word, &[])];
        let bound = make(Op::Const(Bits::new(guess.bounds.last().copied().unwrap_or(0))), guess.width, &[]);
        let (address, value) = (make(Op::Advance, word, &parts), make(Op::Var(into.0), guess.width, &[]));
        let when = make(Op::Ult, 1, &[bound, value]);
        (place, vec![Effect::Load { into, access: Access::at(address) }, Effect::Hazard { when, kind }])
    };
    let checks = guesses.iter().map(check).collect();
    system.variables = variables.into();
    checks
}

/// The source with the hazards and the assumptions of the guesses' lowest bounds.
pub fn bounded<'a>(source: &'a dyn Source, word: Width, guesses: &'a [Guess]) -> Edited<'a> {
    Edited::new(source, move |function, original| {
        let used: Vec<&Guess> = guesses.iter().filter(|guess| uses(source, function, guess.global)).collect();
        let written: Vec<&Guess> =
            used.iter().copied().filter(|it| source.globals()[it.global.index()].writers.contains(&function)).collect();
        let mut system = (!used.is_empty()).then(|| original.clone())?;
        let (owed, assumed) =
            (checks(&mut system, &written, word, Guess::owed), checks(&mut system, &used, word, Guess::assumed));
        // Every cycle has an edge to a location that is no later.
        let edges = (0..)
            .zip(&original.locations)
            .flat_map(|(from, it)| it.exit.successors().into_iter().filter(move |to| to.0 <= from));
        let heads: BTreeSet<Loc> = edges.collect();
        for (at, location) in (0..).map(Loc).zip(&original.locations) {
            let (mut steps, mut exit) = (Vec::new(), location.exit.clone());
            steps.extend(assumed.iter().filter(|_| at == Loc::ENTRY || heads.contains(&at)).cloned());
            let clobbers = |effect: &Effect| matches!(effect, Effect::Barrier { clobbers: true, .. });
            for effects in location.effects.chunk_by(|one, next| !clobbers(one) && !clobbers(next)) {
                steps.extend(owed.iter().filter(|_| clobbers(&effects[0])).cloned());
                steps.push((location.place, effects.to_vec()));
                steps.extend(assumed.iter().filter(|_| clobbers(&effects[0])).cloned());
            }
            let passes_on = matches!(exit, Exit::Call { .. } | Exit::Return)
                || exit.successors().iter().any(|to| heads.contains(to));
            steps.extend(owed.iter().filter(|_| passes_on).cloned());
            if let Exit::Call { next, .. } = &mut exit {
                *next = append(&mut system, &assumed, *next);
            }
            system.locations.push(Location { place: location.place, effects: Vec::new(), exit });
            let last = Loc(system.locations.len() as u32 - 1);
            let exit = Exit::Goto(append(&mut system, &steps, last));
            system.locations[at.index()] = Location { place: location.place, effects: Vec::new(), exit };
        }
        Some(system)
    })
}

/// Adds locations that lead one by one to another, and gives the first.
fn append(system: &mut System, steps: &[(Place, Vec<Effect>)], to: Loc) -> Loc {
    steps.iter().rev().fold(to, |next, (place, effects)| {
        system.locations.push(Location { place: *place, effects: effects.clone(), exit: Exit::Goto(next) });
        Loc(system.locations.len() as u32 - 1)
    })
}
