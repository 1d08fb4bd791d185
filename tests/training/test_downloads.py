"""Configs that download their data. Every test asks only a server of its own, on the loopback address."""

import hashlib
import json
import re
import shlex
import shutil
import sys
import threading
import tomllib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from helpers import EXAMPLES, ROOT, process, write

import torch_hmm
from torch_hmm import InputError, UnavailableError
from torch_hmm.training import downloads

LINES = (EXAMPLES / "test.jsonl").read_bytes()
ROWS = [json.loads(line) for line in LINES.splitlines()]
PUBLIC = sorted((ROOT / "configs/public").glob("*.toml"))


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        content = self.server.files.get(self.path[1:])
        if content is None:
            return self.send_error(404)
        self.send_response(200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content[:100] if self.server.fault else content)
        if self.server.fault == "stalls":
            self.server.is_done.wait(10)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        running.files, running.asked, running.fault, running.is_done = {}, [], None, threading.Event()
        running.url = f"http://127.0.0.1:{running.server_port}"
        running.cache = tmp_path / "cache"
        monkeypatch.setenv("TORCH_HMM_CACHE", str(running.cache))
        monkeypatch.delenv("TORCH_HMM_MIRROR", raising=False)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield running
        running.is_done.set()
        running.shutdown()


def config(server, **changes):
    server.files["data"] = LINES
    download = {"url": f"{server.url}/data", "sha256": hashlib.sha256(LINES).hexdigest(), "licence": "CC0"}
    return {
        "data": {"train": "lines.jsonl"},
        "layers": [{"name": "spans", "model": "hmm"}],
        "downloads": {"lines.jsonl": download | changes},
    }


def test_a_file_is_fetched_once_with_its_licence_and_a_bar(server, capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    first = torch_hmm.train(config(server))
    said = capsys.readouterr().err
    assert "Licence: CC0" in said
    assert "100%" in said
    assert torch_hmm.train(config(server)).tag(["2 figs"]) == first.tag(["2 figs"])
    assert server.asked == ["/data"]
    assert [path.read_bytes() for path in server.cache.iterdir()] == [LINES]


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("missing", "404"),
        ("cut", "100 bytes .* cut or altered"),
        ("altered", "cut or altered"),
        ("stalls", "timed out"),
    ],
)
def test_a_bad_download_leaves_nothing_and_says_where_to_put_the_file(server, monkeypatch, fault, cause):
    monkeypatch.setattr(downloads, "_TIMEOUT_SECONDS", 0.3 if fault == "stalls" else 10)
    own = config(server)
    if fault in ("cut", "stalls"):
        server.fault = fault
    else:
        server.files = {} if fault == "missing" else {"data": LINES.replace(b"leeks", b"beets")}
    with pytest.raises(UnavailableError, match=cause) as raised:
        torch_hmm.train(own)
    assert not list(server.cache.iterdir())

    by_hand = server.cache / str(raised.value).rpartition("save it as ")[2]
    write(by_hand, LINES[:-5])
    with pytest.raises(InputError, match="does not have the config's sha256"):
        torch_hmm.train(own)
    write(by_hand, LINES)
    assert torch_hmm.train(own).tag(["2 leeks"])[0]["name"] == "leeks"
    assert len(server.asked) == 1


def test_a_folder_as_the_mirror(server, tmp_path, monkeypatch):
    write(tmp_path / "lines.jsonl", LINES)
    monkeypatch.setenv("TORCH_HMM_MIRROR", tmp_path.as_uri())
    assert torch_hmm.train(config(server)).labels
    assert not server.asked


def test_what_is_not_read_is_not_fetched(server):
    own = config(server)
    torch_hmm.train(own, ROWS)
    torch_hmm.train(own | {"data": {"train": EXAMPLES / "train.conll", "test": "lines.jsonl"}})
    assert not server.asked
    assert not server.cache.exists()


def test_a_cache_that_cannot_be_written(server):
    write(server.cache, "a file")
    with pytest.raises(UnavailableError, match="Set TORCH_HMM_CACHE"):
        torch_hmm.train(config(server))


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"sha256": "abc"}, "64 hex digits"), ({"url": "lines.jsonl"}, "must start with"), ({"license": ""}, "'licence'")],
)
def test_a_wrong_download_table(server, changes, message):
    with pytest.raises(InputError, match=message):
        torch_hmm.train(config(server, **changes))


