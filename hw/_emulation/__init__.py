"""Emulated radios: the loopback of bare symbols, and imperfect radios sample by sample."""

from hw._emulation.emulated import EmulatedLink
from hw._emulation.ether import Ether
from hw._emulation.hardware import Hardware
from hw._emulation.loopback import Loopback
