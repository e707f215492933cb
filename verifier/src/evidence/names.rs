//! What the source calls the symbols of a run.

use iotsv_iots::{Op, Shape, ShapeKind, Term};
use iotsv_kernel::{Action, Cell, Event, Executor, Hop, Object, ObjectKind, Phi, Product, ProductNode, Root, Side};
use rustc_hash::FxHashMap;
use std::sync::Arc;

use crate::shapes::{Leaf, leaves_at};

/// A scalar that comes from outside: a parameter, a part of memory, or what an event yields.
#[derive(Clone)]
pub struct Supplied {
    /// As C would write it.
    pub name: String,
    /// Whether that name belongs to the entry point, and not to the program.
    pub is_local: bool,
    /// Tells repeated reads apart.
    pub occasion: String,
    pub term: Term,
    pub kind: ShapeKind,
}

/// An object as an expression of C.
pub(super) struct Holder {
    /// The object itself, or a pointer to it.
    pub name: String,
    pub is_pointer: bool,
    pub shape: Arc<Shape>,
}

impl Holder {
    /// The scalars at an offset, each with its name and its own offset.
    pub fn scalars(&self, offset: u64) -> Vec<(String, u64, Leaf<'_>)> {
        let index = if self.is_pointer { offset / self.shape.size.max(1) } else { 0 };
        let start = index * self.shape.size;
        let name = |path: &str| match path.strip_prefix('.') {
            _ if !self.is_pointer => format!("{}{path}", self.name),
            Some(member) if index == 0 => format!("{}->{member}", self.name),
            _ if index == 0 && path.is_empty() => format!("*{}", self.name),
            _ => format!("{}[{index}]{path}", self.name),
        };
        leaves_at(&self.shape, offset - start)
            .into_iter()
            .map(|leaf| (name(&leaf.path), start + leaf.offset, leaf))
            .collect()
    }
}

pub struct Names<'a> {
    executor: &'a Executor<'a>,
    function: &'a iotsv_iots::Function,
    /// By symbol.
    labels: FxHashMap<u32, String>,
    supplied: FxHashMap<u32, Supplied>,
    /// The terms that the labels stand for, such as a pointer whose low bits are known.
    labelled: FxHashMap<Term, String>,
}

