//! The text and DOT forms of a system.

use std::collections::BTreeMap;
use std::fmt::Write;

use rustc_hash::FxHashMap;

use crate::{Access, CallResult, Effect, Exit, Location, Machine, Op, Place, Role, Source, System, Term, Var};

/// The deepest term that is printed in one piece.
const DEEPEST: u32 = 12;

/// A system with what names its globals, functions and places.
#[derive(Clone, Copy)]
pub struct Listing<'a> {
    pub system: &'a System,
    pub source: Option<&'a dyn Source>,
    pub machine: Option<&'a dyn Machine>,
}

impl Location {
    /// Whether it takes input from the outside, gives output, or neither, as far as its own effects
    /// show. Machine code does not say which of its accesses are volatile.
    pub fn role(&self) -> Role {
        let role = |effect: &Effect| match effect {
            Effect::Load { access, .. } if access.volatile => Some(Role::Input),
            Effect::Store { access, .. } if access.volatile => Some(Role::Output),
            Effect::Barrier { .. } => Some(Role::Output),
            _ => None,
        };
        self.effects.iter().find_map(role).unwrap_or(Role::Processing)
    }
}

fn role_name(role: Role) -> &'static str {
    match role {
        Role::Input => "input",
        Role::Output => "output",
        Role::Processing => "processing",
    }
}

/// `text` for the inside of a quoted DOT string.
fn escaped(text: &str) -> String {
    text.replace('\\', "\\\\").replace('"', "\\\"").replace(char::is_control, " ")
}

/// One location in words: its effects, then each transition's guard and target.
struct Described {
    lines: Vec<String>,
    transitions: Vec<(String, u32)>,
}

