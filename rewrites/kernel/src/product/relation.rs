//! What holds at a node whenever both sides are there.
//!
//! Soundness: an edge binds each symbol of its target to the arriving value, or, if the relation
//! defines it, to its definition, which a goal shows to be that value wherever it matters.

use iotsv_iots::term::{ARRAY, Memo};
use iotsv_iots::{Op, Term, Terms, Width};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::Product;
use crate::memory::{Piece, Provenance, Scalar, Span, Value};
use crate::program::Outcome;
use crate::{AccessedRange, Cell, Inconclusive, ObjectId};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Relation {
    /// Symbols with terms that they equal, and that mention no symbol that is defined here.
    pub definitions: Vec<(Term, Term)>,
    pub facts: Vec<Term>,
    /// What the source has accessed on its way here. A write counts only since the outside last saw memory.
    pub accessed: Vec<AccessedRange>,
}

impl Relation {
    /// Replaces the defined symbols.
    pub fn substitution(&self) -> Memo {
        self.definitions.iter().copied().collect()
    }
}

/// A [`Relation`] apart from its graph of terms.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoredRelation {
    /// Each with the positions of its operands.
    pub nodes: Vec<(Op, Width, Vec<u32>)>,
    pub definitions: Vec<(u32, u32)>,
    pub facts: Vec<u32>,
    /// Each with its object, whether it is written, and its offset, length and condition.
    pub accessed: Vec<(u32, bool, [u32; 3])>,
}

impl StoredRelation {
    pub fn of(terms: &Terms, relation: &Relation) -> StoredRelation {
        let roots = relation
            .definitions
            .iter()
            .flat_map(|&(symbol, value)| [symbol, value])
            .chain(relation.facts.iter().copied())
            .chain(relation.accessed.iter().flat_map(|it| [it.offset, it.length, it.when]));
        let (dag, cone) = (terms.dag(), terms.dag().cone(roots));
        let position = |term: &Term| cone.partition_point(|other| other < term) as u32;
        StoredRelation {
            nodes: cone
                .iter()
                .map(|&term| (dag[term].op, dag[term].width, dag[term].args().iter().map(position).collect()))
                .collect(),
            definitions: relation
                .definitions
                .iter()
                .map(|(symbol, value)| (position(symbol), position(value)))
                .collect(),
            facts: relation.facts.iter().map(position).collect(),
            accessed: relation
                .accessed
                .iter()
                .map(|it| (it.object.0, it.write, [it.offset, it.length, it.when].each_ref().map(position)))
                .collect(),
        }
    }

    pub fn build(&self, terms: &Terms) -> Outcome<Relation> {
        let invalid = || Inconclusive::invalid("a relation that is not well formed");
        let mut built: Vec<Term> = Vec::new();
        for (op, width, args) in &self.nodes {
            let args: Vec<Term> =
                args.iter().map(|&arg| built.get(arg as usize).copied()).collect::<Option<_>>().ok_or_else(invalid)?;
            let known = match *op {
                Op::Table(id) => (id as usize) < terms.dag().tables(),
                Op::Global(_) | Op::Local(_) | Op::Function(_) | Op::Advance => false,
                _ => true,
            };
            if !known || !op.admits(*width, &args.iter().map(|&arg| terms.width(arg)).collect::<Vec<_>>()) {
                return Err(invalid());
            }
            built.push(if let Op::Const(bits) = op {
                terms.constant(bits.get(), *width)
            } else {
                terms.make(*op, *width, &args)
            });
        }
        let term = |position: u32| built.get(position as usize).copied().ok_or_else(invalid);
        let definitions = self.definitions.iter().map(|&(symbol, value)| Ok((term(symbol)?, term(value)?)));
        let accessed = self.accessed.iter().map(|&(object, write, [offset, length, when])| {
            Ok(AccessedRange {
                object: ObjectId(object),
                offset: term(offset)?,
                length: term(length)?,
                when: term(when)?,
                write,
            })
        });
        Ok(Relation {
            accessed: accessed.collect::<Outcome<_>>()?,
            definitions: definitions.collect::<Outcome<_>>()?,
            facts: self.facts.iter().map(|&fact| term(fact)).collect::<Outcome<_>>()?,
        })
    }
}

