//! Choosing each layer's packing: queries against channels, within budgets of memory.
//!
//! More queries to a polynomial leave less of it idle, but fewer channels then fit in each, so that
//! a lot takes more ciphertexts and more multipliers. The choice rests on the plan alone and on
//! integer arithmetic, so both servers make the same one.

use twinfer_crypto::Ring;
use twinfer_crypto::rlwe::{DEGREE, LONGEST_SUM};
use twinfer_model::Conv;

use super::layout::{Layout, Packing, Taps};
use crate::Lots;
use crate::cost::word_bytes;

/// The most memory for all layers' cached multipliers together.
const CACHE_BUDGET: usize = 384 << 20;
/// The most memory for the masks of one lot, and for its triplets, if it is for several queries.
const LOT_BUDGET: u64 = 8 << 20;
/// What a server may send for a lot: this, and a few times what the leanest packing takes.
const LOT_MESSAGES: usize = 16 << 20;

/// Rough nanoseconds, of which only the ratios matter.
mod price {
    pub(super) const NTT: usize = 20_000;
    /// For each prime: a product with a multiplier that is fetched whole, and with a short one.
    pub(super) const FULL_PRODUCT: usize = 5_000;
    pub(super) const SHORT_PRODUCT: usize = 1_500;
    /// Encoding a multiplier, beyond its transform: for each prime, and for each kilobyte.
    pub(super) const ENCODING: usize = 500;
    pub(super) const ENCODED_KILOBYTE: usize = 300;
    pub(super) const SENT_COEFFICIENT: usize = 30;
    pub(super) const KILOBYTE: usize = 900;
    /// What a query would have to gain for a megabyte of cache to be worth holding.
    pub(super) const CACHED_MEGABYTE: usize = 500;
}

/// The layout of each of `layers`.
pub(super) fn choose(layers: &[(Conv, Ring)], lots: Lots) -> Vec<Layout> {
    let frontier = |&(conv, ring): &(Conv, Ring)| frontier(conv, ring, lots);
    let frontiers: Vec<Vec<Layout>> = layers.iter().map(frontier).collect();
    // Raise the price of memory until the choices fit. Each frontier starts with no cache at all.
    let mut megabyte = price::CACHED_MEGABYTE as u128;
    loop {
        let total = |l: &&Layout| time(l) as u128 + ((l.cache_bytes() as u128 * megabyte) >> 20);
        let best = frontiers.iter().filter_map(|f| f.iter().min_by_key(total));
        let chosen: Vec<Layout> = best.copied().collect();
        if chosen.iter().map(Layout::cache_bytes).sum::<usize>() <= CACHE_BUDGET {
            return chosen;
        }
        megabyte += megabyte / 2;
    }
}

/// The layouts that are faster than every layout with a smaller cache.
fn frontier(conv: Conv, ring: Ring, lots: Lots) -> Vec<Layout> {
    let query_bytes = word_bytes(conv.input_len().max(conv.output_len()));
    let most = lots.size((LOT_BUDGET / query_bytes) as usize);
    // Split the sum until the flood fits. One tap of one channel always does.
    let fit = |packing: Packing| {
        let mut depths = (0..=LONGEST_SUM.ilog2()).map(|halvings| LONGEST_SUM >> halvings);
        depths.find_map(|depth| Layout::new(conv, ring, Packing { depth, ..packing }, most))
    };
    let mut layouts: Vec<Layout> = packings(conv).into_iter().filter_map(fit).collect();
    let leanest = layouts.iter().map(|layout| layout.tally().bytes).min();
    let allowed = LOT_MESSAGES.saturating_add(leanest.unwrap_or(0).saturating_mul(4));
    layouts.retain(|layout| layout.tally().bytes <= allowed);
    layouts.sort_by_cached_key(|layout| (layout.cache_bytes(), time(layout)));
    layouts.dedup_by(|larger, kept| time(larger) >= time(kept));
    layouts.shrink_to_fit();
    layouts
}

/// One direction's time for one query.
fn time(layout: &Layout) -> usize {
    let lot = layout.tally();
    let primes = layout.parameters.prime_count();
    let product = match layout.has_short_multipliers() {
        true => price::SHORT_PRODUCT,
        false => price::FULL_PRODUCT,
    };
    let encoded_kilobytes = lot.encoded.saturating_mul(layout.multiplier_bytes()) / 1000;
    let terms = [
        (lot.ntts, price::NTT),
        (lot.products * primes, product),
        (lot.encoded * primes, price::ENCODING),
        (encoded_kilobytes, price::ENCODED_KILOBYTE),
        (lot.sent, price::SENT_COEFFICIENT),
        (lot.bytes / 1000, price::KILOBYTE),
    ];
    let add = |sum: usize, (count, price): (usize, usize)| {
        sum.saturating_add(count.saturating_mul(price))
    };
    terms.into_iter().fold(0, add) / layout.lot
}

/// The packings worth pricing, at full depth.
pub(super) fn packings(conv: Conv) -> Vec<Packing> {
    let mut packings = Vec::new();
    let [height, width] = conv.output();
    let tiles = parts(height).flat_map(|rows| parts(width).map(move |columns| [rows, columns]));
    let spread: &[Taps] = match conv.stride {
        [1, 1] => &[Taps::All],
        _ => &[Taps::All, Taps::AStrideApart],
    };
    let shapes = tiles.flat_map(|tile| spread.iter().map(move |&taps| (taps, tile)));
    // Patches of one tap do not overlap, so there the smallest tile loses nothing.
    for (taps, tile) in shapes.chain([(Taps::One, [1, 1])]) {
        let [fan_in, fan_out] = taps.fan(conv);
        let split = parts(fan_in).flat_map(|i| parts(fan_out).map(move |o| (1, i, o)));
        let merged = parts(conv.groups).map(|groups| (groups, groups * fan_in, groups * fan_out));
        for (merged, inputs, outputs) in split.chain(merged) {
            if inputs.saturating_mul(outputs) <= DEGREE / (tile[0] * tile[1]) {
                packings.extend([false, true].map(|cached| Packing {
                    taps,
                    tile,
                    merged,
                    inputs,
                    outputs,
                    depth: LONGEST_SUM,
                    cached,
                }));
            }
        }
    }
    packings
}

/// Sizes that cut `total` into nearly equal parts, from the whole down to 1, about a fifth apart.
fn parts(total: usize) -> impl Iterator<Item = usize> {
    std::iter::successors(Some(total), move |&size| {
        let smaller = (size > 1).then(|| size - size.div_ceil(5))?;
        Some(total.div_ceil(total.div_ceil(smaller)))
    })
}
