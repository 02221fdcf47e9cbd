"""The kinds of test that a plan can hold."""

from testbench.kinds import differential, issued, sequences, shots, thresholds, times, whole_relay
from testbench.kinds.base import Test

KINDS: dict[str, type[Test]] = {
    "shot": shots.Shot,
    "replay": shots.Replay,
    "steps": sequences.Steps,
    "interval": sequences.Interval,
    "ramp": thresholds.Ramp,
    "overreach": thresholds.Overreach,
    "curve": times.Curve,
    "thermal": times.Thermal,
    "reset": times.Reset,
    "overshoot": times.Overshoot,
    "stability": differential.Stability,
    "characteristic": differential.Characteristic,
    "differential-time": differential.DifferentialTime,
    "harmonic": differential.HarmonicThreshold,
    "ref": differential.RestrictedEarth,
    "metering": whole_relay.Metering,
    "quiet": whole_relay.Quiet,
    "settings": issued.AsIssued,
    "unwritten": whole_relay.Unwritten,
}
