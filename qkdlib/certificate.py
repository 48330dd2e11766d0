"""Choose the analysis, pose its programs, and offer its checker under public names.

`paper/check.py` and `tight/check.py` offer the same four names: ``programs``, ``COUPLING``,
``solved_program`` and ``rate``. The proof itself is in `program/check_duality.py`, which every
search calls as it goes. See the chapter "Certificates".
"""

from types import ModuleType

from .links import Channel, ChannelGains, Gains, Observations, has_own_gains
from .paper import check as paper
from .program import check_duality
from .program.data import Multipliers, Program
from .sources import Block, CoarseGrained, Fading, FineGrained, Ideal, Source
from .sources.afresh import tight_blocks_afresh
from .tight import check as tight

__all__ = ["certified_bound", "proves_infeasible"]

Link = Channel | Observations | ChannelGains
Case = tuple[Block, Gains, tuple[Program, ...]]  # a history, its signal's gains and its programs


def checker_for(block: Block) -> ModuleType:
    """The analysis that a block belongs to: the tight one if it has likelihood cuts."""
    return paper if block.excess is None else tight


def pose(
    source: Source, link: Link, n_cut: int, analysis: str, afresh: bool = False
) -> tuple[ModuleType, list[Case]]:
    """The analysis's checker, and the programs for each history.

    ``afresh`` derives the source's blocks again, and does not use those that it has kept.
    """
    sorted_by = link.xi if isinstance(link, Observations) else None
    if analysis == "paper":
        blocks = source.derive_blocks(n_cut) if afresh else source.blocks(n_cut)
    elif afresh:
        blocks = tight_blocks_afresh(source, n_cut)
        blocks = blocks if sorted_by is None else source.pool(blocks, sorted_by)
    else:
        blocks = source.tight_blocks(n_cut, sorted_by)
    checker, cases = checker_for(blocks[0]), []
    for block in blocks:
        gains = link.gains(block, source.probabilities)
        cases.append((block, gains[0], checker.programs(block, gains, sorted_by is not None)))
    return checker, cases


def needs_witness(source: Source, link: Link) -> bool:
    """Whether the data must be shown to be possible.

    The channel model's yields explain its gains at an interval source's nominal intensities.
    """
    is_model = isinstance(link, Channel) and not has_own_gains(link)
    return not (is_model and type(source) in (Ideal, CoarseGrained, FineGrained, Fading))


def certified_bound(program: Program, multipliers: Multipliers) -> float:
    """A proven lower bound on the program's target, or an upper bound if it maximises."""
    return check_duality.certified_bound(checker_for(program.block).COUPLING, program, multipliers)


def proves_infeasible(program: Program, multipliers: Multipliers) -> bool:
    """Whether the multipliers add the constraints up to the contradiction 0 > 0."""
    coupling = checker_for(program.block).COUPLING
    return check_duality.proves_infeasible(coupling, program, multipliers)
