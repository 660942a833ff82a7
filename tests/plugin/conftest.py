import pytest
from helpers import xspec


@pytest.fixture
def xs():
    """Sherpa's XSPEC module, whose settings are put back afterwards."""
    module = xspec()
    state = module.get_xsstate()
    yield module
    module.set_xsstate(state)
