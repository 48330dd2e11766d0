"""Go through a record that is held in arrays, a chunk at a time."""

from contextlib import closing
from typing import Any

import numpy as np
from tqdm import tqdm

from ...common import AssumptionError, bar_options, checks
from ...common.columns import Arrays, is_array
from .sums import Sums

_CHUNK = 2**15  # pulses; few enough to stay in the processor's cache


def sum_arrays(setting: Any, intensity: Any, xi: int, pulse: Any, progress: bool | None) -> Sums:
    """The sums of the arguments of ``TruncatedGaussian.from_records``."""
    if pulse is None:
        _check_index(intensity)
    numbered = {} if pulse is None else {"pulse": pulse}
    arrays = Arrays.of("records", {"setting": setting, "intensity": intensity, **numbered})
    record, length = Sums(arrays.origin, arrays.address, xi), len(arrays.cells["setting"])
    # Once it has freed a large block, glibc stops mapping each chunk's temporaries afresh,
    # which would take as long as the sums do.
    np.empty(32 * _CHUNK)
    with closing(progress_bar(length, "pulse", progress)) as bar:
        for start in range(0, length, _CHUNK):
            places = range(start, min(start + _CHUNK, length))
            labels = arrays.cells["setting"][start : places.stop]
            labels = np.asanyarray(labels) if is_array(labels) else list(map(str, labels))
            reading = _numbers(arrays, "intensity", places, checks.MAX_INTENSITY)
            pulses = _numbers(arrays, "pulse", places, 2**62) if numbered else None
            steps = None if pulses is None else record.steps(pulses, places)
            record.add(labels, np.asarray(reading, float), places, steps)
            bar.update(len(places))
    return record


def progress_bar(total: int, unit: str, progress: bool | None) -> tqdm:
    """A bar for a record."""
    return tqdm(desc="records", total=total, unit=unit, unit_scale=True, **bar_options(progress))


def _numbers(arrays: Arrays, name: str, places: range, limit: float) -> np.ndarray:
    """A slice of a column, within ±limit. One cell at a time is checked only if one is odd."""
    values = np.asanyarray(arrays.cells[name][places.start : places.stop])
    is_plain = values.ndim == 1 and values.dtype.kind in "iuf" and not np.ma.is_masked(values)
    if is_plain and -limit <= values.min() and values.max() <= limit:
        return np.asarray(values)
    return np.array([arrays.number(i, name, limit, low=-limit) for i in places])


def _check_index(series: Any) -> None:
    """Refuse a column of a data frame whose rows were filtered, sorted or joined."""
    index: Any = getattr(series, "index", None)
    is_numbered = getattr(getattr(index, "dtype", None), "kind", "") in ("i", "u")
    if is_numbered and np.any(np.diff(index) != 1):
        raise AssumptionError(
            "the index of intensity does not rise in steps of 1, so the fit would join pulses that "
            "were not neighbours. If the index numbers the pulses, sort by it and pass "
            "pulse=intensity.index. If the rows are consecutive pulses, pass "
            "pulse=range(len(intensity))"
        )
