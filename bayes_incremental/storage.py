"""A fit as one netCDF file of plain arrays and JSON. docs/format.md describes it."""

import hashlib
import json
import os
import secrets
import sys
from collections.abc import Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from . import __version__
from .bart import Bins, Forest
from .data import Encoder, Study
from .errors import DataError
from .estimands import Nuisance
from .nuisance.bart import FittedBART
from .nuisance.fitted import CrossFitted, Nuisances, Part
from .nuisance.training import Settings
from .parallel import available_cores
from .query.points import is_categorical, numbers

FORMAT = "bayes-incremental fit"
FORMAT_VERSION = 2

type Arrays = dict[str, np.ndarray]
_ROLES = ("propensity", "outcome")
_STUDY_ARRAYS = ("treatment", "outcome", "weights", "clusters", "positions")
_STUDY_LABELS = (
    *("family", "dropped", "outcome_name", "treatment_name", "cluster_name", "weights_name"),
    *("treated_label", "control_label", "event_label"),
)


def write(nuisances: Nuisances, settings: Settings, path: Path) -> Path:
    """Save a fit. An earlier file at the path stays whole until the new one is complete."""
    arrays: Arrays = {}
    description = {
        "settings": asdict(settings),
        "study": _store_study(nuisances.study, arrays),
        "propensity_column": nuisances.propensity_column,
        "shape": list(nuisances.shape),
        "problems": nuisances.problems,
        "unheeded": nuisances.unheeded,
        **{role: _store_part(getattr(nuisances, role), role, arrays) for role in _ROLES},
    }
    for repeat, split in enumerate(nuisances.cross_fitted):
        values = {"fold": split.fold, "propensity_draws": split.propensity_draws}
        arrays |= _prefixed(f"repeat{repeat}", values | split.mean._asdict())
    text = json.dumps(description, allow_nan=False)
    dataset = xr.Dataset(
        {name: ([f"{name}.{i}" for i in range(a.ndim)], a) for name, a in arrays.items()},
        attrs={
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "library_version": __version__,
            "comment": "This file holds the data of the analysis, row by row.",
            "description": text,
            "checksum": _checksum(text, arrays),
        },
    )
    _replace(path.expanduser(), dataset)
    print(f"Saved {path}. The file holds your data: share it as you would them.", file=sys.stderr)
    return path


def read(path: Path) -> tuple[Nuisances, Settings]:
    """Open a saved fit."""
    version, description, arrays = _open(path.expanduser())
    try:
        if version == 1:
            description["unheeded"] = _unheeded_in_version_1(description)
        settings = Settings(**description["settings"])
        propensity, outcome = (_restore_part(description[role], role, arrays) for role in _ROLES)
        splits = [_within(f"repeat{repeat}", arrays) for repeat in range(settings.repeats)]
        nuisances = Nuisances(
            _restore_study(description["study"], arrays),
            propensity,
            outcome,
            description["propensity_column"],
            tuple(description["shape"]),
            tuple(
                CrossFitted(
                    s["fold"], Nuisance(s["propensity"], s["mu0"], s["mu1"]), s["propensity_draws"]
                )
                for s in splits
            ),
            tuple(description["problems"]),
            available_cores(),
            tuple(description["unheeded"]),
        )
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise _damaged(path) from error
    return nuisances, settings


def _unheeded_in_version_1(description: dict[str, Any]) -> list[str]:
    """No engine used weights or clusters then."""
    names = {kind: description["study"][f"{kind}_name"] for kind in ("weights", "cluster")}
    unused = [f"{kind}={name!r}" for kind, name in names.items() if name is not None]
    if not unused or all(description[role]["engine"].startswith("Given(") for role in _ROLES):
        return []
    return [
        "This fit was made by an earlier release, whose propensity and outcome models ignored "
        f"{' and '.join(unused)}. Every method may be biased, with too narrow an interval. It "
        "should be fitted again."
    ]


