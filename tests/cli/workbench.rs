//! A scratch folder in which a test runs `twinfer` as a user would.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::samples;

pub const DIGIT_BYTES: usize = 28 * 28;

/// A file of this repository.
pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The pixels of the first `count` of the demo's digits, whose labels run 0 to 9 and again.
pub fn digits(count: usize) -> Vec<u8> {
    fs::read(repository("assets/digits.idx")).unwrap()[16..][..count * DIGIT_BYTES].to_vec()
}

/// A .npy file of 28 x 28 images.
pub fn pixel_array(pixels: &[u8]) -> Vec<u8> {
    samples::npy("|u1", false, &[pixels.len() / DIGIT_BYTES, 28, 28], pixels)
}

pub struct Workbench(TempDir);

impl Workbench {
    /// With the demo's digits as `digits.idx`, and each MNIST network under its own name.
    pub fn new() -> Self {
        let bench = Self(tempfile::tempdir().unwrap());
        fs::create_dir(bench.path("tmp")).unwrap();
        bench.link("digits.idx", &repository("assets/digits.idx"));
        for network in ["net1", "net2", "net3", "net4", "net4-max"] {
            let file = format!("{network}.onnx");
            bench.link(&file, &repository("benches/networks").join(&file));
        }
        bench
    }

    /// With the quickest network shared into `model`, with any further `flags`.
    pub fn with_model(flags: &str) -> Self {
        let bench = Self::new();
        bench.succeed(&format!(
            "share net2.onnx --calibrate digits.idx --out model {flags}"
        ));
        bench
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn link(&self, name: &str, target: &Path) {
        std::os::unix::fs::symlink(target, self.path(name)).unwrap();
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// The names in a folder, sorted.
    pub fn list(&self, folder: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(folder)).unwrap();
        let names = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap());
        let mut names: Vec<_> = names.collect();
        names.sort();
        names
    }

    /// `twinfer` with the words of `line`, keeping its temporary files in `tmp`.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_twinfer"));
        command.args(line.split_whitespace());
        command.current_dir(&self.0).env("TMPDIR", self.path("tmp"));
        command
    }

    pub fn run(&self, line: &str) -> Outcome {
        let output = self.command(line).output().unwrap();
        Outcome {
            status: output.status.code(),
            stdout: String::from_utf8(output.stdout).unwrap(),
            stderr: String::from_utf8(output.stderr).unwrap(),
        }
    }

    #[track_caller]
    pub fn succeed(&self, line: &str) -> Outcome {
        self.run(line).expect_status(0)
    }

    /// Expects exit status 2, and a message that has all of `causes`.
    #[track_caller]
    pub fn refuse(&self, line: &str, causes: &[&str]) {
        let outcome = self.run(line).expect_status(2);
        for cause in causes {
            assert!(
                outcome.stderr.contains(cause),
                "`{line}`: {}",
                outcome.stderr
            );
        }
    }

    /// Predicts `inputs` with the model in `model` in the clear and through two servers, checks
    /// that both print the same, and gives that.
    #[track_caller]
    pub fn predict_both_ways(&self, inputs: &str) -> Outcome {
        let clear = self.run(&format!("predict --clear model --json {inputs}"));
        let local = self.run(&format!("predict --local model --json {inputs}"));
        assert_eq!(local.status, clear.status, "{}", local.stderr);
        assert_eq!(local.stdout, clear.stdout);
        local
    }
}

pub struct Outcome {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    #[track_caller]
    pub fn expect_status(self, status: i32) -> Self {
        assert_eq!(self.status, Some(status), "{}{}", self.stdout, self.stderr);
        self
    }

    /// Standard output as JSON Lines.
    pub fn rows(&self) -> Vec<Value> {
        let parse = |line| serde_json::from_str(line).unwrap();
        self.stdout.lines().map(parse).collect()
    }

    /// One field of every row, null where it is absent.
    pub fn column(&self, field: &str) -> Vec<Value> {
        self.rows().iter().map(|row| row[field].clone()).collect()
    }
}
