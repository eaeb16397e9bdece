"""Progress and the time left, on a made-up clock and from real logs."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aiida_tdbse.cli.progress.logs import Progress, duration, rough_duration
from aiida_tdbse.engine.runtime import progress as engine_progress
from aiida_tdbse.engine.runtime.tasks import Job
from tests.support.plugin.logs import told_by


def after(news):
    """`news` holds (time, done, total)."""
    progress = Progress(0)
    for time, done, total in news:
        progress.read(f"progress {done}/{total}\n", time)
    return progress


@settings(derandomize=True, max_examples=30)
@given(st.floats(0, 100), st.floats(0.1, 50), st.integers(0, 500))
def test_a_steady_pace_gives_the_exact_time_whatever_came_before(setup, piece, from_checkpoints):
    total, watched = from_checkpoints + 2000, 1100
    news = [(setup + piece * n, from_checkpoints + n, total) for n in range(1, watched + 1)]
    assert after(news).seconds_left(news[-1][0]) == pytest.approx(piece * (2000 - watched))


def test_threads_that_end_together_do_not_shorten_the_estimate():
    progress = after([(60 + 0.1 * n, n, 32) for n in range(1, 9)])
    assert progress.seconds_left(61) == pytest.approx(180, rel=0.02)


def test_the_time_runs_down_between_pieces_and_waits_for_a_late_one():
    progress = after([(60, 1, 4)])
    assert [progress.seconds_left(now) for now in (60, 90, 1000)] == pytest.approx([180, 150, 126])


def test_each_part_has_its_own_share_and_pace():
    first = [(100, 1, 2), (200, 2, 2)]
    assert after(first).describe(205) == "100 %"
    assert after([*first, (210, 1, 2)]).describe(210) == "part 2, 50 %, about 10 s left"
    assert after([*first, (201, 1, 1), (202, 1, 1), (262, 1, 10)]).describe(262) == "part 4, 10 %, about 9 min left"


def test_other_lines_and_half_a_line_say_nothing():
    progress = Progress(0)
    progress.read("warning: no progress 1/2\nprogress 1/0\nprogress 1/1", 1)
    assert progress.describe(1) == ""
    progress.read("0\n", 2)
    assert progress.describe(2).startswith("10 %")


def test_durations():
    assert [duration(seconds) for seconds in (9.9, 185, 7800)] == ["9 s", "3 min 05 s", "2 h 10 min"]
    assert [rough_duration(seconds) for seconds in (0.1, 61, 200, 9000)] == ["5 s", "65 s", "3 min", "2.5 h"]


def test_an_nscf_counts_the_k_points_of_a_pool(silicon):
    told, log = told_by(silicon, "nscf")
    kpoints = 2 if "on this pool" in log else 3
    shares = list(dict.fromkeys(int(text.partition(" %")[0]) for text in told))
    assert shares == [100 * done // kpoints for done in range(kpoints + 1)]
    assert "left" in told[1]


def test_an_scf_nears_its_threshold(silicon):
    told, _ = told_by(silicon, "scf")
    assert re.fullmatch(r"accuracy \de-0\d Ry, goal 4e-10", told[0])
    assert told[1].endswith("left")
    assert told[-1] == "accuracy 4e-10 Ry, goal 4e-10"


def test_a_named_part_moves_inside_its_pieces_and_never_stands_at_its_end(capsys, monkeypatch, tmp_path):
    monkeypatch.setattr(engine_progress, "PAUSE_SECONDS", 0)
    progress, told = Progress(0), []

    def look():
        progress.read("".join(capsys.readouterr()[::-1]), 0)
        told.append(progress.describe(0))

    def task(_):
        for _ in engine_progress.counted(range(2)):
            for _ in engine_progress.counted(range(2)):
                look()
        return {}

    list(Job(tmp_path).map("q", task, 1, "the screening"))
    look()
    Job(tmp_path).announce("the poles")
    look()
    shares = [f"the screening, {percent} %" for percent in (25, 50, 75)]
    assert told == ["the screening", *shares, "after the screening", "the poles"]
