from tests.support.plugin.command import invoke


def test_an_export_replaces_an_earlier_one_but_not_the_users_files(silicon, tmp_path):
    (tmp_path / "summary.json").write_text('{"files": ["spectrum-hartree.csv"]}')
    (tmp_path / "spectrum-hartree.csv").touch()
    (tmp_path / "spectrum-measured.csv").touch()
    assert invoke("export", silicon.uuid, "--output", tmp_path).exit_code == 0
    assert {file.stem for file in tmp_path.glob("spectrum-*")} == {"spectrum-bse", "spectrum-ip", "spectrum-measured"}
    assert (tmp_path / "trace-bse-pulse.csv").exists()
