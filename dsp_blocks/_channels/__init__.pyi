from .fading import Fading as Fading, channel_model as channel_model, draw_channel as draw_channel
from .model import ChannelModel as ChannelModel
