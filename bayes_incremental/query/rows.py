"""Row-level values, as tables."""

import numpy as np
import pandas as pd

from ..designs.base import FittedDesign
from ..learners.sample import Sample
from .question import Question
from .tables import shift_keys


def nuisance_table(design: FittedDesign) -> pd.DataFrame:
    row = design.study.positions
    parts = [
        pd.DataFrame({"repeat": repeat, "row": row, "fold": fold, **design.columns(repeat)})
        for repeat, fold in enumerate(design.folds)
    ]
    return pd.concat(parts, ignore_index=True)


def influence_table(design: FittedDesign, question: Question) -> pd.DataFrame:
    rows, shifts = len(design.study), len(question.shifts)
    target = question.target(Sample.of(np.zeros(rows, int), np.ones(rows), None))
    plug_in, influence = (
        np.mean([target.at(repeat, influence=kind) for repeat in design.repeats], axis=0).ravel()
        for kind in (False, True)
    )
    about = shift_keys(question.shifts).iloc[np.repeat(np.arange(shifts), rows)]
    return about.reset_index(drop=True).assign(
        row=np.tile(design.study.positions, shifts), plug_in=plug_in, influence=influence
    )
