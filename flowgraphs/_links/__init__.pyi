from .edges import ArrayEdge as ArrayEdge, UserEdge as UserEdge
from .link import (
    add_base_station as add_base_station,
    add_combiner as add_combiner,
    add_link as add_link,
    add_uplink as add_uplink,
)
from .media import SampledAir as SampledAir
from .memory import check_memory as check_memory
from .payload import (
    add_decoder as add_decoder,
    add_payload as add_payload,
    add_soft_demapper as add_soft_demapper,
    add_source as add_source,
)
from .reception import Reception as Reception
from .routing import (
    BASE_STATION as BASE_STATION,
    USERS as USERS,
    join as join,
    sending_group as sending_group,
    split as split,
)
from .users import add_users as add_users
from .waveforms import waveform_of as waveform_of
