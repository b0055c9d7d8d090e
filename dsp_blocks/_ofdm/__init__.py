"""The mathematics of the OFDM waveform."""
