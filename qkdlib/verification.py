"""Prove a result again from its inputs and its multipliers, with no solver.

See the chapter "Certificates".
"""

import math
from dataclasses import replace
from typing import overload

from . import signs
from .certificate import needs_witness, pose
from .common import AssumptionError, VerificationError, checks, require
from .finite.check_costs import Terms
from .finite.check_key import ProtocolKey, certified_key, rules_for
from .program.check_duality import certified_bound
from .program.check_feasibility import explains, gap, shown_possible
from .program.data import Coupling, Program, Solution
from .program.results import KeyRate
from .sources import tight_blocks_afresh


class UnprovenError(VerificationError, AssumptionError):
    """A result rests on an assumption that its own data contradict."""


@overload
def verify(result: KeyRate) -> float: ...
@overload
def verify(result: ProtocolKey) -> int: ...
def verify(result: KeyRate | ProtocolKey) -> float:
    """Prove a result again from its source's parameters, its data, and its multipliers or bet.

    No solver runs, and no block, bound or status from the first run is used. The bound is proven
    with outward rounding. Two more claims are checked numerically, to a relative 2e-7: that some
    yields explain the data, and each ``gap``, which decides ``optimal``. That a planned bet was
    made before the run is taken on trust.

    Returns:
        The proven rate or number of bits, which is at least the result's.

    Raises:
        VerificationError: If the result claims more than is proven, is marked as not proven, or
            has data that show a false assumption. In the last two cases it is an
            :class:`AssumptionError` too.

    Example:
        >>> result = qkd.key_rate(qkd.Ideal(), qkd.Channel(50))
        >>> qkd.verify(result) == result.rate
        True
    """
    if step := getattr(result, "upgrade_step", None):  # a stored kind of result
        raise VerificationError(step)
    checks.instance("result", result, (KeyRate, ProtocolKey), "a KeyRate or a ProtocolKey")
    try:
        if result.unproven or result.warnings:
            raise _unproven(result.warnings or ("it was computed with unproven=True",))
        proven = _verify_rate(result) if isinstance(result, KeyRate) else _verify_key(result)
        if found := tuple(signs.in_result(result)):
            raise _unproven(found)
    except (ArithmeticError, AttributeError, LookupError, TypeError) as error:
        raise VerificationError(f"the result is malformed: {error}") from None
    return proven


def _unproven(found: tuple[str, ...]) -> UnprovenError:
    return UnprovenError(f"the result is not proven, because {signs.listed(found)}")


def _verify_key(key: ProtocolKey) -> int:
    source, protocol, terms = key.source, key.protocol, Terms(*key.terms).checked()
    try:
        protocol.check_settings(key.counts, source.probabilities)
        (block,) = source.pool(tight_blocks_afresh(source, checks.cut_off(key.n_cut)), 0)
        rules = rules_for(source, block, protocol, terms.secrecy)
        proven = certified_key(source, key.counts, terms, rules, key.bet)
    except ValueError as error:
        raise VerificationError(f"the source, counts and bet do not fit: {error}") from None
    require("bits", key.bits, proven.bits)
    for name in "margin", "entropy":  # the misfit's last digits depend on the processor
        require(name, getattr(key, name), getattr(proven, name) + 1e-3)
    for name in "xi", "distance":
        require(name, getattr(key, name), getattr(proven, name), -1)
    if not all(math.isclose(key.costs.get(k, 0), v, abs_tol=1) for k, v in proven.costs.items()):
        raise VerificationError(f"the costs are given as {key.costs}, but are {proven.costs}")
    return proven.bits


def _verify_rate(result: KeyRate) -> float:
    source, link = result.source, result.link
    q_z, f_ec, n_cut = checks.protocol(result.q_z, result.f_ec, result.n_cut)
    checker, cases = pose(source, link, n_cut, checks.analysis(result.analysis), afresh=True)
    if len(cases) != len(result.histories) or len(result.empty) not in (0, len(cases)):
        raise VerificationError(
            f"the source has {len(cases)} histories, but there are proofs for "
            f"{len(result.histories)}"
        )
    proven, witnessed = [], needs_witness(source, link)
    for (block, signal, programs), history, solutions in zip(
        cases, result.histories, result.by_history, strict=True
    ):
        if len(solutions) != len(programs):
            raise VerificationError(f"the proofs are not those of the {result.analysis} analysis")
        after = f" after '{history.history}'" if history.history else ""
        bounds = []
        for posed, solution in zip(programs, solutions, strict=True):
            program, name = checker.solved_program(posed, solution), posed.name + after
            bounds.append(_verify_solution(checker.COUPLING, program, solution, name, witnessed))
        proven.append((block, signal, bounds))
    (margin, z1, x1, e1), z0 = checker.rate(proven, source.probabilities, q_z, f_ec)
    require("rate", result.rate, max(0.0, margin))
    require("margin", result.margin, margin)
    require("z0_lower", result.z0_lower, z0)
    require("z1_lower", result.z1_lower, z1)
    require("x1_lower", result.x1_lower, x1)
    require("e1_upper", result.e1_upper, e1, -1)
    return max(0.0, margin)


def _verify_solution(
    coupling: Coupling, program: Program, solution: Solution, name: str, witnessed: bool
) -> float:
    try:
        bound = certified_bound(coupling, program, solution.multipliers)
    except (IndexError, ValueError):
        raise VerificationError(f"the multipliers for the bound of {name} do not fit it") from None
    require(f"the bound of {name}", solution.bound, bound, program.sense)
    if witnessed and not shown_possible(coupling, program, replace(solution, bound=bound)):
        raise VerificationError(
            f"the data of {name} are not shown to be possible: the result holds no yields that "
            "explain them and lie within its bound"
        )
    if solution.gap is not None and not solution.gap >= 1:
        yields = solution.yields
        if yields is None or not explains(coupling, program, yields):
            raise VerificationError(f"the gap of {name} rests on no feasible candidate")
        true_gap = gap(program, solution.bound, float(yields[program.target]))
        require(f"the gap of {name}", solution.gap + 1e-12, true_gap, -1)
    return bound
