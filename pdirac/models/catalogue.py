"""The models by the name that `model.type` gives."""

from pdirac.models.bistritzer_macdonald import BistritzerMacDonald
from pdirac.models.custom import Custom
from pdirac.models.dirac import Dirac
from pdirac.models.model import ModelSettings
from pdirac.models.monolayers import Buckled, Sinusoidal
from pdirac.models.tbg import Tbg

MODELS: dict[str, type[ModelSettings]] = {
    "dirac": Dirac,
    "sinusoidal": Sinusoidal,
    "buckled": Buckled,
    "tbg": Tbg,
    "bistritzer_macdonald": BistritzerMacDonald,
    "custom": Custom,
}
