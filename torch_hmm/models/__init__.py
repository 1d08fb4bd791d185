"""The models that a tagger's layers can be, one file each. A model turns tokens into scores for the engine."""

from torch_hmm.models.base import Layer
from torch_hmm.models.baum_welch import BaumWelch
from torch_hmm.models.crf import FeatureCrf
from torch_hmm.models.double_agent import DoubleAgent
from torch_hmm.models.hmm import Hmm
from torch_hmm.models.joint import Joint
from torch_hmm.models.language_id import LanguageGuesser
from torch_hmm.models.parallel import Parallel
from torch_hmm.models.second_order_hmm import SecondOrderHmm
from torch_hmm.models.transfer import Transfer

# By the name that configs and model files use.
MODELS: dict[str, type[Layer]] = {
    "hmm": Hmm,
    "second_order": SecondOrderHmm,
    "double_agent": DoubleAgent,
    "transfer": Transfer,
    "joint": Joint,
    "parallel": Parallel,
    "baum_welch": BaumWelch,
    "crf": FeatureCrf,
    "language": LanguageGuesser,
}
