"""5G NR channel coding (3GPP TS 38.212), and the blocks that carry packets with it."""

from dsp_blocks._coding.ldpc import LdpcCode
from dsp_blocks._coding.slot_code import SlotCode, Undecodable, spread_places, working_code
from dsp_blocks._coding.transport import CRC16, TransportCode, crc, without_crc
