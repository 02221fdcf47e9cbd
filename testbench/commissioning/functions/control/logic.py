"""Commissioning tests of a logic stage.

The equation is miswritten in every single way, and sequences are sought that tell each of those from the right one.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate, islice, pairwise

from firmware_models.elements.control.equation import EDGES, Gate, Node, Signal, has_memory
from firmware_models.elements.control.logic import LogicSettings
from relaysim.settings.dead_stages.races import timing_of
from testbench.commissioning.drafting import LOOK, REST, Stimulus, Subject, Writer, any_of, on_if, step
from testbench.commissioning.functions.control.logic_trials import FINE_SHARE, FINE_TIME, Trial, Trials
from testbench.commissioning.prediction.spans import SLACK, Belief, common, outside
from testbench.commissioning.values import Draft

_COARSE_SHARE, _COARSE_TIME = 0.2, 0.15  # for a timer that another stage starts, whose own time is in doubt
_FIRST_READING = 2.5  # cycles
_MOST_STIMULI = 2
_MOST_SEARCHED = 16
_PATIENCE = 30  # sequences in a row that show nothing new
_OPPOSITES = {"AND": "OR", "OR": "AND", "RISE": "FALL", "FALL": "RISE"}

Mistake = tuple[str, Node]
"""What is wrong, in words that follow "whether", and the equation with that mistake."""


def _mistakes(node: Node, subject: Subject) -> Iterator[Mistake]:
    if isinstance(node, Signal):
        yield f"{node} is inverted", Gate("NOT", (node,))
        stage = subject.stages.get(node.source)
        is_slow = stage and timing_of(stage).time(2.0) > _COARSE_TIME
        if stage and is_slow and node.output in ("pickup", stage.action):
            other = replace(node, output=stage.action if node.output == "pickup" else "pickup")
            yield f"{node} is {other}", other
        return
    if node.kind in _OPPOSITES:
        yield f"{node} has {_OPPOSITES[node.kind]}", replace(node, kind=_OPPOSITES[node.kind])
    if node.kind in (*EDGES, "LATCH"):
        yield f"{node} lacks its {node.kind}", node.operands[0]
    for share, time in ((_COARSE_SHARE, _COARSE_TIME), (FINE_SHARE, FINE_TIME)) if node.time else ():
        error = share * node.time + time
        for word, wrong in (("longer", node.time + error), ("shorter", node.time - error)):
            if wrong > 0:
                yield f"{node} is {error:.3g} s {word}", replace(node, time=wrong)
    for n, operand in enumerate(node.operands):
        before, after = node.operands[:n], node.operands[n + 1 :]
        if node.kind in ("AND", "OR"):
            yield f"{node} lacks {operand}", replace(node, operands=before + after)
        for what, wrong_operand in _mistakes(operand, subject):
            yield what, replace(node, operands=(*before, wrong_operand, *after))


def _reading(trial: Trial, right: Belief, wrong: Belief, first: float) -> tuple[float, bool] | None:
    """A time at which the two surely differ, clear of any change of state, and what the right one then is."""
    ends = list(accumulate((time for time, _ in trial.states), initial=0.0))
    readable = [(max(start + 2 * SLACK, first), end - SLACK) for start, end in pairwise(ends)]
    for level, one, other in ((True, right, wrong), (False, wrong, right)):
        for start, end in common(common(one.sure, outside(other.may)), readable):
            if end - start > SLACK / 2:
                return round(min((start + end) / 2, start + LOOK), 4), level
    return None


def _steps(trial: Trial, right: Belief, readings: dict[float, bool]) -> list[Draft]:
    """Each state is cut at its readings, and read at its end too. It stops after the last of `readings`."""
    steps, start = list[Draft](), 0.0
    for time, state in trial.states:
        end = start + time
        for since, until in pairwise([start, *sorted(at for at in readings if start < at < end), end]):
            last = [(until - 2 * SLACK, until)]
            level = readings.get(until, common(last, right.sure) == last)
            is_known = until in readings or level or not common(last, right.may)
            expected = {"pickup": on_if(level)} if is_known else {}
            steps.append(step(f"at {until:.6g} s" * is_known, state, until - since, **expected))
        if (start := end) > max(readings):
            break
    return [{"cold": True} | steps[0], *steps[1:]]


def _tests(subject: Subject, stage: LogicSettings) -> Iterator[Draft]:
    waiting, steps = list(_mistakes(stage.tree, subject)), list[Draft]()
    fruitless = 0
    for trial in Trials(subject, stage):
        right, readings, left = trial.forecast.of(stage.tree), dict[float, bool](), []
        for mistake in waiting:
            found = _reading(trial, right, trial.forecast.of(mistake[1]), _FIRST_READING * subject.cycle)
            if found and all(at == found[0] or abs(at - found[0]) > SLACK / 4 for at in readings):
                readings[found[0]] = found[1]
            else:
                left.append(mistake)
        steps += _steps(trial, right, readings) if readings else []
        waiting, fruitless = left, 0 if readings else fruitless + 1
        if not waiting or fruitless == _PATIENCE:
            break
    doubt = f"whether {any_of(list(dict.fromkeys(what for what, _ in waiting))[:6])}" * bool(waiting)
    yield subject.steps("equation", "equation" * (not waiting), steps, untried=doubt)
    yield from subject.delays(stage.delay)


def _stimuli(subject: Subject, stage: LogicSettings) -> list[Stimulus]:
    variant = (subject.voltage_share, subject.is_through, subject.inputs_on, subject.seeking)
    kept, key = subject.prediction.kept, ("stimuli", subject.name, variant)
    if key not in kept:
        kept[key] = list(_search(subject, stage))
    return list(kept[key])


def _search(subject: Subject, stage: LogicSettings) -> Iterator[Stimulus]:
    """States that leave the equation true for good; failing those, for a while; failing those, from the start."""
    if subject.name in subject.seeking:
        return
    trials, others, count = Trials(replace(subject, seeking=(*subject.seeking, subject.name)), stage), [], 0
    for trial in islice(trials, _MOST_SEARCHED):
        if one := _stimulus(trials, trial, stage, subject):
            if one.is_pulse or not one.before:
                others.append(one)
                continue
            yield one
            if (count := count + 1) == _MOST_STIMULI:
                return
    yield from [] if count else sorted(others, key=lambda one: not one.before)[:1]


def _stimulus(trials: Trials, trial: Trial, stage: LogicSettings, subject: Subject) -> Stimulus | None:
    """The first state in which the equation may be true, if it surely is so for long enough."""
    may, start = trial.forecast.during(trial.forecast.of(stage.tree).may), 0.0
    ends = accumulate(time for time, _ in trial.states)
    number = next((n for n, end in enumerate(ends) if may and may[0][0] < end - 1e-6), None)
    if number is None:
        return None
    before, fault = trial.states[:number], trial.states[number][1]
    start = sum(time for time, _ in before)
    end = start + trials.longest
    belief = trials.forecast([*before, (trials.longest, fault)]).of(stage.tree)
    sure = common(belief.sure, [(max(start, _FIRST_READING * subject.cycle), end)])
    lasting = [span for span in sure if span[1] - span[0] > 1.02 * stage.delay + 3 * SLACK]
    if not lasting:
        return None
    shows_in = max(round(lasting[-1][0] - start + 2 * SLACK, 3), LOOK)
    one = Stimulus(
        before, fault, 1.02 * (shows_in + stage.delay), fault, math.inf, shows_in, causes=trials.read
    )
    remembers = any(map(has_memory, trials.nodes))
    one = replace(one, needs_before=remembers or not before, is_pulse=lasting[-1][1] < end - 1e-6)
    for after in (state for _, state in (*before[-1:], *trial.states[number + 1 :], *before[:1])):
        # It must let go after a fault of any length, and stay so.
        releases = [_release(trials, stage, one, lasts, after) for lasts in (one.time, trials.longest)]
        if max(releases) < math.inf and (remembers or _is_off_from_cold(trials, stage, after)):
            is_primed = one.needs_before or not _works_from(trials, stage, one, after)
            return replace(one, after=after, release=max(*releases, LOOK), needs_before=is_primed)
    return replace(one, needs_before=True)


def _release(trials: Trials, stage: LogicSettings, one: Stimulus, lasts: float, after: Draft) -> float:
    forecast, start = (
        trials.forecast([*one.until(lasts), (trials.longest, after)]),
        sum(x for x, _ in one.until(lasts)),
    )
    last = max(end for _, end in forecast.during(forecast.of(stage.tree).may)) - start
    return round(1.02 * last + 2 * SLACK, 3) if last < trials.longest - 1e-6 else math.inf


def _works_from(trials: Trials, stage: LogicSettings, one: Stimulus, rest: Draft) -> bool:
    """Whether it is as quick straight from rest. The states before may have run another stage's timer."""
    wanted = [(REST + one.shows_in, REST + trials.longest)]
    sure = trials.forecast([(REST, rest), (trials.longest, one.fault)]).of(stage.tree).sure
    return not common(wanted, outside(sure)) and not trials.forecast([(REST, rest)]).is_stirring(trials.read)


def _is_off_from_cold(trials: Trials, stage: LogicSettings, state: Draft) -> bool:
    forecast = trials.forecast([(trials.longest, state)])
    return not forecast.during(forecast.of(stage.tree).may)


LOGIC = Writer(_tests, _stimuli)
