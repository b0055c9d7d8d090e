from .arrays import named_array as named_array, stored_arrays as stored_arrays
from .channels import MeasuredChannels as MeasuredChannels, read_channels as read_channels
from .stored import StoredArray as StoredArray, listing as listing
from .text import read_text as read_text, read_toml as read_toml
