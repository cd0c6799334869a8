"""`pdirac export`: the bands as rows."""

from argparse import Namespace

from pdirac.analysis import tables
from pdirac.analysis.export import band_rows
from pdirac.analysis.status import job_status
from pdirac.cli.output import needs_mark, output_format, output_stream
from pdirac.errors import COMPLETE, say
from pdirac.store.reader import ResultFile


def export(arguments: Namespace) -> int:
    chosen = output_format(arguments, "csv")
    with ResultFile(arguments.file) as result, output_stream(arguments, needs_mark(result, chosen)) as stream:
        (tables.write_csv if chosen == "csv" else tables.write_json)(band_rows(result), stream)
        state = job_status(result)
    if state["done"] < state["total"]:
        say(f"{arguments.file} is unfinished: {state['done']:,} of {state['total']:,} records were exported")
    return COMPLETE
