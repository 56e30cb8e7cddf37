//! Rewrites that leave a graph's result as it is and save stages.
//!
//! A secret scale costs as much as a layer, so scales are folded into the weights before or after
//! them. Transpositions sink until they cancel or meet a dense layer. Two linear layers are never
//! merged. Each rule looks at one node and the nodes just before it.

use super::convolve::convolve;
use super::run::{add, average, combine, multiply};
use super::{Node, Op, Padding, View, spread};
use crate::Conv;

/// Real models settle in a few sweeps. No rule is needed for a right answer, so stopping is safe.
const MAX_SWEEPS: usize = 16;

/// A rule for the node at an index, which returns `Some` if it changed the graph.
type Rule = fn(&mut Sweep, usize) -> Option<()>;

const RULES: &[Rule] = &[
    Sweep::merge_views,
    Sweep::merge_affines,
    Sweep::sink_transposition,
    Sweep::fold_transposition_forward,
    Sweep::fold_transposition_back,
    Sweep::fold_padding,
    Sweep::fold_scale_back,
    Sweep::fold_shift_back,
    Sweep::fold_affine_forward,
    Sweep::sink_affine_through_pool,
];

/// The simplified nodes that `output` needs, ending with it.
pub(super) fn simplify(nodes: Vec<Node>, output: usize) -> Vec<Node> {
    let mut nodes = prune(nodes, output);
    for _ in 0..MAX_SWEEPS {
        let mut sweep = Sweep::new(nodes);
        let mut changed = false;
        for index in 1..sweep.nodes.len() {
            for rule in RULES {
                changed |= rule(&mut sweep, index).is_some();
            }
        }
        let output = sweep.nodes.len() - 1;
        nodes = prune(sweep.nodes, output);
        if !changed {
            break;
        }
    }
    nodes
}

/// Drops the nodes that do nothing and those that `output` does not need.
fn prune(mut nodes: Vec<Node>, output: usize) -> Vec<Node> {
    let mut source: Vec<usize> = Vec::with_capacity(nodes.len());
    for index in 0..nodes.len() {
        nodes[index].op.rewire(|input| source[input]);
        source.push(match &nodes[index].op {
            Op::View { input, view } if view.is_identity(nodes[*input].len()) => *input,
            _ => index,
        });
    }

    let mut needed = vec![false; nodes.len()];
    needed[source[output]] = true;
    for (index, node) in nodes.iter().enumerate().rev() {
        if needed[index] {
            node.op.inputs().into_iter().for_each(|i| needed[i] = true);
        }
    }

    let mut kept = Vec::new();
    let mut renumbered = Vec::with_capacity(nodes.len());
    for (mut node, needed) in nodes.into_iter().zip(needed) {
        renumbered.push(kept.len());
        if needed {
            node.op.rewire(|input| renumbered[input]);
            kept.push(node);
        }
    }
    kept
}

/// One pass over the graph. A rule may change what a node means only if that node has one reader.
struct Sweep {
    nodes: Vec<Node>,
    /// At least the number of times that each node is read.
    readers: Vec<usize>,
}

impl Sweep {
    fn new(nodes: Vec<Node>) -> Self {
        let mut readers = vec![0; nodes.len()];
        for input in nodes.iter().flat_map(|node| node.op.inputs()) {
            readers[input] += 1;
        }
        Self { nodes, readers }
    }

    /// The only input of a node, if no other node reads it.
    fn private_input(&self, index: usize) -> Option<usize> {
        let inputs = self.nodes[index].op.inputs();
        let (&input, others) = inputs.split_first()?;
        (others.iter().all(|&other| other == input) && self.readers[input] == inputs.len())
            .then_some(input)
    }

    /// Makes a node read `input` instead of its only input.
    fn connect(&mut self, index: usize, input: usize) {
        self.nodes[index].op.rewire(|_| input);
        self.readers[input] += self.nodes[index].op.inputs().len();
    }

    /// Takes out a node's private input, whose work the node now does itself.
    fn absorb(&mut self, index: usize, before: usize) {
        let input = self.nodes[before].op.inputs()[0];
        self.nodes[index].op.rewire(|_| input);
    }

