"""One retrieved folder per failure. Successes are parsed from real runs, in tests/workflows."""

import json

import h5py
import pytest
from aiida import orm
from aiida.common import LinkType
from aiida.plugins import ParserFactory

from aiida_tdbse.engine.errors import EngineError
from aiida_tdbse.engine.runtime import storage


@pytest.fixture
def parse(engine_code, tmp_path):
    """Parse the files in `tmp_path`, and return the exit code's label and message."""

    def run(stage="screening", scheduler_status=None):
        node = orm.CalcJobNode(computer=engine_code.computer, process_type=f"aiida.calculations:tdbse.{stage}")
        node.set_option("output_filename", "engine.log")
        node.set_exit_status(scheduler_status)
        retrieved = orm.FolderData(tree=tmp_path)
        retrieved.base.links.add_incoming(node.store(), LinkType.CREATE, "retrieved")
        retrieved.store()
        parser = ParserFactory(f"tdbse.{stage}")(node)
        result = parser.parse()
        assert bool(parser.outputs) == (result.status == 0)
        labels = {code.status: label for label, code in node.process_class.exit_codes.items()}
        return labels.get(result.status), result.message

    return run


@pytest.fixture
def results(tmp_path):
    path = tmp_path / "screening-results.h5"
    with storage.create(path, "screening-results") as file:
        storage.put_summary(file, {"warnings": [], "seconds": 1.0, "valence_bands": 4})
    return path


def test_whole_results_succeed(parse, results):
    assert parse() == (None, None)


@pytest.mark.parametrize("error", [EngineError, *EngineError.__subclasses__()])
def test_each_error_of_the_engine_has_an_exit_code(parse, tmp_path, error):
    (tmp_path / "kernel-error.json").write_text(json.dumps({"label": error.label, "message": "Give {x}."}))
    assert parse("kernel") == (f"ERROR_{error.label}", "Give {x}.")


def test_an_error_of_a_newer_engine_keeps_its_message(parse, tmp_path):
    (tmp_path / "screening-error.json").write_text(json.dumps({"label": "NEW", "message": "Why."}))
    assert parse() == ("ERROR_ENGINE_FAILED", "Why.")


def test_an_engine_from_before_revisions_is_a_version_mismatch(parse, tmp_path):
    message = "input.json is not a valid screening input:\nunknown key 'revision'; the nearest known key is 'mpi'"
    (tmp_path / "screening-error.json").write_text(json.dumps({"label": "INVALID_INPUT", "message": message}))
    assert parse()[0] == "ERROR_VERSION_MISMATCH"


def test_a_crash_quotes_the_log(parse, tmp_path):
    (tmp_path / "engine.log").write_text("progress 1/9\nIllegal instruction\n")
    (tmp_path / "screening-error.json").write_text('{"label": "WRI')
    label, message = parse()
    assert label == "ERROR_NO_RESULTS"
    assert "'Illegal instruction'" in message


def test_the_schedulers_reason_is_kept(parse):
    assert parse(scheduler_status=120)[0] == "ERROR_SCHEDULER_OUT_OF_WALLTIME"


def test_truncated_results(parse, results):
    results.write_bytes(results.read_bytes()[:1000])
    label, message = parse()
    assert label == "ERROR_UNREADABLE_RESULTS"
    assert message.startswith("screening-results.h5 is damaged")


def test_results_without_their_arrays(parse, tmp_path):
    with storage.create(tmp_path / "g0w0-results.h5", "g0w0-results") as file:
        storage.put_summary(file, {"warnings": []})
    assert parse("g0w0")[0] == "ERROR_UNREADABLE_RESULTS"


def test_results_of_a_newer_format(parse, results):
    with h5py.File(results, "r+") as file:
        file.attrs["format_version"] = storage.FORMAT_VERSION + 1
    assert parse()[0] == "ERROR_VERSION_MISMATCH"
