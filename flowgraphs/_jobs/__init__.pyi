from .files import FileLink as FileLink, send as send, sending_scenario as sending_scenario
from .latency import find_rate as find_rate, measure_latency as measure_latency
from .scored import ScoredLink as ScoredLink, run as run
from .scoring import ratio as ratio
