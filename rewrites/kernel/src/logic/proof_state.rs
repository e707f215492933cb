//! The state of a derivation: a private copy of a sequent's terms, and the equations known about them.
//!
//! Soundness: fix values under which the sequent's assumptions so far hold. The invariant is that every
//! copy has the value of its original, and that both sides of every fact and of every replacement are equal.
//! Copying keeps it because the constructors keep values, and `Tag` and `Advance` are what they are copied
//! as. [`ProofState::learn`] keeps it when given a true equation, since it only draws consequences from that.
//! A cut term is copied as a variable that nothing else is copied as, so give that variable the term's value.

use iotsv_iots::{Dag, Node, Op, Term, Terms, Width};
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Case, Expansion, SequentLine};

/// Two bit-vector terms that are equal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Fact {
    pub left: Term,
    pub right: Term,
}

impl Fact {
    pub fn holds(condition: Term) -> Fact {
        Fact { left: condition, right: Term::TRUE }
    }

    /// Copies a claim and its premises to terms of their own, where it is enough to show that the returned sides
    /// are equal if the returned conditions hold. Of `guard -> a = b`, the guard is among those conditions.
    pub fn isolate(self, dag: &Dag, premises: &[Fact], cut: &[Term]) -> (Terms, Vec<Term>, Fact) {
        let mut proof_state = ProofState::cutting(cut);
        let mut copy =
            |fact: &Fact| Fact { left: proof_state.copy(dag, fact.left), right: proof_state.copy(dag, fact.right) };
        let (mut claim, premises) = (copy(&self), premises.iter().map(copy).collect::<Vec<Fact>>());
        let terms = proof_state.terms;
        let mut given: Vec<Term> = premises.iter().map(|premise| terms.eq(premise.left, premise.right)).collect();
        let operands =
            |term, op| Some(terms.node(term)).filter(|node| node.op == op).map(|node| [node.arg(0), node.arg(1)]);
        while claim.right == Term::TRUE {
            if let Some([left, right]) = operands(claim.left, Op::Eq) {
                claim = Fact { left, right };
                continue;
            }
            let Some([a, b]) = operands(claim.left, Op::Not).and_then(|[both, _]| operands(both, Op::And)) else {
                break;
            };
            let denied = |term| {
                operands(term, Op::Not).map(|[equation, _]| equation).filter(|&it| operands(it, Op::Eq).is_some())
            };
            let Some((guard, equation)) = denied(b).map(|it| (a, it)).or(denied(a).map(|it| (b, it))) else { break };
            given.push(guard);
            claim.left = equation;
        }
        (terms, given, claim)
    }
}

/// The search keeps one in step with the checker's, and so knows the number of each term and fact.
#[derive(Clone, Debug, Default)]
pub struct ProofState {
    terms: Terms,
    copies: FxHashMap<Term, Term>,
    /// The originals that wait to be copied, the next one last.
    queue: Vec<Term>,
    /// With a cut, each variable is numbered after its original term, so that no two share a number.
    cut: Option<FxHashSet<Term>>,
    replacements: FxHashMap<Term, Term>,
    facts: Vec<Fact>,
    /// Whether two different constants have been shown equal, so that the assumptions never hold.
    is_contradictory: bool,
    effort: u64,
}

impl ProofState {
    /// A proof state that copies the terms of `cut` as variables.
    fn cutting(cut: &[Term]) -> ProofState {
        ProofState { cut: Some(cut.iter().copied().collect()), ..ProofState::default() }
    }

    pub fn terms(&self) -> &Terms {
        &self.terms
    }

    pub fn facts(&self) -> &[Fact] {
        &self.facts
    }

    /// How many terms it has visited.
    pub fn effort(&self) -> u64 {
        self.effort
    }

    /// What replaces `term`, or else the term itself.
    pub fn current(&mut self, term: Term) -> Term {
        let mut last = term;
        while let Some(&next) = self.replacements.get(&last) {
            last = next;
        }
        let mut link = term;
        while link != last {
            link = self.replacements.insert(link, last).unwrap_or(last);
        }
        last
    }

    /// Whether a condition is known to hold wherever the assumptions do.
    pub fn knows(&mut self, condition: Term) -> bool {
        self.is_contradictory || self.current(condition) == Term::TRUE
    }

    /// The term that now stands for an original, if that has been copied.
    pub fn copy_of(&mut self, original: Term) -> Option<Term> {
        self.copies.get(&original).copied().map(|copy| self.current(copy))
    }

    fn is_cut(&self, original: Term) -> bool {
        self.cut.as_ref().is_some_and(|cut| cut.contains(&original))
    }

