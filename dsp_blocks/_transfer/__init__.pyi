from .receiver import FileReceiver as FileReceiver
from .sender import FileSender as FileSender