impl Listing<'_> {
    /// The variables, then each location with its effects and guarded transitions.
    pub fn text(&self) -> String {
        let system = self.system;
        let mut text = format!("system {}\n", system.name);
        for var in self.used_variables() {
            let variable = &system.variables[var.index()];
            let _ = writeln!(text, "  {} {}: {} bits", role_name(variable.role), self.variable(var), variable.width);
        }
        for (local, index) in system.locals.iter().zip(0..) {
            let _ = writeln!(text, "  object {}: {} bytes", self.local(index), local.size);
        }
        for (location, at) in system.locations.iter().zip(0..) {
            let _ = writeln!(text, "L{at} {} at {}", role_name(location.role()), self.place(location.place));
            let Described { lines, transitions } = self.describe(location);
            for line in lines {
                let _ = writeln!(text, "  {line}");
            }
            for (guard, next) in transitions {
                let _ = writeln!(text, "  {guard}{}-> L{next}", if guard.is_empty() { "" } else { " " });
            }
        }
        text
    }

    /// What a location computes and tests, without what it leaves undefined.
    pub fn computation(&self, location: &Location) -> Vec<String> {
        let computes = |effect: &&Effect| {
            use Effect::*;
            matches!(effect, Assign(_) | Load { .. } | Store { .. } | Copy { .. } | Fill { .. } | Barrier { .. })
        };
        let effects = location.effects.iter().filter(computes).cloned().collect();
        let Described { mut lines, transitions } = self.describe(&Location { effects, ..location.clone() });
        lines.extend(transitions.into_iter().take(1).map(|(guard, _)| guard).filter(|guard| !guard.is_empty()));
        lines
    }

    /// A graph for Graphviz. Input locations are green and output locations are orange.
    pub fn dot(&self) -> String {
        let mut text =
            format!("digraph \"{}\" {{\n  node [shape=box, fontname=monospace];\n", escaped(&self.system.name));
        for (location, at) in self.system.locations.iter().zip(0..) {
            let Described { lines, transitions } = self.describe(location);
            let heading = format!("L{at} {}", self.place(location.place));
            let label: String = [heading].iter().chain(&lines).map(|line| escaped(line) + "\\l").collect();
            let style = match location.role() {
                Role::Input => ", style=filled, fillcolor=palegreen",
                Role::Output => ", style=filled, fillcolor=orange",
                Role::Processing => "",
            };
            let _ = writeln!(text, "  L{at} [label=\"{label}\"{style}];");
            for (guard, next) in transitions {
                let _ = writeln!(text, "  L{at} -> L{next} [label=\"{}\"];", escaped(&guard));
            }
        }
        text + "}\n"
    }

    fn used_variables(&self) -> Vec<Var> {
        let system = self.system;
        let effects = || system.locations.iter().flat_map(|location| &location.effects);
        let exits = system.locations.iter().flat_map(|location| location.exit.terms());
        let read = system.terms.cone(effects().flat_map(Effect::terms).chain(exits)).into_iter();
        let read = read.filter_map(|term| if let Op::Var(id) = system.terms[term].op { Some(Var(id)) } else { None });
        let mut used: Vec<Var> =
            read.chain(effects().flat_map(Effect::assigned)).chain(system.parameters.clone()).collect();
        used.sort_unstable();
        used.dedup();
        used
    }

    fn place(&self, place: Place) -> String {
        match (place, self.source, self.machine) {
            (Place::Text { file, line, column, .. }, source, _) => {
                let path = source.and_then(|source| source.files().get(file as usize)?.file_name());
                format!("{}:{line}:{column}", path.unwrap_or_default().display())
            }
            (Place::Code(address), _, Some(machine)) => {
                let instruction =
                    machine.disassemble(address).map(|(text, _)| format!(" ({text})")).unwrap_or_default();
                format!("{:#x}{instruction}", address.wrapping_sub(machine.image().bias))
            }
            (Place::Code(address), _, None) => format!("{address:#x}"),
        }
    }

    /// A variable's name, numbered if an earlier one has it too.
    fn variable(&self, var: Var) -> String {
        let name = &self.system.variables[var.index()].name;
        let taken = name.is_empty() || self.system.variables[..var.index()].iter().any(|other| other.name == *name);
        if taken { format!("{name}#{}", var.0) } else { name.clone() }
    }

    fn local(&self, index: u32) -> String {
        format!("{}#{index}", self.system.locals[index as usize].name)
    }

    /// Prints `roots`. A part that is deep, or large and shared, first gets a `let` line of its own.
    fn terms(&self, roots: Vec<Term>, lines: &mut Vec<String>) -> BTreeMap<Term, String> {
        let dag = &self.system.terms;
        let parts = dag.cone(roots.clone());
        let mut uses = FxHashMap::<Term, u32>::default();
        for &used in parts.iter().flat_map(|&part| dag[part].args()).chain(&roots) {
            *uses.entry(used).or_default() += 1;
        }
        let (mut names, mut depths) = (FxHashMap::default(), FxHashMap::<Term, u32>::default());
        for part in parts {
            let depth = dag[part].args().iter().map(|arg| depths.get(arg).unwrap_or(&0) + 1).max().unwrap_or(0);
            let name = match (dag[part].op, self.source) {
                (Op::Var(id), _) => self.variable(Var(id)),
                (Op::Local(id), _) => format!("&{}", self.local(id)),
                (Op::Global(id), Some(source)) => format!("&{}", source.globals()[id as usize].name.escape_debug()),
                (Op::Function(id), Some(source)) => source.functions()[id as usize].name.clone(),
                _ if depth >= DEEPEST || depth > 1 && uses[&part] > 1 => {
                    lines.push(format!(
                        "let %{} = {}",
                        part.0,
                        dag.display_with(part, &|it| names.get(&it).cloned(), &|_| None)
                    ));
                    format!("%{}", part.0)
                }
                _ => {
                    depths.insert(part, depth);
                    continue;
                }
            };
            names.insert(part, name);
        }
        roots.into_iter().map(|root| (root, dag.display_with(root, &|it| names.get(&it).cloned(), &|_| None))).collect()
    }

    fn describe(&self, location: &Location) -> Described {
        let mut lines = Vec::new();
        for effect in &location.effects {
            let printed = self.terms(effect.terms(), &mut lines);
            lines.push(self.effect(effect, &printed));
        }
        let printed = self.terms(location.exit.terms(), &mut lines);
        let (line, guards) = match &location.exit {
            Exit::Goto(_) => (None, vec![String::new()]),
            Exit::Branch { condition, .. } => (None, vec![format!("[{}]", printed[condition]), "[else]".into()]),
            Exit::Unsupported(what) => (Some(format!("unsupported: {what}")), Vec::new()),
            Exit::Return => (Some("return".into()), Vec::new()),
            Exit::Call { callee, arguments, result, .. } => {
                let arguments: Vec<&str> = arguments.iter().map(|argument| &*printed[argument]).collect();
                let result = match result {
                    CallResult::None => String::new(),
                    CallResult::Scalar(var) => format!("{} := ", self.variable(*var)),
                    CallResult::Buffer(buffer) => format!("memory[{}] := ", printed[buffer]),
                };
                (Some(format!("{result}call {}({})", printed[callee], arguments.join(", "))), vec![String::new()])
            }
            Exit::Enter { target, .. } => (Some(format!("call {}", printed[target])), vec![String::new()]),
            Exit::Jump { target, known } => {
                let guards = known.iter().map(|(address, _)| format!("[to {address:#x}]"));
                (Some(format!("jump {}", printed[target])), guards.collect())
            }
        };
        lines.extend(line);
        Described {
            lines,
            transitions: guards.into_iter().zip(location.exit.successors().iter().map(|at| at.0)).collect(),
        }
    }

    fn effect(&self, effect: &Effect, printed: &BTreeMap<Term, String>) -> String {
        let memory = |access: &Access, width| {
            format!("{}{width}[{}]", if access.volatile { "volatile" } else { "memory" }, printed[&access.address])
        };
        match effect {
            Effect::Assign(pairs) => {
                let pairs = pairs.iter().map(|(var, term)| format!("{} := {}", self.variable(*var), printed[term]));
                pairs.collect::<Vec<_>>().join(" || ")
            }
            Effect::Havoc(var) => format!("{} := any", self.variable(*var)),
            Effect::Load { into, access } => {
                format!("{} := {}", self.variable(*into), memory(access, self.system.variables[into.index()].width))
            }
            Effect::Store { value, access } => {
                format!("{} := {}", memory(access, self.system.terms[*value].width), printed[value])
            }
            Effect::Copy { to, from, length } => {
                format!("copy {} bytes from {} to {}", printed[length], printed[from], printed[to])
            }
            Effect::Fill { to, byte, length } => {
                format!("fill {} bytes at {} with {}", printed[length], printed[to], printed[byte])
            }
            Effect::Barrier { instruction, clobbers } => {
                format!("barrier {instruction:?}{}", if *clobbers { ", clobbers memory" } else { "" })
            }
            Effect::Assume(sentence) => format!("assume {sentence:?}"),
            Effect::Trap { when, reason } => format!("trap ({reason}) if {}", printed[when]),
            Effect::Hazard { when, kind } => format!("undefined ({kind:?}) if {}", printed[when]),
            Effect::Dereference { pointer, size, align, .. } => {
                format!("dereference {}: {size} bytes, aligned to {align}", printed[pointer])
            }
            Effect::Relate(a, b) => format!("relate {} and {}", printed[a], printed[b]),
            Effect::Expose(pointer) => format!("expose {}", printed[pointer]),
            Effect::Forget { address, .. } => format!("forget the padding at {}", printed[address]),
            Effect::Begin(local) => format!("begin {}", self.local(*local)),
            Effect::End(local) => format!("end {}", self.local(*local)),
        }
    }
}
