from .deployment import Deployment as Deployment, Site as Site, check_size as check_size
from .fading import SiteFading as SiteFading
from .scattering import local_scattering as local_scattering
from .setups import cell_free as cell_free, cellular as cellular, one_cell as one_cell
from .stored import StoredDeployment as StoredDeployment, read_deployment as read_deployment
