"""Display labels for the user's columns."""

from collections.abc import Collection, Mapping
from difflib import get_close_matches

from ..errors import DataError, warn
from ..notices import Code, Notice

type Labels = Mapping[str, str]


def checked_labels(labels: Labels | None, columns: Collection[str]) -> dict[str, str]:
    """Validate the labels. Unknown names stay, since one dict may serve several models."""
    if labels is None:
        return {}
    if not isinstance(labels, Mapping):
        raise DataError(
            f"labels is a {type(labels).__name__}. Pass a dict from columns to words, as in "
            "{'wt82_71': 'weight gain (kg)'}."
        )
    checked = {str(name): text for name, text in labels.items()}
    unlabelled = {name.casefold(): name for name in columns if name not in checked}
    for name, text in checked.items():
        if not (isinstance(text, str) and text.strip()):
            raise DataError(f"labels has {text!r} for {name!r}. Give each column some words.")
        near = get_close_matches(name.casefold(), unlabelled, 1, 0.85)
        if near and name not in columns:
            meant = unlabelled[near[0]]
            message = f"labels has {name!r}, which is not analysed. Did you mean {meant!r}?"
            warn(Notice(Code.COLUMN_READING, message))
    return checked
