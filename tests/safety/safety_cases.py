"""The tables, models and short calls that the tests of this folder share."""

import re
import warnings

import numpy as np

import fiberwalk as fw

TABLE = [[3, 1, 2], [1, 4, 1], [2, 1, 3]]
MOVES = fw.markov_basis(fw.Independence(), (3, 3)).to_array().T
COMMON, QUASI = fw.CommonDiagonal(), fw.QuasiIndependence()
CORNER = fw.ChangePoint([(1, 1)])
DEGENERATE = [
    [[5]],
    [[0]],
    [[1, 2, 3]],
    [[1], [2], [3]],
    np.zeros((3, 3)),
    np.ones((3, 3), dtype=bool),
    np.eye(3),
    1 - np.eye(3),
    [[0, 0, 0], [1, 2, 3], [0, 0, 0]],
    [[10**11 - 2, 0, 0], [0, 0, 1], [0, 1, 0]],
]


def first_cell(tables):
    return tables[:, 0, 0]


def fault(function, arguments):
    """What is wrong with the way that a call ends, if anything."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fw.TableNotice)
            function(**arguments)
    except (FileNotFoundError, fw.TableFileError):
        return None
    except (TypeError, ValueError) as error:
        # Our own refusals are sentences. Those of Python and NumPy are not.
        return None if re.match(r"[`A-Z\d].*[.?]$", str(error), re.S) else repr(error)
    except Exception as error:
        return repr(error)
    return None


def run(method, model, **options):
    if method != "exact":
        options |= {"n_samples": 200, "burn_in": 20, "thin": 3, "chains": 2}
    result = fw.conditional_test(TABLE, model, method=method, rng=1, **options)
    return np.append(result.null_distribution, result.pvalue)


QUICK_JOBS = {
    "direct": lambda: run("direct", fw.Independence()),
    "metropolis": lambda: run("metropolis", fw.Independence()),
    "function": lambda: run("direct", fw.Independence(), statistic=first_cell, workers=2),
    "own moves": lambda: fw.metropolis(TABLE, MOVES, 200, rng=1).steps,
}
JOBS = QUICK_JOBS | {
    "sample": lambda: fw.sample(TABLE, CORNER, 200, rng=1),
    "exact": lambda: run("exact", fw.Independence()),
    "direct, with cores": lambda: run("direct", COMMON),
    "collapsed": lambda: run("collapsed", COMMON),
    "ratio": lambda: run("metropolis", COMMON, against=QUASI),
}
