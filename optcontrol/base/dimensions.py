"""Carries dimensions through formulas and comparisons, and refuses a mismatch by name.

A bare number is free to take any dimension. A mismatch counts only if a stated unit has a part in it, so that
`work - entropy_production` stays valid in a problem without units.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from optcontrol.base import formula, units
from optcontrol.base.display import CELSIUS_ZERO
from optcontrol.base.errors import ProblemError, quoted, warn
from optcontrol.base.formula import Formula, Tree
from optcontrol.base.units import Dimension, Stated

# log(T) - log(T0) is sound, so these take any dimension.
_LOGARITHMS = ("log", "ln", "log10")


class Kind(NamedTuple):
    """What is known of a name or an expression. `dimension` is None where it is free.

    `sources` are the stated quantities that it comes from, each as a name with its text. `level` counts the
    absolute temperatures in a sum: 1 for Th, 0 for Th - Tc, None if unknown. `offsets` are the terms of that sum
    that were typed in °C or °F. `scaled` says that a number multiplies one of its terms. `size` is the value of a
    number or a parameter.
    """

    dimension: Dimension | None = None
    sources: frozenset[tuple[str, str]] = frozenset()
    level: float | None = None
    offsets: frozenset[tuple[str, str]] = frozenset()
    scaled: bool = False
    size: float = 0.0

    @classmethod
    def of_unit(cls, unit: str | None) -> Kind:
        """A quantity of the model, or what an input must be. One in K is an absolute temperature."""
        return cls() if unit is None else cls(units.dimension(unit), level=1.0 if unit == "K" else None)

    @classmethod
    def of_stated(cls, name: str, stated: Stated) -> Kind:
        source = frozenset({(name, stated.text)})
        return cls(stated.dimension, source, *((1.0, source) if stated.has_offset else ()))


class Checker:
    """Checks formulas against a mapping of names to kinds. A name that is not in it is free.

    `curves` gives the kinds of each curve's argument and value. Call `finish` after the last formula.
    """

    def __init__(self, names: Mapping[str, Kind], curves: Mapping[str, tuple[Kind, Kind]] | None = None) -> None:
        self._names, self._curves = names, curves or {}
        self._where = ""
        self._local: Mapping[str, Kind] = {}
        # Of the stated quantities: those used, those that met their like, and those that seem to be differences.
        self._used: set[tuple[str, str]] = set()
        self._matched: set[tuple[str, str]] = set()
        self._absolute: set[tuple[str, str]] = set()
        self._differences: dict[tuple[str, str], str] = {}

    def kind(self, key: str, text: str, parsed: Formula, local: Mapping[str, Kind] | None = None) -> Kind:
        """The kind of a formula. `local` adds names that only this one may use."""
        self._where, self._local = f"{key}: in {quoted(text)},", local or {}
        return self._whole(parsed.tree)

    def require_same(self, key: str, text: str, left: Kind, right: Kind) -> None:
        """Refuse two sides of a comparison, or an input and its formula, that cannot be equal."""
        self._where = f"{key}: in {quoted(text)},"
        self._used |= left.sources | right.sources
        self._compare(left, right)

    def finish(self, stated: Iterable[tuple[str, Stated]]) -> None:
        """Judge the quantities whose meaning no formula has settled. One that is no parameter has no name."""
        for name, quantity in stated:
            source, key = (name, quantity.text), f"parameters.{name}" if name else "goal"
            if source not in self._used:
                continue
            if quantity.lacks_degree_sign and source not in self._matched:
                raise ProblemError(
                    f"{key}: {quoted(quantity.text)} has no degree sign. Write °C or °F for a "
                    "temperature, K for a difference, or else coulomb or farad."
                )
            if quantity.has_offset and source not in self._absolute:
                if source in self._differences:
                    raise _difference_error(self._differences[source], frozenset({source}))
                warn(
                    f"{key}: {quoted(quantity.text)} is taken as the absolute temperature "
                    f"{quantity.value:g} K. If it is a difference, write it in K."
                )

    def _whole(self, tree: Tree) -> Kind:
        """The kind of an expression that is not a term of a longer sum."""
        kind = self._kind(tree)
        if kind.offsets and kind.level is not None and not kind.scaled and _is_sum(tree):
            if kind.level < 0:  # Th - Tc - dT
                raise _difference_error(self._where, kind.offsets)
            if kind.level == 0:
                self._absolute |= kind.offsets
        return kind

    def _kind(self, tree: Tree) -> Kind:
        if isinstance(tree, str):
            if tree in self._local or tree in self._names:
                kind = self._local[tree] if tree in self._local else self._names[tree]
                self._used |= kind.sources
                return kind
            return Kind.of_unit("" if tree in formula.CONSTANTS else None)
        if not isinstance(tree, tuple):
            return Kind(level=0.0 if tree == 0 else None, size=tree)
        match tree:
            case ("+" | "-" as sign, left, right):
                return self._sum(self._kind(left), _times(self._kind(right), 1 if sign == "+" else -1))
            case ("unary -", operand):
                return _times(self._kind(operand), -1)
            case ("*" | "/" as sign, left, right):
                return self._product(left, right, 1 if sign == "*" else -1)
            case ("**", base, exponent):
                self._require_pure(self._whole(exponent), "an exponent")
                return _power(self._whole(base), _constant(exponent))
            case ("sqrt", operand):
                return _power(self._whole(operand), 0.5)
            case ("integral", operand):
                return _joined(self._whole(operand), Kind.of_unit("s"), 1)
            case (name, operand) if name in formula.FUNCTIONS:
                argument = self._whole(operand)
                if name not in _LOGARITHMS:
                    self._require_pure(argument, f"the argument of {name}()")
                return Kind.of_unit("")
        wanted, value = self._curves.get(tree[0], (Kind(), Kind()))
        self._compare(self._whole(tree[1]), wanted)
        return value

    def _require_pure(self, kind: Kind, what: str) -> None:
        if kind.sources and kind.dimension is not None and not units.same(kind.dimension, units.dimension("")):
            raise self._mismatch(f"{what} must be a pure number, but is {_described(kind)}", kind.sources)

    def _sum(self, left: Kind, right: Kind) -> Kind:
        sources = left.sources | right.sources
        if left.dimension is not None and right.dimension is not None:
            if not units.same(left.dimension, right.dimension):
                if sources:
                    raise self._mismatch(f"{_described(left)} meets {_described(right)}", sources)
                return Kind()
            self._matched |= sources
        level = None if left.level is None or right.level is None else left.level + right.level
        for own, other in ((left, right), (right, left)):
            # A number or a quantity in K is the difference, unless it is large enough to be the temperature.
            if other.level is None and other.size < CELSIUS_ZERO:
                self._absolute |= own.offsets
        dimension = right.dimension if left.dimension is None else left.dimension
        return Kind(dimension, sources, level, left.offsets | right.offsets, left.scaled or right.scaled)

    def _compare(self, left: Kind, right: Kind) -> None:
        gap = self._sum(left, _times(right, -1))
        if gap.offsets and gap.level is not None:
            # Th == 0.9 * T0 scales an absolute temperature, and is sound.
            if abs(gap.level) > 1e-9 and not (gap.scaled and left.level and right.level):
                raise _difference_error(self._where, gap.offsets)
            self._absolute |= gap.offsets

    def _product(self, left: Tree, right: Tree, sign: int) -> Kind:
        first, second = self._whole(left), self._whole(right)
        if (factor := _constant(right)) is not None and factor:
            return _times(first, factor**sign)._replace(dimension=None, scaled=True)
        if (factor := _constant(left)) is not None and sign > 0:
            return _times(second, factor)._replace(dimension=None, scaled=True)
        # A width, as in (T - Tm) / dT, or the drop across a conductance or a capacity, as in K * dT.
        for name, own, other in ((right, second, first), (left, first, second)):
            is_width = sign < 0 and own is second and other.level == 0 and other.sources
            if isinstance(name, str) and (is_width or (sign > 0 and _is_per_kelvin(other))):
                self._differences.update(dict.fromkeys(own.offsets, self._where))
        return _joined(first, second, sign)

    def _mismatch(self, what: str, sources: frozenset[tuple[str, str]]) -> ProblemError:
        bare = any(Stated(text, 0.0, None).lacks_degree_sign for _, text in sources)
        hint = " Write °C or °F for degrees." if bare else ""
        return ProblemError(f"{self._where} {what}: one has the wrong dimension. Check {_listed(sources)}.{hint}")


def _is_sum(tree: Tree) -> bool:
    return isinstance(tree, tuple) and tree[0] in ("+", "-")


def _is_per_kelvin(kind: Kind) -> bool:
    fits = kind.dimension is not None and any(units.same(kind.dimension, units.dimension(u)) for u in ("W/K", "J/K"))
    return fits and bool(kind.sources)


def _constant(tree: Tree) -> float | None:
    """The value of arithmetic on numbers alone."""
    parsed = Formula.of(tree)
    return None if parsed.names or parsed.integrands or parsed.calls else float(parsed({}))


def _times(kind: Kind, factor: float) -> Kind:
    return kind._replace(level=None if kind.level is None else kind.level * factor)


def _joined(first: Kind, second: Kind, sign: int) -> Kind:
    if first.dimension is None or second.dimension is None:
        return Kind()
    return Kind(first.dimension * second.dimension**sign, first.sources | second.sources)


def _power(base: Kind, exponent: float | None) -> Kind:
    if base.dimension is None or exponent is None:
        return Kind()
    return Kind(base.dimension**exponent, base.sources)


def _described(kind: Kind) -> str:
    unit = units.si_unit(kind.dimension)
    return f"a quantity in {unit}" if unit else "a pure number"


def _listed(sources: frozenset[tuple[str, str]]) -> str:
    return " and ".join(f"{name} = {quoted(text)}" if name else quoted(text) for name, text in sorted(sources))


def _difference_error(where: str, offsets: frozenset[tuple[str, str]]) -> ProblemError:
    return ProblemError(
        f"{where} a temperature in °C or °F stands for a difference. Check {_listed(offsets)}, "
        "and write a difference in K or delta_degF."
    )
