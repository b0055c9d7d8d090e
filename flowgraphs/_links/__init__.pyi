from .coded import (
    add_combiner as add_combiner,
    add_decoder as add_decoder,
    add_packets as add_packets,
    add_unturned as add_unturned,
    add_uplink_transmitter as add_uplink_transmitter,
    packet_scores as packet_scores,
    sending_group as sending_group,
    slot_symbols as slot_symbols,
)
from .link import (
    BASE_STATION as BASE_STATION,
    add_base_station as add_base_station,
    add_link as add_link,
    add_payload as add_payload,
    add_users as add_users,
    join as join,
    split as split,
)
from .memory import check_memory as check_memory
from .reception import Reception as Reception
