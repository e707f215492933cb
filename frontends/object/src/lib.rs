//! Lifts ELF object code to I/O-safe transition systems.
