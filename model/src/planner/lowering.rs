//! Turns each operation of the float graph into integer operations, as a recipe says.
//!
//! No tensor's worst case passes [`WIDEST`] bits: an operation says how many bits it will add,
//! and an operand that has no room for them is rescaled first.

mod activation;
mod fixed;
mod pooling;

use std::collections::BTreeSet;

pub(super) use self::fixed::Fixed;
use self::fixed::{ceil_log2, scale_for};
use super::calibration::Calibration;
use super::recipe::{Knob, Recipe};
use super::rounding::round_weights;
use crate::graph::Op;
use crate::manifest::to_fixed;
use crate::{Builder, Conv, Error, Graph, Input, Parameters, Plan, Reveal};

/// Leaves a bit for a comparison's difference, and one for a circuit's rounding.
const WIDEST: u32 = 62;

/// All that is given, whichever recipe is tried.
pub(super) struct Problem<'a> {
    pub graph: &'a Graph,
    pub calibration: Calibration<'a>,
    pub input: Input,
    pub reveal: Reveal,
}

/// A graph in fixed point, whose rings are not yet derived.
pub(super) struct Lowered {
    builder: Builder,
    scores: Fixed,
    /// Each graph node's tensor.
    pub tensors: Vec<Fixed>,
    /// For each node of the plan, the graph node that it serves.
    pub sources: Vec<usize>,
    /// The knobs that the plan depends on.
    pub knobs: BTreeSet<Knob>,
    /// The graph nodes that a rescaling would narrow before they are multiplied.
    pub rescalable: BTreeSet<usize>,
}

impl Lowered {
    pub fn seal(self, reveal: Reveal) -> Result<(Plan, Vec<Parameters>), Error> {
        self.builder.seal(self.scores.tensor, reveal)
    }
}

impl Problem<'_> {
    pub fn lower(&self, recipe: &Recipe) -> Result<Lowered, Error> {
        let [low, high] = self.input.range;
        let scale = scale_for(f64::from(high.max(-low)), recipe.bits(Knob::Values(0)));
        let range = to_fixed(low, scale)..=to_fixed(high, scale);
        let builder = Builder::new(&self.input.shape, range);
        let mut lowering = Lowering {
            problem: self,
            recipe,
            builder,
            tensors: Vec::new(),
            narrowed: vec![None; self.graph.nodes().len()],
            knobs: BTreeSet::from([Knob::Values(0)]),
            rescalable: BTreeSet::new(),
        };

        let mut sources = Vec::new();
        for (index, node) in self.graph.nodes().iter().enumerate() {
            let tensor = match node.op {
                Op::Input => lowering.fixed(lowering.builder.input(), scale, 1),
                _ => lowering.lower(index),
            };
            if tensor.bits() > WIDEST + 1 {
                return Err(Error::Plan(format!(
                    "{:?} needs more than 64 bits: lower --precision or --headroom",
                    node.name
                )));
            }
            lowering.tensors.push(tensor);
            sources.resize(lowering.builder.node_count(), index);
        }
        Ok(Lowered {
            scores: lowering.scores(),
            builder: lowering.builder,
            tensors: lowering.tensors,
            sources,
            knobs: lowering.knobs,
            rescalable: lowering.rescalable,
        })
    }
}

struct Lowering<'a> {
    problem: &'a Problem<'a>,
    recipe: &'a Recipe,
    builder: Builder,
    tensors: Vec<Fixed>,
    /// The rescaled form of each tensor that has one, so that all its readers share one circuit.
    narrowed: Vec<Option<Fixed>>,
    knobs: BTreeSet<Knob>,
    rescalable: BTreeSet<usize>,
}

