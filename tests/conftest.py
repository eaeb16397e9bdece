"""A throw-away AiiDA profile, and one real run of tiny silicon that the tests share."""

import shlex

import pytest

from tests.support.pseudos import relativistic


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the long tests from end to end")


def pytest_runtest_setup(item):
    if item.get_closest_marker("long") and not item.config.getoption("long"):
        pytest.skip("it takes long, and runs with --long")


@pytest.fixture(scope="session")
def profile():
    # Only here, so that the engine's tests run without AiiDA.
    from tests.support.plugin.profile import Profile
    from tests.support.plugin.warm_engine import warm_engine

    with warm_engine() as executable:
        yield Profile(executable)


@pytest.fixture(scope="session")
def engine_code(profile):
    """The installed engine. Builders take the same engine without its start-up, unless they are given this one."""
    return profile.engine_code


@pytest.fixture(scope="session")
def pw_code(profile):
    return profile.pw_code


@pytest.fixture(scope="session")
def make_builder(profile):
    """The builder of a workflow on tiny silicon, unless its arguments say otherwise."""
    return profile.make_builder


@pytest.fixture(scope="session")
def silicon(profile):
    """A finished pipeline with G0W0, two levels, their excitons, a kick and a pulse."""
    return profile.silicon


@pytest.fixture(scope="session")
def on_silicon(profile, silicon):
    """Runs a workflow on the stages of `silicon`."""
    return profile.on_silicon


@pytest.fixture
def faulty_engine(profile, engine_code, tmp_path):
    """The real engine behind shell lines, which may call `first NAME` to act only once.

    Lines that send it a signal or set it a limit must start it themselves, as "$ENGINE" "$@".
    """

    def make(lines):
        script = tmp_path / "faulty-engine"
        script.write_text(
            f"#!/bin/bash\nENGINE={shlex.quote(str(engine_code.filepath_executable))}\n"
            f'first() {{ mkdir {shlex.quote(str(tmp_path))}/"seen-$1" 2>/dev/null; }}\n{lines}\n'
            f'exec {shlex.quote(str(profile.warm_code.filepath_executable))} "$@"\n'
        )
        script.chmod(0o755)
        return profile.code_at(script)

    return make


@pytest.fixture(scope="session")
def dirac(tmp_path_factory):
    """A fully relativistic pseudopotential of silicon, alone in its folder."""
    return relativistic(tmp_path_factory.mktemp("atom"), "Si")
