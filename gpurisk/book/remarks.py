"""What a book's results pass on to their readers."""

from dataclasses import dataclass


@dataclass
class Remarks:
    """Notes say what was assumed, and warnings what is doubted. Each is kept once, in order."""

    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def note(self, *texts: str) -> None:
        self.notes = tuple(dict.fromkeys([*self.notes, *texts]))

    def doubt(self, *texts: str) -> None:
        self.warnings = tuple(dict.fromkeys([*self.warnings, *texts]))
