"""One table of files, each with its result or its refusal. All but T12 are synthetic."""

import re
from dataclasses import replace

import pytest
from helpers import MIXED, synthetic_table, t12_data
from lab_tables import GAINS, LAB, NAMES, PLAIN, RUN, WITHOUT_SENT, lab, read

import qkdlib as qkd
from qkdlib import Counts, Observations, TruncatedGaussian

pytestmark = pytest.mark.filterwarnings("error")

COUNTS, TURNED = lab("plain_counts.csv"), lab("settings_as_columns.csv")
BY_BASIS, GAINS_BY_BASIS = lab("basis_column.csv"), lab("gains_by_basis.csv")
T12 = qkd.example_path("measured_t12_50km.csv").read_text("utf-8")
SOURCE = qkd.example_path("synthetic_source_xi1.csv").read_text("utf-8")
HEADER = "pattern,gain_z,qber_z,gain_x,qber_x\n"
MILLI = "S,0.48,0.01,4.8e-4,0.012\nD,0.097,0.011,9.6e-5,0.013\nV,2e-4,0.5,2e-7,0.5\n"  # Z's gains
OWN = dict(zip(NAMES, ["k", "N_Z", "n_Z", "m_Z", "N_X", "n_X", "m_X"], strict=True))
POOLED = {"gain_z": "Q", "gain_x": "Q", "qber_z": "E", "qber_x": "E"}
PERCENT = {**POOLED, "gain_z": "Q（％）", "gain_x": "Q（％）"}
HISTORY = {"columns": {"pattern": ["previous", "current"]}}
FOUR_RUNS = {"clicks_z[0]": 79_602_583}

CASES = []


def case(kind, content, expected, **options):
    """``expected`` is the table, or some of its numbers, or the words of the refusal."""
    name = getattr(content, "name", None) or f"{kind.__name__}-{len(CASES)}"
    CASES.append(pytest.param(kind, content, expected, options, id=name))


def beside(text, *column):
    return "\n".join(f'{row},"{cell}"' for row, cell in zip(text.split("\n"), column, strict=True))


def with_unit(unit):
    """The gains in thousandths, with this unit in each place where one may stand."""
    headers = [HEADER.replace("gain_z", form.format(unit)) for form in UNIT_IN_HEADING]
    headers += HEADER + f"-,[{unit}],1,per pulse,\n", f",{unit},,,\nrun 7\n" + HEADER
    headers += (HEADER + f"{sign} units: -,({unit}),,,\n" for sign in "#%")
    return [header + MILLI for header in headers]


UNIT_IN_HEADING = "Gain Z ({})", "gain_z [{}]", "gain_z / {}", '"gain_z\n({})"'

# Forms of a table
for name in "plain_counts", "unnamed_index", "labels_with_intensity":
    case(Counts, LAB / f"{name}.csv", PLAIN)
for name in "footer", "parameters_above", "rows_out_of_order":
    case(Counts, LAB / f"{name}.xlsx", PLAIN)
for name in "settings_as_columns", "basis_column", "basis_in_brackets", "wrapped_heading":
    for separator in ",;\t|":
        case(Counts, lab(f"{name}.csv").replace(",", separator), RUN)
for form in "{} [{}]", "{1} {0}", "{} in {}", "{} ({} basis)", '"{}\n{}"', '"{}, {}"', "{1}_{0}":
    header = ",".join(form.format(*name.title().split("_")) for name in NAMES[1:])
    case(Counts, re.sub("^.*", f"Setting,{header}", COUNTS), PLAIN)
for text in (
    COUNTS.replace("setting", "Zustand"),
    COUNTS.replace("setting", "Unnamed: 0") + "\nTotal (3 settings),1,1,1,1,1,1",
    COUNTS.replace("vacuum", "Vac [1e-4]").replace("decoy", "Decoy (ν = 0.1)"),
    COUNTS.replace("setting", "") + "\n\nDistance (km),50\nOperator,B",
    COUNTS.replace(",", "   "),
    COUNTS + "\nNotes: bias 62.5 V, gate 1 ns\n\nchecked,,,,,,\nΣ,9,9,9,9,9,9",
    "Dark counts (Hz),100\n# Clock rate [MHz]: 1.25e3\n" + COUNTS,
    "Clicks and errors for signal, decoy and vacuum\n2026-05-17 12:30:45\n" + COUNTS,
    "signal,0.48,0.7\ndecoy,0.1,0.2\ndate,2026,5,17\n" + COUNTS,
    "Counts at 50 km; repetition rate 625 MHz; 0.5 photons per pulse\n" + COUNTS,
):
    case(Counts, text, PLAIN)
