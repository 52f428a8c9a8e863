import datetime

import pytest

import gpurisk as gr

ASSET = "[assets.A]\nspot = 100\nvol = 0.2\n"
FULL = """
rate = "5%"
days_per_year = 365
as_of = 2024-03-29
student_t = 5
correlation = [[1, 0.382], [0.382, 1]]

[assets."BRK.B"]
spot = 400
vol = 0.2
drift = 0.06
dividend_yield = 0.01
implied_vol_vol = 0.8
implied_vol_correlation = -0.7
merton = { intensity = 1, jump_mean = -0.1, jump_vol = 0.15 }

[assets.ACME]
spot = 27.15
vol = 0.3

[assets.ACME.heston]
kappa = 2
theta = 0.04
vol_of_vol = 0.5
rho = -0.6
"""


@pytest.mark.parametrize(
    "content",
    [
        FULL,
        FULL.replace("\n", "\r\n").encode("utf-16"),
        FULL.replace(" = ", "\xa0= ").replace('"5%"', "“5%”").encode("utf-8-sig"),
    ],
    ids=["plain", "powershell", "pasted"],
)
def test_every_key(saved, content):
    market = gr.read_market(saved(content, "market.toml"))
    jumps = gr.Merton(intensity=1, jump_mean=-0.1, jump_vol=0.15)
    shocks = {"implied_vol_vol": 0.8, "implied_vol_correlation": -0.7}
    assert list(market.assets.items()) == [
        ("BRK.B", gr.Asset(400, 0.2, drift=0.06, dividend_yield=0.01, model=jumps, **shocks)),
        (
            "ACME",
            gr.Asset(27.15, 0.3, model=gr.Heston(kappa=2, theta=0.04, vol_of_vol=0.5, rho=-0.6)),
        ),
    ]
    assert (market.rate, market.days_per_year, market.student_t) == (0.05, 365, 5)
    assert (market.as_of, market.correlation[0, 1]) == (datetime.date(2024, 3, 29), 0.382)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "each asset needs a table"),
        ("rte = 0.05\n" + ASSET, "key rte: .*did you mean rate"),
        (ASSET + "dividend_yeild = 0.01", "key assets.A.dividend_yeild: .*mean dividend_yield"),
        (ASSET.replace("vol", "volatility"), "did you mean vol"),
        (ASSET + "rate = 0.05", "belongs at the top of the file"),
        (ASSET.replace("assets.", ""), r"did you mean \[assets.A\]"),
        (ASSET.replace("A]", "BRK.B]"), r'needs quotes: \[assets."BRK.B"\]'),
        (ASSET.replace("A]", "^GSPC]"), "line 1: .*in quotes"),
        (ASSET.replace("0.2", "20"), "key assets.A.vol: is 20.*write 0.2"),
        (ASSET.replace("0.2", "20%"), 'line 3: .*"25%", with the quotes'),
        (ASSET.replace("0.2", "0,2"), "line 3: .*decimal point"),
        (ASSET.replace("100", '"1,234"'), "key assets.A.spot: .*no comma"),
        (ASSET.replace("100", "true"), "key assets.A.spot: must be a finite number"),
        (ASSET + ASSET, "line 4: .*each asset once"),
        ('as_of = "03/04/2024"\n' + ASSET, "key as_of: must be a date written as"),
        (ASSET + ASSET.replace("A]", "B]"), "key correlation: is missing"),
        ("correlation = 0.5\n" + ASSET, "key correlation: must be a matrix"),
        (ASSET + "heston = { kappa = 1 }", "key assets.A.heston.theta: is missing"),
        (
            ASSET + "heston = { kappa = 1, theta = 0.1, vol_of_vol = 1, rho = 0, step = 0 }",
            "key assets.A.heston.step",
        ),
        (ASSET + "heston = 1", "key assets.A.heston: must be a table"),
        (FULL + "[assets.ACME.merton]", "has both heston and merton"),
    ],
)
def test_mistakes(saved, text, message):
    with pytest.raises(gr.InputError, match=message):
        gr.read_market(saved(text, "market.toml"))


def test_all_mistakes_are_reported_at_once(saved):
    text = FULL.replace("spot = 400", "spot = -1").replace("-0.6", "-6").replace("t = 5", "t = 2")
    with pytest.raises(gr.InputError, match=r"(?s)3 problems.*B.spot.*heston.rho.*student_t"):
        gr.read_market(saved(text, "market.toml"))