impl Product<'_> {
    /// Refuses a relation that speaks of what comes after its node, or that defines in circles.
    pub(crate) fn check_relation(&self, node: usize, relation: &Relation) -> Outcome<()> {
        let (dag, defined, node) = (self.terms().dag(), relation.substitution(), &self.nodes[node]);
        let old = |term: &Term| !matches!(dag[*term].op, Op::Var(symbol) if symbol >= node.age);
        let sorted = |&(symbol, value): &(Term, Term)| {
            matches!(dag[symbol].op, Op::Var(_)) && old(&symbol) && dag[symbol].width == dag[value].width
        };
        let values = dag.cone(relation.definitions.iter().map(|&(_, value)| value));
        let word = self.executor.map().pointer_width;
        let is_range = |it: &AccessedRange| {
            [it.offset, it.length, it.when].map(|term| dag[term].width) == [word, word, 1]
                && dag.cone([it.offset, it.length, it.when]).iter().all(old)
        };
        let well_formed = relation.accessed.iter().all(is_range)
            && defined.len() == relation.definitions.len()
            && relation.definitions.iter().all(sorted)
            && values.iter().all(|term| old(term) && !defined.contains_key(term))
            && relation.facts.iter().all(|&fact| dag[fact].width == 1)
            && dag.cone(relation.facts.iter().copied()).iter().all(old);
        if well_formed { Ok(()) } else { Err(Inconclusive::invalid("a relation that is not well formed")) }
    }

    /// What the symbols of an edge's target become, given the definitions there.
    pub fn carry(&self, node: usize, edge: usize, definitions: &[(Term, Term)]) -> Memo {
        let Some((edge, target)) = self.edge_and_target(node, edge) else { return Memo::default() };
        let mut memo = target.bound_to(&edge.bindings);
        let own: Vec<(Term, Term)> =
            definitions.iter().copied().filter(|(symbol, _)| memo.contains_key(symbol)).collect();
        for (symbol, value) in own {
            let value = self.terms().substitute(value, &mut memo, |_, _| None);
            memo.insert(symbol, value);
        }
        memo
    }

    fn edge_and_target(&self, node: usize, edge: usize) -> Option<(&super::ProductEdge, &super::ProductNode)> {
        let edge = self.nodes.get(node)?.segment.as_ref()?.edges.get(edge)?;
        Some((edge, &self.nodes[edge.target?]))
    }

    /// For each equation, conditions that together say that it holds at the end of an edge.
    /// `carried` comes from [`Product::carry`], and `start` holds the definitions at the edge's own node.
    pub fn equations_after(
        &mut self,
        node: usize,
        edge: usize,
        equations: &[(Term, Term)],
        carried: &mut Memo,
        start: &mut Memo,
    ) -> Vec<Vec<Term>> {
        let Some((edge, target)) = self.edge_and_target(node, edge) else {
            return vec![vec![Term::FALSE]; equations.len()];
        };
        let range = |cell: &Cell| if let Cell::Bytes(_, start, end) = *cell { start..end } else { 0..0 };
        let arriving: FxHashMap<Term, _> = target
            .phis
            .iter()
            .zip(&edge.bindings)
            .map(|(phi, binding)| (phi.symbol, (range(&phi.cell), *binding)))
            .collect();
        let values = self.executor.values();
        let claims = equations.iter().map(|&(symbol, value)| {
            let mut before = |term: Term| values.terms.substitute(term, start, |_, _| None);
            let value = before(values.terms.substitute(value, carried, |_, _| None));
            let Some((range, binding)) = arriving.get(&symbol) else {
                let (symbol, terms) = (before(symbol), &values.terms);
                let scalar = terms.width(symbol) <= iotsv_iots::term::MAX_WIDTH;
                return vec![if symbol == value {
                    Term::TRUE
                } else if scalar {
                    terms.eq(symbol, value)
                } else {
                    Term::FALSE
                }];
            };
            let (bytes, undefined) =
                (Value::new(before(binding.value), Provenance::NONE), binding.undefined.map(before));
            match binding.index.filter(|_| values.terms.width(symbol) == ARRAY) {
                _ if bytes.term == value => Vec::new(),
                Some(index) => {
                    let span = Span::new(range.clone(), Piece::Array { bytes, undefined, shift: 0 });
                    values.arrays_agree(&span, value, index).into_iter().map(|(claim, ..)| claim).collect()
                }
                None => vec![values.agree(&Scalar { undefined, ..bytes.into() }, value)],
            }
        });
        claims.collect()
    }
}