for text in (
    "Run 7\n" + beside(TURNED, "Total", *[1] * 6) + "\n# the end",
    beside(TURNED, *["checked"] * 7),
    re.sub(r"(\w+)_([zx])", r"\2,\1", TURNED).replace("quantity", "basis,quantity"),
    "\n".join(",".join(row.split(",")[::-1]) for row in TURNED.split()),
):
    case(Counts, text, RUN)
case(Counts, beside(TURNED, "note", "all in thousands", *[""] * 5), {"sent_z[2]": 639_988_425_000})
case(Counts, TURNED.replace("quantity", "in thousands"), "the unit 'thousands'")
case(Counts, TURNED.replace("sent_z", ",1e3,1e3,1e3\nsent_z"), "missing column")
case(Counts, TURNED.replace(",54499", ""), "missing column")
case(Counts, TURNED.replace("54499", "54,499"), "columns read as rows.*unknown pattern")
case(Counts, BY_BASIS.replace("decoy,X", "decoy,Y"), "row 5, column 'basis' must be Z or X")
case(Counts, BY_BASIS.replace("decoy,X", "decoy,Z"), "row 5, column 'pattern': repeated")
case(Counts, BY_BASIS.replace("vacuum,X", "# vacuum,X"), "missing pattern 'vacuum' in the basis X")
for kind, text in (Counts, BY_BASIS), (Observations, GAINS_BY_BASIS):
    case(kind, re.sub("(?m)^(decoy,X|vacuum,Z).*", "", text), "'vacuum' in the basis Z")
case(Counts, LAB / "merged_basis.xlsx", {"clicks_z[0]": 20_146_841})
case(Counts, LAB / "dashes.csv", replace(PLAIN, errors_z=(207219, None, None)))
case(Counts, LAB / "pandas_pivot.csv", "two rows of headings")
case(Counts, LAB / "two_header_rows.xlsx", "two rows of headings")
case(Counts, LAB / "units_row.csv", "missing column.*Observations.from_csv")
case(Counts, COUNTS.replace("sent_x", "pulses"), "missing column.*'sent_x'")
case(Observations, LAB / "counts.csv", "missing column.*Counts.from_csv")
case(Observations, LAB / "gains_by_basis.csv", {"gain_z[0]": 0.030709, "qber_x[2]": 0.18421})
case(Observations, GAINS_BY_BASIS.replace("gain,qber", "Q,E"), {"gain_x[0]": 0.030773})
case(Observations, GAINS_BY_BASIS.rpartition("\n")[0], "missing pattern 'vacuum' in the basis X")
case(Observations, LAB / "gains_only_z.csv", "missing basis X")
for text in (
    T12.replace("qber_z", "qber_z [%]").replace("0.0426", "4.26"),
    T12.replace(",\n", "\n"),
    T12.replace("\ndecoy", '\n# rack,"old\ndecoy'),
    T12.replace("0.0364", "0.0364,checked twice"),
    T12 + "Total,5.9e-3,0.04,5.9e-3,0.04",
):
    case(Observations, text, t12_data())
for words in ("μ1", "μ2", "μ3"), ("mu_1", "Mu 2", "vacuum"), ("μ₁", "μ₂", "μ₃"):
    text = SOURCE.replace("signal", words[0]).replace("decoy", words[1]).replace("vacuum", words[2])
    case(TruncatedGaussian, text, synthetic_table())
for ratio in "#DIV/0!", "nan", "0/0", "#ДЕЛ/0!", "-nan(ind)", "n/a":
    text = lab("zero_over_zero.csv").replace("#DIV/0!", ratio)
    case(Observations, text, {"qber_z[1]": 0.011, "qber_z[2]": None})
    case(Observations, text.replace("vacuum,0,", "vacuum,1e-7,"), "row 4, column 'qber_z'")

# Comment signs, as NumPy, MATLAB and others write them
case(Counts, LAB / "matlab_header.txt", {"clicks_z[0]": 21_615_586, "errors_x[1]": 897})
for sign in "#", "# ", "%", "% ", "%% ", "// ", "! ":
    for separator in ", \t":
        text = f"{sign}run 7\n{sign}{COUNTS}\n{sign}the end"
        case(Counts, text.replace(",", separator), PLAIN)
    text = f"{sign}gain_z,pattern,qber_z,gain_x,qber_x\n0.1,S,0.01,0.1,0.01\n0.02,D,,0.02,"
    case(Observations, text, {"gain_z[0]": 0.1})
