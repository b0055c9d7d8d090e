from .emulated import EmulatedLink as EmulatedLink
from .ether import Ether as Ether
from .hardware import Hardware as Hardware
from .loopback import Loopback as Loopback
