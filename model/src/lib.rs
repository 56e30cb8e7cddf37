//! Internal to twinfer, with no stable interface: ONNX to a fixed-point plan, and that plan in the clear.

mod activation;
mod builder;
mod conv;
mod error;
pub mod graph;
mod manifest;
mod model;
mod onnx;
mod plan;
mod planner;
mod ring;
mod role;
mod share;
mod storage;

pub use activation::Activation;
pub use builder::{Builder, Tensor};
pub use conv::Conv;
pub use error::Error;
pub use graph::Graph;
pub use manifest::{
    AnswerError, Input, InputError, Layout, MANIFEST_FILE, Manifest, Prediction, Preprocessing,
    Query, SplitId,
};
pub use model::{Model, ModelFile, Outcome};
pub use onnx::OnnxError;
pub use plan::{Axis, Circuit, CircuitKind, Local, Node, Op, Plan, Reveal, Term, Window};
pub use planner::{LayerReport, Options, Report, compile};
pub use ring::Width;
pub use role::Role;
pub use share::{ModelShare, Parameters};
