"""What column names and cell values usually mean in a laboratory's table, in lower case."""

import re
from collections.abc import Callable, Iterable

from hclimits.core.grade_names import words

CONTROL = r"control|contrôle|kontroll|témoin|vehi[ck]|véhicule|placebo|untreated|sham|\bctr?l\b"
_SEEN = (
    r"(?: (?:was|were|is|are))?(?: (?:detected|observed|noted|seen|found|present|recorded|\w+ed))?"
)
_QUALITY = (
    r"(?:significant|remarkable|visible|notable|relevant|abnormal|gross|apparent|noteworthy|"
    r"\w*scopic\w*|\w*(?:patho|histo|morpho)log\w+|necropsy|specific|obvious|other|evident)"
)
NO_FINDING = re.compile(
    r"(?:(?:all )?(?:tissues?|organs?)(?: is| are| appears?)? |examined[,;:]? (?:and )?|"
    rf"{_QUALITY} |essentially |grossly )?"
    r"(?:normal(?: tissue| histology| morphology| appearance)?|unremarkable|none|n\.?a\.?d|"
    r"n\.?v\.?l|w\.?n\.?l|n\.?s\.?[fl]|ngl|within (?:the )?normal (?:limits?|range)|"
    rf"no(?:t|n|thing)[ -]?(?:remarkable|abnormal){_SEEN}|(?:no|without) (?:{_QUALITY} ){{0,3}}"
    rf"(?:abnormalit(?:y|ies)|findings?|lesions?|changes?|observations?|pathology|alterations?)"
    rf"{_SEEN}|"
    r"o\.? ?[bp]\.?(?: ?b)?|(?:ohne|keine?)(?: \w+)? befunde?|unauff(?:ä|ae)llig|ras|"
    r"(?:sans|aucune) (?:anomalie|lésion|particularité)s?|"
    r"sin (?:hallazgos|lesiones|alteraciones))\.?"
)

_TISSUE = r"(?:tissue|organ|specimen|sample|section|slide|material)s?"
# These phrases say so wherever they stand.
NO_EXAMINATION = re.compile(
    r"\b(?:not (?:been |be )?(?:done|performed|examined|evaluated|evaluable|assess(?:ed|able)|"
    r"available|submitted|sampled|collected|received|taken|processed|sectioned|read(?:able)?|"
    r"required|applicable|suitable|interpretable|(?:\w+ )?[io]n (?:the )?(?:plane|section|slide))|"
    r"un(?:examined|available|readable|suitable|usable|evaluable|interpretable)|non-?diagnostic|"
    rf"(?:no|insufficient|inadequate) {_TISSUE}"
    r"(?= *$|[,;.]| (?:for|to|in|on|present|avail|sub|rec))|"
    r"(?:insufficient|inadequate) (?:for|to)|no examination|preclud\w+|"
    r"(?:unable to|cannot be|too auto\w+ (?:to|for)) (?:be )?(?:read|evalu|examin|assess|diagn)\w*|"
    r"nicht (?:untersucht|beurteilbar|vorhanden|eingesandt|entnommen|auswertbar)|kein gewebe|"
    r"non (?:examiné|prélevé)\w*|no examinad\w+)\b"
)
# 'Missing' and 'lost' say so only of the tissue as a whole.
NOT_EXAMINED = re.compile(
    rf"(?:{_TISSUE}[,:]? )?(?:(?:is|was|were) )?(?:{NO_EXAMINATION.pattern}|missing|lost|fehlt|"
    r"not (?:present|found|identified|located)|insufficient|inadequate|autoly\w+|cannibali[sz]ed|"
    r"n\.e\.?|ne)(?:[,:;]? \(?(?:in|at|during|for|from|due to|of|by|per|the|to|"
    rf"{_TISSUE}|necropsy|processing|trimming|fixation|plane|examination|evaluation|evaluate|"
    r"diagnosis|protocol|present|available|submitted|received|missing|lost|autoly\w+|"
    r"\w*scopic\w*|histolog\w+)\)?)*\.?"
)


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_NUMBER = _set("no nr num number of the per in start")
_STUDY = _set("study studie experiment exp trial project report")
_LABEL = _STUDY | _set("id code index row group batch run lab laboratory site name label control")
_TIME = _set("year yr jahr date datum")
_ANIMAL = _set("animal subject subjid usubjid rat mouse tier tiernummer fetus")
_LITTER = _set("litter litterid dam damid mother wurf portée camada")
_TOTAL = _set("total totals sum gesamt summe")
_EXAMINED = _set("size examined evaluated scored tested analysed analyzed risk")
_SIZE = _TOTAL | _set("n animals rats mice subjects implants fetuses embryos cells tiere all")
_COUNT = _set("count counts n freq frequency incidence number animals anzahl")
_GRADE = _set("grade severity score category class level grad outcome")
_PERCENT = _set("% percent percentage pct prozent proportion rate")
_MEASURE = (
    _PERCENT
    | _TIME
    | _set(
        "age alter weight wt bw gewicht dose dosis dosage conc concentration day days week weeks "
        "month months years duration time cage room temp temperature mean average avg median sd "
        "sem min max mg kg ml ppm sex gender litters dams pregnant version page quarter "
        "grp gp trt arm cohort treatment gruppe groupe"
    )
)
_KIND = _set(
    "sex gender geschlecht species organ tissue finding lesion endpoint diagnosis dose dosis "
    "treatment current concurrent historical"
)
_SEXES = {
    "M": _set("m male males männlich männchen mâle mâles macho machos maschi \u2642"),
    "F": _set(
        "f w female females weiblich weibchen femelle femelles hembra hembras femmine \u2640"
    ),
}
_FINDING = _set(
    "finding findings lesion lesions diagnosis observation observations morphology endpoint term "
    "tumour tumor neoplasm befund diagnose läsion lésion lesión hallazgo mistresc miorres"
)
_ORGAN = _set("organ organs tissue tissues specimen gewebe organe tissu órgano tejido mispec")
_FREQUENCY = _set("freq frequency frequencies häufigkeit fréquence frecuencia times multiplicity")
_REPLICATE = _set("plate rep replicate repl dish well slide platte schale replikat boîte placa")
_UNION = _set("or and any either combined least worse oder und ou et kombiniert")
_GROUP_SIZE = _NUMBER | _set("total group study on anzahl zahl der nombre d animaux")

