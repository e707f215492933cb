mod attributes;
mod calls;
mod compiled_calls;
mod differential;
mod firmware;
mod helpers;
mod lifting;
mod opinion;
