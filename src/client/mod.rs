//! The client: it splits each query, sends one share to each server of a pair, and adds the replies.

mod endpoint;
mod error;
mod fleet;
mod monitor;
mod pair;
mod prediction;

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use futures_util::future::select_ok;
use futures_util::{StreamExt, stream};
use tokio::time::{Instant, sleep};
use twinfer_model::{Manifest, Query};

pub use self::error::{Error, ErrorKind};
use self::fleet::{Fleet, Outage, RECHECK};
pub(crate) use self::monitor::Monitor;
use self::pair::{Answers, Offer, Shares};
pub use self::prediction::Prediction;
use crate::config::ClientConfig;

/// How long `connect` waits for servers that may just be starting.
const CONNECT_PATIENCE: Duration = Duration::from_secs(5);
/// The most queries in one of the requests that a long list is cut into.
const LARGEST_PIECE: usize = 64;

/// A connection to the pairs of servers in a `client.toml`.
///
/// Each request goes to the least busy pair that is ready. If that pair is full or fails, the
/// request is split anew and sent again, for up to the configuration's `retry_seconds`. Clones
/// share their connections. The methods need a Tokio runtime.
///
/// ```standalone_crate
/// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/service/for_docs.rs"));
/// use twinfer::{Client, ErrorKind};
///
/// # fn main() -> Result<(), twinfer::Error> {
/// # let _servers = serve_example();
/// # tokio::runtime::Runtime::new().unwrap().block_on(async {
/// // This model takes two numbers from 0 to 9, and its scores are those numbers.
/// let client = Client::connect("client.toml").await?;
/// assert_eq!(client.model_name(), "model");
/// assert_eq!(client.input_shape(), [2]);
/// assert!(client.classes().is_empty());
///
/// let prediction = client.predict(&[3.0, 8.0]).await?;
/// assert_eq!(prediction.label, 1);
/// assert_eq!(prediction.scores, Some(vec![3.0, 8.0]));
///
/// let results = client.predict_batch(&[[9.0, 1.0], [255.0, 1.0]]).await;
/// assert!(results[0].as_ref().is_ok_and(|answer| answer.label == 0));
/// assert!(results[1].as_ref().is_err_and(|error| error.kind() == ErrorKind::Input));
/// # Ok(())
/// # })}
/// ```
#[derive(Clone)]
pub struct Client(Arc<Shared>);

struct Shared {
    fleet: Fleet,
    model: Arc<Offer>,
    patience: Duration,
    retries: AtomicU64,
    answered: AtomicU64,
}

/// Which failures are worth another attempt.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Retry {
    Never,
    /// Faults are, but when every pair is full the caller hears of it.
    Faults,
    Always,
}

impl Client {
    /// Reads a `client.toml`, gets the manifest from both servers of each pair, and checks that
    /// they agree. One ready pair is enough: the others are used once they answer.
    pub async fn connect(config: impl AsRef<Path>) -> Result<Client, Error> {
        let config = ClientConfig::load(config.as_ref()).map_err(Error::configuration)?;
        Client::open(&config, config.patience.min(CONNECT_PATIENCE)).await
    }

    /// The model's name.
    pub fn model_name(&self) -> &str {
        self.manifest().name()
    }

    /// The shape of one input, without a batch axis: `[1, 28, 28]`, say.
    pub fn input_shape(&self) -> &[usize] {
        &self.manifest().input().shape
    }

    /// The name of each label, or nothing if the model's owner gave none.
    pub fn classes(&self) -> &[String] {
        self.manifest().classes()
    }

    /// Predicts from the model's own input tensor, already preprocessed, in row-major order.
    pub async fn predict(&self, input: &[f32]) -> Result<Prediction, Error> {
        self.predict_batch(&[input]).await.remove(0)
    }

    /// Predicts from any number of inputs, with enough in flight to keep the servers busy. The
    /// results are in order, and a bad input does not spoil the others.
    pub async fn predict_batch(
        &self,
        inputs: &[impl AsRef<[f32]>],
    ) -> Vec<Result<Prediction, Error>> {
        let mut queries = Vec::new();
        let encoded: Vec<_> = (inputs.iter())
            .map(|input| {
                self.manifest()
                    .encode(input.as_ref())
                    .map(|query| queries.push(query))
            })
            .collect();
        let mut results = self.request_all(&queries).await.into_iter();
        (encoded.into_iter())
            .map(|encoded| {
                encoded
                    .map_err(Error::input)
                    .and_then(|()| results.next().expect("one for each query"))
                    .map(Prediction::new)
            })
            .collect()
    }

    /// Connects, waiting up to `wait` for a pair to be ready.
    pub(crate) async fn open(config: &ClientConfig, wait: Duration) -> Result<Client, Error> {
        let fleet = Fleet::new(&config.pairs)?;
        let model = loop {
            match fleet.assemble().await {
                Ok(model) => break model,
                Err(outage) if is_final(&outage, wait) => return Err(outage.error),
                Err(_) => sleep(RECHECK).await,
            }
        };
        let (retries, answered) = Default::default();
        Ok(Client(Arc::new(Shared {
            fleet,
            model,
            patience: config.patience,
            retries,
            answered,
        })))
    }

    pub(crate) fn manifest(&self) -> &Manifest {
        &self.0.model.manifest
    }

    /// Queries admitted at once, over all the pairs that are ready.
    pub(crate) fn capacity(&self) -> usize {
        self.0.fleet.capacity().max(self.0.model.capacity)
    }

