"""How a model of one output fares at points that it was not given."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpurisk.arrays import Floats
from gpurisk.proxies.kriging.data import Observations
from gpurisk.proxies.kriging.model import KrigingModel
from gpurisk_backends import Array

# How often a model that is right may be doubted.
_FALSE_ALARMS = 0.002


@dataclass(frozen=True)
class Misses:
    """Predictions less observations, and the variances that model and noise give those errors."""

    errors: Floats
    from_model: Floats
    from_noise: Floats

    @classmethod
    def left_out(cls, model: KrigingModel) -> "Misses":
        data = model.data
        if len(data.x) < 3:
            return cls.joined([])
        means, variances = model.leave_one_out()
        return cls((means - data.y)[:, 0], variances[:, 0] + _jitter(model), data.noise[:, 0])

    @classmethod
    def forecast(cls, model: KrigingModel, x: Array, later: Observations) -> "Misses":
        """At the points `x`, which are the last of `later`.

        This is the harder test, since these points had no say in the covariance parameters.
        """
        means, variances = (model.backend.to_host(f(x))[:, 0] for f in (model.mean, model.variance))
        new = slice(len(later.x) - len(x), None)
        return cls(means - later.y[new, 0], variances + _jitter(model), later.noise[new, 0])

    @classmethod
    def joined(cls, parts: Sequence["Misses"]) -> "Misses":
        columns = [np.stack([part.errors, part.from_model, part.from_noise]) for part in parts]
        return cls(*np.hstack([np.empty((3, 0)), *columns]))

    def worst_score(self) -> float:
        return float(np.sqrt(self._squared_scores().max(initial=0)))

    def mean_square_score(self) -> float:
        """About 1 if the variances are right."""
        return float(self._squared_scores().sum() / max(1, len(self.errors)))

    def mean_square_error(self) -> float:
        """Of the predictions alone, with the observations' noise taken out."""
        return max(0.0, float(np.mean(self.errors**2 - self.from_noise)))

    def beyond_chance(self) -> bool:
        from scipy.special import ndtri

        return bool(self.worst_score() > -ndtri(_FALSE_ALARMS / (2 * max(1, len(self.errors)))))

    def _squared_scores(self) -> Floats:
        # No variance at all means that everything seen was zero; any miss then is a gross one.
        variances = np.maximum(self.from_model + self.from_noise, (self.errors / 1e3) ** 2)
        return np.divide(
            self.errors**2, variances, out=np.zeros(len(variances)), where=variances > 0
        )


def _jitter(model: KrigingModel) -> float:
    return float(model.jitter[0] * model.parameters.variance[0])
