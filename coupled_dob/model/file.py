"""A model on disk: readable YAML beside an NPZ of plain arrays, under one checksum.

The checksum covers the arrays and the `flown` section. The rest of the YAML may be annotated.
"""

import hashlib
import io
import json
import math
import zipfile
import zlib
from dataclasses import asdict, astuple, fields
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from coupled_dob.arrays import Array
from coupled_dob.decomposition.shapes import check_shapes, checked_basis
from coupled_dob.errors import ModelError, SettingsError, one_line
from coupled_dob.estimate.section import ESTIMATE_ARRAYS, pack_estimate, unpack_estimate
from coupled_dob.features.feature_map import COMMAND_FEATURES, Encoder, FeatureMap
from coupled_dob.feedforward.section import FEEDFORWARD_ARRAYS, pack_feedforward, unpack_feedforward
from coupled_dob.files import read_yaml
from coupled_dob.from_thrust.readout import GAINS, GainSpec, Readout
from coupled_dob.from_thrust.section import pack_readouts, unpack_readouts
from coupled_dob.model.pair import arrays_path, locked, replace_pair, waiting_path
from coupled_dob.model.parts import Model
from coupled_dob.vehicle.drag import KnownDrag
from coupled_dob.vehicle.nominal import Vehicle

FORMAT = "coupled_dob model"
FORMAT_VERSION = 2
MAX_ARRAY_BYTES = 16 << 20

_ENCODER = tuple(f"encoder_{field.name}" for field in fields(Encoder))
_ARRAYS = ("theta", "exponents", "feature_scale", "feature_seen", *_ENCODER)
_REMEDY = "copy the .yaml and .npz together again, or retrain"


def save_model(model: Model, path: str | Path) -> None:
    """Write `path` and the NPZ of the same name. Stopped anywhere, the old or the new opens."""
    path = Path(path)
    features, theta = model.features, np.array([readout.theta for readout in model.readouts])
    values = theta, model.basis.exponents, features.scale, features.seen
    arrays: dict[str, Any] = dict(zip(_ARRAYS, (*values, *astuple(features.encoder)), strict=True))
    flown: dict[str, Any] = {
        "vehicle": asdict(model.vehicle),
        "features": {"spacing_s": features.spacing_s, "with_commands": features.with_commands},
        **pack_readouts(model.gain, model.readouts, bool(model.estimate)),
    }
    if model.feedforward:
        flown["tracker"], feedforward_arrays = pack_feedforward(model.feedforward)
        arrays |= feedforward_arrays
    if model.estimate:
        flown["forecast"], estimate_arrays = pack_estimate(model.estimate)
        arrays |= estimate_arrays
    if model.drag:
        flown["drag"] = model.drag.section()
    document = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "checksum": _checksum(flown, arrays),
        "flown": flown,
        "notes": model.notes,
    }
    packed = io.BytesIO()
    np.savez(packed, **arrays)
    plain = json.loads(json.dumps(document))  # NumPy's floats as Python's, and no aliases
    text = yaml.safe_dump(plain, sort_keys=False, allow_unicode=True)
    replace_pair(path, text.encode(), packed.getvalue(), lambda npz: _opens(path, npz))


def load_model(path: str | Path) -> Model:
    """Raises ModelError for anything that is not a whole model of a known version."""
    path = Path(path)
    npz, waiting = arrays_path(path), waiting_path(path)
    with locked(path):
        return _load(path, waiting if waiting.exists() and _opens(path, waiting) else npz)


def _opens(path: Path, npz: Path) -> bool:
    try:
        _load(path, npz)
    except ModelError:
        return False
    return True


