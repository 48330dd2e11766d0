"""A rate or a key as strict JSON, which runs no code; see the page "File formats and limits".

An object is stored as its class's name and its fields. Reading builds only the classes that are
listed here, by their constructors. Whether the parts fit and prove anything is left to ``verify``.
"""

import dataclasses
import json
import sys
from collections.abc import Mapping, Sequence
from functools import cache
from types import UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from ..certificate import pose
from ..common import FilePath, Floats, Indices, checks, quoted
from ..finite.check_costs import Terms
from ..finite.check_entropy import Attack, KeyBet
from ..finite.check_key import ProtocolKey
from ..keyrate import with_witnesses
from ..links import Channel, ChannelGains, Counts, Gains, Observations, Protocol
from ..links.count_rows import Row
from ..program.data import Cuts, Multipliers, Solution
from ..program.results import HistoryResult, KeyRate, Result
from ..sources import CoarseGrained, Fading, FineGrained, Ideal, TruncatedGaussian
from ..sources.afresh import keep_grid, kept_grid
from .writer import write_text

FORMAT, VERSION = "qkdlib result", 6
_MAX_VALUES = 4_000_000  # a value takes three bytes in a file, and up to a hundred in memory
_CLASSES: dict[str, Any] = {
    kind.__name__: kind
    for kinds in [
        (Ideal, CoarseGrained, FineGrained, Fading, TruncatedGaussian),
        (Channel, ChannelGains, Gains, Observations, Counts, Row, Protocol),
        (KeyRate, HistoryResult, Solution, Multipliers),
        (ProtocolKey, Terms, KeyBet, Cuts, Attack),
    ]
    for kind in kinds
}


def write_json(result: Result, path: FilePath) -> None:
    """Write a result, if :func:`read_json` will take it. A failed write leaves the old file."""
    assert isinstance(result, KeyRate | ProtocolKey)
    is_tight = isinstance(result, ProtocolKey) or result.analysis == "tight"
    grid = kept_grid(result.source, result.n_cut) if is_tight else None
    if isinstance(result, KeyRate):
        result = _without_own_channel(result)
    shared: dict[Solution, int] = {}  # many histories may have the same solution
    document = {"format": FORMAT, "version": VERSION, **_encode(result, shared)}
    document["grid"] = _encode(grid, shared)
    document["solutions"] = [_encode_fields(solution, shared) for solution in shared]
    lines = (f'"{name}": {json.dumps(value, allow_nan=False)}' for name, value in document.items())
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    _parse(text.encode(), "this result cannot be written as JSON")
    write_text(path, text)


def read_json(path: FilePath) -> KeyRate | ProtocolKey:
    """Return the result in a file that :func:`write_json` wrote."""
    with open(name := checks.path(path), "rb") as file:
        return _parse(file.read(checks.MAX_FILE_BYTES + 1), f"cannot read {name}")


def _without_own_channel(result: KeyRate) -> KeyRate:
    """The same proof, with a link that is not the plain model replaced by its gains."""
    link, source = result.link, result.source
    if not isinstance(link, Channel) or (type(link) is Channel and link._stated_eta is None):
        return result
    blocks = [block for block, *_ in pose(source, link, result.n_cut, result.analysis)[1]]
    rows = tuple(tuple(link.gains(block, source.probabilities)) for block in blocks)
    name = f"{type(link).__name__} at {link.distance_km:g} km"
    gains = ChannelGains(name, tuple(block.history for block in blocks), rows)
    return with_witnesses(dataclasses.replace(result, link=gains))


@cache
def _fields(kind: Any) -> dict[str, Any]:
    """The annotation of each field of a dataclass or a named tuple."""
    hints = get_type_hints(kind) | ({"counts": Counts | None} if kind is Observations else {})
    names = getattr(kind, "_fields", None) or [field.name for field in dataclasses.fields(kind)]
    return {name: hints[name] for name in names}


