"""Keeping results that several components ask of one object."""

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


class Remembers:
    """Arrays can be changed in place, so nothing is kept unless the object has been `sealed`."""

    def remember(self, about: tuple[object, ...], compute: Callable[[], T]) -> T:
        """The objects in `about` are told apart by identity, and kept alive so that identities stay unique."""
        known = self.__dict__.get("_known")
        if known is None:
            return compute()
        key = tuple(map(id, about))
        found = known.get(key)
        if found is None:
            found = known[key] = about, compute()
        return found[1]

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_known"}


R = TypeVar("R", bound=Remembers)


def sealed(owned: R) -> R:
    """Let an object keep results, on the promise that its arrays stay as they are. A copy is not sealed."""
    owned.__dict__["_known"] = {}
    return owned
