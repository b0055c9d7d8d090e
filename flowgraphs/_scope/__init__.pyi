from .live import LiveLink as LiveLink, watch as watch
from .port import USUAL_PORT as USUAL_PORT
from .scope import Scope as Scope
