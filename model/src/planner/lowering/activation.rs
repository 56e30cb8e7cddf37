//! Everything that needs a circuit with headroom: ReLU and its relatives, and rescaling.

use super::fixed::{ceil_log2, scale_for};
use super::{Fixed, Knob, Lowering};
use crate::builder::Bounds;

/// Fixed point strays a little from the float model, which must not overflow a headroom of 1.
const SLACK: f64 = 1.01;
/// A tensor that was hardly ever positive in calibration still gets room for this share of its
/// largest magnitude.
const LEAST_POSITIVE_SHARE: f64 = 1.0 / 64.0;

/// The bits that a circuit drops at the low end, and the bits of magnitude that it keeps.
#[derive(Clone, Copy)]
pub(super) struct Cut {
    shift: u32,
    bits: u32,
}

impl Lowering<'_> {
    /// The cut of `x` that keeps node `index`'s precision, and has headroom above `reach`.
    fn cut(&mut self, index: usize, x: Fixed, reach: f64) -> Cut {
        let calibration = &self.problem.calibration;
        let headroom = self
            .recipe
            .headroom
            .unwrap_or(calibration.default_headroom(index));
        // Of a tensor that was always zero, only the worst case is known.
        let worst = 2f64.powi(x.bits().cast_signed() - 1) / x.one();
        let reach = if reach > 0.0 { reach } else { worst };
        let peak = calibration.ranges[index].peak();
        let peak = if peak > 0.0 { peak } else { reach };

        let precision = self.bits(Knob::Values(index));
        let shift = (-scale_for(peak * x.one(), precision)).clamp(0, x.bits().cast_signed());
        let largest = reach * headroom * SLACK * x.one() / 2f64.powi(shift);
        Cut {
            shift: shift.cast_unsigned(),
            bits: ceil_log2(largest + 2.0),
        }
    }

    /// The cut that rescales node `input`, unless that would leave it as wide as it is.
    pub(super) fn rescaling(&mut self, input: usize) -> Option<Cut> {
        let x = self.tensors[input];
        let cut = self.cut(input, x, self.problem.calibration.ranges[input].peak());
        (cut.bits + 1 < x.bits()).then_some(cut)
    }

    /// Node `input`'s tensor, in no more bits than its precision and headroom take.
    pub(super) fn narrow(&mut self, input: usize) -> Fixed {
        let x = self.tensors[input];
        if let (None, Some(cut)) = (self.narrowed[input], self.rescaling(input)) {
            let tensor = match x.tensor.bounds.low {
                0.. => self.builder.rescale_unsigned(x.tensor, cut.shift, cut.bits),
                _ => self.builder.rescale(x.tensor, cut.shift, cut.bits + 1),
            };
            let scale = x.scale - cut.shift.cast_signed();
            self.narrowed[input] = Some(self.fixed(tensor, scale, x.divisor));
        }
        self.narrowed[input].unwrap_or(x)
    }

    /// max(x, 0) at node `index`'s precision, where calibration took `x` from `low` to `high`.
    fn rectify(&mut self, index: usize, x: Fixed, low: f64, high: f64) -> Fixed {
        let cut = self.cut(index, x, high.max(-low * LEAST_POSITIVE_SHARE));
        let tensor = self.builder.relu(x.tensor, cut.shift, cut.bits);
        self.fixed(tensor, x.scale - cut.shift.cast_signed(), x.divisor)
    }

    pub(super) fn relu(&mut self, index: usize, input: usize) -> Fixed {
        let seen = self.problem.calibration.ranges[input];
        self.rectify(index, self.tensors[input], seen.low, seen.high)
    }

    /// ReLU(x) + slope * (x - ReLU(x)).
    pub(super) fn leaky_relu(&mut self, index: usize, input: usize, slopes: &[f32]) -> Fixed {
        let conv = self.scaling(input, slopes.len());
        let x = self.factor(input, self.growth(index, input, &conv, slopes) + 2);
        let seen = self.problem.calibration.ranges[input];
        let positive = self.rectify(index, x, seen.low, seen.high);
        let negative = self.add(&[(x, 1), (positive, -1)]);
        let leak = self.linear(index, negative, conv, slopes, &vec![0.0; slopes.len()]);
        self.add(&[(positive, 1), (leak, 1)])
    }

    /// min + ReLU(x - min), capped at max; or max - ReLU(max - x) if there is no min.
    pub(super) fn clip(
        &mut self,
        index: usize,
        input: usize,
        min: Option<f32>,
        max: Option<f32>,
    ) -> Fixed {
        let x = self.tensors[input];
        let seen = self.problem.calibration.ranges[input];
        // Exporters write "no bound" as a huge one, which would take all the bits.
        let worst = 2f64.powi(x.bits().cast_signed()) / x.one();
        let min = min.filter(|&min| f64::from(min) > -worst);
        let max = max.filter(|&max| f64::from(max) < worst);

        let (sign, edge) = match (min, max) {
            (Some(min), _) => (1, min),
            (None, Some(max)) => (-1, max),
            (None, None) => return x,
        };
        let distance = self.add_secret(x, sign, &[-(sign as f32) * edge]);
        let [a, b] = [seen.low, seen.high].map(|end| sign as f64 * (end - f64::from(edge)));
        let mut inside = self.rectify(index, distance, a.min(b), a.max(b));
        if let (Some(min), Some(max)) = (min, max) {
            inside = self.cap(inside, max - min);
        }
        self.add_secret(inside, sign, &[edge])
    }

    /// min(x, limit) for an `x` that is not negative, as x - ReLU(x - limit).
    fn cap(&mut self, x: Fixed, limit: f32) -> Fixed {
        let highest = x.tensor.bounds.high;
        let limit = ((f64::from(limit) * x.one()).round() as i128).min(highest);
        let constant = self.secret(x, &[limit as i64]).tensor;
        let difference = self.builder.sum(&[(x.tensor, 1), (constant, -1)]);
        let excess = self.builder.positive_part(difference);
        let capped = self.builder.sum(&[(x.tensor, 1), (excess, -1)]);
        x.holding(capped.within(Bounds::new(0, limit)))
    }
}
