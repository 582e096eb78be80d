import pytest

from tests.support.tunnels import namespace_names


@pytest.fixture
def names(missing):
    """For two network namespaces that do not exist yet."""
    with namespace_names(missing) as pair:
        yield pair
