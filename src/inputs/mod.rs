//! The files and folders that a user gives as inputs, turned into what a model takes.
//!
//! Images and integer arrays are pixels, and get the model's preprocessing. A float array is the
//! model's own input, and is used as it is.

mod axes;
mod calibration;
mod form;
mod listing;
mod source;
#[cfg(test)]
mod tests;

use std::collections::HashSet;
use std::mem::discriminant;
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use twinfer_model::{Input, Manifest, Query};

pub(crate) use self::calibration::Calibration;
pub(crate) use self::form::Form;
pub(crate) use self::listing::{Entry, list};
use self::source::Notice;
pub(crate) use self::source::Source;
use crate::error::Error;
use crate::formats::Problem;
use crate::terminal::{self, harmless};

/// The most files that are decoded at once. Each may be a large photograph.
const MOST_AT_ONCE: usize = 8;

// How pixels are read. A doc comment here would become the help of each command that has the flag.
#[derive(clap::Args, Clone, Copy, Default)]
pub(crate) struct Reading {
    /// Swap dark and light in images and integer arrays, as for dark digits on light paper
    #[arg(long)]
    pub invert: bool,
}

/// Reads `entries` in order, a few at a time, giving each kind of notice once.
pub(crate) fn sources<'a>(
    entries: &'a [Entry],
    form: &'a Form,
) -> impl Iterator<Item = (&'a Path, Result<Source, Problem>)> {
    let read = |entry: &'a Entry| {
        let source = match &entry.problem {
            Some(problem) => Err(problem.clone()),
            None => Source::read(&entry.path, form),
        };
        (entry.path.as_path(), source)
    };
    let mut given = HashSet::new();
    entries
        .chunks(MOST_AT_ONCE)
        .flat_map(move |group| group.par_iter().map(read).collect::<Vec<_>>())
        .inspect(move |(_, source)| {
            if let Ok(source) = source
                && let Some(notice) = &source.notice
                && given.insert(discriminant(notice))
            {
                announce(notice, source.path());
            }
        })
}

fn announce(notice: &Notice, path: &Path) {
    let what = match notice {
        Notice::Resized { from, to } => format!(
            "resized from {}x{} to the model's {}x{}, as is every image of another size",
            from[0], from[1], to[0], to[1]
        ),
        Notice::NotInverted => "--invert leaves a float array as it is".to_owned(),
    };
    terminal::note(harmless(&format!("note: {}: {what}", path.display())));
}

/// Every input of some files, numbered from 0. There is at least one.
pub(crate) struct Inputs {
    form: Form,
    sources: Vec<Source>,
    /// For each source, the number of inputs up to its end.
    ends: Vec<usize>,
}

impl Inputs {
    /// Reads all of `paths` for a model that takes `input`. The first bad file is the error.
    pub(crate) fn read(paths: &[PathBuf], input: &Input, reading: Reading) -> Result<Self, Error> {
        Self::from_entries(&list(paths), Form::of(input, reading))
    }

    fn from_entries(entries: &[Entry], form: Form) -> Result<Self, Error> {
        let sources: Vec<Source> = sources(entries, &form)
            .map(|(path, source)| source.map_err(|problem| Error::file(path, problem)))
            .collect::<Result<_, _>>()?;
        if sources.is_empty() {
            return Err(Error::invalid("no input was given"));
        }
        let ends = sources.iter().scan(0, |end, source| {
            *end += source.len();
            Some(*end)
        });
        Ok(Self {
            form,
            ends: ends.collect(),
            sources,
        })
    }

    pub(crate) fn len(&self) -> usize {
        self.ends.last().copied().unwrap_or(0)
    }

    /// What results call an input: `seven.png`, or `digits.npy[3]`.
    pub(crate) fn name(&self, index: usize) -> String {
        let (source, index) = self.locate(index);
        source.name(index)
    }

    /// One input, checked against the model's range and ready to be shared.
    pub(crate) fn query(&self, index: usize, manifest: &Manifest) -> Result<Query, Error> {
        let (source, within) = self.locate(index);
        let query = source.query(within, &self.form, manifest);
        query.map_err(|problem| Error::file(self.name(index).as_ref(), problem))
    }

    /// One input's pixels or floats before any preprocessing, in the model's order.
    pub(crate) fn values(&self, index: usize) -> Vec<f32> {
        let (source, index) = self.locate(index);
        source.values(index)
    }

    /// The true labels, if every file has its own.
    pub(crate) fn labels(&self) -> Option<Vec<usize>> {
        let labels: Option<Vec<&[u8]>> = self.sources.iter().map(Source::labels).collect();
        Some(labels?.concat().into_iter().map(usize::from).collect())
    }

    fn locate(&self, index: usize) -> (&Source, usize) {
        let at = self.ends.partition_point(|&end| end <= index);
        let source = &self.sources[at];
        (source, index + source.len() - self.ends[at])
    }
}
