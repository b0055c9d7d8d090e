from .ends import LinkRadios as LinkRadios, link_radios as link_radios
from .ether import Ether as Ether
from .hardware import Hardware as Hardware
from .loopback import Loopback as Loopback