def _encode(value: Any, shared: dict[Solution, int]) -> Any:
    if isinstance(value, Solution):
        return {"solution": shared.setdefault(value, len(shared))}
    if type(value) in _CLASSES.values():
        return _encode_fields(value, shared)
    if isinstance(value, np.ndarray):  # the checker takes a weight that is not finite for 0
        finite = np.where(np.isfinite(value), value, 0)
        return {"shape": value.shape, "values": finite.ravel().tolist()}
    if isinstance(value, Mapping):
        return {name: _encode(item, shared) for name, item in value.items()}
    if isinstance(value, tuple | list):
        return [_encode(item, shared) for item in value]
    if value is None or isinstance(value, str | int | float | np.generic):
        return value.item() if isinstance(value, np.generic) else value
    raise ValueError(
        f"{type(value).__name__} is a class of your own, and JSON holds no code. Compute the "
        "result with the package's own classes, or hand over your code with it"
    )


def _encode_fields(item: Any, shared: dict[Solution, int]) -> dict[str, Any]:
    values = {name: _encode(getattr(item, name), shared) for name in _fields(item.__class__)}
    return {"type": type(item).__name__, **values}


def _parse(content: bytes, failure: str) -> KeyRate | ProtocolKey:
    try:
        if len(content) > checks.MAX_FILE_BYTES or sum(map(content.count, b",[{")) > _MAX_VALUES:
            limit = f"{checks.MAX_FILE_BYTES:,} bytes or {_MAX_VALUES:,} values"
            raise ValueError(f"it is past the limit of {limit}")
        document = json.loads(content, object_pairs_hook=_unambiguous)
        if not isinstance(document, dict) or document.pop("format", None) != FORMAT:
            raise ValueError("it holds no result that to_json wrote")
        if (version := document.pop("version")) != VERSION:
            step = ". Install a newer release of qkdlib" * (version > VERSION)
            raise ValueError(f"it has format {version}, but this release reads {VERSION}{step}")
        grid, solutions = _decode([document.pop("grid"), document.pop("solutions")], ())
        result = _decode(document, solutions)
        checks.instance("its type", result, (KeyRate, ProtocolKey), "KeyRate or ProtocolKey")
        keep_grid(result.source, checks.cut_off(result.n_cut), grid)
        return result
    except (json.JSONDecodeError, UnicodeError, RecursionError, LookupError, TypeError) as error:
        raise ValueError(f"{failure}: it is not JSON, or it is damaged ({quoted(error)})") from None
    except ValueError as error:
        raise ValueError(f"{failure}: {error}") from None


def _unambiguous(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """An object's members. Of a name that comes twice, a person might read the other."""
    if len(members := dict(pairs)) < len(pairs):
        raise ValueError("a name comes twice in one object")
    return members


def _decode(data: Any, solutions: Sequence[Solution]) -> Any:
    match data:
        case list():
            return tuple(_decode(item, solutions) for item in data)
        case {"solution": int(place)} if place >= 0:
            return solutions[place]
        case {"shape": shape, "values": list(values)}:
            array = np.reshape(values, shape)
            if array.dtype.kind not in "if" or not np.isfinite(array).all():
                raise ValueError("an array must hold finite numbers")
            return array
        case dict():
            members = {name: _decode(item, solutions) for name, item in data.items()}
            return _build(members.pop("type"), members) if "type" in members else members
    return data


def _build(kind: str, members: dict[str, Any]) -> Any:
    hints = _fields(_CLASSES[kind])
    for name in *hints, *members:
        if not (name in hints and name in members and _fits(members[name], hints[name])):
            raise ValueError(f"a {kind}'s {quoted(name)} is missing, unknown or of the wrong kind")
    return _CLASSES[kind](**members)


def _fits(value: Any, hint: Any) -> bool:
    """Whether a value is what an annotation asks for. NaN and 1e999 are no numbers."""
    kind, parts = get_origin(hint) or hint, get_args(hint)
    if kind in (Union, UnionType):
        return any(_fits(value, part) for part in parts)
    if kind in (int, float):
        return type(value) in (int, kind) and abs(value) <= sys.float_info.max
    if kind in (dict, Mapping):
        return type(value) is dict and all(_fits(item, parts[1]) for item in value.values())
    if kind in (tuple, Sequence):
        if type(value) is not tuple:
            return False
        each = parts if kind is tuple and ... not in parts else parts[:1] * len(value)
        return len(each) == len(value) and all(map(_fits, value, each))
    return isinstance(value, np.ndarray if hint in (Floats, Indices) else kind)
