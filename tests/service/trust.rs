//! Who gets in, what a mismatch between the servers is called, and what never reaches a log.

use std::fs;

use reqwest::Method;
use serde_json::{Value, json};
use twinfer::{Client, ErrorKind};
use twinfer_model::Reveal;

use crate::deployment::Deployment;
use crate::https::{Http, send};
use crate::model;
use crate::process::{Process, assert_says, free_port, refusal, succeed, twinfer};

#[tokio::test]
async fn two_operators_exchange_only_certificates() {
    let model = model::tiny(Reveal::Scores);
    let [owner, first, second, clinic] = [(); 4].map(|()| tempfile::tempdir().unwrap());
    model::write(&model, owner.path());
    let (operators, link) = (
        [(1, &first, free_port()), (2, &second, free_port())],
        free_port(),
    );

    let mut client = String::new();
    for (n, home, port) in operators {
        for file in ["manifest.json", &format!("server{n}.share")] {
            fs::copy(owner.path().join(file), home.path().join(file)).unwrap();
        }
        let init = format!(
            "init . --server {n} --server{n} localhost:{port} --link 127.0.0.1:{link} --listen 127.0.0.1"
        );
        succeed(&mut twinfer(home.path(), &init));
        assert_eq!(
            fs::read_dir(home.path()).unwrap().count(),
            6,
            "nothing of the other server's is made"
        );
        client += &succeed(&mut twinfer(
            home.path(),
            &format!("token --config server{n}.toml clinic"),
        ));
    }
    assert_says(
        &refusal(&mut twinfer(first.path(), "serve --config server1.toml")),
        "the certificate of server 2",
    );
    fs::copy(
        first.path().join("server1.crt"),
        second.path().join("server1.crt"),
    )
    .unwrap();
    fs::copy(
        second.path().join("server2.crt"),
        first.path().join("server2.crt"),
    )
    .unwrap();

    let _servers = operators.map(|(n, home, _)| {
        Process::spawn(&mut twinfer(
            home.path(),
            &format!("serve --config server{n}.toml"),
        ))
    });
    for (n, home, port) in operators {
        Http::new(
            format!("https://localhost:{port}"),
            &[&home.path().join(format!("server{n}.crt"))],
            None,
        )
        .ready()
        .await;
    }
    fs::write(clinic.path().join("client.toml"), client).unwrap();
    let client = Client::connect(clinic.path().join("client.toml"))
        .await
        .unwrap();
    let input = model::input(0);
    assert_eq!(
        client.predict(&input).await.unwrap(),
        model::expected(&model, &input)
    );
}

#[tokio::test]
async fn tokens_open_one_server_until_revoked() {
    let pair = Deployment::new();
    let _servers = pair.start().await;
    let http = pair.http(1);
    assert!(!pair.read("server1.tokens").contains(&pair.token(1)));

    let anonymous = http.with_token(None);
    for path in [
        "/v2/health/live",
        "/v2/health/ready",
        "/v2/models/model/ready",
    ] {
        assert_eq!(anonymous.get(path).await.status, 200);
    }
    for stranger in [anonymous, http.with_token(Some(&pair.token(2)))] {
        for path in [
            "/v2",
            "/v2/models/model",
            "/metrics",
            "/twinfer/manifest",
            "/twinfer/statistics",
        ] {
            let answer = stranger.get(path).await;
            answer.assert_error(401, "");
            assert_eq!(answer.headers["www-authenticate"], "Bearer");
        }
        stranger
            .infer(&pair.halves(&model::input(0))[0])
            .await
            .assert_error(401, "");
    }

    let issue = "token --config server1.toml prometheus --monitor";
    let monitor = http.with_token(Some(succeed(&mut pair.twinfer(issue)).trim()));
    assert_says(&refusal(&mut pair.twinfer(issue)), "--revoke");
    assert_eq!(monitor.get("/metrics").await.status, 200);
    monitor
        .get("/twinfer/manifest")
        .await
        .assert_error(403, "monitoring only");

    let client = pair.client(120).await;
    succeed(&mut pair.twinfer("token --config server1.toml trial --revoke"));
    http.answers("/v2", 401).await;
    let error = client.predict(&model::input(0)).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Refused);
    assert_says(&error.to_string(), "revoked");
    assert_eq!(monitor.get("/metrics").await.status, 200);
}

#[tokio::test]
async fn a_client_refuses_a_server_that_it_does_not_pin() {
    let (pair, other) = (Deployment::new(), Deployment::new());
    let _servers = pair.start().await;
    pair.edit(
        "client.toml",
        &pair.read("server2.crt"),
        &other.read("server2.crt"),
    );
    let error = Client::connect(pair.path("client.toml")).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Refused);
    assert_says(
        &error.to_string(),
        &format!("server 2 at 127.0.0.1:{}: wrong certificate", pair.ports[1]),
    );
}

