"""Which backend is in use, why, and whether it computes correctly."""

from gpurisk.doctor.procedure import diagnose
from gpurisk.doctor.report import Diagnosis

__all__ = ["Diagnosis", "diagnose"]
