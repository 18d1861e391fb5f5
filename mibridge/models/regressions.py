"""Formulas of one family, fitted to the same imputations and rows."""

from __future__ import annotations

from collections.abc import Mapping

from mibridge.arguments import one_of
from mibridge.imputers.imputations import Imputations
from mibridge.models.completed import Completed
from mibridge.models.design import Design, Model
from mibridge.models.formula import Formula
from mibridge.models.gaussian import GaussianRegression
from mibridge.models.geometry import Geometry, Span, roots_of
from mibridge.models.glm import GeneralisedRegression

FAMILIES = ("gaussian", "binomial", "poisson")
Regression = GaussianRegression | GeneralisedRegression


class Regressions:
    def __init__(self, imputations: Imputations, texts: Mapping[str, str], family: str) -> None:
        data = Completed.of(imputations)
        formulas = [Formula.read(text, data.dot) for text in texts.values()]
        self.design = design = Design(data, formulas, one_of("family", family, FAMILIES))
        self.remarks = design.remarks
        self.models = dict(zip(texts, design.models, strict=True))
        roots = roots_of(design.columns, design.m, design.n)
        self.geometry = Geometry(roots, design.names, design.n)
        self.spans = {
            name: self.geometry.span(model.predictors, repr(name), self.remarks)
            for name, model in self.models.items()
        }

    def fit(self, name: str) -> Regression:
        return self.fit_span(self.models[name], self.spans[name], repr(name))

    def fit_span(self, model: Model, span: Span, subject: str) -> Regression:
        if self.design.family == "gaussian":
            return GaussianRegression(self.geometry, model, span, subject)
        return GeneralisedRegression(self.design, self.geometry, model, span, subject)
