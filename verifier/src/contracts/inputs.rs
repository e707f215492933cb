//! The inputs of a concrete run, as C would write them.

use iotsv_iots::contract::Word;
use iotsv_iots::{Place, Shape, ShapeKind};
use iotsv_kernel::contract::{Conditions, Specified, Topic};
use iotsv_kernel::logic::formula::{Expr, Sort};
use num_bigint::BigInt;

use crate::refute::{Input, Step};

/// The most inputs that are listed, the most zeros among them, and how many pointers are followed in a row.
const MOST_INPUTS: usize = 400;
const MOST_ZEROS: usize = 40;
const MOST_ELEMENTS: u64 = 4096;
const DEEPEST: u32 = 4;

pub struct Counterexample {
    pub step: Step,
    /// What the function then returns, in words.
    pub result: Option<String>,
}

struct Lister<'a> {
    program: Specified<'a>,
    run: &'a Conditions,
    memory: Expr,
    /// The memory that has a name so far: its start, its end, and a pointer to it.
    named: Vec<(BigInt, BigInt, String)>,
    inputs: Vec<Input>,
}

fn shown(value: &BigInt, shape: &Shape) -> String {
    match (&shape.kind, u64::try_from(value)) {
        (ShapeKind::Float, Ok(bits)) if shape.size == 4 => format!("{:?}", f32::from_bits(bits as u32)),
        (ShapeKind::Float, Ok(bits)) => format!("{:?}", f64::from_bits(bits)),
        (ShapeKind::Integer { names, .. }, _) => names
            .iter()
            .find(|name| BigInt::from(name.0) == *value)
            .map_or_else(|| value.to_string(), |name| name.1.clone()),
        _ => value.to_string(),
    }
}

impl Lister<'_> {
    fn add(&mut self, name: &str, value: String, notable: bool, meets: bool) {
        if self.inputs.len() < if notable { MOST_INPUTS } else { MOST_ZEROS } {
            self.inputs.push(Input { name: name.into(), value, notable, meets });
        }
    }

    fn scalar(&mut self, name: &str, shape: &Shape, value: BigInt, depth: u32) {
        let ShapeKind::Pointer(pointer) = &shape.kind else {
            return self.add(name, shown(&value, shape), value != BigInt::ZERO, false);
        };
        let x = &self.run.formulas;
        let ends = self.run.granted.iter().filter_map(|(region, _)| x.value(region.start).zip(x.value(region.end)));
        let end = ends
            .filter(|(start, end)| value <= *start && *start < &value + pointer.pointee_size.max(1) && start < end)
            .map(|it| it.1)
            .max();
        let meets = |(start, last, _): &&(BigInt, BigInt, String)| {
            value < *last && *start < end.clone().unwrap_or(&value + 1u8)
        };
        if let Some((start, _, other)) = self.named.iter().find(meets).cloned() {
            let distance = &value - start;
            self.add(
                name,
                if distance == BigInt::ZERO { other } else { format!("(char *){other} + {distance}") },
                true,
                true,
            );
        } else if end.is_none() {
            self.add(
                name,
                if value == BigInt::ZERO { "NULL".into() } else { format!("{value:#x}, which is not valid") },
                true,
                false,
            );
        }
        let (Some(end), Some(pointee)) =
            (end, self.program.source.shape_of(pointer.pointee_type).filter(|it| it.size > 0 && depth < DEEPEST))
        else {
            return;
        };
        let count = u64::try_from((&end - &value + pointee.size - 1u8) / pointee.size).unwrap_or(u64::MAX);
        self.named.push((value.clone(), end, name.into()));
        for at in 0..count.min(MOST_ELEMENTS) {
            let own = if count == 1 { format!("*{name}") } else { format!("{name}[{at}]") };
            self.object(&own, &pointee, &value + at * pointee.size, depth + 1);
        }
    }

    fn object(&mut self, name: &str, shape: &Shape, address: BigInt, depth: u32) {
        let x = &self.run.formulas;
        let read =
            |address: &BigInt, bytes: u64, signed| x.read(self.memory, x.number(address.clone()), bytes as u32, signed);
        let is_signed = |shape: &Shape| matches!(shape.kind, ShapeKind::Integer { signed: true, .. });
        match &shape.kind {
            ShapeKind::Opaque => {}
            ShapeKind::Array { element, count } => {
                let name = if name.starts_with('*') { format!("({name})") } else { name.into() };
                (0..MOST_ELEMENTS.min(*count))
                    .for_each(|at| self.object(&format!("{name}[{at}]"), element, &address + at * element.size, depth));
            }
            ShapeKind::Record { members, .. } => {
                for member in members {
                    let own = match name.strip_prefix('*') {
                        _ if member.name.is_empty() => name.to_owned(),
                        Some(pointer) => format!("{pointer}->{}", member.name),
                        None => format!("{name}.{}", member.name),
                    };
                    let Some((low, width)) = member.bits else {
                        self.object(&own, &member.shape, &address + member.offset, depth);
                        continue;
                    };
                    let container =
                        x.read(self.memory, x.number(&address + member.offset), (low + width).div_ceil(8), false);
                    let value =
                        x.wrap(x.slice(container, low, width), Word { width, signed: is_signed(&member.shape) });
                    self.scalar(&own, &member.shape, x.value(value).unwrap_or_default(), depth);
                }
            }
            _ => {
                let value = x.value(read(&address, shape.size, is_signed(shape))).unwrap_or_default();
                self.scalar(name, shape, value, depth);
            }
        }
    }
}

