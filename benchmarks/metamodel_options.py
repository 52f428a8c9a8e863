"""Liu's (2010, chapter 4) 75 options on six indices: accuracy, time to fit and time to predict."""

import itertools

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

import gpurisk as gr
from benchmarks.harness import best_seconds, print_table, reference_data, start, synthetic_prices

INDICES = ("GSPC", "N225", "STOXX50E", "FTSE", "HSI", "KS11")
# The paper gives neither its strikes nor its rates. Strikes are on gross returns.
MATURITIES, STRIKES, RATE = (3, 4, 5, 6, 7), (0.8, 1.0, 1.2), 0.02
CLASSES = (
    ("put", "average", (0, 1, 2, 3, 4, 5)),
    ("call", "average", (0, 1, 2)),
    ("call", "average", (3, 4, 5)),
    ("call", "minimum", (0, 1, 2)),
    ("call", "minimum", (3, 4, 5)),
)
DAY = 1 / 252


def calibrated():
    if folder := reference_data():
        prices = gr.read_prices([folder / "market-data" / "indices" / f"{n}.csv" for n in INDICES])
    else:
        prices = synthetic_prices(INDICES)
    market = gr.Market.from_prices(prices, window=1000, rate=RATE)
    order = [list(market.assets).index(name) for name in INDICES]
    spots, vols = np.array([(market.assets[n].spot, market.assets[n].vol) for n in INDICES]).T
    lower = np.linalg.cholesky(np.asarray(market.correlation)[np.ix_(order, order)])
    return market, spots, vols, lower


def options_on(spots):
    return [
        (gr.Basket if rule == "average" else gr.WorstOf)(
            underlying=[INDICES[j] for j in members],
            weights=[1 / spots[j] / (len(members) if rule == "average" else 1) for j in members],
            right=right,
            strike=strike,
            maturity=maturity,
            quantity=1,
        )
        for (right, rule, members), maturity, strike in itertools.product(
            CLASSES, MATURITIES, STRIKES
        )
    ]


def valuations(returns, vols, lower, log2_paths, seed):
    """(k, 75) prices from tomorrow's gross returns, by Sobol points and nothing of gpurisk's."""
    uniforms = qmc.Sobol(len(vols), rng=seed).random_base2(log2_paths)
    normals = lower @ ndtri(uniforms.clip(1e-12, 1 - 1e-12)).T
    prices = np.empty((len(returns), len(CLASSES), len(MATURITIES), len(STRIKES)))
    for m, maturity in enumerate(MATURITIES):
        left = maturity - DAY
        logs = ((RATE - vols**2 / 2) * left)[:, None] + vols[:, None] * left**0.5 * normals
        growth = np.exp(logs).astype(np.float32)
        for i, row in enumerate(returns.astype(np.float32)):
            ends = row[:, None] * growth
            for c, (right, rule, members) in enumerate(CLASSES):
                chosen = ends[members[0] : members[-1] + 1]
                level = chosen.mean(axis=0) if rule == "average" else chosen.min(axis=0)
                for s, strike in enumerate(STRIKES):
                    paid = np.maximum(level - strike if right == "call" else strike - level, 0)
                    prices[i, c, m, s] = np.exp(-RATE * left) * paid.mean()
    return prices.reshape(len(returns), -1)


def rarmse(relative_errors):
    """For each option, over fits and scenarios."""
    return np.sqrt(np.mean(np.square(relative_errors), axis=(0, 1)))


def main():
    options = start(__doc__, seeds=4, scenarios=200, log2_paths=17, rtol=0.05)
    market, spots, vols, lower = calibrated()
    shocks = np.random.default_rng(2010).standard_normal((options.scenarios, 6)) @ lower.T
    returns = np.exp(vols * DAY**0.5 * shocks - vols**2 * DAY / 2)
    halves = [valuations(returns, vols, lower, options.log2_paths, seed) for seed in (1, 2)]
    truth = np.mean(halves, axis=0)
    doubt = rarmse([(halves[0] - halves[1]) / (2 * truth)]).max()
    print(f"The independent valuations have a largest relative error of about {doubt:.3%}.\n")

    problem = gr.portfolio_problem(options_on(spots), market, horizon=DAY, by_position=True)
    scenarios = dict(zip(INDICES, (spots * returns).T, strict=True))
    by_class = [c for c in CLASSES for _ in range(len(MATURITIES) * len(STRIKES))]
    # Compiles the kernels, so that no fit is charged for it.
    gr.fit_metamodel(problem, rtol=0.9, budget=10_000, seed=0, backend="numpy")
    rows = []
    for label, classes in (("all 75", None), ("one of each class", by_class)):
        method = gr.CrossValidation(classes=classes)
        models = [
            gr.fit_metamodel(problem, rtol=options.rtol, method=method, seed=seed, backend="numpy")
            for seed in range(options.seeds)
        ]
        means, errors = np.swapaxes(
            [model.predict(scenarios, standard_error=True) for model in models], 0, 1
        )
        each = rarmse(means / truth - 1)
        rows.append([
            label,
            f"{sum(model.status == 'converged' for model in models)} of {len(models)}",
            f"{np.mean([len(model.design_points) for model in models]):.0f}",
            f"{np.mean([model.payoffs_used for model in models]) / 1e6:.1f}M",
            f"{np.median(each):.2%}",
            f"{each.max():.2%}",
            f"{np.mean(abs(means - truth) < 1.96 * errors):.1%}",
            f"{max(model.seconds for model in models):.1f} s",
        ])  # fmt: skip
    rows.append(
        ["target (paper)", "", "", "", "", "under 1% (0.72%)", "95%", "under 120 s (hours)"]
    )
    header = ["validated", "converged", "design points", "payoffs", "median RARMSE"]
    print_table([*header, "largest RARMSE", "within 1.96 errors", "longest fit"], rows)

    model = models[0]
    one, many = model.design_points[-1:], np.resize(model.design_points, (1000, len(INDICES)))
    jobs = {
        "1 scenario": lambda: model.predict(one),
        "1 scenario, with standard errors": lambda: model.predict(one, standard_error=True),
        "1,000 scenarios": lambda: model.predict(many),
    }
    times = best_seconds(jobs, rounds=20)
    targets = ["about 1 ms", "", ""]
    print_table(
        ["75 prices in", "time", "target"],
        [[name, f"{1e3 * times[name]:.2f} ms", t] for name, t in zip(jobs, targets, strict=True)],
    )


if __name__ == "__main__":
    main()
