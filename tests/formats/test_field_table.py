"""Field tables as people save them."""

import numpy as np
import pytest
from scipy import constants

from aiida_tdbse.cli.case.file import read_case
from aiida_tdbse.formats.field_table import read_field
from tests.support.samples import write_case

AU_V_M = constants.value("atomic unit of electric field")
CLEAN = "time_fs,e_v_m\n0,0\n0.5,1.5e8\n1,-2e8\n1.5,0\n"
BODY = CLEAN.partition("\n")[2]
NUMBERED = "".join(f"{index},{line}\n" for index, line in enumerate(BODY.split()))
SAVED_AS = {
    "units row": "time,field\nfs,V/m\n" + BODY,
    "index": "Index,Delay (fs),E\n" + NUMBERED,
    "index of pandas": ",time_fs,e_v_m\n" + NUMBERED,
    "index without a header": NUMBERED,
    "another column": "t,Intensity,E\n" + BODY.replace(",", ",7,"),
    "remarks": "t,,E,note\n" + BODY.replace(",", ",,").replace("\n", ",checked twice\n"),
    "labels first": "name t E\n" + "".join(f"shot {line}\n" for line in BODY.replace(",", " ").splitlines()),
    "settings above": "Samples,4\nGain,2.5\n" + CLEAN,
    "backwards": "\n".join(BODY.split()[::-1]),
    "numbered title": "Pulse 3\n" + BODY.replace(",", " "),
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


@pytest.mark.parametrize(
    ("text", "encoding"),
    [*((text, "utf-8") for text in SAVED_AS.values()), (CLEAN, "utf-8-sig"), (SAVED_AS["tabs"], "utf-16")],
    ids=[*SAVED_AS, "bom", "utf-16"],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "my pulse.csv").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    field = {"kind": "table", "file": "my pulse.csv", "direction": [0, 3, 4]}
    (read,) = read_case(write_case(tmp_path, fields=[field])).overrides["fields"]
    assert read["time_fs"] == [0, 0.5, 1, 1.5]
    assert read["field_v_m"] == pytest.approx(np.outer([0, 1.5e8, -2e8, 0], [0, 0.6, 0.8]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("time_fs", "time (cycles)"), "'cycles', which is no known unit of time"),
        (CLEAN.replace("time_fs", "delay (mm)"), "no known unit of time"),
        (CLEAN.replace("e_v_m", "E (a.u.)"), "may be atomic or arbitrary units; give the field a strength"),
        (CLEAN.replace("e_v_m", "e_mv_cm"), "cannot be converted"),
        (CLEAN.replace("e_v_m", "E [V]"), "cannot be converted"),
        (CLEAN.replace("e_v_m", "E normalised"), "cannot be converted"),
        (CLEAN.replace("e_v_m", "E x 1e8 (V/m)"), "cannot be converted"),
        (CLEAN.replace("e_v_m", "E (V/m*9**9**9)"), "cannot be converted"),
        (CLEAN.replace("e_v_m", "Intensity"), "is an intensity"),
        (CLEAN.replace("e_v_m", "signal (GW/cm2)"), "is an intensity"),
        (CLEAN.replace("e_v_m", "|E|^2"), "is an intensity"),
        (CLEAN.replace("e_v_m", "A(t)"), "is a vector potential"),
        (CLEAN.replace("time_fs", "wavelength (nm)"), "none titled time"),
        ("# the times are in ps\n" + BODY, "names the unit 'ps', but not in a column's title"),
        ("# field strength: kV/cm, from the lab\n" + BODY, "kV/cm"),
        ("t,E\n0,0\n1e-15,1\n2e-15,-1\n3e-15,0\n", "its times are not in fs"),
        ("t,E\n-4,0\n-3,1\n-2,-1\n-1,0\n", "add 4 fs to its times"),
        (CLEAN.replace("0.5", "1"), "1 fs follows 1 fs in row 3"),
        (CLEAN.replace("-2e8", "n/a"), "line 4: 'n/a' is not a number"),
        (CLEAN.replace("1,-2e8", "#REF!,-2e8"), "line 4: '#REF!' is a spreadsheet's error"),
        (CLEAN.replace("0,0", ",0", 1), "line 2 has an empty cell"),
        (CLEAN.replace("0,0", "about 0,0", 1), "line 2: 'about 0' is not a number"),
        (BODY.replace("0,0", "0,n/a", 1), "line 1: 'n/a' is not a number"),
        (BODY.replace(",", " ps "), "line 1: 'ps' is not a number"),
        ("1\n2\n3\n4\n", "only one column"),
        (CLEAN.replace("1,-2e8", "1"), "line 4 has 1 numbers"),
        (CLEAN.replace(".", ","), "line 3 has 4 numbers"),
        ("t;E\n0;1,500,000\n", "thousands"),
        ("t,a,b\n1,2,3\n", "3 columns"),
        ("t,x,y,z\n1,2,3,4\n", "takes none"),
        ("a picture", "no rows of numbers"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, text, message):
    (tmp_path / "pulse.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_field(tmp_path / "pulse.csv", (1, 0, 0))


def read(tmp_path, text, direction=(1, 0, 0), **arguments):
    (tmp_path / "pulse.dat").write_text(text, encoding="utf-8")
    return read_field(tmp_path / "pulse.dat", direction, **arguments)


@pytest.mark.parametrize(
    ("header", "fs", "v_m"),
    [
        ("Time[fs] E[V/A]", 1, 1e10),
        ("t (ps)  E (V/Å)", 1e3, 1e10),
        ("# Time (sec) Electric field (kV/cm)", 1e15, 1e5),
        ("t_as e_v_nm", 1e-3, 1e9),
        ("time_ps ex_kv_cm", 1e3, 1e5),
        ("TIME_PS E_KV_CM", 1e3, 1e5),
        ("timePs fieldVperNm", 1e3, 1e9),
        ("t/ps E/MV/cm", 1e3, 1e8),
        ("t / ps   E / (V nm⁻¹)", 1e3, 1e9),
        ("time in picoseconds, field in GV/m", 1e3, 1e9),
        ("t (µs)\tE(t) [mV/m]", 1e9, 1e-3),
        ("Delay (10^-15 s)  E (x10^8 V/m)", 1, 1e8),
        ("t (fs)  E (1e3 volts per metre)", 1, 1e3),
        ("t E\nps V/um", 1e3, 1e6),
        ("t E\n[ps] [V m-1]\nsample one", 1e3, 1),
        ("t (a.u.)  E (a.u.)", constants.value("atomic unit of time") * 1e15, AU_V_M),
        ("t (fs)  E (atomic units)", 1, AU_V_M),
        ("A pulse of 2 ps, as measured\nt E", 1, 1),
    ],
)
def test_units_in_a_title_are_converted(tmp_path, header, fs, v_m):
    notes = []
    found = read(tmp_path, f"{header}\n0 0\n100 3\n200 -4\n400 0\n", notes=notes)
    assert found["time_fs"] == pytest.approx(np.array([0, 100, 200, 400]) * fs, rel=1e-8)
    assert np.array(found["field_v_m"])[:, 0] == pytest.approx(np.array([0, 3, -4, 0]) * v_m, rel=1e-8)
    assert len(notes) == (fs != 1) + (v_m != 1)


@pytest.mark.parametrize(
    ("header", "row"),
    [("t Ez Ex Ey", [2, 3, 1]), ("t Ex Ey Ez (V/cm)", [100, 200, 300]), ("t E_x(V/cm) E_y(V/m) E_z(V/m)", [100, 2, 3])],
)
def test_components_go_by_their_titles(tmp_path, header, row):
    text = header + "".join(f"\n{time} 1 2 3" for time in (0, 0.5, 1, 2))
    assert read(tmp_path, text, None)["field_v_m"][0] == pytest.approx(row)


@pytest.mark.parametrize(
    "changes", [{"fields": [{"Intensity_W_cm2": 1e9}]}, {"fields": [{}], "sweep": {"intensity_w_cm2": [1e9]}}]
)
def test_with_a_strength_the_unit_does_not_matter(tmp_path, changes):
    (tmp_path / "pulse.csv").write_text(CLEAN.replace("e_v_m", "field (arb. units)"))
    field = {"kind": "Table", "file": "pulse.csv", "direction": "1 0 0"} | changes["fields"][0]
    overrides = read_case(write_case(tmp_path, **changes | {"fields": [field]})).overrides
    assert np.ravel(overrides.get("sweep", overrides["fields"][0])["intensity_kw_cm2"]) == [1e6]


def test_a_potential_with_its_derivatives_is_refused_and_a_circular_pulse_is_not(tmp_path):
    time = np.linspace(0, 8, 161)
    envelope = np.exp(-((time - 4) ** 2) / 2)
    slope = np.gradient(potential := envelope * np.sin(4 * time), time)

    def text(*columns):
        return "\n".join(" ".join(map(str, row)) for row in zip(time, *columns, strict=True))

    for table in (text(potential, slope, np.gradient(slope, time)), "161 0.05\n" + text(potential, slope, slope)):
        with pytest.raises(ValueError, match="vector potential"):
            read(tmp_path, table, None)
    circular = read(tmp_path, text(potential, envelope * np.cos(4 * time), 0 * time), None)
    assert np.linalg.norm(circular["field_v_m"], axis=1) == pytest.approx(envelope)


def test_too_many_rows_are_refused(tmp_path):
    with pytest.raises(ValueError, match="200 001 rows, and the limit is 200 000"):
        read(tmp_path, "1 2\n" * 200_001)
