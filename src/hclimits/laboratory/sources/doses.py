"""Doses, schedules and durations, as laboratories write them."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

DAILY = {"": 1, "once daily": 1, "twice daily": 2, "three times daily": 3, "four times daily": 4}
MILLIGRAMS = {"ng": 1e-6, "µg": 1e-3, "mg": 1.0, "g": 1e3}

_DIGITS = r"\d+(?:[.,]\d+)*|[.,]\d+"
_SPACED = r"\d{1,3}(?:[ '\u2019]\d{3})+(?!\d)(?:[.,]\d+)?"
# In '5 x 1012 vg', a superscript was lost.
_POWER = r"(?: ?x ?10 ?(?:\^|e|(?=1\d\b|\d ?(?:v[gp]|[pc]fu|cells)))|\^| ?e)([-+]?\d{1,2})(?!\d)"
_FACTOR = re.compile(rf"({_SPACED}|{_DIGITS})(?:{_POWER})?")
_AMOUNT = rf"(?:{_SPACED}|{_DIGITS})(?:{_POWER.replace('([', '(?:[')})?"
_PRODUCT = rf"{_AMOUNT}(?: ?x ?{_AMOUNT})*"
_THEN = r" ?(?:/|-|\u2013|-?>|\u2192|;|then|(?:(?:reduced|lowered|raised|increased) )?to) ?"
_UNIT = r"[nµm]?g|[µm]?mol|pp[mb]|%|[µm]l|i?u|v[gp]|gc|[pc]fu|cells|mkd|mpk"
_DOSE = re.compile(
    rf"(?<![\w.,^])(?P<amounts>{_PRODUCT}(?:{_THEN}{_PRODUCT})*) ?"
    rf"(?:(?P<unit>{_UNIT})(?![^\W\d])(?P<per>(?: ?(?:bw|b\.w\.))?(?: ?/ ?\w+(?: bw)?)*))?"
)
_GROUP_NUMBER = re.compile(
    r"^(?:[mf][ -]?)?(?:(?:dose )?(?:group|groupe|gruppe|grp?|gp|g|set|arm)\.?[ _-]?)"
    rf"(\d{{1,2}})[mf]?(?![.,]?\d)(?! ?(?:{_UNIT})\b)|^(\d{{1,2}})[mf]?$"
)
_SCHEDULES = {
    "twice weekly": r"\bbiw\b|(twice|2 ?x)\W*(a |per )?(week|wk)",
    "three times weekly": r"\btiw\b|(thrice|(three|3) times|3 ?x)\W*(a |per )?(week|wk)",
    "every other week": r"\bq2w\b|every (other|second|2|two) week",
    "weekly": r"\bq1?w\b|\bq7d\b|weekly|(/|per |a |every )(week|wk)\b",
    "every other day": r"\b(qod|q2d|eod)\b|every (other|second|2|two) day",
    "twice daily": r"\bb\.?i\.?d\b|\bq12h\b|(twice|2 ?x)\W*(a |per )?da[iy]",
    "three times daily": r"\bt\.?i\.?d\b|\bq8h\b|((three|3) times|3 ?x)\W*(a |per )?da[iy]",
    "four times daily": r"\bq\.?i\.?d\b|\bq6h\b|((four|4) times|4 ?x)\W*(a |per )?da[iy]",
    "once daily": r"\b(q\.?d|sid|q24h)\b|daily",
    "once": r"\bonce\b|single dose",
}
_LEVELS = (
    (0, r"\b(very|ultra).?low|\blowest"),
    (6, r"\b(very|ultra|extra).?high|\bhighest|\btop\b|sehr hoch"),
    (2, r"\blow\W?(mid|intermediate)|\b(mid|intermediate)\W?low"),
    (4, r"\bhigh\W?(mid|intermediate)|\b(mid|intermediate)\W?high"),
    (1, r"\blow|\bld\b|niedrig"),
    (3, r"\b(mid|medium|intermediate|mittel|md\b)"),
    (5, r"\bhigh|\bhd\b|\bhoch"),
)
_NUMBER = r"(\d+(?:[.,]\d+)?)"
_ISO = re.compile(rf"P(?:{_NUMBER}Y)?(?:{_NUMBER}M)?(?:{_NUMBER}W)?(?:{_NUMBER}D)?", re.IGNORECASE)
_SPOKEN = re.compile(rf"{_NUMBER} ?-?([dwmy])[a-z]*", re.IGNORECASE)
_DAYS = {"year": 365, "month": 30.4, "week": 7, "day": 1}


class Dose(NamedTuple):
    """A dose as it was stated. Its amounts are per day, where the schedule is a daily one.

    `readings` holds the amounts under each way of writing numbers: with a decimal point, with a
    decimal comma, and with a space that parts two numbers. A reading has several amounts if the
    dose changed on the way, and none if the text cannot be read in that way.
    """

    text: str = ""
    readings: tuple[tuple[float, ...], ...] = ((), (), ())
    unit: str = ""
    schedule: str = ""
    is_per_day: bool = False

    @property
    def amount(self) -> float | None:
        """The first amount of the likeliest reading."""
        return next((reading[0] for reading in self.readings if reading), None)

    @property
    def is_plain(self) -> bool:
        return len({number for reading in self.readings for number in reading}) == 1


def amount(dose: str) -> float | None:
    return read_dose(dose).amount


def dose_level(label: str) -> int | None:
    """Return a number that puts groups called low, mid, high and very high in order."""
    text = label.casefold().replace("_", " ")
    return next((level for level, words in _LEVELS if re.search(words, text)), None)


def group_number(name: str) -> int | None:
    """Return the 2 of 'Group 2, 10 mg/kg', of 'G2' or of '2'."""
    found = _GROUP_NUMBER.match(_normalise(name))
    return int(found[1] or found[2]) if found else None


def read_schedule(text: str) -> str:
    text = text.casefold()
    return next((name for name, words in _SCHEDULES.items() if re.search(words, text)), "")


def continues_daily(schedules: list[str]) -> bool:
    """Whether one group alone is dosed more than once a day, as a top dose may be."""
    is_daily = set(schedules) <= DAILY.keys()
    return len(schedules) > 2 and is_daily and schedules.count("once daily") == len(schedules) - 1


def without_dose(name: str) -> str:
    """Return a name in lower case, without the amounts that have a unit and the schedule."""
    text = _DOSE.sub(lambda found: " " if found["unit"] else found[0], _normalise(name))
    return re.sub(rf"(?:{'|'.join(_SCHEDULES.values())})\w*", " ", text)


@lru_cache(maxsize=4096)
def read_dose(text: str) -> Dose:
    """Read a cell that holds a dose. It starts with its amount, or else has a unit."""
    plain = re.sub(r"^(?:about|approx\w*\.?|ca\.?|~) ?", "", _normalise(text))
    if found := _DOSE.match(plain):
        return _read_amounts(text, plain, found, in_name=False)
    return find_dose(text)._replace(text=text)


@lru_cache(maxsize=4096)
def find_dose(name: str) -> Dose:
    """Read the dose in a group's name, which only its unit tells from other numbers."""
    plain = _GROUP_NUMBER.sub("", _normalise(name))
    # The 12 of 'XY-12 100 mg/kg' belongs to the test article.
    plain = re.sub(rf"(?<=[a-z]-)\d+(?= \d| ?(?!{_UNIT})[^\W\d])", "", plain)
    stated = [found for found in _DOSE.finditer(plain) if found["unit"]]
    # Beside a dose, a volume or a percentage describes the formulation.
    stated.sort(key=lambda found: found["unit"] in ("%", "ml", "µl"))
    return _read_amounts(stated[0][0].strip(), plain, stated[0], in_name=True) if stated else Dose()


