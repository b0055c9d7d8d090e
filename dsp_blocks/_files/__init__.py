"""Readers of the text and array files that users bring."""

from dsp_blocks._files.arrays import stored_arrays
from dsp_blocks._files.channels import MeasuredChannels, read_channels
from dsp_blocks._files.text import read_text, read_toml
