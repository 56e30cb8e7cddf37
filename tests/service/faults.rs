//! Faults under load: every query gets a right answer or a clear error, and the pair recovers.

use rustix::process::Signal;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{JoinHandle, JoinSet};
use twinfer::ErrorKind;

use crate::deployment::Deployment;
use crate::model;
use crate::process::{assert_says, free_port};
use crate::traffic::Traffic;

/// Two clients during a fault: one that retries, and one that does not.
struct Witnesses {
    patient: Traffic,
    impatient: Traffic,
}

impl Witnesses {
    async fn start(pair: &Deployment) -> Witnesses {
        Witnesses {
            patient: Traffic::start(pair.client(120).await, &pair.model).await,
            impatient: Traffic::start(pair.client(0).await, &pair.model).await,
        }
    }

    /// Waits for both to be served again, and gives the number of errors that the impatient one saw.
    async fn recover(self, pair: &Deployment) -> usize {
        pair.ready().await;
        self.patient.flows().await;
        self.impatient.flows().await;
        let (lost, errors) = tokio::join!(self.patient.stop(), self.impatient.stop());
        assert!(lost.is_empty(), "{lost:?}");
        for error in &errors {
            assert_eq!(error.kind(), ErrorKind::Unavailable, "{error}");
            assert_says(&error.to_string(), " at 127.0.0.1:");
        }
        errors.len()
    }
}

async fn kill_and_restart(victim: usize) {
    let pair = Deployment::new();
    let mut servers = pair.start().await;
    let witnesses = Witnesses::start(&pair).await;
    let survivor = pair.http(3 - victim);

    servers[victim - 1].signal(Signal::KILL);
    servers[victim - 1].exit().await;
    survivor.not_ready("").await;
    servers[victim - 1] = pair.serve(victim);

    assert!(witnesses.recover(&pair).await > 0);
    assert!(survivor.count("epochs").await >= 2);
}

#[tokio::test]
async fn server_1_is_killed() {
    kill_and_restart(1).await;
}

#[tokio::test]
async fn server_2_is_killed() {
    kill_and_restart(2).await;
}

async fn freeze_and_thaw(victim: usize) {
    let pair = Deployment::new();
    let servers = pair.start().await;
    let witnesses = Witnesses::start(&pair).await;

    servers[victim - 1].signal(Signal::STOP);
    pair.http(3 - victim).not_ready("").await;
    servers[victim - 1].signal(Signal::CONT);

    assert!(witnesses.recover(&pair).await > 0);
}

#[tokio::test]
async fn server_1_freezes() {
    freeze_and_thaw(1).await;
}

#[tokio::test]
async fn server_2_freezes() {
    freeze_and_thaw(2).await;
}

#[tokio::test]
async fn a_client_gives_up_when_both_servers_freeze() {
    let pair = Deployment::new();
    let servers = pair.start().await;
    let client = pair.client(0).await;
    servers
        .iter()
        .for_each(|server| server.signal(Signal::STOP));
    let error = client.predict(&model::input(0)).await.unwrap_err();
    assert_says(&error.to_string(), "did not answer in time");
}

/// Carries the link from `port` to `target`. Aborting it closes every connection.
async fn relay(port: u16, target: u16) -> JoinHandle<()> {
    let listener = TcpListener::bind(("127.0.0.1", port)).await.unwrap();
    tokio::spawn(async move {
        let mut connections = JoinSet::new();
        while let Ok((mut near, _)) = listener.accept().await {
            connections.spawn(async move {
                let mut far = TcpStream::connect(("127.0.0.1", target)).await?;
                near.set_nodelay(true).and(far.set_nodelay(true))?;
                tokio::io::copy_bidirectional(&mut near, &mut far).await
            });
        }
    })
}

#[tokio::test]
async fn the_link_is_cut() {
    let pair = Deployment::new();
    let port = free_port();
    pair.edit(
        "server2.toml",
        &format!(":{}", pair.link),
        &format!(":{port}"),
    );
    let link = relay(port, pair.link).await;
    let _servers = pair.start().await;
    let witnesses = Witnesses::start(&pair).await;

    link.abort();
    pair.http(1).not_ready("").await;
    pair.http(2).not_ready("").await;
    let _link = relay(port, pair.link).await;

    witnesses.recover(&pair).await;
    assert!(pair.http(1).count("epochs").await >= 2);
}

