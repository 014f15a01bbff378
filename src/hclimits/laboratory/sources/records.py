"""The columns of the table of counts, and of the results that it counts."""

# The table of counts. It always has Study, Organ, Finding and the counts; the rest only if known.
STUDY, SPECIES = "Study", "Species"
STUDY_FACTS = ("Start", SPECIES, "Strain", "Route", "Duration", "Vehicle", "Laboratory", "Age")
# 'MA' for macroscopic findings. Absent or empty for microscopic ones.
DOMAIN = "Domain"
GROUP, DOSE, TEST_ARTICLE = "Group", "Dose", "Test article"
# 'yes' or 'no'. A positive control is not a control.
CONTROL, POSITIVE_CONTROL = "Control", "Positive control"
# 'vehicle', 'negative', 'untreated' or 'pair-fed', in a study that has several kinds.
CONTROL_TYPE = "Control type"
# 'main', 'recovery', 'interim', or 'interim, day 15' if there are several.
PHASE = "Phase"
SEX = "Sex"
# The animals of that group, phase and sex that died before their planned necropsy.
EARLY_DEATHS = "Early deaths"
# All its animals, examined or not. It is given only for a group that was examined in part.
GROUP_SIZE = "Group size"
# An organ's name ends with its region, which Region repeats.
ORGAN, REGION, FINDING = "Organ", "Region", "Finding"
# For reading only, with the number of animals: 'hepatocyte (4); periportal (3)'.
MODIFIERS = "Modifiers"
EXAMINED, UNAFFECTED = "Examined", "None"
GRADES = ("Minimal", "Mild", "Moderate", "Marked", "Severe", "Ungraded")
# 'foetus', in a study whose animals came in litters.
UNIT_COUNTED = "Unit counted"
# Only for tumours and long studies: what `roster_cells` writes of the animals behind the counts.
IS_TUMOUR, CASES, NOT_EXAMINED = "Is tumour", "Affected by number", "Not examined by number"
DETECTED, FATES = "First detected on", "Fates by number"
# What `measured_cells` writes of the weights and the clinical pathology.
MEASUREMENTS = "Measurements"

ROSTER_COLUMNS = (IS_TUMOUR, CASES, NOT_EXAMINED, DETECTED, FATES)
GROUP_COLUMNS = (GROUP, DOSE, TEST_ARTICLE, CONTROL, POSITIVE_CONTROL, CONTROL_TYPE, PHASE, SEX)
COUNT_COLUMNS = (EXAMINED, UNAFFECTED, *GRADES)
TABLE_COLUMNS = (
    *(STUDY, *STUDY_FACTS, DOMAIN, *GROUP_COLUMNS, EARLY_DEATHS, GROUP_SIZE, UNIT_COUNTED),
    *(ORGAN, REGION, FINDING, MODIFIERS, *COUNT_COLUMNS, *ROSTER_COLUMNS, MEASUREMENTS),
)

# A row per result of any source, once the rules and the mapping have read it. `animal` is a place
# in the list of all animals, and `site` the organ with its region. `finding` is empty if the site
# was normal or not examined. The grade is `step` on a scale of `steps`, which is 0 if ungraded.
RESULT_COLUMNS = (
    *("animal", "organ", "region", "site", "examined"),
    *("finding", "step", "steps", "modifiers", "tumour"),
)
