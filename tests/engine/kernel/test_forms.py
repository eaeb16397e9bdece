from dataclasses import replace

from aiida_tdbse.engine.kernel import forms


def test_engine_compresses_what_would_not_fit(study_of, tmp_path, monkeypatch):
    assert study_of("silicon").kernel.exchange == "dense"
    monkeypatch.setattr(forms, "LARGEST_DENSE_BYTES", 1000)
    assert replace(study_of("silicon"), folder=tmp_path).kernel.exchange == "compressed"
