"""A progress bar for terminals and notebooks, which appears only once a run proves slow."""

import html
import sys
import time
from typing import Any

_DELAY = 0.5
_REFRESH = 0.1
_logged: set[str] = set()


class Progress:
    """Payoffs simulated, out of a total that may be unknown. Use as a context manager."""

    def __init__(self, total: int | None, show: bool | None) -> None:
        self._total = total
        self._notebook = _in_notebook()
        self._show = (self._notebook or sys.stderr.isatty()) if show is None else show
        self._silent = show is False
        self._done = 0
        self._due = time.monotonic() + _DELAY
        self._bar: Any = None

    def advance(self, payoffs: int) -> None:
        self._done += payoffs
        if self._show and time.monotonic() >= self._due:
            self._draw(f"{self._done:,} payoffs")

    def announce(self, message: str) -> None:
        """Tell of a wait. A log has no bar, but gets the line, unless progress was turned off."""
        if self._show:
            self._draw(message)
        elif not self._silent and message not in _logged:
            _logged.add(message)
            print(f"gpurisk: {message}", file=sys.stderr)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None and self._notebook:
            self._bar.update({"text/html": "", "text/plain": ""}, raw=True)
        elif self._bar is not None:
            self._bar.stop()

    def _draw(self, text: str) -> None:
        self._due = time.monotonic() + _REFRESH
        (self._draw_in_notebook if self._notebook else self._draw_in_terminal)(text)

    def _draw_in_notebook(self, text: str) -> None:
        # Plain HTML needs no widget extension.
        extent = f' value="{self._done}" max="{self._total}"' if self._total else ""
        bar = {
            "text/html": f"<progress{extent}></progress> {html.escape(text)}",
            "text/plain": text,
        }
        if self._bar is None:
            self._bar = sys.modules["IPython.display"].display(bar, raw=True, display_id=True)
        else:
            self._bar.update(bar, raw=True)

    def _draw_in_terminal(self, text: str) -> None:
        if self._bar is None:
            from rich import console, progress

            self._bar = progress.Progress(
                console=console.Console(stderr=True),
                transient=True,
                auto_refresh=False,
                redirect_stdout=False,
            )
            self._bar.add_task(text, total=self._total)
            self._bar.start()
        self._bar.update(
            self._bar.task_ids[0], description=text, completed=self._done, refresh=True
        )


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")
