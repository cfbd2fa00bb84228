"""What calib changes in a model in order to solve it, in sentences."""

from calib.epanet.inp import Model
from calib.epanet.layout import Layout


def engine_notes(model: Model, layout: Layout) -> list[str]:
    notes = []
    if layout.pressure_driven:
        notes.append(
            "The model's demands are pressure-driven (DEMAND MODEL PDA). They were drawn in full, "
            "since a measured flow must not be cut when the pressure is low."
        )
    return notes
