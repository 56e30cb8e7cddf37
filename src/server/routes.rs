//! What a server answers on each route, and who may ask.

use std::sync::Arc;

use actix_web::web::{Bytes, Payload};
use actix_web::{HttpRequest, HttpResponse};
use twinfer_actors::Engine;
use twinfer_model::{Manifest, Role};

use super::door::Door;
use super::prometheus::Metrics;
use crate::protocol::{
    self, Backend, Bodies, INPUT, ModelMetadata, OUTPUT, OVERFLOWS, Rejection, Route, Signature,
    Terms,
};
use crate::statistics::Statistics;
use crate::trust::Access;

/// All that a running server's requests share.
pub(crate) struct Server {
    pub role: Role,
    pub manifest: Manifest,
    pub digest: String,
    pub largest_request: usize,
    pub engine: Engine,
    pub door: Door,
    pub metrics: Metrics,
    pub bodies: Bodies,
    manifest_json: Bytes,
}

impl Server {
    pub fn new(
        role: Role,
        manifest: Manifest,
        engine: Engine,
        door: Door,
        metrics: Metrics,
    ) -> Self {
        let largest_tensor = manifest
            .plan()
            .input()
            .len()
            .max(manifest.plan().output().len());
        Self {
            role,
            digest: hex::encode(manifest.digest()),
            largest_request: protocol::largest_request(largest_tensor),
            manifest_json: manifest.to_json().into(),
            manifest,
            engine,
            door,
            metrics,
            bodies: Bodies::default(),
        }
    }

    fn statistics(&self) -> Statistics {
        Statistics::gather(self.manifest.name(), &self.engine)
    }

    fn model_metadata(&self) -> ModelMetadata<Terms> {
        let input = Signature::batched(INPUT, "UINT64", &self.manifest.input().shape);
        let outputs = vec![
            Signature::batched(OUTPUT, "UINT64", &[self.manifest.plan().output().len()]),
            Signature::batched(OVERFLOWS, "UINT32", &[]),
        ];
        let terms = Terms {
            server: self.role.number(),
            capacity: self.engine.capacity(),
            largest_request: self.largest_request,
            manifest_digest: self.digest.clone(),
        };
        ModelMetadata::new(self.manifest.name(), input, outputs, terms)
    }
}

impl Backend for Server {
    async fn answer(
        self: Arc<Self>,
        route: Route,
        request: &HttpRequest,
        payload: Payload,
    ) -> Result<HttpResponse, Rejection> {
        match route {
            Route::Live | Route::Ready | Route::ModelReady => {}
            Route::Metrics | Route::Statistics | Route::Spans => {
                self.door.admit(request, Access::Monitor)?
            }
            Route::ServerMetadata | Route::ModelMetadata | Route::Manifest | Route::Infer => {
                self.door.admit(request, Access::Client)?;
            }
        }
        let name = self.manifest.name();
        Route::check_model(request, name)?;
        let mut ok = HttpResponse::Ok();
        Ok(match route {
            Route::Live => protocol::liveness(),
            Route::Ready => protocol::readiness(None, self.engine.readiness()),
            Route::ModelReady => protocol::readiness(Some(name), self.engine.readiness()),
            Route::ServerMetadata => protocol::server_metadata(),
            Route::ModelMetadata => ok.json(self.model_metadata()),
            Route::Manifest => ok
                .content_type("application/json")
                .body(self.manifest_json.clone()),
            Route::Infer => self.infer(request, payload).await?,
            Route::Statistics => ok.json(self.statistics()),
            Route::Spans => ok.json(self.engine.take_spans()),
            Route::Metrics => (ok.content_type("text/plain; version=0.0.4; charset=utf-8"))
                .body(self.metrics.render(&self.statistics())),
        })
    }
}
