"""The command's options, and the combinations of them that it refuses before any sampling."""

import argparse
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from ..errors import DataError
from ..version import __version__

PROGRAM = "bayes-incremental"
SURVEY = ("cluster", "weights", "strata")
ROLES = ("treated", "event", *SURVEY, "dropna", "missing_covariates")
OVER_TIME = ("id", "time", "baseline", "lags", "survival", "competing", "gaps")
PANEL_FIT = ("delta_range", "horizons")
DOSE = ("per", "log", "scores")
_LAYOUT = ("names", "separator", "encoding", "header", "footer", "sheet")
READING = ("categorical", "missing", "decimal", "date_format", "labels", *_LAYOUT)
FIT = ("draws", "tune", "chains", "folds", "repeats", "cores", "random_seed", "imputations")
_QUESTION = ("estimand", "delta", "reference", "scale", "by", "working_model", "ci_prob")
_OF_ANY_FIT = ("file", *_QUESTION, "horizons", "measure", "csv", "report", "save")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise DataError(f"{message}. See {PROGRAM} --help.")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog=PROGRAM,
        usage="%(prog)s FILE --outcome NAME --treatment NAME --covariates NAME ... [options]\n"
        "       %(prog)s SAVED_FIT [options of the question and the output]",
        description="Estimate what would happen if everyone's odds of treatment were multiplied by "
        "delta: BART posteriors beside doubly robust estimates. Lists are separated by spaces.",
        allow_abbrev=False,
    )
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    again: dict[str, Any] = {"action": "append"}  # A status may have several values for each.
    formats = "CSV, TSV, Excel, Parquet, Stata, SPSS, SAS or R; or a fit that was saved"
    parser.add_argument("file", type=Path, help=formats)
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")

    add = parser.add_argument_group("columns").add_argument
    add("--outcome", metavar="NAME", help="numbers, two values, or a time")
    add("--treatment", metavar="NAME", help="two values, or a --dose")
    add("--covariates", default=[], metavar="NAME", help="what to adjust for", **several)
    add("--treated", metavar="LEVEL", help="the treated level, unless it is 1, yes or true")
    add("--event", metavar="LEVEL", help="the event's level, unless it is 1, yes or true", **again)
    add("--cluster", metavar="NAME", help="the column that groups dependent rows")
    add("--strata", metavar="NAME", help="a survey's strata, within which clusters are numbered")
    add("--weights", metavar="NAME", help="the column of survey weights")
    add("--dropna", action="store_true", help="drop rows that lack the outcome or the treatment")
    add("--dropout-model", action="store_true", help="allow for missing outcomes, with BART")
    add("--missing-covariates", choices=["impute", "as_is"], help="default: as_is, with a check")

    add = parser.add_argument_group("a dose, which is the --treatment").add_argument
    add("--dose", action="store_true", help="it has several levels; the next three imply this")
    add("--per", type=float, metavar="STEP", help="the step that delta refers to; default: 1")
    add("--log", action="store_const", const=True, help="steps are factors; default: doublings")
    add("--scores", type=_score, metavar="LEVEL=NUMBER", help="for categories", **several)

    add = parser.add_argument_group("the time to an event, which is the --outcome").add_argument
    add("--status", metavar="NAME", help="the column that says why follow-up ended")
    add("--censored", metavar="LEVEL", help="the status without an event; default: 0", **again)
    add("--measure", choices=["risk", "rmst"], help="or the restricted mean; default: risk")

    add = parser.add_argument_group("over time, with a row for each unit and period").add_argument
    add("--id", metavar="NAME", help="the column that names the unit")
    add("--time", metavar="NAME", help="the periods: numbers, dates, or names such as 'Wave 1'")
    add("--baseline", metavar="NAME", help="covariates that do not change", **several)
    add("--lags", type=int, metavar="N", help="earlier periods that the models see; default: all")
    add("--survival", action="store_const", const=True, help="the outcome ends a unit's rows")
    add("--competing", metavar="NAME", help="a competing event's column, or its --status", **again)
    add("--gaps", choices=["refuse", "lost"], help="'lost' ends a unit's rows at its first gap")
    add("--horizons", metavar="TIME", help="times, or 'all'; also with --status", **several)
    add("--delta-range", type=float, nargs=2, metavar=("LOW", "HIGH"), help="default: 0.1 10")

    add = parser.add_argument_group("the question").add_argument
    estimands = ["cie", "cice", "cide", "vcide", "treated_share", "mean_dose"]
    add("--estimand", choices=estimands, default="cie", help="default: cie, the mean outcome")
    add("--delta", type=float, help="odds multipliers; usual: 0.2 0.5 1 2 5", **several)
    add("--reference", type=float, metavar="DELTA", help="a cice's reference delta; default: 1")
    scales = ["difference", "ratio", "odds_ratio", "per_treated", "per_dose"]
    add("--scale", choices=scales, help="of a cice, or the last two of a cide; default: difference")
    add("--by", metavar="NAME", help="covariates that the effect may vary with", **several)
    add("--working-model", metavar="FORMULA", help="project on a formula, such as '1 + age'")
    add("--ci-prob", type=float, default=0.95, metavar="P", help="default: 0.95")

    add = parser.add_argument_group("reading the file, where it is ambiguous").add_argument
    add("--names", metavar="NAME", help="all column names, if there is no header", **several)
    add("--categorical", metavar="NAME", help="columns of codes, not of amounts", **several)
    add("--missing", metavar="VALUE", help="further values that mean missing", **several)
    add("--decimal", metavar="MARK", help="a point or a comma")
    add("--date-format", metavar="FORMAT", help="such as %%d/%%m/%%Y or %%m/%%d/%%Y")
    add("--separator", type=_separator, metavar="CHARACTER", help="a character, or 'tab'")
    add("--encoding", help="such as cp1250")
    add("--header", type=int, metavar="LINE", help="where the names are, counted from 1")
    add("--footer", type=int, metavar="ROWS", help="how many rows at the end are not data")
    add("--sheet", help="a sheet or R data frame: its name, or its number from 1")
    add("--no-labels", dest="labels", action="store_false", help="keep labelled values as codes")

    add = parser.add_argument_group("fitting, with the defaults of Model.fit").add_argument
    add("--draws", type=int, metavar="N", help="draws to keep in each chain")
    add("--tune", type=int, metavar="N", help="steps to discard in each chain")
    add("--chains", type=int, metavar="N", help="chains of the full-data fit")
    add("--folds", type=int, metavar="N", help="folds for cross-fitting")
    add("--repeats", type=int, metavar="N", help="random splits into folds")
    add("--imputations", type=int, metavar="N", help="default: by their Monte Carlo error")
    add("--cores", type=int, metavar="N", help="threads; no number depends on it")
    add("--random-seed", "--seed", type=int, metavar="N", help="makes the results reproducible")

    add = parser.add_argument_group("output").add_argument
    add("--csv", type=Path, metavar="PATH", help="write the table, at full precision")
    add("--report", type=Path, metavar="PATH", help="write the analysis as one HTML file")
    add("--save", type=Path, metavar="PATH", help="write the fit, which holds your data")
    return parser


