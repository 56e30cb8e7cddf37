//! Queries in a closed loop in the background, each answer checked against the model in the clear.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use twinfer::{Client, Error};
use twinfer_model::Model;

use crate::model;
use crate::process::{HANG, eventually};

const LOOPS: u64 = 6;
/// With the pause, this ends a forgotten loop within minutes.
const QUERIES_A_LOOP: u64 = 20_000;
const PAUSE: Duration = Duration::from_millis(10);

pub struct Traffic {
    loops: JoinSet<Vec<Error>>,
    answered: Arc<AtomicU64>,
    stop: Arc<AtomicBool>,
}

impl Traffic {
    /// Returns once answers are coming.
    pub async fn start(client: Client, model: &Arc<Model>) -> Traffic {
        let mut traffic = Traffic {
            loops: JoinSet::new(),
            answered: Arc::default(),
            stop: Arc::default(),
        };
        for index in 0..LOOPS {
            let (client, model) = (client.clone(), model.clone());
            let (answered, stop) = (traffic.answered.clone(), traffic.stop.clone());
            traffic.loops.spawn(async move {
                let mut errors = Vec::new();
                for query in (0..QUERIES_A_LOOP).take_while(|_| !stop.load(Relaxed)) {
                    let input = model::input(query * LOOPS + index);
                    match timeout(HANG, client.predict(&input))
                        .await
                        .expect("a query hung")
                    {
                        Ok(prediction) => {
                            assert_eq!(prediction, model::expected(&model, &input));
                            answered.fetch_add(1, Relaxed);
                        }
                        Err(error) => errors.push(error),
                    }
                    sleep(PAUSE).await;
                }
                errors
            });
        }
        traffic.flows().await;
        traffic
    }

    /// Waits for more answers than can have been in flight at the call.
    pub async fn flows(&self) {
        let enough = self.answered.load(Relaxed) + 2 * LOOPS;
        eventually(async || match self.answered.load(Relaxed) {
            answered if answered >= enough => Ok(()),
            answered => Err(format!("{answered} answers of {enough}")),
        })
        .await;
    }

    /// Ends the loops, and gives the errors that they met.
    pub async fn stop(self) -> Vec<Error> {
        self.stop.store(true, Relaxed);
        self.loops.join_all().await.concat()
    }
}
