"""Errors and warnings."""


class GpuriskError(Exception):
    """Base of every error that gpurisk raises on purpose."""


class InputError(GpuriskError, ValueError):
    """An argument, a file or a payoff function is wrong. The message names cause and cure."""


class FieldError(InputError):
    """An InputError about one named field, so that a file reader can point at its column."""

    def __init__(self, field: str, problem: str) -> None:
        super().__init__(field, problem)
        self.field, self.problem = field, problem

    def __str__(self) -> str:
        return f"{self.field} {self.problem}"


class NotFiniteError(InputError):
    """An InputError about NaN or infinity among the payoffs, to which a run adds its suspects."""


class BudgetError(InputError):
    """An InputError that a larger budget would cure."""


class BackendError(GpuriskError, RuntimeError):
    """The backend that was asked for cannot run here, or ran out of memory."""


class GpuriskWarning(UserWarning):
    """A doubt about an input or a result."""
