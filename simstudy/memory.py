"""Keeping results that several components ask of one object."""

from collections.abc import Callable, Hashable
from types import TracebackType
from typing import Any, NamedTuple, TypeVar

from simstudy.heard import LISTENER

T = TypeVar("T")


class Remembers:
    """Arrays can be changed in place, so nothing is kept unless the object has been `sealed`."""

    def remember(self, about: tuple[object, ...], compute: Callable[[], T]) -> T:
        """Compute something about this object, or reuse the result if a study has computed it before.

        Outside a study nothing is kept, since the object's arrays might be changed in place.

        Parameters
        ----------
        about : tuple
            The objects that the result depends on, besides this one. They are told apart by identity, not equality.
        compute : callable
            Takes no arguments, and returns the result.

        Returns
        -------
        object
            What `compute` returned, now or earlier. Do not alter it, as other callers may share it.
        """
        known = self.__dict__.get("_known")
        if known is None:
            return compute()
        key = tuple(map(id, about))
        entry = known.get(key)
        if entry is None:
            entry = (about, compute())  # Keeping `about` alive keeps its identities from being reused.
            known[key] = entry
        _, result = entry
        return result

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_known"}


R = TypeVar("R", bound=Remembers)


def sealed(owned: R) -> R:
    """Let an object keep results, on the promise that its arrays stay as they are. A copy is not sealed."""
    owned.__dict__["_known"] = {}
    return owned


class _Raised(NamedTuple):
    error: Exception
    origin: TracebackType | None


class Once:
    """Results by key, each computed once. Errors and warnings are kept too, so that all who need one fare alike."""

    def __init__(self) -> None:
        self._done: dict[Hashable, Any] = {}
        self._warnings: dict[Hashable, set[str]] = {}

    def attempt(self, key: Hashable, compute: Callable[[], Any]) -> None:
        earlier = LISTENER.take()
        try:
            self._done[key] = compute()
        except Exception as error:
            self._done[key] = _Raised(error, error.__traceback__)
        if LISTENER.kinds:
            self._warnings[key] = LISTENER.kinds
        LISTENER.kinds = earlier

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self._done:
            self.attempt(key, compute)
        return self[key]

    def __getitem__(self, key: Hashable) -> Any:
        value = self._done[key]
        if self._warnings and key in self._warnings:
            LISTENER.kinds |= self._warnings[key]
        if isinstance(value, _Raised):
            raise value.error.with_traceback(value.origin)
        return value
