"""csamt-skfem design"""

from typing import Annotated

import typer

from ..folders import Folder
from .common import ModelFile, Out, Scheduler, Workers, cluster, progress_bar, say


def design(
    model_file: ModelFile,
    target: Annotated[str, typer.Option(metavar="NAME", help="The body that is to be found.")],
    out: Out,
    rehearse: Annotated[
        bool, typer.Option("--rehearse", help="Invert the best layout's made-up data.")
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Rank layouts by how well they see a body; write design.html, and the best as survey.toml.

    The model needs no source. Its [design] table states the crew's limits.
    """
    from ..errors import withheld_warnings
    from ..planner import files, rehearsal
    from ..planner.design import design_survey, job_of
    from ..planner.findings import findings

    with withheld_warnings():
        limits = job_of(model_file, target)[2]
    Folder(out).check(files.FILES)
    for sentence in limits.in_words():
        say(sentence)
    with cluster(scheduler) as client:
        with progress_bar("Trying layouts") as bar:
            found = design_survey(
                model_file, target, workers=workers, executor=client, progress=bar
            )
        rehearsed = None
        if rehearse:
            rehearsed = rehearsal.rehearse(
                found,
                workers=workers,
                executor=client,
                progress=lambda n, rms: say(f"iteration {n}: RMS {rms:.3f}"),
            )
    files.write_design(found, out, rehearsed)
    for sentence in findings(found, rehearsed):
        say(sentence)
    print(f"The target is {found.best.verdict}. Wrote {out}.")
