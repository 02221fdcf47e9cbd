"""A transformer as three saturable limbs, wired coil by coil for its vector group, and solved in time."""

from testbench.plant.transformer.case import TransformerCase
from testbench.plant.transformer.keys import Event, TransformerPlant, share

__all__ = ["Event", "TransformerCase", "TransformerPlant", "share"]
