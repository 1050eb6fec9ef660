"""The docs stay true: their links lead somewhere, their commands exist, and their examples work as shown."""

import os
import re
import shlex
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from typer.main import get_command

from app.cli.configuration import read_config
from app.cli.main import cli
from app.ingest.metrics.rules import read_metric_rules
from app.ingest.otlp.naming import read_naming
from app.notify.settings import read_receivers
from tests.app.notify.receiver import SECRET, Receiver
from tests.conftest import wait_for

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
NOT_RUN = re.compile(
    r"^(make |python3 -m venv|pip install|\. \.venv/|export )|ratejump serve"  # The test is installed, and serves.
    r"|^(docker|nats-server|python benchmarks/)|--nats |--prometheus |localhost:800[1-3]"  # Other tests have brokers.
    r"|watch --stream"  # It shows ten minutes of one alarm.
)
WALK = [ROOT / "docs/start.md", PAGES[0]]
WITH_OWN_SETTING = [*WALK, ROOT / "docs/storage.md", ROOT / "docs/receivers.md"]


def blocks(page, wanted):
    return [block for language, block in BLOCK.findall(page.read_text()) if language == wanted]


def examples(page):
    """Each command of a page, with the lines that it is shown to print."""
    for language, block in BLOCK.findall(page.read_text().replace("\\\n", "")):
        if language == "sh":
            yield from ((line, []) for line in block.replace("\n ", " ").splitlines())
        elif language == "console":
            for example in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
                command, *shown = example.splitlines()
                yield command, shown


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", BLOCK.sub("", page.read_text())):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []


def test_every_command_and_flag_that_is_shown_exists():
    commands, checked = get_command(cli).commands, 0
    for page in PAGES:
        texts = [command for command, _ in examples(page)] + re.findall(
            r"`(ratejump [^`\n]* --[^`\n]*)`", page.read_text()
        )
        for name, rest in re.findall(r"(?m)(?:^|[ /])ratejump (?!ratejump)([a-z][-a-z]*)([^|#\n]*)", "\n".join(texts)):
            assert name in commands, f"{page.name}: ratejump {name}"
            known = {flag for parameter in commands[name].params for flag in parameter.opts}
            assert set(re.findall(r"(?<= )--[-a-z]+", rest)) <= known | {"--help"}, f"{page.name}: {name}{rest}"
            checked += 1
    assert checked > 20


def shows(printed, shown):
    """Figures may differ from run to run. So may whether a stop is told as a fall, as the walk says."""
    printed = re.sub(r"hello fell from (\S+) to \S+", r"hello went silent, from \1", printed)
    printed = printed.replace("hello fell", "hello went silent")
    printed, *shown = (" ".join(re.sub(r"\d[\d.,]*([smh]\b| [kM]B)?", "0", text).split()) for text in (printed, *shown))
    return all(line in printed for line in shown)


class Shell:
    """Runs examples in a folder of its own, with a service of its own."""

    def __init__(self, server, folder):
        self.server, self.folder, self.printed = server, folder, {}
        program = folder / "ratejump"
        program.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m app "$@"\n')
        program.chmod(0o755)
        (folder / ".curlrc").write_text("fail-with-body\n")
        self._env = {name: text for name, text in os.environ.items() if not re.match(r"(?i)ratejump_|\w+_proxy$", name)}
        self._env |= {"PATH": f"{folder}:{os.environ['PATH']}", "PYTHONPATH": str(ROOT), "CURL_HOME": str(folder)}
        self._env["RATEJUMP_URL"] = server.url

    def follow(self, *pages):
        for command, shown in (example for page in pages for example in examples(page)):
            if not NOT_RUN.search(command) and command not in self.printed:
                self.run(command, shown)

    def run(self, command, shown, status=0):
        def here(text):
            text = re.sub(r"(localhost|127\.0\.0\.1):8000", f"127.0.0.1:{self.server.port}", text)
            return text.replace("/var/lib/ratejump", str(self.server.data)).replace("/backups", str(self.folder))

        output, shown = self.folder / "output", [here(line) for line in shown]
        with output.open("w") as file:
            words = ["bash", "-eo", "pipefail", "-c", here(command)]
            process = subprocess.Popen(
                words, cwd=self.folder, env=self._env, stdout=file, stderr=file, start_new_session=True
            )
        try:
            if command.startswith("ratejump watch"):
                wait_for(lambda: process.poll() is not None or shows(output.read_text(), shown))
            else:
                assert process.wait(240) == status, f"{command}\n{output.read_text()}"
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()
        self.printed[command] = output.read_text()
        assert shows(self.printed[command], shown), f"{command}\n{self.printed[command]}"