text = "gain_z,pattern,qber_z,gain_x,qber_x\n{},,,,\n10,S,0.01,0.1,0.01\n0.5,D,,0.02,"
for unit in "%", "% per pulse":
    case(Observations, text.format(unit), {"gain_z[0]": 0.1})
case(Observations, "# pattern,gain_x,qber_x,gain_z,qber_z\n# " + T12, "both look like the header")

case(Counts, "# " + lab("wrapped_heading.csv"), RUN)

# Encodings
for title, encoding in [
    *(("測定、１回目", "cp932"), ("实验（第一次）", "gbk"), ("Измерение, № 7", "cp1251")),
    *(("측정 결과", "cp949"), ("Größe", "mac_roman"), ("Größe", "cp437"), ("−3 °C", "utf-8")),
]:
    text = f"{title}\n{beside(COUNTS, 'note', title, '', title)}\n# {title}"
    case(Counts, text.encode(encoding), PLAIN)
case(Counts, LAB / "greek_cp932.csv", "pass encoding=.*unknown pattern")
case(Counts, LAB / "greek_cp932.csv", {"clicks_z[1]": 1_312_506}, encoding="cp932")
case(Counts, LAB / "stray_byte.csv", {"clicks_z[1]": 1_312_506})
case(Counts, LAB / "stray_byte.csv", {"clicks_z[1]": 1_312_506}, encoding="utf-8")
stray = COUNTS.replace("signal", "μ").encode() + b"\n# 22 \xb0C"
case(Counts, stray, "pass encoding=")
case(Counts, stray, PLAIN, encoding="utf-8")
case(Counts, COUNTS.replace("signal", "µ").encode("cp1252"), PLAIN)
text = COUNTS.replace("clicks_z", "Zählungen").encode("cp1252")
case(Counts, text, PLAIN, columns={"clicks_z": "Zählungen"})
case(Counts, COUNTS.replace("831176", "８３１１７６"), PLAIN)
case(Observations, LAB / "percent_gbk.csv", "pass encoding=")
case(Observations, LAB / "percent_gbk.csv", "pass encoding=", columns=PERCENT)
for encoding in "gbk", "cp932", "big5", "cp949":
    text = (LAB / "percent_gbk.csv").read_text("gbk").encode(encoding)
    garbled = "Q（％）".encode(encoding).decode("latin-1" if encoding == "cp932" else "cp1252")
    columns = {**POOLED, "gain_z": garbled, "gain_x": garbled}
    case(Observations, text, "is garbled.*encoding=", columns=columns)
    case(Observations, text, {"gain_z[0]": 1.29301e-3}, columns=PERCENT, encoding=encoding)
    for text in ",（％）,,,\n" + HEADER + MILLI, HEADER + ",（％）,,,\n" + MILLI:
        case(Observations, text.encode(encoding), "pass encoding=.*the unit")
        case(Observations, text.encode(encoding), {"gain_z[0]": 0.0048}, encoding=encoding)
for encoding in "klingon", "base64", 5:
    case(Counts, COUNTS, "encoding must be", encoding=encoding)
case(Counts, b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(500), "neither text.*save it as")
case(Counts, COUNTS.replace("670", "6\00070"), "neither text")
case(Counts, COUNTS.encode("utf-16"), "neither text in the encoding gbk", encoding="gbk")
case(Counts, "PK\x03\x04 broken", "not a readable .xlsx")
case(Counts, LAB / "strict.xlsx", "Strict Open XML.*ordinary .xlsx workbook")
case(Counts, "", "missing column")
case(Counts, COUNTS.split()[0], "no rows")
case(Observations, HEADER + "Total,0.1,0.01,0.1,0.01", "no rows.*only totals")
case(Counts, COUNTS, "not a workbook", sheet="run")

# Numbers
for mark in ",. '’_\N{NARROW NO-BREAK SPACE}":
    for ending in "", ",00" if mark == "." else ".00":
        text = COUNTS.replace(",", ";")
        for n in sorted({*re.findall(r"\d+", text)}):
            text = re.sub(rf"(?m);{n}(?=;|$)", f";{int(n):,}".replace(",", mark) + ending, text)
        case(Counts, text, PLAIN)
for written in "8.31176e5", '"8,31176E+05"', "831176.000", '"8,31,176"':
    case(Counts, COUNTS.replace("831176", written), PLAIN)
