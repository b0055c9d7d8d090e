"""The channel at the downlink's time, from the uplink pilots of past frames. Times are in frames."""
