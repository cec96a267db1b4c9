"""Python's warnings during a study, collected so that they can be counted."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

LONGEST_KIND = 200
# These are about the code and not the data, and come when a library is loaded or memory is freed.
_NOT_COUNTED = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)


class Listener:
    """A warning's *kind* is its category and the first line of its message, with # for each number."""

    def __init__(self) -> None:
        self.kinds: set[str] = set()

    def take(self) -> set[str]:
        """The kinds heard so far, which are then forgotten."""
        heard = self.kinds
        self.kinds = set()
        return heard

    @contextmanager
    def listening(self) -> Iterator[None]:
        """The caller's filters are set aside, as workers do not have them, and counts must not depend on workers."""
        with warnings.catch_warnings():
            warnings.simplefilter("always")
            for category in _NOT_COUNTED:
                warnings.simplefilter("ignore", category)
            warnings.showwarning = self._hear
            self.take()
            yield

    def _hear(self, message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        first_line = str(message).strip().partition("\n")[0]
        text = re.sub(r"(?<![\w.])-?\d+(\.\d+)?(e[-+]?\d+)?", "#", first_line)
        self.kinds.add(f"{category.__name__}: {text}"[:LONGEST_KIND])


LISTENER = Listener()  # One for the process, as Python's own state for warnings is.
