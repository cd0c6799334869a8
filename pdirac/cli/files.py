"""The commands that only read and write files: init, status, stats, export, plot and merge."""

import json
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from pdirac.analysis import tables
from pdirac.analysis.export import band_rows
from pdirac.analysis.statistics import QUANTILES, Statistics
from pdirac.analysis.status import job_status
from pdirac.cli.examples import example_files
from pdirac.errors import COMPLETE, STOPPED, InputError, say, suggest
from pdirac.formats import counted, duration
from pdirac.inputs.document import matching
from pdirac.store import merge as merging
from pdirac.store.create import writing
from pdirac.store.reader import ResultFile

DOS_NORMALISATION = "states per unit energy and unit area (length in 1D, volume in 3D), for one spin and valley"


def _claim(path: Path, arguments: Namespace) -> Path:
    source = getattr(arguments, "file", None)
    if path.exists() and source is not None and path.samefile(source):
        raise InputError(f"--output {path}: is the result file itself; choose another name")
    if path.is_file() and not arguments.overwrite:
        raise InputError(f"{path}: exists; choose another name with --output, or add --overwrite")
    return path


@contextmanager
def _stream(arguments: Namespace, marked: bool = False) -> Iterator[TextIO]:
    """The output file, or standard output. Only a byte-order mark makes a spreadsheet read UTF-8."""
    if arguments.output is None:
        yield sys.stdout
        return
    path = _claim(arguments.output, arguments)
    with writing(path), open(path, "w", encoding="utf-8-sig" if marked else "utf-8") as stream:
        yield stream


def _format(arguments: Namespace, default: str) -> str:
    suffix = arguments.output.suffix[1:].lower() if arguments.output else ""
    return str(arguments.format or (suffix if suffix in ("csv", "json") else default))


def _needs_mark(result: ResultFile, chosen: str) -> bool:
    return chosen == "csv" and not str([result.layout.labels, list(result.layout.sweep)]).isascii()


def _energy(arguments: Namespace) -> tuple[float, float] | None:
    if arguments.energy and not arguments.energy[0] < arguments.energy[1]:
        raise InputError("--energy {:g} {:g}: is no range; give the lower energy first".format(*arguments.energy))
    return arguments.energy and tuple(arguments.energy)


def init(arguments: Namespace) -> int:
    examples = example_files()
    if arguments.list:
        for name, file in examples.items():
            print(f"{name:<18} {file.read_text('utf-8').splitlines()[0].lstrip('# ')}")
        return COMPLETE
    found = matching(arguments.example.removesuffix(".toml"), examples)
    if found is None:
        raise InputError(f"there is no example '{arguments.example}'; {suggest(arguments.example, examples)}")
    arguments.output = arguments.output or Path(f"{found}.toml")
    with _stream(arguments) as stream:
        stream.write(examples[found].read_text("utf-8"))
    print(f"wrote {arguments.output}")
    return COMPLETE


def _describe(path: Path, state: dict) -> str:
    done, total, left = state["done"], state["total"], state["seconds_left"]
    lines = [
        f"{path}: {state['state']}" + (f" (shard {state['shard']})" if state["shard"] != "0/1" else ""),
        f"records       {done:,} of {total:,} done ({1000 * done // total / 10 if total else 100:g}%)",
        f"realisations  {state['complete_realisations']:,} of {state['realisations']:,} complete",
        f"failed        {state['failed']:,}" + (f", and {state['torn']:,} torn" if state["torn"] else ""),
    ]
    if done < total:
        pace = f"at {state['records_per_second']:,.1f} records a second on {counted(state['ranks'], 'rank')}"
        lines.append(f"time left     {'not known yet' if left is None else f'{duration(left)}, {pace}'}")
    return "\n".join(lines)


def status(arguments: Namespace) -> int:
    with ResultFile(arguments.file) as result:
        state = job_status(result)
    print(json.dumps(state, indent=1) if arguments.format == "json" else _describe(arguments.file, state))
    return COMPLETE


def stats(arguments: Namespace) -> int:
    chosen = _format(arguments, "text")
    with ResultFile(arguments.file) as result:
        quantiles = arguments.quantiles or QUANTILES
        statistics = Statistics(result, arguments.confidence, quantiles, arguments.bins or 100, _energy(arguments))
        names = [arguments.table] if arguments.table else statistics.usual_tables(everything=chosen == "json")
        made = {name: statistics.table(name) for name in names[: 1 if chosen == "csv" else None]}
        if "summary" in made and not made["summary"] and result.complete.any():
            say("the summary is empty, as it needs the bands -1 and +1; try --table bands", "warning")
        units = {name: result.layout.attributes[name] or "1" for name in ("energy_unit", "length_unit")}
        with _stream(arguments, _needs_mark(result, chosen)) as stream:
            if chosen == "csv":
                say(statistics.counted())
                tables.write_csv(made.values(), stream)
            elif chosen == "json":
                head = {"realisations_counted": result.complete.sum(axis=1).tolist(), **units}
                head |= {"confidence": arguments.confidence, "dos_normalisation": DOS_NORMALISATION}
                stream.write(json.dumps(head)[:-1])
                for name, table in made.items():
                    stream.write(f',\n"{name}": ')
                    tables.write_json([table], stream)
                stream.write("}\n")
            else:
                unit = "; energies in {energy_unit}, lengths in {length_unit}".format(**units)
                stream.write(f"{arguments.file}: {statistics.counted()}{unit * (units['energy_unit'] != '1')}\n")
                for name, table in made.items():
                    note = DOS_NORMALISATION if name == "dos" else f"ci is the {100 * arguments.confidence:g}% interval"
                    stream.write(f"\n{name}: {note}\n{tables.as_text(table)}\n" if table else f"\n{name}: no rows\n")
    return COMPLETE


def export(arguments: Namespace) -> int:
    chosen = _format(arguments, "csv")
    with ResultFile(arguments.file) as result, _stream(arguments, _needs_mark(result, chosen)) as stream:
        (tables.write_csv if chosen == "csv" else tables.write_json)(band_rows(result), stream)
        state = job_status(result)
    if state["done"] < state["total"]:
        say(f"{arguments.file} is unfinished: {state['done']:,} of {state['total']:,} records were exported")
    return COMPLETE


def plot(arguments: Namespace) -> int:
    from pdirac.plots.figures import save_figure
    from pdirac.plots.style import Request

    names = ("point", "realisation", "quantity", "against", "k", "style", "clean", "log", "bins")
    with ResultFile(arguments.file) as result:
        path = _claim(arguments.output or Path(f"{arguments.file.stem}-{arguments.kind}.png"), arguments)
        request = Request(result, energy=_energy(arguments), **{name: getattr(arguments, name) for name in names})
        save_figure(arguments.kind, request, path)
        if not result.complete.all():
            say(f"{arguments.file} is unfinished: {Statistics(result).counted()}")
    print(f"wrote {path}")
    return COMPLETE


def merge(arguments: Namespace) -> int:
    absent = merging.merge(arguments.output, arguments.inputs, arguments.overwrite)
    with ResultFile(arguments.output) as result:
        state = job_status(result)
    print(_describe(arguments.output, state))
    if state["done"] == state["total"]:
        return COMPLETE
    shards = f"; the shards not given are {', '.join(absent[:20])}{', …' * (len(absent) > 20)}" if absent else ""
    print(f"missing       {state['total'] - state['done']:,} records{shards}")
    print(f"run the input with --output {arguments.output} to solve them")
    return STOPPED
