"""From a source and a link to an asymptotic key rate.

`key_rate` takes four steps: check the arguments, pose the programs of the chosen analysis, solve
each distinct one, and put the proven bounds into the key-rate formula. Measured data are also
tested for signs of a false assumption.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from . import signs
from .certificate import checker_for, needs_witness, pose
from .common import Floats, InfeasibleError, checks, ordered_map, pattern_name
from .links import Channel, Counts, Observations, has_own_gains
from .paper import check as paper_check
from .paper import search as paper_search
from .program.data import Program, Solution
from .program.results import HistoryResult, KeyRate
from .sources import Source, check_overrides
from .tight import check as tight_check
from .tight import search as tight_search

_SEARCHES = {paper_check: paper_search, tight_check: tight_search}  # with `solve` and `solve_all`


def key_rate(
    source: Source,
    link: Channel | Observations,
    *,
    analysis: str = "paper",
    method: str = "conic",
    q_z: checks.Bases | None = None,
    f_ec: float = 1.16,
    n_cut: int = 10,
    reference: Channel | None = None,
    n_jobs: int | None = None,
    unproven: bool = False,
) -> KeyRate:
    """A proven lower bound on the asymptotic secret-key rate, in bits per pulse.

    Args:
        source: The model of the transmitter. For measured data, it must have been given its
            intensities and probabilities.
        link: A channel to simulate, or measured gains and error rates.
        analysis: ``"paper"`` couples the yields by CS constraints. ``"tight"`` is our own,
            unreviewed derivation: likelihood cuts, and what is known of empty pulses. It also
            takes data that are not sorted by history, and ignores ``method`` and ``reference``.
        method: ``"conic"`` finds the optimum with Clarabel. ``"ipopt"`` is the paper's two
            stages. ``"canonical"`` solves one LP, linearised at a channel's Fock-state values,
            and ``"iterative"`` goes on to linearise again at each LP's solution.
        q_z: The probability with which Alice and Bob each choose the Z basis, or a pair with
            Alice's and Bob's. Measured data need it. For a simulation the default is the limit 1.
        f_ec: The cost of error correction, as a multiple of the Shannon limit.
        n_cut: The largest photon number that gets its own variables.
        reference: The channel at whose values to linearise; by default ``link``. With
            :class:`Observations`, ``canonical`` and ``iterative`` need one. ``ipopt`` uses it
            only if its own candidate is poor.
        n_jobs: The number of joblib workers that share the programs; -1 for all cores.
        unproven: Give a number even if the data show a false assumption. The result then says
            that it is not proven, lists its ``warnings``, and :func:`verify` refuses it.

    Returns:
        A :class:`KeyRate`, whose ``rate`` is the bound. It prints as a table.

    Raises:
        ValueError: For a bad or a missing argument. The other two are kinds of it.
        AssumptionError: If the data show that an assumption of the proof is false.
        InfeasibleError: If no yields can explain the data.

    Example:
        >>> source = qkd.CoarseGrained(delta_max=1e-4, xi=1)
        >>> round(qkd.key_rate(source, qkd.Channel(50)).rate, 5)
        0.01083
    """
    paper_search.check_method(method)
    analysis, n_jobs = checks.analysis(analysis), checks.jobs(n_jobs)
    unproven = checks.flag("unproven", unproven)
    _check_kinds(source, link, analysis)
    if isinstance(link, Observations) and not link.is_simulated:
        check_stated(source, ["key_rate q_z=, the probability of the Z basis"] * (q_z is None))
    q_z, f_ec, n_cut = checks.protocol(1 if q_z is None else q_z, f_ec, n_cut)
    if reference is not None:
        checks.instance("reference", reference, Channel, "a Channel")
    elif isinstance(link, Channel):
        reference = link

    checker, cases = pose(source, link, n_cut, analysis)
    search = _SEARCHES[checker]
    points = search.reference_points(method, reference, n_cut) if checker is paper_check else {}
    warnings: tuple[str, ...] = ()
    if isinstance(link, Observations):
        warnings = signs.settle(signs.in_gains(source, link, q_z, analysis, n_cut), unproven)

    batches = _distinct([program for _, _, programs in cases for program in programs])
    witnessed = needs_witness(source, link)
    tasks = [(batch, method, points.get(batch[0].sense), witnessed) for batch in batches]
    solved: dict[object, Solution] = {}
    try:
        for batch, found in zip(batches, ordered_map(search.solve_all, tasks, n_jobs), strict=True):
            solved.update(zip((program.fingerprint for program in batch), found, strict=True))
    except InfeasibleError as error:
        raise InfeasibleError(f"{error}. {_likely_cause(link)}") from None

    histories, further, proven = [], [], []
    for block, signal, programs in cases:
        solutions = tuple(solved[program.fingerprint] for program in programs)
        histories.append(
            HistoryResult(pattern_name(block.history, len(block.tail)), *solutions[:3])
        )
        further.append(solutions[3:])  # the paper's analysis has only P1 to P3
        proven.append((block, signal, [solution.bound for solution in solutions]))
    bounds, z0_lower = checker.rate(proven, source.probabilities, q_z, f_ec)
    result = KeyRate(
        rate=max(0.0, bounds.margin),
        **bounds._asdict(),
        histories=tuple(histories),
        source=source,
        link=link,
        method=method,
        q_z=q_z,
        f_ec=f_ec,
        n_cut=n_cut,
        analysis=analysis,
        z0_lower=z0_lower,
        empty=tuple(filter(None, further)),
    )
    warnings += signs.settle(signs.rate_too_good(result), unproven)
    return replace(result, unproven=unproven, warnings=warnings)


def programs(
    source: Source, link: Channel | Observations, n_cut: int = 10, *, analysis: str = "paper"
) -> list[tuple[Program, Program, Program]]:
    """P1, P2 and P3 for each history that can occur, as data to inspect or to :func:`solve`.

    Returns:
        A list with three :class:`Program` objects for each history.
    """
    _check_kinds(source, link, checks.analysis(analysis))
    _, cases = pose(source, link, n_cut, analysis)
    return [(p1, p2, p3) for _, _, (p1, p2, p3, *_) in cases]


def solve(program: Program, method: str = "conic", reference: Floats | None = None) -> Solution:
    """Bound one program.

    Args:
        program: One of :func:`~qkdlib.programs`.
        method: As for :func:`~qkdlib.key_rate`. A program of the tight analysis ignores it.
        reference: The yields ``[n]`` or ``[a, n]`` at which ``canonical`` and ``iterative`` take
            their first tangents. ``ipopt`` falls back on them.

    Returns:
        A :class:`Solution`, with the proven ``bound`` and its ``multipliers``.

    Raises:
        InfeasibleError: If the checker proves that the program has no feasible point.
    """
    paper_search.check_method(method)
    checks.instance("program", program, Program, "one of the programs from qkdlib.programs")
    return _SEARCHES[checker_for(program.block)].solve(program, method, reference)


def with_witnesses(result: KeyRate) -> KeyRate:
    """The result, with any feasible points that ``verify`` asks for and its method did not seek."""
    has_yields = all(s.yields is not None or s.witness is not None for s in result.solutions)
    if has_yields or result.analysis != "paper" or not needs_witness(result.source, result.link):
        return result
    (_, cases), witnessed = pose(result.source, result.link, result.n_cut, "paper"), {}
    for (_, _, programs), solutions in zip(cases, result.by_history, strict=True):
        for program, solution in zip(programs, solutions, strict=True):
            if solution not in witnessed:
                witnessed[solution] = paper_search.with_witness(program, solution)
    histories = (HistoryResult(h[0], *map(witnessed.__getitem__, h[1:])) for h in result.histories)
    return replace(result, histories=tuple(histories))


def check_source(source: Any, analysis: str = "tight") -> None:
    """Raise unless ``source`` is one that this analysis can take. Finite keys use the tight one."""
    kinds = "Ideal, CoarseGrained, FineGrained, Fading or TruncatedGaussian"
    checks.instance("source", source, Source, kinds)
    if analysis == "tight":
        check_overrides(source)


def check_stated(source: Source, missing: Sequence[str]) -> None:
    """Raise if measured data would take one of the paper's defaults, or an argument is missing."""
    needs = [f"the source {name}=(...)" for name in source.defaults] + list(missing)
    anew = ". Make the source anew, as a copy keeps its defaults" if source.defaults else ""
    if needs:
        raise ValueError(
            "measured data take none of the paper's defaults, which could give too long a key. "
            f"State what your system really used: give {', and '.join(needs)}{anew}"
        )


