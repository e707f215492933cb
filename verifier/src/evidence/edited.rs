//! A source whose systems are changed as they are lifted.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use iotsv_iots::{
    Construct, Effect, Exit, Function, FunctionId, Global, Hazard, Linkage, Op, Orders, Referent, Shape, Source,
    System, Term,
};
use rustc_hash::FxHashMap;

use crate::prove::lock;

/// Gives a function's new system, unless it stays as it is.
type Edit<'a> = Box<dyn Fn(FunctionId, &System) -> Option<System> + Sync + 'a>;

pub struct Edited<'a> {
    inner: &'a dyn Source,
    edit: Edit<'a>,
    lifted: Mutex<FxHashMap<(FunctionId, Orders), Arc<System>>>,
}

impl<'a> Edited<'a> {
    pub fn new(inner: &'a dyn Source, edit: impl Fn(FunctionId, &System) -> Option<System> + Sync + 'a) -> Edited<'a> {
        Edited { inner, edit: Box::new(edit), lifted: Mutex::default() }
    }
}

/// The source, with the assumption in place of the hazard that an outside function such as `abort` returns.
pub fn trusting_noreturn(source: &dyn Source) -> Edited<'_> {
    Edited::new(source, |_, original| {
        let mut edited = None;
        for location in &original.locations {
            let Exit::Call { callee, next, .. } = location.exit else { continue };
            let (Op::Function(id), after) = (original.terms[callee].op, &original.locations[next.index()]) else {
                continue;
            };
            let callee = &source.functions()[id as usize];
            let never_returns =
                matches!(after.effects[..], [Effect::Hazard { when: Term::TRUE, kind: Hazard::Unreachable }]);
            let is_only_way =
                || original.locations.iter().filter(|it| it.exit.successors().contains(&next)).count() == 1;
            if callee.linkage == Linkage::Outside && never_returns && after.place == location.place && is_only_way() {
                edited.get_or_insert_with(|| original.clone()).locations[next.index()].effects = vec![
                    Effect::Assume(format!("`{}` does not return", callee.name).into()),
                    Effect::Hazard { when: Term::TRUE, kind: Hazard::Wrap },
                ];
            }
        }
        edited
    })
}

impl Source for Edited<'_> {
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
        let system = self.inner.lift(function, orders);
        let system = (self.edit)(function, &system).map_or(system, Arc::new);
        lock(&self.lifted).entry(key).or_insert(system).clone()
    }
}
