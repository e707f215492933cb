//! The names that units define, found by reading each unit alone.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicUsize, Ordering};

use iotsv_c::{Error, Unit};
use iotsv_iots::{Linkage, Source};
use iotsv_object::{Binary, Standing};

#[derive(Default)]
pub struct Definitions {
    pub external: BTreeSet<String>,
    /// The functions among them that no other file of one program can define.
    pub strong: BTreeSet<String>,
    /// Those that the binary has, in a form that may be this unit's.
    pub present: BTreeSet<String>,
    /// Whether the binary has a local symbol with the name of one of its statics.
    pub has_local: bool,
}

impl Definitions {
    fn of(unit: &Unit, binary: &Binary) -> Result<Definitions, Error> {
        let program = iotsv_c::load(std::slice::from_ref(unit), &binary.data_model())?;
        let functions = program.functions().iter().map(|it| (&it.name, &it.linkage, !it.weak));
        let mut found = Definitions::default();
        for (name, linkage, is_strong) in
            functions.chain(program.globals().iter().map(|it| (&it.name, &it.linkage, false)))
        {
            let is_local = || binary.standing(name) == Standing::Local;
            if *linkage == Linkage::External {
                let is_present = binary.defines(name) || binary.is_link_time_optimised() && is_local();
                found.present.extend((is_present && !(is_strong && binary.defines_weakly(name))).then(|| name.clone()));
                found.strong.extend(is_strong.then(|| name.clone()));
                found.external.insert(name.clone());
            } else if matches!(linkage, Linkage::Static { .. }) {
                found.has_local |= is_local();
            }
        }
        Ok(found)
    }

    pub fn of_each(units: &[Unit], binary: &Binary) -> Vec<Result<Definitions, Error>> {
        let next = AtomicUsize::new(0);
        let work = || {
            let positions = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
            positions.map_while(|at| Some((at, Definitions::of(units.get(at)?, binary)))).collect::<Vec<_>>()
        };
        let threads = std::thread::available_parallelism().map_or(1, usize::from).min(units.len());
        let mut all = std::thread::scope(|scope| {
            let others: Vec<_> = (1..threads).map(|_| scope.spawn(work)).collect();
            let mut all = work();
            for other in others {
                all.extend(other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            }
            all
        });
        all.sort_unstable_by_key(|(at, _)| *at);
        all.into_iter().map(|(_, found)| found).collect()
    }
}
