//! An HTTP client that shares no code with twinfer's, and verifies certificates the usual way.

use std::path::Path;
use std::sync::Arc;

use reqwest::header::HeaderMap;
use reqwest::{Method, RequestBuilder};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};
use serde_json::Value;

use crate::process::{HANG, assert_says, eventually};

pub const INFER: &str = "/v2/models/model/infer";

#[derive(Clone)]
pub struct Http {
    client: reqwest::Client,
    root: String,
    pub token: Option<String>,
}

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

pub fn trusting(certificates: &[&Path]) -> ClientConfig {
    let mut roots = RootCertStore::empty();
    for file in certificates {
        roots
            .add(CertificateDer::from_pem_file(file).unwrap())
            .unwrap();
    }
    ClientConfig::builder_with_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()))
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(roots)
        .with_no_client_auth()
}

impl Http {
    pub fn new(root: String, certificates: &[&Path], token: Option<String>) -> Http {
        let client = reqwest::Client::builder().tls_backend_preconfigured(trusting(certificates));
        Http {
            client: client.no_proxy().timeout(HANG).build().unwrap(),
            root,
            token,
        }
    }

    pub fn with_token(&self, token: Option<&str>) -> Http {
        Http {
            token: token.map(String::from),
            ..self.clone()
        }
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let request = self.client.request(method, format!("{}{path}", self.root));
        match &self.token {
            Some(token) => request.bearer_auth(token),
            None => request,
        }
    }

    pub async fn get(&self, path: &str) -> Answer {
        send(self.request(Method::GET, path)).await.unwrap()
    }

    pub async fn infer(&self, body: &Value) -> Answer {
        send(self.request(Method::POST, INFER).body(body.to_string()))
            .await
            .unwrap()
    }

    /// Waits until `path` answers with `status`.
    pub async fn answers(&self, path: &str, status: u16) -> Answer {
        eventually(async || match send(self.request(Method::GET, path)).await {
            Ok(answer) if answer.status == status => Ok(answer),
            Ok(answer) => Err(answer.text()),
            Err(error) => Err(format!("{error:?}")),
        })
        .await
    }

    pub async fn ready(&self) {
        self.answers("/v2/health/ready", 200).await;
    }

    /// Waits until the server is not ready, for a reason that holds `phrase`.
    pub async fn not_ready(&self, phrase: &str) {
        eventually(
            async || match self.answers("/v2/health/ready", 503).await.text() {
                reason if reason.contains(phrase) => Ok(()),
                reason => Err(reason),
            },
        )
        .await;
    }

    /// A whole number from the engine's statistics.
    pub async fn count(&self, name: &str) -> u64 {
        self.get("/twinfer/statistics").await.json()["engine"][name]
            .as_u64()
            .unwrap()
    }

    pub async fn counts(&self, name: &str, enough: impl Fn(u64) -> bool) {
        eventually(async || match self.count(name).await {
            count if enough(count) => Ok(()),
            count => Err(format!("{name} is {count}")),
        })
        .await;
    }
}

pub async fn send(request: RequestBuilder) -> reqwest::Result<Answer> {
    let response = request.send().await?;
    let (status, headers) = (response.status().as_u16(), response.headers().clone());
    Ok(Answer {
        status,
        headers,
        body: response.bytes().await?.into(),
    })
}

impl Answer {
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        assert_eq!(self.status, 200, "{}", self.text());
        serde_json::from_slice(&self.body).unwrap()
    }

    /// Checks for the protocol's error object.
    #[track_caller]
    pub fn assert_error(&self, status: u16, phrase: &str) {
        assert_eq!(self.status, status, "{}", self.text());
        assert_eq!(self.headers["content-type"], "application/json");
        let body: Value = serde_json::from_slice(&self.body).unwrap();
        assert_says(body["error"].as_str().unwrap(), phrase);
    }
}