def _separator(text: str) -> str:
    return "\t" if text in ("tab", r"\t") else text


def _score(text: str) -> tuple[str, float]:
    level, _, number = text.rpartition("=")
    with suppress(ValueError):
        if level:
            return level, float(number)
    raise argparse.ArgumentTypeError(f"{text!r} is not a level and its number, such as daily=2")


def given(args: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    """The options that were set, so that the library's defaults are the only ones."""
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def check_question(args: argparse.Namespace) -> None:
    """Refuse a question that no fit could answer."""
    from ..effects.arguments import checked_deltas, checked_reference
    from ..interventions.estimands import ESTIMANDS

    if args.delta:
        checked_deltas(args.delta)
    checked_reference(estimand := ESTIMANDS[args.estimand], args.reference)
    if not 0 < args.ci_prob < 1:
        raise DataError(f"--ci-prob is {args.ci_prob:g}. Pass a probability, such as 0.95.")
    args.by = args.by and list(dict.fromkeys(args.by))
    if args.working_model and (estimand.is_variance or not args.by):
        raise DataError("--working-model needs --by, and an estimand other than vcide.")
    args.scale = None if args.scale == "difference" else args.scale
    is_per_unit = args.estimand == "cide" and args.scale in ("per_treated", "per_dose")
    if args.scale is not None and not (estimand.is_contrast or is_per_unit):
        raise DataError(f"--scale {args.scale} compares two values of δ. Pass --estimand cice.")


def check_model(args: argparse.Namespace) -> None:
    """Refuse options that describe no model of a data file."""
    lacking = [f"--{name}" for name in ("outcome", "treatment") if getattr(args, name) is None]
    if not lacking:
        _check_design(args)
    if lacking := lacking + ["--covariates"] * (not (args.covariates or args.baseline)):
        make_parser().error(f"the following arguments are required: {', '.join(lacking)}")
    for name in args.by or ():
        if args.id is None and name not in args.covariates:
            raise DataError(f"--by names {name!r}, which is not among the --covariates.")


def check_no_model(args: argparse.Namespace) -> None:
    """Refuse, for a saved fit, the options that only a new fit could follow."""
    unset = vars(make_parser().parse_args(["FILE"]))
    for name, value in unset.items():
        if name not in _OF_ANY_FIT and getattr(args, name) != value:
            option = "no-labels" if name == "labels" else name.replace("_", "-")
            raise DataError(
                f"{str(args.file)!r} is a saved fit, which --{option} cannot change. Leave that "
                "option out, or give the data file to fit again."
            )


def _check_design(args: argparse.Namespace) -> None:
    """Refuse the options of one kind of study in another."""
    one_row = "For one row with a time to an event, pass --outcome TIME --status NAME."
    if (args.id is None) != (args.time is None):
        raise DataError(
            f"A study over time needs both --id and --time. Pass both, or neither. {one_row}"
        )
    if args.status is None and (stray := list(given(args, ("censored", "measure")))):
        raise DataError(f"--{stray[0]} needs --status. {one_row}")
    if args.dose and args.id is not None:
        raise DataError(
            "A dose over time is not supported. Leave out --id and --time, or the dose."
        )
    if args.estimand == ("treated_share" if args.dose else "mean_dose"):
        raise DataError("With --dose, ask for --estimand mean_dose. Without it, for treated_share.")
    if args.status is not None and args.id is not None:
        raise DataError("--status is for one row a unit. With --id, pass --survival instead.")
    shared = () if args.status is None else ("competing", "horizons")
    stray = [name for name in given(args, (*OVER_TIME, *PANEL_FIT)) if name not in shared]
    if args.id is None and stray:
        hint = f" {one_row}" * (stray[0] in ("survival", "competing", "horizons"))
        raise DataError(
            f"--{stray[0].replace('_', '-')} needs --id and --time. Pass those too.{hint}"
        )


def of_horizons(args: argparse.Namespace) -> dict[str, Any]:
    """What a query takes for the time to an event. A new fit over time has only those horizons."""
    return given(args, ("horizons", "measure")) if args.status or args.is_saved else {}
