"""SoapySDR devices as a radio."""
