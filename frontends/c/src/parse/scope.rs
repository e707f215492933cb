//! Nested scopes of names.

/// A meaning for each word, with the depth of the scope that gave it.
pub struct Scoped<T> {
    meanings: Vec<Option<(T, usize)>>,
    hidden: Vec<(u32, Option<(T, usize)>)>,
    /// The length of `hidden` when each open scope began.
    marks: Vec<usize>,
}

impl<T: Copy> Scoped<T> {
    pub fn new(words: usize) -> Scoped<T> {
        Scoped { meanings: vec![None; words], hidden: Vec::new(), marks: Vec::new() }
    }

    pub fn open(&mut self) {
        self.marks.push(self.hidden.len());
    }

    pub fn close(&mut self) {
        let mark = self.marks.pop().unwrap_or(0);
        for (word, meaning) in self.hidden.drain(mark..).rev() {
            self.meanings[word as usize] = meaning;
        }
    }

    pub fn bind(&mut self, word: u32, meaning: T) {
        self.hidden.push((word, self.meanings[word as usize].replace((meaning, self.marks.len()))));
    }

    pub fn get(&self, word: u32) -> Option<T> {
        self.meanings[word as usize].map(|(meaning, _)| meaning)
    }

    /// What the innermost scope itself says.
    pub fn innermost(&self, word: u32) -> Option<T> {
        self.meanings[word as usize].filter(|&(_, depth)| depth == self.marks.len()).map(|(meaning, _)| meaning)
    }
}
