"""The compensators. Each type has a subclass of `designer.CompensatorKeys`, which designs it."""

from ncs_testbed.files.catalogue import TypeRegistry

COMPENSATORS = TypeRegistry(
    __name__,
    {
        "none": "uncompensated.UncompensatedKeys",
        "fsp": "smith.keys.SmithKeys",
        "3sfsp": "smith.keys.SmithKeys",
        "timestamp": "timestamp.keys.TimestampKeys",
    },
)
