"""What ``check-radio`` does: the promises that a radio is held to, and the scenario that suits it."""

from hw._checks.survey import Survey, lines_for, shortest_frame, survey_radio