@pytest.fixture
def shell(start_server, tmp_path):
    return Shell(start_server(), tmp_path)


def test_the_walk_and_the_readme_work_as_shown(shell):
    pytest.importorskip("matplotlib")
    shell.follow(*WALK)
    opening = BLOCK.search(PAGES[0].read_text())[2].splitlines()
    assert shows(shell.printed["ratejump scan shop.csv --incidents"], opening)
    assert (shell.folder / "shop.png").stat().st_size > 0
    assert [incident["state"] for incident in shell.server.http.get("/v1/incidents").json()["incidents"]] == [
        "ended"
    ] * 2


@pytest.mark.skipif(not shutil.which("jq") and not os.environ.get("CI"), reason="needs jq")
def test_the_other_pages_commands_work_as_shown(shell):
    pytest.importorskip("matplotlib")
    (shell.folder / "ratejump-data").symlink_to(shell.server.data)
    # A checkpoint is written on the way out.
    shell.server.stop()
    shell.server.start()
    # This page sends history, which has to come before its streams' live events.
    shell.follow(ROOT / "docs/files.md", *(page for page in PAGES if page not in WITH_OWN_SETTING))
    assert len(shell.printed) >= 15


def test_a_folder_is_backed_up_restored_and_salvaged_as_shown(shell):
    page = examples(ROOT / "docs/storage.md")
    backup, move, restore, check, salvage = (example for example in page if not NOT_RUN.search(example[0]))
    for name in ("orders", "errors", "logins"):
        shell.server.http.post("/v1/events", json={"stream": name}).raise_for_status()
    shell.run(*backup)
    shell.server.kill()
    shell.run(*move)
    shell.run(*restore)
    damaged = shell.server.data.rename(shell.folder / "ratejump-data")
    with closing(sqlite3.connect(damaged / "ratejump.db")) as database, database:
        database.execute("UPDATE journal SET record = x'00' WHERE position = 2")
    shell.run(*check, status=1)
    shell.run(*salvage)


def test_a_receiver_is_tried_as_shown(shell):
    page = ROOT / "docs/receivers.md"
    with Receiver() as slack:
        (shell.folder / "ratejump.toml").write_text(blocks(page, "toml")[0].replace("${SLACK_URL}", slack.url))
        shell.follow(page)
        assert len(slack.requests) == 1


def test_the_service_takes_every_config_file_that_is_shown(tmp_path, monkeypatch):
    made_up = {
        "SLACK_URL": "http://127.0.0.1/hook",
        "BOT_TOKEN": "123456789:abc",
        "CHAT_ID": "1",
        "WEBHOOK_SECRET": SECRET,
    }
    for name, value in made_up.items():
        monkeypatch.setenv(name, value)
    shown = [block for page in PAGES if page.name != "shippers.md" for block in blocks(page, "toml")]
    for block in shown:
        (tmp_path / "ratejump.toml").write_text(block)
        sections = read_config(tmp_path / "ratejump.toml").sections
        read_naming(sections.get("otlp", {}))
        read_metric_rules(sections.get("metrics", {}))
        read_receivers(sections.get("notify", []), "http://127.0.0.1")
    assert len(shown) >= 10


def test_the_librarys_examples_print_what_is_shown(capsys):
    page = ROOT / "docs/library.md"
    for code, shown in zip(blocks(page, "python"), blocks(page, "text"), strict=True):
        exec(code, {})
        assert capsys.readouterr().out == shown


def test_the_clients_first_example_records_its_event(start_server):
    server, names = start_server(), {}
    exec(blocks(ROOT / "docs/client.md", "python")[0].replace("http://127.0.0.1:8000", server.url), names)
    names["client"].close()
    assert server.http.get("/v1/streams/checkout.errors").json()["events"] == 1
