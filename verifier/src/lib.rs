//! Proves that a compiled controller does exactly what its C source says.