def _load(path: Path, npz: Path) -> Model:
    document = read_yaml(path, ModelError)
    if document.get("format") != FORMAT:
        raise ModelError(
            f"{path} is not a model file; give the .yaml that 'coupled-dob train' wrote"
        )
    version = document.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ModelError(
            f"{path} has format version {version}, newer than this release's {FORMAT_VERSION};"
            " upgrade coupled_dob"
        )
    try:
        if version not in range(1, FORMAT_VERSION + 1):
            raise ValueError(f"format_version is {version!r}")
        arrays = _read_arrays(npz)
        if _checksum(document["flown"], arrays) != document["checksum"]:
            raise ModelError(
                f"{path} fails its checksum: it was edited, or {npz.name} is another model's;"
                f" {_REMEDY}"
            )
        return _assemble(document["flown"], arrays, dict(document.get("notes") or {}))
    except FileNotFoundError as cause:
        raise ModelError(f"{npz} is missing; {_REMEDY}") from cause
    except (
        OSError,
        EOFError,
        LookupError,
        ArithmeticError,
        TypeError,
        ValueError,
        RuntimeError,
        MemoryError,
        SettingsError,
        zipfile.BadZipFile,
        zlib.error,
    ) as cause:
        raise ModelError(
            f"{path} or its arrays are corrupt ({one_line(cause)}); {_REMEDY}"
        ) from cause


def _checksum(flown: Any, arrays: dict[str, Array]) -> str:
    """Of the values, not of their spelling, so that an editor's line ends do not matter."""
    digest = hashlib.sha256(
        json.dumps(json.loads(json.dumps(flown), parse_int=float), sort_keys=True).encode()
    )
    for name in arrays:
        digest.update(f"{name}{arrays[name].shape}".encode() + arrays[name].astype("<f8").tobytes())
    return f"sha256:{digest.hexdigest()}"


def _read_arrays(path: Path) -> dict[str, Array]:
    with zipfile.ZipFile(path) as archive:
        if max(path.stat().st_size, sum(i.file_size for i in archive.infolist())) > MAX_ARRAY_BYTES:
            raise ModelError(f"{path} is over the 16 MiB limit for a model's arrays; retrain")
        optional = [
            name
            for name in (*FEEDFORWARD_ARRAYS, *ESTIMATE_ARRAYS)
            if f"{name}.npy" in archive.namelist()
        ]
        return {
            name: np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)
            for name in (*_ARRAYS, *optional)
        }


def _assemble(flown: dict[str, Any], arrays: dict[str, Array], notes: dict[str, Any]) -> Model:
    encoder = Encoder(*(arrays[name] for name in _ENCODER))
    features = FeatureMap(
        encoder=encoder,
        scale=arrays["feature_scale"],
        seen=arrays["feature_seen"],
        **flown["features"],
    )
    gain, readouts = unpack_readouts(flown, arrays["theta"])
    _check(features, gain, readouts, arrays)
    basis = checked_basis(arrays["exponents"], arrays["theta"].shape[2] // len(arrays["exponents"]))
    forecast = unpack_estimate(flown["forecast"], arrays, features) if "forecast" in flown else None
    feedforward = (
        unpack_feedforward(flown["tracker"], arrays, features) if "tracker" in flown else None
    )
    vehicle, drag = (
        Vehicle(**flown["vehicle"]),
        KnownDrag.of(flown["drag"]) if "drag" in flown else None,
    )
    return Model(vehicle, features, basis, gain, readouts, notes, feedforward, forecast, drag)


def _check(
    features: FeatureMap, gain: GainSpec, readouts: tuple[Readout, ...], arrays: dict[str, Array]
) -> None:
    """A checksum shows that a file is as it was written, not that it was written well."""
    (_, taps, latents), hidden = features.encoder.linear.shape, features.encoder.inner.shape[2]
    width, terms = 2 * latents + COMMAND_FEATURES * features.with_commands, len(arrays["exponents"])
    blocks = max(arrays["theta"].shape[2] // max(terms, 1), 1)
    shapes = (
        *((max(len(readouts), 1), 3, blocks * terms), (terms, width), (3, width), (3, width)),
        *((3, taps, latents), (3, taps, hidden), (3, 1, hidden), (3, hidden, latents)),
    )
    check_shapes(arrays, _ARRAYS, shapes)
    positive = [features.spacing_s, features.scale.min(), gain.time_scale_s, taps - 1]
    positive += [tuning.smoothing for readout in readouts for tuning in readout[1:]]
    if gain.kind not in GAINS or not all(0 < value < math.inf for value in positive):
        raise ValueError("a setting is out of range")
