"""What ``check-radio`` does: the promises that a radio is held to, and the scenario that suits it."""

from hw._checks.advice import lines_for, shortest_frame
from hw._checks.survey import Survey, survey_radio
