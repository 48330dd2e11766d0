"""Derive a source's tight blocks again for ``verify``, to the last bit, on any machine.

NumPy's ``exp`` and ``log`` differ in their last bits between processors, and so does the grid of
ratios on which the likelihood cuts are computed. Any grid gives valid cuts, but a claim holds
exactly only on its own. So the grid is a part of the proof, as the multipliers are.
"""

from ..common import Floats
from .base import Source
from .block import Block
from .excess import EARLIER_GRID
from .subclasses import check_overrides


def tight_blocks_afresh(source: Source, n_cut: int) -> tuple[Block, ...]:
    """The tight blocks from the source's parameters. Only the grid comes from an earlier run."""
    check_overrides(source)
    token = EARLIER_GRID.set(kept_grid(source, n_cut))
    try:
        return source.derive_tight_blocks(n_cut)
    finally:
        EARLIER_GRID.reset(token)


def kept_grid(source: Source, n_cut: int) -> Floats | None:
    """The grid that a file gave this source, or else that of the tight blocks that it has kept."""
    if (grid := vars(source).get("_grids", {}).get(n_cut)) is not None:
        return grid
    blocks = source._kept_blocks.get((n_cut, None))
    return blocks[0].excess.ratios if blocks and blocks[0].excess else None


def keep_grid(source: Source, n_cut: int, grid: Floats | None) -> None:
    """Note the grid of a result that was read from a file."""
    vars(source).setdefault("_grids", {})[n_cut] = grid
