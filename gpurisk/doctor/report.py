"""What the doctor found."""

import math
from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class Finding:
    """One kernel or solver. `error` is relative to the size of the right answer."""

    name: str
    tolerance: float
    error: float | None = None
    rate: float | None = None  # `unit` a second
    unit: str = ""
    failure: str | None = None  # a traceback

    @property
    def passed(self) -> bool:
        return self.failure is None and self.error is not None and self.error <= self.tolerance


@dataclass(frozen=True)
class Diagnosis:
    """`backend` is None where the one asked for cannot run, and `reason` then says why."""

    backend: str | None
    reason: str
    environment: dict[str, str]
    findings: tuple[Finding, ...] = ()
    failure: str | None = None  # the traceback behind `reason`

    @property
    def sound(self) -> bool:
        return bool(self.findings) and all(finding.passed for finding in self.findings)

    def to_dict(self) -> dict[str, Any]:
        findings = [
            asdict(each) | {"error": _finite(each.error), "passed": each.passed}
            for each in self.findings
        ]
        return {"sound": self.sound, **asdict(self), "findings": findings}

    def __str__(self) -> str:
        facts = {**self.environment, "backend": self.backend or "none", "why": self.reason}
        parts = [_columns(list(facts.items()))]
        if self.findings:
            header = ("check", "result", "error", "allowed", "rate")
            parts.append(_columns([header, *map(_row, self.findings)]))
        parts += [f"{each.name}:\n{each.failure}" for each in self.findings if each.failure]
        if self.failure:
            parts.append(self.failure)
        return "\n\n".join([*parts, self._verdict()])

    def _verdict(self) -> str:
        if self.sound:
            return f"The {self.backend} backend is sound."
        if self.backend is None:
            return f"That backend cannot run: {self.reason}."
        return f"Do not trust the {self.backend} backend here. Please report all of this output."


def _row(finding: Finding) -> tuple[str, ...]:
    return (
        finding.name,
        "ok" if finding.passed else "FAILED",
        "" if finding.error is None else f"{finding.error:.0e}",
        f"{finding.tolerance:.0e}",
        "" if finding.rate is None else f"{finding.rate:.2e} {finding.unit}/s",
    )


def _columns(rows: list[tuple[str, ...]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _finite(number: float | None) -> float | None:
    return number if number is not None and math.isfinite(number) else None
