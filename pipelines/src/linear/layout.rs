//! Where a convolution's inputs, weights and outputs sit among a polynomial's coefficients.
//!
//! The idea is Cheetah's (Huang, Lu, Hong and Ding, 2022): lay the input out row by row and the
//! kernel backwards, and the product of the two polynomials holds the convolution, with no
//! rotation and modulo 2^l. Here one polynomial also holds several queries.
//!
//! The output map is cut into *tiles*, each of which reads one *patch* of the padded input. An
//! *item* is one tile of one query, and a *sheet* is as many items as fit in a polynomial. Each
//! item takes `outputs` x `inputs` patches of room: a ciphertext fills the first `inputs`, with one
//! channel each, and the product has one output channel in each of the `outputs` stretches.
//!
//! A sheet's s items are interleaved: place p of item i is coefficient p * s + i. A multiplier is
//! then a polynomial in X^s, which has 1/s as many different evaluations, and for s of 32 or more
//! only those are stored and fetched. So that s divides the degree, an item's room is a power of two.

use std::ops::Range;

use twinfer_crypto::Ring;
use twinfer_crypto::rlwe::{DEGREE, Multipliers, Parameters, SHORTEST_MULTIPLIER};
use twinfer_model::Conv;

/// Which taps of the kernel a multiplier spreads over a patch. Taps that it does not spread read
/// a shifted copy of the input, a *phase*, which counts as an input channel of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Taps {
    /// One phase. A stride leaves coefficients between the outputs unused.
    All,
    /// One phase for each offset within a stride, so that the outputs lie side by side.
    AStrideApart,
    /// One phase for each tap, for kernels that span more than a polynomial.
    One,
}

/// The choices that fix a layout.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Packing {
    pub(crate) taps: Taps,
    /// The rows and columns of a tile.
    pub(crate) tile: [usize; 2],
    /// How many of the convolution's groups are treated as one, with zero weights between them.
    pub(crate) merged: usize,
    /// Input channels in a ciphertext.
    pub(crate) inputs: usize,
    /// Output channels in a reply.
    pub(crate) outputs: usize,
    /// The most ciphertexts that go into one reply.
    pub(crate) depth: usize,
    /// Whether the weights are kept as polynomials, or encoded anew for each lot.
    pub(crate) cached: bool,
}

/// A convolution under a packing.
#[derive(Clone, Copy)]
pub(crate) struct Layout {
    pub(crate) conv: Conv,
    pub(crate) packing: Packing,
    pub(crate) parameters: Parameters,
    /// The queries of a full lot.
    pub(crate) lot: usize,
    /// The places of one item, which are the coefficients of a multiplier too.
    pub(crate) room: usize,
    /// Along each axis: the phases, and the taps that each has.
    phases: [usize; 2],
    taps: [usize; 2],
    /// The distance in a patch between neighbouring outputs.
    step: [usize; 2],
    patch: [usize; 2],
    tiles: [usize; 2],
    /// Input channels, phases included, and output channels of one of the convolution's groups.
    fan: [usize; 2],
}

/// Ciphertexts that are added up together: some input channels of one merged group of one sheet.
/// The peer answers with one reply for each block of output channels.
#[derive(Clone)]
pub(crate) struct Term {
    items: Range<usize>,
    /// Its place among the terms of its sheet.
    pub(crate) number: usize,
    pub(crate) group: usize,
    /// The blocks of input channels, one ciphertext each.
    pub(crate) blocks: Range<usize>,
}

/// A coefficient's position, and the query and element that belong there.
pub(crate) type Place = (usize, usize, usize);

/// What one server sends and computes for a full lot.
pub(crate) struct Tally {
    pub(crate) ciphertexts: usize,
    pub(crate) replies: usize,
    pub(crate) products: usize,
    /// The multipliers that are encoded for this lot alone.
    pub(crate) encoded: usize,
    /// The coefficients of c0 in all replies.
    pub(crate) sent: usize,
    pub(crate) bytes: usize,
    pub(crate) ntts: usize,
}

impl Taps {
    /// Along one axis: the phases, and the distance in a patch between neighbouring outputs.
    fn split(self, conv: Conv, axis: usize) -> (usize, usize) {
        match self {
            Self::One => (conv.kernel[axis], 1),
            Self::AStrideApart if conv.dilation[axis] == 1 => {
                (conv.kernel[axis].min(conv.stride[axis]), 1)
            }
            Self::AStrideApart | Self::All => (1, conv.stride[axis]),
        }
    }

    /// The input channels, phases included, and the output channels of one group.
    pub(crate) fn fan(self, conv: Conv) -> [usize; 2] {
        let phases = self.split(conv, 0).0 * self.split(conv, 1).0;
        [conv.in_channels * phases, conv.out_channels].map(|channels| channels / conv.groups)
    }
}

