//! Lifts C source to I/O-safe transition systems.