#[cfg(debug_assertions)]
#[tokio::test]
async fn an_actor_panics() {
    let pair = Deployment::new();
    let servers = pair.start().await;
    for (index, server) in servers.iter().enumerate() {
        let witnesses = Witnesses::start(&pair).await;
        let http = pair.http(index + 1);
        let epochs = http.count("epochs").await;
        server.signal(Signal::USR1);
        server.logs("panicked").await;
        http.counts("epochs", |now| now > epochs).await;
        witnesses.recover(&pair).await;
    }
}

#[cfg(debug_assertions)]
#[tokio::test]
async fn the_peer_sends_a_bad_frame_or_another_version() {
    use twinfer_actors::impostor::Impostor;

    let pair = Deployment::new();
    let link = link_of_server_2(&pair);
    let [first, second] = pair.start().await;
    let witnesses = Witnesses::start(&pair).await;
    drop(second);
    for fault in ["oversized frame", "truncated frame", "unknown frame"] {
        let link = link.clone();
        let sent = tokio::task::spawn_blocking(move || {
            let mut impostor = Impostor::dial(&link)?;
            match fault {
                "oversized frame" => impostor.send_oversized_frame(),
                "truncated frame" => impostor.send_truncated_frame(),
                _ => impostor.send_unknown_frame(),
            }
        });
        sent.await.unwrap().unwrap();
        first.logs(fault).await;
        pair.http(1).not_ready(fault).await;
    }
    let newer =
        tokio::task::spawn_blocking(move || Impostor::dial_as_another_version(&link).map(drop));
    assert_says(
        &newer.await.unwrap().unwrap_err().to_string(),
        "protocol version",
    );
    first.logs("protocol version").await;

    let _second = pair.serve(2);
    witnesses.recover(&pair).await;
}

/// What the test needs to take server 2's place. Server 1 gets a certificate for the name that
/// the link dials, so that an ordinary verifier accepts it.
#[cfg(debug_assertions)]
fn link_of_server_2(pair: &Deployment) -> twinfer_actors::LinkSettings {
    use std::sync::Arc;

    use rustls::pki_types::pem::PemObject;
    use rustls::pki_types::{CertificateDer, PrivateKeyDer};
    use rustls::sign::{CertifiedKey, SingleCertAndKey};

    let named = rcgen::generate_simple_self_signed(["twinfer".into(), "127.0.0.1".into()]).unwrap();
    pair.edit("client.toml", &pair.read("server1.crt"), &named.cert.pem());
    pair.write("server1.crt", named.cert.pem());
    pair.write("server1.key", named.signing_key.serialize_pem());

    let mut dial = crate::https::trusting(&[&pair.path("server1.crt")]);
    let provider = dial.crypto_provider().clone();
    let certificate = CertificateDer::from_pem_file(pair.path("server2.crt")).unwrap();
    let key = PrivateKeyDer::from_pem_file(pair.path("server2.key")).unwrap();
    let identity = Arc::new(SingleCertAndKey::from(
        CertifiedKey::from_der(vec![certificate], key, &provider).unwrap(),
    ));
    dial.client_auth_cert_resolver = identity.clone();
    let accept = rustls::ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap();
    twinfer_actors::LinkSettings {
        address: format!("127.0.0.1:{}", pair.link),
        accept: accept
            .with_no_client_auth()
            .with_cert_resolver(identity)
            .into(),
        dial: dial.into(),
        split: pair.model.manifest().split().to_string(),
        manifest_digest: hex::encode(pair.model.manifest().digest()),
        shaping: Default::default(),
    }
}

#[tokio::test]
async fn sigterm_lets_admitted_queries_finish() {
    for stopped in [1, 2] {
        let pair = Deployment::slow(64);
        let mut servers = pair.start().await;
        let client = pair.client(0).await;
        let input = model::input(1);
        let (prediction, ()) = tokio::join!(client.predict(&input), async {
            // On a loaded machine the query may be over before it is seen.
            let http = pair.http(stopped);
            crate::process::eventually(async || {
                match http.count("admitted").await + http.count("queries").await {
                    0 => Err("nothing is admitted".into()),
                    _ => Ok(()),
                }
            })
            .await;
            servers[stopped - 1].signal(Signal::TERM);
        });
        assert_eq!(prediction.unwrap(), model::expected(&pair.model, &input));
        assert_eq!(servers[stopped - 1].exit().await.code(), Some(0));
        pair.http(3 - stopped).not_ready("").await;
    }
}

#[tokio::test]
async fn sigterm_ends_a_server_whose_peer_never_came() {
    let pair = Deployment::new();
    for number in [1, 2] {
        let mut server = pair.serve(number);
        pair.http(number).answers("/v2/health/live", 200).await;
        server.signal(Signal::TERM);
        assert_eq!(server.exit().await.code(), Some(0));
    }
}
