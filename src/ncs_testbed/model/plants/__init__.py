"""The plant types. Each module has a subclass of `keys.PlantSpec`, which builds its plant."""

from ncs_testbed.files.catalogue import TypeRegistry

PLANTS = TypeRegistry(
    __name__,
    {
        "equations": "equations.EquationPlantSpec",
        "fmu": "fmu.keys.FmuPlantSpec",
        "platoon": "platoon.PlatoonSpec",
        "python": "python.keys.PythonPlantSpec",
        "state_space": "state_space.StateSpaceSpec",
        "transfer_function": "transfer_function.TransferFunctionSpec",
        "vehicle_string": "vehicle_string.VehicleStringSpec",
    },
)
