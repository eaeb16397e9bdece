"""A command that only waits leaves the scheduler and the database alone."""

from aiida.schedulers.plugins.direct import DirectScheduler


def test_a_running_job_is_not_polled(on_silicon, faulty_engine, monkeypatch):
    questions, ask = [], DirectScheduler.get_jobs

    def counted(*arguments, **keywords):
        questions.append(keywords)
        return ask(*arguments, **keywords)

    monkeypatch.setattr(DirectScheduler, "get_jobs", counted)
    assert on_silicon("pipeline", {"propagation": {"duration_fs": 1.75}}, faulty_engine("sleep 2")).is_finished_ok
    # One at the start and one at the end; a slow machine adds one every half minute.
    assert 2 <= len(questions) <= 4
