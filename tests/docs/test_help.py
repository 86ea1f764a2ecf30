"""`help()` on a public section or analysis explains its keys."""

import pydoc

import pytest

import persontime
from persontime.study.section import Section

PUBLIC = [getattr(persontime, name) for name in persontime.__all__]
SECTIONS = [each for each in PUBLIC if isinstance(each, type) and issubclass(each, Section)]


def shown(thing):
    return " ".join(pydoc.render_doc(thing, renderer=pydoc.plaintext).replace("|", " ").split())


@pytest.mark.parametrize("section", SECTIONS, ids=lambda section: section.__name__)
def test_every_key_is_explained_and_no_method_of_pydantic(section):
    text = shown(section)
    for key, field in section.model_fields.items():
        if key != "kind":
            assert field.description, f"{key} needs a docstring below it."
            assert f" {key} " in text
            assert " ".join(field.description.split()) in text
    assert "model_dump" not in text
    assert "__pydantic" not in text


def test_choices_defaults_and_required_keys_are_shown():
    assert "same_day ('once' or 'each'; default 'once')" in shown(persontime.Outcome)
    assert "exposure (required)" in shown(persontime.Compare)


def test_the_schema_does_not_repeat_the_keys_in_its_descriptions():
    assert persontime.Study.model_json_schema()["$defs"]["Outcome"]["description"] == "The events to count."
