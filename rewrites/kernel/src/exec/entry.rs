//! The states in which an entry point starts, and the goals when it returns.
//!
//! Soundness: both sides start from the same symbols, and all else in the machine is arbitrary. At the return the
//! result, all that the outside can reach, and all that the calling convention protects are compared.

use std::sync::Arc;

use iotsv_iots::{Function, FunctionId, Passing, Shape, ShapeKind, Signature, Term, Transfer, Var};

use super::{Count, Executor, Operand, Outcome, Path, State};
use crate::memory::{ObjectId, Value};
use crate::{Assumption, Cause, Inconclusive, Obligation, Root, Side};

/// The function that a run is about.
#[derive(Clone, Debug, Default)]
pub(crate) struct Entry {
    pub function: u32,
    pub address: u64,
    pub signature: Arc<Signature>,
    pub passing: Passing,
    /// Each parameter's value; for an aggregate that travels in memory, its address.
    pub parameters: Vec<Term>,
    /// The aggregate arguments and result, each with its address if the caller provides it.
    pub aggregates: Vec<(Root, Arc<Shape>, Option<Term>)>,
    pub variable_arguments: Option<super::VariableArguments>,
    /// Whether the outside has had a look at memory.
    pub is_open: bool,
    pub return_address: Option<Term>,
    pub preserved: Vec<(Var, Term)>,
    /// The addresses of the callees that are not inlined.
    pub proved: Vec<u64>,
}

impl<'a> Executor<'a> {
    pub(crate) fn blank(&mut self) -> Path {
        Path { guard: self.guards.root(), state: State::new(self.first_epoch(), Count::zero(&self.values.terms)) }
    }

    /// The alignment that a pointer parameter has on every run that counts; else one.
    fn dereferenced_alignment(&mut self, function: FunctionId, index: usize, shape: &Shape) -> Outcome<u64> {
        let ShapeKind::Pointer(pointer) = &shape.kind else { return Ok(1) };
        let Some(align) = self.map().source.shape_of(pointer.pointee_type).map(|pointee| pointee.align) else {
            return Ok(1);
        };
        let flow = self.context.flow(Side::Source, function.0.into())?;
        let parameter = flow.system.parameters.get(index).filter(|_| align > 1);
        if !parameter.is_some_and(|&parameter| flow.is_aligned(parameter, align)) {
            return Ok(1);
        }
        self.obligations.rely_on(Assumption::OutsidePointers);
        Ok(align.min(64))
    }

