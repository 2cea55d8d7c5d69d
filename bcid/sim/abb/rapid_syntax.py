"""Parses a RAPID module by the grammar in `rapid.lark`.

RAPID ignores case, so every name comes out in lower case. Statements and expressions come out as tuples whose
first item says what they are.
"""

import functools
import re
from dataclasses import dataclass
from typing import Any

from lark import Lark, Transformer, v_args

Node = tuple[Any, ...]

# These rules become a plain list of their parts.
LISTS = ("records", "parameters", "declarations", "block", "one_statement", "nothing", "otherwise", "cases", "default")


@dataclass(frozen=True)
class Declaration:
    type: str
    name: str
    value: Node | None = None
    by_reference: bool = False


@dataclass(frozen=True)
class Routine:
    name: str
    parameters: list[Declaration]
    data: list[Declaration]
    body: list[Node]
    handler: list[Node] | None


@dataclass(frozen=True)
class Module:
    data: list[Declaration]
    routines: dict[str, Routine]
    records: dict[str, list[Declaration]]


@v_args(inline=True)
class _Builder(Transformer):
    """Each method takes the parts of the rule of its name. Any other rule is one of `LISTS`, or becomes a `Node`."""

    declaration = Declaration
    procedure = Routine

    def __default__(self, rule: str, parts: list[Any], meta: object) -> Any:
        return parts if rule in LISTS else (str(rule), *parts)

    def __default_token__(self, token: str) -> str:
        return str(token)

    def module(self, name: str, records: list[Node], *items: Declaration | Routine) -> Module:
        data = [item for item in items if isinstance(item, Declaration)]
        routines = {item.name: item for item in items if isinstance(item, Routine)}
        return Module(data, routines, {kind: components for _, kind, *components in records})

    def function(self, result_type: str, *parts: Any) -> Routine:
        return Routine(*parts)

    def parameter(self, var: str | None, kind: str, name: str) -> Declaration:
        return Declaration(kind, name, by_reference=var is not None)

    def call(self, name: str, *given: Node) -> Node:
        arguments = []
        options = {}
        for node in given:
            if node[0] == "option":
                _, option, value = node
                options[option] = value or ("value", True)  # A switch, such as \Conc, has no value.
            else:
                arguments.append(node)
        return "call", name, arguments, options

    def number(self, text: str) -> Node:
        return "value", float(text)

    def string(self, text: str) -> Node:
        # A backslash and two hexadecimal digits stand for one character.
        return "value", re.sub(r"\\(\w\w)", lambda code: chr(int(code[1], 16)), text[1:-1])

    def truth(self, text: str) -> Node:
        return "value", text == "true"


@functools.cache
def _parser() -> Lark:
    return Lark.open("rapid.lark", __file__, start="module", parser="lalr", lexer="basic")


@functools.lru_cache(8)
def parse(source: str) -> Module:
    """Raises lark's `UnexpectedInput`, with the line and what belongs there, for anything outside the grammar."""
    lower_outside_strings = re.sub(r'("[^"\n]*")|\w+', lambda found: found[1] or found[0].lower(), source)
    return _Builder().transform(_parser().parse(lower_outside_strings))
