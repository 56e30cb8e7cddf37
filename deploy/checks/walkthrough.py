"""Runs the commands of "Two operators" in docs/service.md as they are written, with each operator
in their own network namespace and folder. Only the files that the page names change hands."""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from rig import DEPLOY, PATIENCE_SECONDS, Argument, perform, require, run, started

# Set aside for documentation. The namespaces have no route but to each other.
HOSTS = {"a.example.org": "192.0.2.1", "b.example.org": "192.0.2.2"}


@dataclass
class Party:
    namespace: str
    folder: Path

    def shell(self, line: str) -> list[Argument]:
        """The command that runs `line` as this party, using what `lay_out` put beside it."""
        setup = f"mount --bind ../hosts /etc/hosts && PATH={self.folder.parent}/bin:$PATH"
        isolated = ["ip", "netns", "exec", self.namespace, "unshare", "--mount"]
        return [*isolated, "sh", "-ec", f"{setup}\n{line}"]

    def run(self, line: str) -> str:
        return run(*self.shell(line), folder=self.folder)


@contextmanager
def two_namespaces() -> Iterator[list[str]]:
    names = [f"twinfer-{os.getpid()}-{side}" for side in "ab"]
    with ExitStack() as stack:
        for name in names:
            run("ip", "netns", "add", name)
            stack.callback(run, "ip", "netns", "delete", name)
        far_end = ("peer", "name", "wire", "netns", names[1])
        run("ip", "-n", names[0], "link", "add", "wire", "type", "veth", *far_end)
        for name, address in zip(names, HOSTS.values(), strict=True):
            run("ip", "-n", name, "address", "add", f"{address}/24", "dev", "wire")
            run("ip", "-n", name, "link", "set", "wire", "up")
            run("ip", "-n", name, "link", "set", "lo", "up")
        yield names


def steps() -> list[dict[str, str]]:
    """For each block of commands on the page, what A, B and the client type. Comments say who."""
    page = (DEPLOY.parent / "docs/service.md").read_text()
    section = page.split("\n## Two operators\n")[1].split("\n## ")[0]
    found = []
    for block in re.findall(r"```sh\n(.*?)```", section, re.DOTALL):
        typed, party = {"A": "", "B": "", "client": ""}, "client"
        for line in block.strip().splitlines():
            command, _, comment = (part.strip() for part in line.partition("#"))
            if comment.startswith("B: "):
                typed["A"] += command
                typed["B"] += command.replace("server1.toml", comment.removeprefix("B: "))
            else:
                party = comment or party
                typed[party] += f"{command}\n"
        found.append(typed)
    return found


def lay_out(twinfer: Path, scratch: Path, namespaces: list[str]) -> dict[str, Party]:
    (scratch / "hosts").write_text("".join(f"{ip} {name}\n" for name, ip in HOSTS.items()))
    (scratch / "bin").mkdir()
    (scratch / "bin/twinfer").symlink_to(twinfer)
    for operator, share in (("A", "server1.share"), ("B", "server2.share")):
        (scratch / operator / "model").mkdir(parents=True)
        for name in ("manifest.json", share):
            shutil.copy(scratch / "model" / name, scratch / operator / "model")
    (scratch / "client").mkdir()
    shutil.copy(scratch / "images/0.png", scratch / "client/digit.png")
    places = {"A": namespaces[0], "B": namespaces[1], "client": namespaces[1]}
    return {name: Party(namespace, scratch / name) for name, namespace in places.items()}


def walkthrough(twinfer: Path, scratch: Path) -> None:
    """Two operators: the walk-through gives the right answer across two namespaces"""
    init, compare, serve, issue, ask = steps()
    with two_namespaces() as namespaces, ExitStack() as running:
        parties = lay_out(twinfer, scratch, namespaces)
        a, b, client = parties.values()

        a.run(init["A"])
        b.run(init["B"])
        shutil.copy(a.folder / "model/server1.crt", b.folder / "model")
        shutil.copy(b.folder / "model/server2.crt", a.folder / "model")
        seen = [re.findall(r"certificate +(\S+)", parties[x].run(compare[x])) for x in "AB"]
        require(len(seen[0]) == 2 and seen[0] == seen[1][::-1], f"fingerprints differ: {seen}")

        # Server 2 first, since it is the one that must keep trying.
        servers = [
            running.enter_context(
                started(*parties[x].shell(f"exec {serve[x]}"), folder=parties[x].folder)
            )
            for x in "BA"
        ]
        for operator, half in (("A", "clinic-1.toml"), ("B", "clinic-2.toml")):
            parties[operator].run(issue[operator])
            shutil.move(parties[operator].folder / half, client.folder)

        client.run(ask["client"])
        secure = client.run("twinfer predict --config client.toml --json digit.png")
        clear = client.run("twinfer predict --clear ../model --json digit.png")
        require('"scores"' in clear and secure == clear, f"{secure}differs from\n{clear}")

        for server in servers:
            server.terminate()
            require(server.wait(PATIENCE_SECONDS) == 0, "a server did not exit with 0 on SIGTERM")


if __name__ == "__main__":
    perform(walkthrough)
