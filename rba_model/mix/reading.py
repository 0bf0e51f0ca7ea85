"""Telling which tool made a model, from its content."""

from __future__ import annotations

import os
import struct
from pathlib import Path
from typing import Any

from ..errors import Error, InputError, UnsupportedError
from .fit import Fit, arrays_library
from .meridian import from_live, read_meridian
from .meridian_file import from_file
from .pymc import read_pymc
from .robyn import read_robyn

# A file's kind is told from this many of its first bytes, or else from its suffix.
_START_BYTES = 4096
_NETCDF_STARTS = (b"\x89HDF", b"CDF\x01", b"CDF\x02")
_PICKLE_STARTS = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")
_BYTE_ORDER_MARK_AND_SPACES = b"\xef\xbb\xbf \t\r\n"
_SUFFIXES = {
    ".nc": "netcdf",
    ".nc4": "netcdf",
    ".binpb": "meridian",
    ".pkl": "pickle",
    ".pickle": "pickle",
    ".joblib": "pickle",
    ".txtpb": "text",
    ".textproto": "text",
    ".rds": "R",
    ".rdata": "R",
}
# The kinds that we do not read, each with what to do instead.
_REFUSED_KINDS = {
    "pickle": "a pickle, which could run any code. Load it in the environment that made it. For "
    "Meridian, call rba.read_mix(load_mmm(path)) there, or from Meridian 1.3 on save it with "
    "meridian_serde.save_meridian(mmm, 'model.binpb'). For PyMC-Marketing, save it with "
    "mmm.save('model.nc')",
    "text": "in Meridian's text format. Save it with a name that ends in .binpb",
    "R": "in R's own format. Export the model with robyn_write(InputCollect, OutputCollect, id)",
}
# What the readers and their libraries raise on a damaged file.
_DAMAGE = (OSError, ValueError, LookupError, TypeError, AttributeError, RuntimeError, struct.error)


def kind_of_fit(path: str | os.PathLike[str]) -> str | None:
    """The format of a saved model, or None for anything else, such as a table."""
    path = Path(path)
    if os.path.isdir(path):
        if (path / "zarr.json").exists() or (path / ".zgroup").exists():
            return "zarr"
        return "robyn" if any(path.glob("RobynModel-*.json")) else None
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return None
    with path.open("rb") as file:
        start = file.read(_START_BYTES)
        if start.startswith(_NETCDF_STARTS):
            return "netcdf"
        if start.startswith(_PICKLE_STARTS):
            return "pickle"
        is_json = start.lstrip(_BYTE_ORDER_MARK_AND_SPACES).startswith(b"{")
        if is_json and b'"InputCollect"' in start:
            return "robyn"
        # These bytes are the keys of a nested message and of an integer, each as field 1.
        may_be_protobuf = start.startswith(b"\n") and b"\x08" in start
        if may_be_protobuf and b"meridian.MeridianModel" in start + file.read():
            return "meridian"
    return _SUFFIXES.get(path.suffix.lower())


def _from_inference_data(tree: Any, name: str) -> Fit:
    if "adstock" not in tree.attrs or "saturation" not in tree.attrs:
        raise InputError(f"{name} is not a marketing-mix model that PyMC-Marketing saved.")
    if "posterior" not in tree:
        raise InputError(f"{name} has no posterior. Fit the model, and then save it.")
    return read_pymc(tree)


def _from_path(path: Path) -> Fit:
    kind = kind_of_fit(path)
    if kind in _REFUSED_KINDS:
        raise InputError(f"{path} is {_REFUSED_KINDS[kind]}.")
    if kind == "robyn":
        return read_robyn(path)
    if kind == "meridian":
        return read_meridian(from_file(path.read_bytes()))
    if kind is None:
        if not os.path.exists(path):
            raise InputError(f"{path} does not exist.")
        raise InputError(f"{path} is not a saved model of PyMC-Marketing, Meridian or Robyn.")
    library = arrays_library()
    engine = "zarr" if kind == "zarr" else "h5netcdf"
    if engine not in library.backends.list_engines():
        raise UnsupportedError(f"Reading {path} needs the package {engine}; install it.")
    with library.open_datatree(path, engine=engine) as tree:
        return _from_inference_data(tree, str(path))


def _from_object(model: Any) -> Fit:
    if hasattr(model, "model_spec") and hasattr(model, "input_data"):
        return read_meridian(from_live(model))
    tree = getattr(model, "idata", model)
    if tree is None:
        raise InputError("This model has no posterior. Fit it first.")
    if not hasattr(tree, "attrs") or not hasattr(tree, "groups"):
        raise InputError(
            "read_mix takes a path, or a model of PyMC-Marketing or Meridian, not "
            f"{type(model).__name__}."
        )
    return _from_inference_data(tree, "This object")


def read_fit(path_or_object: Any) -> Fit:
    if not isinstance(path_or_object, str | os.PathLike):
        return _from_object(path_or_object)
    try:
        return _from_path(Path(path_or_object))
    except _DAMAGE as problem:
        if isinstance(problem, Error):
            raise
        raise InputError(
            f"{path_or_object} is damaged, or is not a model that this version can read "
            f"({type(problem).__name__}: {problem})."
        ) from None
