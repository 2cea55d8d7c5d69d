"""The commented configs that `bcid init` writes."""

from pathlib import Path

from bcid.errors import InputError, reason
from bcid.settings import nearest

PRESETS = ("vehicle", "kuka", "hand", "abb-planar", "abb-grasp")


def preset_path(name: str) -> Path:
    if name not in PRESETS:
        raise InputError(f"no preset is called {name!r}; {nearest(name, PRESETS)}")
    package = Path(__file__).resolve().parent.parent
    installed = package / "presets" / f"{name}.yaml"  # A wheel carries the checkout's `configs` here.
    return installed if installed.exists() else package.parent / "configs" / f"{name}.yaml"


def write_preset(name: str, path: Path | None) -> Path:
    """Never overwrites."""
    text = preset_path(name).read_bytes()
    path = (path or Path()) / f"{name}.yaml" if path is None or path.is_dir() else path
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{path}: cannot write the config: {reason(error)}; choose another path") from error
    return path
