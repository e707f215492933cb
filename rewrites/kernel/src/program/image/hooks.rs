//! The check that the binary runs the source's constructors and destructors, in their order, and no others.
//!
//! Soundness: each of them is an entry point with a theorem of its own, so equal lists keep the two sides in
//! corresponding states. A compiler may also run the first constructors itself, and store what they leave. Then the
//! interpreter runs them too, with no outside to read or to change, and the source is taken to start from there.

use std::cmp::Ordering;

use iotsv_iots::interpret::{Cell, Layout, ObjectKind, Objects, SourceRun};
use iotsv_iots::{
    Function, FunctionId, Global, GlobalId, Hook, Image, Initial, Linkage, Orders, Phase, Referent, Subject, Turn,
};

use super::{Mismatch, MismatchKind};
use crate::AddressMap;

/// The most locations that the constructors which a compiler has run may take.
const FUEL: u64 = 10_000_000;

/// Which of two constructors runs first, where the sources decide it. Destructors run the other way round.
fn precedence(a: Turn, b: Turn) -> Option<Ordering> {
    match rank(a).cmp(&rank(b)) {
        Ordering::Equal => (a.file == b.file).then(|| a.position.cmp(&b.position)),
        order => Some(order),
    }
}

fn rank(turn: Turn) -> u16 {
    turn.priority.unwrap_or(u16::MAX)
}

/// One phase's list in the binary against the source's, both in the order of constructors.
struct Lists<'a> {
    common: Vec<(FunctionId, Turn)>,
    only_source: Vec<(FunctionId, Turn)>,
    only_binary: Vec<&'a Hook>,
}

