"""The `firmwatt` command. Heavy packages are imported inside the commands, so that `--help` answers at once."""

import gc
import os
import signal
import sys
import time
from typing import Annotated

import typer

import firmwatt
from firmwatt.cli.act import act
from firmwatt.cli.commands import command_of
from firmwatt.cli.flags import CarefulCommand
from firmwatt.cli.fleet import batch, sweep
from firmwatt.cli.read import read
from firmwatt.cli.serve import serve
from firmwatt.cli.start import demo, init
from firmwatt.jobs import JOBS
from firmwatt.model.errors import FirmwattError, InfeasibleError, InputError

started = 0.0  # the command, by the monotonic clock
app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
_backtests = typer.Typer(no_args_is_help=True, help="What would have happened on real days?")
app.command(cls=CarefulCommand)(demo)
app.command(cls=CarefulCommand)(init)
for _job in JOBS.values():
    app.command(_job.name, cls=CarefulCommand)(command_of(_job, _job.plan))
    if _job.backtest:
        _backtests.command(_job.name, cls=CarefulCommand)(command_of(_job, _job.backtest))
for _command in (act, sweep, batch, read, serve):
    app.command(cls=CarefulCommand)(_command)
app.add_typer(_backtests, name="backtest")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"firmwatt {firmwatt.__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Plan batteries for an uncertain future, and see how well each plan holds. Start with: firmwatt demo"""


def run(arguments: list[str], seconds_so_far: float = 0.0) -> int:
    """Run a command, and return its exit status."""
    global started
    started = time.monotonic() - seconds_so_far
    try:
        app(arguments, prog_name="firmwatt")
    except SystemExit as stop:
        return int(stop.code or 0)
    except FirmwattError as error:
        from firmwatt.cli.terminal import complain

        is_infeasible = isinstance(error, InfeasibleError)
        complain("Infeasible" if is_infeasible else "Error", str(error))
        return 3 if is_infeasible else 2 if isinstance(error, InputError) else 1
    return 0


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small, and its idle threads spin
    # Python would hold Ctrl-C back until HiGHS returns. `write_files` guards its drafts against it.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker")  # it tidies up after workers, noisily
    gc.set_threshold(200_000, 20, 100)  # imports make a million objects that live on, and are not worth searching
    status = run(sys.argv[1:], time.process_time())
    gc.freeze()  # nor again on the way out
    sys.exit(status)
