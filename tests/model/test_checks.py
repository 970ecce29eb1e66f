import pytest

from cac_controller.model.checks import check_known, did_you_mean
from cac_controller.model.errors import InvalidInput


@pytest.mark.parametrize("typed", ["gva -> zrh", "ZRH→GVA", "zrh-gva", "gva>zhr"])
def test_a_link_is_suggested_however_its_ends_are_joined(typed):
    with pytest.raises(InvalidInput, match="did you mean 'gva-zrh'"):
        check_known(typed, ["bern-zrh", "gva-zrh"], "link", "")


def test_other_names_are_compared_as_they_are_typed():
    assert did_you_mean("east-lab", ["lab-east", "east-lab2"]) == "; did you mean 'east-lab2'?"
    assert did_you_mean("a -> b", ["a-b", "a -> b1"]) == "; did you mean 'a -> b1'?"
