"""A key rate, with all that its proof needs."""

from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

from ..common import FilePath, Table, Tabular, checks
from ..links import Channel, ChannelGains, Observations
from ..sources import Source
from .data import Solution

OPTIMAL_GAP = 1e-6
UNREVIEWED = "our own derivation, unreviewed"


def analysis_name(analysis: str, method: str) -> str:
    """How a printed result says where it comes from."""
    return (
        f"tight analysis ({UNREVIEWED})" if analysis == "tight" else f"paper's analysis, {method}"
    )


class HistoryResult(NamedTuple):
    """P1, P2 and P3 after one history. Models that ignore the history call theirs ``""``."""

    history: str
    p1: Solution
    p2: Solution
    p3: Solution


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Tabular):
    """What a rate and a finite key have in common."""

    unproven: bool = False
    warnings: tuple[str, ...] = ()

    def to_json(self, path: FilePath) -> None:
        """Write the result and its proof for :func:`read_json`, as a file that runs no code.

        A channel of your own is written as its gains, and a source class of your own is refused.
        A failed write leaves the old file. Returns nothing.
        """
        from ..files.results import write_json

        write_json(self, path)

    def _cautions(self) -> list[str]:
        reason = "for the reasons below" if self.warnings else "as unproven=True was passed"
        verdict = [f"This number is not proven, {reason}."] * self.unproven
        return [*verdict, *(f"Warning: {sign}." for sign in self.warnings)]


@dataclass(frozen=True, eq=False, repr=False)
class KeyRate(Result):
    """A proven lower bound on the asymptotic key rate, with all that its proof needs.

    Attributes:
        rate: Secret bits per pulse sent, at least.
        margin: The rate before it is cut off at zero.
        z1_lower: The least probability that a Z-basis signal pulse holds one photon and clicks.
            It is the paper's eq. (11) without the factor q_Z² p_μ.
        x1_lower: The same in the X basis.
        e1_upper: The greatest probability that an X-basis signal pulse holds one photon and
            clicks with the wrong bit.
        histories: Each program's bound, multipliers, candidate and solver status.
        analysis: ``"paper"``, or ``"tight"`` for our own unreviewed one.
        z0_lower: The least probability that a Z-basis signal pulse is empty and clicks. The
            paper's analysis gives no credit for it, and reports 0.
        empty: For each history of the tight analysis, the solutions that bound the empty
            pulses' yield in Z and in X.
        unproven: Whether it was asked for with ``unproven=True``, or stored with a sign.
        warnings: Each sign of a false assumption. A proven rate has none.
    """

    rate: float
    margin: float
    z1_lower: float
    x1_lower: float
    e1_upper: float
    histories: tuple[HistoryResult, ...]
    source: Source
    link: Channel | Observations | ChannelGains
    method: str
    q_z: checks.Bases
    f_ec: float
    n_cut: int
    analysis: str = "paper"
    z0_lower: float = 0.0
    empty: tuple[tuple[Solution, ...], ...] = ()

    @property
    def by_history(self) -> list[tuple[Solution, ...]]:
        """Each history's solutions, in the order of its programs."""
        both = zip_longest(self.histories, self.empty, fillvalue=())
        return [(*history[1:], *empty) for history, empty in both]

    @property
    def solutions(self) -> list[Solution]:
        """One entry for each distinct program that was solved."""
        return list(dict.fromkeys(s for solutions in self.by_history for s in solutions))

    @property
    def gap(self) -> float | None:
        """The largest gap of any :class:`Solution`, or ``None`` for a method with no candidate."""
        return max((s.gap for s in self.solutions if s.gap is not None), default=None)

    @property
    def optimal(self) -> bool:
        """Whether ``gap`` is at most 1e-6. If not, the rate is still valid but may be loose."""
        return (gap := self.gap) is not None and gap <= OPTIMAL_GAP

    def table(self) -> Table:
        tight = self.analysis == "tight"
        names = ["z0_lower"] * tight + ["z1_lower", "x1_lower", "e1_upper", "gap"]
        rows = [("rate (bits per pulse)", self.rate), *((n, getattr(self, n)) for n in names)]
        how = analysis_name(self.analysis, self.method)
        bases = " and ".join(f"{q:g}" for q in dict.fromkeys(checks.bases(self.q_z)))
        title = f"Key rate by the {how}, q_Z = {bases}, p_μ = {self.source.probabilities[0]:.4g}: "
        if self.unproven:
            title += "not proven"
        else:
            title += "optimal" if self.optimal else "valid, but not shown to be optimal"
        if self.rate == 0 and not tight:
            title += f'. With analysis="tight" ({UNREVIEWED}) there may be key'
        if any(s.relaxed for s in self.solutions):
            title += ". The weakest setting's X error rate fitted no yields, and was left out"
        notes = []
        if isinstance(data := self.link, Observations):
            notes += ["The gains are synthetic."] * data.is_simulated
            notes.append(
                f"Error correction is taken to cost {self.f_ec:g} times the Shannon limit."
            )
            if [*map(tuple, data.measured_rates())] != [data.qber_z, data.qber_x]:
                notes.append("A weaker setting's error rate of 0 was taken as not measured.")
        return Table(["quantity", "value"], rows, title, notes=notes + self._cautions())

    def details(self) -> Table:
        """Each program's candidate, bound, gap and solver status."""
        names = "P1", "P2", "P3", "empty Z", "empty X"
        rows = [
            (h.history or "any", name, s.candidate, s.bound, s.gap and f"{s.gap:.1e}", s.status)
            for h, solutions in zip(self.histories, self.by_history, strict=True)
            for name, s in zip(names, solutions, strict=False)
        ]
        return Table(["history", "program", "candidate", "bound", "gap", "status"], rows, digits=9)
