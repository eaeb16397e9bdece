from aiida_tdbse.formats.text import read_yaml


def test_numbers_mean_what_people_mean(tmp_path):
    (tmp_path / "a.yaml").write_bytes("[1e9, 1.5E3, -2e-1, 050, 7]  # Å".encode("cp1252"))
    assert read_yaml(tmp_path / "a.yaml") == [1e9, 1500, -0.2, 50, 7]
