//! The value of any term, given those of its leaves.

use rustc_hash::FxHashMap;

use super::{Dag, Node, Op, Term, Width, evaluate, mask};

/// Gives meaning to the operators that have none of their own. Each method must be a function of
/// its arguments. Results are cut to their width.
pub trait Valuation {
    /// The value of a `Var`, `Global`, `Local` or `Function`. An epoch is any number that names it.
    fn var(&mut self, leaf: Op, width: Width) -> u128;

    /// The value of `Input(id)` or `After(id)` on an operand of value `event`.
    fn input(&mut self, op: Op, width: Width, event: u128) -> u128;

    /// The byte at `address` of an array `Var`, or of a `Space` at `epoch`.
    fn byte(&mut self, array: Op, epoch: u128, address: u64) -> u8;
}

/// Evaluates terms under one valuation, each once, without recursion. It visits only the arm of an
/// `Ite` that is taken.
pub struct Evaluator<'a, V> {
    dag: &'a Dag,
    pub valuation: V,
    values: FxHashMap<Term, u128>,
}

/// A value, or the term whose value is needed first.
type Attempt<T> = Result<T, Term>;

impl<'a, V: Valuation> Evaluator<'a, V> {
    pub fn new(dag: &'a Dag, valuation: V) -> Self {
        Evaluator { dag, valuation, values: FxHashMap::default() }
    }

    /// The value of a bit-vector or an epoch.
    pub fn value(&mut self, root: Term) -> u128 {
        let mut stack = vec![root];
        while let Some(&term) = stack.last() {
            match self.known(term).or_else(|_| self.attempt(&self.dag[term])) {
                Ok(value) => {
                    self.values.insert(term, value & mask(self.dag[term].width));
                    stack.pop();
                }
                Err(needed) => stack.push(needed),
            }
        }
        self.values[&root]
    }

    /// The byte that an array holds at `address`.
    pub fn byte(&mut self, array: Term, address: u64) -> u8 {
        loop {
            match self.attempt_byte(array, address.into()) {
                Ok(byte) => return byte,
                Err(needed) => self.value(needed),
            };
        }
    }

    fn known(&self, term: Term) -> Attempt<u128> {
        self.dag[term].value().or_else(|| self.values.get(&term).copied()).ok_or(term)
    }

    fn attempt(&mut self, node: &Node) -> Attempt<u128> {
        Ok(match node.op {
            Op::Var(_) | Op::Global(_) | Op::Local(_) | Op::Function(_) => self.valuation.var(node.op, node.width),
            Op::Input(_) | Op::After(_) => {
                let event = self.known(node.arg(0))?;
                self.valuation.input(node.op, node.width, event)
            }
            Op::Ite => self.known(self.taken(node)?)?,
            Op::Select => {
                let (start, last) = (self.known(node.arg(1))?, mask(self.dag[node.arg(1)].width));
                let mut value = 0;
                for at in (0..u128::from(node.width / 8)).rev() {
                    value = value << 8 | u128::from(self.attempt_byte(node.arg(0), (start + at) & last)?);
                }
                value
            }
            op => {
                let mut args = [0; 4];
                for (value, &arg) in args.iter_mut().zip(node.args()) {
                    *value = self.known(arg)?;
                }
                evaluate(op, node.width, self.dag[node.arg(0)].width, &args)
            }
        })
    }

    fn taken(&self, choice: &Node) -> Attempt<Term> {
        Ok(choice.arg(if self.known(choice.arg(0))? == 1 { 1 } else { 2 }))
    }

    fn attempt_byte(&mut self, mut array: Term, mut address: u128) -> Attempt<u8> {
        loop {
            let node = &self.dag[array];
            let past = |start: Term| Ok(address.wrapping_sub(self.known(start)?) & mask(self.dag[start].width));
            array = match node.op {
                Op::Ite => self.taken(node)?,
                Op::Splat => return Ok(self.known(node.arg(0))? as u8),
                Op::Table(id) => return Ok(self.dag.table_byte(id, address as u64)),
                Op::Store => match past(node.arg(1))? {
                    offset if offset < (self.dag[node.arg(2)].width / 8).into() => {
                        return Ok((self.known(node.arg(2))? >> (8 * offset)) as u8);
                    }
                    _ => node.arg(0),
                },
                Op::Patch => node.arg(usize::from(past(node.arg(2))? < self.known(node.arg(3))?)),
                Op::Shift => {
                    address = (address + self.known(node.arg(1))?) & mask(self.dag[node.arg(1)].width);
                    node.arg(0)
                }
                op => {
                    let epoch = if op.arity() == 1 { self.known(node.arg(0))? } else { 0 };
                    return Ok(self.valuation.byte(op, epoch, address as u64));
                }
            };
        }
    }
}
