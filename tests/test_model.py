import io
import json
import zipfile
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bcid import limits
from bcid.errors import InputError
from bcid.model import load_model, parse_model
from tests import kit

FIXTURES = kit.ROOT / "tests" / "fixtures"


def stored(decoder="mspcsp"):
    return load_model(FIXTURES / f"model-v1-{decoder}.bcid")


def rezipped(name, content):
    out = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(stored().to_bytes())) as old,
        zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for entry in old.namelist():
            new.writestr(entry, content(old.read(entry)) if entry == name else old.read(entry))
    return out.getvalue()


def pickled(_):
    buffer = io.BytesIO()
    np.save(buffer, np.array([print], dtype=object))
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("model.json", lambda text: json.dumps(json.loads(text) | {"version": 99}), "version 99; upgrade"),
        ("model.json", lambda text: json.dumps(json.loads(text) | {"classes": list("abc")}), "do not match"),
        ("model.json", lambda text: json.dumps(json.loads(text) | {"window_samples": 10**12}), "over the limit"),
        ("model.json", lambda text: "[" * 100_000, "not a usable"),
        ("sos.npy", pickled, "plain numbers"),
        ("sos.npy", lambda _: bytes(limits.MODEL_BYTES + 1), "limit of 64 MiB"),
    ],
)
def test_a_bad_model_is_refused_with_its_cause(name, content, message):
    with pytest.raises(InputError, match=message):
        parse_model(rezipped(name, content), "m.bcid")


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("model-*.bcid")), ids=lambda path: path.stem)
def test_an_array_of_the_wrong_size_never_reaches_a_kernel(path):
    model = load_model(path)
    for name, array in model.arrays.items():
        # These are only shown, are only a flag, or have a free size along this axis.
        if not name.endswith(("period_s", "scale_free", "taps", "w2", "own_sums")):
            wrong = np.concatenate([array, array[..., :1]], axis=-1) if array.ndim else np.full(2, array)
            with pytest.raises(InputError):
                parse_model(replace(model, arrays={**model.arrays, name: wrong}).to_bytes(), "m.bcid")


@given(st.data())
def test_a_damaged_file_is_refused_or_still_the_same(data):
    whole = stored().to_bytes()
    at = data.draw(st.integers(0, len(whole) - 1))
    damaged = whole[:at] + data.draw(st.binary(max_size=8)) + whole[at + data.draw(st.sampled_from([1, 4, 10**9])) :]
    with suppress(InputError):
        assert parse_model(damaged, "m.bcid").to_bytes() == whole
