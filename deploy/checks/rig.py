"""What the checks stand on: a shared model, and commands that are bounded in time."""

import random
import signal
import struct
import subprocess
import sys
import tempfile
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

DEPLOY = Path(__file__).resolve().parent.parent
PATIENCE_SECONDS = 120

Argument = str | Path


class Failed(Exception):
    """A check did not hold."""


def require(condition: object, problem: str) -> None:
    if not condition:
        raise Failed(problem)


def run(*command: Argument, folder: Path | None = None) -> str:
    """The standard output of a command that must succeed."""
    try:
        done = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, timeout=PATIENCE_SECONDS
        )
    except (FileNotFoundError, subprocess.TimeoutExpired) as error:
        raise Failed(f"{error}; docs/deploy.md lists the tools needed") from error
    line = " ".join(map(str, command))
    require(done.returncode == 0, f"`{line}` failed:\n{done.stdout}{done.stderr}")
    return done.stdout


@contextmanager
def started(*command: Argument, folder: Path) -> Iterator["subprocess.Popen[bytes]"]:
    """A process that ends with the block. If the block fails, its output is shown."""
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)
        try:
            yield process
        except Failed:
            log.seek(0)
            print(*command, "said:\n" + log.read()[-2000:], file=sys.stderr)
            raise
        finally:
            process.kill()
            process.wait()


def wait_until(what: str, holds: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not holds():
        require(time.monotonic() < deadline, f"gave up waiting until {what}")
        time.sleep(0.25)


def noise_png(generator: random.Random) -> bytes:
    """A grey picture of 28 by 28 random pixels."""

    def chunk(body: bytes) -> bytes:
        return struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))

    header = chunk(b"IHDR" + struct.pack(">IIBBBBB", 28, 28, 8, 0, 0, 0, 0))
    rows = b"".join(b"\0" + generator.randbytes(28) for _ in range(28))
    return b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT" + zlib.compress(rows)) + chunk(b"IEND")


def share_model(twinfer: Path, scratch: Path) -> None:
    """Fills `scratch` with images/, and with model/ as a model's owner would have it."""
    generator = random.Random(1)
    (scratch / "images").mkdir()
    for index in range(16):
        (scratch / "images" / f"{index}.png").write_bytes(noise_png(generator))
    network = DEPLOY.parent / "benches/networks/net2.onnx"
    run(twinfer, "share", network, "--calibrate", "images", "--out", "model", folder=scratch)


def perform(*checks: Callable[[Path, Path], None]) -> None:
    """Gives each check the binary named on the command line, and a folder from `share_model`."""
    if len(sys.argv) != 2 or not Path(sys.argv[1]).is_file():
        sys.exit("give the path of a built twinfer, such as target/debug/twinfer")
    twinfer = Path(sys.argv[1]).resolve()
    # As an exception, so that processes and namespaces are cleared away.
    signal.signal(signal.SIGTERM, lambda _number, _frame: sys.exit(143))
    for check in checks:
        try:
            with tempfile.TemporaryDirectory() as scratch:
                share_model(twinfer, Path(scratch))
                check(twinfer, Path(scratch))
        except Failed as problem:
            sys.exit(f"FAILED {check.__doc__}\n{problem}")
        print("ok", check.__doc__, flush=True)
