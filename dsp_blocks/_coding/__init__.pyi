from .checksums import CRC16 as CRC16, crc as crc, without_crc as without_crc
from .ldpc import LdpcCode as LdpcCode
from .packets import PacketDecoder as PacketDecoder, PacketProbe as PacketProbe, PacketSource as PacketSource
from .scrambler import gold_sequence as gold_sequence
from .slot_code import (
    SlotCode as SlotCode,
    Undecodable as Undecodable,
    spread_places as spread_places,
    working_code as working_code,
)
from .transport import TransportCode as TransportCode
