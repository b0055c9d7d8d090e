"""The emulated radios' faults, as each value of ``impairments`` sets them."""

TYPICAL = {
    "multipath": 0.5,
    "chain_spread_db": 3.0,
    "carrier_offset": 0.2,
    "timing_offset": 1.0,
    "phase_noise": 2.0,
    "receive_gain_db": 6.0,
    "converter_bits": 12,
}
HARSH = TYPICAL | {
    "carrier_offset": 0.0,  # clock_ppm takes its place
    "clock_ppm": 2.0,
    "dc_offset": 0.003,
    "iq_imbalance": 0.02,
    "compression_db": 3.0,
    "loop_delay": 160,
    "chain_drift": 1.0,
}
