//! Folders of `NAME.onnx`, `NAME.inputs.npy` and onnxruntime's `NAME.expected.npy`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use twinfer_model::Graph;

pub fn stored(file: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases");
    folder.join(file)
}

/// The models in a folder, in name order.
pub fn models(folder: &Path) -> Vec<PathBuf> {
    let files = fs::read_dir(folder).unwrap().map(|f| f.unwrap().path());
    let mut models: Vec<_> = files
        .filter(|f| f.extension() == Some("onnx".as_ref()))
        .collect();
    models.sort();
    models
}

/// The rows of an array, and the shape of each.
fn rows(file: &Path) -> (Vec<Vec<f32>>, Vec<usize>) {
    let array = npyz::NpyFile::new(fs::File::open(file).unwrap()).unwrap();
    let shape: Vec<usize> = array.shape()[1..].iter().map(|&n| n as usize).collect();
    let values = array.into_vec::<f32>().unwrap();
    let rows = values.chunks(shape.iter().product()).map(Vec::from);
    (rows.collect(), shape)
}

/// Requires every output to be within `tolerance` times the largest expected one.
fn compare(found: &[Vec<f32>], expected: &[Vec<f32>], tolerance: f32) -> Result<(), String> {
    let (found, expected) = (found.concat(), expected.concat());
    if found.len() != expected.len() {
        return Err(format!("{} outputs, not {}", found.len(), expected.len()));
    }
    let largest = expected.iter().map(|x| x.abs()).fold(0., f32::max);
    let errors = found.iter().zip(&expected).map(|(a, b)| (a - b).abs());
    match errors.max_by(f32::total_cmp).unwrap() / largest {
        error if error <= tolerance => Ok(()),
        error => Err(format!("off by {error} of the largest output")),
    }
}

fn check(model: &Path) -> Result<(), String> {
    let graph = Graph::load(model).map_err(|error| error.to_string())?;
    let (inputs, shape) = rows(&model.with_extension("inputs.npy"));
    let (expected, _) = rows(&model.with_extension("expected.npy"));
    if graph.input_shape() != shape {
        return Err(format!("the input has shape {:?}", graph.input_shape()));
    }
    let run = |input: &Vec<f32>| {
        let mut scores = graph.run(input);
        graph.activation().apply(&mut scores);
        scores
    };
    compare(&Vec::from_iter(inputs.iter().map(run)), &expected, 1e-4)
        .map_err(|error| format!("in floating point, {error}"))
}

fn check_all(folder: &Path, at_least: usize) {
    let mut models = models(folder);
    models.retain(|model| model.with_extension("expected.npy").exists());
    assert!(models.len() >= at_least, "only {} models", models.len());
    let failure = |model: &PathBuf| Some(format!("{}: {}", model.display(), check(model).err()?));
    let failures: Vec<String> = models.iter().filter_map(failure).collect();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn stored_cases_answer_as_in_onnxruntime() {
    check_all(&stored(""), 7);
}

/// `TWINFER_CASES` names a folder to check instead, such as a larger run of the generator.
#[test]
#[ignore = "needs Python with onnx and onnxruntime"]
fn generated_models_answer_as_in_onnxruntime() {
    if let Some(folder) = std::env::var_os("TWINFER_CASES") {
        return check_all(folder.as_ref(), 1);
    }
    let folder = tempfile::tempdir().unwrap();
    let generator = stored("../onnx/generate.py");
    let status = Command::new("python3")
        .arg(generator)
        .arg(folder.path())
        .status();
    assert!(status.unwrap().success());
    check_all(folder.path(), 300);
}
