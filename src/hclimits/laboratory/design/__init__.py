"""From a study to its design: groups, doses, series, controls, phases and fates."""
