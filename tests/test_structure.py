"""The docs' claims about the code, held against the code."""

import ast
import graphlib
import re
import typing
from collections import Counter

import pytest
from pydantic import BaseModel

from bcid.config.schema import Config
from bcid.settings import installed
from tests import kit

ARCHITECTURE = (kit.ROOT / "docs" / "architecture.md").read_text()


PACKAGE = kit.ROOT / "bcid"
MODULES = {
    ".".join(path.relative_to(kit.ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imports_of(path):
    """The modules of bcid that a file imports, at its top or anywhere else."""
    found = set()
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            found |= {name if name in MODULES else node.module for name in names}
    return found & MODULES.keys() - {"bcid"}


IMPORTS = {name: imports_of(path) for name, path in MODULES.items() if name not in ("bcid", "bcid.__main__")}


def test_imports_point_down():
    rows = re.findall(r"^\| (`[^|]*)\|", ARCHITECTURE.split("## Layers")[1].split("## ")[0], re.MULTILINE)
    depth = {name: level for level, row in enumerate(rows) for name in re.findall(r"`(\w+)`", row)}
    assert depth.keys() == {name.split(".")[1] for name in IMPORTS}
    for name, imported in IMPORTS.items():
        layer = name.split(".")[1]
        for used in {other.split(".")[1] for other in imported} - {layer}:
            assert depth[used] > depth[layer], f"{name} imports {used}"


def test_no_modules_import_each_other_in_a_cycle():
    assert set(graphlib.TopologicalSorter(IMPORTS).static_order()) == IMPORTS.keys()  # It raises, naming the cycle.


def test_the_core_imports_no_plug_in():
    groups = ("decoders", "policies", "actuators")
    plug_ins = {point.module for group in groups for point in installed(f"bcid.{group}").values()}
    for name, imported in IMPORTS.items():
        if name.split(".")[1] not in (*groups, "legacy"):
            assert not imported & plug_ins, name


def test_no_folder_is_crowded():
    counts = Counter(path.parent for path in MODULES.values() if not path.name.startswith("__"))
    assert max(counts.values()) <= 13, counts.most_common(1)


def keys(model, prefix=""):
    for name, field in model.model_fields.items():
        inner = [t for t in (field.annotation, *typing.get_args(field.annotation)) if isinstance(t, type)]
        nested = [t for t in inner if issubclass(t, BaseModel) and "kind" not in t.model_fields]
        if nested:
            yield from keys(nested[0], f"{prefix}{name}." + ("NAME." if nested[0] is not field.annotation else ""))
        elif name != "kind":
            yield prefix + (field.alias or name), field


def sections():
    yield "Sections", Config
    for group in ("decoders", "policies", "actuators"):
        for kind, point in installed(f"bcid.{group}").items():
            yield f"{group.removesuffix('s').replace('ie', 'y').capitalize()} `{kind}`", point.load()


@pytest.mark.parametrize(("heading", "model"), list(sections()), ids=str)
def test_the_configuration_page_has_each_key_and_its_default(heading, model):
    page = (kit.ROOT / "docs" / "configuration.md").read_text().split(f"# {heading}\n")[1].split("\n#")[0]
    documented = dict(re.findall(r"^\| `([\w.]+)` \| ([^|]*) \|", page, re.MULTILINE))
    fields = dict(keys(model))
    assert documented.keys() == fields.keys()
    for name, field in fields.items():
        if field.is_required():
            assert documented[name] == "required", name
        elif isinstance(field.default, bool | str):
            assert documented[name] == f"`{str(field.default).lower()}`", name
        elif isinstance(field.default, int | float):
            assert float(documented[name].strip("`")) == field.default, name
