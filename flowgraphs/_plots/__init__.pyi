from .latency_plot import draw_latency as draw_latency
from .run_plot import RunPlot as RunPlot
from .style import check_plot_path as check_plot_path, colour as colour, save as save
