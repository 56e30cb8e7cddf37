//! Throwaway certificates, each side trusting only the other's.

use std::sync::Arc;

use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{ClientConfig, RootCertStore, ServerConfig};

use crate::{LinkSettings, Shaping};

pub struct Identity {
    certificate: CertificateDer<'static>,
    key: PrivateKeyDer<'static>,
}

impl Identity {
    pub fn new() -> Self {
        let made = rcgen::generate_simple_self_signed(["twinfer".to_owned()]).unwrap();
        Self {
            certificate: made.cert.der().clone(),
            key: PrivateKeyDer::Pkcs8(made.signing_key.serialize_der().into()),
        }
    }

    pub fn link_to(&self, peer: &Self) -> LinkSettings {
        let mut roots = RootCertStore::empty();
        roots.add(peer.certificate.clone()).unwrap();
        let roots = Arc::new(roots);
        let chain = vec![self.certificate.clone()];
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let verifier =
            WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone()).build();
        let accept = ServerConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_client_cert_verifier(verifier.unwrap())
            .with_single_cert(chain.clone(), self.key.clone_key());
        let dial = ClientConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(roots)
            .with_client_auth_cert(chain, self.key.clone_key());
        LinkSettings {
            address: "127.0.0.1:0".to_owned(),
            accept: Arc::new(accept.unwrap()),
            dial: Arc::new(dial.unwrap()),
            split: "split".to_owned(),
            manifest_digest: "digest".to_owned(),
            shaping: Shaping::default(),
        }
    }
}
