"""What the time-current curves show at currents that no tried fault draws: crossings with plant, and with fuses."""

from collections.abc import Iterator

import numpy as np

from firmware_models.kernels.arrays import Floats, Mask
from firmware_models.settings.units import Kind, show
from relaysim.report.curves import EARTH_FUNCTIONS, PHASE_FUNCTIONS, operate_times, pickup_of
from testbench.scheme.description import Point
from testbench.scheme.fuse_curves import MELTING_MARGIN
from testbench.scheme.simulation.network import NO_CURRENT, Fault, solve
from testbench.scheme.topology import Scheme

_POINTS = 400


def curve_flags(scheme: Scheme) -> Iterator[str]:
    yield from _plant_crossings(scheme)
    # The worst of each pair of devices, or of each contactor, whatever the fault.
    worst: dict[tuple[str, ...], tuple[float, str]] = {}
    for bus in scheme.voltages if scheme.fuses else ():
        for kind in scheme.description.faults_tried:
            for names, shortfall, flag in _fuse_crossings(scheme, Fault(bus, kind)):
                worst[names] = max(worst.get(names, (shortfall, flag)), (shortfall, flag))
    yield from (flag for _, flag in worst.values())


def relay_times(scheme: Scheme, name: str, currents: Floats, zone: set[str], earth: float = 0.0) -> Floats:
    """Until it trips on a current towards `zone`, of which the share `earth` is residual.

    A stage that looks the other way does not count, nor one that another stage holds at that current.
    """
    stages = scheme.relays[name].stages if name in scheme.relays else {}
    away = "reverse" if scheme.devices[name].end in zone else "forward"
    times = {
        key: operate_times(stage, currents * (earth if stage.function in EARTH_FUNCTIONS else 1))
        for key, stage in stages.items()
        if stage.enabled
        and stage.function in PHASE_FUNCTIONS + (EARTH_FUNCTIONS if earth else ())
        and getattr(stage, "direction", "") != away
    }
    soonest = np.full(len(currents), np.inf)
    for key, own in times.items():
        if stages[key].action == "trip":
            held = np.any(
                [np.isfinite(times[other]) for other in stages[key].blocked_by if other in times], axis=0
            )
            soonest = np.minimum(soonest, np.where(held, np.inf, own))
    return soonest


def _plant_crossings(scheme: Scheme) -> Iterator[str]:
    limits: list[tuple[str, str, str, Point | None, bool, list[str]]] = []
    for unit in scheme.description.transformer:
        fed_at = scheme.fed_at(unit)
        limits.append((f"inrush of {unit.name}", fed_at, unit.end, unit.inrush, False, [unit.name]))
        limits.append((f"withstand of {unit.name}", fed_at, unit.end, unit.withstand, True, [unit.name]))
    for motor in scheme.description.motor:
        limits.append((f"start of {motor.name}", motor.bus, motor.bus, motor.start, False, []))
        limits += [
            (f"damage curve of {motor.name}", motor.bus, motor.bus, one, True, []) for one in motor.damage
        ]
    for what, bus, measured_at, point, must_trip_sooner, cut in limits:
        if point is None or (zone := scheme.zone(bus, cut=cut)) & scheme.sources:
            continue
        drawn = point[0] * scheme.voltages[measured_at] / scheme.voltages[bus]
        before, after = (solve(scheme, None, cut, False, {bus: amps}) for amps in (0, drawn))
        for name in scheme.nearest(bus, cut=cut):
            own = np.abs(after.currents[name] - before.currents[name])[:1]
            time, verb = float(relay_times(scheme, name, own, zone)[0]), "trips"
            if fuse := scheme.fuses.get(name):
                curve = fuse.curves.clearing_times if must_trip_sooner else fuse.curves.melting_times
                time, verb = min(
                    (time, verb), (float(curve(own)[0]), "clears" if must_trip_sooner else "melts")
                )
            if (time > point[1]) == must_trip_sooner:
                takes = f"does not {verb[:-1]}" if np.isinf(time) else f"{verb} in {time:.3g} s"
                yield f"{name} crosses the {what}: at {show(point[0], Kind.CURRENT)} it {takes}, against {point[1]:g} s"