    /// Makes the queue hold the terms below `root` that have no copy, operands first.
    pub fn load(&mut self, originals: &Dag, root: Term) {
        self.queue.clear();
        let (mut pending, mut seen) = (vec![root], FxHashSet::default());
        while let Some(term) = pending.pop() {
            if !self.copies.contains_key(&term) && seen.insert(term) {
                self.queue.push(term);
                pending.extend(if self.is_cut(term) { &[] } else { originals[term].args() });
            }
        }
        self.queue.sort_unstable_by(|a, b| b.cmp(a));
        self.effort += self.queue.len() as u64;
    }

    /// Copies the next term of the queue, and gives its original and its copy.
    pub fn copy_next(&mut self, originals: &Dag) -> Option<(Term, Term)> {
        let original = self.queue.pop()?;
        let node = originals[original];
        let copy = if self.is_cut(original) || (self.cut.is_some() && matches!(node.op, Op::Var(_))) {
            self.terms.var(original.0, node.width)
        } else {
            let mut operands = [Term::FALSE; 4];
            for (operand, arg) in operands.iter_mut().zip(node.args()) {
                *operand = self.current(self.copies[arg]);
            }
            match node.op {
                Op::Table(id) => self.terms.table(originals.table(id)),
                op => self.build(op, node.width, &operands[..op.arity()]),
            }
        };
        self.copies.insert(original, copy);
        Some((original, self.current(copy)))
    }

    /// Copies all that is missing below `root`.
    pub fn copy(&mut self, originals: &Dag, root: Term) -> Term {
        if self.queue.first() != Some(&root) {
            self.load(originals, root);
        }
        while self.copy_next(originals).is_some() {}
        self.current(self.copies[&root])
    }

    /// A term for any operator but `Table`, on operands that it admits.
    pub fn build(&self, op: Op, width: Width, operands: &[Term]) -> Term {
        match op {
            Op::Const(value) => self.terms.constant(value.get(), width),
            Op::Tag(_) => operands[0],
            Op::Advance => self.terms.add(operands[0], operands[1]),
            _ => self.terms.make(op, width, operands),
        }
    }

    /// A condition without its normal form, for an operator that has operands and admits these.
    pub fn connect(&self, op: Op, operands: &[Term]) -> Term {
        self.terms.verbatim(Node::new(op, 1, operands))
    }

    /// Adds a fact as it stands.
    pub fn record(&mut self, fact: Fact) {
        self.facts.push(fact);
    }

    /// Adds the fact that an expansion gives, if it is about an equation.
    pub fn expand(&mut self, expansion: &Expansion) -> Option<Fact> {
        let replaced = |term: &Term| self.replacements.get(term).copied();
        let current = |term| std::iter::successors(Some(term), replaced).last().unwrap_or(term);
        let (fact, steps) = expansion.fact(&self.terms, &current)?;
        self.effort += u64::from(steps);
        self.record(fact);
        Some(fact)
    }

    /// Adds a fact, in as many parts as it has, and from then on replaces each left side by its right.
    pub fn learn(&mut self, fact: Fact) {
        let mut pending = vec![fact];
        while let Some(fact) = pending.pop() {
            self.effort += 1;
            let (mut left, mut right) = (self.current(fact.left), self.current(fact.right));
            if left == right {
                continue;
            }
            if self.terms.value(left).is_some() {
                (left, right) = (right, left);
            }
            let node = self.terms.node(left);
            if node.value().is_none() {
                self.replacements.insert(left, right);
            } else {
                self.is_contradictory = true;
            }
            let (a, b) = (node.arg(0), node.arg(1));
            match (node.op, right) {
                (Op::And, Term::TRUE) | (Op::Or, Term::FALSE) => {
                    pending.extend([b, a].map(|left| Fact { left, right }));
                }
                (Op::Not, Term::TRUE) => pending.push(Fact { left: a, right: Term::FALSE }),
                (Op::Not, Term::FALSE) => pending.push(Fact::holds(a)),
                (Op::Eq, Term::TRUE) => {
                    // A variable is best replaced by what defines it, and otherwise a newer term by an older.
                    let rank = |term| (matches!(self.terms.node(term).op, Op::Var(_)), term);
                    let (left, right) = if rank(a) > rank(b) { (a, b) } else { (b, a) };
                    pending.push(Fact { left, right });
                }
                _ => self.facts.push(Fact { left, right }),
            }
        }
    }

    /// The sequent of a case: its hypothesis, its premises, and then its goals.
    pub fn lines_of(&self, case: &Case) -> Vec<SequentLine> {
        let facts = case.premises.iter().map(|&number| self.facts[number as usize]);
        let premises =
            facts.map(|Fact { left, right }| if right == Term::TRUE { left } else { self.terms.eq(left, right) });
        let assumptions = std::iter::once(case.hypothesis).chain(premises).map(SequentLine::Assume);
        assumptions.chain(case.goals.iter().copied().map(SequentLine::Prove)).collect()
    }

    /// Learns what a proved case shows.
    pub fn conclude(&mut self, case: &Case) {
        for &goal in &case.goals {
            self.learn(Fact::holds(self.terms.implies(case.hypothesis, goal)));
        }
    }
}
