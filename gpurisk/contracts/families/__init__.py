"""A file for each family of positions: its terms as frozen data, and its flows."""

from gpurisk.contracts.families.asian import Asian
from gpurisk.contracts.families.autocallable import Autocallable
from gpurisk.contracts.families.average_strike import AverageStrike
from gpurisk.contracts.families.barrier import Barrier
from gpurisk.contracts.families.cliquet import Cliquet
from gpurisk.contracts.families.linear import Bond, Cash, Forward, Future, Stock
from gpurisk.contracts.families.lookback import Lookback
from gpurisk.contracts.families.plain import American, Digital, European
from gpurisk.contracts.families.rainbow import Basket, BestOf, WorstOf
from gpurisk.contracts.position import Position

# The positions file's `type` column.
TYPES: dict[str, type[Position]] = {
    "stock": Stock,
    "cash": Cash,
    "bond": Bond,
    "forward": Forward,
    "future": Future,
    "european": European,
    "american": American,
    "digital": Digital,
    "barrier": Barrier,
    "asian": Asian,
    "average-strike": AverageStrike,
    "lookback": Lookback,
    "basket": Basket,
    "best-of": BestOf,
    "worst-of": WorstOf,
    "autocallable": Autocallable,
    "cliquet": Cliquet,
}
