"""Keeping results that several components ask of one object."""

from collections.abc import Callable
from typing import TypeVar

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
