from . import kinds as kinds
from .base import Row as Row, Study as Study
from .checkpoint import writable_folder as writable_folder
from .files import check_path as check_path, save_study as save_study, write_csv as write_csv
from .paper import draw_figures as draw_figures, redraw as redraw
from .run import Execution as Execution, Plan as Plan, study as study
from .sweep import read_sweep as read_sweep
