//! The one wrapper around every actor. Actix's own mailboxes grow without limit, so each message
//! here carries a place in a bounded one. The wrapper also meters the actor, catches its panics,
//! and stops it when its epoch ends.

use std::sync::Arc;
use std::time::Instant;

use actix::{ActorContext, ActorFutureExt, Addr, AsyncContext, Context, SpawnHandle, WrapFuture};

use crate::epoch::{Epoch, Fault};
use crate::statistics::{Meter, Place, Service};

/// What an actor does with its messages. It never waits: it parks what cannot go on.
pub(crate) trait Behaviour<M> {
    /// The message is in service until `service` is dropped, which may be later and elsewhere.
    fn handle(&mut self, message: M, service: Service) -> Result<(), Fault>;

    /// When the actor next wants [`wake`](Self::wake) called.
    fn alarm(&self) -> Option<Instant> {
        None
    }

    fn wake(&mut self) -> Result<(), Fault> {
        Ok(())
    }
}

/// An actor's address, usable from any thread.
pub(crate) struct Mailbox<M: Send + 'static> {
    address: Addr<Host<M>>,
    meter: Arc<Meter>,
    epoch: Epoch,
}

/// The place of an actor that has a mailbox but has not started. Actors address each other in
/// cycles, so all mailboxes come first.
pub(crate) struct Vacancy<M: Send + 'static> {
    context: Context<Host<M>>,
    meter: Arc<Meter>,
    epoch: Epoch,
}

impl<M: Send + 'static> Mailbox<M> {
    /// `bound` must cover all that the permits for batches and lots allow at once.
    pub fn open(meter: &Arc<Meter>, bound: usize, epoch: &Epoch) -> (Self, Vacancy<M>) {
        meter.set_bound(bound);
        let context = Context::new();
        let mailbox = Self {
            address: context.address(),
            meter: Arc::clone(meter),
            epoch: epoch.clone(),
        };
        let vacancy = Vacancy {
            context,
            meter: Arc::clone(meter),
            epoch: epoch.clone(),
        };
        (mailbox, vacancy)
    }

    pub fn meter(&self) -> &Arc<Meter> {
        &self.meter
    }

    /// Never waits, as that could deadlock across the two servers: a full mailbox is a fault.
    pub fn post(&self, message: M) {
        self.enqueue(message, None);
    }

    /// Brings back the result of an actor's own work, as part of the service that asked for it.
    pub fn resume(&self, message: M, service: Service) {
        self.enqueue(message, Some(service));
    }

    fn enqueue(&self, message: M, service: Option<Service>) {
        match self.meter.take_place() {
            Ok(place) => self.address.do_send(Envelope {
                message,
                place,
                service,
            }),
            Err(fault) => self.epoch.end(fault),
        }
    }
}

impl<M: Send + 'static> Clone for Mailbox<M> {
    fn clone(&self) -> Self {
        Self {
            address: self.address.clone(),
            meter: Arc::clone(&self.meter),
            epoch: self.epoch.clone(),
        }
    }
}

impl<M: Send + 'static> Vacancy<M> {
    /// Starts the actor on this thread. It begins with whatever has been posted meanwhile.
    pub fn fill(self, behaviour: impl Behaviour<M> + 'static) {
        self.context.run(Host {
            behaviour: Box::new(behaviour),
            meter: self.meter,
            epoch: self.epoch,
            alarm: None,
        });
    }
}

struct Envelope<M> {
    message: M,
    place: Place,
    service: Option<Service>,
}

impl<M> actix::Message for Envelope<M> {
    type Result = ();
}

struct Host<M> {
    behaviour: Box<dyn Behaviour<M>>,
    meter: Arc<Meter>,
    epoch: Epoch,
    alarm: Option<(Instant, SpawnHandle)>,
}

impl<M: Send + 'static> Host<M> {
    fn act(
        &mut self,
        context: &mut Context<Self>,
        action: impl FnOnce(&mut dyn Behaviour<M>) -> Result<(), Fault>,
    ) {
        let mut wanted = None;
        self.epoch.guard(self.meter.name(), || {
            action(&mut *self.behaviour)?;
            wanted = self.behaviour.alarm();
            Ok(())
        });
        if let Some(time) = wanted {
            self.set_alarm(time, context);
        }
    }

    /// An earlier alarm stays: waking too soon is harmless, and cheaper than a new timer.
    fn set_alarm(&mut self, time: Instant, context: &mut Context<Self>) {
        match self.alarm {
            Some((set, _)) if set <= time => return,
            Some((_, timer)) => _ = context.cancel_future(timer),
            None => {}
        }
        let delay = time.saturating_duration_since(Instant::now());
        let timer = context.run_later(delay, |host, context| {
            host.alarm = None;
            host.act(context, |behaviour| behaviour.wake());
        });
        self.alarm = Some((time, timer));
    }
}

impl<M: Send + 'static> actix::Actor for Host<M> {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        let epoch = self.epoch.clone();
        let ended = async move { _ = epoch.ended().await };
        context.spawn(ended.into_actor(self).map(|(), _, context| context.stop()));
        self.act(context, |behaviour| behaviour.wake());
    }
}

impl<M: Send + 'static> actix::Handler<Envelope<M>> for Host<M> {
    type Result = ();

    fn handle(&mut self, envelope: Envelope<M>, context: &mut Context<Self>) {
        let service = match envelope.service {
            Some(resumed) => {
                drop(envelope.place);
                resumed
            }
            None => envelope.place.serve(),
        };
        self.act(context, |behaviour| {
            behaviour.handle(envelope.message, service)
        });
    }
}
