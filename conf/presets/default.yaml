# Linear mechanisms on the causal graph, with a CVAE for each signal that it explains better.
