//! What tests.c declares and defines, so that it links with the sources alone.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use iotsv_c::interface::{Exported, Spelling};
use iotsv_iots::{FunctionId, GlobalId, Linkage, Source};

use super::portable::merged;
use crate::model::roots::{Call, RootKind};
use crate::model::script::{Datum, Key, Script};
use crate::run::bench::Bench;
use crate::run::machine::Machine;

/// The bytes of registers that are watched together, and those that are mapped together.
const REGISTER_LINE: u64 = 256;
const REGISTER_BLOCK: u64 = 0x1_0000;

/// What the scripts use.
#[derive(Default)]
pub struct Used {
    /// Each buffer's number of elements.
    buffers: BTreeMap<Key, u64>,
    calls: BTreeSet<Key>,
    lines: BTreeSet<u64>,
    pub most_calls: usize,
    pub leaves: bool,
}

impl Used {
    /// Says whether the script uses registers.
    pub fn add(&mut self, script: &Script, registers: Key) -> bool {
        for &(key, count) in &script.extents {
            self.buffers.entry(key).and_modify(|known| *known = count.max(*known)).or_insert(count);
        }
        let mut has_registers = false;
        for (action, _) in &script.actions {
            self.calls.extend(action.answers.iter().map(|answer| answer.callee).chain([action.callee]));
            (self.most_calls, self.leaves) = (self.most_calls.max(action.answers.len()), self.leaves || action.leaves);
            let answers = action.answers.iter().flat_map(|answer| answer.checks.iter().chain(&answer.sets));
            for item in answers.chain(&action.sets).chain(&action.checks) {
                if let Datum::Callback(key) = item.datum {
                    self.calls.insert(key);
                }
                if item.spot.root == registers {
                    self.lines.insert(4 * u64::from(item.spot.leaf) / REGISTER_LINE * REGISTER_LINE);
                    has_registers = true;
                }
            }
        }
        has_registers
    }
}

/// The parts of the file that name types.
#[derive(Default)]
pub struct Declarations {
    /// Of the sources' names, and of the test's own objects.
    pub objects: String,
    pub functions: String,
    /// The body of the function that registers the objects.
    pub watching: String,
    pub watched: usize,
}

/// Some declarations, with the integer types that suit both targets.
fn portable(bench: &mut Bench, mut declare: impl FnMut(&mut Machine) -> Option<String>) -> String {
    let (own, is_wide) = (declare(&mut bench.main).unwrap_or_default(), bench.main.subject.layout.pointer_width == 64);
    bench.twin.as_mut().and_then(declare).and_then(|twin| merged(&own, &twin, is_wide)).unwrap_or(own)
}

fn heading(call: &Call, with_names: bool) -> String {
    let name = |name: &'_ str| if with_names { format!("iotsv_{name}") } else { String::new() };
    let parameters = call.passed().take(call.prototype.parameters.len());
    let mut list: Vec<String> =
        parameters.map(|(passed, member)| passed.spelling.declare(&name(&member.name))).collect();
    list.extend((call.prototype.is_variadic && !list.is_empty()).then(|| "...".into()));
    list.extend(list.is_empty().then(|| "void".into()));
    let result = call.prototype.result.as_ref().map_or_else(|| Spelling::plain("void"), |it| it.spelling.clone());
    result.declare(&format!("{}({})", call.name, list.join(", ")))
}

/// A function's record, and the function that calls it or stands for it.
fn function(machine: &Machine, root: usize, name: &str, record: &str) -> Option<String> {
    let call = machine.roots.call(root).filter(|call| call.name == name)?;
    let members: String =
        call.passed().map(|(it, member)| format!("    {};\n", it.spelling.declare(&member.name))).collect();
    if members.is_empty() && !call.is_outside {
        return Some(format!("static void iotsv_call_{name}(void) {{ {name}(); }}\n\n"));
    }
    let members = if members.is_empty() { "    char unused;\n".into() } else { members };
    let (parameters, result) = call.members.split_at(call.prototype.parameters.len());
    let mut text = format!("static struct {{\n{members}}} {record};\n\n");
    if !call.is_outside {
        let arguments: Vec<String> = parameters.iter().map(|member| format!("{record}.{}", member.name)).collect();
        let kept = result.first().map(|member| format!("{record}.{} = ", member.name)).unwrap_or_default();
        let _ = writeln!(text, "static void iotsv_call_{name}(void) {{ {kept}{name}({}); }}\n", arguments.join(", "));
        return Some(text);
    }
    let _ = writeln!(text, "{}{}\n{{", if call.function.is_none() { "static " } else { "" }, heading(&call, true));
    parameters.iter().for_each(|member| _ = writeln!(text, "    {record}.{0} = iotsv_{0};", member.name));
    let _ = writeln!(text, "    iotsv_answer(&{record}, \"this call of {name} should not be made\");");
    text += if call.prototype.never_returns { "    iotsv_leave();\n" } else { "" };
    result.iter().for_each(|member| _ = writeln!(text, "    return {record}.{};", member.name));
    Some(text + "}\n\n")
}