#[tokio::test]
async fn a_client_refuses_servers_whose_manifests_differ() {
    let (pair, other) = (Deployment::new(), Deployment::new());
    let _servers = (pair.start().await, other.start().await);
    let [ours, theirs] = [&pair, &other].map(|pair| pair.read("client.toml"));
    let cut = |text: &str| text.find("[pair.server2]").unwrap();
    pair.write(
        "mixed.toml",
        [&ours[..cut(&ours)], &theirs[cut(&theirs)..]].concat(),
    );
    let error = Client::connect(pair.path("mixed.toml")).await.unwrap_err();
    assert_says(&error.to_string(), "manifest differs");
}

#[tokio::test]
async fn a_closed_port_is_named_and_server_2_may_start_first() {
    let pair = Deployment::new();
    let second = pair.serve(2);
    pair.http(2).not_ready("connection refused").await;
    second.logs("connection refused").await;
    pair.http(2)
        .infer(&pair.halves(&model::input(0))[1])
        .await
        .assert_error(503, "connection refused");
    let _first = pair.serve(1);
    pair.ready().await;
    pair.assert_serves().await;
}

#[tokio::test]
async fn a_wrong_certificate_on_the_link_is_named() {
    for (doubter, file) in [(1, "server2.crt"), (2, "server1.crt")] {
        let pair = Deployment::new();
        pair.write("stranger.crt", Deployment::new().read(file));
        pair.edit(&format!("server{doubter}.toml"), file, "stranger.crt");
        let servers = [pair.serve(1), pair.serve(2)];
        servers[doubter - 1].logs("wrong certificate").await;
        pair.http(3 - doubter)
            .not_ready("refused this server's certificate")
            .await;
    }
}

#[tokio::test]
async fn shares_of_different_splits_are_named() {
    let (pair, other) = (Deployment::new(), Deployment::new());
    pair.edit(
        "server2.toml",
        "\"server2.share\"",
        &format!("{:?}", other.path("server2.share")),
    );
    assert_says(
        &refusal(&mut pair.twinfer("serve --config server2.toml")),
        "split",
    );

    pair.edit(
        "server2.toml",
        "\"manifest.json\"",
        &format!("{:?}", other.path("manifest.json")),
    );
    let _servers = [pair.serve(1), pair.serve(2)];
    pair.http(1).not_ready("different splits").await;
    pair.http(2).not_ready("different splits").await;
}

#[tokio::test]
async fn both_set_to_server_1_is_named() {
    let pair = Deployment::new();
    pair.edit("server2.toml", "server = 2", "server = 1");
    assert_says(
        &refusal(&mut pair.twinfer("serve --config server2.toml")),
        "server 2",
    );

    pair.edit("server2.toml", "server2.share", "server1.share");
    let _first = pair.serve(1);
    pair.http(1).not_ready("").await;
    let _second = pair.serve(2);
    pair.http(1)
        .not_ready("both servers are set to server 1")
        .await;
    pair.http(2)
        .not_ready("both servers are set to server 1")
        .await;

    // A copy of server 1, with its key, on another port.
    pair.write(
        "copy.toml",
        pair.read("server1.toml")
            .replace(&pair.ports[0].to_string(), &free_port().to_string()),
    );
    let copy = Process::spawn(&mut pair.twinfer("serve --config copy.toml"));
    copy.logs("both servers are set to server 1").await;

    let mut again = pair.serve(1);
    assert_eq!(again.exit().await.code(), Some(1));
    assert_says(&again.log(), "both servers set to server 1");
}

#[tokio::test]
async fn the_fullest_log_holds_no_secret_and_nothing_that_a_client_wrote() {
    let pair = Deployment::new();
    let filter = "trace,actix_http::h1=trace";
    let servers = [1, 2].map(|n| {
        Process::spawn(
            pair.twinfer(&format!("serve --config server{n}.toml --log json"))
                .env("TWINFER_LOG", filter),
        )
    });
    pair.ready().await;
    let mut halves = pair.halves(&model::input(0));
    let share = 0x1234_5678_9abc_def0_u64;
    halves[0]["inputs"][0]["data"][0] = json!(share);
    assert_eq!(pair.send(&halves).await[0].status, 200);
    halves[0]["inputs"][0]["name"] = json!("\n\u{1b}[2JFORGED");
    pair.http(1)
        .infer(&halves[0])
        .await
        .assert_error(400, "FORGED");
    let malformed = (pair.http(1).request(Method::GET, "/v2")).header("content-length", "FORGED");
    assert_eq!(send(malformed).await.unwrap().status, 400);
    pair.http(1)
        .get("/v2/models/FORGED%0A")
        .await
        .assert_error(404, "FORGED");
    servers[0].logs("\"status\":404").await;

    for (n, server) in (1..).zip(&servers) {
        let (log, http) = (server.log(), pair.http(n));
        for line in log
            .split_inclusive('\n')
            .filter(|line| line.ends_with('\n'))
        {
            assert!(serde_json::from_str::<Value>(line).unwrap()["level"].is_string());
        }
        let told = [
            log,
            http.get("/metrics").await.text(),
            http.get("/twinfer/statistics").await.text(),
        ]
        .concat();
        let key = pair
            .read(&format!("server{n}.key"))
            .lines()
            .nth(2)
            .unwrap()
            .to_owned();
        for secret in [pair.token(n), key, share.to_string(), "FORGED".into()] {
            assert!(!told.contains(&secret), "{secret} is in:\n{told}");
        }
    }
}
