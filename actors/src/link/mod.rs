//! The link between the servers: two connections under mutual TLS, so that megabytes of tables
//! never sit in front of a query. Both belong to one epoch and end with it.

mod connection;
mod connector;
mod frame;
mod handshake;
#[cfg(debug_assertions)]
pub mod impostor;
mod outbox;
mod router;
mod shaper;
mod socket;

use std::io;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use self::connection::Connection;
pub(crate) use self::connector::{Connector, News};
pub(crate) use self::frame::{Label, Parts};
pub(crate) use self::handshake::Hello;
pub(crate) use self::outbox::Outbox;
pub(crate) use self::router::{KEY_FRAMES, Router};
use self::shaper::Shaper;
pub(crate) use self::shaper::window;
use self::socket::Stream;
use crate::epoch::Epoch;
use crate::limits::{Limits, Terms};
use crate::supervisor::Server;

/// Which connection, and which of the pool's queues.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Lane {
    Online,
    Offline,
}

impl Lane {
    pub const BOTH: [Self; 2] = [Self::Online, Self::Offline];
}

/// Both connections, authenticated and agreed on, and not yet in use.
pub(crate) struct Link {
    pub epoch: Epoch,
    pub terms: Terms,
    online: Stream,
    offline: Stream,
}

impl Link {
    fn new(online: Stream, offline: Stream, terms: Terms) -> Box<Self> {
        Box::new(Self {
            epoch: Epoch::default(),
            terms,
            online,
            offline,
        })
    }

    /// Gives each connection its thread. `frames` is the most frames of parts that can be unsent.
    pub fn open(
        self,
        server: &Server,
        limits: &Limits,
        router: Router,
        frames: usize,
    ) -> io::Result<Outbox> {
        let (outbox, queues) = Outbox::open(&server.statistics, frames, &self.epoch);
        let (router, shaper) = (Arc::new(router), Arc::new(Shaper::new(server.shaping)));
        let streams = Lane::BOTH.into_iter().zip([self.online, self.offline]);
        for ((lane, stream), queue) in streams.zip(queues) {
            let connection = Connection {
                lane,
                epoch: self.epoch.clone(),
                router: Arc::clone(&router),
                shaper: Arc::clone(&shaper),
                statistics: Arc::clone(&server.statistics),
                silence: server.timeouts.silence + server.shaping.rtt,
                frame_bytes: limits.frame_bytes,
            };
            connection.start(stream, queue)?;
        }
        Ok(outbox)
    }
}

/// A runtime for one thread.
pub(crate) fn event_loop() -> io::Result<tokio::runtime::Runtime> {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    builder.enable_all().build()
}