    pub(crate) fn pairs(&self) -> usize {
        self.0.fleet.pairs().len()
    }

    /// The most queries that one request may hold.
    pub(crate) fn largest_request(&self) -> usize {
        self.0.model.largest_request
    }

    /// Attempts after a request's first, so far.
    pub(crate) fn retries(&self) -> u64 {
        self.0.retries.load(Relaxed)
    }

    /// Asks the servers whether some pair is ready now.
    pub(crate) async fn readiness(&self) -> Result<(), Error> {
        select_ok(self.0.fleet.pairs().map(|pair| Box::pin(pair.readiness())))
            .await
            .map(drop)
    }

    /// Any number of queries, cut into requests. It fills three quarters of the servers' capacity,
    /// so that a second client still gets in.
    pub(crate) async fn request_all(
        &self,
        queries: &[Query],
    ) -> Vec<Result<twinfer_model::Prediction, Error>> {
        let spread = queries.len().div_ceil(self.pairs());
        let piece = (self.0.model.capacity / 8)
            .min(self.largest_request())
            .min(spread)
            .clamp(1, LARGEST_PIECE);
        let requests: Vec<_> = (queries.chunks(piece))
            .map(|queries| async move {
                match self.request(queries, Retry::Always).await {
                    Ok(answers) => answers
                        .into_iter()
                        .map(|answer| answer.map_err(Error::answer))
                        .collect(),
                    Err(error) => vec![Err(error); queries.len()],
                }
            })
            .collect();
        stream::iter(requests)
            .buffered((self.capacity() * 3 / 4 / piece).max(1))
            .concat()
            .await
    }

    /// One request, of at most `largest_request` queries.
    pub(crate) async fn request(&self, queries: &[Query], retry: Retry) -> Result<Answers, Error> {
        let Shared {
            fleet,
            retries,
            answered,
            ..
        } = &*self.0;
        let mut trouble = Trouble::default();
        loop {
            let Some(seat) = fleet.choose(queries.len(), &trouble.tried) else {
                self.await_a_pair(&mut trouble, retry).await?;
                continue;
            };
            if trouble.since.is_some() {
                retries.fetch_add(1, Relaxed);
            }
            let pair = seat.index;
            let error = match seat.ask(queries).await {
                Ok(answers) => {
                    answered.fetch_add(1, Relaxed);
                    return Ok(answers);
                }
                Err(error) if retry == Retry::Never => return Err(error),
                Err(error) => error,
            };
            trouble.note(pair, error, answered.load(Relaxed));
        }
    }

    /// One attempt at one query on the first pair, with the very shares that were sent: the demo
    /// draws them.
    pub(crate) async fn request_showing_shares(
        &self,
        query: &Query,
    ) -> Result<(Shares, twinfer_model::Prediction), Error> {
        let pair = self.0.fleet.pairs().next().expect("a client has a pair");
        let shares = pair::split(std::slice::from_ref(query))?;
        let answer = pair.send(&self.0.model, shares.clone()).await?.remove(0);
        Ok((shares, answer.map_err(Error::answer)?))
    }

    /// Every pair is set aside or has just failed this request. Waits for another round, or gives up.
    async fn await_a_pair(&self, trouble: &mut Trouble, retry: Retry) -> Result<(), Error> {
        let patience = if retry == Retry::Never {
            Duration::ZERO
        } else {
            self.0.patience
        };
        trouble.tried.clear();
        if let Some(error) = trouble.error.take() {
            let is_busy = error.kind() == ErrorKind::Busy;
            let is_spent = trouble
                .since
                .is_some_and(|since| since.elapsed() >= patience);
            if is_spent || error.kind() == ErrorKind::Refused || (is_busy && retry == Retry::Faults)
            {
                return Err(error);
            }
            // Spread out, so that those refused together do not return together.
            sleep(
                error
                    .retry_after()
                    .unwrap_or(RECHECK)
                    .mul_f64(1.0 + fastrand::f64() / 2.0),
            )
            .await;
            return Ok(());
        }
        match self.0.fleet.revive().await {
            Ok(()) => {}
            Err(outage) if is_final(&outage, patience) => return Err(outage.error),
            Err(_) => sleep(RECHECK).await,
        }
        Ok(())
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Client")
            .field("model", &self.model_name())
            .field("pairs", &self.pairs())
            .finish()
    }
}

fn is_final(outage: &Outage, patience: Duration) -> bool {
    outage.error.kind() == ErrorKind::Refused || outage.since.elapsed() >= patience
}

/// What has gone wrong with one request so far.
#[derive(Default)]
struct Trouble {
    /// The pairs that have failed it in this round.
    tried: Vec<usize>,
    /// This round's most hopeful error.
    error: Option<Error>,
    /// When its patience began to run.
    since: Option<Instant>,
    /// How many of the client's requests had been answered at its last failure.
    answered: u64,
}

impl Trouble {
    fn note(&mut self, pair: usize, error: Error, answered: u64) {
        // Servers that are full, yet answer the client's other requests, are worth waiting for.
        if self.since.is_none() || (error.kind() == ErrorKind::Busy && answered > self.answered) {
            self.since = Some(Instant::now());
        }
        self.answered = answered;
        self.tried.push(pair);
        if self
            .error
            .as_ref()
            .is_none_or(|earlier| earlier.kind() == ErrorKind::Refused)
            || error.kind() == ErrorKind::Busy
        {
            self.error = Some(error);
        }
    }
}
