mod attributes;
mod calls;
mod differential;
mod helpers;
mod lifting;
