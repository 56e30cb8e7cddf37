//! Who is let in: a request's bearer token, against the hashes in the server's tokens file.

use std::path::PathBuf;
use std::sync::{PoisonError, RwLock};

use actix_web::HttpRequest;
use actix_web::http::{StatusCode, header};
use tracing::{info, warn};

use crate::config::Tokens;
use crate::error::Error;
use crate::protocol::Rejection;
use crate::trust::{Access, Identity, Token, TokenHash};

pub(crate) struct Door {
    file: PathBuf,
    operator: TokenHash,
    state: RwLock<State>,
}

struct State {
    tokens: Tokens,
    /// Why the file could not be read last time, so that it is said once.
    trouble: Option<String>,
}

impl Door {
    pub fn open(file: PathBuf, identity: &Identity) -> Result<Self, Error> {
        let state = RwLock::new(State {
            tokens: Tokens::load(&file)?,
            trouble: None,
        });
        Ok(Self {
            file,
            operator: Token::of_operator(identity).hash(),
            state,
        })
    }

    /// Reads the file again, so that issuing or revoking a token takes no restart.
    pub fn reload(&self) {
        let loaded = Tokens::load(&self.file).map_err(|error| error.to_string());
        let mut state = self.state.write().unwrap_or_else(PoisonError::into_inner);
        match loaded {
            Ok(tokens) => {
                if tokens != state.tokens {
                    info!("the accepted tokens have changed");
                }
                *state = State {
                    tokens,
                    trouble: None,
                };
            }
            Err(error) => {
                if state.trouble.as_ref() != Some(&error) {
                    warn!(error, "the tokens accepted so far stay in force");
                }
                state.trouble = Some(error);
            }
        }
    }

    pub fn admit(&self, request: &HttpRequest, needed: Access) -> Result<(), Rejection> {
        let unauthorised = |message| {
            Rejection::new(StatusCode::UNAUTHORIZED, message)
                .with_header(header::WWW_AUTHENTICATE, "Bearer")
        };
        let hash = bearer(request).ok_or_else(|| {
            unauthorised("this route needs the header `Authorization: Bearer TOKEN`")
        })?;
        let issued = self
            .state
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .tokens
            .access(&hash);
        match issued.or(hash.is_among([&self.operator]).then_some(Access::Monitor)) {
            Some(access) if access >= needed => Ok(()),
            Some(_) => Err(Rejection::new(
                StatusCode::FORBIDDEN,
                "this token is for monitoring only",
            )),
            None => Err(unauthorised(
                "this server did not issue that token, or has revoked it",
            )),
        }
    }
}

fn bearer(request: &HttpRequest) -> Option<TokenHash> {
    let (scheme, token) = request
        .headers()
        .get(header::AUTHORIZATION)?
        .to_str()
        .ok()?
        .split_once(' ')?;
    scheme
        .eq_ignore_ascii_case("bearer")
        .then(|| TokenHash::of(token.trim().as_bytes()))
}
