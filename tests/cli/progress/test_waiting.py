"""A command that only waits leaves the scheduler and the database alone."""

from aiida import orm
from aiida.engine.transports import TransportQueue
from aiida.schedulers.plugins.direct import DirectScheduler

from aiida_tdbse.cli.progress.waiting import PatientJobManager


def test_a_running_job_is_not_polled(on_silicon, faulty_engine, monkeypatch):
    questions, ask = [], DirectScheduler.get_jobs

    def counted(*arguments, **keywords):
        questions.append(keywords)
        return ask(*arguments, **keywords)

    monkeypatch.setattr(DirectScheduler, "get_jobs", counted)
    assert on_silicon("pipeline", {"propagation": {"duration_fs": 1.75}}, faulty_engine("sleep 2")).is_finished_ok
    # One at the start and one at the end; a slow machine adds one every half minute.
    assert 2 <= len(questions) <= 4


def test_a_job_on_this_machine_is_not_held_up_by_the_interval_of_the_daemon(engine_code):
    host = engine_code.computer
    jobs = PatientJobManager(TransportQueue()).get_jobs_list(host.get_authinfo(orm.User.collection.get_default()))
    assert jobs.get_minimum_update_interval() < 1 <= host.get_minimum_job_poll_interval()
