//! Several pairs behind one `client.toml`.

use rustix::process::Signal;
use twinfer::Client;

use crate::deployment::Deployment;
use crate::https::Http;
use crate::model;
use crate::process::{Process, free_port, succeed};
use crate::traffic::Traffic;

#[tokio::test]
async fn load_spreads_and_losing_pairs_fails_no_query() {
    // Each pair has its own keys, and its own split of the model.
    let pairs = [(); 3].map(|()| Deployment::new());
    let (first, second, third) = tokio::join!(pairs[0].start(), pairs[1].start(), pairs[2].start());
    let listed: String = pairs
        .iter()
        .map(|pair| pair.read("client.toml").replace("version = 1", ""))
        .collect();
    pairs[0].write(
        "all.toml",
        format!("version = 1\nretry_seconds = 120\n{listed}"),
    );
    let client = Client::connect(pairs[0].path("all.toml")).await.unwrap();
    let traffic = Traffic::start(client, &pairs[0].model).await;
    for pair in &pairs {
        pair.http(1)
            .counts("queries", |queries| queries >= 20)
            .await;
    }

    drop(first);
    traffic.flows().await;
    second[1].signal(Signal::STOP);
    traffic.flows().await;
    let latecomer = Client::connect(pairs[0].path("all.toml")).await.unwrap();
    latecomer.predict(&model::input(0)).await.unwrap();

    let _first = pairs[0].start().await;
    pairs[0]
        .http(1)
        .counts("queries", |queries| queries >= 20)
        .await;
    drop(third);
    traffic.flows().await;
    let errors = traffic.stop().await;
    assert!(errors.is_empty(), "{errors:?}");
}

#[tokio::test]
async fn replicas_share_one_configuration() {
    // Three unused runs of ten ports, whose last digit is the ordinal.
    let [first, second, link] = [(); 3].map(|()| [(); 20].map(|()| free_port())[10] / 10);
    let pair = Deployment::new();
    let address = |tens| format!("127.0.0.1:{tens}{{ordinal}}");
    let flags = format!(
        "--server1 {} --server2 {} --link {}",
        address(first),
        address(second),
        address(link)
    );
    succeed(&mut pair.twinfer(&format!("init . --force {flags}")));
    pair.edit("client.toml", "replicas = 1", "replicas = 2");

    let (mut servers, mut ports) = (Vec::new(), Vec::new());
    for (n, tens) in [(1, first), (2, second)] {
        for ordinal in 0..2 {
            servers.push(Process::spawn(&mut pair.twinfer(&format!(
                "serve --config server{n}.toml --ordinal {ordinal}"
            ))));
            let certificate = pair.path(&format!("server{n}.crt"));
            ports.push(Http::new(
                format!("https://127.0.0.1:{tens}{ordinal}"),
                &[&certificate],
                Some(pair.token(n)),
            ));
        }
    }
    for http in &ports {
        http.ready().await;
    }
    let traffic = Traffic::start(pair.client(120).await, &pair.model).await;
    for http in &ports {
        http.counts("queries", |queries| queries > 0).await;
    }
    assert!(traffic.stop().await.is_empty());
}
