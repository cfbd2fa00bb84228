"""Which suspected restrictions are new since an earlier run, and which have gone."""

import pandas as pd

from calib.vocabulary.phrases import some_of

_NEW = "New since the last run. "


def compare_restrictions(old: pd.DataFrame, new: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Return `new` with its column `new`, and the changes in words.

    A suspect may move among the links that cannot be told apart, and is still the same one.
    """
    fresh = ~_among(new, old) & new["until"].isna()
    gone = ~_among(old, new) & old["until"].isna()
    messages = new["message"].str.removeprefix(_NEW)  # a stored run has it from its own day
    said = [f"New restriction: {message}" for message in messages[fresh]]
    if gone.any():
        said.append(f"No longer suspected of a restriction: {some_of(old.loc[gone, 'link_id'])}.")
    message = messages.mask(fresh, _NEW + messages)
    return new.assign(new=fresh, message=message), said


def _among(these: pd.DataFrame, those: pd.DataFrame) -> pd.Series:
    known = set().union(*_links(those[those["until"].isna()]))
    return pd.Series([not known.isdisjoint(links) for links in _links(these)], these.index, bool)


def _links(table: pd.DataFrame) -> list[set[str]]:
    pairs = zip(table["link_id"], table["alternatives"], strict=True)
    return [{link, *others.split(";")} - {""} for link, others in pairs]
