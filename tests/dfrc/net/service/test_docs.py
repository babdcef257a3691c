"""The pages on the protocol and the service describe the service that runs."""

import re
from pathlib import Path

import pytest

from dfrc.net import wire
from dfrc.net.service import Service, job
from serving import Bare, request

ROOT = Path(__file__).parents[4]


@pytest.fixture(scope="module")
def service():
    with Service() as running:
        yield running


def table(heading):
    """The first two columns of the table under a heading of the protocol's page."""
    section = (ROOT / "docs/protocol.md").read_text().split(f"\n## {heading}\n")[1].split("\n#")[0]
    return dict(re.findall(r"^\| `(\w+)` \| (.*?) \|", section, re.M))


@pytest.mark.parametrize("page", ["protocol.md", "service.md"])
def test_the_python_example_runs(service, page, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    (code,) = re.findall(r"```python\n(.*?)```", Path("docs", page).read_text(), re.S)
    exec(code.replace(wire.DEFAULT_ENDPOINT, service.endpoint), {})
    assert capsys.readouterr().out.startswith("optimal")


def test_every_key_code_and_limit_is_documented(service):
    with Bare(service.endpoint) as bare:
        reply, info = bare.ask(request()), bare.info()
    assert table("Design requests").keys() == job._KEYS["design"].keys()
    assert table("Design replies").keys() == reply.keys() - {"v"}
    assert table("Errors").keys() == wire.ERRORS.keys()
    assert table("Info").keys() == info.keys() - {"v"}
    assert table("Limits") == {
        name: f"{limit >> 20} MiB" if limit >> 20 else f"{limit:,}"
        for name, limit in info["limits"].items()
    }
