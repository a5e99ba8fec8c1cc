"""The container: arrays and a JSON description, written whole and read only if intact."""

import hashlib
import json
import os
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..errors import DataError
from ..version import __version__

FORMAT = "bayes-incremental fit"
FORMAT_VERSION = 6

type Arrays = dict[str, np.ndarray]
type Json = dict[str, Any]


class Contents(NamedTuple):
    description: Json
    arrays: Arrays
    version: int = FORMAT_VERSION


def save(path: Path, contents: Contents) -> None:
    """An earlier file at the path stays whole until the new one is complete."""
    text, arrays = json.dumps(contents.description, allow_nan=False), contents.arrays
    dataset = xr.Dataset(
        {name: ([f"{name}.{i}" for i in range(a.ndim)], a) for name, a in arrays.items()},
        attrs={
            "format": FORMAT,
            "format_version": contents.version,
            "library_version": __version__,
            "numpy_version": np.__version__,
            "comment": "This file holds the data of the analysis, row by row.",
            "description": text,
            "checksum": _checksum(text, arrays),
        },
    )
    _replace(path, dataset)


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


def load(path: Path) -> Contents:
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
        raise damaged(path) from error
    if checksum != _checksum(text, arrays):
        raise damaged(path)
    return Contents(json.loads(text), arrays, version)


def damaged(path: Path) -> DataError:
    return DataError(f"{path} is truncated or damaged. Copy it again, or fit and save again.")


def _checksum(text: str, arrays: Arrays) -> str:
    digest = hashlib.sha256(text.encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name}{array.shape}".encode())
        digest.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
    return digest.hexdigest()


def prefixed(prefix: str, arrays: Mapping[str, np.ndarray | None]) -> Arrays:
    """netCDF has no booleans, so they become bytes."""
    present = {name: array for name, array in arrays.items() if array is not None}
    return {
        f"{prefix}.{name}": array.astype(np.uint8) if array.dtype == bool else array
        for name, array in present.items()
    }


def within(prefix: str, arrays: Arrays) -> Arrays:
    start = f"{prefix}."
    return {name.removeprefix(start): a for name, a in arrays.items() if name.startswith(start)}
