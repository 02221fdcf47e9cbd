"""Remote orders, with their optional selection."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from relaysim.errors import RelaysimError
from relaysim.sepam.profiles import Profile
from relaysim.sepam.words import NOT_READY, REFUSED, ModbusError, Zone, zone_at
from relaysim.service import metering
from relaysim.service.unit import RECORDING, Unit

_SELECTED_FOR = 30.0


class Orders:
    def __init__(self, unit: Unit, profile: Profile) -> None:
        self._unit, self._profile = unit, profile
        self._selected, self._selected_at = 0, -math.inf
        self._last_was_close: bool | None = None

    def zone(self) -> Zone:
        return Zone(zone_at(self._profile.order_word, 2), lambda: [0, self._selection()], self._write)

    @property
    def disagree_with_the_breaker(self) -> bool:
        """It is not where the last order put it, nor on its way there."""
        return self._last_was_close not in (
            None,
            self._unit.breaker.closed,
            self._unit.breaker.will_be_closed,
        )

    def _selection(self) -> int:
        return self._selected if self._unit.time < self._selected_at + _SELECTED_FOR else 0

    def _write(self, offset: int, words: Sequence[int]) -> None:
        unit, orders = self._unit, 0 if offset else words[0]
        if orders and unit.settings.modbus.select_before_operate:
            selected, self._selected = self._selection(), 0
            if orders != selected:
                raise ModbusError(REFUSED)
        if offset + len(words) == 2:
            self._selected, self._selected_at = words[-1], unit.time
        is_refused = False
        # In falling order, so that a reset comes before a close, and an open overrides it.
        for number, name in sorted(self._profile.orders.items(), reverse=True):
            try:
                if orders >> number - 1 & 1:
                    self._action(name)()
            except RelaysimError:  # a group that cannot be stored
                is_refused = True
        if orders:
            unit.save()
        unit.on_change(unit.time)
        if is_refused:
            raise ModbusError(NOT_READY)

    def _operate_breaker(self, close: bool) -> None:
        self._last_was_close = close
        self._unit.operate_breaker(close)

    def _action(self, order: str) -> Callable[[], object]:
        unit = self._unit
        actions: dict[str, Callable[[], object]] = {
            "open": partial(self._operate_breaker, close=False),
            "close": partial(self._operate_breaker, close=True),
            "group A": partial(unit.select_group, "A"),
            "group B": partial(unit.select_group, "B"),
            "reset": unit.reset,
            "reset peak demand": partial(metering.reset_peak_demand, unit.saved.counters),
            "inhibit thermal": partial(unit.inhibit, "49", True),
            "allow thermal": partial(unit.inhibit, "49", False),
            "inhibit recording": partial(unit.inhibit, RECORDING, True),
            "allow recording": partial(unit.inhibit, RECORDING, False),
            "trigger recording": unit.trigger_record,
            "recloser on": partial(unit.inhibit, "79", False),
            "recloser off": partial(unit.inhibit, "79", True),
        }
        return actions[order]
