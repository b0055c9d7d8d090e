from .latency_plot import draw_latency as draw_latency
from .network_plot import draw_map as draw_map, draw_rates as draw_rates, network_map as network_map
from .run_plot import RunPlot as RunPlot
from .style import check_plot_path as check_plot_path, colour as colour, save as save
