import hashlib
import http.server
import socket
import threading
from types import SimpleNamespace

import pandas as pd
import pytest
import rdata

from nestedcohort.datasets import load_zinc, zinc
from nestedcohort.errors import DataError

REMEDY = r"load_zinc\(path\).*NESTEDCOHORT_ZINC.*synthetic=True"


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    """An invented file in the shape of the real one."""
    path = tmp_path_factory.mktemp("invented") / "zinc.RData"
    names = ["futime01", "ec01", "basehist", "zncent", "znquartiles"]
    rdata.write_rda(path, {"zinc": pd.DataFrame(dict.fromkeys(names, [1.5] * 431))})
    return path


@pytest.fixture(autouse=True)
def site(file, tmp_path, monkeypatch):
    """Point the download at a loopback server, and the cache at an empty folder."""
    site = SimpleNamespace(status=200, body=file.read_bytes(), requests=0, cache=tmp_path / "cache")

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            site.requests += 1
            self.send_response(site.status)
            self.end_headers()
            self.wfile.write(site.body)

        def log_message(self, *_):
            pass

    monkeypatch.delenv("NESTEDCOHORT_ZINC", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(zinc, "_SHA256", hashlib.sha256(site.body).hexdigest())
    monkeypatch.setattr(zinc, "_cache", lambda: site.cache)
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        monkeypatch.setattr(zinc, "_URL", f"http://127.0.0.1:{server.server_port}/zinc.RData")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield site
        server.shutdown()


def test_the_file_is_downloaded_once(site):
    assert [len(load_zinc()), len(load_zinc())] == [431, 431]
    assert site.requests == 1


def test_a_damaged_copy_in_the_cache_is_replaced(site):
    site.cache.mkdir()
    (site.cache / "zinc.RData").write_bytes(b"damaged")
    assert len(load_zinc()) == 431


@pytest.mark.parametrize(("status", "cause"), [(200, "wrong checksum"), (404, "answered 404")])
def test_a_bad_answer_is_refused_and_not_kept(site, status, cause):
    site.status, site.body = status, b"something else"
    with pytest.raises(DataError, match=f"{cause}.*{REMEDY}"):
        load_zinc()
    assert list(site.cache.iterdir()) == []


@pytest.mark.parametrize("listens", [False, True], ids=["refused", "hangs"])
def test_no_answer_is_an_error(site, monkeypatch, listens):
    monkeypatch.setattr(zinc, "_TIMEOUT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listens:
            silent.listen()
        monkeypatch.setattr(zinc, "_URL", f"http://127.0.0.1:{silent.getsockname()[1]}/zinc.RData")
        with pytest.raises(DataError, match=f"could not be reached.*{REMEDY}"):
            load_zinc()
    assert list(site.cache.iterdir()) == []


def test_a_cache_that_cannot_be_written_is_an_error(site):
    site.cache.write_text("a file where the folder should be")
    with pytest.raises(DataError, match=REMEDY):
        load_zinc()


def test_path_comes_before_the_variable_and_the_variable_before_the_cache(site, file, monkeypatch):
    for place in (file, file.parent):
        monkeypatch.setenv("NESTEDCOHORT_ZINC", "absent.RData")
        assert len(load_zinc(place)) == 431
        monkeypatch.setenv("NESTEDCOHORT_ZINC", str(place))
        assert len(load_zinc()) == 431
    assert site.requests == 0


@pytest.mark.parametrize("name", ["absent.RData", "other.csv", "."])
def test_a_wrong_place_never_falls_through(site, file, tmp_path, monkeypatch, name):
    (tmp_path / "other.csv").write_text("a,b\n1,2\n")
    monkeypatch.setenv("NESTEDCOHORT_ZINC", str(file))
    with pytest.raises(DataError, match=f"^path .*{REMEDY}"):
        load_zinc(tmp_path / name)
    monkeypatch.setenv("NESTEDCOHORT_ZINC", str(tmp_path / name))
    with pytest.raises(DataError, match=f"^NESTEDCOHORT_ZINC .*{REMEDY}"):
        load_zinc()
    assert site.requests == 0


def test_the_stand_in_needs_no_network_and_takes_no_path(site, file):
    assert load_zinc(synthetic=True).attrs["simulated"]
    assert site.requests == 0
    with pytest.raises(DataError, match="not both"):
        load_zinc(file, synthetic=True)