    /// Moves a node's private input `before` into its place, when that input does the work of both.
    fn replace(&mut self, index: usize, before: usize) {
        self.nodes.swap(before, index);
        // Nothing reads this node any more, and the next pruning drops it.
        self.nodes[before].op = Op::Input;
    }

    /// Swaps a node with its private input, so that it runs first, making a tensor of `shape`.
    fn hoist(&mut self, index: usize, before: usize, shape: Vec<usize>) {
        let input = self.nodes[before].op.inputs()[0];
        self.nodes.swap(before, index);
        self.nodes[index].shape = std::mem::replace(&mut self.nodes[before].shape, shape);
        self.readers[input] -= 1;
        self.connect(before, input);
        self.readers[before] = 0;
        self.connect(index, before);
    }

    /// If a node only reorders its input: that input, and the order that undoes it.
    fn transposition(&self, index: usize) -> Option<(usize, Vec<usize>)> {
        let Op::View { input, view } = &self.nodes[index].op else {
            return None;
        };
        Some((*input, view.inverse(self.nodes[*input].len())?))
    }

    /// A view of a view is often one view.
    fn merge_views(&mut self, index: usize) -> Option<()> {
        let Op::View { input, view } = &self.nodes[index].op else {
            return None;
        };
        let Op::View { input, view: first } = &self.nodes[*input].op else {
            return None;
        };
        let (input, view) = (*input, View::of_indices(&view.apply(&first.indices()))?);
        self.nodes[index].op = Op::View { input, view };
        self.readers[input] += 1;
        Some(())
    }

    /// `c * (a * x + b) + d` is `(c * a) * x + (c * b + d)`.
    fn merge_affines(&mut self, index: usize) -> Option<()> {
        let before = self.private_input(index)?;
        let (mut first, second) = (self.affine(before)?, self.affine(index)?);
        let count = lcm(first.count(), second.count());
        first = first.map(|part| spread(part, count).collect());
        let merge = |part: Option<Vec<f32>>, other: &[f32], function: fn(f32, f32) -> f32| {
            Some(match part {
                Some(part) => combine(part, other, function),
                None => spread(other, count).collect(),
            })
        };
        if let Some(scale) = &second.scale {
            first.scale = merge(first.scale, scale, multiply);
            first.shift = first.shift.map(|shift| combine(shift, scale, multiply));
        }
        if let Some(shift) = &second.shift {
            first.shift = merge(first.shift, shift, add);
        }
        self.set_affine(before, first);
        self.replace(index, before);
        Some(())
    }

    /// An element-wise operation runs before a transposition, which then sinks towards its undoing.
    fn sink_transposition(&mut self, index: usize) -> Option<()> {
        let before = self.private_input(index)?;
        let (input, inverse) = self.transposition(before)?;
        let shape = self.nodes[input].shape.clone();
        let restore = |coefficients: &[f32]| {
            let spread: Vec<f32> = spread(coefficients, inverse.len()).collect();
            let restored = reorder(&spread, &inverse);
            match coefficients {
                [scalar] => vec![*scalar],
                _ => coarsen(&restored, channels(&shape)).unwrap_or(restored),
            }
        };
        match &mut self.nodes[index].op {
            Op::Relu { .. } | Op::Clip { .. } | Op::Product { .. } => {}
            Op::LeakyRelu { slopes, .. } => *slopes = restore(slopes),
            Op::Affine { .. } => self.set_affine(index, self.affine(index)?.map(restore)),
            _ => return None,
        }
        self.hoist(index, before, shape);
        Some(())
    }

    /// A dense layer reads a transposed input by reordering its columns.
    fn fold_transposition_forward(&mut self, index: usize) -> Option<()> {
        let before = self.linear(index).filter(|(_, conv)| is_dense(conv))?.0;
        let (input, inverse) = self.transposition(before)?;
        let (weights, _) = self.parameters(index)?;
        let rows = weights.chunks(inverse.len());
        *weights = rows.flat_map(|row| reorder(row, &inverse)).collect();
        self.connect(index, input);
        Some(())
    }

