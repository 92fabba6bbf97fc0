"""The choice of a scorer."""

from livetomo.config.apparatus import Tuner
from livetomo.estimation.following.channel_scores import ChannelScorer
from livetomo.estimation.following.effect_scores import EffectScorer
from livetomo.estimation.following.scores import Scorer
from livetomo.measurement.channels import Channelled


def scorer_for(tuner: Tuner) -> Scorer:
    """A register's effects are those of classes, which do not show where in a class a shot lay."""
    has_channels = isinstance(tuner.config.model.electronics, Channelled)
    if has_channels and any(each.knob for each in tuner.tracked):
        return ChannelScorer(tuner)
    return EffectScorer(tuner)
