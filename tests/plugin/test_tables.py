"""Field tables as people save them."""

import numpy as np
import pytest

from aiida_tdbse.cli.case import read_case
from aiida_tdbse.formats.field_table import read_field

from .samples import write_case

CLEAN = "time_fs,e_v_m\n0,0\n0.5,1.5e8\n1,-2e8\n1.5,0\n"
SAVED_AS = {
    "title": "My pulse, measured in 2024\n\n" + CLEAN,
    "no header": CLEAN.partition("\n")[2],
    "other titles": CLEAN.replace("time_fs,e_v_m", '"Time (fs)","Field (V/m)"'),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces": "# t (fs)  E (V/m)\n" + CLEAN.partition("\n")[2].replace(",", "   "),
    "fortran": CLEAN.replace("e8", "D+08"),
    "empty rows and cells": CLEAN.replace("\n", ",,\n,,,\n"),
    "other order": "".join(",".join(line.split(",")[::-1]) + "\n" for line in CLEAN.split()),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", SAVED_AS.values(), ids=SAVED_AS)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "my pulse.csv").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    field = {"kind": "table", "file": "my pulse.csv", "direction": [0, 3, 4]}
    (read,) = read_case(write_case(tmp_path, fields=[field])).overrides["fields"]
    assert read["time_fs"] == [0, 0.5, 1, 1.5]
    assert read["field_v_m"] == pytest.approx(np.outer([0, 1.5e8, -2e8, 0], [0, 0.6, 0.8]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("time_fs", "time (ps)"), "column in 'ps'"),
        (CLEAN.replace("e_v_m", "E [kV/cm]"), "column in 'kv'"),
        (CLEAN.replace("-2e8", "n/a"), "line 4: 'n/a' is not a number"),
        (CLEAN.replace("1,-2e8", "#REF!,-2e8"), "line 4: '#REF!' is a spreadsheet's error"),
        (CLEAN.replace("1,-2e8", "1"), "line 4 has 1 numbers"),
        (CLEAN.replace(".", ","), "line 3 has 4 numbers"),
        ("t;E\n0;1,500,000\n", "thousands"),
        ("field,time\n1,2\n", "put time_fs first"),
        ("t,a,b\n1,2,3\n", "3 columns"),
        ("t,a,b,c\n1,2,3,4\n", "takes none"),
        ("a picture", "no rows of numbers"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, text, message):
    (tmp_path / "pulse.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_field(tmp_path / "pulse.csv", (1, 0, 0))
