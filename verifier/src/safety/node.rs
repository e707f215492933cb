//! A step function that takes pointers or structs, and its reset function, as calls that take only numbers.
//!
//! Each such parameter gets a global object of its own, and so does each pointer within those objects. Functions that
//! are added to the sources pass their addresses on.

use std::fmt::Write;
use std::sync::Arc;

use iotsv_c::Program;
use iotsv_iots::{Function, FunctionId, Shape, ShapeKind, Signature, Source};

use super::property::type_name;
use crate::Error;

/// The function that calls the step, and the one that calls the reset function.
pub const STEP: &str = "__iotsv_step";
pub const INIT: &str = "__iotsv_init";
const RESULT: &str = "__iotsv_result";
/// Pointers beyond this many objects get none, so that following one is `unknown`.
const MOST_OBJECTS: usize = 1024;

pub struct Object {
    /// As the user would write it: `*out`, or `in` for an array or a struct that is passed by value.
    pub name: String,
    /// The step's parameter that it stands for.
    pub parameter: Option<String>,
    pub by_value: bool,
    /// The offset of each pointer in it that has an object, and that object.
    pub pointers: Vec<(u64, usize)>,
    shape: Arc<Shape>,
    /// If the parameter is declared as an array: its length. `shape` is that of an element.
    length: Option<u64>,
}

impl Object {
    fn dimension(&self) -> String {
        self.length.map(|length| format!("[{length}]")).unwrap_or_default()
    }
}

#[derive(Default)]
pub struct Node {
    pub objects: Vec<Object>,
    /// The declarations of the step's parameters that are numbers, and their names.
    pub numbers: Vec<String>,
    pub number_names: Vec<String>,
    /// Declarations that give the other parameters their names within a function.
    pub bindings: String,
    /// The objects, and [`STEP`]. It follows the step's definition.
    pub code: String,
    has_result: bool,
}

pub fn symbol(object: usize) -> String {
    format!("__iotsv_object_{object}")
}

/// A part of an object as C names it, from the object's name and a path such as `.a[2]`.
pub fn part(name: &str, path: &str) -> String {
    match (name.strip_prefix('*'), path.strip_prefix('.')) {
        (Some(pointer), Some(member)) if !pointer.starts_with('*') => format!("{pointer}->{member}"),
        (Some(_), _) if !path.is_empty() => format!("({name}){path}"),
        _ => format!("{name}{path}"),
    }
}

fn signature(function: &Function) -> Result<&Signature, Error> {
    function.signature.as_deref().map_err(|why| Error::new(format_args!("{}: {why}", function.name)))
}

/// The complete type of data that a pointer is to.
fn pointee(source: &Program, shape: &Shape) -> Option<Arc<Shape>> {
    let ShapeKind::Pointer(pointer) = &shape.kind else { return None };
    source.shape_of(pointer.pointee_type).filter(|_| pointer.pointee_size > 0)
}

/// Whether two types, perhaps of two files, have the same layout and names.
fn is_alike(first: &Shape, second: &Shape) -> bool {
    first.size == second.size
        && match (&first.kind, &second.kind) {
            (ShapeKind::Record { members: ours, .. }, ShapeKind::Record { members: theirs, .. }) => {
                let alike = |(a, b): (&iotsv_iots::Member, &iotsv_iots::Member)| {
                    (&a.name, a.offset, a.bits) == (&b.name, b.offset, b.bits) && is_alike(&a.shape, &b.shape)
                };
                ours.len() == theirs.len() && ours.iter().zip(theirs).all(alike)
            }
            (ShapeKind::Array { element: ours, .. }, ShapeKind::Array { element: theirs, .. }) => {
                is_alike(ours, theirs)
            }
            (ShapeKind::Pointer(_), ShapeKind::Pointer(_)) => true,
            (ours, theirs) => ours == theirs,
        }
}

