//! The answer that a client gets.

/// The model's answer to one input.
///
/// ```standalone_crate
/// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/service/for_docs.rs"));
/// use twinfer::{Client, Prediction};
///
/// # fn main() -> Result<(), twinfer::Error> {
/// # let _servers = serve_example();
/// # tokio::runtime::Runtime::new().unwrap().block_on(async {
/// // This model's scores are its two inputs.
/// let client = Client::connect("client.toml").await?;
/// let Prediction { label, scores, .. } = client.predict(&[5.0, 5.0]).await?;
/// assert_eq!(label, 0);
/// assert_eq!(scores, Some(vec![5.0, 5.0]));
/// # Ok(())
/// # })}
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Prediction {
    /// The place of the first largest score. A model with one score gives 1 if that is positive
    /// before any final sigmoid, and otherwise 0.
    pub label: usize,
    /// The model's output, flattened, unless its owner reveals only the label.
    pub scores: Option<Vec<f32>>,
}

impl Prediction {
    /// Not `From`, which would put an internal crate's type into the public API.
    pub(super) fn new(answer: twinfer_model::Prediction) -> Self {
        Self {
            label: answer.label,
            scores: answer.scores,
        }
    }
}