fn is_name(name: &str) -> bool {
    name.chars().all(|it| it.is_alphanumeric() || it == '_')
}

impl Declarations {
    pub fn of(bench: &mut Bench, used: &Used) -> Declarations {
        let mut all = Declarations::default();
        all.globals(bench);
        all.buffers(bench, used);
        all.functions(bench, used);
        let blocks: BTreeSet<u64> = used.lines.iter().map(|line| line / REGISTER_BLOCK * REGISTER_BLOCK).collect();
        blocks
            .iter()
            .for_each(|block| _ = writeln!(all.watching, "    if (!iotsv_map({block:#x}u))\n        return 0;"));
        used.lines.iter().for_each(|line| all.watch("_REGISTERS", &format!("{line:#x}")));
        all
    }

    fn watch(&mut self, how: &str, name: &str) {
        let _ = writeln!(self.watching, "    IOTSV_WATCH{how}({name})");
        self.watched += 1;
    }

    fn globals(&mut self, bench: &mut Bench) {
        let subject = bench.main.subject;
        for (index, global) in subject.globals().iter().enumerate() {
            let (name, is_outside) = (&global.name, global.linkage == Linkage::Outside);
            let thread = if global.attributes.is_thread_local { "_Thread_local " } else { "" };
            self.objects += &portable(bench, |machine| match &machine.subject.interface.globals[index] {
                Exported::Declared((spelling, _)) if is_outside => {
                    Some(format!("{thread}{} IOTSV_ALIGNED;\n", spelling.declare(name)))
                }
                Exported::Declared((spelling, _)) => Some(format!("extern {thread}{};\n", spelling.declare(name))),
                Exported::Unspeakable if is_outside && is_name(name) => {
                    Some(format!("{thread}unsigned char {name}[256] IOTSV_ALIGNED;\n"))
                }
                _ => None,
            });
            if subject.is_shared(GlobalId(index as u32)) && global.size > 0 {
                let has_addresses = global.initial.as_ref().is_ok_and(|initial| !initial.addresses.is_empty());
                self.watch(if has_addresses { "_KEEPING" } else { "" }, name);
            }
        }
    }

    /// Each has one element more than is used, in which a write beyond its end shows.
    fn buffers(&mut self, bench: &mut Bench, used: &Used) {
        let name = |key: &Key| bench.main.roots.find(*key).map(|root| bench.main.roots.list[root].text.clone());
        let buffers: BTreeMap<String, (Key, u64)> =
            used.buffers.iter().filter_map(|(key, &count)| Some((name(key)?, (*key, count)))).collect();
        for (name, (key, count)) in buffers {
            self.objects += &portable(bench, |machine| {
                let RootKind::Buffer { element, .. } = &machine.roots.list[machine.roots.find(key)?].kind else {
                    return None;
                };
                let element = element.clone().unwrap_or_else(|| Spelling::plain("unsigned char"));
                Some(format!("static {} IOTSV_ALIGNED;\n", element.declare(&format!("{name}[{}]", count + 1))))
            });
            self.watch("", &name);
        }
    }

    fn functions(&mut self, bench: &mut Bench, used: &Used) {
        let subject = bench.main.subject;
        let mut roots = Vec::new();
        for (function, id) in subject.functions().iter().zip((0..).map(FunctionId)).filter(|(it, _)| it.name != "main")
        {
            self.objects += &portable(bench, |machine| {
                let root = machine.roots.of_function(id)?;
                Some(heading(&*machine.roots.call(root)?, false) + ";\n")
            });
            let is_outside = function.linkage == Linkage::Outside;
            let root = bench.main.roots.of_function(id);
            roots.extend(root.filter(|&root| is_outside || used.calls.contains(&bench.main.roots.list[root].key)));
            if is_outside
                && matches!(subject.interface.functions[id.index()], Exported::Unspeakable)
                && is_name(&function.name)
            {
                let complaint =
                    format!("iotsv_answer(&iotsv_callee, \"this call of {} should not be made\");", function.name);
                let _ = writeln!(self.functions, "void {}(void) {{ {complaint} }}\n", function.name);
            }
        }
        let callbacks = used.calls.iter().filter_map(|&key| bench.main.roots.find(key));
        roots.extend(callbacks.filter(|&root| bench.main.roots.call(root).is_some_and(|call| call.function.is_none())));
        for root in roots {
            let (own, call) = (&bench.main.roots.list[root], bench.main.roots.call(root));
            let (key, record, name) =
                (own.key, own.text.clone(), call.map(|call| call.name.clone()).unwrap_or_default());
            self.functions += &portable(bench, |machine| function(machine, machine.roots.find(key)?, &name, &record));
        }
    }
}
