"""The commands and the Python interface, described as plain data."""

import dataclasses
import enum
import functools
import inspect
import typing

import typer

import relaysim
import relaysim.cli
import testbench
import testbench.cli
from tests.release.pins import REQUIRED, growing

PACKAGES = (relaysim, testbench)
# Result's docstring calls these internal. Its constructor takes two of them, so it is internal too.
_INTERNAL = {"relaysim.Result": {"()", "playback", "changes", "elements"}}


def commands():
    return command_facts("relaysim", relaysim.cli.app) | command_facts("testbench", testbench.cli.app)


def command_facts(name, app):
    return dict(_commands(name, typer.main.get_command(app)))


def _commands(name, command):
    hints = typing.get_type_hints(command.callback) if command.callback else {}
    # Nobody types an argument's name, so only its place counts.
    arguments = [one for one in command.params if one.param_type_name == "argument"]
    spelt = {f"argument {n}": one for n, one in enumerate(arguments, 1)}
    for option in (one for one in command.params if one not in arguments):
        spelt |= dict.fromkeys([*option.opts, *option.secondary_opts], option)
    facts = {word: _command_parameter(one, hints.get(one.name)) for word, one in spelt.items()}
    # A further spelling of a required flag asks nothing more of the user.
    required = {one.name: word for word, one in reversed(spelt.items()) if one.required}
    yield name, facts | {REQUIRED: sorted(required.values())}
    for word, inner in getattr(command, "commands", {}).items():
        yield from _commands(f"{name} {word}", inner)


def _command_parameter(parameter, hint):
    facts = {"takes a value": not getattr(parameter, "is_flag", False)}
    if parameter.multiple or parameter.nargs == -1:
        facts["repeats"] = True
    if parameter.default is not None:
        facts["default"] = str(getattr(parameter.default, "value", parameter.default))
    if choices := choices_of(hint):
        facts["choices"] = growing(choices)
    return facts


def choices_of(hint):
    """From the annotation, because typer's own objects for choices differ between its versions."""
    if isinstance(hint, enum.EnumMeta):
        return [member.value for member in hint]
    if typing.get_origin(hint) is typing.Literal:
        return list(typing.get_args(hint))
    return [choice for inner in typing.get_args(hint) for choice in choices_of(inner)]


def public_names():
    return {f"{one.__name__}.{name}": getattr(one, name) for one in PACKAGES for name in one.__all__}


def homes():
    """Where each name is defined. All errors are also in relaysim.errors, wherever they are defined."""
    found = {name: {thing.__module__} for name, thing in public_names().items()}
    return {
        name: sorted(modules | {"relaysim.errors"} if name.endswith("Error") else modules)
        for name, modules in found.items()
    }


def signatures(release):
    settings = relaysim.Settings.load(release / "case" / "settings.toml")
    bench = testbench.RelayBench(settings)
    # Attributes that are set in __init__ show on an instance only.
    instances = {"relaysim.Relay": relaysim.Relay(settings, 4000), "testbench.RelayBench": bench}
    public, facts = public_names(), {}
    for name, thing in public.items():
        if inspect.isclass(thing):
            members = members_of(instances.get(name, thing)) | {"()": constructor_of(thing)}
            members["is a"] = growing(
                other
                for other, base in (public | {"Exception": Exception}).items()
                if inspect.isclass(base) and issubclass(thing, base)
            )
            facts |= {f"{name} {k}": v for k, v in members.items() if k not in _INTERNAL.get(name, ())}
        else:
            facts[f"{name} ()"] = signature_of(thing)
    # These classes have no public name, but the public calls are of no use without them.
    returned = {
        "RelayBench.shot()": bench.shot({"duration": "100 ms"}),
        "Result.traces": relaysim.replay(settings, release / "case" / "fault.cfg").traces,
        "run_plans()[0]": testbench.run_plans(release / "case")[0],
        "run_scheme()": testbench.run_scheme(release / "typed" / "chain" / "scheme.toml"),
    }
    return facts | {f"{call} {k}": v for call, one in returned.items() for k, v in members_of(one).items()}


def constructor_of(cls):
    return signature_of(cls) if inspect.isfunction(cls.__init__) else {}


def members_of(thing):
    """A field may become a property, or move to a base class: callers cannot tell."""
    cls = thing if inspect.isclass(thing) else type(thing)
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    members = {}
    for name in sorted({*dir(thing), *fields} - set(dir(Exception))):
        if name.startswith("_") and name != "_repr_html_":
            continue
        member = inspect.getattr_static(cls, name, None)
        if isinstance(member, classmethod | staticmethod):
            members[name] = signature_of(getattr(cls, name)) | {"(on the class)": True}
        elif inspect.isfunction(member):
            members[name] = signature_of(functools.partial(member, None))
        else:
            members[name] = "attribute"
    return members


def signature_of(function):
    facts, required = {}, []
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        name = {one.VAR_POSITIONAL: "*", one.VAR_KEYWORD: "**"}.get(one.kind, one.name)
        facts[name] = {}
        if one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD, one.VAR_POSITIONAL):
            facts[name]["place"] = place
        if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY):
            facts[name]["by name"] = True
        if one.default is not one.empty:
            facts[name]["default"] = repr(one.default)
        elif name == one.name:
            required.append(name)
    return facts | {REQUIRED: required}
