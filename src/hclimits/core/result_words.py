"""How laboratories write of a control, a normal organ and an unexamined one, in lower case."""

import re

CONTROL = r"control|contrôle|kontroll|témoin|vehi[ck]|véhicule|placebo|untreated|sham|\bctr?l\b"
_SEEN = (
    r"(?: (?:was|were|is|are))?(?: (?:detected|observed|noted|seen|found|present|recorded|\w+ed))?"
)
_KIND = (
    r"(?:significant|remarkable|visible|notable|relevant|abnormal|gross|apparent|noteworthy|"
    r"\w*scopic\w*|\w*(?:patho|histo|morpho)log\w+|necropsy|specific|obvious|other|evident)"
)
NO_FINDING = re.compile(
    r"(?:(?:all )?(?:tissues?|organs?)(?: is| are| appears?)? |examined[,;:]? (?:and )?|"
    rf"{_KIND} |essentially |grossly )?"
    r"(?:normal(?: tissue| histology| morphology| appearance)?|unremarkable|none|n\.?a\.?d|"
    r"n\.?v\.?l|w\.?n\.?l|n\.?s\.?[fl]|ngl|within (?:the )?normal (?:limits?|range)|"
    rf"no(?:t|n|thing)[ -]?(?:remarkable|abnormal){_SEEN}|(?:no|without) (?:{_KIND} ){{0,3}}"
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