def _normalise(text: str) -> str:
    text = re.sub(r"[⁻⁰¹²³⁴-⁹]+", r"^\g<0>", text).replace("m^²", "m2").replace("m^³", "m3")
    text = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    text = re.sub(r"(?<![a-z])(?:[\u03bcu](?=g|l\b|mol)|mc(?=g))", "µ", text.replace("**", "^"))
    return re.sub(r"[\u00d7*·]", "x", text).replace("\u2212", "-")


def _read_amounts(text: str, plain: str, found: re.Match[str], in_name: bool) -> Dose:
    rest = plain[found.end() :]
    per = re.findall(r"/ ?(\w+)", found["per"] or "")
    unit = found["unit"] or ""
    is_per_day = unit == "mkd" or bool({"day", "d", "tag"} & set(per))
    unit = "mg/kg" if unit in ("mkd", "mpk") else unit
    unit += "".join(
        f"/{divisor}" for divisor in per[:1] if divisor in ("kg", "m2", "m3", "l", "ml")
    )
    # A remark in brackets may say how the day's dose was split, as in '100 (50 BID)'.
    schedule = read_schedule(re.sub(r"\([^)]*\d[^)]*\)", "", plain if in_name else rest))
    schedule = schedule or read_schedule(found["per"] or "")
    times = 1 if is_per_day else DAILY.get(schedule, 1)
    steps = re.split(rf"(?<![e^]){_THEN}", found["amounts"])
    if later := re.match(rf"(?: ?\(.*?\))?,?{_THEN}({_PRODUCT}) ?(?:{found['unit']})", rest):
        steps.append(later[1])
    elif repeats := re.match(r" ?x ?([234])(?![\d.,]| ?(?:d|w|mo))", rest):
        times = int(repeats[1])
    # Only a name has other numbers before its dose, and no number starts with a zero.
    parted = [re.sub(r"^\d+ (?=[1-9])", "", step) if in_name else step for step in steps]
    readings = (
        [times * _multiply(step, decimal) for step in written_steps]
        for written_steps, decimal in ((steps, "."), (steps, ","), (parted, "."))
    )
    possible = tuple(() if math.isnan(sum(amounts)) else tuple(amounts) for amounts in readings)
    return Dose(text, possible, unit, schedule, is_per_day or schedule in DAILY.keys() - {""})


