//! A linked program as the rest of the validator sees it: its declarations, and each function lifted on demand.

use std::path::PathBuf;
use std::sync::{Arc, PoisonError};

use iotsv_iots::contract::{Annotated, AnnotatedBody, Contracts};
use iotsv_iots::{Construct, Function, FunctionId, Global, Orders, Referent, Shape, Source, System};

use crate::probe::Probes;
use crate::program::Program;
use crate::shape::Shapes;
use crate::tree::ExprKind;
use crate::{library, lift};

/// The most systems that are kept for one function under other orders than the first.
const MOST_VARIANTS: usize = 16;

impl Source for Program {
    fn files(&self) -> &[PathBuf] {
        &self.linked.files
    }

    fn globals(&self) -> &[Global] {
        &self.globals
    }

    fn functions(&self) -> &[Function] {
        &self.functions
    }

    fn lift(&self, function: FunctionId, orders: &Orders) -> Arc<System> {
        let lifted = &self.systems[function.index()];
        let usual = lifted.usual.get_or_init(|| Arc::new(lift::lift(self, function, &Orders::default())));
        let choices: Vec<u32> = usual.order_sites.iter().map(|site| orders.alternative(function, site)).collect();
        if choices.iter().all(|&choice| choice == 0) {
            return usual.clone();
        }
        let mut variants = lifted.variants.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, system)) = variants.iter().find(|(known, _)| *known == choices) {
            return system.clone();
        }
        let system = Arc::new(lift::lift(self, function, orders));
        variants.truncate(MOST_VARIANTS - 1);
        variants.insert(0, (choices, system.clone()));
        system
    }

    fn uses(&self, function: FunctionId, construct: Construct) -> bool {
        let Some((module, body)) = self.linked.body(function) else { return false };
        let types = &module.tree.types;
        let is_wide = |ty| types.scalar(ty).is_some_and(|scalar| scalar.width() > types.model.pointer_width);
        body.exprs.iter().any(|&id| match construct {
            Construct::WideVolatile => match module.tree[id].kind {
                ExprKind::Load(lvalue) | ExprKind::Assign(lvalue, _) if types.is_aggregate(module.tree[id].ty) => {
                    types.has_volatile(module.tree[lvalue].ty)
                }
                _ => types.has_volatile(module.tree[id].ty) && is_wide(module.tree[id].ty),
            },
            Construct::Trap => matches!(module.builtin(id), Some((library::Builtin::Trap, _))),
            Construct::FloatExtreme => {
                matches!(module.builtin(id), Some((library::Builtin::Pure(library::Pure::Extreme { .. }), _)))
            }
        })
    }

    fn gives_away(&self, referent: Referent) -> bool {
        self.sharing.gives_away(referent)
    }

    fn links_pointers(&self, pointee_size: u64) -> bool {
        self.sharing.links_pointers(pointee_size)
    }

    fn shape_of(&self, pointee_type: u32) -> Option<Arc<Shape>> {
        self.complete_type(pointee_type).map(|(shapes, ty, _)| shapes.shape(ty, &[]))
    }

    fn volatile_members(&self, pointee_type: u32) -> Vec<std::ops::Range<u64>> {
        self.complete_type(pointee_type).map_or_else(Vec::new, |(shapes, ty, size)| shapes.volatile(ty, size))
    }
}

impl Program {
    /// A function's system with [probes](crate::probe), which are added to `probes`.
    pub fn lift_probed(&self, function: FunctionId, orders: &Orders, probes: &mut Probes) -> System {
        lift::lift_with(self, function, orders, Some(probes)).0
    }

    /// The type with this number in the whole program, and its size.
    fn complete_type(&self, number: u32) -> Option<(Shapes<'_>, crate::types::Type, u64)> {
        let shapes = self.shapes(self.types.partition_point(|&(first, _)| first <= number).checked_sub(1)?);
        let ty = shapes.types.numbered(number - shapes.first_type)?;
        Some((shapes, ty, shapes.types.size(ty)?))
    }
}

/// Only a program from [`load_annotated`](crate::load_annotated) has any annotations.
impl Annotated for Program {
    fn contracts(&self) -> &Contracts {
        &self.specification.contracts
    }

    fn lift_annotated(&self, function: FunctionId, orders: &Orders) -> AnnotatedBody {
        let (system, mut marks, locals) = lift::lift_with(self, function, orders, None);
        let numbers = &self.specification.numbers[self.linked.definition(function).unit];
        marks.values_mut().flat_map(|(_, mark)| &mut mark.clauses).for_each(|id| *id = numbers[id.0 as usize]);
        AnnotatedBody { system: Arc::new(system), marks, locals }
    }
}
