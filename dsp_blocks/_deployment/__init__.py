"""Where sites and users stand: large-scale fading, correlation, who has which pilot, and who serves whom."""

from dsp_blocks._deployment.deployment import Deployment, Site, check_size
from dsp_blocks._deployment.setups import cell_free, cellular, one_cell, quietest_pilots
from dsp_blocks._deployment.stored import read_deployment
