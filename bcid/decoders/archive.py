"""What models and priors are kept in: a zip of one JSON document and plain `.npy` arrays. Loading runs no code."""

import filecmp
import io
import os
import shutil
import time
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ValidationError
from pydantic_core import from_json

from bcid import limits
from bcid.decoders.base import Arrays
from bcid.errors import InputError, reason
from bcid.settings import first_problem

MADE_BY = {"model": "bcid train", "prior": "bcid pool"}


def pack(kind: str, header: BaseModel, arrays: Arrays) -> bytes:
    """The bytes of a file. `kind` is "model" or "prior", in every function of this module."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:  # A bare ZipInfo has a fixed date, so equal contents match.
        archive.writestr(zipfile.ZipInfo(f"{kind}.json"), header.model_dump_json())
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as entry:
                np.save(entry, array, allow_pickle=False)
    return buffer.getvalue()


def _read_array(data: bytes) -> np.ndarray:
    """Read a `.npy` entry without trusting its header with an allocation."""
    stream = io.BytesIO(data)
    np.lib.format.read_magic(stream)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "biuf":
        raise InputError("an array does not hold plain numbers")
    array = np.frombuffer(stream.read(), dtype).reshape(shape, order="F" if fortran else "C")
    if not np.isfinite(array).all():
        raise InputError("an array holds NaN or infinity")
    return array


def unpack(kind: str, data: bytes, newest: int) -> tuple[Any, Arrays]:
    """The document and the arrays, of any format version up to `newest`."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > limits.MODEL_BYTES:
            raise InputError(f"it unpacks to more than the limit of {limits.MODEL_BYTES // limits.MIB} MiB")
        names = archive.namelist()
        for other in MADE_BY:
            if other != kind and f"{other}.json" in names:
                raise InputError(f"it is a {other}")
        document = from_json(archive.read(f"{kind}.json"))
        if document["version"] not in range(1, newest + 1):
            raise InputError(f"it has format version {document['version']}; upgrade bcid to read it")
        arrays = {name.removesuffix(".npy"): _read_array(archive.read(name)) for name in names if name.endswith(".npy")}
        return document, arrays


@contextmanager
def clear_errors(kind: str, origin: str) -> Iterator[None]:
    """Turn whatever goes wrong in reading into one error that names the file."""
    try:
        yield
        return
    except ValidationError as error:
        cause = first_problem(error)
    except Exception as error:  # A damaged zip fails in a dozen different ways.
        cause = reason(error)
    raise InputError(f"{origin}: not a usable bcid {kind} ({cause}). Make one with `{MADE_BY[kind]}`.") from None


def read(kind: str, path: str | Path) -> bytes:
    try:
        with open(path, "rb") as file:
            data = file.read(limits.MODEL_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the {kind}: {reason(error)}. `{MADE_BY[kind]}` makes one.") from error
    if len(data) > limits.MODEL_BYTES:
        raise InputError(f"{path}: larger than the limit of {limits.MODEL_BYTES // limits.MIB} MiB for a {kind}")
    return data


def keep_copy(path: Path) -> Path:
    """Copy a file into the folder `replaced` beside it, under the time at which it was written."""
    folder = path.with_name("replaced")
    folder.mkdir(exist_ok=True)
    stamp = time.strftime("%Y%m%d-%H%M%S", time.localtime(path.stat().st_mtime))
    kept = folder / f"{path.stem}-{stamp}{path.suffix}"
    number = 1
    while kept.exists():
        number += 1
        kept = folder / f"{path.stem}-{stamp}-{number}{path.suffix}"
    with path.open("rb") as old, kept.open("xb") as copy:
        shutil.copyfileobj(old, copy)
        copy.flush()
        os.fsync(copy.fileno())
    return kept


def write(kind: str, path: Path, data: bytes) -> Path | None:
    """Replace the file in one step, and return where a different old one is kept. A failure leaves that in place."""
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        replaces_another = path.is_file() and not filecmp.cmp(path, partial, shallow=False)
        kept = keep_copy(path) if replaces_another else None
        partial.replace(path)
    except OSError as error:
        if partial.exists():
            partial.unlink()
        raise InputError(f"{path}: cannot write the {kind}: {reason(error)}") from error
    return kept