for old, new, refusal in [
    ("831176", "831.176", "row 3, column 'clicks_z' is ambiguous"),
    ("12477", '"12,477"', "row 3, column 'errors_z' is ambiguous"),
    ("831176", "831,176", "row 3: ambiguous"),
    ("831176,12477,7993840,52040,754", "9,000,90,90,9", "row 3, column 'errors_z' is ambiguous"),
    ("831176", "83 11 76", "row 3, column 'clicks_z' must be a whole number"),
    ("447990577", "9007199254740993.5", "row 2, column 'sent_z' must be a whole number"),
    ("12477", "-12477", "row 3, column 'errors_z'.*at least 0"),
    ("12477", "1%", "row 3, column 'errors_z' must be a whole number"),
    ("12477", "831177", "row 3, column 'errors_z': more errors than clicks"),
    ("7993840", "52039", "row 3, column 'clicks_x': more clicks than pulses"),
    ("12897", "", "row 2, column 'errors_x': the signal's errors are missing"),
    ("831176", "", "row 3, column 'clicks_z'.*empty"),
    ("vacuum", "decoy", "repeated pattern"),
    ("vacuum", "vacum", "row 4, column 'pattern': unknown pattern 'vacum'"),
]:
    case(Counts, COUNTS.replace(old, new), refusal)
text = COUNTS.replace("errors_x", "errors_x,note").replace("12897", "12,897")
case(Counts, text, "row 2: ambiguous; 12,897 may be one number")
for old, new, refusal in [
    ("decoy decoy,", "decoy signal,", "row 6, column 'pattern': repeated.*row 5"),
    ("decoy decoy,", "decoy|decoy,", "row 6, column 'pattern': unknown pattern"),
    ("decoy decoy,", "decoy,", "row 6.*mixed length"),
    ("decoy decoy,", "# decoy decoy,", "missing pattern 'decoy decoy'"),
    ("decoy decoy,", "#REF!,", "row 6, column 'pattern': unknown"),
    ("decoy decoy,", '"decoy decoy,', "row 6: a quote is left open"),
    ("decoy decoy,", "decoy decoy2,", "found decoy, decoy2"),
    ("0.4027", "0.5", "row 2, column 'lower' must be at most upper"),
    ("0.4027", "nan", "row 2, column 'lower'.*finite"),
    ("0.4027", "1e999", "row 2, column 'lower'.*finite"),
    ("0.4027", "0,4027", "row 2: ambiguous.*decimal commas"),
    ("0.4573", '"1,000"', "row 2, column 'upper' is ambiguous"),
    ("0.0091", "2%", "row 2, column 'std' cannot be a percentage"),
    ("0.43,0.0091", "0.9,0", "row 2, column 'mean' must lie between"),
    ("upper", "upper,Mean", "column 'mean' is repeated"),
    ("std", "std (%)", "column 'std': the unit"),
    ("std", "std_mV", "column 'std': the unit.*To calibrate"),
]:
    case(TruncatedGaussian, SOURCE.replace(old, new, 1), refusal)
case(TruncatedGaussian, re.sub(r"(\w+) (\w+)", r"\2 \1", SOURCE), "oldest setting first")
for old, new, refusal in [
    ("0.0426", "4.26", "row 2, column 'qber_z'.*% sign.*at most 1"),
    ("0.0364", "", "row 2, column 'qber_x': the signal's error rate"),
    ("7.5366e-04,", "7.5366e-04,n/a", "row 3, column 'qber_z'"),
    ("7.5366e-04,,7.7633e-04,", "7e-4,7e-4,0.04", "row 3: ambiguous; it has 4 cells"),
]:
    case(Observations, T12.replace(old, new, 1), refusal)

# Units
case(Observations, LAB / "units_in_headings.csv", GAINS)
case(Observations, LAB / "units_row.csv", GAINS)
case(Observations, LAB / "padded_percent.xlsx", {"gain_z[0]": 3.25e-4})
case(Counts, LAB / "merged_units.xlsx", {"errors_z[0]": 1_720_000})
for unit in "1e-3", "10^-3", "×10⁻³", "‰", "1E-03 per pulse":
    for text in with_unit(unit):
        case(Observations, text, GAINS)
for unit in "dB", "kHz", "counts/s", "×10³", "a.u.":
    for text in with_unit(unit):
        case(Observations, text, "column 'gain_z': the unit")
