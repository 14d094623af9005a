"""OpenML's tables, against a stand-in for its service on this machine."""

import gzip
import hashlib
import json
import threading
import urllib.request
from http.server import BaseHTTPRequestHandler, HTTPServer

import gymnasium as gym
import numpy as np
import pytest

from hcsa_gym.data.readers.datasets import PINNED, Pinned
from hcsa_gym.errors import TableWarning
from support import ROOT
from table_files import contexts_of

FILES = ROOT.parent / "shared/data/openml"
KINDS = {"x": "numeric", "c": "{u,v}", "a": "{FALSE,TRUE}", "b": "{FALSE,TRUE}"}


class OpenML(BaseHTTPRequestHandler):
    """Serves one table: a real file, or else one whose last ``targets`` columns are its targets."""

    def do_GET(self):
        server = self.server
        if server.failures and server.fails_on in self.path:
            return self.send_error(server.failures.pop())
        if server.status != 200 or f"/{server.number}" not in self.path:
            return self.send_error(412 if server.status == 200 else server.status)
        header = "".join(f"@attribute {name} {kind}\n" for name, kind in server.kinds.items())
        table = server.file or f"@relation t\n{header}@data\n{server.rows}".encode()
        targets = list(server.kinds)[len(server.kinds) - server.targets :]
        features = [
            {"index": str(index), "name": name, "data_type": "nominal" if "{" in kind else "numeric"}
            | {"is_target": str(name in targets).lower(), "is_row_identifier": str(name == "id").lower()}
            | {"is_ignore": "false", "number_of_missing_values": "0", "nominal_value": kind[1:-1].split(",")}
            for index, (name, kind) in enumerate(server.kinds.items())
        ]
        about = {
            "id": "7",
            "name": "t",
            "version": "1",
            "status": server.activity,
            "format": "ARFF",
            "description": "",
        }
        about |= {"url": f"https://openml.invalid/data/v1/download/{server.number}/t.arff"}
        about |= {"md5_checksum": hashlib.md5(table).hexdigest()}
        answers = {
            "download": table[: server.arrives],
            "features": json.dumps({"data_features": {"feature": features}}).encode(),
            "qualities": json.dumps({"data_qualities": {"quality": []}}).encode(),
            "data": json.dumps({"data_set_description": about}).encode(),
        }
        body = gzip.compress(next(answer for word, answer in answers.items() if word in self.path), 1)
        self.send_response(200)
        self.send_header("Content-Encoding", "gzip")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[:-20] if server.hangs_up and "download" in self.path else body)

    def log_message(self, *_):
        pass


@pytest.fixture
def openml(monkeypatch, tmp_path):
    server = HTTPServer(("127.0.0.1", 0), OpenML)
    server.kinds, server.rows, server.targets = KINDS, "1,u,TRUE,FALSE\n3,v,TRUE,TRUE\n", 1
    server.status, server.arrives, server.hangs_up = 200, None, False
    server.number, server.file = 7, None
    server.failures, server.fails_on, server.activity = [], "download", "active"
    monkeypatch.setattr("hcsa_gym.data.readers.datasets._PAUSES", (0, 0), raising=False)
    monkeypatch.delenv("HCSA_GYM_DATA", raising=False)
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def open_here(request, **keywords):
        return direct.open(f"http://127.0.0.1:{server.server_port}{request.selector}", **keywords)

    monkeypatch.setenv("SCIKIT_LEARN_DATA", str(tmp_path))
    monkeypatch.setattr("urllib.request.urlopen", open_here)
    monkeypatch.setattr("sklearn.datasets._openml.urlopen", open_here)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    stop(server)


def stop(server):
    server.shutdown()
    server.server_close()


def table_of(name="openml:7", **settings):
    return gym.make("DatasetCB-v0", name=name, **settings).unwrapped.episodes.problem.table


def test_a_table_is_downloaded_once(openml):
    for _ in range(2):
        table = table_of(drop="a")
        assert contexts_of(table).tolist() == [[-1, 1, 0, 1], [1, 0, 1, 1]]
        assert (table.names, table.classes.tolist()) == (["FALSE", "TRUE"], [0, 1])
        stop(openml)


def test_what_scikit_learn_downloaded_is_found_offline(openml):
    from sklearn.datasets import fetch_openml

    fetch_openml(data_id=7, parser="liac-arff")
    stop(openml)
    assert table_of().rows == 2


def test_several_targets_are_each_arms_reward(openml):
    openml.targets = 2
    assert table_of().rewards.tolist() == [[1, 0], [1, 1]]


def test_a_table_with_no_target_asks_for_a_label(openml):
    openml.targets = 0
    with pytest.raises(ValueError, match="openml:7: give either label="):
        table_of()
    assert table_of(label="c").names == ["u", "v"]


def test_a_download_is_read_as_any_arff_file_is(openml):
    openml.kinds = {"id": "numeric", "day": 'date "yyyy-MM-dd"', "x": "INTEGER % in kg", "b": "{no,yes}"}
    openml.rows = "1,2024-01-01,0.25,no\n2,2024-01-02,0.75,yes\n3,2024-01-02,9,?\n"
    with pytest.raises(ValueError, match="line 9 has no label"):
        table_of()
    with pytest.warns(TableWarning, match="left out: line 9"):
        table = table_of(bad_rows="skip")
    np.testing.assert_array_equal(contexts_of(table), [[-1, 1, 0, 1], [1, 0, 1, 1]])


