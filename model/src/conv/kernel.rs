//! Convolution modulo 2^64, as a blocked matrix product that needs no unfolded input.
//!
//! The input is padded and dealt into one plane for each channel and phase of the stride. Then
//! the values that one tap meets, over all output positions, are a single run of memory, and a
//! tile of outputs accumulates in registers. The runs cross the margin at the end of each row:
//! those results are computed and dropped.

use pulp::{Arch, Scalar, Simd, WithSimd};

use super::Conv;

/// Output channels in a tile.
const ROWS: usize = 4;
/// Vectors of output positions in a tile. With `ROWS`, this fills half of AVX-512's registers.
const VECTORS: usize = 4;
/// Output maps smaller than this would leave most of a tile empty.
const FEWEST_TILED: usize = 8;

pub(super) fn vectorised(conv: &Conv, weights: &[u64], input: &[u64]) -> Vec<u64> {
    struct Call<'a>(&'a Conv, &'a [u64], &'a [u64]);

    impl WithSimd for Call<'_> {
        type Output = Vec<u64>;

        #[inline(always)]
        fn with_simd<S: Simd>(self, simd: S) -> Vec<u64> {
            convolve(simd, self.0, self.1, self.2)
        }
    }

    Arch::new().dispatch(Call(conv, weights, input))
}

pub(super) fn portable(conv: &Conv, weights: &[u64], input: &[u64]) -> Vec<u64> {
    convolve(Scalar, conv, weights, input)
}

/// Inlined, with the loops below, so that it is compiled anew for each instruction set.
#[inline(always)]
fn convolve<S: Simd>(simd: S, conv: &Conv, weights: &[u64], input: &[u64]) -> Vec<u64> {
    assert_eq!(weights.len(), conv.weight_len(), "weights");
    assert_eq!(input.len(), conv.input_len(), "input values");
    let mut output = vec![0; conv.output_len()];
    let mut planes = Planes::new(conv, VECTORS * S::U64_LANES);
    let groups = input
        .chunks_exact(input.len() / conv.groups)
        .zip(weights.chunks_exact(weights.len() / conv.groups))
        .zip(output.chunks_exact_mut(conv.output_len() / conv.groups));
    for ((input, weights), output) in groups {
        planes.fill(conv, input);
        if planes.positions() < FEWEST_TILED {
            planes.by_windows(weights, output);
        } else {
            planes.by_tiles(simd, weights, output);
        }
    }
    output
}

/// One group's input, laid out so that output (y, x) reads `values[tap + y * pitch + x]`.
struct Planes {
    values: Vec<u64>,
    taps: Vec<usize>,
    /// Where each row and each column of an input channel goes, within that channel's planes.
    places: [Vec<usize>; 2],
    channel_len: usize,
    pitch: usize,
    output: [usize; 2],
}

impl Planes {
    fn new(conv: &Conv, tile_width: usize) -> Planes {
        let padded = conv.padded();
        let phases = [0, 1].map(|axis| conv.stride[axis].min(padded[axis]));
        let [height, pitch] = [0, 1].map(|axis| padded[axis].div_ceil(phases[axis]));
        let plane = height * pitch;
        let place = |axis: usize, at: usize| {
            at % phases[axis] * [phases[1] * plane, plane][axis]
                + at / phases[axis] * [pitch, 1][axis]
        };
        let channel_len = phases[0] * phases[1] * plane;
        let channels = conv.in_channels / conv.groups;

        let mut window = Vec::new();
        for y in 0..conv.kernel[0] {
            let row = place(0, y * conv.dilation[0]);
            window.extend((0..conv.kernel[1]).map(|x| row + place(1, x * conv.dilation[1])));
        }
        let mut taps = Vec::with_capacity(conv.fan_in());
        for channel in 0..channels {
            taps.extend(window.iter().map(|tap| channel * channel_len + tap));
        }
        Planes {
            // The last tile may reach past the last output.
            values: vec![0; channels * channel_len + tile_width],
            taps,
            places: [0, 1].map(|axis| {
                let start = conv.pads[axis];
                let inside = start..start + conv.input[axis];
                inside.map(|at| place(axis, at)).collect()
            }),
            channel_len,
            pitch,
            output: conv.output(),
        }
    }

    fn positions(&self) -> usize {
        self.output[0] * self.output[1]
    }

    fn fill(&mut self, conv: &Conv, input: &[u64]) {
        let [height, width] = conv.input;
        let channels = self.values.chunks_mut(self.channel_len);
        for (planes, channel) in channels.zip(input.chunks_exact(height * width)) {
            for (row, &start) in channel.chunks_exact(width).zip(&self.places[0]) {
                for (&value, &column) in row.iter().zip(&self.places[1]) {
                    planes[start + column] = value;
                }
            }
        }
    }

