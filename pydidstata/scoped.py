"""State that holds for the length of a `with` block."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator


class Scoped:
    @contextlib.contextmanager
    def setting(self, **values: object) -> Iterator[None]:
        """Give attributes these values, and their old ones back afterwards."""
        saved = {name: getattr(self, name) for name in values}
        self.__dict__.update(values)
        try:
            yield
        finally:
            self.__dict__.update(saved)
