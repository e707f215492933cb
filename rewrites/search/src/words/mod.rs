//! Word-level reasoning: the e-graph and integer identities.