for heading, factor in [
    *(("n (Z)", 1), ("n_{Z,k}", 1), ("n [counts]", 1), ("n_s", 1), ("n (Z, thousands)", 1000)),
    *(("n ×10³", 1000), ("n in millions", 10**6), ("n (kcps)", 0), ("n [1/s]", 0), ("n/s", 0)),
    *(("n_kHz", 0), ("n (k)", 0), ("n (x1000)", 0), ("n (%)", 0), ("n (Tausend)", 0)),
    *(("n (cumulative)", 0), ("n per frame", 0), ("n (60 s)", 0), ("count rate", 0)),
]:
    text = re.sub(r"(?m)^(\w+),\w+(,\w+,\w+),\w+", r"\1\2", COUNTS).replace("clicks_z", '"{}"')
    expected = {"clicks_z[2]": 670 * factor} if factor else "'clicks_z': the unit.*remove the unit"
    case(Counts, text.format(heading), expected, columns={"clicks_z": heading})
columns = {
    f"{k}_{b}": f"{n}{b.upper()} (kcps)"
    for k, n in [("clicks", "n"), ("errors", "m")]
    for b in "zx"
}
case(Counts, LAB / "rates_kcps.csv", "the unit 'kcps'.*counts as totals", columns=columns)
for text, refusal in [
    (HEADER.replace("pattern", "pattern (newest first)") + MILLI, "unit 'newest first'"),
    (HEADER.replace("qber_z", "qber_z (%)") + ",,fraction,,\n" + MILLI, "contradicts"),
    (HEADER.replace("gain_z", "gain_z (ppm)") + MILLI.replace("0.48", "1%"), "percentage"),
    (HEADER.replace("gain_z", "gain_z (1),gain_z (2)") + MILLI, "'gain_z' is repeated"),
    (HEADER.replace("gain_z", "gain_z_error") + MILLI, "missing column 'gain_z'"),
    (HEADER + MILLI + "#,‰,,,", "mentions a unit"),
    (HEADER + ",1e-3,,,\n" + MILLI, "row 2, column 'pattern'"),
    (HEADER[:-1] + ",gain unit\n" + MILLI.replace("\n", ",ppm\n"), "'ppm' mentions a unit"),
]:
    case(Observations, text, refusal)
for title in "All gains in ppm.", "# units: 1e-3", "Run 7, values in %", "Gains x 1e-3":
    case(Observations, f"{title}\nby night\n{HEADER}{MILLI}", "mentions a unit")
    case(Observations, f"{HEADER}{MILLI}# Note: {title}", "mentions a unit")
case(Observations, "QBER in %, loss in dB\n" + lab("units_in_headings.csv"), GAINS)
for line in "dark counts,1e-6", "clock,1,GHz", ",20,dB", "p_d,1e-6,,,", "%":
    case(Observations, f"{line}\n{lab('units_row.csv')}\n# {line}", GAINS)
for title in "Count rates", "(in thousands)", "# all in kcps", "Counts/s", "Counts (kHz),1":
    case(Counts, f"{title}\n{COUNTS}", "mentions a unit.*put it in its heading")
case(Counts, LAB / "rates_in_title.csv", "mentions a unit")
case(Counts, TURNED + "\nAll counts in thousands", "mentions a unit")
case(Counts, COUNTS.replace("decoy", "decoy (×1000)"), "'decoy .×1000.' mentions a unit")
text = COUNTS.replace("\n", "\n,thousands,thousands,{},,,\n", 1)
case(Counts, text.format(""), "'clicks_z' has a unit, but 'errors_z' has none.*or 1")
case(Counts, text.format(1), {"clicks_z[2]": 670_000, "errors_z[2]": 131})
case(TruncatedGaussian, SOURCE.replace("mean", "mean (photons/pulse)"), synthetic_table())
text = beside(SOURCE.strip(), "mean (mV)", *[7] * 9)
case(TruncatedGaussian, text, synthetic_table())

# A fraction under a heading in per cent, and the remedy
case(Observations, LAB / "fractions_under_percent.csv", "fraction marked as per cent.*no % sign")
case(Observations, lab("fractions_under_percent.csv").replace(" (%)", ""), {"qber_z[0]": 0.0426})
case(Observations, GAINS_BY_BASIS.replace("0.014967", "0.1%"), "row 3.*too few errors")
case(Observations, GAINS_BY_BASIS.replace("0.014967", "0.001"), {"qber_x[0]": 0.001})
case(Observations, T12.replace("qber_z", "qber_z (‰)"), "too few errors")

