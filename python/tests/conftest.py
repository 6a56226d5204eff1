import pytest

import multi_transnet as tn


@pytest.fixture
def wire():
    """A disc with the source s and u = 0 on its rim, so that u = s·(1 − r²)/8."""

    def make(source="s", **more):
        keys = {
            "equation": "diffusion",
            "domain": "ball([0, 0], 1)",
            "define": {"s": 8},
            "region": [{"name": "wire", "beta": 2, "source": source}],
            "boundary": [{"value": 0}],
            "report": {"centre": "at([0, 0], u)", "slope": "at([0.5, 0], grad(u))"},
        }
        return tn.Problem(keys, **more)

    return make
