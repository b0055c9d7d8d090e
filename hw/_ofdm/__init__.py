"""The OFDM modem: symbol radios round sampled ones."""
