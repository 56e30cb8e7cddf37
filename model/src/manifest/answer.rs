//! The client's side of an answer: two replies become scores and a label, or a refusal.

use super::Manifest;
use crate::{Outcome, Reveal};

/// The model's answer to one query.
#[derive(Clone, Debug, PartialEq)]
pub struct Prediction {
    /// The place of the first largest score. With one score alone: 1 if it is positive, else 0.
    pub label: usize,
    /// The model's output, flat, unless only the label is revealed.
    pub scores: Option<Vec<f32>>,
}

/// Why a query has no answer.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AnswerError {
    /// The input took some values past their headroom, so the scores would be wrong.
    #[error(
        "overflow: this input takes {} past the range that the model was calibrated for; \
         the model's owner can calibrate on inputs like it, or raise --headroom",
        match count {
            Some(1) => "1 value".to_owned(),
            Some(count) => format!("{count} values"),
            None => "some values".to_owned(),
        }
    )]
    Overflow {
        /// How many, unless only the label is revealed.
        count: Option<u32>,
    },
    /// The replies cannot be two halves of an answer from this model.
    #[error("the two servers' replies do not add up to an answer of this model")]
    Malformed,
}

/// The label that `scores` give.
pub(crate) fn label_of<T: PartialOrd + Default>(scores: &[T]) -> usize {
    match scores {
        [only] => usize::from(*only > T::default()),
        _ => (0..scores.len()).fold(
            0,
            |best, at| if scores[at] > scores[best] { at } else { best },
        ),
    }
}

impl Manifest {
    /// Adds the two servers' shares of the output and of the overflow counter.
    pub fn join(
        &self,
        outputs: [&[u64]; 2],
        overflows: [u32; 2],
    ) -> Result<Prediction, AnswerError> {
        let node = self.plan().output();
        if outputs.iter().any(|share| share.len() != node.len()) {
            return Err(AnswerError::Malformed);
        }
        self.decode(&Outcome {
            output: node.ring.join(outputs[0], outputs[1]),
            overflows: overflows[0].wrapping_add(overflows[1]),
        })
    }

    pub(crate) fn decode(&self, outcome: &Outcome) -> Result<Prediction, AnswerError> {
        let node = self.plan().output();
        let values: Vec<i64> = outcome
            .output
            .iter()
            .map(|&x| node.ring.signed(x))
            .collect();
        match (self.reveal(), outcome.overflows) {
            (Reveal::Label, _) => match usize::try_from(values[0]) {
                Ok(0) => Err(AnswerError::Overflow { count: None }),
                Ok(value) if value <= self.labels() => Ok(Prediction {
                    label: value - 1,
                    scores: None,
                }),
                _ => Err(AnswerError::Malformed),
            },
            (Reveal::Scores, 0) => {
                let unit = 2f64.powi(-node.scale);
                let mut scores: Vec<f32> =
                    values.iter().map(|&x| (x as f64 * unit) as f32).collect();
                self.activation().apply(&mut scores);
                Ok(Prediction {
                    label: label_of(&values),
                    scores: Some(scores),
                })
            }
            (Reveal::Scores, count) => Err(AnswerError::Overflow { count: Some(count) }),
        }
    }
}