    /// A dense layer writes a transposed output by reordering its rows.
    fn fold_transposition_back(&mut self, index: usize) -> Option<()> {
        let before = self.private_input(index)?;
        let (_, conv) = self.linear(before).filter(|(_, conv)| is_dense(conv))?;
        self.transposition(index)?;
        let Op::View { view, .. } = &self.nodes[index].op else {
            return None;
        };
        let order = view.indices();
        let (weights, bias) = self.parameters(before)?;
        let rows: Vec<&[f32]> = weights.chunks(conv.fan_in()).collect();
        *weights = reorder(&rows, &order).concat();
        *bias = reorder(bias, &order);
        self.replace(index, before);
        Some(())
    }

    /// Zeros around a convolution's input become its own padding.
    fn fold_padding(&mut self, index: usize) -> Option<()> {
        let (before, mut conv) = self.linear(index)?;
        let Op::Pad { input, axes } = &self.nodes[before].op else {
            return None;
        };
        let (input, mut axes) = (*input, axes.clone());
        let unpadded = |axis: &Padding| axis.padded() == axis.len;
        // An axis of one value is the same wherever it stands, so it may be missing or extra.
        axes.retain(|axis| axis.padded() > 1);
        for side in [1, 0] {
            if conv.input[side] > 1 {
                let axis = axes.pop_if(|axis| axis.padded() == conv.input[side])?;
                conv.input[side] = axis.len;
                conv.pads[side] += axis.before;
                conv.pads[side + 2] += axis.after;
            }
        }
        axes.iter().all(unpadded).then_some(())?;
        if let Op::Linear { conv: padded, .. } = &mut self.nodes[index].op {
            *padded = conv;
        }
        self.connect(index, input);
        Some(())
    }

    /// A scale for each channel goes into the linear layer before it, also across an average pool.
    fn fold_scale_back(&mut self, index: usize) -> Option<()> {
        let Affine { scale, shift } = self.affine(index)?;
        let before = self.private_input(index)?;
        let (layer, unmixed) = match self.pooled_channels(before) {
            Some(channels) => (self.private_input(before)?, Some(channels)),
            None => (before, None),
        };
        let channels = self.linear(layer)?.1.out_channels;
        if unmixed.is_some_and(|unmixed| !unmixed.is_multiple_of(channels)) {
            return None;
        }
        let scale = coarsen(&scale?, channels)?;
        let (weights, bias) = self.parameters(layer)?;
        for part in [weights, bias] {
            *part = combine(std::mem::take(part), &scale, multiply);
        }
        match shift {
            None => self.replace(index, before),
            shift => self.set_affine(index, Affine { scale: None, shift }),
        }
        Some(())
    }

    /// A shift for each channel goes into the bias before it.
    fn fold_shift_back(&mut self, index: usize) -> Option<()> {
        let affine = self.affine(index).filter(|affine| affine.scale.is_none())?;
        let before = self.private_input(index)?;
        let shift = coarsen(&affine.shift?, self.linear(before)?.1.out_channels)?;
        let (_, bias) = self.parameters(before)?;
        *bias = combine(std::mem::take(bias), &shift, add);
        self.replace(index, before);
        Some(())
    }

    /// `W * (a * x + b)` is `(W * a) * x + W * b`, also with a view between the two.
    ///
    /// Under padding `W * b` differs at the edges. It then stays a shift, which costs no message.
    fn fold_affine_forward(&mut self, index: usize) -> Option<()> {
        let (_, conv) = self.linear(index)?;
        let before = self.private_input(index)?;
        let (source, view) = match &self.nodes[before].op {
            Op::View { view, .. } => (self.private_input(before)?, view.clone()),
            _ => (before, View::whole(&[conv.input_len()])),
        };
        let len = self.nodes[source].len();
        let Affine { scale, shift } =
            (self.affine(source)?).map(|part| view.apply(&spread(part, len).collect::<Vec<_>>()));
        let scale = match scale {
            Some(scale) => Some(coarsen(&scale, conv.in_channels)?),
            None => None,
        };

        let (weights, _) = self.parameters(index)?;
        let shift = shift.map(|shift| convolve(&conv, weights, &shift));
        if let Some(scale) = scale {
            let per_group = scale.chunks(conv.in_channels / conv.groups);
            let scales = per_group.flat_map(|group| group.repeat(conv.out_channels / conv.groups));
            *weights = combine(std::mem::take(weights), &Vec::from_iter(scales), multiply);
        }

        if source != before {
            self.hoist(before, source, self.nodes[before].shape.clone());
        }
        if shift.is_some() {
            self.set_affine(before, Affine { scale: None, shift });
            self.hoist(index, before, self.nodes[index].shape.clone());
        } else {
            self.absorb(index, before);
        }
        Some(())
    }

