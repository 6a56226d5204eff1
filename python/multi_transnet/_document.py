"""Python's values become those of a problem file. Arrays and callables go on the side."""

import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from ._arrays import Floats, floats
from ._errors import InputError
from ._expressions import Expression

# Shapes are found by their formulas.
_GEOMETRY = ("domain", "shape", "where")


class Faults:
    """What the callables of a problem have raised. The library sees NaN, and whoever waits for it raises the last."""

    def __init__(self) -> None:
        self.count = 0
        self.last: BaseException | None = None

    def add(self, error: BaseException) -> None:
        self.last = error
        self.count += 1


class Function:
    """A user's callable, as the library calls it."""

    def __init__(self, key: str, function: Callable[[Floats], Any], faults: Faults) -> None:
        self._what, self._function, self._faults = f"the values of the callable for `{key}`", function, faults
        self._entries = 1
        self.doubt: Exception | None = None

    def entries(self, points: Floats) -> int:
        """Finds out whether it gives values or vectors."""
        try:
            with np.errstate(all="ignore"):
                values = floats(self._function(points), self._what)
            self._entries = values.shape[1] if values.ndim == 2 and 0 < values.shape[1] < len(points) else 1
            self._column(values, len(points), 0)
        except Exception as error:
            # These points may lie outside its region. If it is at fault, it will raise again.
            self.doubt = error
        return self._entries

    def _column(self, values: Floats, count: int, entry: int) -> Floats:
        if values.ndim == 0:
            return np.full(count, values)
        if values.shape != (count, self._entries) and (values.shape, self._entries) != ((count,), 1):
            wanted = f"({count},), or ({count}, components)" if self._entries == 1 else f"({count}, {self._entries})"
            raise InputError(f"{self._what} have the shape {values.shape}, and must have the shape {wanted}")
        return values.reshape(count, self._entries)[:, entry]

    def __call__(self, points: Floats, entry: int) -> Floats | None:
        try:
            return self._column(floats(self._function(points), self._what), len(points), entry)
        except BaseException as error:
            self._faults.add(error)
            return None


class Document:
    """Gathers the arrays and the callables of a problem."""

    def __init__(self) -> None:
        self.files: dict[str, bytes] = {}
        self.functions: list[tuple[str, Function]] = []
        self.faults = Faults()

    def plain(self, value: Any, key: str = "") -> Any:
        """A value in dicts, lists, strings and numbers alone. A key that holds None is left out."""
        if isinstance(value, Expression):
            self.files.update(value.files)
            return value.text
        if isinstance(value, (bool, np.bool_)):
            return bool(value)
        if isinstance(value, (str, os.PathLike)):
            return str(os.fspath(value))
        if isinstance(value, numbers.Integral) and abs(int(value)) < 2**63:
            return int(value)
        if isinstance(value, numbers.Real):
            return float(value)
        if isinstance(value, Mapping):
            return {str(name): self.plain(own, str(name)) for name, own in value.items() if own is not None}
        if callable(value) and key not in _GEOMETRY:
            self.functions.append((f"_callable_{len(self.functions) + 1}", Function(key, value, self.faults)))
            return self.functions[-1][0]
        if hasattr(value, "__array__") and not isinstance(value, np.generic):
            return self.plain(np.asarray(value).tolist(), key)
        if isinstance(value, Iterable) and not isinstance(value, (bytes, set, frozenset)):
            return [self.plain(entry, key) for entry in value]
        raise InputError(f"`{key}` cannot be {value!r:.60}; give a number, an expression in a string, or a list")

    def text(self, value: Any, key: str) -> str:
        """A value as an expression, to stand in place of an entry of `define`."""

        def written(own: Any) -> str:
            return f"[{', '.join(map(written, own))}]" if isinstance(own, list) else str(own)

        plain = self.plain(value, key)
        if self.functions or isinstance(plain, dict):
            raise InputError(f"`{key}` can be set to a number, an expression or a list, and not to {value!r:.60}")
        return written(plain)

    def assignments(self, values: Mapping[str, Any] | None) -> list[tuple[str, str]]:
        return [(name, self.text(value, name)) for name, value in (values or {}).items()]
