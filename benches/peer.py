"""twinfer beside SecretFlow SPU, each pair of figures from the same run."""

import json

import numpy as np
from bench import NETWORKS, Bench, link_bytes, peak_bytes
from present import bars, mb, mib, ms, number, table

SETTINGS = ["fastest", "leanest"]
ERROR_IMAGES = 200


def throughput(bench: Bench) -> str:
    rows, ours, theirs = [], [], []
    for net in NETWORKS:
        report = bench.sustained(net)
        ours.append(report["cpu_seconds_per_query"])
        theirs.append(bench.spu(net, "fastest")["cpu_seconds_per_query"])
        rows.append(
            [
                net,
                number(report["queries_per_second"]),
                ms(ours[-1]),
                ms(theirs[-1]),
                f"**{number(theirs[-1] / ours[-1])}**",
                number(report["cores_busy"]),
                mb(link_bytes(report)),
                mb(report["bytes_per_query"]["online"]),
                mib(peak_bytes(report)),
            ]
        )
    head = ["Network", "Queries/s", "CPU ms", "SPU's CPU ms", "Times fewer", "Cores busy"]
    head += ["MB", "Of it online", "MiB a server"]
    series = {"twinfer": [t * 1e3 for t in ours], "SPU, fastest": [t * 1e3 for t in theirs]}
    return f"{table(head, rows)}\n\n{bars('peer', 'CPU ms a query', NETWORKS, series)}"


def latency(bench: Bench) -> str:
    rows = []
    for net, count, gap_ms in [("net4", 21, 400), ("net5", 7, 2500)]:
        image, workload = bench.images(net, 1), bench.scratch / f"{net}.jsonl"
        lines = [{"at_ms": k * gap_ms, "inputs": [image.name]} for k in range(count)]
        workload.write_text("".join(f"{json.dumps(line)}\n" for line in lines))
        ours = bench.replay(bench.model(net), "--workload", workload)["latency_ms"]["p50"]
        theirs = bench.spu(net, "fastest", batch=1)["seconds_per_query"] * 1e3
        rows.append([net, number(ours), number(theirs), f"**{number(theirs / ours)}**"])
    return table(["Network", "Median ms", "SPU's ms", "Times sooner"], rows)


def error(bench: Bench, net: str) -> float:
    """The largest error in a score, as a share of the largest score."""
    answers = bench.predict("--clear", bench.model(net), bench.images(net, ERROR_IMAGES))
    expected = bench.float_scores(net, ERROR_IMAGES)
    scores = np.array([answer["scores"] for answer in answers])
    return float(np.abs(scores - expected).max() / np.abs(expected).max())


def settings(bench: Bench) -> str:
    rows, even = [], []
    for net in NETWORKS:
        report = bench.sustained(net)
        memory = sum(server["peak_bytes"] for server in report["servers"])
        times = [ms(1 / report["queries_per_second"]), ms(report["cpu_seconds_per_query"])]
        sizes = [mb(link_bytes(report)), mib(memory)]
        rows.append([net, "twinfer", *times, *sizes, f"{error(bench, net):.3%}"])
        for setting in SETTINGS:
            spu = bench.spu(net, setting)
            times = [ms(spu["seconds_per_query"]), ms(spu["cpu_seconds_per_query"])]
            sizes = [mb(spu["bytes_per_query"]), mib(spu["peak_memory_bytes"])]
            wrong = spu["max_error"] / spu["max_output"]
            rows.append(["", f"SPU, {setting}", *times, *sizes, f"{wrong:.3%}"])
        lean = bench.spu(net, "leanest")
        megabits = link_bytes(report) / 2 * 8 / 1e6
        fewer = link_bytes(report) / lean["bytes_per_query"]
        even.append([net, number(fewer), number(megabits / lean["seconds_per_query"])])
    head = ["Network", "System", "Elapsed ms", "CPU ms", "MB", "MiB, both parties", "Error"]
    even_head = ["Network", "SPU's leanest sends fewer bytes by", "and wins below Mbit/s each way"]
    return f"{table(head, rows, words=2)}\n\n{table(even_head, even)}"