# A user's own headings
case(Counts, "Run 7, by night\n" + lab("own_headings.csv"), "are 'k', 'N_Z', 'n_Z'.*columns=")
case(Counts, LAB / "own_headings.csv", RUN, columns=OWN)
unsent = {ours: theirs for ours, theirs in OWN.items() if "sent" not in ours}
case(Counts, LAB / "own_headings.csv", replace(RUN, sent_z=None, sent_x=None), columns=unsent)
swap = {f"{name}_{a}": f"{name}_{b}" for name in ("clicks", "errors") for a, b in ("zx", "xz")}
case(Counts, LAB / "key_in_x.csv", {"clicks_z[0]": 1_381_689}, columns=swap)
for columns, refusal in [
    ({"n_Z": "clicks_z"}, "'n_Z' is none of ours: pattern, sent_z"),
    ({**OWN, "sent_z": "pulses"}, "missing column 'pulses'; the headings found"),
    ({**OWN, "sent_z": "N_X"}, "only once.*counted twice"),
    ({**OWN, "sent_z": "N_z"}, "repeated"),
    ({**OWN, "sent_z": ["N_Z", "N_X"]}, "must be one heading"),
    (["k"], "columns must be"),
]:
    case(Counts, LAB / "own_headings.csv", refusal, columns=columns)
text = SOURCE.replace("pattern", "before setting").replace(" ", ",")
case(TruncatedGaussian, text, synthetic_table(), columns={"setting": ["before", "setting"]})
case(TruncatedGaussian, text, "missing column 'older'", columns={"pattern": ["older", "setting"]})
case(TruncatedGaussian, text, "only once", columns={"pattern": ["setting", "setting"]})

# Gains pooled over the bases. One basis never stands in for the other.
case(Observations, LAB / "pooled_gains.csv", "pooled over both bases.*'gain_x': 'Q'")
case(Observations, LAB / "pooled_gains.csv", {"gain_x[0]": 0.0119}, columns=POOLED)
text = lab("pooled_gains.csv").replace("Q,E", "Gain (Z),QBER (Z)")
case(Observations, text, "missing column 'gain_x'")
for heading in "basis", "Alice":
    text = lab("gains_only_z.csv").replace("gain,qber,basis", f"Q,E,{heading}")
    case(Observations, text, "tells them apart", columns=POOLED)
case(Observations, T12, "tells them apart", columns={"gain_z": "gain_z", "gain_x": "gain_z"})
case(Observations, T12.replace("gain_z", "Q"), "tells them", columns={"gain_z": "Q", "gain_x": "Q"})
text = beside(lab("total_of_4_runs.csv"), "Alice", *"ZZZXXX", *"ZZZ" * 3)
case(Counts, text, "a column gives each row's basis", blocks="all")

# Columns that are not read. No argument silences the doubt, but a column of totals settles it.
for columns in None, {"errors_z": "errors_z"}:
    for heading in "errors_z_det2", "errors_z.1", "mZ", "n (X)", "disclosed":
        text = beside(COUNTS, heading, 124569, 7650, 72)
        case(Counts, text, "may hold counts too", columns=columns)
    for name in "second_detector_floats.csv", "sampled_errors.csv":
        case(Counts, LAB / name, "may hold counts too.*name the total", columns=columns)
for spelling in "103610.0", "1.0361e5", "103,610", "103.610", "103 610", "103610,00", "103610.5":
    case(Counts, beside(COUNTS, "errors_det2", spelling, 6239, "NaN"), "'errors_det2' may hold")
case(Counts, beside(COUNTS, "error_prescaler", 16, 16, 16), "'error_prescaler' may hold")
text = beside(lab("second_detector_floats.csv"), "all Z", *PLAIN.errors_z)
text = beside(text, "all X", *PLAIN.errors_x)
case(Counts, text, PLAIN, columns={"errors_z": "all Z", "errors_x": "all X"})
case(Counts, text, "'errors_x_det2', 'all X' may hold", columns={"errors_z": "all Z"})
for column in [
    ["qber_z", 0.015, 0.015, 0.2],
    ["QBER Z (%)", "1.506", "1.501", "19.552"],
    ["index", 1, 2, 3],
    ["error code", 0, 0, 0],
    ["time (ms)", 0, 5000, 10000],
    ["share (%)", 70, 20, 10],
    ["correct_z", *(n - m for n, m in zip(PLAIN.clicks_z, PLAIN.errors_z, strict=True))],
    ["sent_total", *(f"{z + x:,}" for z, x in zip(PLAIN.sent_z, PLAIN.sent_x, strict=True))],
]:
    case(Counts, beside(COUNTS, *column), PLAIN)
totals = (RUN.sent_z[a] + RUN.sent_x[a] for a in range(3) for _ in "zx")
case(Counts, beside(BY_BASIS, "sent_total", *totals), RUN)
case(Counts, COUNTS.replace("sent_", "pulses_"), WITHOUT_SENT)