def _fuse_crossings(scheme: Scheme, fault: Fault) -> Iterator[tuple[tuple[str, ...], float, str]]:
    """For that fault with any resistance, which scales all its currents alike: who, how badly, and the flag."""
    nearest, zone = scheme.nearest(fault.bus), scheme.zone(fault.bus)
    faulted, healthy = solve(scheme, fault, (), True), solve(scheme, None, (), False)
    for name in (name for name in nearest if faulted.through(name) > NO_CURRENT):
        most, fuse = faulted.through(name), scheme.fuses.get(name)
        following = [one for one in scheme.nearest(fault.bus, failed=[name]) if one not in nearest]
        shares = {one: faulted.through(one) / most for one in (name, *following) if one in faulted.carrying}
        currents = _currents(scheme, shares, most)
        earth = float(abs(faulted.currents[name].sum())) / most
        opens = relay_times(scheme, name, currents, zone, earth)
        opens += scheme.relays[name].breaker.opening_time if name in scheme.relays else 0
        clears = fuse.curves.clearing_times(currents) if fuse else np.full(len(currents), np.inf)
        capacity = getattr(fuse, "breaking_capacity", np.inf)
        if (early := (currents > capacity) & np.isfinite(opens) & (clears >= opens)).any():
            n = int(early.argmax())
            flag = (
                f"contactor {name} can break only {capacity:,.0f} A, but at {currents[n]:,.0f} A it opens after "
                f"{opens[n]:.3g} s, and its fuses {_clear(clears[n])}; delay or block the relay there, or use faster fuses"
            )
            yield (name,), -currents[n], flag
        done = np.minimum(opens, clears)
        for other in (one for one in following if one in shares):
            theirs = currents * shares[other]
            # Where the load alone is as large, it is an overload of the one upstream, and no matter of grading.
            is_fault = theirs > healthy.through(other)
            if upstream := scheme.fuses.get(other):
                melts = upstream.curves.melting_times(theirs)
                known = is_fault & (theirs >= upstream.curves.melting[0][0])
                for short, at in _worst(melts, done * MELTING_MARGIN, known):
                    flag = (
                        f"the curves of {name} and {other} are too close: at {currents[at]:,.0f} A through {name}, "
                        f"{other} may melt in {melts[at]:.3g} s and {name} {_clear(done[at], 's')}; "
                        "melting must take a third longer"
                    )
                    yield (name, other), short, flag
            if fuse:
                trips = relay_times(scheme, other, theirs, scheme.zone(fault.bus, failed=[name]))
                due = np.minimum(clears + scheme.description.fuse_margin, opens + scheme.description.margin)
                for short, at in _worst(trips, due, is_fault & (clears <= opens)):
                    flag = (
                        f"the curves of {name} and {other} are too close: at {currents[at]:,.0f} A through {name}, "
                        f"{other} trips in {trips[at]:.3g} s and {name} {_clear(done[at], 's')}; "
                        f"the margin must be {scheme.description.fuse_margin * 1e3:g} ms"
                    )
                    yield (name, other), short, flag


def _currents(scheme: Scheme, shares: dict[str, float], most: float) -> Floats:
    """Up to `most`, and to either side of each corner of the curves of the devices that carry a share of them."""
    corners = []
    for name, share in shares.items():
        own = []
        if fuse := scheme.fuses.get(name):
            own += [amps for amps, _ in (*fuse.melting, *fuse.clearing)]
            own.append(getattr(fuse, "breaking_capacity", most))
        if name in scheme.relays:
            stages = scheme.relays[name].enabled_stages()
            own += [
                pickup_of(stage) for _, stage in stages if stage.function in PHASE_FUNCTIONS + EARTH_FUNCTIONS
            ]
        corners += [amps / share * side for amps in own for side in (1 - 1e-6, 1 + 1e-6)]
    currents = np.unique([*np.geomspace(NO_CURRENT, most, _POINTS), *corners])
    return np.asarray(currents[currents <= most])


def _worst(times: Floats, due: Floats, counts: Mask) -> Iterator[tuple[float, int]]:
    """If any of `times` is before it is due: by what share at most, and where."""
    early = np.flatnonzero(counts & (times < due * (1 - 1e-9)))
    if len(early):
        shortfall = 1 - times[early] / due[early]
        yield float(shortfall.max()), int(early[shortfall.argmax()])


def _clear(seconds: float, ending: str = "") -> str:
    return f"never clear{ending}" if np.isinf(seconds) else f"clear{ending} in {seconds:.3g} s"
