"""The positions of a session's electrodes, from a template of the 10-05 system."""

import functools
from collections.abc import Sequence
from pathlib import Path

import mne

from bcid.electrodes import canonical
from bcid.evaluation.export.signal import ExportedChannel
from bcid.evaluation.export.staging import Draft
from bcid.evaluation.export.tables import Table, json_text, read_json

# MNE has had both names for one template.
TEMPLATE_NAMES = ("colin27_1005", "standard_1005")
COORDINATES = {
    "EEGCoordinateSystem": "CapTrak",
    "EEGCoordinateUnits": "m",
    "EEGCoordinateSystemDescription": (
        "Template positions, not measured on this person: the 10-05 sites on the Colin27 head, from MNE-Python. "
        "X runs from the left to the right preauricular point, Y through the nasion, and Z upwards."
    ),
}


@functools.cache
def _template() -> dict[str, list[float]]:
    """The position of each site, by its canonical name."""
    name = next(name for name in TEMPLATE_NAMES if name in mne.channels.get_builtin_montages())
    montage = mne.channels.make_standard_montage(name)
    to_head = mne.channels.compute_native_head_t(montage, verbose="error")
    places = montage.get_positions()["ch_pos"]
    return {canonical(site): mne.transforms.apply_trans(to_head, at).round(5).tolist() for site, at in places.items()}


def write_electrodes(draft: Draft, folder: Path, prefix: str, channels: Sequence[ExportedChannel]) -> None:
    """Add these electrodes to the session's table. Positions that somebody else has put there are left alone."""
    path = folder / f"{prefix}_space-CapTrak_electrodes.tsv"
    system = folder / f"{prefix}_space-CapTrak_coordsystem.json"
    existing = list(folder.glob("*_electrodes.tsv"))
    if existing and (existing != [path] or read_json(system) != COORDINATES):
        return
    table = Table.read(path, ["name", "x", "y", "z"])
    new = [channel.name for channel in channels if channel.type == "EEG" and channel.name not in table.column("name")]
    if not new or not (existing or any(canonical(name) in _template() for name in new)):
        return
    for name in new:
        table.add({"name": name, **dict(zip("xyz", _template().get(canonical(name), ())))})
    draft.write(path, table.text())
    draft.write(system, json_text(COORDINATES))
