"""Formulas: text is parsed into a tree of whitelisted operations, and never executed."""

from __future__ import annotations

import ast
import functools
import math
import operator
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca

from optcontrol.base import limits
from optcontrol.base.errors import ProblemError, quoted, suggestion
from optcontrol.base.symbols import Expr

# A tree is a number, a name, or a tuple (operation, operand, ...). An operation that is not built in is a curve.
Tree = float | str | tuple[Any, ...]

# CasADi's functions take numbers too, and give inf or nan where Python's would raise.
FUNCTIONS: dict[str, Callable[..., Expr]] = {
    **{name: getattr(ca, name) for name in ("sqrt", "exp", "expm1", "log", "log1p", "log10", "erf")},
    **{name: getattr(ca, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(ca, name) for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")},
    **{"arc" + name: getattr(ca, "a" + name) for name in ("sin", "cos", "tan")},
    "ln": ca.log,
}
CONSTANTS = {"pi": math.pi, "e": math.e}
_OPERATIONS: dict[str, Callable[..., Expr]] = {
    **FUNCTIONS,
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda a, b: a / b if not isinstance(b, float) or b else a * math.nan,
    "**": ca.power,
    "unary -": operator.neg,
}
_SYMBOLS: dict[type, str] = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_SMOOTH_FORMS = {
    "abs": "sqrt(x**2 + eps**2)",
    "max": "(a + b + sqrt((a - b)**2 + eps**2)) / 2",
    "min": "(a + b - sqrt((a - b)**2 + eps**2)) / 2",
}
RESERVED = frozenset({*FUNCTIONS, *_SMOOTH_FORMS, "pow", "integral", "inf", "nan"})
_ONLY_ARITHMETIC = (
    "only arithmetic is allowed in a formula: numbers, names, + - * / ** and functions such as "
    "sqrt, exp and log, written without a prefix."
)
_TYPOGRAPHY = str.maketrans({"^": "**", "−": "-", "×": "*", "·": "*", "²": "**2", "³": "**3"})


@dataclass(frozen=True)
class Formula:
    """A parsed formula. `names` are those outside any integral(...), and `integrands` what is inside.

    A name may be dotted, as `store.T` is. `calls` has each curve that is called outside an integral, with its argument.
    """

    tree: Tree
    names: frozenset[str]
    integrands: tuple[Formula, ...]
    calls: tuple[tuple[str, Formula], ...] = ()

    @classmethod
    def of(cls, tree: Tree) -> Formula:
        leaves = list(_leaves(tree))
        integrands = dict.fromkeys(cls.of(leaf[1]) for leaf in leaves if isinstance(leaf, tuple))
        calls = dict.fromkeys((name, cls.of(argument)) for name, argument in _curve_calls(tree))
        return cls(tree, frozenset(leaf for leaf in leaves if isinstance(leaf, str)), (*integrands,), (*calls,))

    def __call__(self, namespace: Mapping[Any, Expr]) -> Expr:
        """The value. The namespace holds names, curves as functions, and ("integral", tree) for each integral."""
        return _evaluate(self.tree, namespace)

    @property
    def all_names(self) -> frozenset[str]:
        return self.names.union(*(integrand.names for integrand in self.integrands))

    def is_fixed_by(self, names: Iterable[str]) -> bool:
        """Whether its value follows from these alone."""
        return not self.integrands and self.names.difference(CONSTANTS).issubset(names)

    def require_names(self, key: str, known: Iterable[str], curves: Collection[str] = ()) -> None:
        known = list(known)
        for name in (name for name, _ in self.calls if name not in curves):
            hint = suggestion(name, [*curves, *FUNCTIONS, "pow", "integral"])
            raise ProblemError(f"{key}: unknown function {quoted(name)}. {hint}")
        for name in sorted(self.names.difference(known, CONSTANTS)):
            if name in curves:
                raise ProblemError(f"{key}: {name} is a curve, and needs its argument, as in {name}(Th).")
            if name.partition(".")[0] in (*known, "math", "np", "numpy"):
                raise ProblemError(f"{key}: {_ONLY_ARITHMETIC}")
            raise ProblemError(
                f"{key}: unknown name {quoted(name)}. {suggestion(name, known)} "
                "Names of your own go under [parameters]."
            )


def parse(key: str, text: str) -> Formula:
    try:
        return _parse(text)
    except ProblemError as error:
        raise ProblemError(f"{key}: {error}") from None


@functools.lru_cache(maxsize=512)
def _parse(text: str) -> Formula:
    if len(text) > limits.FORMULA_CHARACTERS:
        raise ProblemError(f"the formula is longer than the limit of {limits.FORMULA_CHARACTERS} characters.")
    source = " ".join(text.translate(_TYPOGRAPHY).split())
    try:
        if "#" in source:  # Python's parser would drop the rest as a comment
            raise SyntaxError
        with warnings.catch_warnings(action="ignore"):
            body = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ProblemError(
            f"cannot read {quoted(text)} as a formula. Use numbers (with a decimal point), names, "
            "+ - * / ** and matching brackets; a quantity with a unit goes under [parameters]."
        ) from None
    return Formula.of(_convert(body, 0))


def _convert(node: ast.expr, depth: int) -> Tree:
    if depth > limits.FORMULA_DEPTH:
        raise ProblemError(f"the formula is nested deeper than the limit of {limits.FORMULA_DEPTH} levels.")
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return float(number) if abs(number) < 1e308 else math.inf
        case ast.Name(id=name):
            return name
        case ast.Attribute(value=ast.Name() | ast.Attribute() as owner, attr=name) if not name.startswith("_"):
            return f"{_convert(owner, depth + 1)}.{name}"
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _convert(operand, depth + 1)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return ("unary -", _convert(operand, depth + 1))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _SYMBOLS:
            return (_SYMBOLS[type(op)], _convert(left, depth + 1), _convert(right, depth + 1))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            return _call(name, [_convert(argument, depth + 1) for argument in arguments])
        case ast.Tuple():
            raise ProblemError("a comma is not allowed here. Write numbers with a decimal point.")
    raise ProblemError(_ONLY_ARITHMETIC)


def _call(name: str, arguments: list[Tree]) -> Tree:
    if name in _SMOOTH_FORMS:
        raise ProblemError(
            f"{name}() has a kink, across which an optimum cannot be verified. Write the smooth form "
            f"{_SMOOTH_FORMS[name]} with a small eps, or bound the quantity in goal.subject_to."
        )
    known = [*FUNCTIONS, "pow", "integral"]
    if name not in known and len(arguments) != 1:
        raise ProblemError(f"unknown function {quoted(name)}. {suggestion(name, known)}")
    if len(arguments) != (2 if name == "pow" else 1):
        raise ProblemError(f"{name}() takes {'two arguments' if name == 'pow' else 'one argument'}.")
    if name == "integral" and any(isinstance(leaf, tuple) for leaf in _leaves(arguments[0])):
        raise ProblemError("an integral() cannot hold another one.")
    return ("**" if name == "pow" else name, *arguments)


def _leaves(tree: Tree) -> Iterator[Tree]:
    if isinstance(tree, tuple) and tree[0] != "integral":
        for operand in tree[1:]:
            yield from _leaves(operand)
    else:
        yield tree


def _curve_calls(tree: Tree) -> Iterator[tuple[str, Tree]]:
    if isinstance(tree, tuple) and tree[0] != "integral":
        for operand in tree[1:]:
            yield from _curve_calls(operand)
        if tree[0] not in _OPERATIONS:
            yield tree[0], tree[1]


def _evaluate(tree: Tree, namespace: Mapping[Any, Expr]) -> Expr:
    if isinstance(tree, str):
        return namespace[tree] if tree in namespace else CONSTANTS[tree]
    if not isinstance(tree, tuple):
        return tree
    if tree[0] == "integral":
        return namespace[tree]
    return (_OPERATIONS.get(tree[0]) or namespace[tree[0]])(*(_evaluate(operand, namespace) for operand in tree[1:]))
