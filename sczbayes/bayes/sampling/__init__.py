"""Drawing from a posterior. `sampler` leads, and the rest build on each other in this order:

coordinates   chart, with funnels and walls
programs      kernels, from nuts, likelihood and triangular
compilation   building, with products; compiled keeps the results
evaluation    target; geometry finds its mode and metric
runs          chains, with checkpoint; warm_up; convergence
"""
