import pytest
from calibration import small_survey

import sczbayes
from sczbayes.cli.demo import SURVEY_FILE


@pytest.fixture(scope="session")
def demo():
    return sczbayes.load(SURVEY_FILE)


@pytest.fixture(scope="session")
def demo_model(demo):
    return sczbayes.numpyro_model(demo)


@pytest.fixture(scope="session")
def demo_fit(demo):
    return sczbayes.fit(demo)


@pytest.fixture(scope="session")
def small():
    return small_survey()


@pytest.fixture(scope="session")
def small_fit(small):
    return sczbayes.fit(small)
