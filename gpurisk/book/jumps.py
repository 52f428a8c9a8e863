"""How far a book's value could jump in a corner of the market that no scenario has shown."""

import math
from collections import defaultdict
from collections.abc import Iterable

from gpurisk.contracts.contract import Contract
from gpurisk.contracts.families.functions import Custom, PathContract
from gpurisk.contracts.families.linear import Linear
from gpurisk.engines.vanilla import is_vanilla

# The terms of a contract that are amounts which it can pay.
_AMOUNTS = "strike", "cash", "rebate"


def largest_jump(contracts: Iterable[Contract]) -> float:
    """The gross notional of the exotics on one underlying, or of one plain option.

    A user's function could pay anything.
    """
    exotic, plain = defaultdict[str, float](float), 0.0
    for contract in contracts:
        position, claim = contract.position, contract.claim
        if isinstance(position, Custom | PathContract):
            return math.inf
        if claim is None or isinstance(claim.flows, Linear):
            continue
        level = max(abs(member.weight) * member.spot for member in claim.members)
        amounts = (abs(vars(position).get(name) or 0) for name in _AMOUNTS)
        notional = abs(contract.units) * max(level, *amounts)
        if is_vanilla(claim):
            plain = max(plain, notional)
        else:
            for member in claim.members:
                exotic[member.asset] += notional / len(claim.members)
    return max([plain, *exotic.values()])
