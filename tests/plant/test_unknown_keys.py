"""A mapping that stands for a pair of values is refused by the key that is misspelt."""

import re

import pytest
from support import engine_problem

import optcontrol as oc


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameters": {"k": {"min": 1, "maxi": 2}}}, "parameters.k.maxi: unknown key. Did you mean 'max'?"),
        (
            {"latent": ([{"temperature": 0.7, "haet": 1}], ())},
            "hot.latent_heat.0.haet: unknown key. Did you mean 'heat'?",
        ),
    ],
)
def test_a_misspelt_key_is_named_with_the_nearest_one(arguments, message):
    with pytest.raises(oc.ProblemError, match=re.escape(message)):
        engine_problem(**arguments)
