//! Tests of the C front end.

mod execution;
mod support;
