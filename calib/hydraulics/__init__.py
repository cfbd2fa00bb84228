"""The friction laws, water, sections and fittings: arrays in, arrays out, SI.

One glossary for every module:

gradient     friction head loss per length, m/m
velocity     mean velocity, m/s
diameter     hydraulic diameter 4R, m: the bore, when the pipe runs full
viscosity    kinematic viscosity, m²/s
roughness    Colebrook-White's e, m
friction     Darcy's f
c, n         Hazen-Williams C and Manning's n
"""

from typing import Any, TypeAlias

# A float or an array of floats. NumPy's own types cannot say "the same shape as came in".
Floats: TypeAlias = Any

GRAVITY = 9.80665