EXAMINED_WORDS = _set(
    "examined evaluated exam necropsied untersucht untersuchte untersuchter examinés examinées "
    "examinados examinadas esaminati onderzocht"
)
# In a label such as 'Number of livers examined', any other word names the organ.
SIZE_LABEL_WORDS = EXAMINED_WORDS | _set("number no n of animals tissues organs anzahl tiere total")
BLANK = _set("- -- \u2013 \u2014 .") | {""}
MISSING = BLANK | _set("? na n/a n.a. #n/a nan null ne n.e. nd n.d.") | {"not examined"}
TOTAL_ROW = _TOTAL | {"grand total", "subtotal", "total:", "sum:", "\u03c3"}
TOTAL_LABEL = re.compile(
    r"(grand |sub|column )?(totals?|sum|summe|gesamt)(:| .*)?|all (studies|groups)"
)
SUMMARY_ROW = re.compile(
    rf"({TOTAL_LABEL.pattern}|overall|mean|average|median|sd|min(imum)?|max(imum)?|lowest|highest|"
    r"range|percent(age)?)\W*"
)
# Too short to be sure of, except at the foot of a table.
FOOT_ROW = _set("all n %")
# Not the '0.5 %' of a vehicle.
PERCENT_TITLE = re.compile(r"(?<!\d)(?<!\d )%|per ?cent|prozent", re.IGNORECASE)
NOTE = re.compile(
    r"[*#\u2020(]|(foot)?notes?\b|(sources?|legend|comments?|remarks?|abbreviations?|end|page|"
    r"exported|generated|printed|created|prepared|checked|confidential|quelle)\b|(\S+ ){2}\S|.*:$"
)
CURRENT = re.compile(r"(?<![a-z])(current|concurrent|aktuell)")
# Kinds of row that must not be pooled unasked, when a column holds two of the same family.
KINDS = (
    (
        re.compile(r"[fw]$|.*(female|weiblich|\u2640)"),
        re.compile(r"m$|.*((?<!fe)male|männlich|\u2642)"),
    ),
    (re.compile(r"(hcd|hist|historic|historical)\b"), re.compile(r"(?!hcd|hist).")),
    (re.compile(rf"({CONTROL})(le?|e)?s?\b"), re.compile(rf"(?!.*({CONTROL})).")),
)


