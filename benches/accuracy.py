"""Fixed point against onnxruntime on whole test sets: prints the table of docs/models.md.

    python3 benches/accuracy.py --data DATA [--models MODELS] [--twinfer PROGRAM]

DATA holds mnist/ (the gzipped IDX files) and cifar10/ (data_batch_1.bin.xz, test_batch.bin.xz).
MODELS holds further ONNX files, which its models.json lists with their preprocessing.
The exit status is 1 if a model misses a target.
"""

import argparse
import gzip
import json
import lzma
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime  # type: ignore[import-untyped, unused-ignore]
from numpy.typing import NDArray

HERE = Path(__file__).resolve().parent
CALIBRATION_IMAGES = 500
SECURE_IMAGES = 20
LEAST_AGREEMENT = 99.8
MOST_ACCURACY_CHANGE = 0.1
MOST_OVERFLOW = 0.05

Pixels = NDArray[np.uint8]


@dataclass
class Model:
    file: Path
    dataset: str
    layout: str = "NCHW"
    scale: float = 255
    mean: list[float] = field(default_factory=lambda: [0.0])
    std: list[float] = field(default_factory=lambda: [1.0])


@dataclass
class Dataset:
    """Images are channels first."""

    training: Pixels
    test: Pixels
    labels: Pixels


@cache
def load(data: Path, name: str) -> Dataset:
    def idx(file: str, header: int) -> Pixels:
        return np.frombuffer(gzip.decompress((data / name / file).read_bytes())[header:], np.uint8)

    def records(file: str) -> Pixels:
        contents = lzma.decompress((data / name / file).read_bytes())
        return np.frombuffer(contents, np.uint8).reshape(-1, 3073)

    if name == "mnist":
        training, test = (
            idx(f"{part}-images-idx3-ubyte.gz", 16).reshape(-1, 1, 28, 28)
            for part in ("train", "t10k")
        )
        return Dataset(training, test, idx("t10k-labels-idx1-ubyte.gz", 8))
    batches = [records(f"{part}.bin.xz") for part in ("data_batch_1", "test_batch")]
    training, test = (batch[:, 1:].reshape(-1, 3, 32, 32) for batch in batches)
    return Dataset(training, test, batches[1][:, 0])


def listed(folder: Path) -> list[Model]:
    keys = ("dataset", "layout", "scale", "mean", "std")
    entries = json.loads((folder / "models.json").read_text())
    return [Model(folder / entry["file"], *(entry[key] for key in keys)) for entry in entries]


def float_labels(model: Model, images: Pixels) -> NDArray[np.intp]:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    options.log_severity_level = 3
    session = onnxruntime.InferenceSession(str(model.file), options)
    tensor = session.get_inputs()[0]
    mean, std = (np.array(v, np.float32).reshape(-1, 1, 1) for v in (model.mean, model.std))
    values = (images.astype(np.float32) / model.scale - mean) / std
    if model.layout == "NHWC":
        values = values.transpose(0, 2, 3, 1)
    values = values.astype(np.float16 if "float16" in tensor.type else np.float32)
    return np.array([session.run(None, {tensor.name: x[None]})[0].argmax() for x in values])


def predict(twinfer: Path, target: str, folder: Path, images: Pixels) -> list[dict[str, Any]]:
    file = folder.with_name("queries.npy")
    np.save(file, images)
    command = [str(twinfer), "predict", target, str(folder), str(file), "--json"]
    # Status 1 means that some query was refused, which its line records.
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    lines = [json.loads(line) for line in result.stdout.splitlines()]
    if len(lines) != len(images):
        sys.exit(f"predict {target} failed: {result.stderr}")
    return lines


def measure(twinfer: Path, model: Model, data: Dataset, scratch: Path) -> bool:
    """Prints the model's row, and says whether it meets the targets."""
    folder, calibration = scratch / "model", scratch / "calibration.npy"
    np.save(calibration, data.training[:CALIBRATION_IMAGES])
    command = [str(twinfer), "share", str(model.file), "--calibrate", str(calibration)]
    command += ["--out", str(folder), "--scale", str(model.scale)]
    command += [
        f"--mean={','.join(map(str, model.mean))}",
        f"--std={','.join(map(str, model.std))}",
    ]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)

    clear = predict(twinfer, "--clear", folder, data.test)
    exact = predict(twinfer, "--local", folder, data.test[:SECURE_IMAGES]) == clear[:SECURE_IMAGES]
    ours = np.array([line.get("label", -1) for line in clear])
    theirs = float_labels(model, data.test)
    agreement, float_accuracy, accuracy, overflow = (
        round(100 * float(np.mean(hits)), 6)
        for hits in (ours == theirs, theirs == data.labels, ours == data.labels, ours < 0)
    )
    print(
        f"| {model.file.stem} | {float_accuracy:.2f}% | {accuracy:.2f}% | {agreement:.2f}% "
        f"| {overflow:.2f}% | {'equal' if exact else 'DIFFERENT'} |",
        flush=True,
    )
    close = round(abs(accuracy - float_accuracy), 6) <= MOST_ACCURACY_CHANGE
    return exact and close and agreement >= LEAST_AGREEMENT and overflow <= MOST_OVERFLOW


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--models", type=Path)
    parser.add_argument("--twinfer", type=Path, default=HERE.parent / "target/release/twinfer")
    arguments = parser.parse_args()

    networks = sorted((HERE / "networks").glob("*.onnx"), key=lambda file: file.stem)
    models = [Model(file, "cifar10" if file.stem == "net5" else "mnist") for file in networks]
    models += listed(arguments.models) if arguments.models else []
    print("| Model | onnxruntime | twinfer | Same label | Overflow | `--local` and `--clear` |")
    print("|---|---:|---:|---:|---:|---|")
    missed = []
    for model in models:
        with tempfile.TemporaryDirectory() as scratch:
            data = load(arguments.data, model.dataset)
            if not measure(arguments.twinfer, model, data, Path(scratch)):
                missed.append(model.file.stem)
    if missed:
        sys.exit(f"missed a target: {', '.join(missed)}")


if __name__ == "__main__":
    main()