    /// Looks a function up, and makes it the place of what follows.
    fn declaration(&mut self, function: FunctionId) -> Outcome<&'a Function> {
        let declared = self.context.function(function)?;
        self.place = Some(declared.place);
        Ok(declared)
    }

    /// Gives the source's function arbitrary arguments.
    pub(crate) fn start_source(&mut self, function: FunctionId, state: &mut State) -> Outcome<Vec<Operand>> {
        let declared = self.declaration(function)?;
        let signature = declared.signature.clone().map_err(|why| self.unsupported(&*why))?;
        if signature.named.is_some() && self.machine_frame.is_none() {
            return Err(self.unsupported("a variadic function"));
        }
        (self.entry.function, self.entry.signature) = (function.0, signature.clone());
        let (word, passing) = (self.values.pointer_width, self.entry.passing.clone());
        let in_memory = |transfer: Option<&Transfer>| matches!(transfer, Some(Transfer::Indirect(_)));

        for (index, shape) in signature.parameters.iter().enumerate() {
            let term = match self.dereferenced_alignment(function, index, shape)?.ilog2() {
                0 if shape.is_aggregate() => self.values.fresh(word),
                0 => self.arbitrary(shape),
                zeros => {
                    let high = self.values.fresh(word - zeros);
                    self.terms().concat(high, self.terms().constant(0, zeros))
                }
            };
            let buffer = in_memory(passing.parameters.get(index)).then_some(term);
            self.entry
                .aggregates
                .extend(shape.is_aggregate().then(|| (Root::Argument(index as u32), shape.clone(), buffer)));
            self.entry.parameters.push(term);
        }
        if let Some(shape) = signature.result.as_ref().filter(|shape| shape.is_aggregate()) {
            let buffer = in_memory(passing.result.as_ref()).then(|| self.values.fresh(word));
            self.entry.aggregates.push((Root::Result, shape.clone(), buffer));
        }
        for (_, shape, buffer) in self.entry.aggregates.clone() {
            let (Some(buffer), terms) = (buffer, self.terms()) else { continue };
            let aligned = terms.is_zero(terms.and(buffer, terms.like(buffer, i128::from(shape.align.max(1)) - 1)));
            let valid = terms.and(aligned, terms.not(terms.is_zero(buffer)));
            self.obligations.assume_always(Assumption::OutsidePointers, valid);
        }
        let (mut values, mut operands) = (Vec::new(), Vec::new());
        for (index, shape) in signature.parameters.iter().enumerate() {
            let term = self.entry.parameters[index];
            let value = match &shape.kind {
                ShapeKind::Pointer(pointer) => {
                    let object = self.object(&Root::Parameter(index as u32).into())?;
                    let restrict = self
                        .context
                        .flow(Side::Source, function.0.into())?
                        .system
                        .restrict_parameters
                        .contains(&(index as u32));
                    self.aliasing.note_pointer(object, pointer.pointee_size, restrict, false);
                    self.aliasing.add_root(term);
                    self.pointer_to(object)
                }
                _ if shape.is_aggregate() => self.aggregate(Root::Argument(index as u32))?.1,
                _ => self.values.number(term),
            };
            values.push(value);
            operands.push(if shape.is_aggregate() {
                self.contents(state, Root::Argument(index as u32))?
            } else {
                Operand::Scalar(value)
            });
        }
        if self.reads_variable_arguments(function)? {
            values.push(self.start_variable_arguments(&signature)?);
        }
        let buffer =
            signature.result.as_ref().filter(|shape| shape.is_aggregate()).map(|_| self.aggregate(Root::Result));
        state.frames = vec![self.bind(function, &values, buffer.transpose()?.map(|(_, pointer)| pointer))?];
        Ok(operands)
    }

    fn aggregate(&mut self, root: Root) -> Outcome<(ObjectId, Value)> {
        let object = self.object(&root.into())?;
        self.aliasing.add_anchor(self.memory[object].base, object);
        Ok((object, self.pointer_to(object)))
    }

    fn contents(&mut self, state: &State, root: Root) -> Outcome<Operand> {
        let object = self.object(&root.into())?;
        let block = self.memory.block(&mut self.values, Side::Source, &state.memory, object);
        Ok(Operand::Aggregate(block.slice(self.terms(), &self.memory[object].span)))
    }

    /// Any two corresponding states in which a function is called: the source's and the machine's.
    pub(crate) fn start(&mut self, function: FunctionId) -> Outcome<[State; 2]> {
        let (machine, word) = (self.context.machine()?, self.values.pointer_width);
        let declared = self.declaration(function)?;
        let address = self
            .map()
            .renaming
            .code_address(function)
            .ok_or_else(|| self.reason(Cause::Missing(declared.name.clone())))?;
        let signature = declared.signature.clone().map_err(|why| self.unsupported(&*why))?;
        let (abi, passing) = (machine.abi(), machine.passing(&signature).map_err(|why| self.unsupported(why))?);
        self.machine_frame()?.occupy(0..passing.stack_end as i64);
        let proved = self
            .hints()
            .summaries
            .keys()
            .map(|callee| self.map().renaming.functions.get(callee.index()).copied().flatten());
        self.entry.proved =
            proved.collect::<Option<_>>().ok_or_else(|| Inconclusive::invalid("a summary for no function"))?;
        self.entry.proved.sort_unstable();
        (self.entry.address, self.entry.passing) = (address, passing.clone());
        self.obligations.rely_on(Assumption::NoInterference);

        let (mut source, mut path) = (self.blank().state, self.blank());
        let operands = self.start_source(function, &mut source)?;
        path.state.set(abi.stack_pointer, Some(Value::machine(self.in_stack(0))));
        for &var in &abi.preserved {
            let symbol = self.values.fresh(machine.variables()[var.index()].width);
            self.entry.preserved.push((var, symbol));
            path.state.set(var, Some(Value::machine(symbol)));
        }
        self.set_fixed(&mut path, &[])?;
        let (symbol, terms, (fixed, bits)) = (self.values.fresh(word), self.terms(), abi.code_address_bits);
        let return_address =
            terms.or(terms.and(symbol, terms.like(symbol, !i128::from(fixed))), terms.like(symbol, bits.into()));
        self.entry.return_address = Some(return_address);
        self.set_slot(&mut path, 0, abi.return_address, return_address)?;
        for (index, transfer) in passing.parameters.iter().enumerate() {
            match transfer {
                Transfer::Direct(portions) => {
                    self.hand_in(&mut path, 0, portions, &operands[index], &signature.parameters[index])?
                }
                Transfer::Indirect(slot) => self.set_slot(&mut path, 0, *slot, self.entry.parameters[index])?,
            }
        }
        if let (Some(Transfer::Indirect(slot)), Some(&(_, _, Some(buffer)))) =
            (&passing.result, self.entry.aggregates.last())
        {
            self.set_slot(&mut path, 0, *slot, buffer)?;
        }
        self.hand_in_variable_arguments(&mut path)?;
        Ok([source, path.state])
    }

    /// States all that must hold when both sides return. `machine` has the guard under which they do.
    pub(crate) fn leave(&mut self, source: &Path, mut machine: Path) -> Outcome<()> {
        let (target, entry) = (self.context.machine()?, self.entry.clone());
        let (site, mut state) = ((self.guard(&machine), machine.state.count), source.state.clone());
        self.place = Some(self.map().source.functions()[entry.function as usize].place);
        if let (Some(shape), Some(transfer)) = (&entry.signature.result, &entry.passing.result) {
            let operand = match Self::returned(source) {
                _ if shape.is_aggregate() => self.contents(&state, Root::Result)?,
                Some(value) => Operand::Scalar(value),
                None => Operand::Scalar(Value::machine(self.values.fresh(shape.width()))),
            };
            self.expose_operand(&operand, &mut state);
            match (transfer, &operand) {
                (Transfer::Indirect(_), Operand::Aggregate(expected)) => {
                    let (object, buffer) = self.aggregate(Root::Result)?;
                    let actual = self
                        .memory
                        .block(&mut self.values, Side::Machine, &machine.state.memory, object)
                        .slice(self.terms(), &(0..shape.size as i64));
                    self.compare_spans(site, expected, &actual, &Obligation::Result);
                    if let Some(slot) = entry.passing.result_address {
                        let address = self.slot_value(&mut machine, 0, slot, self.values.pointer_width)?;
                        self.require(
                            &machine,
                            self.terms().eq(address, buffer.term),
                            Obligation::Convention("the address of the result".into()),
                        );
                    }
                }
                _ => self.hand_out(&mut machine, 0, transfer, (&operand, shape), &Obligation::Result)?,
            }
        }
        self.memory
            .reachable_dirty(&state.memory)
            .into_iter()
            .for_each(|object| self.expose_contents(object, &mut state));
        self.compare_reachable(site, &state, &machine.state)?;
        let popped = (target.abi().stack_pointer, self.in_stack(entry.passing.popped as i64));
        for &(var, expected) in entry.preserved.iter().chain([&popped]) {
            let variable = &target.variables()[var.index()];
            let actual = self.variable(Side::Machine, &mut machine.state, var, variable.width).term;
            self.require(
                &machine,
                self.terms().eq(expected, actual),
                Obligation::Convention(variable.name.as_str().into()),
            );
        }
        self.require_fixed(&mut machine, &entry.passing.fixed_at_return)
    }
}
