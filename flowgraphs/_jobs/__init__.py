"""What is done with a link: scoring it, sending files over it, and timing it."""

from flowgraphs._jobs.files import FileLink, sending_scenario
from flowgraphs._jobs.latency import find_rate, measure_latency
from flowgraphs._jobs.scored import ScoredLink
