"""Ways through the provenance graph."""

from aiida import orm
from aiida.common import LinkType


def called(node):
    links = node.base.links.get_outgoing(link_type=(LinkType.CALL_CALC, LinkType.CALL_WORK)).all()
    return {link.link_label: link.node for link in sorted(links, key=lambda link: link.node.pk)}


def jobs_of(node, stage):
    """All attempts, in order."""
    jobs = [each for each in node.called_descendants if isinstance(each, orm.CalcJobNode)]
    return sorted((job for job in jobs if job.process_type.endswith(f".{stage}")), key=lambda job: job.pk)


def ancestors(node):
    """Through calculations only: a path through a workflow would hide a gap."""
    found, waiting = set(), [node]
    while waiting:
        for parent in (
            waiting.pop().base.links.get_incoming(link_type=(LinkType.CREATE, LinkType.INPUT_CALC)).all_nodes()
        ):
            if parent.uuid not in found:
                found.add(parent.uuid)
                waiting.append(parent)
    return found
