"""The protection functions. A new one is a file in its family's folder and an entry in `_FAMILIES`."""

from firmware_models.elements.control import breaker_failure, followers, logic, recloser
from firmware_models.elements.current import (
    directional,
    overcurrent,
    restriking,
    unbalance,
    voltage_restrained,
)
from firmware_models.elements.differential import high_impedance, transformer
from firmware_models.elements.differential.machine import MachineDifferentialSettings
from firmware_models.elements.distance import pole_slip, swing, under_impedance, zone
from firmware_models.elements.machine import field_loss, motor, power, start_limit
from firmware_models.elements.restricted_earth_fault.settings import RestrictedEarthFaultSettings
from firmware_models.elements.supervision import ct_failure, fuse_failure
from firmware_models.elements.thermal import hot_spot, replica, sensors
from firmware_models.elements.voltage import frequency, levels, overfluxing, supply, vector_shift
from firmware_models.stage import StageSettings

_FAMILIES: tuple[type[StageSettings], ...] = (
    overcurrent.OvercurrentSettings,
    voltage_restrained.VoltageRestrainedSettings,
    directional.DirectionalPhaseSettings,
    directional.DirectionalEarthSettings,
    restriking.RestrikingSettings,
    unbalance.UnbalanceSettings,
    levels.UndervoltageSettings,
    levels.OvervoltageSettings,
    levels.ResidualVoltageSettings,
    supply.SupplyUndervoltageSettings,
    supply.RotationSettings,
    vector_shift.VectorShiftSettings,
    frequency.FrequencySettings,
    frequency.FrequencyRateSettings,
    power.PowerSettings,
    field_loss.FieldLossSettings,
    zone.DistanceSettings,
    under_impedance.UnderImpedanceSettings,
    swing.SwingBlockSettings,
    pole_slip.PoleSlipSettings,
    replica.ThermalSettings,
    transformer.TransformerDifferentialSettings,
    RestrictedEarthFaultSettings,
    overfluxing.OverfluxingSettings,
    hot_spot.HotSpotSettings,
    MachineDifferentialSettings,
    high_impedance.BusbarDifferentialSettings,
    motor.UndercurrentSettings,
    motor.StartSettings,
    start_limit.StartLimitSettings,
    sensors.TemperatureSettings,
    sensors.ContactSettings,
    ct_failure.CtFailureSettings,
    fuse_failure.FuseFailureSettings,
    breaker_failure.BreakerFailureSettings,
    followers.LockoutSettings,
    followers.LogicSelectivitySettings,
    recloser.RecloserSettings,
    logic.LogicSettings,
)

FUNCTIONS = {function: family for family in _FAMILIES for function in family.functions}
