"""`api.txt` pins what the manual promises. Add lines and optional arguments to it; never take any away."""

import dataclasses
import inspect
import re
from operator import attrgetter
from pathlib import Path

import numpy as np

import napari_intermodal as im

PAGE = (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8")
ENTRIES = re.findall(r"\.\. auto\w+:: (?:napari_intermodal\.)?([\w.]+)(\(\))?\n(?: +:members: (.*))?", PAGE)


def declaration(name):
    item = attrgetter(name)(im)
    if not callable(item):
        return name
    parameters = inspect.signature(item).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def documented_attributes(name):
    _, _, section = inspect.getdoc(attrgetter(name)(im)).partition("Attributes\n----------\n")
    return [word for line in re.findall(r"^(\w[\w, ]*) : ", section, re.M) for word in line.split(", ")]


def test_the_names_and_signatures_are_the_pinned_ones():
    lines = []
    for name, is_result, members in ENTRIES:
        lines.append(name if is_result else declaration(name))
        lines += [f"{name}.{attribute}" for attribute in documented_attributes(name)]
        lines += [declaration(f"{name}.{member}") for member in members.split(", ") if member]
    assert lines == Path(__file__).with_name("api.txt").read_text("utf-8").splitlines()


def test_the_page_lists_every_public_name():
    public = {*im.__all__, *(f"samples.{name}" for name in im.samples.__all__)} - {"samples"}
    assert {name for name, _, _ in ENTRIES} == public


def test_every_documented_attribute_exists():
    pixels = np.ones((8, 8), int)
    made = {"Image": im.Image(pixels), "Atlas": im.Atlas(np.eye(8), pixels)}
    for name, _, _ in ENTRIES:
        item = made.get(name) or attrgetter(name)(im)
        fields = [field.name for field in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else []
        assert set(documented_attributes(name)) <= {*fields, *dir(item)}, name
