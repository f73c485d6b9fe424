"""The Gauss-Legendre rule from 0 to 1 that the theory's smooth integrals share."""

from numpy.polynomial.legendre import leggauss

_nodes, _weights = leggauss(24)
NODES, WEIGHTS = (_nodes + 1) / 2, _weights / 2
