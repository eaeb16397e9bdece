"""A throw-away AiiDA profile, and one real run of tiny silicon that the tests share."""

import shlex

import pytest

from tests.support.pseudos import relativistic


@pytest.fixture(scope="session")
def profile():
    # Only here, so that the engine's tests run without AiiDA.
    from tests.support.plugin.profile import Profile

    return Profile()


@pytest.fixture(scope="session")
def engine_code(profile):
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
    """The real engine behind shell lines, which know it as $ENGINE and may call `first NAME` to act only once."""

    def make(lines):
        script = tmp_path / "faulty-engine"
        script.write_text(
            f"#!/bin/bash\nENGINE={shlex.quote(str(engine_code.filepath_executable))}\n"
            f'first() {{ mkdir {shlex.quote(str(tmp_path))}/"seen-$1" 2>/dev/null; }}\n{lines}\nexec "$ENGINE" "$@"\n'
        )
        script.chmod(0o755)
        return profile.code_at(script)

    return make


@pytest.fixture(scope="session")
def dirac(tmp_path_factory):
    """A fully relativistic pseudopotential of silicon, alone in its folder."""
    return relativistic(tmp_path_factory.mktemp("atom"), "Si")
