//! What a certificate says, in terms that outlast any release: files, options, names and ids.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;

use iotsv_iots::{FunctionId, Place, Source};
use iotsv_kernel::Assumption;
use serde::{Deserialize, Serialize};

use crate::project::Manifest;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Claim {
    #[serde(flatten)]
    pub statement: Statement,
    /// The target whose types and macros the sources get.
    pub target: String,
    #[serde(flatten)]
    pub files: Manifest,
    /// By name and file.
    pub entry_points: Vec<EntryPoint>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub contracts: Option<ClaimedContracts>,
}

/// These functions of the sources meet their ACSL contracts, and the sources' lemmas hold.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ClaimedContracts {
    pub functions: BTreeSet<String>,
    /// The ids of what the proofs take for granted.
    pub assumptions: BTreeSet<String>,
}

/// What is claimed of the sources. Hashes are SHA-256, in hexadecimal.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Statement {
    Equivalence(Compiled),
    /// They control this network safely. `generated` if the one source is the controller that iotsv made for it.
    Network {
        network: String,
        generated: bool,
    },
    Property(Always),
    /// Nothing but [`Claim::contracts`].
    Contracts,
}

/// This binary is equivalent to the sources, with these variables as inputs and outputs.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Compiled {
    pub binary: String,
    pub symbols: Option<String>,
    /// The file to flash, which holds what the binary loads.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub image: Option<String>,
    pub ports: Vec<String>,
    /// Whether the claim is of `--deny-aliasing`, under which more runs are defined.
    #[serde(default)]
    pub deny_aliasing: bool,
}

/// A requirement is met in every cycle of a function, for any values of some variables.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Always {
    pub function: String,
    #[serde(flatten)]
    pub requirement: Requirement,
    pub inputs: Vec<String>,
    /// The function that runs once before.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub init: Option<String>,
    /// As the settings write them.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub ranges: BTreeMap<String, String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Requirement {
    Expression(String),
    Flowchart(Flowchart),
}

/// A chart's Mermaid text, by lines, and where it stood.
#[derive(Clone, Debug, Eq, Serialize, Deserialize)]
pub struct Flowchart {
    pub file: String,
    pub line: usize,
    pub text: Vec<String>,
}

/// A chart stays the same when it moves, or is indented otherwise.
impl PartialEq for Flowchart {
    fn eq(&self, other: &Flowchart) -> bool {
        let [ours, theirs] =
            [self, other].map(|it| it.text.iter().map(|line| line.trim()).filter(|line| !line.is_empty()));
        ours.eq(theirs)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct EntryPoint {
    pub name: String,
    pub file: String,
    pub verdict: Claimed,
    /// The ids of what its proof takes for granted.
    pub assumptions: BTreeSet<String>,
}

/// The verdicts that have proofs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Claimed {
    Equivalent,
    Safe,
}

/// An assumption as a report words it and as a claim records it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Assumed {
    pub text: String,
    pub id: String,
}

impl Assumed {
    pub fn new(id: &str, text: impl Display) -> Assumed {
        Assumed { text: text.to_string(), id: id.into() }
    }

    /// One of the kernel's. Where its kind does not say all, the id goes on with what it is about.
    pub fn by_kernel(assumption: &Assumption) -> Assumed {
        let kind = assumption.id();
        let id = match assumption {
            Assumption::Apart(pair) | Assumption::DeclaredApart(pair) => {
                format!("{kind}:{}:{}:{}", pair.function, pair.objects[0], pair.objects[1])
            }
            Assumption::Lifted(sentence) => {
                let words = sentence.split(|it: char| !it.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
                format!("{kind}:{}", words.collect::<Vec<_>>().join("-").to_lowercase())
            }
            _ => kind.into(),
        };
        Assumed::new(&id, assumption)
    }
}

/// An entry point that this run has proved.
#[derive(Clone, Debug)]
pub struct Established {
    pub name: String,
    pub file: String,
    pub assumptions: Vec<Assumed>,
}

impl Established {
    pub fn new(source: &dyn Source, files: &Manifest, id: FunctionId, assumptions: Vec<Assumed>) -> Established {
        let function = &source.functions()[id.index()];
        let file = match function.place {
            Place::Text { file, .. } => files.name(&source.files()[file as usize]),
            Place::Code(_) => String::new(),
        };
        Established { name: function.name.clone(), file, assumptions }
    }
}

impl Claim {
    pub fn new(statement: Statement, target: &str, files: &Manifest, established: &[Established]) -> Claim {
        let verdict = Claim::verdict(&statement);
        let entry_point = |it: &Established| EntryPoint {
            name: it.name.clone(),
            file: it.file.clone(),
            verdict,
            assumptions: it.assumptions.iter().map(|assumed| assumed.id.clone()).collect(),
        };
        let mut entry_points: Vec<EntryPoint> = established.iter().map(entry_point).collect();
        entry_points.sort();
        Claim { statement, target: target.into(), files: files.clone(), entry_points, contracts: None }
    }

    fn verdict(statement: &Statement) -> Claimed {
        if matches!(statement, Statement::Equivalence(_)) { Claimed::Equivalent } else { Claimed::Safe }
    }

    /// Whether each entry point has the verdict that the statement is about.
    pub(super) fn is_coherent(&self) -> bool {
        self.entry_points.iter().all(|entry| entry.verdict == Claim::verdict(&self.statement))
    }
}

/// What today's proofs assume of an entry point and the claims do not. For one that they do not name, that is what
/// they assume of none.
pub fn new_assumptions(claims: &[&Claim], today: &[Established]) -> BTreeSet<Assumed> {
    let mut by_name: BTreeMap<&str, Vec<&EntryPoint>> = BTreeMap::new();
    let all: Vec<&EntryPoint> = claims.iter().flat_map(|claim| &claim.entry_points).collect();
    all.iter().for_each(|entry| by_name.entry(&entry.name).or_default().push(entry));
    let mut new = BTreeSet::new();
    for function in today {
        let namesakes = by_name.get(&*function.name).unwrap_or(&all);
        let same: Vec<&EntryPoint> = namesakes.iter().copied().filter(|entry| entry.file == function.file).collect();
        let claimed = if same.is_empty() || !by_name.contains_key(&*function.name) { namesakes } else { &same };
        let is_new = |assumed: &&Assumed| claimed.iter().all(|entry| !entry.assumptions.contains(&assumed.id));
        new.extend(function.assumptions.iter().filter(is_new).cloned());
    }
    new
}
