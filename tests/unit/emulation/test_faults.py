from types import SimpleNamespace

import pytest

from edgebasin import EdgebasinError
from edgebasin.emulation.faults import Fault, inject


def test_a_link_that_cannot_be_cut_is_an_error_in_words():
    lab = SimpleNamespace(link_ends=lambda a, b: ("no-such-eth1", "no-such-eth2"))
    with pytest.raises(EdgebasinError, match="cannot cut the link between park and pier: "):
        inject(Fault(0, "link-down", ("park", "pier")), lab)
