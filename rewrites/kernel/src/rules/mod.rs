//! The named word-level rules.
