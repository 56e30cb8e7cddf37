"""Run every benchmark, and write the tables and plots of docs/performance.md.

    python3.11 -m venv target/peer
    target/peer/bin/pip install -r benches/peer_spu.requirements.txt
    pip install -r benches/requirements.txt
    python3 benches/run.py DATA_DIR

DATA_DIR holds mnist/ (IDX, gzip) and cifar10/ (binary batches, xz), as for train_networks.py.
Name sections after it to run only those. Run nothing else on the machine meanwhile.
"""

import argparse
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import kernels
import paper
import peer
import targets
from bench import ROOT, Bench, install

PAGE = ROOT / "docs" / "performance.md"
SECTIONS: dict[str, Callable[[Bench], str]] = {
    "machine": kernels.machine,
    "peer": peer.throughput,
    "latency": peer.latency,
    "settings": peer.settings,
    "capacity": targets.capacity,
    "runtime": targets.runtime,
    "soak": targets.soak,
    "exactness": targets.exactness,
    "kernels": kernels.kernels,
    "floor": kernels.floor,
    "triplets": paper.triplets,
    "activations": paper.activations,
    "stages": paper.stages,
    "overlap": paper.overlap,
    "pooling": paper.pooling,
}


def publish(name: str, text: str) -> None:
    """Replace what stands between a section's two markers."""
    markers = re.compile(f"(<!-- {name} -->\n).*?(<!-- /{name} -->)", re.DOTALL)
    page, found = markers.subn(lambda m: f"{m[1]}{text}\n{m[2]}", PAGE.read_text())
    if found != 1:
        sys.exit(f"{PAGE} has no place for the section {name}")
    PAGE.write_text(page)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--peer-python", type=Path, default=ROOT / "target/peer/bin/python")
    args = parser.parse_args()
    if unknown := [name for name in args.sections if name not in SECTIONS]:
        parser.error(f"no such section: {', '.join(unknown)}")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(install(), args.peer_python, args.data, Path(scratch))
        for name in args.sections or SECTIONS:
            print(f"== {name}", flush=True)
            text = SECTIONS[name](bench)
            print(text, flush=True)
            publish(name, text)


if __name__ == "__main__":
    main()
