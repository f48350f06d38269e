"""`--like`: a task whose last input only lends its grid."""

from dataclasses import replace

from ..batch.jobs import Job, Resources, Result
from ..core.errors import collect_notices, naming
from ..core.record import record
from ..detect.axes import name_axes
from ..formats.common import IRREPLACEABLE
from ..formats.reading import open_image
from ..model.like import Like
from ..pipeline.transform import Transform


@record
class OnGridOfLast:
    task: Transform

    def __call__(self, job: Job, resources: Resources) -> Result:
        task, like = self.task, _read(job.inputs[-1])
        task = replace(
            task, hints=replace(task.hints, like=like), target=replace(task.target, like=like)
        )
        return task(replace(job, inputs=job.inputs[:-1]), resources)


def _read(name: str) -> Like:
    with naming(name), collect_notices(), open_image(name) as scan:
        grid = scan.grid.with_roles(name_axes(scan.shape, scan.grid.roles, None))
    if grid.frame != "patient":
        return Like(name, grid)
    extras = {key: value for key, value in scan.extras.items() if key != IRREPLACEABLE}
    return Like(name, grid, scan.format, extras)
