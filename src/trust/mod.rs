//! Who may talk to whom: each server's key and certificate, TLS that pins them, and bearer tokens.

mod identity;
mod pinning;
mod token;

pub(crate) use self::identity::{Certificate, Identity};
pub(crate) use self::pinning::{https_client, https_server, link_configs};
pub(crate) use self::token::{Access, Holders, Token, TokenHash};
