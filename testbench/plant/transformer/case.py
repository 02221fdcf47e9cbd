"""The part of a scenario that describes a transformer and what happens to it."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from firmware_models.errors import BadValueError
from firmware_models.kernels.arrays import Floats
from firmware_models.settings.fields import Table, default
from firmware_models.settings.ratings import Ratings
from testbench.plant.network import Angle
from testbench.plant.transformer.keys import Event, TransformerPlant
from testbench.plant.transformer.substation import Substation


class TransformerCase(Table):
    plant: TransformerPlant = Field(default_factory=lambda: TransformerPlant.model_validate({}))
    """The transformer and its surroundings, beyond the name plate."""
    event: Annotated[tuple[Event, ...], Field(max_length=8)] = ()
    """What happens to the transformer, each under [[event]]. Only one may be a fault inside a winding."""
    angle: Angle = default("0 deg")
    """For a transformer: how far the source's phase A is past its rising zero when the first event begins."""

    @model_validator(mode="after")
    def _one_winding_fault(self) -> Self:
        if sum(event.in_winding for event in self.event) > 1:
            raise BadValueError("only one fault inside a winding can be modelled at a time", "event")
        return self

    def substation(self, ratings: Ratings) -> Substation:
        return Substation(ratings, self.plant, self.event, self.angle)

    def simulate(self, ratings: Ratings, step: float, count: int) -> dict[str, Floats]:
        return self.substation(ratings).waveforms(step, count)
