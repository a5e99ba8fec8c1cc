"""The fit that the command's options describe."""

import argparse
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import DataError
from .options import DOSE, OVER_TIME, PANEL_FIT, READING, ROLES, SURVEY, check_no_model, given

if TYPE_CHECKING:
    import pandas as pd

    from ..data import Study
    from ..fit import Fit

_HDF5 = b"\x89HDF"


def is_saved_fit(path: Path) -> bool:
    """No data file that we read is HDF5. A pipe is never a fit, and must not be read twice."""
    from ..data.files.source import expanded

    with suppress(OSError):
        if (path := expanded(path)).is_file():
            with path.open("rb") as file:
                return file.read(len(_HDF5)) == _HDF5
    return False


def loaded(args: argparse.Namespace) -> "Fit":
    from ..fit import load

    check_no_model(args)
    return load(args.file)


def _check_scale(args: argparse.Namespace, study: "Study") -> None:
    from ..effects.arguments import checked_scale
    from ..interventions.estimands import ESTIMANDS

    study = study.at_time(0, args.measure) if args.measure else study
    checked_scale(args.scale or "difference", ESTIMANDS[args.estimand], study)


def _read(
    args: argparse.Namespace, columns: Sequence[str], labels: Sequence[str]
) -> "pd.DataFrame":
    """The named columns, and the others if they may hold strata, a status or a late entry."""
    from ..data.other_columns import whole_file
    from ..data.preparation import read_columns
    from ..data.survival.layouts import could_be_half_of_a_pair

    options = given(args, READING)
    data = read_columns(args.file, columns, labels, **options)
    is_timed = args.status is not None or (
        args.id is None and could_be_half_of_a_pair(args.outcome)
    )
    if not is_timed and (args.cluster is None or args.strata is not None):
        return data
    return data.join(whole_file(args.file, **options).drop(columns=data.columns, errors="ignore"))


def fit_once(args: argparse.Namespace, fit_options: dict[str, Any]) -> "Fit":
    from ..data.dose.treatment import Dose
    from ..data.survey_columns import label_columns
    from ..data.survival.outcome import Survival
    from ..designs.survival.horizons import checked_horizons
    from ..interventions.shifts import Constant
    from ..model import Model
    from ..nuisance.engines.bart.engine import BART

    survey = given(args, SURVEY)
    columns = [args.outcome, args.treatment, *args.covariates, *filter(None, survey.values())]
    labels = label_columns(survey, args.covariates)
    data = _read(args, [*columns, *filter(None, [args.status])], labels)
    roles, outcome = given(args, ROLES), args.outcome
    roles["dropout_model"] = BART() if args.dropout_model else None
    if args.status is not None:
        roles.pop("event", None)
        outcome = Survival(outcome, args.status, **given(args, ("event", "censored", "competing")))
    args.scores = args.scores and dict(args.scores)
    treatment = Dose(args.treatment, **given(args, DOSE)) if args.dose else args.treatment
    model = Model(data, outcome, treatment, args.covariates, **roles)
    _check_scale(args, model._design.study)
    model._design.treatment.check([*map(Constant, args.delta or ())], 1)
    if args.horizons not in (None, "all"):
        checked_horizons(model._design.study, args.horizons, "--horizons")
    return model.fit(**fit_options)


def fit_over_time(args: argparse.Namespace, fit_options: dict[str, Any]) -> "Fit":
    from ..data.panels import PanelRoles
    from ..designs.longitudinal.delta_basis import USUAL_RANGE, DeltaBasis
    from ..longitudinal_model import LongitudinalModel

    roles = given(args, (*ROLES, *OVER_TIME, "outcome", "treatment", "covariates"))
    if roles.pop("dropna"):
        raise DataError(
            "--dropna does not apply over time, where a row that lacks the outcome still counts. "
            "Leave it out."
        )
    single = ("outcome", "treatment", "id", "time", "competing", *SURVEY)
    names = PanelRoles.of(args.covariates, args.baseline, **given(args, single))
    data = _read(args, names.columns, names.labels)
    model = LongitudinalModel(data, **roles)
    _check_scale(args, model._design.panel.study)
    for name in args.by or ():
        if name not in model.covariates:
            raise DataError(f"--by names {name!r}. Over time, choose among {model.covariates}.")
    asked = [*(args.delta or [1]), *([args.reference] if args.reference else [])]
    DeltaBasis.over(args.delta_range or USUAL_RANGE).require(min(asked), max(asked), "--delta")
    return model.fit(**fit_options, **given(args, PANEL_FIT))
