from pathlib import Path

import cohorts
import pytest
from hypothesis import HealthCheck, settings

import cmformula as cm

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def lead_path():
    path = Path(__file__).parents[2] / "shared" / "data" / "nhanes_lead.txt"
    if not path.exists():
        pytest.skip(
            "the NHANES lead data are not part of the project: see vignettes/smoking_lead.md"
        )
    return path


@pytest.fixture(scope="session")
def lead(lead_path):
    return cohorts.lead_data(lead_path)


@pytest.fixture(scope="session")
def spec():
    return cm.Spec("A ~ X1 + X2 + X3", "Y ~ (X1 + X2 + X3) * A", "X2 ~ X1 + X3")


@pytest.fixture
def cohort():
    return cm.datasets.corder_yang(400, seed=1)


@pytest.fixture
def full_cohort():
    return cm.datasets.corder_yang(400, seed=1, complete=True)
