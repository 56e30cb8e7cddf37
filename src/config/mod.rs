//! The TOML files that operators and clients edit, read strictly and with errors that name a line.

mod address;
mod client;
mod experiment;
mod server;
#[cfg(test)]
mod tests;
mod tokens;

use std::fmt::Display;
use std::ops::{Range, RangeInclusive};
use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde::de::DeserializeOwned;
use toml::Spanned;
use zeroize::Zeroizing;

pub(crate) use self::address::{Address, Pattern};
pub(crate) use self::client::{ClientConfig, Contact, client_half};
pub(crate) use self::experiment::Experiment;
pub(crate) use self::server::{NewServer, ServerConfig};
pub(crate) use self::tokens::Tokens;
use crate::error::Error;
use crate::terminal::harmless;
use crate::text;

/// The version of all three formats.
const VERSION: u32 = 1;

/// Either kind of configuration, for commands that take both.
pub(crate) enum Config {
    Server(Box<ServerConfig>),
    Client(ClientConfig),
}

impl Config {
    pub fn load(path: &Path) -> Result<Config, Error> {
        match Source::read(path)?.head()?.server {
            Some(_) => Ok(Config::Server(Box::new(ServerConfig::load(path)?))),
            None => Ok(Config::Client(ClientConfig::load(path)?)),
        }
    }
}

/// The keys that say what a file is, read first: a newer or another kind of file is then called
/// that, and not blamed for its unknown keys.
#[derive(Deserialize)]
struct Head {
    version: Option<Spanned<u32>>,
    server: Option<toml::Value>,
    pair: Option<toml::Value>,
}

/// A file's text, kept so that a fault can be traced to its line.
struct Source {
    path: PathBuf,
    text: Zeroizing<String>,
}

impl Source {
    fn read(path: &Path) -> Result<Source, Error> {
        Ok(Source {
            path: path.to_owned(),
            text: read_text(path)?,
        })
    }

    fn head(&self) -> Result<Head, Error> {
        let head: Head = self.parse()?;
        match &head.version {
            Some(version) if *version.get_ref() == VERSION => Ok(head),
            Some(version) => {
                let problem = format!(
                    "this twinfer reads version {VERSION}, not {}",
                    version.get_ref()
                );
                Err(self.fault(version.span(), problem))
            }
            None => Err(Error::file(
                &self.path,
                format!("the file must begin with `version = {VERSION}`"),
            )),
        }
    }

    fn parse<T: DeserializeOwned>(&self) -> Result<T, Error> {
        // The parser's own rendering quotes the whole line, which may hold a token.
        toml::from_str(&self.text).map_err(|error| {
            let problem = (error.message().trim())
                .replace("unknown field", "unknown key")
                .replace("missing field", "missing key");
            match error.span() {
                Some(span) if span != (0..0) => self.fault(span, problem),
                _ => Error::file(&self.path, problem),
            }
        })
    }

    /// `problem`, after the file, the line and, for a value, its key.
    fn fault(&self, span: Range<usize>, problem: impl Display) -> Error {
        let before = &self.text[..self.text.floor_char_boundary(span.start)];
        let line = before.matches('\n').count() + 1;
        let start_of_line = before.rsplit('\n').next().unwrap_or_default();
        let key = start_of_line.trim_end().strip_suffix('=').map(str::trim);
        let key = key
            .filter(|key| !key.contains('='))
            .map(|key| format!("`{key}`: "));
        let message = format!("{}{problem}", key.unwrap_or_default());
        Error::line(&self.path, line, harmless(&message))
    }

    /// A path written in this file, which must lead to a file.
    fn resolve(&self, path: &Spanned<String>) -> Result<PathBuf, Error> {
        let resolved = text::relative_to(&self.path, path.get_ref());
        if path.get_ref().is_empty() || resolved.is_dir() {
            return Err(self.fault(path.span(), "expected the path of a file"));
        }
        match resolved.metadata() {
            Ok(_) => Ok(resolved),
            Err(error) => Err(self.fault(
                path.span(),
                format!("cannot find {}: {error}", resolved.display()),
            )),
        }
    }
}

fn read_text(path: &Path) -> Result<Zeroizing<String>, Error> {
    text::read(path).map(Zeroizing::new)
}

fn within<T: PartialOrd + Display>(value: T, range: RangeInclusive<T>) -> Result<T, String> {
    match range.contains(&value) {
        true => Ok(value),
        false => Err(format!("expected {} to {}", range.start(), range.end())),
    }
}

/// `text` as a TOML string.
fn quoted(text: impl Display) -> String {
    toml::Value::String(text.to_string()).to_string()
}