impl Layout {
    /// `None` if an item does not fit in a polynomial, or the flood does not fit in the modulus.
    pub(crate) fn new(conv: Conv, ring: Ring, packing: Packing, most: usize) -> Option<Self> {
        let split = [0, 1].map(|axis| packing.taps.split(conv, axis));
        let (phases, step) = (split.map(|(phases, _)| phases), split.map(|(_, step)| step));
        let taps = [0, 1].map(|axis| conv.kernel[axis].div_ceil(phases[axis]));
        let span = |axis: usize| {
            (packing.tile[axis] - 1) * step[axis] + (taps[axis] - 1) * conv.dilation[axis] + 1
        };
        let summed = (packing.depth * packing.inputs * taps[0] * taps[1]).min(conv.fan_in());
        let patch = [0, 1].map(span);
        let sides = [packing.outputs, packing.inputs, patch[0], patch[1]];
        let used = sides.into_iter().fold(1, usize::saturating_mul);
        let room = (used <= DEGREE).then(|| used.next_power_of_two().max(SHORTEST_MULTIPLIER))?;
        let tiles = [0, 1].map(|axis| conv.output()[axis].div_ceil(packing.tile[axis]));
        Some(Self {
            conv,
            packing,
            parameters: Parameters::for_ring(ring, summed * packing.outputs)?,
            lot: (DEGREE / room / (tiles[0] * tiles[1])).clamp(1, most),
            room,
            phases,
            taps,
            step,
            patch,
            tiles,
            fan: packing.taps.fan(conv),
        })
    }

    fn area(&self) -> usize {
        self.patch[0] * self.patch[1]
    }

    /// The room of one output channel.
    fn stretch(&self) -> usize {
        self.packing.inputs * self.area()
    }

    /// The items of a full sheet.
    fn sheet(&self) -> usize {
        DEGREE / self.room
    }

    fn tiles(&self) -> usize {
        self.tiles[0] * self.tiles[1]
    }

    /// The place in a stretch of a tile's first output: that of the last channel's last tap.
    /// Whatever wraps around the item's end lands below it.
    fn origin(&self) -> usize {
        self.stretch() - self.area() + self.tap_offset(self.taps.map(|taps| taps - 1))
    }

    fn tap_offset(&self, [row, column]: [usize; 2]) -> usize {
        row * self.conv.dilation[0] * self.patch[1] + column * self.conv.dilation[1]
    }

    /// Merged groups, and the blocks of input and of output channels in each.
    pub(crate) fn blocks(&self) -> [usize; 3] {
        let merged = self.packing.merged;
        [
            self.conv.groups.div_ceil(merged),
            (merged * self.fan[0]).div_ceil(self.packing.inputs),
            (merged * self.fan[1]).div_ceil(self.packing.outputs),
        ]
    }

    /// The channels of a block, on the input side (0) or the output side (1), counted over all
    /// groups.
    fn channels(&self, side: usize, group: usize, block: usize) -> Range<usize> {
        let per_group = self.packing.merged * self.fan[side];
        let per_block = [self.packing.inputs, self.packing.outputs][side];
        let end = ((group + 1) * per_group).min(self.conv.groups * self.fan[side]);
        let start = group * per_group + block * per_block;
        start..(start + per_block).min(end)
    }

    /// The convolution's own channel behind one of ours, and the phase along each axis.
    fn phase(&self, channel: usize) -> (usize, [usize; 2]) {
        let [down, across] = self.phases;
        (
            channel / (down * across),
            [channel / across % down, channel % across],
        )
    }

    /// An item's query, and the row and column of its tile's first output.
    fn item(&self, item: usize) -> (usize, [usize; 2]) {
        let (query, tile) = (item / self.tiles(), item % self.tiles());
        let [rows, columns] = self.packing.tile;
        let corner = [tile / self.tiles[1] * rows, tile % self.tiles[1] * columns];
        (query, corner)
    }

    /// The terms of a lot, in the order in which they travel.
    pub(crate) fn terms(&self, queries: usize) -> Vec<Term> {
        let items = queries * self.tiles();
        let sheet = |first| self.sheet_terms(first..items.min(first + self.sheet()));
        (0..items).step_by(self.sheet()).flat_map(sheet).collect()
    }

    /// The terms of the sheet that holds `items`.
    pub(crate) fn sheet_terms(&self, items: Range<usize>) -> impl Iterator<Item = Term> + use<> {
        let ([groups, inputs, _], depth) = (self.blocks(), self.packing.depth);
        let splits = inputs.div_ceil(depth);
        (0..groups * splits).map(move |number| {
            let first = number % splits * depth;
            Term {
                items: items.clone(),
                number,
                group: number / splits,
                blocks: first..inputs.min(first + depth),
            }
        })
    }

