"""What a run remembers of its searches, and who is told: the history, the log and the callback."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from ..errors import CallbackError
from ..report import Listener, Progress, Stop

MOST_HISTORY = 2000  # entries, beyond which the history is thinned


class Journal:
    def __init__(self, listener: Listener, callback: Callable[[Progress], object] | None) -> None:
        self.listener, self._callback = listener, callback
        self.solution: Callable[[], object] = lambda: None  # the incumbent, as the user sees it
        self.history: list[Progress] = []
        self.iterations = 0
        self.seconds: dict[str, float] = {}  # by stage
        self.error: BaseException | None = None
        self.asked_to_stop = False
        self.stop_reason = "the callback asked to stop"
        self._warnings = 0
        self._shown: float | None = None  # the latest objective that the listener has heard of

    def record(self, progress: Progress) -> None:
        """Add an iteration to the history, and tell the listener and the callback."""
        self.iterations += 1
        self.history.append(progress := replace(progress, iteration=self.iterations))
        if len(self.history) > MOST_HISTORY:
            self.history = _thinned(self.history)
        self._show(progress)
        if self._callback:
            progress = replace(progress, solution=self.solution())
        try:
            self.asked_to_stop |= bool(answer := self._callback and self._callback(progress))
            if isinstance(answer, Stop):
                self.stop_reason = answer.reason
        except Exception as error:
            self.error = CallbackError(f"the callback raised {error!r}")
            self.error.__cause__ = error

    def show_incumbent(self, progress: Progress) -> None:
        """Show an incumbent that came before the first iteration or after the last."""
        if progress.objective != self._shown:
            self._show(progress)

    def pass_on(self, warnings: list[str]) -> None:
        """Report new warnings. Each withdraws a bound, so the history loses its bounds too."""
        for warning in warnings[self._warnings :]:
            self._warnings += 1
            self.listener.warn(warning)
            self.history = [replace(entry, bound=None) for entry in self.history]

    def _show(self, progress: Progress) -> None:
        self._shown = progress.objective
        self.listener.progress(progress)


def _thinned(history: list[Progress]) -> list[Progress]:
    """Half of it: the ends, new incumbents first, and the rest spread evenly over the run."""
    last, spacing = len(history) - 1, history[-1].iteration / (MOST_HISTORY / 4)
    gains = [at for at in range(1, last) if history[at].objective != history[at - 1].objective]
    spread = {int(entry.iteration / spacing): at for at, entry in enumerate(history)}
    kept = {0, last, *gains[-MOST_HISTORY // 4 :], *spread.values()}
    return [history[at] for at in sorted(kept)]
