"""Key rates over distance, as in Figures 1 and 2 of Pivoluska and Araújo, and the reach."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from tqdm import tqdm

from ..common import FilePath, Floats, Names, Table, Tabular, bar_options, checks, ordered_map
from ..keyrate import key_rate
from ..links import Channel
from ..links.moving import moved
from ..paper.search import METHODS
from ..program.results import OPTIMAL_GAP, analysis_name
from ..sources import Source

_FARTHEST_KM = 100_000.0


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Tabular):
    """One array for each quantity of :class:`KeyRate`, with an entry for each distance.

    Attributes:
        gap: NaN for a method with no candidate.
        iterations: The first solver's iterations, averaged over a point's distinct programs.
        linear_programs: The number of LPs solved for a point.
        analysis: ``"paper"`` or ``"tight"``.
    """

    method: str
    distance_km: Floats
    rate: Floats
    z1_lower: Floats
    x1_lower: Floats
    e1_upper: Floats
    gap: Floats
    iterations: Floats
    linear_programs: Floats
    z0_lower: Floats
    analysis: str = "paper"

    @property
    def optimal(self) -> np.ndarray:
        """For each point, :attr:`KeyRate.optimal`."""
        return self.gap <= OPTIMAL_GAP

    def to_csv(self, path: FilePath) -> None:
        """Write every array with every digit. Returns nothing."""
        from ..files.writer import write_csv

        columns = {name: getattr(self, name).tolist() for name in ARRAYS}
        columns["gap"] = [None if math.isnan(gap) else gap for gap in columns["gap"]]
        labels = {name: [getattr(self, name)] * len(self.rate) for name in LABELS}
        write_csv(path, {**columns, **labels})

    @classmethod
    def from_csv(
        cls,
        path: FilePath,
        *,
        sheet: str | None = None,
        columns: Names | None = None,
        encoding: str | None = None,
    ) -> Self:
        """Return the sweep that :meth:`to_csv` wrote. A file holds its numbers, and no proofs.

        ``columns`` gives the file's own headings, as ``{"distance_km": "L"}``.
        """
        from ..files import sweep_tables

        return cls(**sweep_tables.read(path, sheet, columns, encoding))

    def table(self) -> Table:
        shown = ARRAYS[:6]
        rows = zip(*(getattr(self, name).tolist() for name in shown), strict=True)
        loose = np.count_nonzero(~self.optimal)
        note = f"; {loose} points are valid, but not shown to be optimal" if loose else ""
        how = analysis_name(self.analysis, self.method)
        return Table(shown, rows, f"Sweep by the {how}{note}")


LABELS = {"method": METHODS, "analysis": checks.ANALYSES}
ARRAYS = [f.name for f in fields(Sweep) if f.name not in LABELS]


def sweep(
    source: Source,
    distances_km: Iterable[float],
    channel: Channel | None = None,
    *,
    method: str = "conic",
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Sweep:
    """The key rate at each distance.

    Args:
        source: The model of the transmitter.
        distances_km: The distances, in any order.
        channel: The link's other parameters; its own distance is not used.
        method: As for :func:`key_rate`.
        n_jobs: The number of joblib workers that share the points; -1 for all cores.
        progress: Whether to show a bar. By default only a terminal or a live notebook gets one.
        options: Other arguments of :func:`key_rate`, such as ``analysis``.

    Returns:
        A :class:`Sweep`, whose arrays are in the order of ``distances_km``.

    Example:
        >>> curve = qkd.sweep(qkd.Ideal(), [0, 50, 100])
        >>> curve.rate.round(4).tolist()
        [0.1627, 0.0156, 0.0016]
    """
    distances = checks.sequence("distances_km", distances_km)
    if not distances:
        raise ValueError("distances_km must hold at least one distance")
    links = [_at(channel, distance) for distance in distances]
    n_jobs, options = checks.jobs(n_jobs), {**options, "method": method}
    # The first point runs here: it checks the arguments and prepares the source for the workers.
    rows = [_point(source, links[0], {**options, "n_jobs": n_jobs})]
    tasks = [(source, link, {**options, "n_jobs": 1}) for link in links[1:]]
    points = ordered_map(_point, tasks, n_jobs)
    rows.extend(tqdm(points, method, len(links), initial=1, unit="point", **bar_options(progress)))
    arrays = dict(zip(ARRAYS, np.array(rows).T.copy(), strict=True))
    return Sweep(method, **arrays, analysis=options.get("analysis", "paper"))


def max_distance(
    source: Source, channel: Channel | None = None, *, tolerance_km: float = 0.01, **options: Any
) -> float:
    """The reach: the greatest distance with a proven positive rate, or 0 if there is none at 0 km.

    Bisection finds a distance that has key, within ``tolerance_km`` of one that has none.
    The other arguments are those of :func:`sweep` and :func:`key_rate`.

    Returns:
        That distance, in km.

    Example:
        >>> qkd.max_distance(qkd.Ideal(), tolerance_km=10)
        272.0
    """
    tolerance_km = checks.number("tolerance_km", tolerance_km, 1e-9)

    def has_key(distance: float) -> bool:
        return key_rate(source, _at(channel, distance), **options).rate > 0

    if not has_key(0):
        return 0.0
    near, far = 0.0, 64.0
    while has_key(far):
        if far > _FARTHEST_KM:
            raise ValueError(
                f"there is still key at {far:g} km; is the channel's loss_db_per_km 0?"
            )
        near, far = far, 2 * far
    while far - near > tolerance_km:
        middle = (near + far) / 2
        near, far = (middle, far) if has_key(middle) else (near, middle)
    return near


def _at(channel: Channel | None, distance_km: float) -> Channel:
    if channel is None:
        return Channel(distance_km)
    checks.instance("channel", channel, Channel, "a Channel (measured data have one distance)")
    return moved(channel, distance_km)


def _point(source: Source, channel: Channel, options: dict[str, Any]) -> list[float]:
    result = key_rate(source, channel, **options)
    bounds = result.rate, result.z1_lower, result.x1_lower, result.e1_upper
    gap, solutions = math.nan if result.gap is None else result.gap, result.solutions
    iterations = sum(s.iterations for s in solutions) / len(solutions)
    linear_programs = sum(s.linear_programs for s in solutions)
    return [channel.distance_km, *bounds, gap, iterations, linear_programs, result.z0_lower]
