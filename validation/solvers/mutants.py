"""Small changes to Python source, for mutation testing. Good tests fail on nearly all of them.

`mutants(source)` makes every change that applies, one at a time. It knows nothing of this package.
"""

from __future__ import annotations

import ast
import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

_OPERATORS: dict[type, tuple[type, ...]] = {
    ast.Add: (ast.Sub,),
    ast.Sub: (ast.Add,),
    ast.Mult: (ast.Div,),
    ast.Div: (ast.Mult,),
    ast.FloorDiv: (ast.Mod,),
    ast.Mod: (ast.FloorDiv,),
    ast.Pow: (ast.Mult,),
    ast.MatMult: (ast.Mult,),
    ast.BitAnd: (ast.BitOr,),
    ast.BitOr: (ast.BitAnd,),
    ast.And: (ast.Or,),
    ast.Or: (ast.And,),
    # An inequality is changed at its boundary, and reversed.
    ast.Lt: (ast.LtE, ast.GtE),
    ast.LtE: (ast.Lt, ast.Gt),
    ast.Gt: (ast.GtE, ast.LtE),
    ast.GtE: (ast.Gt, ast.Lt),
    ast.Eq: (ast.NotEq,),
    ast.NotEq: (ast.Eq,),
    ast.Is: (ast.IsNot,),
    ast.IsNot: (ast.Is,),
    ast.In: (ast.NotIn,),
    ast.NotIn: (ast.In,),
}

# Functions and methods that take each other's place.
_PAIRS = [
    ("min", "max"),
    ("minimum", "maximum"),
    ("argmin", "argmax"),
    ("any", "all"),
    ("isinf", "isfinite"),
    ("zeros", "ones"),
    ("zeros_like", "ones_like"),
    ("triu", "tril"),
]
_SWAPS = dict(_PAIRS) | {b: a for a, b in _PAIRS} | {"sum": "max"}

# Functions that are replaced by the built-in max, and those replaced by their first argument.
_TO_MAX = {"fsum", "hypot"}
_DROPPED = {"abs", "sqrt", "log", "clip", "copysign", "maximum", "minimum", "max", "min"}

_DROPPED_STATEMENTS = (ast.AugAssign, ast.Raise, ast.Break, ast.Continue)


@dataclass(frozen=True)
class Mutant:
    """A module's source with one change: the text `before`, on that line, has become `after`."""

    line: int
    column: int
    before: str
    after: str
    source: str

    def __str__(self) -> str:
        before = " ".join(self.before.split())
        return f"{self.line}:{self.column}: {before}  ->  {self.after}"


def mutants(source: str) -> Iterator[Mutant]:
    """Every mutant of a module, in the order of its syntax tree."""
    tree = ast.parse(source)
    for holder, key, node in _places(tree):
        for replacement in _replacements(node):
            holder[key] = replacement
            mutated = ast.unparse(tree)
            holder[key] = node
            yield Mutant(
                node.lineno, node.col_offset, ast.unparse(node), ast.unparse(replacement), mutated
            )


def _places(parent: ast.AST) -> Iterator[tuple[Any, int | str, ast.expr | ast.stmt]]:
    """Each expression or statement `node` under `parent`, as holder[key] = node.

    Annotations and decorators are left out, since they compute nothing.
    """
    for name, value in ast.iter_fields(parent):
        if name in ("annotation", "returns", "decorator_list"):
            continue
        holder: Any
        holder, keys = (
            (value, range(len(value))) if isinstance(value, list) else (vars(parent), [name])
        )
        for key in keys:
            node = holder[key]
            if isinstance(node, ast.expr | ast.stmt):
                yield holder, key, node
            if isinstance(node, ast.AST):
                yield from _places(node)


def _replacements(node: ast.AST) -> Iterator[ast.AST]:
    """The nodes that take this one's place, each in a mutant of its own."""
    if isinstance(node, ast.BinOp | ast.AugAssign | ast.BoolOp):
        yield from (_with(node, op=op()) for op in _OPERATORS.get(type(node.op), ()))
    match node:
        case ast.BinOp(left, ast.Add() | ast.Sub() | ast.BitAnd() | ast.BitOr(), right):
            yield from (left, right)
        case ast.BoolOp(values=values):
            yield from values
        case ast.Compare(ops=[op]):
            yield from (_with(node, ops=[other()]) for other in _OPERATORS[type(op)])
        case ast.UnaryOp(operand=operand):
            yield operand
        case ast.IfExp(body=body, orelse=orelse):
            yield from (body, orelse)
        case ast.Constant(bool(value)):
            yield ast.Constant(not value)
        case ast.Constant(int(value)):  # This covers indices too.
            yield from (ast.Constant(value + 1), _number(value - 1))
        case ast.Constant(float(value)):
            yield from map(ast.Constant, (2 * value, value / 2) if value else (1.0,))
        case ast.Call():
            yield from _other_calls(node)
        case ast.Expr(ast.Call() | ast.Yield()) | ast.Assign([ast.Subscript(), *_]):
            yield ast.Pass()
        case ast.If(orelse=[]):
            yield ast.Pass()
    if isinstance(node, _DROPPED_STATEMENTS):
        yield ast.Pass()


def _other_calls(call: ast.Call) -> Iterator[ast.AST]:
    function = call.func
    name = function.attr if isinstance(function, ast.Attribute) else getattr(function, "id", "")
    if name in _SWAPS:
        field = "attr" if isinstance(function, ast.Attribute) else "id"
        yield _with(call, func=_with(function, **{field: _SWAPS[name]}))
    if name in _TO_MAX:
        unpacked = [arg.value if isinstance(arg, ast.Starred) else arg for arg in call.args]
        yield _with(call, func=ast.Name("max"), args=unpacked)
    if name in _DROPPED and call.args and not isinstance(call.args[0], ast.GeneratorExp):
        yield call.args[0]


def _number(value: int) -> ast.expr:
    """A negative constant is built as a negation, so that it is unparsed with its parentheses."""
    return ast.UnaryOp(ast.USub(), ast.Constant(-value)) if value < 0 else ast.Constant(value)


def _with(node: ast.AST, **fields: object) -> ast.AST:
    changed = copy.copy(node)
    vars(changed).update(fields)
    return changed
