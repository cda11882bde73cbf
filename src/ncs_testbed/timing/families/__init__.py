"""The continuous families that a delay can follow: a module each, listed here.

SciPy is imported inside the functions, since the nodes only draw and must start quickly.
"""

from ncs_testbed.timing.families.exponential import Exponential
from ncs_testbed.timing.families.family import Family
from ncs_testbed.timing.families.gamma import Gamma
from ncs_testbed.timing.families.inverse_gaussian import InverseGaussian
from ncs_testbed.timing.families.lognormal import Lognormal
from ncs_testbed.timing.families.normal import Normal
from ncs_testbed.timing.families.uniform import Uniform

# By the name that experiments and bags know them under.
FAMILIES: dict[str, type[Family]] = {
    "uniform": Uniform,
    "normal": Normal,
    "lognormal": Lognormal,
    "gamma": Gamma,
    "inverse_gaussian": InverseGaussian,
    "exponential": Exponential,
}
