"""The continuous families that a delay can follow. Each module has a subclass of `family.Family`.

SciPy is imported inside their functions, since the nodes only draw and must start quickly.
"""

from ncs_testbed.files.catalogue import TypeRegistry

FAMILIES = TypeRegistry(
    __name__,
    {
        "uniform": "uniform.Uniform",
        "normal": "normal.Normal",
        "lognormal": "lognormal.Lognormal",
        "gamma": "gamma.Gamma",
        "inverse_gaussian": "inverse_gaussian.InverseGaussian",
        "exponential": "exponential.Exponential",
    },
)