def _multiply(product: str, decimal: str) -> float:
    value = 1.0
    for found in _FACTOR.finditer(product):
        digits, power = found.groups()
        factor = _parse_number(digits, decimal)
        is_bare_power = power and found[0].startswith(f"{digits}^")
        value *= factor ** int(power) if is_bare_power else factor * 10.0 ** int(power or 0)
    return value


def _parse_number(digits: str, decimal: str) -> float:
    """NaN if the other mark does not part thousands, or if '1,000' would be 1."""
    whole, _, fraction = re.sub(r"[ '\u2019]", "", digits).partition(decimal)
    if not re.fullmatch(r"\d*|[1-9]\d{0,2}([.,]\d{3})+", whole) or not f"0{fraction}".isdecimal():
        return math.nan
    if decimal == "," and re.fullmatch(r"[1-9]\d{0,2},\d00", digits):
        return math.nan
    return float(f"0{re.sub(r'[.,]', '', whole)}.{fraction}0")


def cut_date(text: str) -> str:
    """The date as far as it is known from the year on: '2019' for '2019---15'."""
    known = re.match(r"\d{4}(-\d\d){0,2}", text)
    return known[0] if known else text[:10]


def _iso_amounts(text: str) -> dict[str, float]:
    iso = _ISO.fullmatch(text.strip())
    amounts = zip(_DAYS, iso.groups(), strict=True) if iso else ()
    return {unit: float(amount.replace(",", ".")) for unit, amount in amounts if amount}


def duration_in_days(text: str) -> float | None:
    """29 for 'P4W1D', and 28 for '4 weeks'; None for text that is no duration."""
    if spoken := _SPOKEN.fullmatch(text.strip()):
        text = f"P{spoken[1]}{spoken[2]}"
    amounts = _iso_amounts(text)
    return sum(amount * _DAYS[unit] for unit, amount in amounts.items()) if amounts else None


def duration_in_words(text: str) -> str:
    """'13 weeks' for 'P13W'. Any other text is returned as it is."""
    amounts = _iso_amounts(text).items()
    return " and ".join(f"{n:g} {unit if n == 1 else unit + 's'}" for unit, n in amounts) or text