/// The pointers in a type, outside unions, each with its path and its offset.
fn pointers_in(shape: &Shape) -> Vec<(String, u64, &Shape)> {
    let within = |step: &str, start: u64, (path, offset, shape): &(String, u64, _)| {
        (format!("{step}{path}"), start + offset, *shape)
    };
    match &shape.kind {
        ShapeKind::Pointer(_) => vec![(String::new(), 0, shape)],
        ShapeKind::Array { element, count } => {
            let (inner, mut all) = (pointers_in(element), Vec::new());
            for index in (0..*count).take(MOST_OBJECTS.checked_div(inner.len()).unwrap_or(0)) {
                all.extend(inner.iter().map(|it| within(&format!("[{index}]"), index * element.size, it)));
            }
            all
        }
        ShapeKind::Record { members, declared, .. } if !declared.is_union => {
            let mut all = Vec::new();
            for member in members {
                let step = if member.name.is_empty() { String::new() } else { format!(".{}", member.name) };
                all.extend(pointers_in(&member.shape).iter().map(|it| within(&step, member.offset, it)));
            }
            all
        }
        _ => Vec::new(),
    }
}

fn parameter_list(declarations: &[String]) -> String {
    if declarations.is_empty() { "void".into() } else { declarations.join(", ") }
}

impl Node {
    pub fn new(source: &Program, id: FunctionId) -> Result<Node, Error> {
        let step = &source.functions()[id.index()];
        let (mut node, signature) = (Node::default(), signature(step)?);
        let (mut code, mut arguments, mut stand_ins) =
            ("\n\n#line 1 \"--function\"\n".to_owned(), Vec::new(), Vec::new());
        for (position, (shape, name)) in signature.parameters.iter().zip(&step.parameter_names).enumerate() {
            if let Some(number) = type_name(shape) {
                node.numbers.push(format!("{number} {name}"));
                node.number_names.push(name.clone());
                arguments.push(name.clone());
                stand_ins.push("0".to_owned());
                continue;
            }
            let object = node.add_parameter(source, id, position, &mut code)?;
            node.objects[object].parameter = Some(name.clone());
            let argument = node.argument(object);
            _ = write!(node.bindings, "__typeof__({argument}) const {name} = {argument};");
            arguments.push(argument.clone());
            stand_ins.push(argument);
        }
        let (call, numbers) = (format!("({})({})", step.name, arguments.join(", ")), parameter_list(&node.numbers));
        let result = signature.result.as_deref().filter(|shape| !matches!(shape.kind, ShapeKind::Pointer(_)));
        node.has_result = result.is_some();
        if node.has_result {
            _ = write!(code, "__typeof_unqual__(({})({})) {RESULT};", step.name, stand_ins.join(", "));
        }
        _ = match result.map(type_name) {
            Some(Some(number)) => write!(code, "{number} {STEP}({numbers}) {{ return {RESULT} = {call}; }}"),
            Some(None) => write!(code, "void {STEP}({numbers}) {{ {RESULT} = {call}; }}"),
            None => write!(code, "void {STEP}({numbers}) {{ {call}; }}"),
        };
        Ok(Node { code, ..node })
    }

    /// A declaration that gives the name `result` to what the step last returned, if it returns anything.
    pub fn result_binding(&self) -> Option<String> {
        self.has_result.then(|| format!("__typeof__({RESULT}) result = {RESULT};"))
    }

    /// The definition of [`INIT`], to follow that of `init`. A pointer gets the step's object of its type: the one of
    /// its name, or else the first that is left.
    pub fn init(&mut self, source: &Program, id: FunctionId) -> Result<String, Error> {
        let init = &source.functions()[id.index()];
        let parameters: Vec<_> = signature(init)?.parameters.iter().zip(&init.parameter_names).collect();
        let (mut code, mut shared) = ("\n\n#line 1 \"--init\"\n".to_owned(), vec![None; parameters.len()]);
        for by_name in [true, false] {
            for (position, &(shape, name)) in parameters.iter().enumerate() {
                let fits = |&number: &usize| {
                    let object = &self.objects[number];
                    let is_free = !object.by_value && !shared.contains(&Some(number));
                    is_free
                        && object.parameter.as_ref().is_some_and(|own| !by_name || own == name)
                        && pointee(source, shape).is_some_and(|target| is_alike(&target, &object.shape))
                };
                shared[position] = shared[position].or_else(|| (0..self.objects.len()).find(fits));
            }
        }
        let takes_pointer = parameters.iter().any(|(shape, _)| matches!(shape.kind, ShapeKind::Pointer(_)));
        if takes_pointer && shared.iter().all(Option::is_none) {
            let error =
                format!("--init: no parameter of {} points to a type that the step takes by pointer", init.name);
            return Err(Error::new(error).with_help("name the reset function of this node"));
        }
        let (mut numbers, mut arguments) = (Vec::new(), Vec::new());
        for (position, &(shape, name)) in parameters.iter().enumerate() {
            arguments.push(match (type_name(shape), shared[position]) {
                (Some(number), _) => {
                    numbers.push(format!("{number} {name}"));
                    name.clone()
                }
                (None, Some(object)) => {
                    let target = format!("__builtin_iotsv_target({}, {position})", init.name);
                    _ = write!(
                        code,
                        "extern __typeof__(*{target}) {}{};",
                        symbol(object),
                        self.objects[object].dimension()
                    );
                    self.argument(object)
                }
                (None, None) => self.add_parameter(source, id, position, &mut code).map(|it| self.argument(it))?,
            });
        }
        Ok(code
            + &format!("void {INIT}({}) {{ ({})({}); }}\n", parameter_list(&numbers), init.name, arguments.join(", ")))
    }

