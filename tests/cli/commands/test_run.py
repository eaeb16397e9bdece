"""Bad input ends the command with a message."""

from aiida import orm

from tests.support.plugin.command import command, invoke
from tests.support.samples import write_case


def test_bad_input_is_refused_before_a_profile_is_made(tmp_path):
    result = command(tmp_path, "run", write_case(tmp_path), "--output", tmp_path / "my case.yaml" / "out")
    assert result.returncode == 1
    assert result.stderr.startswith("Error: cannot write to the folder")
    assert not (tmp_path / ".aiida" / "config.json").exists()


def test_faults_give_a_message(profile, tmp_path):
    case = write_case(tmp_path, codes={"pw": "absent"})
    for arguments, message in [
        (["run", tmp_path / "absent.yaml"], "cannot read"),
        (["run", case], "verdi code list"),
        (["run", case, "--profile", "absent"], "choose one of tdbse"),
        (["export", "999999"], "999999"),
        (["export", orm.Int(1).store().pk], "not a pipeline"),
    ]:
        result = invoke(*arguments, "--output", tmp_path)
        assert result.exit_code == 1
        assert message in result.output
