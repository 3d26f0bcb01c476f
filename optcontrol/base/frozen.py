"""Values that cannot be changed."""

from __future__ import annotations

from typing import Any, NoReturn


class Tuning:
    """A method's numbers, as named fields. A frozen dataclass would take a millisecond to define, in every process."""

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"{name} is a constant")


class FrozenDict(dict[str, Any]):
    """Unlike a mapping proxy, it can be pickled and written as JSON."""

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError("this mapping is immutable; copy it with dict()")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)
