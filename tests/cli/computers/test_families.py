"""aiida-pseudo's real command installs a missing family, from a local server that stands in for its site."""

import hashlib
import io
import json
import tarfile
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from aiida_tdbse.cli.case import launch
from aiida_tdbse.cli.case.file import read_case
from tests.support.samples import PSEUDOS, write_case


def archive(name, content):
    packed, member = io.BytesIO(), tarfile.TarInfo(name)
    member.size = len(content)
    with tarfile.open(fileobj=packed, mode="w:gz") as file:
        file.addfile(member, io.BytesIO(content))
    return packed.getvalue()


@pytest.fixture
def site(monkeypatch):
    """Serves one table as a proxy, so that no request leaves this machine. Yields the addresses that were asked for."""
    silicon, asked = (PSEUDOS / "Si.lda-tm.UPF").read_bytes(), []
    report = {"md5_upf": hashlib.md5(silicon).hexdigest(), "hints": {x: {"ecut": 7} for x in ("low", "normal", "high")}}
    files = {
        "nc-sr-04_pw_standard_upf.tgz": archive("Si.upf", silicon),
        "nc-sr-04_pw_standard_djrepo.tgz": archive("Si.djrepo", json.dumps(report).encode()),
    }

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            content = files.get(self.path.rpartition("/")[2])
            self.send_response(200 if content else 404)
            self.end_headers()
            self.wfile.write(content or b"")

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        for name in ("http_proxy", "https_proxy"):
            monkeypatch.setenv(name, f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever).start()
        yield asked
        server.shutdown()


def study_to_run(folder, table):
    case = read_case(write_case(folder, pseudos=f"PseudoDojo/0.4/LDA/SR/{table}/upf", dft={"kmesh": [2, 2, 2]}))
    return launch.study_to_run(case, launch.jobs_for(case, 1))


def test_a_missing_family_is_installed_with_its_cutoffs(profile, site, tmp_path, capsys):
    assert study_to_run(tmp_path, "standard").settings.dft.cutoff_ry == pytest.approx(14)
    assert "Installed 'PseudoDojo/0.4/LDA/SR/standard/upf'" in capsys.readouterr().err


def test_a_failed_download_is_tried_once_and_names_the_offline_way(profile, site, tmp_path):
    for _ in range(2):
        with pytest.raises(ValueError, match=r"(?s)could not be installed.*404.*aiida-pseudo install family FOLDER"):
            study_to_run(tmp_path, "stringent")
    assert len(site) == 1
