//! The batcher: the actor that takes requests, forms batches, orders lots and keeps the stock.
//!
//! Server 1 makes every decision ([`leader`]) and server 2 obeys ([`follower`]). Were each to
//! admit on its own, overload would leave them with different halves. What both do with a batch
//! or a lot, once it is decided, is in [`dispatch`].

mod dispatch;
mod follower;
mod leader;
mod pairing;
mod refill;
mod requests;
mod stock;
mod verdicts;
mod watchdog;

use std::time::Instant;

use serde::{Deserialize, Serialize};
use twinfer_pipelines::{Batch, Material, Role};

pub(crate) use self::dispatch::{Dispatch, Routes};
use self::follower::Follower;
use self::leader::Leader;
use crate::door::{Half, Permit, QueryId, SUBMISSIONS};
use crate::epoch::Fault;
use crate::limits::Limits;
use crate::link::Label;
use crate::mailbox::Behaviour;
use crate::refusal::Refusal;
use crate::statistics::Service;

/// The most of the peer's control messages in the batcher's mailbox.
pub(crate) const CONTROLS: usize = 4096;

pub(crate) enum Event {
    Submitted(Half, Permit),
    /// This server's half was malformed.
    Rejected(QueryId, Permit),
    Peer(Control, Permit),
    Prepared(Label, Vec<Material>),
    /// A batch has left a stage that talks.
    Passed(Label),
    /// A batch has left the last stage.
    Computed(u64, Batch),
    Drain,
    #[cfg(debug_assertions)]
    Panic,
}

/// What the two batchers tell each other, in order, on the online connection.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Control {
    /// Server 2 holds a half, and keeps it until server 1 batches or refuses it.
    Offer(Piece),
    /// The sender will not answer this request.
    Refuse(QueryId, Refusal),
    /// Server 1 has begun a batch.
    Batch(Lineup),
    /// Server 2 has finished the batch with this number.
    Finished(u64),
    /// Server 1 has begun a lot.
    Order(Order),
    /// Server 2 has this lot in stock.
    Stocked(Label),
    /// The sender is shutting down, or knows that its peer is.
    Draining,
    /// Both servers have finished all that server 1 admitted.
    Drained,
}

/// A number of one request's queries.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Piece {
    id: QueryId,
    queries: usize,
}

/// A batch: the next queries of each of these requests.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Lineup {
    number: u64,
    /// How many queries this epoch has begun before, which says what stock the batch takes.
    serial: u64,
    pieces: Vec<Piece>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Order {
    pub lot: Label,
    pub queries: usize,
}

/// The size of the batcher's mailbox.
pub(crate) fn bound(limits: &Limits) -> usize {
    let (passages, lots) = (limits.batches * limits.marks.len(), 2 * limits.lots);
    SUBMISSIONS + CONTROLS + passages + lots + 1
}

/// The half of the batcher that differs between the servers.
trait Conduct {
    fn submitted(&mut self, half: Half, dispatch: &mut Dispatch);
    fn rejected(&mut self, id: QueryId, dispatch: &mut Dispatch);
    fn told(&mut self, control: Control, dispatch: &mut Dispatch) -> Result<(), Fault>;
    fn prepared(&mut self, lot: Label, dispatch: &mut Dispatch) -> Result<(), Fault>;
    fn computed(&mut self, batch: u64, dispatch: &mut Dispatch) -> Result<(), Fault>;

    /// Does whatever has become possible or due.
    fn advance(&mut self, _dispatch: &mut Dispatch) -> Result<(), Fault> {
        Ok(())
    }

    fn alarm(&self) -> Option<Instant> {
        None
    }
}

pub(crate) struct Batcher {
    conduct: Box<dyn Conduct>,
    dispatch: Dispatch,
}

impl Batcher {
    pub fn new(dispatch: Dispatch) -> Self {
        let conduct: Box<dyn Conduct> = match dispatch.server.pipeline.role() {
            Role::First => Box::new(Leader::default()),
            Role::Second => Box::new(Follower::default()),
        };
        Self { conduct, dispatch }
    }

    fn advance(&mut self) -> Result<(), Fault> {
        self.conduct.advance(&mut self.dispatch)?;
        self.dispatch.report();
        Ok(())
    }
}

impl Behaviour<Event> for Batcher {
    fn handle(&mut self, event: Event, _service: Service) -> Result<(), Fault> {
        let Self { conduct, dispatch } = self;
        match event {
            Event::Submitted(half, _permit) => conduct.submitted(half, dispatch),
            Event::Rejected(id, _permit) => conduct.rejected(id, dispatch),
            Event::Drain | Event::Peer(Control::Draining, _) => dispatch.begin_draining(),
            Event::Peer(control, _permit) => conduct.told(control, dispatch)?,
            Event::Prepared(lot, material) => {
                dispatch.store(lot, material)?;
                conduct.prepared(lot, dispatch)?;
            }
            Event::Passed(batch) => dispatch.passed(batch),
            Event::Computed(number, batch) => {
                dispatch.answer(number, batch)?;
                conduct.computed(number, dispatch)?;
            }
            #[cfg(debug_assertions)]
            Event::Panic => panic!("a test asked for this panic"),
        }
        self.advance()
    }

    fn alarm(&self) -> Option<Instant> {
        let round = self.dispatch.next_round();
        Some(self.conduct.alarm().map_or(round, |alarm| alarm.min(round)))
    }

    fn wake(&mut self) -> Result<(), Fault> {
        self.dispatch.look_for_stalls()?;
        self.advance()
    }
}

fn unexpected(control: &Control) -> Fault {
    Fault::Misbehaved(format!("it sent {control:?}, which is not its to send"))
}
