"""One run of the command."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from ..errors import AnalysisWarning, DataError
from .fits import fit_once, fit_over_time, is_saved_fit, loaded
from .options import DOSE, FIT, check_model, check_question, given, make_parser, of_horizons
from .output import check_outputs, show, tell, write_csv, written

if TYPE_CHECKING:
    from ..effect import Effect
    from ..fit import Fit


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status: 0, or 2 for an error that the user can fix."""
    try:
        with warnings.catch_warnings(action="default", category=AnalysisWarning):
            warnings.showwarning = lambda message, *_, **__: tell("warning", message)
            _run(make_parser().parse_args(argv))
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (DataError, OSError) as error:
        tell("error", error)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0


def _run(args: argparse.Namespace) -> None:
    args.is_saved = is_saved_fit(args.file)
    args.horizons = "all" if args.horizons == ["all"] else args.horizons
    check_question(args)
    check_outputs(args)
    fit = loaded(args) if args.is_saved else _fitted(args)
    # Saving is first, so that a question that fails does not cost the sampling.
    failures = written(args, "save", fit.save)
    effect = _ask(fit, args)
    table = effect.summary(args.ci_prob)
    failures += written(args, "csv", partial(write_csv, table))
    show(fit, effect, table, args)
    report = partial(fit.report, delta=args.delta, by=args.by, **of_horizons(args))
    failures += written(args, "report", report)
    if failures:
        raise DataError(" ".join(failures))


def _fitted(args: argparse.Namespace) -> "Fit":
    if args.status is None:
        args.event, args.competing = (
            values and values[-1] for values in (args.event, args.competing)
        )
    args.dose = args.dose or bool(given(args, DOSE))
    check_model(args)
    options = given(args, FIT) | {"progressbar": sys.stderr.isatty()}
    return (fit_once if args.id is None else fit_over_time)(args, options)


def _ask(fit: "Fit", args: argparse.Namespace) -> "Effect":
    options = given(args, ("reference", "by", "working_model", "scale")) | of_horizons(args)
    if args.estimand in ("treated_share", "mean_dose"):
        options.pop("measure", None)
        if "periods" not in fit.description.facts:
            options.pop("horizons", None)
    deltas = sorted([*fit.description.deltas, 1])
    if args.estimand == "cice" and args.scale in ("per_treated", "per_dose"):
        deltas = [delta for delta in deltas if delta != (args.reference or 1)]  # No one is moved.
    return getattr(fit, args.estimand)(args.delta or deltas, **options)