impl Lowering<'_> {
    fn lower(&mut self, index: usize) -> Fixed {
        let node = &self.problem.graph.nodes()[index];
        match &node.op {
            Op::Input => self.tensors[0],
            Op::Linear {
                input,
                conv,
                weights,
                bias,
            } => {
                let x = self.factor(*input, self.growth(index, *input, conv, weights));
                self.linear(index, x, *conv, weights, bias)
            }
            Op::Affine {
                input,
                scale,
                shift,
            } => self.affine(index, *input, scale.as_deref(), shift.as_deref()),
            Op::Relu { input } => self.relu(index, *input),
            Op::LeakyRelu { input, slopes } => self.leaky_relu(index, *input, slopes),
            Op::Clip { input, min, max } => self.clip(index, *input, *min, *max),
            Op::Sum { terms } => {
                let term = |&(input, factor): &(usize, i64)| (self.tensors[input], factor);
                self.add(&terms.iter().map(term).collect::<Vec<_>>())
            }
            Op::Product { a, b } => self.product(*a, *b),
            Op::AveragePool {
                input,
                windows,
                divisors,
            } => self.average_pool(*input, windows, divisors),
            Op::MaxPool { input, windows } => self.max_pool(*input, windows),
            Op::Pad { input, axes } => self.pad(*input, axes),
            Op::View { input, view } => {
                let x = self.tensors[*input];
                x.holding(self.builder.view(x.tensor, view.offset, &view.axes))
            }
            Op::Concat { inputs, outer } => self.concat(inputs, *outer),
        }
    }

    /// The last tensor, at a plain power-of-two scale, with room for an arg max if one follows.
    fn scores(&mut self) -> Fixed {
        let last = self.tensors.len() - 1;
        let growth = match self.problem.reveal {
            Reveal::Scores => 0,
            Reveal::Label => ceil_log2(self.builder.len(self.tensors[last].tensor) as f64) + 1,
        };
        let x = self.operand(last, growth + self.tensors[last].division_growth());
        self.divide_out(x)
    }

    fn bits(&mut self, knob: Knob) -> u32 {
        self.knobs.insert(knob);
        self.recipe.bits(knob)
    }

    /// Node `input`'s tensor, with room for `growth` more bits if rescaling can make it.
    fn operand(&mut self, input: usize, growth: u32) -> Fixed {
        let x = self.tensors[input];
        if x.bits() + growth > WIDEST {
            self.narrow(input)
        } else {
            x
        }
    }

    /// An [operand](Self::operand) that is to be multiplied, so that each of its bits is paid for
    /// again further on: the recipe may want it rescaled in any case.
    fn factor(&mut self, input: usize, growth: u32) -> Fixed {
        if self.rescaling(input).is_some() {
            self.rescalable.insert(input);
        }
        if self.recipe.rescaled.contains(&input) {
            self.narrow(input)
        } else {
            self.operand(input, growth)
        }
    }

    /// The bits that node `index`'s `weights` add to the worst case of node `input`.
    fn growth(&self, index: usize, input: usize, conv: &Conv, weights: &[f32]) -> u32 {
        let scale = scale_for(peak(weights), self.recipe.bits(Knob::Weights(index)));
        let total = |row: &[f32]| {
            let [gains, losses] = [1.0, -1.0].map(|sign| {
                row.iter()
                    .map(|&w| (sign * f64::from(w)).max(0.0))
                    .sum::<f64>()
            });
            match self.tensors[input].tensor.bounds.low {
                0.. => gains.max(losses),
                _ => gains + losses,
            }
        };
        let largest = weights.chunks(conv.fan_in()).map(total).fold(0.0, f64::max);
        // Rounding moves each weight by less than 1.
        ceil_log2(largest * 2f64.powi(scale) + conv.fan_in() as f64)
    }

    /// The weights take over the operand's divisor.
    fn linear(
        &mut self,
        index: usize,
        x: Fixed,
        conv: Conv,
        weights: &[f32],
        bias: &[f32],
    ) -> Fixed {
        let divisor = x.divisor as f64;
        let mut scale =
            x.scale + scale_for(peak(weights) / divisor, self.bits(Knob::Weights(index)));
        if peak(bias) > 0.0 {
            scale = scale.min(scale_for(peak(bias), WIDEST - 4));
        }
        let weights = round_weights(&conv, weights, 2f64.powi(scale - x.scale) / divisor);
        let bias: Vec<i64> = bias.iter().map(|&bias| to_fixed(bias, scale)).collect();
        let tensor = self.builder.linear(x.tensor, conv, &weights, &bias);
        self.fixed(tensor, scale, 1)
    }

    fn affine(
        &mut self,
        index: usize,
        input: usize,
        scale: Option<&[f32]>,
        shift: Option<&[f32]>,
    ) -> Fixed {
        let Some(weights) = scale else {
            return self.add_secret(self.tensors[input], 1, shift.unwrap_or(&[0.0]));
        };
        let conv = self.scaling(input, weights.len());
        let x = self.factor(input, self.growth(index, input, &conv, weights));
        let zeros = vec![0.0; weights.len()];
        self.linear(index, x, conv, weights, shift.unwrap_or(&zeros))
    }

    /// The layer that multiplies node `input` by `count` coefficients.
    fn scaling(&self, input: usize, count: usize) -> Conv {
        Conv::scaling(count, self.problem.graph.nodes()[input].len() / count)
    }

    fn product(&mut self, a: usize, b: usize) -> Fixed {
        let (wider, narrower) = if self.tensors[a].bits() >= self.tensors[b].bits() {
            (a, b)
        } else {
            (b, a)
        };
        // Each factor's bits count its sign, and the product has only one.
        let x = self.factor(wider, self.tensors[narrower].bits() - 1);
        let y = if a == b {
            x
        } else {
            self.factor(narrower, x.bits() - 1)
        };
        let tensor = self.builder.product(x.tensor, y.tensor);
        let product = self.fixed(tensor, x.scale + y.scale, x.divisor * y.divisor);
        self.bound_divisor(product)
    }

    fn concat(&mut self, inputs: &[usize], outer: usize) -> Fixed {
        let terms: Vec<_> = inputs
            .iter()
            .map(|&input| (self.tensors[input], 1))
            .collect();
        let aligned = self.align(&terms);
        let mut parts = Vec::new();
        for &(tensor, factor) in &aligned.terms {
            let part = match factor {
                1 => tensor,
                _ => self.builder.sum(&[(tensor, factor)]),
            };
            parts.push(
                self.builder
                    .reshape(part, &[outer, self.builder.len(part) / outer]),
            );
        }
        let tensor = self.builder.concat(&parts, 1);
        self.fixed(tensor, aligned.scale, aligned.divisor)
    }
}

/// The largest magnitude among `values`.
fn peak(values: &[f32]) -> f64 {
    values
        .iter()
        .fold(0.0f32, |peak, value| peak.max(value.abs()))
        .into()
}
