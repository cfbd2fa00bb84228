"""Which mains of an inventory are out of service."""

import re

import numpy as np
import pandas as pd

from calib.validate.rows import Rows
from calib.vocabulary.languages import in_english, means, mentions, pattern
from calib.vocabulary.spelling import words

# Of the rows that share an id, the lowest of these is the main.
IN_SERVICE, UNSAID, DOUBTFUL, ABANDONED = range(4)


def status_of(text: str, header: str = "status") -> int:
    """Return how far a cell says that its main is out of service.

    >>> [status_of(text) for text in ("Live", "Surveyed", "Proposed", "Abandoned in place, 2009")]
    [0, 1, 2, 3]
    >>> status_of("to be abandoned"), status_of("N", "In service"), status_of("2009", "Abandoned")
    (0, 3, 3)
    """
    header = in_english(header)
    is_yes, is_no = means(text, "yes"), means(text, "no")
    if mentions(header, "abandoned"):
        return IN_SERVICE if is_no else ABANDONED if is_yes or re.search(r"\d{4}", text) else UNSAID
    if mentions(header, "in_service") and (is_yes or is_no):
        return IN_SERVICE if is_yes else ABANDONED
    typed = " ".join(words(text))
    rest, said = re.subn(pattern("abandoned"), "", typed)
    to_come = mentions(rest, "to_come")
    if mentions(rest, "in_service") or (said and (to_come or mentions(rest, "not_done"))):
        return IN_SERVICE
    if said:
        # "Replaced" is also written of the new main, and "valve removed" is of no main at all.
        is_plain = re.match(pattern("abandoned"), typed) and not mentions(text, "replaced")
        return ABANDONED if is_plain else DOUBTFUL
    return DOUBTFUL if to_come else UNSAID


def statuses(rows: Rows) -> np.ndarray:
    found = np.full(len(rows), UNSAID)
    for number, table in enumerate(rows.tables):
        for header in table.headers_of("status")[:1]:
            codes, texts = pd.factorize(table.frame["status"])
            ranks = [*(status_of(text, header.text) for text in texts), UNSAID]
            found[rows.table == number] = np.array(ranks)[codes]
    return found
