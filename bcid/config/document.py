"""Reads YAML into plain data, within limits, and remembers the line of every key.

Every scalar but null stays text, and the schema converts it. So `no`, `010` or a radio address of
digits means just what was typed.
"""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode

from bcid import limits
from bcid.errors import InputError, reason
from bcid.text import decode_text

Key = tuple[str | int, ...]
TOO_DEEP = f"nested deeper than the limit of {limits.CONFIG_DEPTH} levels"
_NULLS = ("", "~", "null", "Null", "NULL")
_RECORDING_SUFFIXES = (".xdf", ".edf", ".bdf", ".gdf", ".fif", ".cnt", ".nedf", ".easy", ".vhdr", ".set")
_NOT_CONFIGS = dict.fromkeys(_RECORDING_SUFFIXES, "recording") | {".bcid": "model", ".prior": "prior"}
_QUOTE_OR_COMMENT = re.compile(r"\"[^\"]*\"|'[^']*'|(^| )#.*")
# Text that is copied from a page or a word processor often has these in place of spaces.
_ODD_SPACE = re.compile("[\u00a0\u2000-\u200b\u202f\u205f\u3000]")


@dataclass(frozen=True)
class Document:
    """A YAML file's data, and the line of each key. `hint` is a likely cause, should the data prove to be wrong."""

    data: Any
    lines: dict[Key, int]
    hint: str = ""

    def line_of(self, key: Key) -> int:
        """The line of `key`, or of the nearest section around it."""
        for length in range(len(key), 0, -1):
            if key[:length] in self.lines:
                return self.lines[key[:length]]
        return 1


class _Builder:
    """Turns YAML's tree of nodes into plain data. An alias is the very node that it names, so it counts each time."""

    def __init__(self, origin: str) -> None:
        self.lines: dict[Key, int] = {}
        self._origin = origin
        self._count = 0

    def fail(self, node: Node, text: str) -> InputError:
        return InputError(f"{self._origin}:{node.start_mark.line + 1}: {text}")

    def value(self, node: Node, key: Key) -> Any:
        self._count += 1
        if len(key) > limits.CONFIG_DEPTH:
            raise self.fail(node, TOO_DEEP)
        if self._count > limits.CONFIG_VALUES:
            raise self.fail(node, f"more than the limit of {limits.CONFIG_VALUES} values, with aliases expanded")
        has_bare_tag = node.start_mark.buffer.startswith("! ", node.start_mark.pointer)
        tag = "!" if has_bare_tag else str(node.tag)
        if not re.fullmatch(r"tag:yaml.org,2002:(str|int|float|bool|seq|map|null|timestamp|value|merge)", tag):
            raise self.fail(node, f"the tag {tag} is not supported; quote text that starts with '!'")
        if isinstance(node, ScalarNode):
            return None if node.style is None and node.value in _NULLS else str(node.value)
        if isinstance(node, MappingNode):
            return self._mapping(node, key)
        self.lines |= {(*key, index): item.start_mark.line + 1 for index, item in enumerate(node.value)}
        return [self.value(item, (*key, index)) for index, item in enumerate(node.value)]

    def _mapping(self, node: MappingNode, key: Key) -> dict[str, Any]:
        items: dict[str, Any] = {}
        for name, item in node.value:
            if not isinstance(name, ScalarNode):
                raise self.fail(name, "a key must be plain text")
            if name.value in items:
                raise self.fail(name, f"the key {name.value!r} is also on line {self.lines[(*key, name.value)]}")
            self.lines[(*key, name.value)] = name.start_mark.line + 1
            items[name.value] = self.value(item, (*key, name.value))
        merged = items.pop("<<", [])
        bases = merged if isinstance(merged, list) else [merged]
        for base in bases:
            if not isinstance(base, dict):
                raise self.fail(node, "'<<' merges mappings only")
            items = base | items
        return items


def _odd_space(text: str, origin: str) -> str:
    """A hint that names the first odd space outside quotes and comments. It is empty if there is none."""
    for number, line in enumerate(text.splitlines(), 1):
        if found := _ODD_SPACE.search(_QUOTE_OR_COMMENT.sub("", line)):
            return (
                f"{origin}:{number}: this line has a non-breaking space (U+{ord(found[0]):04X}), which YAML takes for "
                "a letter. Retype it as a plain space."
            )
    return ""


def _syntax_message(error: Exception, origin: str) -> str:
    mark = getattr(error, "problem_mark", None)
    line = mark.line + 1 if mark else 1
    problem = getattr(error, "problem", None) or reason(error)
    remedy = "; indent with spaces, not tabs" if "\\t" in problem else ""
    return f"{origin}:{line}: not valid YAML: {problem}{remedy}"


def parse_document(text: str, origin: str) -> Document:
    """Parse YAML text. `origin` names it in error messages."""
    hint = _odd_space(text, origin)
    try:
        with warnings.catch_warnings(action="ignore"):  # YAML allows an anchor's name to be used again.
            documents = YAML(typ="safe", pure=True).compose_all(text)
            nodes = [node for node in documents if node.value not in _NULLS]
    except RecursionError:
        raise InputError(f"{origin}:1: {TOO_DEEP}") from None
    except (YAMLError, ValueError, AssertionError, OverflowError) as error:  # ruamel lets the last three out.
        raise InputError(f"{hint}\n{_syntax_message(error, origin)}".strip()) from None
    builder = _Builder(origin)
    if len(nodes) > 1:
        raise builder.fail(nodes[1], "a config is one YAML document; remove the '---' before this line")
    data = builder.value(nodes[0], ()) if nodes else None
    return Document(data, builder.lines, hint)


def read_document(path: Path) -> Document:
    if path.suffix.lower() in _NOT_CONFIGS or path.is_dir():
        sort = "folder" if path.is_dir() else _NOT_CONFIGS[path.suffix.lower()]
        raise InputError(f"{path}: this is a {sort}, where the config belongs. Give the config first.")
    try:
        with path.open("rb") as file:
            data = file.read(limits.CONFIG_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the config: {reason(error)}. `bcid init` writes one.") from error
    if len(data) > limits.CONFIG_BYTES:
        raise InputError(f"{path}: larger than the limit of {limits.CONFIG_BYTES // 1024} KiB for a config")
    return parse_document(decode_text(data, str(path)), str(path))
