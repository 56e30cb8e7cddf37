//! Watching servers: their statistics, and the spans of a traced pair.

use std::path::Path;

use futures_util::future::join_all;
use reqwest::Method;
use twinfer_actors::Span;

use super::endpoint::{AT_LEISURE, Endpoint};
use super::{Client, Error};
use crate::config::{Config, Contact, ServerConfig};
use crate::statistics::Statistics;
use crate::trust::Token;

/// One server's statistics, whether or not its pair is ready.
pub(crate) struct Monitor(Endpoint);

impl Monitor {
    /// A monitor of the server that `config` configures, or of each server that a `client.toml` lists.
    pub fn open(config: &Path, ordinal: Option<u32>) -> Result<Vec<Monitor>, Error> {
        let contacts = match Config::load(config).map_err(Error::configuration)? {
            Config::Server(server) => {
                vec![operator(&server, ordinal).map_err(Error::configuration)?]
            }
            Config::Client(client) => client.pairs.concat(),
        };
        contacts
            .iter()
            .map(|contact| Endpoint::new(contact).map(Monitor))
            .collect()
    }

    pub fn address(&self) -> String {
        self.0.address.to_string()
    }

    pub async fn statistics(&self) -> Result<Statistics, Error> {
        statistics(&self.0).await
    }
}

/// How an operator reaches their own server, from the machine that it runs on.
fn operator(config: &ServerConfig, ordinal: Option<u32>) -> Result<Contact, crate::error::Error> {
    let mut address = config.listen(ordinal)?;
    if address.is_unspecified() {
        address.host = if address.host.contains(':') {
            "::1"
        } else {
            "127.0.0.1"
        }
        .into();
    }
    let identity = config.identity()?;
    Ok(Contact {
        role: config.role,
        address,
        token: Token::of_operator(&identity),
        certificate: identity.certificate,
    })
}

async fn statistics(server: &Endpoint) -> Result<Statistics, Error> {
    server.json(&server.get(&["twinfer", "statistics"]).await?)
}

impl Client {
    /// The statistics of both servers of each pair, in the configuration's order.
    pub(crate) async fn statistics(&self) -> Vec<Result<[Statistics; 2], Error>> {
        join_all(self.0.fleet.pairs().map(|pair| pair.both(statistics))).await
    }

    /// Takes the spans that the first pair has recorded.
    pub(crate) async fn spans(&self) -> Result<[Vec<Span>; 2], Error> {
        let pair = self
            .0
            .fleet
            .pairs()
            .next()
            .expect("a configuration has a pair");
        pair.both(async |server| {
            server.json(
                &server
                    .fetch(Method::POST, &["twinfer", "spans"], AT_LEISURE)
                    .await?,
            )
        })
        .await
    }
}