impl Counterexample {
    pub fn new(program: Specified, topic: Topic, run: &Conditions) -> Counterexample {
        let (x, memory) = (&run.formulas, run.supplied.first().map_or(Expr::TRUE, |supplied| supplied.value));
        let mut lister = Lister { program, run, memory, named: Vec::new(), inputs: Vec::new() };
        let function =
            if let Topic::Function(id) = topic { Some(&program.source.functions()[id.index()]) } else { None };
        let Some((function, signature)) = function.and_then(|it| Some((it, it.signature.as_ref().ok()?))) else {
            return Counterexample {
                step: Step { function: String::new(), inputs: Vec::new(), events: Vec::new() },
                result: None,
            };
        };
        let placed = |(id, &address): (&iotsv_iots::GlobalId, &Expr)| {
            Some((&program.source.globals()[id.index()], x.value(address)?))
        };
        let globals: Vec<_> = run
            .globals
            .iter()
            .filter_map(placed)
            .filter(|(global, _)| !global.constant && global.volatile.is_empty())
            .collect();
        lister.named.extend(
            globals.iter().map(|(global, start)| (start.clone(), start + global.size, format!("&{}", global.name))),
        );
        for ((name, shape), &argument) in function.parameter_names.iter().zip(&signature.parameters).zip(&run.arguments)
        {
            let value = x.value(argument).unwrap_or_default();
            if shape.is_aggregate() {
                lister.object(name, shape, value, 0)
            } else {
                lister.scalar(name, shape, value, 0)
            }
        }
        globals.into_iter().for_each(|(global, start)| lister.object(&global.name, &global.shape, start, 0));
        for supplied in run.supplied.iter().filter(|supplied| x.get(supplied.value).sort == Sort::Integer) {
            let line = if let Place::Text { line, .. } = supplied.place { line } else { 0 };
            let name = format!("what {} on line {line}", supplied.what);
            lister.add(&name, x.value(supplied.value).unwrap_or_default().to_string(), true, false);
        }
        let result = run
            .result
            .and_then(|result| x.value(result))
            .zip(signature.result.as_ref())
            .filter(|it| !matches!(it.1.kind, ShapeKind::Pointer(_)));
        Counterexample {
            step: Step { function: function.name.clone(), inputs: lister.inputs, events: Vec::new() },
            result: result.map(|(value, shape)| format!("{} returns {}", function.name, shown(&value, shape))),
        }
    }
}
