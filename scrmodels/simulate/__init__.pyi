from .design import Simulation as Simulation
from .design import trap_grid as trap_grid
from .geostatistical import geostatistical as geostatistical
from .geostatistical import multi_centre as multi_centre
from .marked import closed as closed
from .moving import distance_count as distance_count
from .moving import removal_count as removal_count
from .territorial import strauss as strauss