def _check_kinds(source: object, link: object, analysis: str) -> None:
    check_source(source, analysis)
    hint = " (pass Counts to key_length, or use their to_observations())" * isinstance(link, Counts)
    checks.instance("link", link, (Channel, Observations), f"a Channel or Observations{hint}")


def _likely_cause(link: Channel | Observations) -> str:
    """Why no yields may explain this link's gains."""
    if isinstance(link, Observations):
        return (
            "Gains are taken as exact, so counting noise from too few counts can be the whole "
            "cause. The vacuum's error rate is the noisiest, and may be left empty. Or give "
            "key_length the counts of each basis, as it allows for their noise"
        )
    if has_own_gains(link):
        return f"The gains of {type(link).__name__} must be Poisson averages of yields in [0, 1]"
    return (
        "These gains were simulated at each pattern's mean intensity, which is too crude for a "
        "wide distribution on a link with little loss"
    )


def _distinct(programs: list[Program]) -> list[list[Program]]:
    """Each program once, in batches of those that differ only in their targets.

    A channel's P1 and P2 are the same program. In the paper's analysis, each batch holds one.
    """
    batches: dict[object, dict[object, Program]] = {}
    for program in programs:
        batches.setdefault(program.constraints, {}).setdefault(program.target, program)
    return [list(batch.values()) for batch in batches.values()]
