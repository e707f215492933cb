//! The catalogue of the structural rules, which the kernel applies while it runs both systems.
//!
//! Soundness: they are code, not patterns: this is their statement, and the argument for each.

/// A rule that changes the shape of a transition system and keeps its I/O behaviour.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StructuralRule {
    pub name: &'static str,
    pub statement: &'static str,
    pub argument: &'static str,
    /// Where the kernel applies it.
    pub module: &'static str,
}

/// A rule of Haxthausen, Peleska and Kinder's paper, as a series of structural rules.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PaperRule {
    pub figure: u32,
    pub before: &'static str,
    pub after: &'static str,
    pub condition: &'static str,
    pub rules: &'static [&'static str],
}

pub const STRUCTURAL_RULES: [StructuralRule; 10] = [
    StructuralRule {
        name: "fuse-sequence",
        statement: "[g] x := e followed by [h] y := f, through a location that nothing else leads to, is the one \
                    transition [g && h[e/x]] x, y := e, f[e/x]. Where g decides a choice in e, or equates e with a \
                    constant, e may be replaced by that arm or constant.",
        argument: "The state between the two is the first state with the value of e for x, so h and f have there \
                   the values that h[e/x] and f[e/x] have before. Events keep their order, and each has the guard \
                   under which it happens.",
        module: "exec/walk.rs",
    },
    StructuralRule {
        name: "join-branches",
        statement: "[g] x := e and [h] x := f between the same two locations are the one transition \
                    [g || h] x := g ? e : f. Before a cut point, it may be parted again.",
        argument: "The guards of a location exclude each other, so a run takes the joined transition exactly when it \
                   took one of the two, and g tells which. Memory and the count of events are joined in the same way.",
        module: "exec/state.rs",
    },
    StructuralRule {
        name: "inline-call",
        statement: "A call is a copy of the callee's system, entered with the arguments and left to the caller's \
                    next location.",
        argument: "In the source that is the meaning of a call, and each copy has its own variables and objects. \
                   Machine code keeps one state, and its copy is left only by a jump that is shown to go to the \
                   return address.",
        module: "exec/walk.rs",
    },
    StructuralRule {
        name: "unroll-loop",
        statement: "A loop is n copies of its body, provided that no run starts round n + 1.",
        argument: "Peeling a round only duplicates locations. What is left after n rounds is reached under a guard, \
                   and a goal shows that guard to be false, so no bound hides a run.",
        module: "exec/walk.rs",
    },
    StructuralRule {
        name: "drop-dead-assignment",
        statement: "x := e is left out if every path from there assigns x before it reads it.",
        argument: "No guard, event or later value depends on x. Terms have no effects, since undefined behaviour and \
                   traps are stated beside them. A machine variable that is dropped takes an arbitrary value, so a \
                   wrong guess about it can only lose a proof.",
        module: "program/flow.rs",
    },
    StructuralRule {
        name: "resolve-jump",
        statement: "A jump to t is a branch [t == a] to each address a of a list, provided that t is in the list.",
        argument: "Each branch goes where the jump does, and a goal shows that one of them is taken. Any other target \
                   must be the return address, or a call that the source makes too.",
        module: "exec/machine/calls.rs",
    },
    StructuralRule {
        name: "resolve-access",
        statement: "A load or store at address p acts on the contents of an object o at offset p - &o, provided \
                    that it lies within o.",
        argument: "Objects that may meet share an array, so no other changes. For the machine a goal shows that the access lies in \
                   one of the listed objects, and in no device. In the source a pointer that leaves the objects from \
                   which it was derived is undefined, which is noted as a hazard.",
        module: "memory/contents.rs",
    },
    StructuralRule {
        name: "match-event",
        statement: "The machine's event number n yields what the source's event number n yields, provided that they \
                    have the same kind, address, width and values, and that the memory they show corresponds.",
        argument: "What the source's event yields is a fresh symbol, which covers every input. After equal traces the \
                   outside cannot tell the two apart, so it answers alike; by induction the traces stay equal.",
        module: "exec/events.rs",
    },
    StructuralRule {
        name: "cut-loop",
        statement: "Two systems agree for any number of rounds if each pair of cut points has a relation such that \
                    every segment from it has equal events, and ends in a relation or in equal returns.",
        argument: "The entry is such a pair, so by induction over segments every run passes from relation to \
                   relation. Neither side waits for ever: the machine moves alone only towards later pairs, and the \
                   source only round loops that C lets a compiler assume to end. A round may rely on the listed \
                   assumption that its loop does not count through more memory than the address space holds.",
        module: "product/mod.rs",
    },
    StructuralRule {
        name: "use-contract",
        statement: "A call to a proved function is one event of both sides, which replaces all that the callee may \
                    write by the same unknown bytes, provided that the call meets the assumptions of its proof.",
        argument: "Goals show that the arguments and all that the callee can read correspond, and that its pointers \
                   are valid and apart. Its own theorem then gives equal events and corresponding results. Summaries \
                   are used in no cycle, so this is an induction over the calls.",
        module: "exec/summaries.rs",
    },
];

pub const PAPER_INSTANCES: [PaperRule; 2] = [
    PaperRule {
        figure: 5,
        before: "[g] y := x; y := y + 1; x := y",
        after: "[g] x := x + 1",
        condition: "y is assigned before it is read again",
        rules: &["fuse-sequence", "fuse-sequence", "drop-dead-assignment"],
    },
    PaperRule {
        figure: 6,
        before: "aux1 := i; aux2 := i; aux2 := y[aux2]; x[aux1] := aux2",
        after: "x[i] := y[i]",
        condition: "aux1 and aux2 are assigned before they are read again",
        rules: &["fuse-sequence", "fuse-sequence", "fuse-sequence", "drop-dead-assignment", "drop-dead-assignment"],
    },
];
