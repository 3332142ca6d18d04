"""Lines whose scatter has several sources.

`mixed` and `mixed_draws` give flaws and inspectors an offset each. The other modules fit the wider
model, with specimens, random slopes or a scatter for each level of a factor.
"""
