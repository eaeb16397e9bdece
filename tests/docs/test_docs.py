import re

import pytest

from aiida_tdbse.cli.case.file import read_template
from aiida_tdbse.engine.excitons.hessian import Hessian
from aiida_tdbse.engine.excitons.solvers import diagonalize
from tests.support.two_levels import GAP, two_level_terms

from .doc_tables import DOCS, PAGES, regenerated


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_tables_are_current(page):
    assert page.read_text(encoding="utf-8") == regenerated(page), "run `python -m tests.docs.doc_tables`"


@pytest.mark.parametrize("page", [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))], ids=lambda page: page.name)
def test_examples_are_parts_of_valid_cases_and_links_lead_somewhere(page, tmp_path):
    text = page.read_text(encoding="utf-8")
    (tmp_path / "pulse.csv").write_text("0,0\n1,1\n2,1\n3,0\n")
    (tmp_path / "my-measurement.csv").write_text("energy_ev,n,k\n1,4,0\n2,5,1\n")
    (tmp_path / "o.qp").touch()
    for example in re.findall(r"```yaml\n(.*?)```", text, re.DOTALL):
        (tmp_path / "case.yaml").write_text(example, encoding="utf-8")
        assert read_template(tmp_path / "case.yaml")
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target


def test_the_term_of_the_guide_for_contributors_lowers_a_transition_by_its_strength():
    source, names = re.search(r"```python\n(.*?)```", (DOCS / "contributing.md").read_text("utf-8"), re.DOTALL)[1], {}
    exec(source, names)
    free, field, _ = two_level_terms(2)
    found = diagonalize(Hessian([free, field, names["Attraction"](free.sector, 0.02)]))[0]
    assert found["energies"] == pytest.approx([GAP - 0.02])
