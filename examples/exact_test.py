"""Test a treatment in a small logistic regression that has continuous covariates."""

import statsmodels.api as sm
import statsmodels.formula.api as smf

import skcube

# 32 students: did a new way of teaching (PSI) improve their grades?
students = sm.datasets.spector.load_pandas().data

# With no other covariate, the law is enumerated. This is Fisher's exact test.
alone = skcube.ExactLogisticTest("PSI", formula="GRADE ~ PSI").fit(students)
print(f"Unadjusted, by {alone.method_}: p = {alone.pvalue_:.4f}")

# The cube needs no covariate to be discrete, so earlier marks can stay as they are.
model = smf.glm("GRADE ~ PSI + GPA + TUCE", students, family=sm.families.Binomial()).fit()
adjusted = skcube.ExactLogisticTest.from_glm(model, "PSI", method="cube", random_state=0)
print(f"Adjusted, by {adjusted.method_}, which accepted {adjusted.acceptance_rate_:.0%} of draws:")
print(adjusted.summary().round(4).to_string(na_rep=""))
