//! The manifest: the public half of a model, as versioned JSON.
//!
//! It reaches clients over the network, so reading one checks everything that later code relies on.

mod answer;
mod input;

use std::fmt;
use std::path::Path;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

pub(crate) use self::answer::label_of;
pub use self::answer::{AnswerError, Prediction};
pub use self::input::{Input, InputError, Layout, Preprocessing, Query};
pub(crate) use self::input::{RANGE_TOLERANCE, to_fixed};
use crate::plan::element_count;
use crate::{Activation, Error, Plan, Reveal, storage};

/// The name of the manifest in a model's folder.
pub const MANIFEST_FILE: &str = "manifest.json";

const VERSION: u32 = 1;
const MAX_NAME_BYTES: usize = 255;

/// A random name for one sharing of a model. Halves of different splits add up to noise.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct SplitId(#[serde(with = "hex")] pub [u8; 16]);

impl SplitId {
    fn random() -> Result<SplitId, Error> {
        let mut bytes = [0; 16];
        getrandom::fill(&mut bytes).map_err(Error::Random)?;
        Ok(SplitId(bytes))
    }
}

impl fmt::Display for SplitId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

/// What a model's scores are.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Output {
    pub shape: Vec<usize>,
    pub activation: Activation,
    pub classes: Vec<String>,
}

impl Output {
    /// The number of labels: one score alone tells two classes apart by its sign.
    fn labels(&self) -> usize {
        self.shape.iter().product::<usize>().max(2)
    }

    pub fn check(&self) -> Result<(), String> {
        if !self.activation.fits(element_count(&self.shape)?) {
            return Err("the activation does not fit the output's shape".into());
        }
        let (names, labels) = (self.classes.len(), self.labels());
        if names != 0 && names != labels {
            return Err(format!(
                "there are {names} class names, and the model has {labels} labels"
            ));
        }
        match self.classes.iter().position(|name| !printable(name)) {
            Some(label) => Err(format!(
                "the name of class {label} must be 1 to {MAX_NAME_BYTES} bytes of printable text"
            )),
            None => Ok(()),
        }
    }
}

fn printable(name: &str) -> bool {
    (1..=MAX_NAME_BYTES).contains(&name.len()) && !name.chars().any(char::is_control)
}

/// A model's name is one segment of a URL's path.
pub(crate) fn check_name(name: &str) -> Result<(), String> {
    if printable(name) && !name.contains(['/', '\\']) && !matches!(name, "." | "..") {
        return Ok(());
    }
    Err(format!(
        "a model's name must be 1 to {MAX_NAME_BYTES} bytes of printable text without slashes"
    ))
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Contents {
    version: u32,
    name: String,
    split: SplitId,
    input: Input,
    output: Output,
    plan: Plan,
}

impl Contents {
    fn check(&self) -> Result<(), String> {
        check_name(&self.name)?;
        self.input.check(self.plan.input())?;
        self.output.check()?;
        let replied = match self.plan.reveal() {
            Reveal::Scores => element_count(&self.output.shape)?,
            Reveal::Label => 1,
        };
        if self.plan.output().len() != replied {
            return Err("the output's shape is not that of the plan's last node".into());
        }
        Ok(())
    }
}

/// All that the servers and the clients know of a model. It holds no learned value.
#[derive(Clone, Debug, PartialEq)]
pub struct Manifest(Contents);

impl Manifest {
    /// The size of the largest manifest that is read.
    pub const MAX_BYTES: usize = 16 << 20;

    /// The manifest of a new split.
    pub(crate) fn new(
        name: String,
        input: Input,
        output: Output,
        plan: Plan,
    ) -> Result<Manifest, Error> {
        let contents = Contents {
            version: VERSION,
            name,
            split: SplitId::random()?,
            input,
            output,
            plan,
        };
        contents.check().map_err(Error::Plan)?;
        let manifest = Manifest(contents);
        check_size(manifest.to_json().len()).map_err(Error::Plan)?;
        Ok(manifest)
    }

    /// The model's name.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The split that the servers' shares must be halves of.
    pub fn split(&self) -> SplitId {
        self.0.split
    }

    /// What a query looks like.
    pub fn input(&self) -> &Input {
        &self.0.input
    }

    /// The shape of the model's scores for one query, whether or not they are revealed.
    pub fn score_shape(&self) -> &[usize] {
        &self.0.output.shape
    }

    /// The function that the client applies to the scores.
    pub fn activation(&self) -> Activation {
        self.0.output.activation
    }

    /// The number of labels. A model with one score has two: 1 if the score is positive.
    pub fn labels(&self) -> usize {
        self.0.output.labels()
    }

    /// A name for each label, or none at all.
    pub fn classes(&self) -> &[String] {
        &self.0.output.classes
    }

    /// What the client learns.
    pub fn reveal(&self) -> Reveal {
        self.0.plan.reveal()
    }

    /// What the servers compute.
    pub fn plan(&self) -> &Plan {
        &self.0.plan
    }

    /// A SHA-256 of what the manifest says, however its JSON was laid out.
    pub fn digest(&self) -> [u8; 32] {
        Sha256::digest(&*storage::encode(&[], &self.0, 0)).into()
    }

    /// The contents of the manifest's file.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(&self.0).expect("plain data always encodes") + "\n"
    }

    /// Reads and checks a manifest.
    pub fn from_json(json: &[u8]) -> Result<Manifest, Error> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }

        check_size(json.len()).map_err(Error::Manifest)?;
        let json = json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json);
        // The parser's messages quote what they met, which may hold a terminal's escape codes.
        let malformed = |error: serde_json::Error| {
            Error::Manifest(error.to_string().replace(char::is_control, " "))
        };
        let Versioned { version } = serde_json::from_slice(json).map_err(malformed)?;
        if version != VERSION {
            return Err(Error::Version {
                what: "manifest",
                found: version,
                known: VERSION,
            });
        }
        let contents: Contents = serde_json::from_slice(json).map_err(malformed)?;
        contents.check().map_err(Error::Manifest)?;
        Ok(Manifest(contents))
    }

    /// Reads and checks the manifest in `file`.
    pub fn load(file: &Path) -> Result<Manifest, Error> {
        let json = storage::read(file, Manifest::MAX_BYTES)?;
        Manifest::from_json(&json).map_err(|error| error.in_file(file))
    }
}

fn check_size(bytes: usize) -> Result<(), String> {
    if bytes > Manifest::MAX_BYTES {
        let limit = Manifest::MAX_BYTES >> 20;
        return Err(format!("a manifest is at most {limit} MiB"));
    }
    Ok(())
}
