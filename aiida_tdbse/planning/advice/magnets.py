"""A warning about a crystal that may be a magnet, where no spin-polarised run has ruled that out."""

from ..finished import lineage
from ..stages import espresso, magnets
from ..study import Study


def about_magnet(study: Study) -> list[str]:
    """For a study whose scf has finished, since only its gap tells."""
    folder = study.finished.get("scf") or study.finished.get("nscf")
    if folder is None:
        return []
    job = lineage.job_of(folder)
    if not (elements := magnets.suspects(study.structure, espresso.gap_ev(job.outputs) or 0)):
        return []
    start = f"The crystal may be a magnet, since {' and '.join(elements)} may have a partly filled d or f shell"
    end = "A magnet is not supported, and all its results would be wrong."
    if not (check := magnets.check_of(folder)):
        return [f"{start}. {end} To find out, run pw.x with nspin = 2 and large starting moments."]
    if (verdict := magnets.Verdict.of(check, job)).keeps_moments:
        return [
            f"{start}. As a ferromagnet it keeps {verdict.moment:.1f} Bohr magnetons, and its energy changes by "
            f"{-verdict.gain_ev:+.2f} eV. Another order of those moments may lie lower. {end}"
        ]
    return []
