"""The progress that a real log tells."""

from aiida_tdbse.cli.progress.logs import Progress


def told_by(workflow, stage):
    """What is shown while the log of a pw.x stage comes in, a line each second, and the log."""
    (job,) = workflow.base.links.get_outgoing(link_label_filter=stage).one().node.called
    log, progress, told = job.outputs.retrieved.get_object_content("aiida.out"), Progress(0), []
    for second, line in enumerate(log.splitlines(keepends=True)):
        progress.read(line, second)
        told.append(progress.describe(second))
    return [text for text in dict.fromkeys(told) if text], log
