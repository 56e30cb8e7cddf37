//! `replay` and `top`, on real servers with small models. No test depends on how fast they are.

mod accounting;
mod deployed;
mod folder;
mod loads;
mod overlap;
mod page;
mod workloads;

// Shared with the service's tests, which use the rest of them.
#[allow(dead_code)]
#[path = "../service/model.rs"]
mod model;
#[allow(dead_code)]
#[path = "../service/process.rs"]
mod process;
