//! A lot of triplets for a linear stage, made under RLWE in two rounds.
//!
//! Each server encrypts its masks A_i. The other multiplies them by its weights W_j, and replies
//! with W_j * A_i + R for a fresh R, keeping -R. Both directions run at once, and C_i is what a
//! server decrypts minus the R that it chose.

use std::collections::VecDeque;
use std::iter::once;
use std::sync::Arc;
use std::vec::IntoIter;

use twinfer_crypto::rlwe::{Ciphertexts, DEGREE, Multipliers, Sum};
use twinfer_crypto::{Generator, Malformed, Path, Seed};

use super::layout::{Layout, Place, Term};
use super::{Linear, Triplet};
use crate::step::{receive_each, send_each};
use crate::{Error, Material, Message, Next, Session, Step};

/// Sums made together share their fetching of ciphertexts, but a step should be short. Full
/// multipliers take longer to fetch than that saves, so theirs are made one at a time.
const SUMS_A_STEP: usize = 8;

/// The multipliers to keep: for each term of a sheet, those of each block of outputs.
pub(super) fn cache(layout: &Layout, weights: &[u64]) -> Vec<Vec<Multipliers>> {
    let rows = |term: Term| {
        (0..layout.blocks()[2])
            .map(|block| encode(layout, &term, block, weights))
            .collect()
    };
    let terms = layout.sheet_terms(0..0).filter(|_| layout.packing.cached);
    terms.map(rows).collect()
}

fn encode(layout: &Layout, term: &Term, outputs: usize, weights: &[u64]) -> Multipliers {
    let polynomial = |inputs| layout.multiplier([term.group, inputs, outputs], weights);
    let polynomials = term.blocks.clone().map(polynomial);
    Multipliers::new(layout.parameters, layout.room, polynomials)
}

/// A lot in the making.
struct Lot {
    stage: Arc<Linear>,
    session: Arc<Session>,
    triplets: Vec<Triplet>,
    /// Each triplet's mask, grown from its seed.
    masks: Vec<Vec<u64>>,
    /// The peer's ciphertexts for the term at hand.
    ciphertexts: Ciphertexts,
    /// The sums for its next replies.
    sums: VecDeque<Sum>,
}

pub(super) fn make(
    stage: Arc<Linear>,
    session: Arc<Session>,
    queries: usize,
) -> Next<Vec<Material>> {
    let layout = stage.layer.layout;
    let draw = |_| Triplet {
        mask: Seed::fresh(),
        cross: vec![0; layout.conv.output_len()],
    };
    let triplets: Vec<Triplet> = (0..queries).map(draw).collect();
    let lot = Lot {
        masks: triplets.iter().map(|t| stage.mask(&t.mask)).collect(),
        ciphertexts: Ciphertexts::new(layout.parameters, 0),
        sums: VecDeque::new(),
        stage,
        session,
        triplets,
    };
    let terms = layout.terms(queries);
    let inputs = (terms.clone().into_iter())
        .flat_map(|term| term.blocks.clone().map(move |block| (term.clone(), block)));
    send_each(lot, once(()), Lot::name_packing, |lot| {
        send_each(lot, inputs, Lot::encrypt, |lot| {
            receive_each(lot, once(()), Lot::check_packing, |lot| {
                multiply(lot, terms.into_iter())
            })
        })
    })
}

/// Answers each of the peer's terms, then opens its answers to ours.
fn multiply(mut lot: Lot, mut terms: IntoIter<Term>) -> Next<Vec<Material>> {
    let layout = lot.stage.layer.layout;
    let replies = move |term: Term| (0..layout.blocks()[2]).map(move |block| (term.clone(), block));
    let Some(term) = terms.next() else {
        lot.ciphertexts = Ciphertexts::new(layout.parameters, 0);
        let ours = layout.terms(lot.triplets.len()).into_iter();
        return receive_each(lot, ours.flat_map(replies), Lot::decrypt, |lot| {
            Ok(Step::Done(Material::wrap(lot.triplets)))
        });
    };
    lot.ciphertexts = Ciphertexts::new(layout.parameters, term.blocks.len());
    receive_each(lot, 0..term.blocks.len(), Lot::hold, move |lot| {
        send_each(lot, replies(term), Lot::reply, |lot| multiply(lot, terms))
    })
}

