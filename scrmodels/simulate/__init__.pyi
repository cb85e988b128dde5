from .design import Simulation as Simulation
from .design import trap_grid as trap_grid
from .marked import closed as closed
