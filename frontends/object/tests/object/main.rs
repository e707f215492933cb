//! The object front end on files that real compilers make.

mod assembly;
mod calls;
mod loading;
mod renaming;
mod support;
mod types;