impl<'a> Names<'a> {
    pub fn new(product: &'a Product<'a>) -> Names<'a> {
        let executor = product.executor();
        let function = &executor.map().source.functions()[executor.callee(Side::Source, &[]) as usize];
        let (labels, supplied, labelled) = Default::default();
        let mut names = Names { executor, function, labels, supplied, labelled };
        let shapes = function.signature.iter().flat_map(|signature| &signature.parameters);
        for ((&term, shape), name) in executor.parameters().iter().zip(shapes).zip(&function.parameter_names) {
            let kind = shape.kind.clone();
            names.add(Supplied { name: name.clone(), is_local: true, occasion: String::new(), term, kind });
        }
        names.label(executor.first_epoch(), "entry".into());
        if let Ok(machine) = executor.map().machine() {
            names.label(executor.objects()[iotsv_kernel::ObjectId::STACK.index()].base, "stack".into());
            for &(var, symbol) in executor.preserved() {
                names.label(symbol, format!("{}@entry", machine.variables()[var.index()].name));
            }
        }
        let mut seen = FxHashMap::<String, u32>::default();
        let events = product.nodes().iter().flat_map(|node| &node.segment).flat_map(|segment| &segment.record.events);
        for (event, number) in events.zip(1..) {
            event.epoch().into_iter().for_each(|epoch| names.label(epoch, format!("event{number}")));
            if let Some(mut source) = names.yielded(event) {
                let count = seen.entry(source.name.clone()).or_default();
                *count += 1;
                source.occasion = if *count > 1 { format!("#{count}") } else { String::new() };
                names.add(source);
            }
        }
        for (number, node) in product.nodes().iter().enumerate() {
            for phi in &node.phis {
                let (cell, side) = (names.cell(node, phi), if phi.side == Side::Machine { "'" } else { "" });
                names.label(phi.symbol, format!("{}{cell}{side}@{number}", if phi.mask { "undefined:" } else { "" }));
            }
        }
        names
    }

    /// The symbol that a term is made from.
    fn symbol(&self, term: Term) -> Option<u32> {
        let dag = self.executor.terms().dag();
        dag.cone([term]).into_iter().find_map(|part| if let Op::Var(id) = dag[part].op { Some(id) } else { None })
    }

    fn label(&mut self, term: Term, label: String) {
        if let Some(id) = self.symbol(term) {
            self.labelled.insert(term, label.clone());
            self.labels.insert(id, label);
        }
    }

    fn add(&mut self, source: Supplied) {
        self.label(source.term, format!("{}{}", source.name, source.occasion));
        self.supplied.extend(self.symbol(source.term).map(|id| (id, source)));
    }

    fn holder(&self, key: &Object) -> Option<Holder> {
        let (source, signature) = (self.executor.map().source, self.function.signature.as_ref().ok()?);
        let target = |name: String, shape: &Shape| match &shape.kind {
            ShapeKind::Pointer(pointer) => {
                Some(Holder { name, is_pointer: true, shape: source.shape_of(pointer.pointee_type)? })
            }
            _ => None,
        };
        let parameter = |index: u32| {
            self.function.parameter_names.get(index as usize).zip(signature.parameters.get(index as usize))
        };
        let root = match key.root {
            Root::Global(id) => {
                let global = &source.globals()[id.index()];
                Holder { name: global.name.clone(), is_pointer: false, shape: global.shape.clone() }
            }
            Root::Argument(index) => parameter(index).map(|(name, shape)| Holder {
                name: name.clone(),
                is_pointer: false,
                shape: shape.clone(),
            })?,
            Root::Parameter(index) => parameter(index).and_then(|(name, shape)| target(name.clone(), shape))?,
            _ => return None,
        };
        key.path.iter().try_fold(root, |holder, step| {
            let Hop::Cell(offset) = *step else { return None };
            holder.scalars(u64::try_from(offset).ok()?).into_iter().find_map(|(name, _, leaf)| target(name, leaf.shape))
        })
    }

    /// The scalar of the source that has this address: its name, whether that is local, and its type.
    fn scalar_at(&self, address: Term) -> Option<(String, bool, ShapeKind)> {
        let terms = self.executor.terms();
        let (base, at) = terms.split_offset(address);
        self.executor.objects().iter().find_map(|info| {
            let (own, start) = terms.split_offset(info.base);
            let offset = i64::try_from(at.checked_sub(start)?).ok().filter(|offset| info.span.contains(offset))?;
            let holder = (own == base && (own.is_some() || info.kind != ObjectKind::Outside))
                .then(|| self.holder(&info.key))??;
            let (name, _, leaf) = holder.scalars(offset as u64).into_iter().next()?;
            Some((name, !matches!(info.key.root, Root::Global(_)), leaf.shape.kind.clone()))
        })
    }

    /// What an access at an address names.
    pub fn target(&self, address: Term) -> String {
        match (self.scalar_at(address), self.executor.terms().value(address)) {
            (Some((name, ..)), _) => name,
            (None, Some(address)) => format!("*{address:#x}"),
            (None, None) => format!("*({})", self.show(address)),
        }
    }

    fn yielded(&self, event: &Event) -> Option<Supplied> {
        let unsigned = ShapeKind::Integer { signed: false, names: Vec::new() };
        let (name, is_local, kind) = match &event.action {
            Action::Read { address, .. } => {
                self.scalar_at(*address).unwrap_or_else(|| (self.target(*address), false, unsigned))
            }
            Action::Call { name, signature, .. } => {
                (format!("{name}()"), false, signature.result.as_ref()?.kind.clone())
            }
            Action::Write { .. } | Action::Barrier(_) => return None,
        };
        Some(Supplied { name, is_local, occasion: String::new(), term: event.input()?, kind })
    }

    fn cell(&self, node: &ProductNode, phi: &Phi) -> String {
        match &phi.cell {
            Cell::Epoch => "memory".into(),
            Cell::Variable(depth, var) => {
                let calls =
                    node.positions[phi.side as usize].point().and_then(|point| point.calls.get(..*depth as usize));
                let flow = calls.and_then(|calls| self.executor.flow_under(phi.side, calls).ok());
                let name = flow.and_then(|flow| Some(flow.system.variables.get(var.index())?.name.clone()));
                name.filter(|name| !name.is_empty()).unwrap_or_else(|| format!("t{}", var.0))
            }
            Cell::Bytes(key, start, end) => {
                let exact = self.holder(key).and_then(|holder| {
                    let scalars = holder.scalars(u64::try_from(*start).ok()?);
                    scalars
                        .into_iter()
                        .find(|(_, at, leaf)| (*at as i64, (at + leaf.size()) as i64) == (*start, *end))
                        .map(|it| it.0)
                });
                exact.unwrap_or_else(|| format!("{}[{start}..{end}]", self.object(key)))
            }
        }
    }

    fn object(&self, key: &Object) -> String {
        match self.holder(key) {
            Some(holder) if holder.is_pointer => format!("*{}", holder.name),
            _ if key.root == Root::Stack => "stack".into(),
            _ => self.executor.name(key),
        }
    }

    /// The scalars that a read of the memory which the outside has left overlaps.
    fn stored(&self, read: Term, value_of: &dyn Fn(Term) -> Option<u128>) -> Option<Vec<Supplied>> {
        let (terms, node) = (self.executor.terms(), self.executor.terms().node(read));
        let space = terms.node(node.arg(0));
        let (Op::Select, Op::Space(object)) = (node.op, space.op) else { return None };
        let key = &self.executor.objects().get(object as usize)?.key;
        let (holder, start) = (self.holder(key)?, u64::from(u32::try_from(value_of(node.arg(1))?).ok()?));
        let epoch = self.symbol(space.arg(0)).and_then(|id| self.labels.get(&id)).filter(|label| *label != "entry");
        let mut scalars: Vec<_> =
            (start..start + u64::from(node.width / 8)).flat_map(|at| holder.scalars(at)).collect();
        scalars.retain(|(.., leaf)| (1..=16).contains(&leaf.size()));
        scalars.dedup_by(|a, b| a.0 == b.0);
        let source = |(name, offset, leaf): (String, u64, Leaf)| {
            let bytes =
                terms.make(Op::Select, leaf.size() as u32 * 8, &[node.arg(0), terms.like(node.arg(1), offset.into())]);
            Supplied {
                name,
                is_local: !matches!(key.root, Root::Global(_)),
                occasion: epoch.map(|epoch| format!("@{epoch}")).unwrap_or_default(),
                term: leaf.bits.map_or(bytes, |(low, width)| terms.extract(bytes, low, width)),
                kind: leaf.shape.kind.clone(),
            }
        };
        Some(scalars.into_iter().map(source).collect())
    }

    /// The inputs that `roots` depend on, as far as they have names. `value_of` knows some offsets.
    pub fn inputs(&self, roots: Vec<Term>, value_of: &dyn Fn(Term) -> Option<u128>) -> Vec<Supplied> {
        let (terms, mut seen) = (self.executor.terms(), rustc_hash::FxHashSet::default());
        let cone = terms.dag().cone(roots);
        let found = cone.into_iter().flat_map(|term| match terms.node(term).op {
            Op::Var(id) => Vec::from_iter(self.supplied.get(&id).cloned()),
            _ => self.stored(term, value_of).unwrap_or_default(),
        });
        found.filter(|source| seen.insert(source.term)).collect()
    }

    /// The name of a symbol or of an object's memory.
    pub fn leaf(&self, op: Op) -> Option<String> {
        match op {
            Op::Var(id) => self.labels.get(&id).cloned(),
            Op::Space(object) => Some(self.object(&self.executor.objects().get(object as usize)?.key)),
            _ => None,
        }
    }

    /// The name of a term that is an input, or a row of them.
    pub fn input(&self, term: Term) -> Option<String> {
        let terms = self.executor.terms();
        let whole = || {
            let stored = self.stored(term, &|offset| terms.value(offset))?;
            let name = |source: &Supplied| format!("{}{}", source.name, source.occasion);
            let is_several = |(first, last): (&Supplied, &Supplied)| {
                (stored.len() > 1).then(|| format!("{{{} … {}}}", name(first), name(last)))
            };
            stored
                .iter()
                .find(|source| source.term == term)
                .map(name)
                .or_else(|| is_several(stored.first().zip(stored.last())?))
        };
        self.labelled
            .get(&term)
            .cloned()
            .or_else(|| self.leaf(terms.node(term).op).filter(|_| terms.node(term).args().is_empty()))
            .or_else(whole)
    }

    pub fn show(&self, term: Term) -> String {
        let terms = self.executor.terms();
        let whole = self.inputs(vec![term], &|offset| terms.value(offset));
        let dag = terms.dag();
        let alias = |part: Term| match whole.iter().find(|source| source.term == part) {
            Some(source) => Some(format!("{}{}", source.name, source.occasion)),
            None => self.leaf(dag[part].op).filter(|_| dag[part].args().is_empty()),
        };
        dag.display_with(term, &alias, &|op| self.leaf(op))
    }
}
