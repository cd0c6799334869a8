"""Getting the result file ready: create it, or resume it, or extend it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pdirac.errors import InputError
from pdirac.runtime.team import on_root, together
from pdirac.store.create import create_partial, fill, partial_path, publish
from pdirac.store.identity import differences
from pdirac.store.layout import Layout
from pdirac.store.merge import copy_records
from pdirac.store.reader import ResultFile
from pdirac.store.records import joined
from pdirac.study.study import Study

OR_START_AGAIN = "write to another file with --output, or replace this one with --overwrite"


@dataclass
class Output:
    """For each kind, the records `wanted` of this run. Only rank 0 knows those `pending`."""

    layout: Layout
    wanted: dict[str, range]
    pending: dict[str, list[range]]

    @property
    def wanted_count(self) -> int:
        return sum(map(len, self.wanted.values()))

    @property
    def pending_count(self) -> int:
        return sum(len(span) for spans in self.pending.values() for span in spans)


def output_path(study: Study, given: Path | None, shard: tuple[int, int]) -> Path:
    if given is None:
        given = Path(study.output.file or f"{study.document.name}.h5").expanduser()
        if shard[1] > 1:
            given = given.parent / f"{given.stem}.shard-{shard[0]}-of-{shard[1]}{given.suffix}"
    if given.exists() and not given.is_file():
        raise InputError(f"{given}: is not a plain file; give the output a file name such as ensemble.h5")
    if given.suffix.lower() == ".toml":
        raise InputError(f"{given}: is the name of an input; give the output a name such as ensemble.h5")
    return given


def stored_layout(path: Path, overwrite: bool) -> Layout | None:
    """The layout of the file to resume, if there is one."""
    if overwrite or not path.exists():
        return None
    try:
        with ResultFile(path) as result:
            return result.layout
    except InputError as error:
        raise InputError(f"{error}; or {OR_START_AGAIN}") from None


def check_resumable(path: Path, stored: Layout, planned: Layout) -> None:
    different = differences(stored, planned)
    if stored.shard != planned.shard:
        different.append("--shard ({}/{} against {}/{})".format(*stored.shard, *planned.shard))
    if different:
        raise InputError(
            f"{path}: holds another study. It and the input differ in {', '.join(different)}; "
            f"restore the input to resume, or {OR_START_AGAIN}"
        )
    if (stored.total < stored.shard[1]) != (planned.total < planned.shard[1]):
        raise InputError(
            f"{path}: disorder.realisations = {planned.total} would change how the shards divide the work; "
            "merge the shards, and continue on the merged file"
        )


def prepare_output(comm: Any, path: Path, stored: Layout | None, planned: Layout) -> Output:
    """Collective. Rank 0 holds the lock."""
    layout = planned if stored is None or stored.total < planned.total else stored
    if layout is planned:
        try:
            extents = on_root(comm, lambda: create_partial(path, layout))
            together(comm, lambda: fill(path, extents, comm.rank, comm.size))
            if stored is not None:
                on_root(comm, lambda: copy_records([path], path, layout))
            on_root(comm, lambda: publish(path))
        finally:
            if comm.rank == 0:
                partial_path(path).unlink(missing_ok=True)
    wanted = {name: planned.owned(kind) for name, kind in planned.kinds.items()}
    if stored is None:
        return Output(layout, wanted, {name: joined([owned], owned) for name, owned in wanted.items()})

    def scan() -> dict[str, list[range]]:
        with ResultFile(path) as result:
            return {name: records.pending(comm.rank, comm.size) for name, records in result.records.items()}

    parts = comm.gather(together(comm, scan)) or []
    pending = {name: joined([span for part in parts for span in part[name]], wanted[name]) for name in wanted}
    return Output(layout, wanted, pending)
