"""The command line's arguments, and its errors."""

import argparse
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from dlmcov._base.errors import NumericalError
from dlmcov._base.reports import Report, one_line
from dlmcov._version import __version__
from dlmcov.cli.fit import MODELS, run_fit
from dlmcov.cli.forecast import run_backtest, run_forecast
from dlmcov.cli.reading import add_reading_arguments
from dlmcov.experiments import paper
from dlmcov.filtering.estimators.table import CHOICES, ESTIMATORS


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"dlmcov: error: {one_line(message)} (see {self.prog} --help)\n")


def _add_auto_arguments(command: argparse.ArgumentParser) -> None:
    text = "of each season, in rows; 1 for none; default: from the dates"
    command.add_argument("--period", type=float, nargs="+", metavar="N", help=text)
    text = "of a country, region or market, such as US, DE-BY or NYSE"
    command.add_argument("--holidays", metavar="CODE", help=text)
    for name, what in {"counts": "are counts", "nonnegative": "cannot be negative"}.items():
        text = f"whether the series {what}; default: as each one's past suggests"
        command.add_argument(f"--{name}", action=argparse.BooleanOptionalAction, help=text)


def _add_fit_arguments(fit: argparse.ArgumentParser) -> None:
    model = fit.add_argument_group("the model; what is left open is chosen by one-step log score")
    model.add_argument("--model", help=MODELS)
    model.add_argument("--factors", type=int, metavar="N", help="of --model factors; default: 1")
    model.add_argument("--discount", type=float, metavar="D", help="in (0, 1]; 1 is static")
    model.add_argument("--order", type=int, metavar="N", help="of a VAR, or of the factors' VAR")
    model.add_argument("--period", type=float, metavar="N", help="of a season, in rows")
    learning = [name for name in CHOICES if ESTIMATORS[name].learns]
    model.add_argument("--estimator", choices=learning, help="of the covariance; default: spectral")
    text = "below 1, the covariance drifts"
    model.add_argument("--obs-discount", type=float, default=1.0, metavar="B", help=text)
    model.add_argument("--seed", type=int, default=0, help="for a VAR's simulated forecasts")


def _add_file_command(
    commands: Any,
    name: str,
    purpose: str,
    run: Any,
    add_options: Any,
) -> argparse.ArgumentParser:
    command = commands.add_parser(name, help=purpose, description=purpose)
    command.set_defaults(run=run)
    add = command.add_argument
    add("file", metavar="FILE", help="text, a workbook, Parquet or Stata; packed or not")
    add(
        "--columns",
        nargs="+",
        metavar="NAME",
        help="default: all that vary, but counters and flags",
    )
    add("--log", action="store_true", help="model the logarithms of the series")
    add("--horizon", type=int, default=12, metavar="H", help="default: 12 steps")
    add("--level", type=float, default=0.9, help="of the intervals; default: 0.9")
    add_options(command)

    output = command.add_argument_group("output")
    output.add_argument("--json", action="store_true", help="print one JSON object")
    output.add_argument("--plot", metavar="OUT.png", help="draw a picture")
    output.add_argument(
        "--output", metavar="OUT.csv", help="write the table, in the format of its name"
    )

    add_reading_arguments(command)
    return command


def _run_reproduce(options: argparse.Namespace) -> str:
    tables = paper.convergence_tables(options.replications, options.seed)
    tables += paper.gibbs_tables(options.seed)
    fewer = -(-options.replications // 100)  # The sampler takes a thousand passes over each.
    return Report.of([*tables, paper.replicated_table(fewer, options.seed)])


def _parser() -> argparse.ArgumentParser:
    about = "Forecast several series and learn their covariance."
    parser = _Parser(prog="dlmcov", description=about)
    parser.add_argument("--version", action="version", version=f"dlmcov {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    purpose = "forecast the series in a file, with nothing to choose"
    forecast = _add_file_command(commands, "forecast", purpose, run_forecast, _add_auto_arguments)
    forecast.add_argument(
        "--batch",
        action=argparse.BooleanOptionalAction,
        help="each series by itself, from its own end; default: for a long table of many series, "
        "or of series that end at different times",
    )
    text = "add the total and each group's; a series named 'A / x' is in the group 'A'"
    forecast.add_argument("--totals", action="store_true", help=text)
    purpose = "score those forecasts from every row since a start"
    backtest = _add_file_command(commands, "backtest", purpose, run_backtest, _add_auto_arguments)
    backtest.add_argument("--start", metavar="ROW", help="a row or a date; default: the middle")
    purpose = "estimate the observation covariance of a model, and forecast with it"
    _add_file_command(commands, "fit", purpose, run_fit, _add_fit_arguments)
    reproduce = commands.add_parser("reproduce", help="the paper's simulation tables beside ours")
    reproduce.add_argument("--replications", type=int, default=20_000, metavar="N")
    reproduce.add_argument("--seed", type=int, default=0)
    reproduce.set_defaults(run=_run_reproduce)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Names may be beyond the locale.
    collecting = gc.isenabled()
    gc.disable()  # Looking for cycles takes a fifth of a short run, and finds few.
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", UserWarning)
            text = options.run(options)
        for notice in dict.fromkeys(str(warning.message) for warning in caught):
            print(f"dlmcov: note: {one_line(notice)}", file=sys.stderr)
        print(text, flush=True)
    except BrokenPipeError:  # The reader has had enough, as `head` does.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        print("dlmcov: error: interrupted", file=sys.stderr)
        return 130
    except (ImportError, MemoryError, NumericalError, OSError, TypeError, ValueError) as error:
        file = error if isinstance(error, OSError) and error.filename else None
        named = file and f"{file.filename}: {file.strerror}"
        print(f"dlmcov: error: {one_line(named or error)}", file=sys.stderr)
        return 1
    finally:
        if collecting:
            gc.enable()
    return 0
