"""A RAPID interpreter, so that the emulator runs the same source as a real controller.

A number is a float, and a record is a dict of its components. Instructions and functions that the module does not
define come from `RobotWare`.
"""

import operator
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bcid.sim.abb.rapid_syntax import Declaration, Module, Node, Routine, parse
from bcid.sim.abb.robotware import MAX_STRING_LENGTH, ProgramEnded, RapidError, Reference, RobotWare

BASE = Path(__file__).with_name("Base.sys")
ATOMS = {"num": 0.0, "bool": False, "string": ""}
OPERATIONS: dict[str, Callable[[Any, Any], Any]] = {
    "or": operator.or_,
    "and": operator.and_,
    "=": operator.eq,
    "<>": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
}


class _Return(Exception):
    """Carries the value of a RETURN out of its routine."""


Scope = dict[str, Reference]


class Program:
    """A parsed module with its variables. `run` calls its `main`."""

    def __init__(self, module: Module, system: RobotWare) -> None:
        self._routines = module.routines
        self._system = system
        self._base = parse(BASE.read_text())
        self._globals = Scope()
        for declaration in (*self._base.data, *module.data):
            self._globals[declaration.name] = self._declare(declaration, {})

    def run(self) -> None:
        try:
            self._call(("call", "main", [], {}), {})
        except RapidError as error:
            raise ProgramEnded(f"main raised {str(error).upper()}") from None

    def _blank(self, kind: str) -> Any:
        """The value that a new variable of this type has."""
        if kind in self._base.records:
            return {part.name: self._blank(part.type) for part in self._base.records[kind]}
        return ATOMS[kind] if kind in ATOMS else self._system.create(kind)

    def _declare(self, declaration: Declaration, scope: Scope, value: Node | None = None) -> Reference:
        reference = Reference({declaration.name: self._blank(declaration.type)}, declaration.name)
        value = value or declaration.value
        if value:
            reference.set(self._evaluate(value, scope))
        return reference

    def _reference(self, node: Node, scope: Scope) -> Reference:
        _, name, *components = node
        reference = scope.get(name) or self._globals.get(name)
        if reference is None:
            raise ProgramEnded(f"{name} is not declared")
        for component in components:
            reference = Reference(reference.get(), component)
        return reference

    def _evaluate(self, node: Node, scope: Scope) -> Any:
        match node:
            case "value", value:
                return value
            case "data", *_:
                return self._reference(node, scope).get()
            case "not", operand:
                return not self._evaluate(operand, scope)
            case "negative", operand:
                return 0.0 - self._evaluate(operand, scope)
            case "aggregate", *items:
                return [self._evaluate(item, scope) for item in items]
            case "operate", left, symbol, right:
                result = OPERATIONS[symbol](self._evaluate(left, scope), self._evaluate(right, scope))
                if isinstance(result, str) and len(result) > MAX_STRING_LENGTH:
                    raise RapidError("err_strtoolng")
                return result
        return self._call(node, scope)

    def _call(self, node: Node, scope: Scope) -> Any:
        _, name, arguments, options = node
        if routine := self._routines.get(name):
            return self._enter(routine, self._local_scope(routine, arguments, scope))
        output = self._system.outputs.get(name)

        def argument(key: int | str, given: Node) -> Any:
            return self._reference(given, scope) if key == output else self._evaluate(given, scope)

        built_in = self._system.routine(name)
        positional = [argument(index, given) for index, given in enumerate(arguments)]
        named = {key: argument(key, given) for key, given in options.items()}
        return built_in(*positional, **named)

    def _local_scope(self, routine: Routine, arguments: list[Node], caller: Scope) -> Scope:
        """The parameters and the variables of one call."""
        parameters = Scope()
        for parameter, given in zip(routine.parameters, arguments, strict=True):
            if parameter.by_reference:
                parameters[parameter.name] = self._reference(given, caller)
            else:
                parameters[parameter.name] = self._declare(parameter, caller, given)
        variables = {data.name: self._declare(data, parameters) for data in routine.data}
        return parameters | variables

    def _enter(self, routine: Routine, scope: Scope) -> Any:
        """Run a routine, and its handler if it fails.

        Only RAISE passes an error to the caller. One with no handler, or inside a handler, ends the program.
        """
        try:
            try:
                return self._execute(routine.body, scope)
            except RapidError as error:
                self._globals["errno"].set(self._globals[str(error)].get())
                try:
                    passed_on = self._execute(routine.handler or [], scope)
                except RapidError as second:
                    raise ProgramEnded(f"{str(second).upper()} in the handler of {routine.name}") from None
                if passed_on:
                    raise
                raise ProgramEnded(f"{str(error).upper()} in {routine.name} was not handled") from None
        except _Return as returned:
            return returned.args[0]

    def _execute(self, block: list[Node], scope: Scope) -> bool:
        """Run a block, and return whether it ended at RAISE."""
        return any(self._statement(statement, scope) for statement in block)

    def _statement(self, node: Node, scope: Scope) -> bool:
        match node:
            case "assign", target, value:
                self._reference(target, scope).set(self._evaluate(value, scope))
            case "if", condition, body, otherwise:
                return self._execute(body if self._evaluate(condition, scope) else otherwise, scope)
            case "test", subject, cases, default:
                value = self._evaluate(subject, scope)
                chosen = next((body for _, case, body in cases if self._evaluate(case, scope) == value), default)
                return self._execute(chosen, scope)
            case "while", condition, body:
                while self._evaluate(condition, scope):
                    if self._execute(body, scope):
                        return True
            case "for", name, first, last, body:
                counts = range(int(self._evaluate(first, scope)), int(self._evaluate(last, scope)) + 1)
                for count in counts:
                    counter = Reference({name: float(count)}, name)
                    if self._execute(body, scope | {name: counter}):
                        return True
            case "return", value:
                raise _Return(value and self._evaluate(value, scope))
            case ("raise",):
                return True
            case ("exit",):
                raise ProgramEnded("EXIT")
            case _:
                self._call(node, scope)
        return False
