import numpy as np
import pytest

import mibridge as mi
from reference import rscript
from samples import survey

CANDIDATES = {
    "gaussian": ["y ~ x", "y ~ x * group + gdp.pc", "y ~ 0 + grade + offset(x)"],
    "binomial": ["event ~ 1", "event ~ x + group"],
    "poisson": ["count ~ x", "count ~ x * flag + offset(log(dose))"],
}
R_FIT = """fit <- function(f, d) {
    if (family == 'gaussian') lm(f, d) else glm(f, family, d, epsilon = 1e-13)
}"""


def by_name(table):
    return table.to_pandas().set_index("model")


@pytest.mark.parametrize("family", CANDIDATES)
def test_deviance_and_trace_follow_their_definitions_in_r(survey_imputations, family):
    theirs = rscript(
        f"""family <- '{family}'; {R_FIT}
        lapply(list({", ".join(CANDIDATES[family])}), function(f) {{
          fits <- lapply(split(long, long$.imp), function(d) fit(f, d))
          m <- length(fits); n <- nrow(long) / m
          estimates <- lapply(fits, coef); variances <- lapply(fits, vcov)
          if (family == 'gaussian') for (l in seq_len(m)) {{
            s2 <- mean(residuals(fits[[l]])^2)
            estimates[[l]] <- c(estimates[[l]], s2)
            ml <- variances[[l]] * df.residual(fits[[l]]) / n
            variances[[l]] <- as.matrix(Matrix::bdiag(ml, 2 * s2^2 / n))
          }}
          within <- Reduce(`+`, variances) / m; between <- cov(do.call(rbind, estimates))
          stacked <- logLik(fit(f, long))
          c(attr(stacked, 'df'), -2 * stacked / m, (1 + 1 / m) * sum(diag(solve(within, between))))
        }})""",
        long=survey_imputations.long(),
    )
    table = by_name(mi.compare_models(survey_imputations, CANDIDATES[family], family=family))
    assert table["aic_corrected"].is_monotonic_increasing
    for text, (k, deviance, trace) in zip(CANDIDATES[family], theirs, strict=True):
        row = table.loc[text]
        assert row["n_params"] == k
        assert row["deviance"] == pytest.approx(deviance, rel=1e-10)
        assert row["tr_riv"] == pytest.approx(trace, rel=1e-4)
        assert row["aic_corrected"] == pytest.approx(deviance + 2 * k + row["tr_riv"])
        assert row["bic_corrected"] == pytest.approx(deviance + k * np.log(240) + row["tr_riv"])


@pytest.mark.parametrize("family", CANDIDATES)
def test_with_nothing_missing_every_criterion_is_rs(family):
    data = survey(rate=0)
    theirs = rscript(
        f"""family <- '{family}'; {R_FIT}
        formulas <- list({", ".join(CANDIDATES[family])})
        lapply(formulas, function(f) c(AIC(fit(f, d)), BIC(fit(f, d))))""",
        d=data,
    )
    table = by_name(mi.compare_models(mi.impute(data, m=3), CANDIDATES[family], family=family))
    for text, (aic, bic) in zip(CANDIDATES[family], theirs, strict=True):
        np.testing.assert_allclose(table.filter(like="aic").loc[text], aic, rtol=1e-9)
        np.testing.assert_allclose(table.filter(like="bic").loc[text], bic, rtol=1e-9)


def test_candidates_must_share_their_response(survey_imputations):
    with pytest.raises(mi.InputError, match="different responses"):
        mi.compare_models(survey_imputations, ["y ~ x", "gdp.pc ~ x"])


@pytest.mark.filterwarnings("ignore:Left missing")
def test_candidates_must_share_their_rows():
    imputations = mi.impute(survey(), "mmg", m=2, seed=1)
    with pytest.raises(mi.InputError, match="different rows: 'group' still has missing"):
        mi.compare_models(imputations, ["y ~ x", "y ~ x + group"])
