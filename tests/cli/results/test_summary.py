import re

from aiida_tdbse.cli.progress import foreground
from aiida_tdbse.cli.results.summary import headlines, summarize
from aiida_tdbse.planning import advice
from tests.support.plugin.studies import pulse, study
from tests.support.samples import SCISSOR


def test_the_summary_of_a_workflow_from_python_has_the_warnings(make_builder, silicon):
    changes = {"dft": {"kmesh": [2, 2, 1]}, "propagation": {"levels": ["ip"]}, **SCISSOR, **pulse(amplitude_v_m=1)}
    expected = advice.for_study(study(changes))
    assert len(expected) == 2
    assert set(expected) <= set(summarize(foreground.run(make_builder(changes)))["warnings"])
    assert advice.for_workflow(silicon) == []


def test_a_coarse_mesh_gets_a_warning_that_names_a_better_one(silicon):
    summary = summarize(silicon)
    (warning,) = (text for text in summary["warnings"] if "too coarse" in text)
    assert int(re.search(r"dft.kmesh \[(\d+),", warning)[1]) >= 6
    assert summary["errors"]["spectrum_l1"] > 0.1
    assert any(line.startswith("Estimated numerical error") for line in headlines(summary))
