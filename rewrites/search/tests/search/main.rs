//! The search against the kernel.

mod advice;
mod damage;
mod exports;
mod programs;
mod sequents;
