"""Reading a table against numpy.loadtxt, side by side, in CPU time.

python benchmarks/reading.py [REPEATS]

numpy.loadtxt cannot read words, so beside a table with words it reads the same table with a digit for each word.
"""

import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from agentsim.files.options import TableOptions
from agentsim.files.tables.dataset import read_dataset
from agentsim.files.tables.row_values import TargetKind

TARGET = 1.5


def table(rows: int, columns: int, decimals: int = 6) -> pd.DataFrame:
    values = np.random.default_rng(0).normal(scale=30, size=(rows, columns)).round(decimals)
    names = [*(f"x{column}" for column in range(1, columns)), "y"]
    return pd.DataFrame(values if decimals else values.astype(int), columns=names)


def cpu_time(read: Callable[[], object]) -> float:
    began = time.process_time()
    read()
    return time.process_time() - began


def compare(title: str, frame: pd.DataFrame, repeats: int, kind: TargetKind = "real", **words: list[str]) -> float:
    codes = {name: np.random.default_rng(1).integers(len(levels), size=len(frame)) for name, levels in words.items()}
    with tempfile.TemporaryDirectory() as folder:
        ours, theirs = Path(folder, "words.csv"), Path(folder, "digits.csv")
        frame.assign(**{name: np.array(words[name])[codes[name]] for name in words}).to_csv(ours, index=False)
        frame.assign(**codes).to_csv(theirs, index=False)
        read = partial(read_dataset, [str(ours)], TableOptions(target="y"), kind)
        load = partial(np.loadtxt, theirs, delimiter=",", skiprows=1)
        # In turns, so that a change in the machine's load falls on both.
        times = [(cpu_time(read), cpu_time(load)) for _ in range(repeats)]
    ratio = statistics.median(own / other for own, other in times)
    own, other = np.median(times, axis=0)
    print(f"{title:34}{len(frame):>9,} × {frame.shape[1]:<4}{own:9.3f}{other:9.3f}{ratio:7.2f}", flush=True)
    return ratio


def main(repeats: int) -> int:
    print(f"{'Table':34}{'Shape':>12}    {'ours (s)':>9}{'loadtxt':>9}{'ratio':>7}")
    usual = table(100_000, 20)
    plain = [
        compare("6 decimals", usual, repeats),
        compare("17 digits", table(50_000, 20, 15), repeats),
        compare("whole numbers", table(100_000, 20, 0), repeats),
        compare("narrow", table(500_000, 3), repeats),
        compare("wide", table(5_000, 400), repeats),
    ]
    compare("a yes/no column", usual, repeats, x1=["no", "yes"])
    compare("a category of 4 levels", usual, repeats, x1=["north", "south", "east", "west"])
    compare("a yes/no target", usual, repeats, "binary", y=["no", "yes"])
    print(f"The largest ratio on numbers alone is {max(plain):.2f}. The target is {TARGET}.")
    return 0 if max(plain) <= TARGET else 1


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 5))
