"""Naming every output, and refusing a plan that would lose data, before any work."""

import os
from collections.abc import Container, Mapping, Sequence
from dataclasses import field

from ..core.errors import CatmorphError, OptionError
from ..core.record import record
from ..formats.atomic import is_stream
from ..formats.names import (
    STREAM,
    Location,
    format_by_name,
    format_of_folder,
    locate,
    split_extension,
)
from ..formats.reading import is_signed, open_image
from ..formats.registry import DEFAULT
from .inputs import Found
from .jobs import Job

PLACEHOLDER = "{name}"


@record
class Destination:
    output: str | None = None
    out_dir: str | None = None
    suffix: str = ""
    extension: str | None = None  # by default the input's
    extras: Mapping[str, str] = field(default_factory=dict)  # names, which may hold the placeholder

    @property
    def one_each(self) -> bool:
        return bool(self.out_dir or self.suffix)


def _is_within(path: str, folder: str) -> bool:
    return os.path.join(path, "").startswith(os.path.join(folder, ""))


def _takes_parts(path: str) -> bool:
    found = format_by_name(path)
    return found is not None and found.parts == "added"


def _name_jobs(found: Sequence[Found], to: Destination) -> list[Job]:
    paths = [locate(entry.names[0]).path for entry in found]
    parent = os.path.commonpath([os.path.dirname(os.path.abspath(path)) for path in paths])
    jobs = []
    for entry, path in zip(found, paths, strict=True):
        stem, extension = split_extension(os.path.relpath(path, parent))
        output = to.output
        if to.one_each:
            if is_stream(path):
                raise OptionError("a pipe has no name to make an output's from; give `output`")
            if not format_by_name(path):
                own = format_of_folder(path) or DEFAULT
                extension = own.choices[own.name]
            base = os.path.join(to.out_dir, stem) if to.out_dir else split_extension(path)[0]
            output = base + to.suffix + (to.extension or extension)
            if _takes_parts(output) and format_by_name(output) == format_by_name(path):
                output = str(Location(output, locate(entry.names[0]).inner))
        extras = {keyword: name.replace(PLACEHOLDER, stem) for keyword, name in to.extras.items()}
        jobs.append(Job(entry.names, output, extras))
    return jobs


def _real(name: str) -> str:
    return os.path.realpath(locate(name).path)


def _is_earlier_output(entry: Found, outputs: Container[str], certain: bool = False) -> bool:
    """Say whether a search has found one of the outputs. Only a TIFF tells who wrote it."""
    path = _real(entry.names[0])
    if not entry.searched or path not in outputs:
        return False
    signed = is_signed(path)
    return not certain if signed is None else signed


def combine(found: Sequence[Found], output: str) -> list[str]:
    """Return the inputs of one job that reads them all, without its own earlier output."""
    return [e.names[0] for e in found if not _is_earlier_output(e, {_real(output)}, certain=True)]


def plan(
    found: Sequence[Found],
    to: Destination,
    also_read: Sequence[str] = (),
    also_written: Sequence[str] = (),
) -> list[Job]:
    """Return the jobs, without those whose input an earlier run of this plan wrote."""
    if not found[0].names:
        raise OptionError("the only input is the `output` of an earlier run; check the inputs")
    if to.output and to.one_each:
        raise OptionError("give `output` for one result, or `out_dir` and `suffix` for one each")
    if to.out_dir:
        folder = os.path.realpath(to.out_dir)
        if os.path.isfile(folder):
            raise OptionError(f"`out_dir` is {to.out_dir}, which is a file; name a folder")
        found = [
            entry
            for entry in found
            if not entry.searched
            or _is_within(os.path.realpath(entry.searched), folder)
            or not _is_within(_real(entry.names[0]), folder)
        ]
        if not found:
            raise OptionError(f"all the inputs lie in {to.out_dir}; choose another `out_dir`")
    jobs = _name_jobs(found, to)
    if to.one_each:
        written = {
            _real(x) for job in jobs for x in job.outputs if _real(x) != _real(job.inputs[0])
        }
        fresh = [e for e in found if not _is_earlier_output(e, written)]
        jobs = _name_jobs(fresh, to) if 0 < len(fresh) < len(found) else jobs
    if len(jobs) > 1 and to.output:
        raise OptionError(f"there are {len(jobs)} inputs and one `output`; give `out_dir` instead")
    for keyword, name in to.extras.items():
        if len(jobs) > 1 and PLACEHOLDER not in name:
            raise OptionError(f"with several inputs, `{keyword}` needs {PLACEHOLDER} in its name")
    _refuse_losses(
        [*jobs, Job(tuple(also_read), None, dict(zip(also_written, also_written, strict=True)))]
    )
    return jobs


def _refuse_losses(jobs: Sequence[Job]) -> None:
    names = [name for job in jobs for name in job.inputs]
    if names.count(STREAM) > 1:
        raise OptionError("only one input can come from standard input")
    read: dict[str, set[str]] = {}
    for name in names:
        read.setdefault(_real(name), set()).add(locate(name).inner)
    folders = {os.path.dirname(path) for path in read}
    stores = [path for path in read if os.path.isdir(path)]
    writers: dict[str, Job] = {}
    for job in jobs:
        for name in job.outputs:
            path, inner = _real(name), locate(name).inner
            if path in writers and name != os.devnull:
                sources = " and ".join(j.inputs[0] for j in (writers[path], job) if j.inputs)
                raise OptionError(
                    f"{locate(name).path} would be written twice ({sources}); use two runs"
                )
            writers[path] = job
            if is_stream(name):
                continue
            own_dataset = _takes_parts(path) and inner and not {"", inner} & read.get(path, set())
            if (
                (path in read and not own_dataset)
                or (os.path.isdir(path) and any(_is_within(folder, path) for folder in folders))
                or any(_is_within(path, store) for store in stores)
            ):
                raise OptionError(
                    f"the output {name} would overwrite an input; choose another `output`, "
                    "`out_dir` or `suffix`"
                )


def _modified(name: str) -> int:
    path = locate(name).path
    marks = (
        [os.path.join(path, x) for x in store.markers] if (store := format_of_folder(path)) else []
    )
    return max(os.stat(x).st_mtime_ns for x in (path, *filter(os.path.exists, marks)))


def is_up_to_date(job: Job, also_read: Sequence[str] = ()) -> bool:
    """Say whether a job's outputs all exist, and are no older than what it reads."""
    if not job.output or any(map(is_stream, (*job.inputs, *job.outputs))):
        return False
    try:
        if _real(job.output) in map(_real, job.inputs):  # two datasets share one time stamp
            return False
        if locate(job.output).inner:  # the file may be there without the dataset
            with open_image(job.output):
                pass
        return min(map(_modified, job.outputs)) >= max(map(_modified, (*job.inputs, *also_read)))
    except (OSError, CatmorphError):
        return False
