//! Ringway's typed configuration model.

mod model;

pub use model::*;
