"""Holds the alerts and the dashboard to the metrics that servers really export."""

import json
import math
import re
import shutil
import socket
import urllib.error
import urllib.parse
import urllib.request
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import yaml
from rig import DEPLOY, Failed, require, run, started, wait_until

ALERTS = DEPLOY / "monitoring/alerts.yml"
SELECTOR = re.compile(r"\b(?:up\b|twinfer_\w+|process_\w+)(?:\{[^}]*\})?")


class Prometheus:
    def __init__(self, address: str) -> None:
        self.address = address
        self.opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def query(self, expression: str) -> list[Any]:
        """The series that an expression gives now; none while Prometheus is starting."""
        parameters = urllib.parse.urlencode({"query": expression})
        try:
            url = f"http://{self.address}/api/v1/query?{parameters}"
            with self.opener.open(url, timeout=10) as reply:
                return list(json.load(reply)["data"]["result"])
        except urllib.error.HTTPError as error:
            if error.code != 503:
                raise Failed(f"{expression}: {error.read().decode()}") from error
        except OSError:
            pass
        return []

    def wait_for_both(self, condition: str) -> None:
        wait_until(f"{condition} on both servers", lambda: len(self.query(condition)) == 2)

    def has_number(self, expression: str) -> bool:
        return any(math.isfinite(float(series["value"][1])) for series in self.query(expression))

    def alerts(self) -> set[str]:
        """Those that are pending or firing."""
        return {series["metric"]["alertname"] for series in self.query("ALERTS")}


def alert_rules() -> list[dict[str, Any]]:
    groups = yaml.safe_load(ALERTS.read_text())["groups"]
    return [rule for group in groups for rule in group["rules"]]


def dashboard_queries() -> list[str]:
    """With Grafana's variables filled in."""
    dashboard = json.loads((DEPLOY / "monitoring/dashboard.json").read_text())
    queries = [t["expr"] for panel in dashboard["panels"] for t in panel.get("targets", [])]
    for variable in dashboard["templating"]["list"]:
        if listed := re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]):
            queries.append(f'{listed[1]}{{{listed[2]}!=""}}')
    return [q.replace("$instance", ".+").replace("$__rate_interval", "5m") for q in queries]


def free_addresses(count: int) -> list[str]:
    with ExitStack() as stack:
        sockets = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [f"127.0.0.1:{bound.getsockname()[1]}" for bound in sockets]


def rules(_twinfer: Path, _scratch: Path) -> None:
    """Alerts: the rules are valid, and each fires in its unit test"""
    tests = ALERTS.with_name("alerts.test.yml")
    run("promtool", "check", "rules", ALERTS)
    run("promtool", "test", "rules", tests)
    for rule in alert_rules():
        require(
            f"alertname: {rule['alert']}\n" in tests.read_text(), f"{rule['alert']} has no test"
        )


def configure(twinfer: Path, model: Path, servers: list[str]) -> None:
    """Writes the Compose file's Prometheus configuration into `model`, pointed at `servers`."""
    config = yaml.safe_load((DEPLOY / "compose/prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    for number, (job, address) in enumerate(zip(config["scrape_configs"], servers, strict=True), 1):
        job["static_configs"][0]["targets"] = [address]
        token = run(twinfer, "token", "--config", model / f"server{number}.toml", "p", "--monitor")
        (model / job["authorization"]["credentials_file"]).write_text(token)
    (model / "prometheus.yml").write_text(yaml.safe_dump(config))
    shutil.copy(ALERTS, model)


def live(twinfer: Path, scratch: Path) -> None:
    """Prometheus: every dashboard query and alert works on a real pair"""
    model = scratch / "model"
    first, second, link, web = free_addresses(4)
    run(twinfer, "init", model, "--server1", first, "--server2", second, "--link", link)
    configure(twinfer, model, [first, second])
    prometheus = Prometheus(web)
    scrape = ("--config.file=prometheus.yml", "--storage.tsdb.path=data")
    with (
        started(twinfer, "serve", "--config", "server1.toml", folder=model),
        started(twinfer, "serve", "--config", "server2.toml", folder=model) as server2,
        started("prometheus", *scrape, f"--web.listen-address={web}", folder=model),
    ):
        prometheus.wait_for_both("twinfer_ready == 1")
        # Twice, with scrapes between, so that every counter is seen to rise.
        for answered in (32, 64):
            run(
                twinfer,
                "replay",
                "--config",
                model / "client.toml",
                scratch / "images",
                "--queries=32",
            )
            prometheus.wait_for_both(f"twinfer_queries_total >= {answered}")

        for query in dashboard_queries():
            require(prometheus.has_number(query), f"this panel would be empty: {query}")
        for rule in alert_rules():
            for selector in SELECTOR.findall(rule["expr"]):
                require(prometheus.query(selector), f"{rule['alert']}: nothing matches {selector}")
        outage = {"TwinferDown", "TwinferNotReady"}
        # A burst of queries may outrun the factories, but nothing else is wrong with this pair.
        wait_until("no alert is pending", lambda: prometheus.alerts() <= {"TwinferStarved"})
        server2.kill()
        wait_until(f"{outage} are pending", lambda: outage <= prometheus.alerts())
