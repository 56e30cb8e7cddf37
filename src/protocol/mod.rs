//! The Open Inference Protocol (KServe v2) over HTTP, with Triton's binary tensor extension.
//!
//! The servers and the gateway answer it, and the client speaks it. What they mean by a tensor
//! differs; how it travels is here.

mod http;
mod list;
mod message;
mod rejection;
mod route;
mod tensor;

pub(crate) use self::http::{
    Backend, Bodies, IDLE_TIMEOUT, allow_many_connections, bind, liveness, readiness, serve,
    server_metadata,
};
pub(crate) use self::message::{Body, HEADER_LENGTH, Message, Reply};
pub(crate) use self::rejection::Rejection;
pub(crate) use self::route::{MODEL_VERSION, Route};
pub(crate) use self::tensor::{Signature, Tensor, Values};

use serde::{Deserialize, Serialize};

/// A server's input: one share of each query.
pub(crate) const INPUT: &str = "input";
/// A server's first output: one share of each answer.
pub(crate) const OUTPUT: &str = "output";
/// A server's second output: one share of each query's overflow counter.
pub(crate) const OVERFLOWS: &str = "overflows";

/// The answer to `GET /v2/models/NAME`.
#[derive(Serialize, Deserialize)]
pub(crate) struct ModelMetadata<P> {
    pub name: String,
    pub versions: Vec<String>,
    pub platform: String,
    pub inputs: Vec<Signature>,
    pub outputs: Vec<Signature>,
    pub parameters: P,
}

impl<P> ModelMetadata<P> {
    pub fn new(name: &str, input: Signature, outputs: Vec<Signature>, parameters: P) -> Self {
        Self {
            name: name.to_owned(),
            versions: vec![MODEL_VERSION.to_owned()],
            platform: "twinfer".to_owned(),
            inputs: vec![input],
            outputs,
            parameters,
        }
    }
}

/// What a server's model metadata tells its clients, beyond the tensors.
#[derive(Serialize, Deserialize)]
pub(crate) struct Terms {
    /// 1 or 2.
    pub server: u8,
    /// Queries admitted at once.
    pub capacity: usize,
    /// Queries in one request.
    pub largest_request: usize,
    /// Sent back with each request, so that a query encoded for another model is refused.
    pub manifest_digest: String,
}

/// The most queries of `values` elements each that one request may hold: in binary, they fill at
/// most half of the largest body.
pub(crate) fn largest_request(values: usize) -> usize {
    (http::MAX_BODY / 2 / size_of::<u64>() / values.max(1)).clamp(1, twinfer_actors::MAX_REQUEST)
}
