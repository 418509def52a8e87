"""Stretches of a fault-free log that cannot have been fault-free.

Each signal is compared with its median, and with a least-squares fit to the others. A stretch is
bad if it is far off, begins or ends abruptly, has few like it, and is no mode of its own. What
recurs is how the plant behaves, and what comes on gradually is a start-up.
"""

import numpy as np
from scipy.ndimage import median_filter

from polydiag._support.arrays import Flags, Floats, Indices

_MOST = 0.2  # of the rows may be bad, so errors are measured by the quantile below that
_ODD, _FAR = 3.3, 5.0  # times that quantile: 4.2 and 6.4 standard deviations of Gaussian noise
_FEW, _JOINED, _SHORTEST = 5, 10, 3
_WILD = 10.0  # times the usual range, for a lone value


def bad_rows(x: Floats, measured: Flags, resolution: Floats) -> Flags:
    """`x` has no missing values. Only `measured` columns are judged."""
    usual = np.subtract(*np.quantile(x, [0.95, 0.05], axis=0))
    spikes = np.abs(x - median_filter(x, (5, 1), mode="mirror")) > _WILD * usual
    bad = spikes[:, measured & (usual > 0)].any(axis=1)
    for errors_of in (_from_median, _from_others, _from_others):
        found = bad.copy()
        for errors, least in zip(errors_of(x, ~bad).T[measured], resolution[measured], strict=True):
            for rows in _far_off(errors, least):
                if not _is_mode(x[:, ~measured], rows):
                    found[max(rows.start - _SHORTEST, 0) : rows.stop + _SHORTEST] = True
        bad = found if found.mean() <= _MOST else bad
    return bad


def _from_median(x: Floats, good: Flags) -> Floats:
    return x - np.median(x[good], axis=0)


def _from_others(x: Floats, good: Flags) -> Floats:
    scale = x[good].std(axis=0) + 1e-30
    scaled = (x - x[good].mean(axis=0)) / scale
    precision = np.linalg.inv(
        scaled[good].T @ scaled[good] / good.sum() + 1e-9 * np.eye(len(scale))
    )
    return _from_median(scaled @ precision / precision.diagonal() * scale, good)


def _far_off(errors: Floats, resolution: float) -> list[slice]:
    unit = np.quantile(np.abs(errors), 1 - _MOST)
    if unit < resolution / 2:  # mostly at rest, so it has no noise to compare with
        return []
    sizes = np.abs(errors) / unit
    odd = [
        rows
        for rows in stretches_of(np.flatnonzero(sizes > _ODD))
        if rows.stop - rows.start >= _SHORTEST
    ]
    steps = np.abs(np.diff(errors, prepend=errors[0], append=errors[-1])) / unit

    def is_bad(rows: slice) -> bool:
        size = np.median(sizes[rows])
        return bool(size > _FAR and steps[rows.start : rows.stop + 1].max() > max(_FAR, size / 2))

    return list(filter(is_bad, odd)) if len(odd) <= _FEW else []


def _is_mode(settings: Floats, rows: slice) -> bool:
    elsewhere = np.delete(settings, rows, axis=0)
    middle = settings[(rows.start + rows.stop) // 2]
    return bool(((elsewhere == middle).mean(axis=0) < _MOST / 2).any())


def stretches_of(rows: Indices) -> list[slice]:
    groups = np.split(rows, np.flatnonzero(np.diff(rows) > _JOINED) + 1)
    return [slice(int(group[0]), int(group[-1]) + 1) for group in groups if len(group)]
