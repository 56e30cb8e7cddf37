//! Plans, their files and the planner, through the crate's public interface.

mod accuracy;
mod building;
mod files;
mod queries;
