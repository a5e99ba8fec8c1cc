"""The data of a saved fit. Each key is spelt out, so that no renaming can change the format."""

import numpy as np
import pandas as pd

from ..data import Encoder, Study
from ..data.matrices import is_categorical, numbers
from ..sampling import Sampling
from .file import Arrays, Json, prefixed, within

_NAMES = {"cluster": "cluster_name", "weights": "weights_name", "strata": "strata_name"}


def store(study: Study) -> tuple[Json, Arrays]:
    description = {
        "family": study.family,
        "dropped": study.dropped,
        "outcome_name": study.outcome_name,
        "treatment_name": study.treatment_name,
        **{key: study.sampling.names.get(argument) for argument, key in _NAMES.items()},
        "treated_label": study.treated_label,
        "control_label": study.control_label,
        "event_label": study.event_label,
        "parsed": study.parsed,
        "labels": dict(study.labels),
        "encoder": study.encoder.to_dict(),
    }
    arrays = {
        "treatment": study.treatment,
        "outcome": study.outcome,
        "weights": study.weights,
        "clusters": study.sampling.clusters,
        "strata": study.sampling.strata,
        "positions": study.positions,
        "covariates": as_array(study.covariates),
    }
    return description, prefixed("data", arrays)


def restore(stored: Json, arrays: Arrays) -> Study:
    data, encoder = within("data", arrays), Encoder.from_dict(stored["encoder"])
    names = {argument: stored[key] for argument, key in _NAMES.items() if stored[key] is not None}
    return Study(
        covariates=as_frame(encoder, data["covariates"]),
        treatment=data["treatment"],
        outcome=data["outcome"],
        sampling=Sampling(data["weights"], data.get("clusters"), names, data.get("strata")),
        positions=data["positions"],
        family=stored["family"],
        dropped=stored["dropped"],
        outcome_name=stored["outcome_name"],
        treatment_name=stored["treatment_name"],
        treated_label=stored["treated_label"],
        control_label=stored["control_label"],
        event_label=stored["event_label"],
        encoder=encoder,
        parsed=tuple(stored["parsed"]),
        labels=stored["labels"],
    )


def as_array(clean: pd.DataFrame) -> np.ndarray:
    """Shaped (column, row), with categories as their codes."""
    return np.array([numbers(column) for _, column in clean.items()])


def as_frame(encoder: Encoder, array: np.ndarray) -> pd.DataFrame:
    # A row of missing values comes back with each column's type and levels.
    blank = encoder.transform({name: [None] for name in encoder.kinds})
    columns = {
        name: pd.Categorical.from_codes(values.astype(int), dtype=column.dtype)
        if is_categorical(column)
        else values
        for (name, column), values in zip(blank.items(), array, strict=True)
    }
    return pd.DataFrame(columns)
