from .advice import lines_for as lines_for, shortest_frame as shortest_frame
from .survey import Survey as Survey, check_radio as check_radio, survey_radio as survey_radio
