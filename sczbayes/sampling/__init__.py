"""Drawing from any log density, given a start and hints. `sampler` leads; the rest build up in this order:

the problem   density, likelihood
coordinates   transforms, with simplex and funnels
programs      kernels, from nuts, numpyro_nuts and triangular
evaluation    target; geometry finds its mode and metric
runs          chains, with checkpoint; warm_up; convergence
"""
