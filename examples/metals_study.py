"""The metals study of Triantafyllopoulos (2006), on any file of prices.

python examples/metals_study.py prices.csv --start 2000-01 --rows 210
"""

import argparse
import warnings
from typing import Any

import numpy as np

import dlmcov

# For orders 1 to 10, the discounts of the paper's table.
DISCOUNTS = (0.1, 0.35, 0.65, 0.6, 0.7, 0.75, 0.75, 0.8, 0.95, 0.9)
PRIORS = {"vague": dlmcov.Prior(0, 1000, 1), "default": None}
SKIP = 20  # the rows that set the default prior are scored under neither


def scores(model: Any, prices: Any, prior: dlmcov.Prior | None) -> str:
    """MSSE and MAPE over no-change's, as means over the series, and the log score."""
    try:
        metrics = dlmcov.filter(model, prices, prior).metrics(skip=SKIP)
    except dlmcov.NumericalError:
        return "failed | | "
    figures = metrics.msse.mean(), metrics.relative_mape.mean(), metrics.log_score
    return " | ".join(np.format_float_positional(x, 3, fractional=False, trim="-") for x in figures)


def print_table(models: dict[str, Any], prices: Any) -> None:
    heads = [f"{name}: MSSE | MAPE ratio | log score" for name in PRIORS]
    print(f"\n| model | {' | '.join(heads)} |\n|---|{'--:|' * 3 * len(PRIORS)}")
    for name, model in models.items():
        print(f"| {name} | {' | '.join(scores(model, prices, p) for p in PRIORS.values())} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file")
    parser.add_argument("--columns", nargs="+")
    parser.add_argument("--start", help="the first date")
    parser.add_argument("--rows", type=int, help="how many rows from there")
    parser.add_argument("--log", action="store_true", help="model the logarithms")
    options = parser.parse_args()
    try:
        prices = dlmcov.read_table(options.file, options.columns).loc[options.start :][
            : options.rows
        ]
    except (OSError, ValueError) as error:
        parser.error(str(error))
    if len(prices) <= SKIP:
        parser.error(f"the study needs more than {SKIP} rows, and has {len(prices)}")
    prices, p = np.log(prices) if options.log else prices, prices.shape[1]
    print(f"{', '.join(prices)}: {len(prices)} rows, {prices.index[0]} to {prices.index[-1]}")
    warnings.simplefilter("ignore", dlmcov.PriorWarning)  # the vague prior is off scale on purpose

    orders = {}
    for order, discount in enumerate(DISCOUNTS, start=1):
        orders[f"VAR({order})"] = dlmcov.var(p, order)
        orders[f"TVVAR({order}), δ={discount}"] = dlmcov.var(p, order, discount=discount)
    print_table(orders, prices)
    rivals = {f"TVVAR(2), δ={d}": dlmcov.var(p, 2, discount=d) for d in (0.35, 0.99)}
    rivals |= {
        f"MV-DLM, δ={d}": dlmcov.MatrixDLM(p, [1, 0], [[1, 1], [0, 1]], discount=d)
        for d in (0.35, 0.9)
    }
    rivals |= {f"DWR, δ={d}": dlmcov.dwr(p, d) for d in (0.35, 0.99)}
    print_table(rivals, prices)


if __name__ == "__main__":
    main()
