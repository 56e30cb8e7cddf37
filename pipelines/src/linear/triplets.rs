//! A lot of triplets for a linear stage, made under RLWE in two rounds.
//!
//! Each server encrypts its masks A_i. The other multiplies them by its weights W_j, and replies
//! with W_j * A_i + R for a fresh R, keeping -R. Both directions run at once, and C_i is what a
//! server decrypts minus the R that it chose.

use std::collections::VecDeque;
use std::iter::once;
use std::sync::Arc;
use std::vec::IntoIter;

use twinfer_crypto::rlwe::{Ciphertext, DEGREE, Multiplier, Sum};
use twinfer_crypto::{Generator, Malformed, Seed};

use super::layout::{Layout, Place, Term};
use super::{Linear, Triplet};
use crate::step::{receive_each, send_each};
use crate::{Error, Material, Message, Next, Session, Step};

/// A step should be short, and the tiles of its sums should fit in cache.
const PRODUCTS_A_STEP: usize = 192;
const SUMS_A_STEP: usize = 8;

/// The multipliers to keep, ordered by group, block of outputs, and block of inputs.
pub(super) fn cache(layout: &Layout, weights: &[u64]) -> Vec<Multiplier> {
    let [groups, inputs, outputs] = layout.blocks();
    let count = usize::from(layout.packing.cached) * groups * outputs * inputs;
    let blocks = (0..count).map(|k| [k / (outputs * inputs), k % inputs, k / inputs % outputs]);
    blocks.map(|b| encode(layout, b, weights)).collect()
}

fn encode(layout: &Layout, blocks: [usize; 3], weights: &[u64]) -> Multiplier {
    Multiplier::new(layout.parameters, &layout.multiplier(blocks, weights))
}

/// A lot in the making.
struct Lot {
    stage: Arc<Linear>,
    session: Arc<Session>,
    triplets: Vec<Triplet>,
    /// Each triplet's mask, grown from its seed.
    masks: Vec<Vec<u64>>,
    /// The peer's ciphertexts for the term at hand.
    ciphertexts: Vec<Ciphertext>,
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
        ciphertexts: Vec::new(),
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
    lot.ciphertexts.clear();
    let Some(term) = terms.next() else {
        let ours = layout.terms(lot.triplets.len()).into_iter();
        return receive_each(lot, ours.flat_map(replies), Lot::decrypt, |lot| {
            Ok(Step::Done(Material::wrap(lot.triplets)))
        });
    };
    receive_each(lot, term.blocks.clone(), Lot::hold, move |lot| {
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

    fn hold(&mut self, _: usize, message: Message) -> Result<(), Error> {
        let parameters = self.stage.layer.layout.parameters;
        self.ciphertexts
            .push(Ciphertext::read(parameters, &message)?);
        Ok(())
    }

    /// The sums for the replies from `first` on: a few at once, which share their fetching.
    fn next_sums(&self, term: &Term, first: usize) -> Vec<Sum> {
        let (stage, layout) = (&self.stage, &self.stage.layer.layout);
        if !layout.packing.cached {
            let mut sum = Sum::new(layout.parameters);
            for (input, ciphertext) in term.blocks.clone().zip(&self.ciphertexts) {
                sum.add_product(
                    ciphertext,
                    &encode(layout, [term.group, input, first], &stage.weights),
                );
            }
            return vec![sum];
        }
        let [_, inputs, outputs] = layout.blocks();
        let count = (PRODUCTS_A_STEP / term.blocks.len())
            .clamp(1, SUMS_A_STEP)
            .min(outputs - first);
        let mut sums: Vec<Sum> = (0..count).map(|_| Sum::new(layout.parameters)).collect();
        let rows = stage
            .multipliers
            .chunks(inputs)
            .skip(term.group * outputs + first);
        let rows = rows.map(|row| &row[term.blocks.clone()]);
        Sum::add_products(
            &mut Vec::from_iter(sums.iter_mut().zip(rows)),
            &self.ciphertexts,
        );
        sums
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
