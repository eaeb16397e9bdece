import pytest

from aiida_tdbse.formats.pseudo_folder import find_pseudos
from tests.support.pseudos import CARBON, SCALAR, folder_of


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"Si.upf": SCALAR, "S.upf": "", "C.upf": CARBON, "Si.djrepo": "{}", "._Si.upf": ""}, "Si.upf"),
        ({"Si_ONCV_PBE-1.0.upf": SCALAR + "\n", "Si_ONCV_PBE-1.2.upf": SCALAR}, "Si_ONCV_PBE-1.2.upf"),
        ({"14-silicon.UPF": SCALAR, "Si.upf": CARBON, "notes.upf": "none"}, "14-silicon.UPF"),
        ({"si.a.upf": SCALAR, "si.copy.upf": SCALAR}, "si.a.upf"),
        ({"unpacked/Si.upf": SCALAR, "README": ""}, "unpacked/Si.upf"),
    ],
)
def test_a_folder_gives_the_file_of_each_element(tmp_path, files, expected):
    assert find_pseudos(folder_of(tmp_path, files), ["Si", "Si"]) == {"Si": tmp_path / expected}


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"Si.upf": SCALAR, "Si-sp.upf": SCALAR + "\n"}, r"several pseudopotentials for Si \(Si-sp.upf, Si.upf\)"),
        ({"C.upf": CARBON}, "no pseudopotential for Si"),
        ({"FR/Si.upf": SCALAR, "SR/Si.upf": SCALAR}, r"subfolders that has them \(FR, SR\)"),
        ({"Si.psp8": ""}, "no files that end in .upf"),
    ],
)
def test_a_folder_that_leaves_the_choice_open_is_refused(tmp_path, files, message):
    with pytest.raises(ValueError, match=message):
        find_pseudos(folder_of(tmp_path, files), ["Si"])