    fn argument(&self, object: usize) -> String {
        match self.objects[object] {
            Object { by_value: true, .. } => symbol(object),
            Object { length: Some(_), .. } => format!("&{}[0]", symbol(object)),
            _ => format!("&{}", symbol(object)),
        }
    }

    fn add_parameter(
        &mut self,
        source: &Program,
        id: FunctionId,
        position: usize,
        code: &mut String,
    ) -> Result<usize, Error> {
        let (function, length) = (&source.functions()[id.index()], source.declared_length(id, position));
        let (shape, name) = (&signature(function)?.parameters[position], &function.parameter_names[position]);
        let by_value = matches!(shape.kind, ShapeKind::Record { .. });
        let Some(shape) = pointee(source, shape).or_else(|| by_value.then(|| shape.clone())) else {
            let error =
                format!("parameter `{name}` of {} is no number, struct or pointer to a complete type", function.name);
            return Err(Error::new(error).with_help("prove a function of your own that calls it on global variables"));
        };
        let name = if by_value || length.is_some() { name.clone() } else { format!("*{name}") };
        let target = format!("__builtin_iotsv_target({}, {position})", function.name);
        Ok(self.add(
            source,
            Object { name, parameter: None, by_value, pointers: Vec::new(), shape, length },
            &target,
            &[],
            code,
        ))
    }

    /// Defines an object of the type that `target` points to. A type that leads back to one of `outer` gets no more.
    fn add(&mut self, source: &Program, object: Object, target: &str, outer: &[&Shape], code: &mut String) -> usize {
        let (number, shape, name) = (self.objects.len(), object.shape.clone(), object.name.clone());
        let (own, outer, mut initializers) = (symbol(number), [outer, &[&*shape]].concat(), Vec::new());
        _ = write!(code, "extern __typeof__(*{target}) {own}{};", object.dimension());
        let array =
            object.length.map(|count| Shape { kind: ShapeKind::Array { element: shape.clone(), count }, ..*shape });
        self.objects.push(object);
        for (path, offset, pointer) in pointers_in(array.as_ref().unwrap_or(&shape)) {
            let is_new = |inner: &Arc<Shape>| !outer.iter().any(|it| is_alike(it, inner));
            let Some(shape) = pointee(source, pointer).filter(is_new).filter(|_| self.objects.len() < MOST_OBJECTS)
            else {
                continue;
            };
            let name = format!("*{}", part(&name, &path));
            let inner = Object { name, parameter: None, by_value: false, pointers: Vec::new(), shape, length: None };
            let inner = self.add(source, inner, &format!("__builtin_iotsv_target({own}{path})"), &outer, code);
            self.objects[number].pointers.push((offset, inner));
            initializers.push(format!("{path}{}&{}", if path.is_empty() { "" } else { " = " }, symbol(inner)));
        }
        let initializer =
            if initializers.is_empty() { String::new() } else { format!(" = {{ {} }}", initializers.join(", ")) };
        _ = write!(code, "__typeof__({own}) {own}{initializer};");
        number
    }
}
