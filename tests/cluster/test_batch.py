"""`batch --submit` through the daemon, SSH and Slurm."""

import csv

import ase.io
from aiida import orm
from click.testing import CliRunner

from aiida_tdbse.cli.main import main
from tests.support.samples import SCISSOR, SILICON, write_case


def test_the_daemon_runs_a_batch_once(codes, computer, daemon, tmp_path):
    (folder := tmp_path / "structures").mkdir()
    ase.io.write(folder / "silicon.xyz", SILICON)
    (folder / "broken.cif").write_text("nothing")
    case = write_case(tmp_path, **SCISSOR, fields=[], bse={}, computer=computer.label, jobs={"wall_hours": 0.2})

    def batch():
        arguments = ["batch", str(case), str(folder), "--submit", "--output", str(tmp_path / "out")]
        said = CliRunner().invoke(main, arguments, catch_exceptions=False).output
        assert "1 of 2 structures are done" in said, said
        with (tmp_path / "out" / "materials.csv").open() as table:
            return said, {row["name"]: row for row in csv.DictReader(table)}

    _, rows = batch()
    assert rows["broken.cif"]["status"] == "refused"
    silicon = rows["silicon.xyz"]
    assert 0 < float(silicon["lowest_exciton_ev"]) < float(silicon["qp_direct_gap_ev"])
    assert (tmp_path / "out" / "silicon.xyz" / "summary.json").exists()
    jobs = [each for each in orm.load_node(silicon["pk"]).called_descendants if isinstance(each, orm.CalcJobNode)]
    assert {job.computer.label for job in jobs} == {computer.label}

    said, again = batch()
    assert "started" not in said
    assert again == rows
