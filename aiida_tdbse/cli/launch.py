"""From a case to a builder, and from there to the daemon."""

import io
import re

from aiida import orm
from aiida.common import MultipleObjectsError, NotExistent
from aiida.engine import ProcessBuilder, submit
from aiida.manage import get_manager
from aiida_pseudo.data.pseudo import UpfData

from ..workflows.pipeline import PipelineWorkChain
from . import localhost
from .case import Case
from .text import read_text


def builder_for(case: Case, cores: int | None) -> ProcessBuilder:
    codes = case.sources.codes
    pw = _named_code(codes.pw) if codes.pw else localhost.pw_code()
    engine = _named_code(codes.engine) if codes.engine else localhost.engine_code()
    host = pw.computer
    if host is None or (engine.computer and engine.computer.uuid != host.uuid):
        raise ValueError("pw.x and the engine must be on one computer; name both in `codes`")
    if cores is None:
        is_here = (host.transport_type, host.scheduler_type) == ("core.local", "core.direct")
        cores = localhost.cores() if is_here else host.get_default_mpiprocs_per_machine() or 1
    pseudos = {
        # pw.x reads neither spaces nor long names.
        element: UpfData.get_or_create(
            io.BytesIO(read_text(path).encode()), re.sub(r"[^A-Za-z0-9.+-]", "_", path.name)[-60:]
        )
        for element, path in case.pseudo_files.items()
    }
    builder = PipelineWorkChain.get_builder_from_protocol(
        pw,
        engine,
        orm.StructureData(ase=case.atoms),
        case.sources.protocol,
        case.overrides,
        pseudos=pseudos or case.sources.pseudos,
        cores=cores,
    )
    builder.metadata.label = case.path.stem  # type: ignore[attr-defined]
    return builder


def to_daemon(builder: ProcessBuilder) -> orm.ProcessNode:
    manager = get_manager()
    profile = manager.get_profile()
    assert profile is not None
    if profile.process_control_backend is None:
        raise ValueError(
            f"the profile '{profile.name}' has no broker, so no daemon; leave out --submit, "
            "or add one with `verdi profile configure-broker core.zeromq`"
        )
    if not manager.get_daemon_client().is_daemon_running:
        raise ValueError(f"the daemon is not running; start it with `verdi -p {profile.name} daemon start`")
    return submit(builder)


def _named_code(label: str) -> orm.AbstractCode:
    try:
        return orm.load_code(label)
    except (NotExistent, MultipleObjectsError):
        raise ValueError(f"'{label}' does not name one code; give a LABEL@COMPUTER from `verdi code list`") from None
