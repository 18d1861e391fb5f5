import os

# Tests run two at a time, on matrices too small to gain from threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

import mibridge as mi
import samples


@pytest.fixture(scope="session")
def freetrade():
    return mi.load_dataset("freetrade")


@pytest.fixture(scope="session")
def nhanes2():
    return mi.load_dataset("nhanes2")


@pytest.fixture(scope="session")
def survey_imputations():
    return mi.impute(samples.survey(), mi.Mice(maxit=2), m=5, seed=1)
