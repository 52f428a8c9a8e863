"""QuantLib's prices of plain options: the tests' oracle, and the benchmarks' peer."""

import QuantLib as ql
from scipy.optimize import brentq

TODAY = ql.Date(15, 3, 2024)
SCHEMES = {
    "fast": ql.QdFpAmericanEngine.fastScheme,
    "accurate": ql.QdFpAmericanEngine.accurateScheme,
}


class QuantLibPricer:
    """One process and engine for all options, as a careful user would set them up."""

    def __init__(self, scheme="accurate"):
        ql.Settings.instance().evaluationDate = TODAY
        self._quotes = [ql.SimpleQuote(1.0) for _ in range(4)]
        spot, vol, rate, payout = map(ql.QuoteHandle, self._quotes)
        days = ql.Actual365Fixed()
        process = ql.BlackScholesMertonProcess(
            spot,
            ql.YieldTermStructureHandle(ql.FlatForward(TODAY, payout, days)),
            ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, days)),
            ql.BlackVolTermStructureHandle(
                ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, days)
            ),
        )
        self._american = ql.QdFpAmericanEngine(process, SCHEMES[scheme]())
        self._european = ql.AnalyticEuropeanEngine(process)

    def __call__(self, sign, spot, strike, years, vol, rate, payout, american=True):
        # QuantLib counts whole days. Any other time is a change of clock in rates and variance.
        days = max(1, round(years * 365))
        pace = years * 365 / days
        for quote, value in zip(
            self._quotes, (spot, vol * pace**0.5, rate * pace, payout * pace), strict=True
        ):
            quote.setValue(value)
        end = TODAY + days
        exercise = ql.AmericanExercise(TODAY, end) if american else ql.EuropeanExercise(end)
        option = ql.VanillaOption(ql.PlainVanillaPayoff(int(sign), strike), exercise)
        option.setPricingEngine(self._american if american else self._european)
        return option.NPV()

    def implied_vol(self, quote, sign, spot, strike, years, rate, payout, american=True):
        def gap(vol):
            return self(sign, spot, strike, years, vol, rate, payout, american) - quote

        return brentq(gap, 0.02, 3, xtol=1e-9)
