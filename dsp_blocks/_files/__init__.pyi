from .arrays import StoredArray as StoredArray, stored_arrays as stored_arrays
from .channels import MeasuredChannels as MeasuredChannels, read_channels as read_channels
from .text import read_text as read_text, read_toml as read_toml
