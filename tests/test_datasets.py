"""The data sets and their downloads, against a server on loopback."""

import errno
import hashlib
import os
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from quantreg_nonpar import datasets

CONTENT = b"stands in for the file" * 1000
SHA256 = hashlib.sha256(CONTENT).hexdigest()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        if content := self.server.files.get(self.path):
            self.send_response(200)
            self.end_headers()
            return self.wfile.write(content)
        self.send_response(404 if self.path == "/absent" else 200)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        self.wfile.write({"/truncated": CONTENT[:999], "/wrong": CONTENT[::-1]}.get(self.path, CONTENT))

    def log_message(self, *args):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        running.requests, running.url = 0, f"http://127.0.0.1:{running.server_port}"
        running.files = {}
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield running
        running.shutdown()


def test_a_download_is_cached_and_a_damaged_cache_is_replaced(server, tmp_path):
    for _ in range(2):
        file = datasets._download(server.url, SHA256, tmp_path)
    assert file.read_bytes() == CONTENT and server.requests == 1
    file.write_bytes(CONTENT[:5])
    assert datasets._download(server.url, SHA256, tmp_path).read_bytes() == CONTENT


@pytest.mark.parametrize(("path", "message"), [("truncated", "truncated"), ("wrong", "wrong hash"), ("absent", "404")])
def test_a_bad_download_leaves_no_cache(server, tmp_path, path, message):
    with pytest.raises((OSError, ValueError), match=f"{message}.*QUANTREG_NONPAR_DATA"):
        datasets._download(f"{server.url}/{path}", SHA256, tmp_path)
    assert not list(tmp_path.iterdir())


def test_offline(tmp_path, monkeypatch):
    monkeypatch.delenv("QUANTREG_NONPAR_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path)
    with socket.socket() as closed:  # ours, and bound but not listening
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setattr(datasets, "_INDIA_URL", f"http://127.0.0.1:{closed.getsockname()[1]}")
        with pytest.raises(OSError, match="offline"):
            datasets.india()
    assert not list(tmp_path.iterdir())


def test_a_damaged_local_file(tmp_path, monkeypatch):
    (tmp_path / "india.rda").write_bytes(CONTENT)
    monkeypatch.setenv("QUANTREG_NONPAR_DATA", str(tmp_path))
    for path in (None, tmp_path, tmp_path / "india.rda"):
        with pytest.raises(ValueError, match="truncated or has the wrong"):
            datasets.india(path)


@pytest.mark.parametrize("obstacle", ["file", "file above", "folder", "dead link"])
def test_an_unusable_cache_is_named_before_any_request(server, tmp_path, obstacle):
    cache = tmp_path / "cache"
    if obstacle == "folder":
        (cache / "india.rda").mkdir(parents=True)
    elif obstacle == "dead link":
        cache.symlink_to(tmp_path / "nowhere")
    else:
        cache.touch()
    with pytest.raises(OSError, match="cache folder.*QUANTREG_NONPAR_DATA") as caught:
        datasets._download(server.url, SHA256, cache / "below" if obstacle == "file above" else cache)
    assert "offline" not in str(caught.value) and server.requests == 0


@pytest.mark.parametrize("step", ["tempfile.TemporaryFile", "pooch.retrieve"])
@pytest.mark.parametrize("code", [errno.EACCES, errno.EROFS, errno.ENOSPC])
def test_a_full_or_read_only_cache_is_named(server, tmp_path, monkeypatch, step, code):
    def fail(*args, **kwargs):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(step, fail)
    with pytest.raises(OSError, match=f"cache folder.*{os.strerror(code)}"):
        datasets._download(server.url, SHA256, tmp_path)
    (tmp_path / "india.rda").write_bytes(CONTENT)  # a good copy needs no writing
    assert datasets._download(server.url, SHA256, tmp_path).read_bytes() == CONTENT


def test_nhanes_has_everyone_with_their_design(nhanes):
    assert len(nhanes) == 19_931 and nhanes.SEQN.is_unique and nhanes.groupby(["SDMVSTRA", "SDMVPSU"]).ngroups == 61
    assert round(nhanes.WTMEC4YR.sum() / 1e6) == 309  # the population outside institutions
    assert (nhanes.WTMEC2YR == 0).sum() == 19_931 - 9338 - 9813  # those who were not examined
    measured = nhanes.dropna(subset="BMXBMI")
    assert (measured.BMXWT / (measured.BMXHT / 100) ** 2 - measured.BMXBMI).abs().max() < 0.06
    assert nhanes.groupby("sex", observed=True).BMXHT.max().idxmax() == "male"


def test_nhanes_is_downloaded_once_and_a_bad_file_is_not_kept(nhanes, nhanes_folder, server, tmp_path, monkeypatch):
    monkeypatch.delenv("QUANTREG_NONPAR_DATA")
    monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path)
    monkeypatch.setattr(datasets, "_NHANES_URL", server.url + "/{name}")
    with pytest.raises(ValueError, match="The download of DEMO_G.xpt is truncated, or is not CDC's"):
        datasets.nhanes()
    assert not list(tmp_path.iterdir())

    server.files, server.requests = {f"/{file.name}": file.read_bytes() for file in nhanes_folder.glob("*.xpt")}, 0
    assert datasets.nhanes().equals(nhanes) and server.requests == 4
    (tmp_path / "BMX_G.xpt").write_bytes(server.files["/BMX_G.xpt"][:800_000])
    with pytest.raises(ValueError, match="BMX_G.xpt is truncated"):
        datasets.nhanes(tmp_path)
    assert datasets.nhanes().equals(nhanes) and server.requests == 5

    (tmp_path / "BMX_H.xpt").rename(tmp_path / "bmx_h.XPT")
    assert datasets.nhanes(tmp_path).equals(nhanes)
    with pytest.raises(ValueError, match="is one file"):
        datasets.nhanes(tmp_path / "DEMO_G.xpt")
    (tmp_path / "DEMO_G.xpt").unlink()
    with pytest.raises(FileNotFoundError, match="DEMO_G.xpt"):
        datasets.nhanes(tmp_path)
