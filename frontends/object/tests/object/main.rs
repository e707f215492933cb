//! The object front end on files that real compilers make.

mod calls;
mod loading;
mod renaming;
mod support;
mod types;
