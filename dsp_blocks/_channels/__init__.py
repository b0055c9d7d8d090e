"""Channel models: what lies between the array and the users."""

from dsp_blocks._channels.correlated import SiteFading
from dsp_blocks._channels.fading import Fading, channel_model
from dsp_blocks._channels.model import ChannelModel
