"""The compiled step for latent centres, under its public names."""

from scrmodels.engine.kernels.step import Kernel as Kernel
from scrmodels.engine.kernels.step import use_kernel as use_kernel
