//! Identities of integer arithmetic.
