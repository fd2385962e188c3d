import pytest

from erpflow.core.errors import ErpflowError
from erpflow.core.meanings import field_meanings
from erpflow.core.options import Options, validated
from erpflow.io.options import DataOptions, FormatOptions


class Own(FormatOptions):
    size: int
    """How large it is."""


def test_only_classes_outside_erpflow_read_their_docstrings_when_they_are_defined():
    assert Own.model_fields["size"].description == "How large it is."
    assert not any(field.description for field in FormatOptions.model_fields.values())
    assert "use_attribute_docstrings" not in Options.model_config


@pytest.mark.parametrize("model", [Own, DataOptions])
def test_own_and_inherited_fields_have_their_meanings_in_the_schema(model):
    meanings = field_meanings(model)
    assert all(meanings.values())
    properties = model.model_json_schema()["properties"]
    assert [each["description"] for each in properties.values()] == list(meanings.values())


def test_a_mistake_is_explained_with_the_meaning_of_its_option():
    with pytest.raises(ErpflowError, match=r"subjects: [A-Z]"):
        validated(DataOptions, {"simulate": {"subjects": 0}})
