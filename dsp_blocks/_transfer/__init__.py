"""Files, carried as packets."""

from dsp_blocks._transfer.receiver import FileReceiver
from dsp_blocks._transfer.sender import FileSender
