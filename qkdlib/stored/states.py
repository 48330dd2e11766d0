"""Open the pickles of earlier releases, so that they verify with the numbers that they hold."""

import inspect
from contextlib import suppress
from copy import copy
from typing import Any

import numpy as np

from .. import signs
from ..common import InfeasibleError
from ..finite.check_key import ProtocolKey
from ..keyrate import with_witnesses
from ..links import Channel
from ..links.counts import COLUMNS, Counts
from ..program.results import KeyRate
from ..sources import Source
from ..studies.sweeps import Sweep


def _open_result(result: KeyRate | ProtocolKey, state: Any) -> None:
    """Before release 2.0, a result was handed out even if its data showed a false assumption."""
    _restore(result, own := _attributes(state))
    if "unproven" in own:
        return
    try:
        if isinstance(result, KeyRate):
            _upgrade_rate(result)
        found = tuple(signs.in_result(result))
    except (AttributeError, TypeError, ValueError):  # it still opens, and verify meets the same
        return
    vars(result).update(unproven=bool(found), warnings=found)


def _upgrade_rate(old: KeyRate) -> None:
    if "analysis" not in vars(old) and isinstance(old.link, Channel):  # release 1.0
        link = vars(old)["link"] = copy(old.link)
        vars(link)["_stated_eta"] = link.transmittance
    with suppress(InfeasibleError):
        vars(old)["histories"] = with_witnesses(old).histories


def _open_sweep(sweep: Sweep, state: dict[str, Any]) -> None:
    vars(sweep).update({"z0_lower": np.zeros(len(state["rate"])), **state})


def _open_source(source: Source, state: Any) -> None:
    """Before release 2.0, a source did not note its defaults. The limit p_μ = 1 shows one."""
    _restore(source, own := _attributes(state))
    if "defaults" not in own and tuple(own.get("probabilities", ()))[:1] == (1,):
        vars(source)["defaults"] = ("probabilities",)


def _open_channel(channel: Channel, state: Any) -> None:
    """Releases 1.1 to 1.4 stored the attributes as pairs."""
    _restore(channel, _attributes(state))


class SumOfRounded(int):
    """A number sent with its ``allowance``, as releases 1.2 and 1.3 pickled it."""


class Solutions:
    """One history's solutions, which releases 1.2 to 1.4 pickled as a named tuple."""

    def __new__(cls, *solutions: object) -> Any:
        return solutions


def _open_counts(counts: Counts, state: Any) -> None:
    """Release 1.4 kept in ``row_notes`` what are now fields, and 1.2 and 1.3 in other places."""
    own = _attributes(state)
    notes = own.pop("row_notes", None) or [{}] * len(own["pattern"])
    for basis in "zx":
        name = f"sent_{basis}"
        noted = [note.get(name, (None, 0)) for note in notes]  # a number sent, and its allowance
        allowances = tuple(
            int(getattr(sent, "allowance", most if sent == number else 0))
            for sent, (number, most) in zip(own[name], noted, strict=True)
        )
        own[name] = tuple(sent and int(sent) for sent in own[name])
        if any(allowances):
            own[f"rounding_{basis}"] = allowances
    if doubts := own.pop("_Counts__warnings", notes[0].get("warnings")):
        own["doubts"] = tuple(dict.fromkeys(doubts))
    # A forecast has the remainders of its rounding, or () if it did not keep them.
    in_1_2 = () if own.pop("_is_forecast", False) else None
    remainders = own.pop("_Counts__forecast", notes[0].get("forecast", in_1_2))
    numbers = tuple(n for name in COLUMNS[1:] for n in own[name])
    if remainders is not None and None not in numbers:
        own.update(as_simulated=numbers, remainders=remainders or (0.0,) * len(numbers))
    _restore(counts, own)


def _attributes(state: Any) -> dict[str, Any]:
    """An object's attributes by name. Python stores those in the slots of a subclass apart."""
    has_slots = isinstance(state, tuple) and isinstance(state[-1], dict)
    return {**(state[0] or {}), **state[1]} if has_slots else dict(state)


def _restore(item: object, attributes: dict[str, Any]) -> None:
    for name, value in attributes.items():
        if inspect.ismemberdescriptor(getattr(type(item), name, None)):
            object.__setattr__(item, name, value)
        else:
            vars(item)[name] = value


def install() -> None:
    """Give the classes their methods for pickling."""
    for kind, name, method in [
        (KeyRate, "__setstate__", _open_result),
        (ProtocolKey, "__setstate__", _open_result),
        (Sweep, "__setstate__", _open_sweep),
        (Counts, "__setstate__", _open_counts),
        (Source, "__setstate__", _open_source),
        (Channel, "__setstate__", _open_channel),
    ]:
        setattr(kind, name, method)
