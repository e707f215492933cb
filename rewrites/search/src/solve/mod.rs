//! Proves or refutes sequents.