impl<'a> Lists<'a> {
    fn of(map: &AddressMap, image: &'a Image, phase: Phase) -> Lists<'a> {
        let turn = |(id, function): (FunctionId, &Function)| {
            let turn =
                if phase == Phase::Start { function.attributes.constructor } else { function.attributes.destructor };
            Some((id, turn.filter(|_| function.linkage != Linkage::Outside)?))
        };
        let mut only_source: Vec<_> = (0..).map(FunctionId).zip(map.source.functions()).filter_map(turn).collect();
        only_source.sort_by_key(|&(_, turn)| (rank(turn), turn.file, turn.position));
        let mut hooks: Vec<&Hook> = image.hooks.iter().filter(|hook| hook.phase == phase).collect();
        hooks.retain(|hook| !hook.slot.is_some_and(|slot| is_a_variable(map, slot)));
        if phase == Phase::Exit {
            hooks.reverse();
        }
        let (mut common, mut only_binary) = (Vec::new(), Vec::new());
        for hook in hooks {
            match only_source.iter().position(|(id, _)| map.functions_at(hook.address).contains(id)) {
                Some(position) => common.push(only_source.remove(position)),
                None => only_binary.push(hook),
            }
        }
        Lists { common, only_source, only_binary }
    }
}

/// Whether a word of a list is a variable that the source has put there. It is then checked like any other.
fn is_a_variable(map: &AddressMap, slot: u64) -> bool {
    (0..).map(GlobalId).zip(map.source.globals()).any(|(id, global)| {
        let holds = map.renaming.address(id).is_some_and(|address| slot.wrapping_sub(address) < global.size);
        holds && global.linkage != Linkage::Outside && global.attributes.section.is_some()
    })
}

pub(super) fn check(map: &AddressMap, image: &Image) -> Vec<Mismatch> {
    let mut found = Vec::new();
    for phase in [Phase::Start, Phase::Exit] {
        let Lists { common, only_source, only_binary } = Lists::of(map, image, phase);
        let of = |id, kind| Mismatch::of(Referent::Function(id), kind);
        found.extend(only_source.into_iter().map(|(id, _)| of(id, MismatchKind::NotRun(phase))));
        for hook in only_binary {
            let is_defined = |id: &&FunctionId| map.source.functions()[id.index()].linkage != Linkage::Outside;
            match map.functions_at(hook.address).iter().find(is_defined) {
                Some(&id) => found.push(of(id, MismatchKind::Run(phase))),
                None if hook.by_toolchain => {}
                None => {
                    let address = format!("the code at {:#x}", hook.address.wrapping_sub(image.bias));
                    let kind = MismatchKind::Foreign(phase, hook.name.clone().unwrap_or(address));
                    found.push(Mismatch { about: None, kind });
                }
            }
        }
        for (position, &(id, turn)) in common.iter().enumerate() {
            let overtaken =
                common[position..].iter().find(|(_, later)| precedence(turn, *later) == Some(Ordering::Greater));
            found.extend(overtaken.map(|&(other, later)| {
                let other = map.source.functions()[other.index()].name.clone();
                of(id, MismatchKind::Order { other, by_priority: rank(turn) != rank(later) })
            }));
        }
    }
    found
}

/// The source's globals and functions once the constructors that the compiler has run itself are done. `None` if there
/// are none, or if the binary does not start with what they leave.
pub fn after_folded_constructors(subject: Subject) -> Option<(Vec<Global>, Vec<Function>)> {
    subject.source.functions().iter().find(|function| function.attributes.constructor.is_some())?;
    let (map, image, source) = (AddressMap::new(subject), subject.machine.image(), subject.source);
    let Lists { common, only_source: folded, .. } = Lists::of(&map, image, Phase::Start);
    let is_overtaken =
        |&(_, turn): &(FunctionId, Turn)| common.iter().any(|it| precedence(turn, it.1) == Some(Ordering::Greater));
    // What the source lists by a variable may have to run first as well.
    let by_variable = image
        .hooks
        .iter()
        .any(|hook| hook.phase == Phase::Start && hook.slot.is_some_and(|slot| is_a_variable(&map, slot)));
    if folded.is_empty() || folded.iter().any(is_overtaken) || by_variable {
        return None;
    }
    let mut layout = Layout::apart(source, map.pointer_width);
    (0..).map(GlobalId).zip(&mut layout.globals).for_each(|(id, own)| *own = map.renaming.address(id).unwrap_or(*own));
    layout.functions.iter_mut().zip(&map.renaming.functions).for_each(|(own, real)| *own = real.unwrap_or(*own));
    let [mut before, mut run] = [(); 2].map(|()| SourceRun::new(source, layout.clone(), Orders::default()));
    let (mut globals, mut functions) = (source.globals().to_vec(), source.functions().to_vec());
    run.fuel = FUEL;
    for &(id, _) in &folded {
        functions[id.index()].signature.as_ref().ok().filter(|signature| signature.parameters.is_empty())?;
        run.call(id, &[], None, &mut ()).ok()?;
        functions[id.index()].attributes.constructor = None;
    }
    let is_gone = |id: &FunctionId| {
        let is_named = source.functions().iter().any(|function| function.callees.contains(id));
        let function = &source.functions()[id.index()];
        let is_private = function.linkage != Linkage::External && function.attributes.destructor.is_none();
        is_private && !is_named && map.renaming.code_address(*id).is_none()
    };
    let gone: Vec<FunctionId> = folded.iter().map(|&(id, _)| id).filter(is_gone).collect();
    gone.iter().for_each(|id| functions[id.index()].escapes = false);
    for (id, global) in (0..).map(GlobalId).zip(&mut globals).filter(|(_, it)| it.initial.is_ok() && !it.constant) {
        let [old, new] = [&mut before, &mut run].map(|run| contents(&mut run.objects, id, global.size));
        let (old, new) = (old?, new?);
        global.writers.retain(|writer| !gone.contains(writer));
        if global.writers.is_empty() && !global.escapes {
            global.written.clear();
        }
        if (&old.bytes, &old.addresses) != (&new.bytes, &new.addresses) {
            if let Some(address) = map.renaming.address(id) {
                map.compare_bytes(image, global, &new, 0..global.size, address).ok()?;
            }
            (global.initial, global.only_assigned) = (Ok(new), Vec::new());
        }
    }
    Some((globals, functions))
}

/// What a global holds, as an initial value. `None` if it points to a local object.
fn contents(objects: &mut Objects, global: GlobalId, size: u64) -> Option<Initial> {
    let (cells, word) = (objects.read(objects.global(global), size).ok()?, objects.layout().pointer_width as usize / 8);
    let bytes = cells.iter().map(|cell| Some(cell.contents().ok()?.0)).collect::<Option<_>>()?;
    let mut initial = Initial { bytes, addresses: Vec::new() };
    for (offset, cell) in cells.iter().enumerate() {
        let Cell::Pointer { index: 0, object, .. } = *cell else { continue };
        let ObjectKind::Global(target) = objects.object(object).kind else { return None };
        let bytes = initial.bytes.get_mut(offset..offset + word)?;
        let address = bytes.iter().rev().fold(0, |high, &low| high << 8 | u64::from(low));
        bytes.fill(0);
        let addend = address.wrapping_sub(objects.start(object).address()) as i64;
        initial.addresses.push((offset as u64, Referent::Global(target), addend));
    }
    Some(initial)
}
