"""The sizes and defaults that both the parameters and the mathematics go by."""

BITS_PER_SYMBOL = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8, "gaussian": 0}
LOWEST_RATE, HIGHEST_RATE = 0.02, 0.93  # 5G NR's tables run from 30/1024 to 948/1024


def fft_size(subcarriers: int) -> int:
    """The least ``2ⁿ`` or ``3 · 2ⁿ`` of which the subcarriers fill at most three quarters."""
    return min(size for n in range(24) for size in (2 << n, 3 << n) if 3 * size >= 4 * subcarriers)


def even_angles(users: int) -> tuple[float, ...]:
    """Bearings in degrees, spread evenly within ±60°."""
    return tuple(120 * (user + 0.5) / users - 60 for user in range(users))