def _replace(path: Path, dataset: xr.Dataset) -> None:
    path = path.resolve()
    if path.is_dir() or not path.parent.is_dir():
        raise DataError(f"Cannot save to {path}. Give a file's name, in a folder that exists.")
    partial = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        # The data are no more widely readable than in the file that they replace.
        partial.touch(path.stat().st_mode if path.exists() else 0o666)
        encoding = {name: {"_FillValue": None} for name in dataset}
        dataset.to_netcdf(partial, engine="h5netcdf", encoding=encoding)
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _open(path: Path) -> tuple[int, dict[str, Any], Arrays]:
    if not path.is_file():
        raise DataError(f"There is no file {path}. Check the path.")
    foreign = DataError(f"{path} is not a saved fit. Pass a file that fit.save wrote.")
    with path.open("rb") as file:
        if file.read(4) != b"\x89HDF":
            raise foreign
    try:
        with xr.open_dataset(path, engine="h5netcdf", decode_cf=False, phony_dims="access") as data:
            if data.attrs.get("format") != FORMAT:
                raise foreign
            if (version := data.attrs["format_version"]) > FORMAT_VERSION:
                raise DataError(
                    f"{path} has format version {version}, which is newer than this release's "
                    f"{FORMAT_VERSION}. Upgrade bayes-incremental to open it."
                )
            arrays = {str(name): variable.to_numpy() for name, variable in data.items()}
            text, checksum = data.attrs["description"], data.attrs["checksum"]
    except DataError:
        raise
    except Exception as error:  # HDF5 reports damage in many ways.
        raise _damaged(path) from error
    if checksum != _checksum(text, arrays):
        raise _damaged(path)
    return version, json.loads(text), arrays


def _damaged(path: Path) -> DataError:
    return DataError(f"{path} is truncated or damaged. Copy it again, or fit and save again.")


def _checksum(text: str, arrays: Arrays) -> str:
    digest = hashlib.sha256(text.encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name}{array.shape}".encode())
        digest.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
    return digest.hexdigest()


def _prefixed(prefix: str, arrays: Mapping[str, Any]) -> Arrays:
    """netCDF has no booleans, so they become bytes."""
    present = {name: array for name, array in arrays.items() if array is not None}
    return {
        f"{prefix}.{name}": array.astype(np.uint8) if array.dtype == bool else array
        for name, array in present.items()
    }


def _within(prefix: str, arrays: Arrays) -> dict[str, Any]:
    start = f"{prefix}."
    return {name.removeprefix(start): a for name, a in arrays.items() if name.startswith(start)}


def _store_study(study: Study, arrays: Arrays) -> dict[str, Any]:
    covariates = np.array([numbers(column) for _, column in study.covariates.items()])
    values = {name: getattr(study, name) for name in _STUDY_ARRAYS}
    arrays |= _prefixed("data", values | {"covariates": covariates})
    labels = {name: getattr(study, name) for name in _STUDY_LABELS}
    return labels | {"encoder": study.encoder.to_dict()}


def _restore_study(stored: dict[str, Any], arrays: Arrays) -> Study:
    data, encoder = _within("data", arrays), Encoder.from_dict(stored["encoder"])
    # A row of missing values comes back with each column's type and levels.
    blank = encoder.transform({name: [None] for name in encoder.kinds})
    columns = {
        name: pd.Categorical.from_codes(values.astype(int), dtype=column.dtype)
        if is_categorical(column)
        else values
        for (name, column), values in zip(blank.items(), data["covariates"], strict=True)
    }
    parts: dict[str, Any] = {name: data.get(name) for name in _STUDY_ARRAYS}
    parts |= {name: stored[name] for name in _STUDY_LABELS}
    return Study(covariates=pd.DataFrame(columns), encoder=encoder, **parts)


def _store_part(part: Part, role: str, arrays: Arrays) -> dict[str, Any]:
    stored: dict[str, Any] = {"engine": part.engine, "bayesian": part.bayesian, "bart": None}
    if isinstance(bart := part.fitted, FittedBART):
        holders: dict[str, Bins | Forest] = {"bins": bart.bins, "forest": bart.forest}
        for name, holder in holders.items():
            values = {field.name: getattr(holder, field.name) for field in fields(holder)}
            arrays |= _prefixed(f"{role}.{name}", values)
        arrays[f"{role}.sigma"] = bart.sigma
        scaling = {"family": bart.family, "offset": bart.offset, "scale": bart.scale}
        stored["bart"] = scaling | {"encoder": bart.encoder.to_dict()}
    else:
        arrays[f"{role}.draws"] = np.array(part.values)
    return stored


def _restore_part(stored: dict[str, Any], role: str, arrays: Arrays) -> Part:
    if (bart := stored["bart"]) is None:
        return Part(stored["engine"], None, tuple(arrays[f"{role}.draws"]), stored["bayesian"])
    bins, forest = (
        Bins(**_within(f"{role}.bins", arrays)),
        Forest(**_within(f"{role}.forest", arrays)),
    )
    forest.check(variables=len(bins.column))
    scaling = bart["family"], bart["offset"], bart["scale"], arrays[f"{role}.sigma"]
    return Part(
        stored["engine"], FittedBART(Encoder.from_dict(bart["encoder"]), bins, forest, *scaling)
    )
