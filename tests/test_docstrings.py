"""``help()`` on every public name gives arguments, results, errors and an example that runs."""

import dataclasses
import doctest
import inspect
import re

import pytest

from tools.interface import MADE_BY_CGAD, own_members, public_names


def public():
    """Every public name, and every public method and property of the classes, by dotted name."""
    found = public_names()
    for name, owner in list(found.items()):
        fields = set(getattr(owner, "__dataclass_fields__", ()))  # These are its Attributes.
        for member in sorted(own_members(owner) - fields) if inspect.isclass(owner) else ():
            value = getattr(owner, member)
            if member[0] != "_" and (inspect.isroutine(value) or inspect.isdatadescriptor(value)):
                found[f"{name}.{member}"] = value
    return found


PUBLIC = public()


def sections(thing):
    """The text under each heading of a Google-style docstring. An inherited one does not count."""
    parts = re.split(r"^(\w+):\n", inspect.cleandoc(thing.__doc__ or ""), flags=re.M)
    return {"Summary": parts[0]} | dict(zip(parts[1::2], parts[2::2], strict=True))


def required(name, thing):
    """The headings that a docstring must have, each with the names that it must describe."""
    wanted = {"Summary": [], "Example": []}
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return wanted | {"Attributes": ["args"]}
    if name in MADE_BY_CGAD:
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        shown = [field.name for field in fields if field.name[0] != "_"]
        return wanted | ({"Attributes": shown} if shown else {})
    if not callable(thing):
        return wanted
    signature = inspect.signature(thing)
    if arguments := [argument for argument in signature.parameters if argument != "self"]:
        wanted |= {"Args": arguments, "Raises": []}  # Whatever is given can be wrong.
    if not inspect.isclass(thing) and signature.return_annotation not in (None, "None"):
        wanted["Returns"] = []
    return wanted


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_has_all_its_parts(name):
    found = sections(PUBLIC[name])
    for heading, names in required(name, PUBLIC[name]).items():
        assert found.get(heading, "").strip(), f"no {heading}"
        described = re.findall(r"\w+", " ".join(re.findall(r"^    (\S.*?):", found[heading], re.M)))
        assert set(names) <= set(described), f"{heading} leaves some out"


@pytest.mark.parametrize("name", PUBLIC)
def test_an_example_runs_as_it_stands(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__ or "", {}, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    failed, attempted = runner.run(example, out=report.append)
    assert attempted and not failed, "".join(report)
