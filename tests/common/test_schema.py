from typing import Annotated, Literal

import numpy as np
import pytest
from pydantic import Field, field_validator, model_validator

from sczbayes import InputError
from sczbayes.common.schema import Section


class Sample(Section):
    file: str
    weight: str | list[str] | None = None
    low: float = 0.0
    high: float = 1.0

    @model_validator(mode="after")
    def _ordered(self):
        if self.low >= self.high:
            raise InputError("low: must lie below `high`.")
        return self


class File(Section):
    patches: int = Field(40, ge=2, le=500)
    unit: Literal["deg", "arcmin"] = "deg"
    edges: list[Annotated[float, Field(gt=0)]] | None = None
    photo: Sample | None = None
    spec: Sample | list[Sample] = []

    @field_validator("edges")
    @classmethod
    def _rising(cls, edges):
        if sorted(edges) != edges:
            raise InputError("they must increase.")
        return edges


def test_values_from_python_read_like_those_of_a_file():
    assert File.parse({"patches": np.int64(7), "edges": (1, np.float32(2))}) == File(patches=7, edges=[1, 2])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"patches": True}, "patches: must be a whole number from 2 to 500, not True."),
        ({"patches": "40"}, "patches: must be a whole number from 2 to 500, not '40'."),
        ({"unit": "arcmins"}, "unit: 'arcmins' is not known. Did you mean 'arcmin'?"),
        ({"edges": [1, float("nan")]}, "edges: must be a list in which each entry is a number above 0"),
        ({"edges": [2, 1]}, "edges: they must increase."),
        ({"photo": {"fiel": "a"}}, "[photo]: unknown key 'fiel'. Did you mean 'file'?"),
        ({"photo": {}}, "[photo] file: it is missing. Give text in quotes."),
        ({"photo": 3}, "photo: must be a section with the keys file, weight, low, high, not 3."),
        ({"photo": {"file": "a", "low": 2}}, "[photo] low: must lie below `high`."),
        ({"spec": [{"file": "a"}, {"file": "b", "weight": 3}]}, "[spec] weight: must be text in quotes or a"),
        ({"patchs": 3}, "unknown key 'patchs'. Did you mean 'patches'?"),
    ],
)
def test_a_fault_names_the_file_the_key_and_the_cure(table, message):
    with pytest.raises(InputError) as error:
        File.parse(table, "my.toml")
    assert str(error.value).startswith(f"my.toml: {message}")
