//! Convolution in floating point, where calibration spends its time.

use super::geometry::{Padding, View, pad};
use crate::{Axis, Conv};

/// Output positions computed together, one in each vector lane.
const LANES: usize = 16;
/// Output channels computed together, which share each load of the input.
const ROWS: usize = 4;

/// The convolution of `input`, without a bias.
pub(super) fn convolve(conv: &Conv, weights: &[f32], input: &[f32]) -> Vec<f32> {
    let [top, left, bottom, right] = conv.pads;
    let axes = [
        (0, conv.in_channels, 0),
        (top, conv.input[0], bottom),
        (left, conv.input[1], right),
    ]
    .map(|(before, len, after)| Padding { before, len, after });
    let padded = pad(&axes, input, 0.);
    let [height, width] = conv.padded();

    // Weight `k` of a filter at output position `p` multiplies value `taps[k] + origins[p]`.
    let taps = grid(
        [
            conv.in_channels / conv.groups,
            conv.kernel[0],
            conv.kernel[1],
        ],
        [height * width, conv.dilation[0] * width, conv.dilation[1]],
    );
    let origins = grid(conv.output(), [conv.stride[0] * width, conv.stride[1]]);

    let mut output = vec![0.; conv.output_len()];
    let groups = (output.chunks_mut(conv.output_len() / conv.groups))
        .zip(weights.chunks(weights.len() / conv.groups))
        .zip(padded.chunks(padded.len() / conv.groups));
    let arch = pulp::Arch::new();
    for ((output, weights), input) in groups {
        arch.dispatch(
            #[inline(always)]
            || match origins.len() {
                1 => dense(weights, input, &taps, output),
                _ => tiled(weights, input, &taps, &origins, output),
            },
        );
    }
    output
}

fn grid<const N: usize>(counts: [usize; N], strides: [usize; N]) -> Vec<usize> {
    let axes = counts.into_iter().zip(strides.map(usize::cast_signed));
    let view = View {
        offset: 0,
        axes: axes.map(|(len, stride)| Axis { len, stride }).collect(),
    };
    view.indices()
}

/// One output position: the lanes run along each filter.
#[inline(always)]
fn dense(weights: &[f32], input: &[f32], taps: &[usize], output: &mut [f32]) {
    let patch: Vec<f32> = taps.iter().map(|&tap| input[tap]).collect();
    let (blocks, rest) = patch.as_chunks::<LANES>();
    for (output, filter) in output.iter_mut().zip(weights.chunks(taps.len())) {
        let (filter_blocks, filter_rest) = filter.as_chunks::<LANES>();
        let mut sums = [0.; LANES];
        for (weights, values) in filter_blocks.iter().zip(blocks) {
            for lane in 0..LANES {
                sums[lane] += weights[lane] * values[lane];
            }
        }
        let rest = filter_rest.iter().zip(rest).map(|(w, x)| w * x);
        *output = sums.into_iter().chain(rest).sum();
    }
}

/// Many output positions: the lanes run across them.
#[inline(always)]
fn tiled(weights: &[f32], input: &[f32], taps: &[usize], origins: &[usize], output: &mut [f32]) {
    let mut patches = vec![[0.; LANES]; taps.len()];
    for (tile, tile_origins) in origins.chunks(LANES).enumerate() {
        for (lanes, &tap) in patches.iter_mut().zip(taps) {
            let input = &input[tap..];
            for (lane, &origin) in lanes.iter_mut().zip(tile_origins) {
                *lane = input[origin];
            }
        }
        let maps = output.chunks_mut(ROWS * origins.len());
        for (maps, filters) in maps.zip(weights.chunks(ROWS * taps.len())) {
            let sums = multiply(filters, &patches);
            for (map, sums) in maps.chunks_mut(origins.len()).zip(&sums) {
                let count = tile_origins.len();
                map[tile * LANES..][..count].copy_from_slice(&sums[..count]);
            }
        }
    }
}

/// Up to `ROWS` filters times a tile of patches. The first filter stands in for missing ones.
#[inline(always)]
fn multiply(filters: &[f32], patches: &[[f32; LANES]]) -> [[f32; LANES]; ROWS] {
    let len = patches.len();
    let rows: [&[f32]; ROWS] = std::array::from_fn(|row| &filters[row * len % filters.len()..]);
    let [a, b, c, d] = rows;
    let mut sums = [[0.; LANES]; ROWS];
    for ((((lanes, a), b), c), d) in patches.iter().zip(a).zip(b).zip(c).zip(d) {
        for (sums, weight) in sums.iter_mut().zip([a, b, c, d]) {
            for (sum, value) in sums.iter_mut().zip(lanes) {
                *sum += weight * value;
            }
        }
    }
    sums
}