    /// A scale for each channel runs after an average pool, where the next layer can take it.
    fn sink_affine_through_pool(&mut self, index: usize) -> Option<()> {
        let channels = self.pooled_channels(index)?;
        let before = self.private_input(index)?;
        let Affine { scale, shift } = self.affine(before)?;
        let scale = Some(coarsen(&scale?, channels)?);
        let Op::AveragePool {
            windows, divisors, ..
        } = &self.nodes[index].op
        else {
            return None;
        };
        let shift = shift.map(|shift| {
            let shift: Vec<f32> = spread(&shift, self.nodes[before].len()).collect();
            let pooled = average(windows, divisors, &shift);
            coarsen(&pooled, channels).unwrap_or(pooled)
        });
        self.set_affine(before, Affine { scale, shift });
        self.hoist(index, before, self.nodes[index].shape.clone());
        Some(())
    }

    /// If a node is an average pool: the number of leading blocks that it keeps apart.
    fn pooled_channels(&self, index: usize) -> Option<usize> {
        let Op::AveragePool { windows, .. } = &self.nodes[index].op else {
            return None;
        };
        let leading = windows.iter().take_while(|window| window.is_identity());
        Some(leading.map(|window| window.len).product())
    }

    fn linear(&self, index: usize) -> Option<(usize, Conv)> {
        match &self.nodes[index].op {
            Op::Linear { input, conv, .. } => Some((*input, *conv)),
            _ => None,
        }
    }

    fn parameters(&mut self, index: usize) -> Option<(&mut Vec<f32>, &mut Vec<f32>)> {
        match &mut self.nodes[index].op {
            Op::Linear { weights, bias, .. } => Some((weights, bias)),
            _ => None,
        }
    }

    fn affine(&self, index: usize) -> Option<Affine> {
        match &self.nodes[index].op {
            Op::Affine { scale, shift, .. } => Some(Affine {
                scale: scale.clone(),
                shift: shift.clone(),
            }),
            _ => None,
        }
    }

    fn set_affine(&mut self, index: usize, affine: Affine) {
        if let Op::Affine { scale, shift, .. } = &mut self.nodes[index].op {
            let count = affine.count();
            let even = affine.map(|part| spread(part, count).collect());
            (*scale, *shift) = (even.scale, even.shift);
        }
    }
}

/// The coefficients of an [`Op::Affine`], while they are being rewritten.
struct Affine {
    scale: Option<Vec<f32>>,
    shift: Option<Vec<f32>>,
}

impl Affine {
    /// The fewest coefficients that can express both parts.
    fn count(&self) -> usize {
        let parts = self.scale.iter().chain(&self.shift);
        parts.map(Vec::len).fold(1, lcm)
    }

    fn map(self, function: impl Fn(&[f32]) -> Vec<f32>) -> Self {
        Self {
            scale: self.scale.as_deref().map(&function),
            shift: self.shift.as_deref().map(&function),
        }
    }
}

/// The same coefficients as exactly `count` of them, if each of those would cover equal values.
fn coarsen(coefficients: &[f32], count: usize) -> Option<Vec<f32>> {
    let fine: Vec<f32> = spread(coefficients, lcm(coefficients.len(), count)).collect();
    let runs = fine.chunks(fine.len() / count);
    runs.map(|run| run.iter().all(|&x| x == run[0]).then_some(run[0]))
        .collect()
}

fn reorder<T: Copy>(values: &[T], order: &[usize]) -> Vec<T> {
    order.iter().map(|&index| values[index]).collect()
}

/// The first axis of a shape that has more than one value.
fn channels(shape: &[usize]) -> usize {
    shape.iter().copied().find(|&len| len > 1).unwrap_or(1)
}

fn is_dense(conv: &Conv) -> bool {
    *conv == Conv::dense(conv.in_channels, conv.out_channels)
}

fn lcm(a: usize, b: usize) -> usize {
    let (mut x, mut y) = (a, b);
    while y != 0 {
        (x, y) = (y, x % y);
    }
    a / x * b
}
