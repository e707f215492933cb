//! Holds the values that arithmetic has found against what the other operators mean, cheapest objections first.

use iotsv_kernel::logic::formula::{Expr, Function, Lemma, Node, Sort};
use num_bigint::BigInt;
use num_traits::Signed;
use rustc_hash::FxHashMap;

use super::relevance::Relevant;
use super::{Solver, Valuation};

/// The most comparisons of one factor that are multiplied, and the most points at which one product is pinned.
const MAX_BOUNDS: usize = 12;
const MAX_TANGENTS: u32 = 3;
/// The oldest generations of instances that are tried before bits, and at all.
const GENERATIONS: [u32; 2] = [2, 12];

impl Solver<'_> {
    /// Says whether it has added any lemma.
    pub(super) fn refine(&mut self, relevant: &Relevant, valuation: &mut Valuation) -> bool {
        if self.make_congruent(valuation) | self.keep_objects_apart(relevant, valuation) {
            return true;
        }
        let wrong = self.wrong_terms(relevant, valuation);
        if !self.effort.is_thorough {
            return self.outline(&wrong) || self.multiply(&wrong, relevant, valuation);
        }
        let mut candidates = self.candidates(relevant, valuation);
        let is_refined = self.instantiate(&mut candidates, 1)
            || self.outline(&wrong)
            || self.compare_bits(relevant)
            || self.instantiate(&mut candidates, GENERATIONS[0])
            || self.multiply(&wrong, relevant, valuation)
            || !wrong.is_empty() && self.open_bitwise(relevant)
            || self.split_reads(relevant, valuation)
            || self.instantiate(&mut candidates, GENERATIONS[1])
            || self.try_highest_bits(relevant, valuation)
            || self.enumerate(relevant, valuation);
        self.spend(std::mem::take(&mut valuation.steps) / 3);
        is_refined
    }

    fn relate(&mut self, lemma: Lemma, a: Expr, b: Expr) -> bool {
        self.attach(lemma, a, Some(b), self.generation(a).max(self.generation(b)))
    }

    fn make_congruent(&mut self, valuation: &Valuation) -> bool {
        valuation.clashes.iter().filter(|&&(a, b)| self.relate(Lemma::Congruence(a, b), a, b)).count() > 0
    }

    fn keep_objects_apart(&mut self, relevant: &Relevant, valuation: &Valuation) -> bool {
        let placed = |&term: &Expr| {
            if let Node::Object(_, size, _) = self.x.get(term).node {
                Some((&valuation.values[&term], size, term))
            } else {
                None
            }
        };
        let mut objects: Vec<_> = relevant.terms.iter().filter_map(placed).collect();
        objects.sort();
        let meeting = objects
            .windows(2)
            .filter(|pair| pair[0].0 + pair[0].1 > *pair[1].0)
            .map(|pair| (pair[0].2.min(pair[1].2), pair[0].2.max(pair[1].2)));
        meeting.filter(|&(a, b)| self.relate(Lemma::Apart(a, b), a, b)).count() > 0
    }

    /// The applications whose values are not those of their operands.
    fn wrong_terms(&self, relevant: &Relevant, valuation: &mut Valuation) -> Vec<Expr> {
        let x = self.x;
        let is_wrong = |term: &Expr| match &x.get(*term).node {
            Node::Apply(Function::Access | Function::Logic(..), _) => false,
            Node::Apply(function, of) => {
                let values: Option<Vec<BigInt>> = of.iter().map(|&operand| valuation.value(x, operand)).collect();
                let is_huge = |values: &[BigInt]| *function == Function::Power && values[0].is_positive();
                values.is_some_and(|values| {
                    function.compute(&values).map_or(is_huge(&values), |value| value != valuation.values[term])
                })
            }
            _ => false,
        };
        relevant.terms.iter().copied().filter(is_wrong).collect()
    }

    fn outline(&mut self, wrong: &[Expr]) -> bool {
        wrong.iter().filter(|&&term| self.attach(Lemma::Definition(term), term, None, self.generation(term))).count()
            > 0
    }

    /// Forms with this term in them that are at least zero.
    fn naturals(&self, term: Expr, relevant: &Relevant) -> Vec<Expr> {
        let (x, range) = (self.x, &self.x.get(term).range);
        let mut forms: Vec<Expr> = range.low.iter().map(|low| x.offset(term, -low)).collect();
        forms.extend(range.high.iter().map(|high| x.offset(x.scale(term, -1), high.clone())));
        for &literal in &relevant.literals {
            let (holds, atom) =
                if let Node::Not(inner) = x.get(literal).node { (false, inner) } else { (true, literal) };
            let (Node::AtMost(form, bound) | Node::Equals(form, bound)) = &x.get(atom).node else { continue };
            if x.as_sum(*form).parts.iter().any(|part| part.0 == term) {
                let room = x.offset(x.scale(*form, -1), bound.clone());
                forms.push(if holds { room } else { x.offset(x.scale(room, -1), -1) });
                forms.extend(matches!(x.get(atom).node, Node::Equals(..)).then(|| x.scale(room, -1)));
            }
        }
        forms.sort_by_key(|&form| x.as_sum(form).parts.len());
        forms.truncate(MAX_BOUNDS);
        forms
    }

    /// Multiplies the bounds of a wrong product's factors, and failing that pins it where its factors are.
    fn multiply(&mut self, wrong: &[Expr], relevant: &Relevant, valuation: &mut Valuation) -> bool {
        let (x, mut is_new) = (self.x, false);
        for &term in wrong {
            let (a, b) = match &x.get(term).node {
                Node::Apply(Function::Product, of) if of.iter().all(|&factor| x.exponent(factor).is_none()) => {
                    (of[0], of[2..].iter().fold(of[1], |product, &factor| x.product(product, factor)))
                }
                Node::Apply(Function::Power, _) => {
                    is_new |= self.compare_powers(term, relevant, valuation);
                    continue;
                }
                _ => continue,
            };
            let (firsts, seconds, mut pairs) = (self.naturals(a, relevant), self.naturals(b, relevant), Vec::new());
            self.spend(4 * firsts.len() * seconds.len());
            for (&first, &second) in firsts.iter().flat_map(|first| seconds.iter().map(move |second| (first, second))) {
                let sum = x.as_sum(x.product(first, second));
                let value = sum
                    .parts
                    .iter()
                    .try_fold(sum.constant.clone(), |total, (part, by)| Some(total + valuation.values.get(part)? * by));
                pairs.extend(value.is_some_and(|value| value.is_negative()).then_some((first, second)));
            }
            let tangents = self.tangents.entry(term).or_default();
            if let (true, Some(p), Some(q)) = (
                pairs.is_empty() && *tangents < MAX_TANGENTS && self.effort.is_thorough,
                valuation.value(x, a),
                valuation.value(x, b),
            ) {
                *tangents += 1;
                let (first, second) = (x.offset(a, -p), x.offset(b, -q));
                pairs
                    .extend([(1, 1), (1, -1), (-1, 1), (-1, -1)].map(|(s, t)| (x.scale(first, s), x.scale(second, t))));
            }
            for (first, second) in pairs {
                is_new |= self.attach(Lemma::Product(first, second), term, None, self.generation(term));
            }
        }
        is_new
    }

    fn compare_powers(&mut self, term: Expr, relevant: &Relevant, valuation: &mut Valuation) -> bool {
        let (x, mut is_new) = (self.x, false);
        for &other in
            relevant.terms.iter().filter(|&&other| other != term && self.effort.is_thorough).collect::<Vec<_>>()
        {
            let Some((a, b)) = x.exponent(term).zip(x.exponent(other)) else { continue };
            let lemma = Lemma::Powers(a.min(b), a.max(b));
            if lemma.statement(x).is_some_and(|statement| valuation.holds(x, statement) == Some(false)) {
                is_new |= self.relate(lemma, term, other);
            }
        }
        is_new
    }

    /// Two integers that differ have a bit in which they do, which helps where a quantifier speaks of their bits.
    fn compare_bits(&mut self, relevant: &Relevant) -> bool {
        let (x, mut subjects) = (self.x, Vec::new());
        for &(all, _) in relevant.quantifiers.iter().filter(|quantifier| quantifier.1) {
            let of_bit = |trigger: &Expr| {
                if let Node::Apply(Function::Bit, of) = &x.get(*trigger).node { Some(of[0]) } else { None }
            };
            subjects.extend(
                self.triggers.get(&all).into_iter().flatten().filter_map(of_bit).filter(|&value| x.is_closed(value)),
            );
        }
        let mut is_new = false;
        for &equation in relevant.denied.iter().filter(|_| !subjects.is_empty()) {
            let Node::Equals(form, value) = &x.get(equation).node else { continue };
            let sum = x.as_sum(*form);
            let Some((subject, factor)) =
                sum.parts.iter().find(|part| subjects.contains(&part.0) && part.1.abs() == 1.into())
            else {
                continue;
            };
            let other = x.sub(*subject, x.scale(x.offset(*form, -value), factor.clone()));
            // Lemmas have equations of their own, which no goal is about.
            if self.is_stated(equation) {
                is_new |= self.attach(Lemma::SameBits(*subject, other), equation, None, 0);
            }
        }
        is_new
    }

    fn is_stated(&self, atom: Expr) -> bool {
        super::outline_of(self.x, self.sequent.goal).contains(&atom) || self.is_in_witness(atom)
    }

    /// Whether it is part of the instance that makes a quantifier fail.
    fn is_in_witness(&self, atom: Expr) -> bool {
        let is_witness = |lemma: &&Lemma| matches!(lemma, Lemma::Definition(all) if matches!(self.x.get(*all).node, Node::Forall(..)));
        self.lemmas
            .iter()
            .filter(is_witness)
            .filter_map(|lemma| lemma.statement(self.x))
            .any(|it| super::outline_of(self.x, it).contains(&atom))
    }

    fn has_bits(&self, expr: Expr, known: &mut FxHashMap<Expr, bool>) -> bool {
        if let Some(&known) = known.get(&expr) {
            return known;
        }
        let entry = self.x.get(expr);
        let has = match entry.node {
            Node::Apply(Function::Access | Function::Logic(..) | Function::Float(..), _)
            | Node::Read { .. }
            | Node::Witness(_) => false,
            Node::Apply(..) => true,
            _ => entry
                .operands
                .iter()
                .any(|&operand| self.x.get(operand).sort == Sort::Integer && self.has_bits(operand, known)),
        };
        *known.entry(expr).or_insert(has)
    }

    /// Ties to their bits the comparisons with a bitwise operation, and then those whose terms all have bits.
    fn open_bitwise(&mut self, relevant: &Relevant) -> bool {
        let (x, mut known) = (self.x, FxHashMap::default());
        let atom = |&literal: &Expr| if let Node::Not(inner) = x.get(literal).node { inner } else { literal };
        let atoms =
            relevant.literals.iter().chain(&relevant.denied).map(atom).filter(|atom| !self.defining.contains(atom));
        let (bitwise, others): (Vec<Expr>, Vec<Expr>) = atoms.partition(|&atom| self.has_bits(atom, &mut known));
        let is_new = self.open(bitwise);
        let has_words = |atom: &Expr| {
            x.as_sum(x.get(*atom).operands[0]).parts.iter().all(|part| self.encoder.words.contains_key(&part.0))
        };
        let closed = others.into_iter().filter(has_words).collect();
        // An operation that only a read or a function uses is in no comparison, and gets one with its bound.
        let is_bare = |term: &&Expr| {
            matches!(x.get(**term).node, Node::Apply(..))
                && !self.encoder.words.contains_key(term)
                && self.has_bits(**term, &mut known)
        };
        let bare: Vec<Expr> = relevant
            .terms
            .iter()
            .filter(is_bare)
            .map(|&term| atom(&x.le(term, x.number(x.get(term).range.low.clone().unwrap_or_default()))))
            .collect();
        is_new | self.open(closed) | self.open(bare)
    }

    /// Splits into bytes the reads that overlap a write or each other only in part.
    fn split_reads(&mut self, relevant: &Relevant, valuation: &mut Valuation) -> bool {
        let x = self.x;
        let mut reads: Vec<Expr> = valuation.overlaps.iter().flat_map(|&(a, b)| [a, b]).collect();
        for &term in relevant.terms.iter().filter(|&&term| matches!(x.get(term).node, Node::Read { bytes: 2.., .. })) {
            let cases = x.read_cases(term);
            reads.extend(
                (!cases.is_empty() && cases.iter().all(|case| valuation.holds(x, case.0) != Some(true)))
                    .then_some(term),
            );
        }
        reads.into_iter().filter(|&read| self.attach(Lemma::Bytes(read), read, None, self.generation(read))).count() > 0
    }
}
