"""Argument checks and the package's size limits."""

import math
import numbers
import os
from collections.abc import Mapping, Set
from decimal import Decimal
from typing import Any

MAX_SETTINGS = 10
MAX_HISTORIES = 20_000
MAX_N_CUT = 100
MAX_INTENSITY = 1_000.0
MAX_COUNT = 1e30
MAX_FILE_BYTES = 50_000_000
ANALYSES = ("paper", "tight")

Bases = float | tuple[float, float]


def number(
    name: str, value: Any, low: float = 0.0, high: float = math.inf, *, above: bool = False
) -> float:
    """Return ``value`` as a finite float in [low, high], or in (low, high] with ``above``."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, float | numbers.Real | Decimal) and not isinstance(value, bool):
        try:
            result = float(value)
        except OverflowError:
            result = math.inf
        if math.isfinite(result) and low <= result <= high and not (above and result == low):
            return result
    allowed = f"above {low:g}" if above else f"at least {low:g}"
    if high < math.inf:
        allowed += f" and at most {high:g}"
    raise ValueError(f"{name} must be a finite number, {allowed}; got {value!r}")


def integer(name: str, value: Any, low: float = 0, high: float = math.inf) -> int:
    """Return ``value`` as a whole number in [low, high]."""
    if number(name, value, low, high) % 1:
        raise ValueError(f"{name} must be a whole number; got {value!r}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """Return ``True`` or ``False``. Text such as ``"no"`` is neither."""
    if not (isinstance(value, bool) or getattr(value, "dtype", None) == "bool"):
        raise ValueError(f"{name} must be True or False; got {value!r}")
    return bool(value)


def sequence(name: str, values: Any) -> list[Any]:
    """Return the items of a tuple, list or array."""
    if not isinstance(values, str | bytes | Mapping | Set):
        try:
            return list(values)
        except TypeError:
            pass
    raise ValueError(f"{name} must be a tuple, list or array; got {values!r}")


def intensities(values: Any) -> tuple[float, ...]:
    """Return two or more intensities in strictly falling order."""
    items = sequence("intensities", values)
    if not 2 <= len(items) <= MAX_SETTINGS:
        raise ValueError(f"intensities must list 2 to {MAX_SETTINGS} settings; got {len(items)}")
    result = tuple(number(f"intensities[{i}]", a, 0, MAX_INTENSITY) for i, a in enumerate(items))
    if list(result) != sorted(set(result), reverse=True):
        raise ValueError(
            f"intensities must all differ and be in order, from the brightest down; got {result}"
        )
    return result


def probabilities(values: Any, settings: int) -> tuple[float, ...]:
    """Return one probability for each setting. ``None`` is the limit (1, 0, ..., 0)."""
    if values is None:
        return (1.0,) + (0.0,) * (settings - 1)
    items = sequence("probabilities", values)
    if len(items) != settings:
        raise ValueError(
            f"probabilities must have one entry for each of the {settings} intensities; "
            f"got {len(items)}"
        )
    result = tuple(number(f"probabilities[{i}]", p, 0, 1) for i, p in enumerate(items))
    if abs(sum(result) - 1) > 1e-7:
        raise ValueError(f"probabilities must sum to 1; {result} sum to {sum(result):.10g}")
    return result


def memory(xi: Any, settings: int) -> int:
    """Return a memory length whose histories are few enough to list."""
    length = integer("xi", xi)
    longest = int(math.log(MAX_HISTORIES, settings))
    if length > longest:
        raise ValueError(
            f"xi = {length} gives {settings}^{length} histories, past the limit of "
            f"{MAX_HISTORIES}; with {settings} settings xi can be at most {longest} "
            "(CoarseGrained has no such limit)"
        )
    return length


def cut_off(n_cut: Any) -> int:
    """Return a photon-number cut-off that keeps the single photons."""
    return integer("n_cut", n_cut, 1, MAX_N_CUT)


def bases(q_z: Any) -> tuple[float, float]:
    """Return Alice's and Bob's probabilities of the Z basis, from one number or from a pair."""
    if isinstance(q_z, tuple | list) or getattr(q_z, "shape", None) == (2,):
        if len(q_z) != 2:
            raise ValueError(f"q_z must be one number, or Alice's and Bob's; got {q_z!r}")
        return number("q_z[0]", q_z[0], 0, 1), number("q_z[1]", q_z[1], 0, 1)
    return (number("q_z", q_z, 0, 1),) * 2


def protocol(q_z: Any, f_ec: Any, n_cut: Any) -> tuple[Bases, float, int]:
    """Return the three numbers that a key rate needs beside its source and its link."""
    alice, bob = bases(q_z)
    return alice if alice == bob else (alice, bob), number("f_ec", f_ec, 1), cut_off(n_cut)


def analysis(name: Any) -> str:
    """Return the name of one of the two analyses."""
    if not isinstance(name, str) or name not in ANALYSES:
        raise ValueError(f"analysis must be 'paper' or 'tight'; got {name!r}")
    return name


def jobs(n_jobs: Any) -> int | None:
    """Return a number of workers as joblib counts them."""
    if n_jobs == 0:
        raise ValueError("n_jobs must be a number of workers, or -1 for all cores; got 0")
    return None if n_jobs is None else integer("n_jobs", n_jobs, -1024, 1024)


def path(value: Any) -> str:
    """Return a file's path as text."""
    instance("path", value, (str, os.PathLike), "the path of a file")
    return os.fspath(value)


def instance(name: str, value: Any, kinds: type | tuple[type, ...], allowed: str) -> None:
    """Raise unless ``value`` is of one of the ``kinds``, which ``allowed`` puts in words."""
    if not isinstance(value, kinds):
        raise ValueError(f"{name} must be {allowed}; got {type(value).__name__}")