# A second table
theirs = "Zustand,n_Z,m_Z,n_X,m_X\nsignal,90000,1500,6000,90\nKöder,9000,150,600,9\n"
case(Counts, theirs + COUNTS, "above it look like counts too. Keep one table")
case(Counts, COUNTS + "\n" + COUNTS.replace("setting", "pattern"), "row 5.*second table")
case(Observations, f"{T12}\n{T12.replace('gain_z', 'Gain (Z)')}", "second table")
case(Counts, LAB / "hidden_sheet.xlsx", {"errors_z[0]": 883_206})

# Blocks
for name in "remark", "subtotals", "total_and_average":
    case(Counts, LAB / f"{name}.csv", "there are the blocks.*blocks='all'")
    case(Counts, LAB / f"{name}.csv", FOUR_RUNS, blocks="all")
for name in "total_of_4_runs", "mean_of_4_runs":
    case(Counts, LAB / f"{name}.csv", "the blocks '1', '2', '3', '4'. If each")
    case(Counts, LAB / f"{name}.csv", {"clicks_z[0]": 13_762_178}, blocks="all")
text = lab("total_of_4_runs.csv").replace("13762178", "15000001")  # so the label is not borne out
case(Counts, text, "by its label, 'Total.*counted twice", blocks="all")
case(Counts, text, {"clicks_z[0]": 13_762_178}, blocks=[1, 2, 3, 4])
case(Counts, LAB / "total_row.csv", {"clicks_z[0]": 59_702_684}, blocks="all")
case(Counts, LAB / "blocks.csv", {"clicks_z[0]": 7_430_324 + 9_335_806}, blocks=[1, 3])
case(Counts, lab("blocks.csv").replace("\n2,", "\n# 2,"), "a # before some", blocks="all")
text = lab("subtotals.csv").replace(" total", " end")
case(Counts, text, "'Day 1 end' is the sum of.*blocks=", blocks="all")
case(Counts, text, FOUR_RUNS, blocks=["1a", "1b", "2a", "2b"])
text = lab("total_and_average.csv").replace("Avg", "M")
case(Counts, text, "'M' is the average of blocks '0' to '3'", blocks="all")
case(Counts, text, FOUR_RUNS, blocks=range(4))
case(Counts, LAB / "running_totals.csv", "as running totals do", blocks="all")
case(Counts, LAB / "running_totals.csv", {"clicks_z[0]": 159_214_609}, blocks=["8"])
for blocks in None, "all", [1, 2]:
    case(Counts, LAB / "copied_block.csv", "block '2' is a copy of block '1'", blocks=blocks)
case(Counts, LAB / "copied_block.csv", {"clicks_z[0]": 19_898_524}, blocks=[2])
case(Counts, lab("remark.csv").replace("total loss", '"total'), "left open", blocks="all")
case(Counts, LAB / "missing_row.csv", "row 11.*missing pattern 'vacuum' in block '3'")
case(Counts, LAB / "missing_row.csv", {"clicks_z[0]": 59_702_684}, blocks=range(3))

# Workbooks that show something else than they store
case(Counts, LAB / "shown_in_thousands.xlsx", r"row 2, column 'sent_z'.*#,##0\.000,.*General")
case(Counts, LAB / "struck_rows.xlsx", "row 5, column 'pattern' is .*struck through", blocks="all")
case(Counts, LAB / "footnote.xlsx", r"row 4, column 'clicks_z'.*'270\^1'.*raised")
case(Counts, LAB / "array_formula.xlsx", "row 2, column 'errors_z'.*never computed")
case(Observations, LAB / "uncomputed_formulas.xlsx", "row 2, column 'qber_z'.*=F2/G2.*recalculate")
case(Observations, LAB / "computed_cancel.xlsx", {"qber_z[0]": 205 / 4812})
case(Observations, LAB / "computed_all_zero.xlsx", {"qber_x[0]": 0})

# A source's cut and its probabilities
MEANS = LAB / "pattern_means.csv"
case(TruncatedGaussian, LAB / "wide_vacuum.csv", "missing column 'pattern'", sigmas=3)
case(TruncatedGaussian, MEANS, "sigmas=3", **HISTORY)
case(TruncatedGaussian, MEANS, "moves the mean.*'lower' and 'upper'", sigmas=3, **HISTORY)
text = LAB / "wide_vacuum.csv"
case(TruncatedGaussian, text, "'signal vacuum' from 0.012 to 0.01415", sigmas=3, **HISTORY)
text = beside(beside(lab("pattern_means.csv"), "lower", *[0] * 9), "upper", *[1] * 9)
case(TruncatedGaussian, text, {"mean[2]": 0.0028, "lower[2]": 0}, **HISTORY)
case(TruncatedGaussian, text, "sigmas.*limits of its own", sigmas=3, **HISTORY)
text = "pattern,mean,std\nS,0.5,0.125\nD,0.25,0.0625"
case(TruncatedGaussian, text, {"lower[0]": 0.125, "upper[1]": 0.4375}, sigmas=3)
for sigmas in 0, -3, float("inf"), "3", True:
    case(TruncatedGaussian, text, "sigmas must be", sigmas=sigmas)
