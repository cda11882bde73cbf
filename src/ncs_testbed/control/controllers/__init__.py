"""The primary controllers. Each type's module has a subclass of `keys.ControllerSpec`, which
designs it."""

from ncs_testbed.files.catalogue import Catalogue

CONTROLLERS = Catalogue(
    __name__,
    {
        "lqr": "lqr.LqrSpec",
        "gain": "gain.GainSpec",
    },
)
