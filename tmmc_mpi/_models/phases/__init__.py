"""The phases that a model may have, found without sampling it.

A run cannot see a phase that it never reached, and its replicas agree with each other. So uniform, ordered
and quenched configurations are tried beforehand, and mean-field theory gives each a bound on its weight.
"""
