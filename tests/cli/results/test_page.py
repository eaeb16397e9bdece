"""The pages of an export and of a batch, as a real browser shows them."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

from aiida_tdbse.cli.results import export, page

MARKUP = """<img src=x onerror="document.title='run'"> & </td>{0}{{ 1 + 1 }}"""
# It loads the page into a frame, and writes down what the browser has made of it.
READER = """<meta charset="utf-8"><body><script>
const frame = document.body.appendChild(Object.assign(document.createElement("iframe"), {src: "index.html"}));
frame.onload = () => {
  const page = frame.contentDocument, all = (selector, take) => [...page.querySelectorAll(selector)].map(take);
  document.body.textContent = JSON.stringify({
    title: page.title,
    text: page.body.textContent,
    rows: all("tr", row => [...row.cells].map(cell => cell.textContent)),
    images: Object.fromEntries(all("img", image => [image.alt, image.naturalWidth])),
    captions: all("figcaption", caption => [...caption.querySelectorAll("a")].map(link => link.textContent)),
    addresses: all("[href], [src]", each => decodeURIComponent(each.href || each.src)),
  });
};
</script>"""


@pytest.fixture
def browse(tmp_path_factory):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium")

    def read(folder):
        (folder / "reader.html").write_text(READER)
        flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking"]
        flags += ["disable-component-update", "disable-sync", "allow-file-access-from-files", "dump-dom"]
        flags += [f"user-data-dir={tmp_path_factory.mktemp('browser')}", *["no-sandbox"] * (os.geteuid() == 0)]
        command = [browser, *(f"--{flag}" for flag in flags), (folder / "reader.html").as_uri()]
        shown = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
        found = json.loads(html.unescape(re.search(r"<body>(.*)</body>", shown, re.DOTALL)[1]))
        for address in found["addresses"]:
            assert address.startswith(f"file://{folder}/") and os.path.exists(address.removeprefix("file://"))
        return found

    return read


def test_the_page_of_a_workflow_shows_all_its_results(silicon, browse, tmp_path, request):
    silicon.label = MARKUP
    request.addfinalizer(lambda: setattr(silicon, "label", ""))
    summary = export.export(silicon, tmp_path)
    shown = browse(tmp_path)
    assert shown["title"] == f"Si2: {MARKUP}"
    assert set(shown["images"]) == {name for name in summary["files"] if name.endswith(".png")}
    assert min(shown["images"].values()) > 500
    assert all(len(links) > 1 for links in shown["captions"])
    assert {name for name in summary["files"] if name.endswith(".csv")} <= {x for xs in shown["captions"] for x in xs}
    assert ["Quasiparticle gap", f"{summary['qp_gap_ev']:.3f} eV", "unknown"] in shown["rows"]
    for part in (*summary["warnings"], "Fd-3m (227)", "G0W0 [2]", "10 Ry on 2×2×2 k-points", "Phys. Rev. B 84, 245110"):
        assert part in shown["text"]


def test_the_page_of_a_batch_keeps_names_and_reasons_as_text(browse, tmp_path):
    name = "javascript:a #1? 50%.cif"
    (tmp_path / name).mkdir()
    (tmp_path / name / "index.html").touch()
    (tmp_path / "materials.csv").touch()
    energies = {"ks_gap_ev": 0.5, "qp_gap_ev": 1.2, "bright_exciton_ev": 3.1, "binding_ev": 0.02}
    errors = {"gap_error_ev": None, "exciton_error_ev": None, "binding_error_ev": 0.004}
    done = {"name": name, "formula": "Si2", "status": "done", "reason": "", "warnings": f"One. | {MARKUP}"}
    refused = {"name": MARKUP, "formula": "", "status": "refused", "reason": MARKUP, "warnings": ""}
    page.write_for_batch(tmp_path, [done | energies | errors, refused | dict.fromkeys(energies | errors)])
    shown = browse(tmp_path)
    assert (shown["title"], shown["images"]) == ("Materials", {})
    assert shown["rows"][1:] == [
        [
            name,
            "Si2",
            "done",
            "0.500",
            "1.200 ± unknown",
            "3.100 ± unknown",
            "0.020 ± 0.004",
            f"2 warningsOne.{MARKUP}",
        ],
        [MARKUP, "", "refused", "", "", "", "", MARKUP],
    ]
    assert f"file://{tmp_path / name}/index.html" in shown["addresses"]
