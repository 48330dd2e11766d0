"""What a unit does to the numbers of a column.

A unit may consist of a scale, the basis, and words that are harmless for that kind of column.
Any other is refused.
"""

import re
import unicodedata

PERCENT = ("%", "percent", "per cent", "pct")
BASIS = re.compile(r"([zx])\1?(?:[ _-]basis)?", re.IGNORECASE)
NAMES_A_BASIS = re.compile(r"(?i:(?<![a-z])[zx](?![a-z]))|[a-z][ZX](?![A-Za-z])")  # n_Z or nZ

_SHARE = "1|abs|absolute|fraction|ratio|rate|probability|per|clicks?|counts?|detections?|bits?"
_NUMBER = "1|#|n|no.|number|total|counts?|events|sifted"
_PULSE = "sent|pulse|round|gate"
# For each kind of column: its names, its harmless words, and the sign of its scale's exponent.
_KINDS = [
    ("qber|e1_", f"{_SHARE}|errors?", -1),
    ("gain|rate|gap|.*probability|[zx][01]_", f"{_SHARE}|{_PULSE}", -1),
    ("mean|std|lower|upper|intensity", f"1|mean|photons?|ph|number|per|{_PULSE}", -1),
    ("sent", f"{_NUMBER}|pulses|rounds|sent", 1),
    ("clicks|errors", f"{_NUMBER}|clicks|detections|bits|errors", 1),
    ("distance_km", "km", 0),
    ("pattern|setting", "names?|labels?|codes?|[sdv]|per|oldest|first", 0),
    ("", "1|[mμunp]?s|°?c|k", 0),
]
_BLANK = re.compile(r"[-–—=:]*|none|n/a|text|units?[-: ]*|dimensionless|unitless")
_WORDS = {"‰": -3, "per mille": -3, "permille": -3, "ppm": -6, "ppb": -9}
_WORDS |= dict.fromkeys(PERCENT, -2)
_WORDS |= {"thousands": 3, "thousand": 3, "millions": 6, "million": 6}
_SCALE = re.compile(
    rf"[x×*]? ?(?:(?:1(?:\.0)?e|10\^|10\*\*)[({{]?([+-]?\d\d?)[)}}]?|({'|'.join(_WORDS)}))"
)
_PHYSICAL = (
    r"[kmμunpfg]?(v|w|j|hz|[cb]ps)|[mμunp](a|vs)|(volt|watt|joule)s?|dbm?|a\.? ?u\.?|arb\w*|adc|lsb"
    r"|\S{1,20}(/| per )s(ec|econd)?"
)
# These are units only where a unit is expected: in a name, k may be an index.
_SHORT = r"[kmgbμunp]|[mμunp]?s|[kcmμn]m|mio|[mb]n|tsd|e[+-]?\d+|[x×]?1?(,?000)+|newest"
_SUPERSCRIPT = re.compile("[⁻⁺⁰¹²³⁴-⁹]+")
# In a title: what it is about and the unit that it states, or else a sign of rates.
_STATED = re.compile(
    r"(?:\b(gain|qber|error|intensit|mean|count|clicks|value|number|unit|basis)[a-z_ ]*?|^(?=.))"
    r"(?::|(?:^| )in(?: units of)?| ?[(\[/](?:in )?| ?[x×](?= ?1)| are(?= per)) ?([^ ,;)\]]+)"
)
_RATES = re.compile(
    r"(count|click|detection|event)s?[a-z ]{0,40}?( per (?!pulse)\w+|/s\b)|^\W*per \w+"
    r"|(^|count |click |detection )rates?\b|(?<![\d.])(?<!\d )\b[km]?(cps|hz)\b"
)
_SUBJECTS = {"error": "qber|errors", "count": "clicks"}  # the columns meant, by their start
_SUBJECTS |= dict.fromkeys(["unit", "value", "number", "basis"], "")
# A name, a unit and its value, as in "Rep. rate (MHz): 100", is not about the table.
_PARAMETER = re.compile(r"^(?!all |count|click|detection|event|rates).*[)\]][:= ]+[\d.,e+-]+$")


def tidy(text: str) -> str:
    """Text in lower case and plain characters, without a leading #: 10⁻³ becomes 10^-3."""
    text = unicodedata.normalize("NFKC", _SUPERSCRIPT.sub(r"^\g<0>", text)).casefold()
    return " ".join(text.replace("\N{MINUS SIGN}", "-").strip().lstrip("#").split())


def bare(unit: str) -> str:
    """A unit without what sets it off: ``(in %)`` becomes ``%``, and ``[-]`` nothing."""
    unit = tidy(unit).replace("_", " ").strip(" ,/")
    if enclosed := re.fullmatch(r"(?:in )?[(\[{](.*)[)\]}]", unit):
        unit = enclosed[1].strip()
    unit = re.sub(r" ?/ ?", "/", unit.removeprefix("in "))
    return "" if _BLANK.fullmatch(unit) or BASIS.fullmatch(unit) else unit


def power(unit: str, column: str) -> int | None:
    """The power of ten by which a :func:`bare` unit scales a column; ``None`` if not allowed."""
    if column in ("time", "segment"):  # only their changes matter
        return 0
    harmless, sign = next(kind[1:] for kind in _KINDS if re.match(kind[0], column))
    exponent = 0
    if scale := _SCALE.search(unit):
        exponent, unit = int(scale[1] or _WORDS[scale[2]]), unit.replace(scale[0], " ", 1)
        # "gain ×10³" is no unit, as it says that the gain was multiplied. Nor is 5 % an intensity.
        if exponent * sign <= 0 or (scale[2] and "photon" in harmless):
            return None
    words = re.findall(r"[^ ,;()\[\]{}]+", unit.replace("/", " per "))
    allowed = re.compile(f"{harmless}|{BASIS.pattern}|basis|in|of")
    return exponent if all(allowed.fullmatch(word) for word in words) else None


def changes_numbers(text: str) -> bool:
    """Whether any text, which need not be a unit, starts with a scale or a physical unit."""
    return bool(_SCALE.match(text) or re.match(rf"({_PHYSICAL})(?![\w-])", text))


def is_certain(unit: str) -> bool:
    """Whether a remark surely holds a unit. After a number, as in "at 50 km", it may not."""
    symbol = rf"(?<![\w'’])(?<!\d )({_PHYSICAL}|{_SHORT})(?!\w)"
    return bool(_SCALE.search(unit) or re.search(symbol, unit))


def within(heading: str) -> str:
    """The unit in a user's own heading: all from the first bracket, or word that is a unit."""
    text = tidy(heading)
    # In "n_{Z}" the braces are a subscript, and a heading "V" is a name.
    for word in re.finditer(r"(?<=[ _,])[^ _{]|(?<!_){|[(\[/%‰×]|^.(?=.)", text):
        rest = text[word.start() :]
        if re.match(r"[(\[{/]|per[ _]", rest) or changes_numbers(bare(rest)):
            return bare(rest)
    return "rate" if re.search(r"rates?(?![a-z])", text) else ""


def stated_in(title: str, is_scaled: dict[str, bool]) -> bool:
    """Whether a title gives a unit, as "All gains in %" does, for columns that have no scale."""
    title = _PARAMETER.sub("", tidy(title))
    for subject, unit in _STATED.findall(title):
        meant = [is_scaled[c] for c in is_scaled if re.match(_SUBJECTS.get(subject, subject), c)]
        if meant and not any(meant) and changes_numbers(bare(unit.rstrip(".)"))):
            return True
    return "clicks" in " ".join(is_scaled) and bool(_RATES.search(title))
