//! A folder with a model, inputs and labels, in which commands are run.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;
use twinfer_model::{Builder, Conv, Model, Reveal};

use crate::model;
use crate::process::twinfer;

pub struct Folder(TempDir);

impl Folder {
    /// `inputs.npy` has ten inputs, and `labels.txt` agrees with the model on all but the last.
    pub fn of(network: &Model) -> Folder {
        let folder = Folder(tempfile::tempdir().unwrap());
        model::write(network, folder.0.path());
        let inputs: Vec<_> = (0..10).map(model::input).collect();
        model::write_inputs(&folder.path("inputs.npy"), &inputs);
        model::write_inputs(&folder.path("one.npy"), &inputs[..1]);
        let label = |(index, input): (usize, &Vec<f32>)| {
            let label = model::expected(network, input).label + usize::from(index == 9);
            format!("{}\n", label % 3)
        };
        let labels: String = inputs.iter().enumerate().map(label).collect();
        folder.write("labels.txt", labels);
        folder
    }

    pub fn tiny() -> Folder {
        Folder::of(&model::tiny(Reveal::Scores))
    }

    /// A network of five stages, with enough work in each for batches to meet.
    pub fn wide() -> Folder {
        let mut random = fastrand::Rng::with_seed(2);
        let mut builder = Builder::new(&[1, 4, 4], -8..=7);
        let (mut x, mut inputs) = (builder.input(), 16);
        for outputs in [512, 256, 3] {
            let weights: Vec<_> = (0..inputs * outputs).map(|_| random.i64(-2..=2)).collect();
            x = builder.linear(x, Conv::dense(inputs, outputs), &weights, &vec![0; outputs]);
            if outputs > 3 {
                x = builder.relu(x, 2, 12);
            }
            inputs = outputs;
        }
        Folder::of(&builder.finish(x, Reveal::Scores).unwrap())
    }

    pub fn path(&self, file: &str) -> PathBuf {
        self.0.path().join(file)
    }

    pub fn read(&self, file: &str) -> String {
        fs::read_to_string(self.path(file)).unwrap()
    }

    pub fn write(&self, file: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(file), contents).unwrap();
    }

    pub fn json(&self, file: &str) -> Value {
        serde_json::from_str(&self.read(file)).unwrap()
    }

    pub fn twinfer(&self, args: &str) -> Command {
        twinfer(self.0.path(), args)
    }

    /// The JSON report and the printed summary of `twinfer replay ARGS`, which exits with `status`.
    #[track_caller]
    pub fn replay(&self, args: &str, status: i32) -> (Value, String) {
        let mut command = self.twinfer(&format!("replay {args} --report report.json"));
        let output = command.output().unwrap();
        let [summary, errors] =
            [output.stdout, output.stderr].map(|o| String::from_utf8(o).unwrap());
        assert_eq!(output.status.code(), Some(status), "{summary}{errors}");
        (self.json("report.json"), summary)
    }
}

/// The number at a path such as `/latency_ms/p50`.
#[track_caller]
pub fn number(json: &Value, path: &str) -> f64 {
    let found = json.pointer(path).and_then(Value::as_f64);
    found.unwrap_or_else(|| panic!("no number at {path} in {json}"))
}

#[track_caller]
pub fn list<'a>(json: &'a Value, key: &str) -> &'a [Value] {
    json[key].as_array().unwrap()
}