def test_a_regression_table_is_refused(openml):
    openml.kinds = {"x": "numeric", "speed": "numeric"}
    openml.rows = "".join(f"{row % 7},{row % 104}\n" for row in range(209))
    with pytest.raises(ValueError, match=r"regression table.*104 different values in 209 rows"):
        table_of()
    assert len(table_of(max_arms=104).names) == 104


@pytest.mark.parametrize(
    ("fault", "value", "cause"),
    [
        ("status", 429, "too many requests.*Wait"),
        ("status", 503, "HTTP 503.*Try again later"),
        ("arrives", -15, "cut short or damaged"),
        ("hangs_up", True, "cut short"),
    ],
)
def test_a_failed_download_names_its_cause_and_is_not_kept(openml, fault, value, cause):
    sound = getattr(openml, fault)
    setattr(openml, fault, value)
    with pytest.raises(ValueError, match=f"openml:7: .*{cause}"):
        table_of()
    setattr(openml, fault, sound)
    assert table_of().rows == 2


@pytest.mark.parametrize("request_word", ["download", "features", "data/7"])
def test_a_passing_failure_of_the_server_is_tried_again(openml, request_word):
    openml.failures, openml.fails_on = [504, 502], request_word
    assert table_of().rows == 2
    assert not openml.failures


def test_a_missing_file_is_not_blamed_on_the_id(openml):
    openml.failures = [404]
    with pytest.raises(ValueError, match="lists this table, but its file is missing"):
        table_of()


def test_a_deactivated_table_gets_a_warning(openml):
    openml.activity = "deactivated"
    with pytest.warns(UserWarning, match="status 'deactivated'.*Look for an active version") as caught:
        assert table_of().rows == 2
    assert len(caught) == 1


def test_a_mistyped_folder_gets_a_warning(openml, monkeypatch, tmp_path):
    monkeypatch.setenv("HCSA_GYM_DATA", str(tmp_path / "tabels"))
    monkeypatch.setitem(PINNED, "tiny", Pinned(7, "t", (2, 4, 2), "nobody"))
    with pytest.warns(UserWarning, match="HCSA_GYM_DATA is set to .*tabels, which is no folder"):
        assert table_of("tiny").rows == 2


def test_being_offline_and_a_wrong_id_are_told_apart(openml):
    with pytest.raises(ValueError, match="Check the id"):
        table_of("openml:8")
    stop(openml)
    with pytest.raises(ValueError, match=r"cannot be reached.*Run it once with a connection"):
        table_of()


@pytest.mark.slow
@pytest.mark.skipif(not FILES.exists(), reason="needs OpenML's files")
@pytest.mark.filterwarnings("error::hcsa_gym.errors.TableWarning")
@pytest.mark.parametrize("name", list(PINNED)[:12])
def test_a_real_table_is_downloaded_once_by_its_name(name, openml, capsys):
    pinned = PINNED[name]
    openml.number = pinned.openml_id
    openml.file = gzip.decompress((FILES / f"{pinned.file_name}.arff.gz").read_bytes())
    table = table_of(name)
    assert (table.rows, len(table.columns) + len(pinned.drop), len(table.names)) == pinned.shape
    assert "ID" not in dict(table.columns)
    assert f"Downloading OpenML's table {pinned.openml_id}: 0.0 of" in capsys.readouterr().err


@pytest.fixture
def tiny(monkeypatch, openml):
    """The name tiny for the server's table. Returns its file."""
    monkeypatch.setitem(PINNED, "tiny", Pinned(7, "Tiny", (2, 4, 2), "nobody", ("a",)))
    header = "".join(f"@attribute {name} {kind}\n" for name, kind in KINDS.items())
    return f"@relation t\n{header}@data\n{openml.rows}".encode()


@pytest.mark.parametrize(("ending", "pack"), [("", bytes), (".gz", gzip.compress)])
def test_a_copy_in_the_folder_gives_the_same_table_with_no_download(
    tiny, openml, tmp_path, monkeypatch, ending, pack
):
    downloaded = table_of("tiny")
    stop(openml)
    assert table_of("tiny").digest == downloaded.digest
    monkeypatch.setenv("SCIKIT_LEARN_DATA", str(tmp_path / "empty"))
    monkeypatch.setenv("HCSA_GYM_DATA", str(tmp_path))
    with pytest.raises(ValueError, match=rf"cannot be reached.*get Tiny\.arff from .*/d/7.* in {tmp_path}"):
        table_of("tiny")
    (tmp_path / f"Tiny.arff{ending}").write_bytes(pack(tiny))
    assert table_of("tiny").digest == downloaded.digest
    assert contexts_of(table_of("tiny", drop="c")).tolist() == [[-1, 1], [1, 1]]


@pytest.mark.parametrize(
    ("old", "new"),
    [(b"TRUE,TRUE\n", b"TRUE,TRUE\n5,u,TRUE,TRUE\n"), (b"TRUE,TRUE", b"TRUE,FALSE"), (b"bute a", b"bute z")],
)
def test_another_table_under_that_name_is_refused(tiny, tmp_path, monkeypatch, old, new):
    monkeypatch.setenv("HCSA_GYM_DATA", str(tmp_path))
    (tmp_path / "Tiny.arff").write_bytes(tiny.replace(old, new))
    with pytest.raises(ValueError, match=r"Tiny\.arff: it has .* the published table has 2 rows, 4 columns"):
        table_of("tiny")