    /// One dot product for each output value: the way for dense layers.
    #[inline(always)]
    fn by_windows(&self, weights: &[u64], output: &mut [u64]) {
        let width = self.output[1];
        for position in 0..self.positions() {
            let values = &self.values[position / width * self.pitch + position % width..];
            let window: Vec<u64> = self.taps.iter().map(|&tap| values[tap]).collect();
            let channels = output.chunks_exact_mut(self.positions());
            for (channel, row) in channels.zip(weights.chunks_exact(window.len())) {
                let mut sum = 0u64;
                for (weight, value) in row.iter().zip(&window) {
                    sum = sum.wrapping_add(weight.wrapping_mul(*value));
                }
                channel[position] = sum;
            }
        }
    }

    #[inline(always)]
    fn by_tiles<S: Simd>(&self, simd: S, weights: &[u64], output: &mut [u64]) {
        let [height, width] = self.output;
        let fan_in = self.taps.len();
        let run = ((height - 1) * self.pitch + width).next_multiple_of(VECTORS * S::U64_LANES);
        let mut runs = vec![0; ROWS * run];
        let blocks = output.chunks_mut(ROWS * self.positions());
        for (block, weights) in blocks.zip(weights.chunks(ROWS * fan_in)) {
            if weights.len() == ROWS * fan_in {
                self.multiply::<S, ROWS>(simd, weights, &mut runs);
            } else {
                for (row, run) in weights.chunks(fan_in).zip(runs.chunks_mut(run)) {
                    self.multiply::<S, 1>(simd, row, run);
                }
            }
            for (channel, run) in block.chunks_mut(self.positions()).zip(runs.chunks(run)) {
                for (row, with_margin) in channel.chunks_mut(width).zip(run.chunks(self.pitch)) {
                    row.copy_from_slice(&with_margin[..width]);
                }
            }
        }
    }

    /// Fills the runs of `N` output channels, a tile at a time.
    #[inline(always)]
    fn multiply<S: Simd, const N: usize>(&self, simd: S, weights: &[u64], runs: &mut [u64]) {
        let (fan_in, run) = (self.taps.len(), runs.len() / N);
        let rows: [&[u64]; N] = std::array::from_fn(|row| &weights[row * fan_in..][..fan_in]);
        let tile_width = VECTORS * S::U64_LANES;
        for start in (0..run).step_by(tile_width) {
            let values = &self.values[start..];
            let mut tile = [[simd.splat_u64s(0); VECTORS]; N];
            for (index, &tap) in self.taps.iter().enumerate() {
                let (vectors, _) = S::as_simd_u64s(&values[tap..][..tile_width]);
                for row in 0..N {
                    let weight = simd.splat_u64s(rows[row][index]);
                    for column in 0..VECTORS {
                        let product = simd.mul_u64s(weight, vectors[column]);
                        tile[row][column] = simd.add_u64s(tile[row][column], product);
                    }
                }
            }
            for (row, sums) in tile.into_iter().enumerate() {
                let (place, _) = S::as_mut_simd_u64s(&mut runs[row * run + start..][..tile_width]);
                place.copy_from_slice(&sums);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn by_definition(conv: &Conv, weights: &[u64], input: &[u64]) -> Vec<u64> {
        let [height, width] = conv.output();
        let [kernel_height, kernel_width] = conv.kernel;
        let value = |index: usize| {
            let (channel, at) = (
                index / (height * width),
                [index / width % height, index % width],
            );
            let group = channel / (conv.out_channels / conv.groups);
            let product = |k: usize| {
                let source =
                    group * (conv.in_channels / conv.groups) + k / (kernel_height * kernel_width);
                let tap = [k / kernel_width % kernel_height, k % kernel_width];
                let [y, x] = [0, 1].map(|axis| {
                    (at[axis] * conv.stride[axis] + tap[axis] * conv.dilation[axis])
                        .checked_sub(conv.pads[axis])
                        .filter(|&at| at < conv.input[axis])
                });
                let value = input[(source * conv.input[0] + y?) * conv.input[1] + x?];
                Some(value.wrapping_mul(weights[channel * conv.fan_in() + k]))
            };
            (0..conv.fan_in())
                .filter_map(product)
                .fold(0, u64::wrapping_add)
        };
        (0..conv.output_len()).map(value).collect()
    }

    #[test]
    fn both_paths_follow_the_definition() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut tried = 0;
        while tried < 600 {
            let groups = random.usize(1..4);
            let conv = Conv {
                groups,
                in_channels: groups * random.usize(1..4),
                out_channels: groups * random.usize(1..11),
                input: [(); 2].map(|()| random.usize(1..15)),
                kernel: [(); 2].map(|()| random.usize(1..5)),
                stride: [(); 2].map(|()| random.usize(1..5)),
                dilation: [(); 2].map(|()| random.usize(1..4)),
                pads: [(); 4].map(|()| random.usize(0..3)),
            };
            if (0..2).any(|axis| conv.reach(axis) >= conv.padded()[axis]) {
                continue;
            }
            tried += 1;
            let [weights, input] = [conv.weight_len(), conv.input_len()]
                .map(|len| (0..len).map(|_| random.u64(..)).collect::<Vec<_>>());
            let expected = by_definition(&conv, &weights, &input);
            assert_eq!(conv.apply(&weights, &input), expected, "{conv:?}");
            assert_eq!(conv.apply_portable(&weights, &input), expected, "{conv:?}");
        }
    }
}
