//! What the user says about pointers from outside.
//!
//! Soundness: a stated pair becomes a listed assumption wherever a proof uses it, and a name that fits nothing
//! excuses nothing.

/// Objects of which no two meet while a function runs.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Disjoint {
    /// `None` stands for every function.
    pub function: Option<String>,
    /// As verdicts name them. The `*` before a pointer may be left out.
    pub objects: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct AliasRules {
    /// Whether nothing may be assumed but `disjoint`: no other pair is apart, and a store may give an object another
    /// type, as C allows for allocated memory.
    pub deny: bool,
    pub disjoint: Vec<Disjoint>,
}

impl AliasRules {
    /// The sets that hold in a function.
    pub fn sets_of<'a>(&'a self, function: &'a str) -> impl Iterator<Item = &'a Disjoint> {
        self.disjoint.iter().filter(move |set| set.function.as_deref().is_none_or(|name| name == function))
    }

    pub(crate) fn declares(&self, pair: &super::PairNames) -> bool {
        let fits = |stated: &str, object: &str| stated == object || Some(stated) == object.strip_prefix('*');
        self.sets_of(&pair.function).any(|set| {
            let [a, b] = pair.objects.each_ref().map(|object| set.objects.iter().position(|it| fits(it, object)));
            a.is_some() && b.is_some() && a != b
        })
    }
}
