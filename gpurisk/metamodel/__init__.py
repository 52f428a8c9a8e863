"""Many prices on demand, from surfaces fitted in advance (Liu 2010, chapter 4)."""

from gpurisk.metamodel.copula import norta
from gpurisk.metamodel.model import Metamodel, load_metamodel
from gpurisk.metamodel.procedure import fit_metamodel
from gpurisk.metamodel.settings import CrossValidation

__all__ = ["CrossValidation", "Metamodel", "fit_metamodel", "load_metamodel", "norta"]
