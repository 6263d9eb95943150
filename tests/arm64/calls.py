"""Run on each processor: python calls.py CALLS RESULTS. It makes the pickled calls, and pickles what they wrote."""

import pickle
import platform
import sys
from pathlib import Path

import numpy as np
from mpitemp.cli.main import main

from mpitemp import _sums
from mpitemp.readers.opening import open_trajectory
from mpitemp.readers.protocol import WHOLE, ReadOptions


def into_core(function, written, *arguments):
    getattr(_sums, function)(written, *arguments)
    return written


def exact_sums(words, *arguments):
    _sums.add_moments(words, *arguments)
    merged, values = words[::-1].copy(), np.empty(words.shape[:-1])
    _sums.merge(words, merged)
    _sums.round(merged, values)
    return np.concatenate([words.ravel(), merged.ravel(), values.ravel().view(np.int64)])


def fields(path, *names):
    reader = open_trajectory([str(path)], ReadOptions())
    batch = reader.read(np.arange(len(reader.contents.atoms)), WHOLE, names)
    assert not batch.damage
    return np.concatenate([batch.fields[name].ravel().view(np.int64) for name in names])


def command(*arguments):
    output = Path(sys.argv[2]).with_suffix(".csv")
    assert main([*map(str, arguments), "-o", str(output)]) == 0
    return output.read_bytes()


if __name__ == "__main__":
    calls = pickle.loads(Path(sys.argv[1]).read_bytes())
    results = [globals()[function](*arguments) for function, *arguments in calls]
    Path(sys.argv[2]).write_bytes(pickle.dumps((platform.machine(), results)))
