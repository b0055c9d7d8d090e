from ._blocks import Air as Air
from ._blocks import RadioSink as RadioSink
from ._blocks import RadioSource as RadioSource
from ._conformance import check_radio as check_radio
from ._loopback import Loopback as Loopback
from ._radio import Radio as Radio
from ._radio import RadioCounters as RadioCounters
from ._spec import make_radio as make_radio