    /// Where input elements go in one ciphertext. Padding stays zero.
    pub(crate) fn input_places(&self, term: &Term, block: usize) -> Vec<Place> {
        let Conv {
            input,
            pads,
            stride,
            ..
        } = self.conv;
        // The distance in the input between neighbours in a patch.
        let spacing = [0, 1].map(|axis| stride[axis] / self.step[axis]);
        let (sheet, mut places) = (self.sheet(), Vec::new());
        for (slot, item) in term.items.clone().enumerate() {
            let (query, corner) = self.item(item);
            for (index, channel) in self.channels(0, term.group, block).enumerate() {
                let (channel, phase) = self.phase(channel);
                let inside = |axis: usize| {
                    let first =
                        corner[axis] * stride[axis] + phase[axis] * self.conv.dilation[axis];
                    let source =
                        move |at: usize| (first + at * spacing[axis]).wrapping_sub(pads[axis]);
                    let pairs = (0..self.patch[axis]).map(move |at| (at, source(at)));
                    pairs.filter(move |&(_, source)| source < input[axis])
                };
                for (row, y) in inside(0) {
                    let first = index * self.area() + row * self.patch[1];
                    let element = (channel * input[0] + y) * input[1];
                    let place = |(at, x)| ((first + at) * sheet + slot, query, element + x);
                    places.extend(inside(1).map(place));
                }
            }
        }
        places
    }

    /// The coefficients of the multiplier from one block of inputs to one of outputs.
    pub(crate) fn multiplier(&self, blocks: [usize; 3], weights: &[u64]) -> Vec<u64> {
        let ([group, inputs, outputs], [height, width]) = (blocks, self.conv.kernel);
        let mut coefficients = vec![0; self.room];
        for (stretch, output) in self.channels(1, group, outputs).enumerate() {
            let inputs = self.channels(0, group, inputs).enumerate();
            for (index, input) in inputs.filter(|(_, i)| i / self.fan[0] == output / self.fan[1]) {
                let (channel, phase) = self.phase(input % self.fan[0]);
                let kernel = &weights[output * self.conv.fan_in() + channel * height * width..];
                let last = stretch * self.stretch() + self.origin() - index * self.area();
                for (row, y) in (phase[0]..height).step_by(self.phases[0]).enumerate() {
                    for (column, x) in (phase[1]..width).step_by(self.phases[1]).enumerate() {
                        coefficients[last - self.tap_offset([row, column])] = kernel[y * width + x];
                    }
                }
            }
        }
        coefficients
    }

    /// Where output elements are in one reply. It carries these coefficients and no others.
    pub(crate) fn output_places(&self, term: &Term, block: usize) -> Vec<Place> {
        let [height, width] = self.conv.output();
        let (sheet, mut places) = (self.sheet(), Vec::new());
        for (slot, item) in term.items.clone().enumerate() {
            let (query, [top, left]) = self.item(item);
            let columns = self.packing.tile[1].min(width - left);
            for (stretch, channel) in self.channels(1, term.group, block).enumerate() {
                let origin = stretch * self.stretch() + self.origin();
                for row in 0..self.packing.tile[0].min(height - top) {
                    let first = origin + row * self.step[0] * self.patch[1];
                    let element = (channel * height + top + row) * width + left;
                    let position = |at| (first + at * self.step[1]) * sheet + slot;
                    let place = |at| (position(at), query, element + at);
                    places.extend((0..columns).map(place));
                }
            }
        }
        places
    }

    pub(crate) fn multiplier_bytes(&self) -> usize {
        Multipliers::bytes_each(self.parameters, self.room)
    }

    /// Whether multipliers are stored without their repeats, and so cost next to nothing to fetch.
    pub(crate) fn has_short_multipliers(&self) -> bool {
        self.multiplier_bytes() < Multipliers::bytes_each(self.parameters, DEGREE)
    }

    /// The memory of the cached multipliers.
    pub(crate) fn cache_bytes(&self) -> usize {
        let multipliers: usize = self.blocks().iter().product();
        usize::from(self.packing.cached) * multipliers * self.multiplier_bytes()
    }

    pub(crate) fn tally(&self) -> Tally {
        let ([groups, inputs, outputs], parameters) = (self.blocks(), self.parameters);
        let sheets = (self.lot * self.tiles()).div_ceil(self.sheet());
        let splits = inputs.div_ceil(self.packing.depth);
        let ciphertexts = sheets * groups * inputs;
        let replies = sheets * groups * splits * outputs;
        let sent = self.lot * self.conv.output_len() * splits;
        let products = ciphertexts * outputs;
        let encoded = usize::from(!self.packing.cached) * products;
        Tally {
            ciphertexts,
            replies,
            products,
            encoded,
            sent,
            bytes: ciphertexts * parameters.ciphertext_bytes()
                + replies * parameters.reply_bytes(0)
                + (parameters.reply_bytes(sent) - parameters.reply_bytes(0)),
            ntts: (ciphertexts + encoded / self.sheet()) * parameters.prime_count()
                + replies * parameters.reply_ntts(),
        }
    }
}
