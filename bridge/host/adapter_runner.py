"""Calling a drive's adapter so that a bug or a hang in it affects only that drive."""

import logging
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from bridge.buses.scheduling import LineUsage, current_operation
from bridge.host.tasks import TimeLimit
from bridge.model.commands import Refusal
from bridge.model.contract import Adapter, LinkError, Rejected

log = logging.getLogger(__name__)

T = TypeVar("T")


class AdapterRunner:
    def __init__(self, name: str, adapter: Adapter, timeout: Callable[[], float]) -> None:
        self.adapter = adapter
        self.usage = LineUsage()
        self._name = name
        self._timeout = timeout
        self._last_bug = ""

    async def run(self, call: Coroutine[Any, Any, T]) -> T:
        """Await one call of the adapter, with a time limit.

        Whatever goes wrong, it raises only LinkError, Rejected or Refusal.
        """
        operation = current_operation()
        operation.usage = self.usage
        try:
            async with TimeLimit(self._timeout(), operation.clock):
                return await call
        except (LinkError, Rejected, Refusal) as error:
            # Its frames may hold the future that holds it: a cycle, with the whole adapter in it.
            error.__traceback__ = None
            raise
        except TimeoutError:
            raise LinkError(f"its adapter gave no answer in {self._timeout():.0f} s") from None
        except Exception as error:
            raise self.bug(error) from error

    def bug(self, error: Exception) -> LinkError:
        """Log an unexpected error, unless it repeats the last. Returns a LinkError for it."""
        if repr(error) != self._last_bug:
            self._last_bug = repr(error)
            log.error("The adapter of %s failed.", self._name, exc_info=error)
        return LinkError(f"its adapter failed ({error!r})")
