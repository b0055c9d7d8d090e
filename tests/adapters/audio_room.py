"""A room on JACK's loopback device: its first N channels, times the matrix in a .npy file, go to the next N."""

import sys

import numpy as np
import sounddevice

matrix = np.load(sys.argv[1]).astype(np.float32)
ports = len(matrix)
random = np.random.default_rng(1)


def mix(heard, output, count, times, status):
    output[:, :ports] = 0
    output[:, ports:] = heard @ matrix.T + 1e-4 * random.standard_normal((count, ports), np.float32)


with sounddevice.Stream(device="loopback", channels=(ports, 2 * ports), dtype="float32", callback=mix):
    print("running", flush=True)
    sys.stdin.read()