def test_a_downloads_name_is_a_file_that_the_data_names(server):
    own = config(server)
    with pytest.raises(InputError, match="names the download"):
        torch_hmm.train(own | {"data": {"train": "line.jsonl"}})
    with pytest.raises(InputError, match="plain file name"):
        torch_hmm.train(own | {"downloads": {"../lines.jsonl": own["downloads"]["lines.jsonl"]}})


def field_table(seed):
    """As ingredient-parser's tables, in which most rows have no labels."""
    labels = ("NAME", "QTY", "UNIT", "SIZE", "PREP", "COMMENT", "PURPOSE")
    rows = ["input,name,quantity,unit,size,preparation,comment,purpose", "¾ tsp mace,mace,#3$4,tsp,,,,"]
    for row in ROWS:
        fields = {label: row["text"][start:end] for start, end, label in row["spans"]}
        rows.append(",".join(f'"{cell}"' for cell in [row["text"], *(fields.get(label, "") for label in labels)]))
        rows += [f"{seed} figs,,,,,,,", f"{seed} limes,,,,,,,"]
    return "\n".join(rows)


def citations(seed):
    fields = "<author>{} A.,</author>\n<date>19{}.</date>\n<title>On {} &amp; salt.</title>"
    records = [f"<sequence>\n{fields.format(name, seed, name)}\n</sequence>" for name in ("Ode", "Ng", "Ruiz")]
    return '<?xml version="1.0" encoding="UTF-8"?>\n<dataset>\n' + "\n".join(records) + "\n</dataset>\n"


def treebank(_):
    kinds = {"CD": "NUM", "PUNCT": "PUNCT", "VBN": "VERB", "JJ": "ADJ"}
    lines = []
    for row in ROWS:
        lines.append(f"# text = {row['text']}")
        for number, (start, end, xpos) in enumerate(row["pos"], 1):
            upos = kinds.get(xpos, "NOUN")
            case = "Case=Nom" if upos == "NOUN" else "_"
            lines.append("\t".join([str(number), row["text"][start:end], "_", upos, xpos, case, "0", "dep", "_", "_"]))
        lines.append("")
    return "\n".join(lines)


@pytest.fixture
def clone(server, tmp_path, monkeypatch):
    """A clone with no corpora beside it. A mirror serves made-up files, whose checksums its configs have."""
    folder = tmp_path / "clone"
    for name in ("configs", "examples"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("labels"))
    (folder / "torch_hmm").symlink_to(ROOT / "torch_hmm")
    for name in ("train.py", "evaluate.py"):
        shutil.copy(ROOT / name, folder)
    makers = {"csv": field_table, "xml": citations, "conllu": treebank}
    for path in PUBLIC:
        text = path.read_text("utf-8")
        for name, download in tomllib.loads(text)["downloads"].items():
            made = makers[name.rpartition(".")[2]](10 + len(server.files)).encode()
            content = server.files.setdefault(name, made)
            text = text.replace(download["sha256"], hashlib.sha256(content).hexdigest())
        text = re.sub(r"(?m)^(iterations|folds) = \d+", r"\1 = 2", text)
        write(folder / "configs/public" / path.name, text)
    monkeypatch.setenv("TORCH_HMM_MIRROR", server.url)
    monkeypatch.chdir(folder)


def commands(page):
    """The words of each command in a page's shell blocks."""
    for language, block in re.findall(r"```(\w*)\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL):
        for line in block.splitlines() if language in ("", "sh") else ():
            words = shlex.split(line, comments=True)
            assert words[0] in ("python", "torch-hmm"), f"{page} has a command that this test cannot run: {line}"
            yield words


@pytest.mark.slow
@pytest.mark.parametrize("page", ["docs/training.md", "docs/evaluation.md", "docs/finetuning.md"])
def test_every_command_of_the_training_pages_runs_in_a_fresh_clone(cli, clone, server, page):
    pytest.importorskip("matplotlib")
    for program, *arguments in commands(page):
        ran = process(*arguments, command=[sys.executable]) if program == "python" else cli(*arguments)
        assert ran.status == 0, (arguments, ran.err)
    assert len(server.asked) == len(set(server.asked))


def test_the_training_page_runs_every_public_config():
    named = {argument for arguments in commands("docs/training.md") for argument in arguments}
    assert PUBLIC
    assert named >= {f"configs/public/{path.name}" for path in PUBLIC}
