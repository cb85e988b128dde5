"""Private speed: radial tables, sparse products, and how graphs and chains are run."""

from scrmodels.engine import compiling as compiling