def _only(core: frozenset[str], filler: frozenset[str] = _NUMBER) -> Callable[[str], bool]:
    """A test for a name that has a word of `core`, and none beyond these and the filler."""
    return lambda name: bool((parts := set(words(name))) & core) and parts <= core | filler


def _any_of(core: frozenset[str]) -> Callable[[str], bool]:
    """A test for a name that has one of these words, whatever else it has."""
    return lambda name: not core.isdisjoint(words(name))


names_study = _only(_STUDY | _set("studyid studyno"), _NUMBER | _LABEL)
names_animal = _only(_ANIMAL | {"animalid"}, _NUMBER | {"id", "code"})
names_litter = _only(_LITTER, _set("id no nr num number code name"))
names_total = _only(_TOTAL, _NUMBER | {"n", "row", "grand"})
names_count = _only(_COUNT)
names_frequency = _only(_FREQUENCY)
names_kind = _only(_KIND, _set("is group level type name code mg kg ppm day d"))
names_lot = _only(_set("group gruppe arm lab laboratory site"), _NUMBER | _LABEL)
names_finding = _only(_FINDING, _set("name term type microscopic histopathological of"))
names_organ = _only(_ORGAN, _set("name examined"))
names_time = _any_of(_TIME)
names_percentage = _any_of(_PERCENT)
names_dose = _any_of(_set("dose dosis dosage"))
names_replicate = _any_of(_REPLICATE)
marks_time = _any_of(_set("hcd hist historic historical current concurrent"))


def names_label(name: str) -> bool:
    """An evident identifier or time: 'Study', 'Experiment_No', 'Year', 'Lab ID'."""
    label = _LABEL | _TIME | _set("studyid studyno unnamed")
    return name == "#" or words(name)[-1:] == ["id"] or _only(label)(name)


def names_size(name: str) -> bool:
    whole_group = _only(_SIZE, _NUMBER | _LABEL | {"sample", "count"})(name)
    return whole_group or _any_of(_TOTAL | _EXAMINED)(name)


def names_grade(name: str) -> bool:
    return _only(_GRADE)(name) and not any(character.isdigit() for character in name)


def names_other_number(name: str) -> bool:
    """A number that is not a count of animals in one category."""
    bare = _only(_NUMBER - {"no"})(name) or names_count(name) or names_grade(name)
    return bare or names_animal(name) or names_litter(name) or _any_of(_MEASURE)(name)


def names_dose_unit(name: str) -> bool:
    return words(name) == ["ppm"] or (words(name)[:2] == ["mg", "kg"])


def sex_of(text: str) -> str | None:
    """'M' or 'F', if the text says nothing else."""
    parts = set(words(text)) - _set("rats mice animals tiere sex") or {text}
    return next((sex for sex, names in _SEXES.items() if parts <= names), None)


def are_sexes(texts: Iterable[str]) -> bool:
    return {sex_of(text) for text in texts} == {"M", "F"}


def names_population(name: str) -> bool:
    is_design = name.casefold() in _set("phase control strain route")
    return is_design or names_kind(name) or names_lot(name) or names_organ(name)


def names_union(name: str) -> bool:
    """Like 'Adenoma or carcinoma', 'Any tumour' and 'Slight or worse'."""
    return bool(set(words(name)) & _UNION or re.search(r"\u2265|>=|\w ?\+|\w/\w", name))


def labels_size(text: str) -> bool:
    """Whether a row with this label holds the numbers of animals examined."""
    parts = set(words(text))
    if parts & _set("not nicht non"):
        return False
    # 'Rats' alone may be a species.
    counted = _SIZE - _TOTAL - {"all"} if len(parts) > 1 else _set("n animals tiere")
    return bool(parts & EXAMINED_WORDS) or _only(counted, _GROUP_SIZE)(text)