impl Lot {
    /// Servers that packed differently could still agree on every length, and make garbage.
    fn name_packing(&mut self, (): ()) -> Result<Message, Error> {
        let p = self.stage.layer.layout.packing;
        let (taps, [rows, columns]) = (p.taps as usize, p.tile);
        let name = [taps, rows, columns, p.merged, p.inputs, p.outputs, p.depth];
        let name = name.into_iter().chain([self.triplets.len()]);
        Ok(name.flat_map(|n| (n as u32).to_le_bytes()).collect())
    }

    fn check_packing(&mut self, (): (), theirs: Message) -> Result<(), Error> {
        match self.name_packing(())? == theirs {
            true => Ok(()),
            false => Err(Malformed::Invalid("packing").into()),
        }
    }

    fn encrypt(&mut self, (term, block): (Term, usize)) -> Result<Message, Error> {
        let layout = &self.stage.layer.layout;
        let mut coefficients = vec![0; DEGREE];
        for (position, query, element) in layout.input_places(&term, block) {
            coefficients[position] = self.masks[query][element];
        }
        Ok((self.session.secret_key).encrypt(layout.parameters, &coefficients))
    }

    fn hold(&mut self, index: usize, message: Message) -> Result<(), Error> {
        Ok(self.ciphertexts.read(index, &message)?)
    }

    /// The sums for the next few replies, from the block of outputs `first` on.
    fn next_sums(&self, term: &Term, first: usize) -> Vec<Sum> {
        let (stage, layout) = (&self.stage, &self.stage.layer.layout);
        let count = if layout.has_short_multipliers() {
            SUMS_A_STEP
        } else {
            1
        };
        let blocks = first..layout.blocks()[2].min(first + count);
        let sums = |rows: &[Multipliers]| Sum::of(Path::fastest(), &self.ciphertexts, rows);
        let row = |block| encode(layout, term, block, &stage.weights);
        match stage.multipliers.get(term.number) {
            Some(rows) => sums(&rows[blocks]),
            None => sums(&blocks.map(row).collect::<Vec<_>>()),
        }
    }

    fn reply(&mut self, (term, block): (Term, usize)) -> Result<Message, Error> {
        if self.sums.is_empty() {
            self.sums = self.next_sums(&term, block).into();
        }
        let sum = self
            .sums
            .pop_front()
            .ok_or(Error::Bug("a reply has no sum"))?;
        let (stage, layout) = (&self.stage, &self.stage.layer.layout);
        let places = layout.output_places(&term, block);
        let masks = Generator::fresh().elements(stage.layer.output.ring, places.len());
        let reply = sum.into_reply(&self.session.peer_key, &positions(&places), &masks);
        self.add(&places, masks.into_iter().map(u64::wrapping_neg));
        Ok(reply)
    }

    fn decrypt(&mut self, (term, block): (Term, usize), reply: Message) -> Result<(), Error> {
        let (layout, key) = (&self.stage.layer.layout, &self.session.secret_key);
        let places = layout.output_places(&term, block);
        let values = key.decrypt(layout.parameters, &positions(&places), &reply)?;
        self.add(&places, values.into_iter());
        Ok(())
    }

    fn add(&mut self, places: &[Place], values: impl Iterator<Item = u64>) {
        for (&(_, query, element), value) in places.iter().zip(values) {
            let cross = &mut self.triplets[query].cross[element];
            *cross = cross.wrapping_add(value);
        }
    }
}

pub(crate) fn positions(places: &[Place]) -> Vec<usize> {
    places.iter().map(|&(position, ..)| position).collect()
}
