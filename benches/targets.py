"""The service under load, and its answers at full size."""

import math
import statistics
from collections.abc import Callable

import numpy as np
import synthetic
from bench import NETWORKS, SUSTAINED, Bench, Json, link_bytes, peak_bytes
from present import axes, image, mib, number, table

WANTED_RATE = 1000
SOAK_QUERIES = 20_000
# The load at which a pair is planned to run, which leaves room for bursts.
LOAD = 0.7
ALTERNATIONS = 5


def capacity(bench: Bench) -> str:
    rows = []
    for net in NETWORKS:
        report = bench.sustained(net)
        server = max(s["cpu_seconds"] / s["queries"] for s in report["servers"])
        pairs = math.ceil(WANTED_RATE * server / LOAD / 2)
        gigabits = WANTED_RATE * link_bytes(report) / 2 * 8 / 1e9
        memory = pairs * peak_bytes(report) / 2**30
        client = WANTED_RATE * report["client_cpu_seconds_per_query"]
        rows.append([net, f"{pairs:,}", f"{2 * pairs:,}", *map(number, [memory, gigabits, client])])
    head = ["Network", "Pairs", "Cores an operator", "GiB an operator", "Gbit/s each way"]
    return table([*head, "Clients' cores"], rows)


def rate(report: Json) -> float:
    return float(report["queries_per_second"])


def against_peak(bench: Bench, run: Callable[[float], Json]) -> str:
    """The rate of `run`, which is given the peak rate, as a share of that peak. A machine's speed
    drifts, so each run is set against the saturated runs just before and just after it."""
    before, shares = rate(bench.saturate("net4")), []
    for _ in range(ALTERNATIONS):
        measured, after = rate(run(before)), rate(bench.saturate("net4"))
        shares.append(measured / statistics.mean([before, after]))
        before = after
    return f"{statistics.median(shares):.0%} ({min(shares):.0%} to {max(shares):.0%})"


def overload(bench: Bench, peak: float, queries: int, *flags: object) -> Json:
    """net4 queries that arrive at twice the peak rate."""
    return bench.load("net4", queries, "--rate", round(2 * peak, 1), *flags, refusals=True)


def relu_scaling(bench: Bench) -> float:
    """The CPU time of a network with ten times the ReLUs of another, over the other's."""
    digits, seconds = bench.dataset("net4", training=True)[0][:500], []
    for channels, queries in [(16, 1000), (160, 100)]:
        model = bench.share(
            synthetic.wide(bench.scratch / f"wide{channels}.onnx", channels), digits
        )
        report = bench.replay(model, bench.images("net4"), "--queries", queries)
        seconds.append(report["cpu_seconds_per_query"])
    return float(seconds[1] / seconds[0])


def runtime(bench: Bench) -> str:
    distant = against_peak(bench, lambda _: bench.saturate("net4", "--rtt", 40))
    overloaded = against_peak(bench, lambda peak: overload(bench, peak, 2 * SUSTAINED["net4"]))
    far, near = bench.saturate("net4", "--rtt", 40), bench.saturate("net4")
    steady = bench.load("net4", SUSTAINED["net4"], "--rate", round(LOAD * rate(near), 1))
    waiting = bench.load("net4", 12, "--rtt", 40, "--sync")
    starved, latency = steady["batches"]["starved"], steady["latency_ms"]
    rows = [
        ["net4: from start to ready", "3 s", f"{number(near['local']['ready_seconds'])} s"],
        ["net4 at 40 ms round trip, against none", "85%", distant],
        ["net4 at 40 ms, against `--sync`", "10 times", f"{number(rate(far) / rate(waiting))}"],
        ["net4 offered twice its peak rate: answers, against that peak", "90%", overloaded],
        ["net4 at 70% load: batches that wait for stock", "under 1%", f"{starved:.2%}"],
        [
            "The same: median and 99th percentile ms",
            "",
            "{p50:.0f} and {p99:.0f}".format(**latency),
        ],
        ["CPU for ten times the ReLUs", "12 times", number(relu_scaling(bench))],
    ]
    for net, few, limit in [("net4", 500, "1,024"), ("net5", 20, "3,072")]:
        peaks = [mib(peak_bytes(bench.load(net, queries))) for queries in (few, 10 * few)]
        what = f"{net}: peak MiB a server, at {few} and {10 * few:,} queries"
        rows.append([what, limit, " and ".join(peaks)])
    return table(["What", "Aim", "Measured"], rows)


def soak(bench: Bench) -> str:
    """The labels are the clear run's, so that any wrong answer lowers the accuracy."""
    model, images, peak = bench.model("net4"), bench.images("net4"), rate(bench.saturate("net4"))
    labels = np.array([answer["label"] for answer in bench.predict("--clear", model, images)])
    report = overload(bench, peak, SOAK_QUERIES, "--labels", bench.save("labels", labels))
    answered, refused = report["queries"] - report["failed"], report["failures"]["refused"]
    counts = [answered, round(answered * (1 - report["accuracy"])), refused]
    counts.append(SOAK_QUERIES - answered - refused)
    head = ["Answered", "Wrongly", "Refused with 429", "Neither", "Peak MiB"]
    row = [*(f"{n:,}" for n in counts), mib(peak_bytes(report))]
    plot = axes("seconds", "resident MiB")
    for server in report["servers"]:
        seconds, resident = np.array(server["memory"]).T
        plot.plot(seconds, resident / 2**20, label=f"server {server['server']}")
    plot.set_ylim(0, 1024)
    picture = image(plot, "soak", "Each server's memory during the soak")
    return f"{table(head, [row], words=0)}\n\n{picture}"


def exactness(bench: Bench) -> str:
    rows = []
    for net, count in [("net4", 10_000), ("net5", 200)]:
        model, images = bench.model(net), bench.images(net, count)
        secure, clear = (bench.predict(target, model, images) for target in ("--local", "--clear"))
        expected = bench.float_scores(net, count).argmax(axis=1)
        equal = sum(a == b for a, b in zip(secure, clear, strict=True))
        same = sum(a.get("label") == b for a, b in zip(secure, expected, strict=True))
        errors = sum("error" in answer for answer in secure)
        rows.append([net, *(f"{n:,}" for n in (count, equal, same, errors))])
    head = ["Network", "Test images", "Equal to `--clear`", "Same label as onnxruntime"]
    return table([*head, "Overflows or failures"], rows)