text = beside(SOURCE.strip(), "setting_probability", *MIXED * 3)
case(TruncatedGaussian, text, synthetic_table(1, MIXED))
case(TruncatedGaussian, text, synthetic_table(1, MIXED), probabilities=MIXED)
case(TruncatedGaussian, text, "contradicts the column", probabilities=(1, 0, 0))
case(TruncatedGaussian, text, "contradicts the column", probabilities=(0.71, 0.2, 0.09))
case(TruncatedGaussian, text.replace('"0.2"', "0.3", 1), "same after every history")
text = beside(SOURCE.strip(), "setting_probability", *["33.3 %"] * 9)
case(TruncatedGaussian, text, synthetic_table(1, [1 / 3] * 3), probabilities=[1 / 3] * 3)

# These are signs for key_rate and key_length to refuse, so reading them says nothing.
case(Counts, LAB / "swapped_detectors.csv", {"errors_z[0]": 21_356_586})
case(Counts, LAB / "fixed_frame.csv", {"sent_z[0]": 5_780_000_000})
case(Counts, LAB / "unequal_gains.csv", {"clicks_x[0]": 700_000})
case(Counts, LAB / "zeros_for_unknown.csv", {"errors_x[1]": 0})
case(Observations, LAB / "bare_percent.csv", {"qber_z[0]": 0.62})


@pytest.mark.parametrize(("kind", "content", "expected", "options"), CASES)
def test_a_file_gives_its_result_or_its_refusal(tmp_path, kind, content, expected, options):
    if isinstance(expected, str):
        with pytest.raises(ValueError, match=expected):
            read(tmp_path, kind, content, **options)
        return
    table = read(tmp_path, kind, content, **options)
    if isinstance(expected, dict):
        assert {cell: getattr(table, cell[:-3])[int(cell[-2])] for cell in expected} == expected
    else:
        assert table == expected


def bits(name, **options):
    source = qkd.CoarseGrained(0.01, 1, (0.48, 0.1, 1e-4), MIXED)
    counts, protocol = (
        Counts.from_csv(LAB / name, **options),
        qkd.Protocol(1e9, 0.8, key_from="all"),
    )
    return qkd.key_length(source, counts, protocol=protocol, f_ec=1.16).bits


def test_a_file_in_another_code_page_gives_its_key():
    assert bits("greek_cp932.csv", encoding="cp932") == pytest.approx(9_015_747, 1e-4)


@pytest.mark.parametrize(
    ("name", "sign"), [("swapped_detectors.csv", "half"), ("fixed_frame.csv", "independently")]
)
def test_a_file_keeps_the_signs_that_refuse_a_key(name, sign):
    source = qkd.Ideal((0.48, 0.1, 1e-4), MIXED if sign == "half" else (0.8, 0.15, 0.05))
    with pytest.raises(qkd.AssumptionError, match=sign):
        qkd.key_rate(source, Counts.from_csv(LAB / name).to_observations(), q_z=0.8)


def test_noisy_gains_are_refused_with_a_remedy_that_works(tmp_path):
    source, text = qkd.Ideal((0.5, 0.1, 0), (1, 0, 0)), lab("noisy_gains.csv")
    noisy, mended = (
        read(tmp_path, Observations, t, columns=POOLED) for t in (text, text.replace("0.58", ""))
    )
    with pytest.raises(qkd.InfeasibleError, match="vacuum's error rate.*left empty"):
        qkd.key_rate(source, noisy, q_z=1)
    assert qkd.key_rate(source, mended, q_z=1).rate > 0


@pytest.mark.parametrize("old", ["decoy", "54499", "Clicks (Z)", "Sent (X)"])
def test_an_error_quotes_a_cell_briefly(tmp_path, old):
    nasty = "\x1b[2J\x07\u202e" + "x" * 50_000
    new = f"{old} (kHz {nasty})" if old == "Sent (X)" else nasty
    with pytest.raises(ValueError, match=r"\\x1b") as caught:
        read(tmp_path, Counts, lab("basis_in_brackets.csv").replace(old, new))
    assert str(caught.value).isprintable() and len(str(caught.value)) < 600
