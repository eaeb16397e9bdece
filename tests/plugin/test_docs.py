import re

import pytest
import yaml

from aiida_tdbse.cli.case import CaseFile

from .doc_tables import PAGES, regenerated


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_tables_are_current(page):
    assert page.read_text(encoding="utf-8") == regenerated(page), "run `python -m tests.plugin.doc_tables`"


def test_the_example_is_a_valid_case():
    example = re.search(r"```yaml\n(.*?)```", PAGES[0].read_text(encoding="utf-8"), re.DOTALL)[1]
    assert CaseFile.model_validate(yaml.safe_load(example)).kernel.bands == (7, 10)
