"""What the command prints and writes."""

import argparse
import csv
import os
import re
import sys
from collections.abc import Callable
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import DataError
from ..printing import printable
from .options import DOSE, FIT, OVER_TIME, PANEL_FIT, PROGRAM, READING, ROLES, given

if TYPE_CHECKING:
    import pandas as pd

    from ..effect import Effect
    from ..fit import Fit


def check_outputs(args: argparse.Namespace) -> None:
    from ..data.files.source import expanded

    taken = {expanded(args.file).resolve(): "the saved fit" if args.is_saved else "the data"}
    for option, path in given(args, ("csv", "report", "save")).items():
        target = path.resolve()
        if target in taken:
            cause = f"that would overwrite {taken[target]}"
        elif target.is_dir():
            cause = "it is a folder"
        elif not target.parent.is_dir():
            cause = "its folder does not exist"
        elif not os.access(target if target.exists() else target.parent, os.W_OK):
            cause = "permission is denied"
        else:
            taken[target] = f"the file of --{option}"
            continue
        raise DataError(_unwritable(option, path, cause))


def written(args: argparse.Namespace, option: str, write: Callable[[Path], object]) -> list[str]:
    """Write an output if it was asked for. A full disk must not cost the others, or the table."""
    if (path := getattr(args, option)) is not None:
        try:
            write(path)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else str(error)
            return [_unwritable(option, path, cause)]
    return []


def _unwritable(option: str, path: Path, cause: str) -> str:
    return f"Cannot write --{option} to {str(path)!r}: {cause}. Choose another path."


def show(fit: "Fit", effect: "Effect", table: "pd.DataFrame", args: argparse.Namespace) -> None:
    from ..interventions.estimands import ESTIMANDS
    from ..interventions.shifts import delta_text

    tables = [table]
    if args.working_model:
        tables.append(effect.coefficients(args.ci_prob))
    if ESTIMANDS[args.estimand].is_variance:
        tables.append(effect.test())
    # Levels of `by` keep all their digits, or two of them could print alike.
    by, facts = args.by or (), fit.description.facts
    formats = dict.fromkeys(by, lambda v: f"{v:.10g}" if isinstance(v, float) else str(v))
    formats |= dict.fromkeys(["delta", "reference"], delta_text) if "odds" in facts else {}
    texts = [
        shown.to_string(index=False, float_format="{:.5g}".format, formatters=formats)
        for shown in tables
    ]
    if args.scale or {"odds", "follow-up"} & set(facts):  # The table does not name its units.
        texts.insert(0, repr(effect).partition("\n")[0])
    print(printable("\n\n".join([repr(fit), *texts, *effect.notes])), flush=True)


def write_csv(table: "pd.DataFrame", path: Path) -> None:
    # The byte-order mark is how Excel knows UTF-8.
    with path.open("w", encoding="utf-8-sig", newline="") as stream:
        writer = csv.writer(stream, quoting=csv.QUOTE_STRINGS)
        writer.writerow(map(_cell, table.columns))
        rows = table.astype(object).where(table.notna(), None).itertuples(index=False, name=None)
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> object:
    """A value that no spreadsheet will run: an apostrophe marks a would-be formula as text."""
    if value is None or isinstance(value, Real):
        return value
    text = str(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def tell(kind: str, message: object) -> None:
    """One line on standard error, in which the library's arguments become our options."""
    text = " ".join(str(message).split())
    text = text.replace("dropna=True", "--dropna").replace("labels=False", "--no-labels")
    text = text.replace("survival=True", "--survival").replace("gaps='lost'", "--gaps lost")
    text = re.sub(r"delta_range=\((\S+), (\S+)\)", r"--delta-range \1 \2", text)
    text = re.sub(r"missing_covariates='(\w+)'", r"--missing-covariates \1", text)
    text = re.sub(r"outcome=bi\.Survival\(('.*?'), ('.*?')\)", r"--outcome \1 --status \2", text)
    text = re.sub(r"(event=\S+), (censored=)", r"\1 \2", text)
    text = text.replace("which take one value or a list", "which can be repeated")
    text = re.sub(r"bi\.Dose\('.*?'\)", "--dose", text.replace("log=True to bi.Dose", "--log"))
    text = text.replace(
        "scores={'none': 0, 'some': 1, 'daily': 2}", "--scores none=0 some=1 daily=2"
    )
    text = re.sub(r"Take δ from fit\.\S+ or \S+", "Leave out --delta,", text)
    text = re.sub(r"scale='(\w+)'", r"--scale \1", text)
    text = text.replace("give bi.Dose", "give").replace("Give bi.Dose", "Give")
    text = text.replace("dropout_model=bi.BART()", "--dropout-model")
    text = text.replace("Passing subtract_bias=True", "In Python, passing subtract_bias=True")
    names = "|".join(
        [*ROLES, *OVER_TIME, *PANEL_FIT, *READING, *FIT, *DOSE, "covariates", "censored"]
    )
    text = re.sub(
        rf"`({names})`|(?<= )({names})=",
        lambda found: "--" + (found[1] or found[2] + " ").replace("_", "-"),
        text,
    )
    print(f"{PROGRAM}: {kind}: {text}", file=sys.stderr)
