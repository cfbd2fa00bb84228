"""Names and quantities as an engineer says them. The tables keep their own names and units."""

from calib.cohorts.cohort import Cohort
from calib.reference.titles import cohort_title


def title_of(cohort: Cohort) -> str:
    return cohort_title(cohort.name, cohort.material)
