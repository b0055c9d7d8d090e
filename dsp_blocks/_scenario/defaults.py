"""How a scenario's parameters get the values that follow from others."""

from collections.abc import Mapping

from dsp_blocks._core import AUTO, InputError
from dsp_blocks._parameters import Declared


def fill(scenario: Declared, **values: object) -> None:
    """Give these values to those of the parameters that are still AUTO."""
    vars(scenario).update({name: value for name, value in values.items() if getattr(scenario, name) is AUTO})


def refuse(refusals: Mapping[str, object]) -> None:
    """Raise the first message whose condition holds."""
    for message, refused in refusals.items():
        if refused:
            raise InputError(message)
