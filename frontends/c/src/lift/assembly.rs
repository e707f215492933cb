//! Assembly statements: the system that the target has made of their instructions becomes part of the function's.

use iotsv_iots::term::Memo;
use iotsv_iots::{
    Access, Datum, Effect, Exit, Fragment, Hazard, Loc, Op, OrderKind, System, Term, Var, processor_port,
};
use rustc_hash::FxHashMap;

use super::Lifter;
use crate::tree::{Assembly, ExprId, ExprKind};

/// A fragment that is being copied, with the variables that stand for its registers.
struct Import<'f> {
    system: &'f System,
    variables: FxHashMap<Var, Var>,
    memo: Memo,
}

impl Lifter<'_> {
    /// Where memory that others can reach must correspond, and may then change, without any instruction.
    pub(super) fn compiler_barrier(&mut self, wanted: bool) {
        if wanted {
            self.emit(Effect::Barrier { instruction: "".into(), clobbers: true });
        }
    }

    pub(super) fn assembly(&mut self, id: ExprId, assembly: &Assembly) {
        let Assembly { fragment, operands, clobbers_memory, is_volatile } = assembly;
        let results = operands.iter().filter(|(_, operand)| operand.is_result());
        let places: Vec<_> = results.map(|&(lvalue, _)| self.held_lvalue(lvalue)).collect();
        let inputs: Vec<ExprId> = operands.iter().filter(|(_, it)| !it.is_result()).map(|&(value, _)| value).collect();
        let mut values = self.operands(id, OrderKind::Arguments, &inputs, |lifter, _, it| lifter.value(it)).into_iter();
        let (mut updated, mut given) = (places.iter(), Vec::new());
        for (expr, operand) in operands {
            let value = match operand.is_result().then(|| updated.next()).flatten() {
                Some(place) => operand.is_given().then(|| self.load(place, *expr)),
                None => values.next(),
            };
            given.push(value.map(|value| self.handed(*expr, value, assembly)));
        }
        if fragment.is_open || !is_volatile && assembly.has_events() {
            self.hazard(Term::TRUE, Hazard::Unspecified);
        }
        // Each barrier carries the clobber. So only what comes before the first, or after the last, needs another.
        let effects = || fragment.system.locations.iter().flat_map(|location| &location.effects);
        let accesses = effects().any(|effect| match effect {
            Effect::Load { access, .. } | Effect::Store { access, .. } => !self.is_port(&fragment.system, access),
            _ => false,
        });
        let branches = fragment.system.locations.iter().any(|location| matches!(location.exit, Exit::Branch { .. }));
        self.compiler_barrier(*clobbers_memory && (accesses || branches || !assembly.has_events()));
        let left = self.fragment(fragment, &given, *clobbers_memory, &Datum::Integer);
        self.compiler_barrier(*clobbers_memory && accesses);
        let results = operands.iter().zip(left).filter(|((_, operand), _)| operand.is_result());
        for ((&(lvalue, _), registers), place) in results.zip(&places) {
            let value = self.t.zext(self.t.join(&registers), self.scalar(self.ty(lvalue)).width());
            self.store(place, lvalue, value);
        }
    }

    /// An input as its register holds it. A pointer may become a number there.
    fn handed(&mut self, expr: ExprId, value: Term, assembly: &Assembly) -> Term {
        if let Some(pointee) = self.types.pointee(self.ty(expr)) {
            if assembly.has(|effect| matches!(effect, Effect::Trap { .. })) {
                // C17 6.3.2.3p7. A member of a packed struct has no such alignment.
                let is_indirect = |it: ExprId| matches!(self.tree[it].kind, ExprKind::Deref(_));
                let is_named = matches!(self.tree[expr].kind, ExprKind::Address(it) if !is_indirect(it));
                let align = if is_named { 1 } else { self.types.align(pointee) };
                self.forbid_misalignment(value, self.word(align), self.word(0));
            }
            self.emit(Effect::Expose(value));
        }
        self.t.extend(value, self.t.width(value).max(32), self.scalar(self.ty(expr)).signed())
    }

    fn is_port(&self, system: &System, access: &Access) -> bool {
        system.terms[access.address].value() == Some(processor_port(self.pointer_width()).into())
    }

    /// Runs a fragment on the values of its operands, and gives what it leaves in the registers of each. All its
    /// accesses are events, and its loads give a `datum`.
    pub(super) fn fragment(
        &mut self,
        fragment: &Fragment,
        given: &[Option<Term>],
        clobbers: bool,
        datum: &Datum,
    ) -> Vec<Vec<Term>> {
        let (t, system) = (self.t, &fragment.system);
        let mut import = Import { system, variables: FxHashMap::default(), memo: Memo::default() };
        let mut start = Vec::new();
        for (homes, value) in fragment.homes.iter().zip(given).filter_map(|(homes, value)| Some((homes, (*value)?))) {
            for (&home, part) in homes.iter().zip(0..) {
                let var = self.register(&mut import, home);
                let width = self.graph.width(var);
                start.push((var, t.extract(t.zext(value, width * homes.len() as u32), part * width, width)));
            }
        }
        if !start.is_empty() {
            self.emit(Effect::Assign(start));
        }
        for &unset in &fragment.unset {
            let var = self.register(&mut import, unset);
            self.emit(Effect::Havoc(var));
        }
        let (locations, end): (Vec<Loc>, _) =
            (system.locations.iter().map(|_| self.graph.fresh()).collect(), self.graph.fresh());
        self.graph.leave(Exit::Goto(locations[0]));
        for (index, location) in system.locations.iter().enumerate() {
            self.graph.resume(locations[index]);
            location.effects.iter().for_each(|effect| self.import_effect(&mut import, effect, clobbers, datum));
            // Every cycle has an edge that does not lead on to a later location.
            for earlier in location.exit.successors().into_iter().filter(|next| next.index() <= index) {
                self.graph.mark_head(locations[earlier.index()], false);
            }
            let exit = match location.exit {
                Exit::Goto(next) => Exit::Goto(locations[next.index()]),
                Exit::Branch { condition, then, otherwise } => Exit::Branch {
                    condition: self.import(&mut import, condition),
                    then: locations[then.index()],
                    otherwise: locations[otherwise.index()],
                },
                Exit::Jump { .. } => Exit::Goto(end),
                _ => Exit::Unsupported("assembly that leaves its statement".into()),
            };
            self.graph.leave(exit);
        }
        self.graph.resume(end);
        let mut left = |home: &Var| {
            let var = self.register(&mut import, *home);
            self.read(var)
        };
        fragment.homes.iter().map(|homes| homes.iter().map(&mut left).collect()).collect()
    }

    fn register(&mut self, import: &mut Import, register: Var) -> Var {
        let width = import.system.variables[register.index()].width;
        *import.variables.entry(register).or_insert_with(|| self.temporary(width))
    }

    fn import(&mut self, import: &mut Import, term: Term) -> Term {
        let (t, system, mut memo) = (self.t, import.system, std::mem::take(&mut import.memo));
        let imported = t.import(&system.terms, term, &mut memo, |_, node| {
            let Op::Var(register) = node.op else { return None };
            let var = self.register(import, Var(register));
            Some(self.read(var))
        });
        import.memo = memo;
        imported
    }

    fn import_effect(&mut self, import: &mut Import, effect: &Effect, clobbers: bool, datum: &Datum) {
        let event = |lifter: &mut Self, import: &mut Import, access: &Access| {
            let datum = if lifter.is_port(import.system, access) { Datum::Integer } else { datum.clone() };
            let address = lifter.import(import, access.address);
            // A step from a pointer stays with its object.
            let (base, offset) = lifter.t.split_offset(address);
            let address = base.map_or(address, |base| lifter.advanced(base, offset as u64));
            Access { volatile: true, datum, ..Access::at(address) }
        };
        let effect = match effect {
            Effect::Assign(pairs) => Effect::Assign(
                pairs.iter().map(|&(var, term)| (self.register(import, var), self.import(import, term))).collect(),
            ),
            Effect::Havoc(var) => Effect::Havoc(self.register(import, *var)),
            Effect::Load { into, access } => {
                Effect::Load { access: event(self, import, access), into: self.register(import, *into) }
            }
            Effect::Store { value, access } => {
                Effect::Store { access: event(self, import, access), value: self.import(import, *value) }
            }
            Effect::Barrier { instruction, .. } => Effect::Barrier { instruction: instruction.clone(), clobbers },
            Effect::Assume(sentence) => Effect::Assume(sentence.clone()),
            // The compiler knows nothing of a fault in assembly, so it excuses nothing.
            Effect::Trap { when, reason } => {
                let (condition, then, otherwise) = (self.import(import, *when), self.graph.fresh(), self.graph.fresh());
                self.graph.go_on(Exit::Branch { condition, then, otherwise }, then);
                return self.graph.go_on(Exit::Unsupported(format!("assembly with {reason}").into()), otherwise);
            }
            _ => return self.graph.leave(Exit::Unsupported("assembly that moves a block".into())),
        };
        self.emit(effect);
    }
}
