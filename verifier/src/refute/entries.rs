//! Which functions a trial may call.
//!
//! A compiler may give a static function any calling convention, unless its address is taken. What the
//! source does with an address may have been optimised away, so the binary itself must show it: in its
//! data, or by handing it to the outside in a run.

use iotsv_iots::interpret::Cell;
use iotsv_iots::{FunctionId, Linkage, Scenario, Subject};
use rustc_hash::FxHashSet;

use super::bus::Ending;
use super::harness::Harness;
use super::map::MemoryMap;
use super::trace::Action;
use super::world::{Call, Trial};

const MOST_COMPANIONS: usize = 16;
/// How many functions, and how many runs of each, are watched for handing out an address.
const MOST_GIVERS: usize = 4;
const RUNS: u64 = 16;
const FUEL: u64 = 1 << 13;

/// Whether a function is in the binary for certain, with parameters that a trial can supply.
fn is_present(map: &MemoryMap, id: FunctionId) -> bool {
    let function = &map.subject.source.functions()[id.index()];
    function.signature.as_ref().is_ok_and(|signature| signature.named.is_none())
        && !map.is_unplaced(map.layout.functions[id.index()])
        && match function.linkage {
            Linkage::External => true,
            Linkage::Static { .. } => function.escapes,
            _ => false,
        }
}

/// Whether the ABI is known, without a run, to say how this function is called.
fn is_callable(map: &MemoryMap, id: FunctionId) -> bool {
    let (word, address) = (map.pointer_size as usize, map.layout.functions[id.index()].to_le_bytes());
    let is_in_image = || {
        map.subject.machine.image().regions.iter().any(|region| {
            let aligned = region.bytes.get(region.range.start.wrapping_neg() as usize % word..).unwrap_or_default();
            aligned.chunks_exact(word).any(|bytes| bytes[0] == address[0] && *bytes == address[..word])
        })
    };
    is_present(map, id) && (map.subject.source.functions()[id.index()].linkage == Linkage::External || is_in_image())
}

/// Whether the ABI says how this function is called. The palette must be empty, or an input might be its address.
pub fn is_entry(harness: &mut Harness, id: FunctionId) -> bool {
    let map = harness.map;
    if !is_present(map, id) || is_callable(map, id) {
        return is_present(map, id);
    }
    let callers = callers(map.subject);
    let givers = closure(vec![id], |function| &callers[function.index()]);
    let address = &map.layout.functions[id.index()].to_le_bytes()[..map.pointer_size as usize];
    let is_address = |cells: &[Cell]| cells.iter().zip(address).all(|(cell, &byte)| cell.contents() == Ok((byte, 0)));
    let holds = |cells: &[Cell]| cells.chunks_exact(address.len()).any(is_address);
    let gives = |action: &Action| {
        let in_memory = action.memory().is_some_and(|memory| {
            memory.pages.values().any(|page| holds(&page[..])) || memory.objects.values().any(|cells| holds(cells))
        });
        in_memory
            || match action {
                Action::Call { arguments, .. } => arguments.iter().any(|cells| holds(cells)),
                Action::Write { value: cells, .. } | Action::Return { result: cells, .. } => holds(cells),
                _ => false,
            }
    };
    givers.into_iter().filter(|&giver| is_callable(map, giver)).take(MOST_GIVERS).any(|function| {
        (0..RUNS).any(|seed| {
            let calls = vec![Call { function, scenario: Scenario { seed, ..Scenario::default() } }];
            let outcome = harness.run(&Trial { calls, fuel: FUEL });
            let mut events = outcome.trace.calls.iter().flat_map(|call| &call.events);
            matches!(outcome.ending, Ending::Agrees) && events.any(|event| gives(&event.action))
        })
    })
}

/// Whether a function can reach a static that a constructor may write. A compiler may run the constructor
/// itself and keep the outcome as initial data, and then the two sides do not start alike.
pub fn follows_a_constructor(subject: Subject, entry: FunctionId) -> bool {
    let (functions, globals) = (subject.source.functions(), subject.source.globals());
    let below = |roots| closure(roots, |function| &functions[function.index()].callees);
    let constructors = (0..).map(FunctionId).zip(functions).filter(|(_, it)| it.attributes.constructor.is_some());
    let early = below(constructors.map(|(id, _)| id).collect());
    !early.is_empty()
        && below(vec![entry]).iter().flat_map(|function| &functions[function.index()].globals).any(|id| {
            let global = &globals[id.index()];
            matches!(global.linkage, Linkage::Static { .. } | Linkage::Local { .. })
                && global.writers.iter().any(|writer| early.contains(writer))
        })
}

fn callers(subject: Subject) -> Vec<Vec<FunctionId>> {
    let mut callers = vec![Vec::new(); subject.source.functions().len()];
    for (caller, function) in (0..).map(FunctionId).zip(subject.source.functions()) {
        function.callees.iter().for_each(|callee| callers[callee.index()].push(caller));
    }
    callers
}

/// The entry points that can reach a writable static which `entry` can reach.
pub fn companions(map: &MemoryMap, entry: FunctionId) -> Vec<FunctionId> {
    let subject = map.subject;
    let (functions, globals) = (subject.source.functions(), subject.source.globals());
    let statics = closure(vec![entry], |function| &functions[function.index()].callees)
        .into_iter()
        .flat_map(|function| &functions[function.index()].globals)
        .filter(|id| {
            let global = &globals[id.index()];
            matches!(global.linkage, Linkage::Static { .. } | Linkage::Local { .. }) && !global.written.is_empty()
        })
        .collect::<FxHashSet<_>>();
    if statics.is_empty() {
        return Vec::new();
    }
    let callers = callers(subject);
    let users = (0..)
        .map(FunctionId)
        .zip(functions)
        .filter(|(_, function)| function.globals.iter().any(|global| statics.contains(global)));
    let mut found = closure(users.map(|(id, _)| id).collect(), |function| &callers[function.index()]);
    found.sort_by_key(|&id| id != entry);
    found.into_iter().filter(|&id| id == entry || is_callable(map, id)).take(MOST_COMPANIONS).collect()
}

/// `found` and all that can be reached from it, nearest first.
fn closure<'a>(mut found: Vec<FunctionId>, next: impl Fn(FunctionId) -> &'a Vec<FunctionId>) -> Vec<FunctionId> {
    let (mut seen, mut position): (FxHashSet<FunctionId>, _) = (found.iter().copied().collect(), 0);
    while let Some(&function) = found.get(position) {
        found.extend(next(function).iter().filter(|&&other| seen.insert(other)));
        position += 1;
    }
    found
}
