//! A vector whose copies share the chunks that neither has changed.
//!
//! Soundness: a chunk is copied before it is changed, so no copy sees the changes of another.

use std::rc::Rc;

const CHUNK: usize = 16;

/// Holds the default value at every index that was never set.
#[derive(Clone, Debug, Default)]
pub(crate) struct SharedVec<T> {
    chunks: Rc<Vec<Option<Rc<[T; CHUNK]>>>>,
}

impl<T: Clone + Default + PartialEq> SharedVec<T> {
    pub fn get(&self, index: usize) -> T {
        match self.chunks.get(index / CHUNK) {
            Some(Some(chunk)) => chunk[index % CHUNK].clone(),
            _ => T::default(),
        }
    }

    pub fn slot(&mut self, index: usize) -> &mut T {
        let chunks = Rc::make_mut(&mut self.chunks);
        if chunks.len() <= index / CHUNK {
            chunks.resize(index / CHUNK + 1, None);
        }
        &mut Rc::make_mut(chunks[index / CHUNK].get_or_insert_default())[index % CHUNK]
    }

    pub fn set(&mut self, index: usize, value: T) {
        if self.get(index) != value {
            *self.slot(index) = value;
        }
    }

    /// The indices at which the two differ, in order.
    pub fn differences(&self, other: &SharedVec<T>) -> Vec<usize> {
        let mut found = Vec::new();
        if Rc::ptr_eq(&self.chunks, &other.chunks) {
            return found;
        }
        let address = |of: &SharedVec<T>, chunk: usize| of.chunks.get(chunk)?.as_ref().map(Rc::as_ptr);
        for chunk in 0..self.chunks.len().max(other.chunks.len()) {
            if address(self, chunk) != address(other, chunk) {
                found.extend((chunk * CHUNK..(chunk + 1) * CHUNK).filter(|&at| self.get(at) != other.get(at)));
            }
        }
        found
    }

    /// The indices that do not hold the default value.
    pub fn occupied(&self) -> Vec<usize> {
        self.differences(&SharedVec::default())
    }
}
