"""Draw a balanced sample with replacement, and bootstrap a median and a ratio from it."""

import statsmodels.api as sm

import skcube

# In proportion to income, the richest households are expected more than once.
households = sm.datasets.engel.load_pandas().data
sample = households.cube.sample(
    120, replace=True, proportional_to="income", balance=[], random_state=0
)
print("Rows by how often they were drawn:", sample.index.value_counts().value_counts(), sep="\n")
print("\nSpending on food:", sample.cube.total("foodexp"), sep="\n")
print(f"In the whole frame: {households['foodexp'].sum():.0f}")

bootstrap = skcube.BootstrapVariance(300, random_state=0)
print("\nIts median:", sample.cube.quantile("foodexp", 0.5, variance=bootstrap), sep="\n")
print("\nIts share:", sample.cube.ratio("foodexp", "income", variance=bootstrap), sep="\n")
print("\nReplicate weights:", bootstrap.replicate_weights(sample).iloc[:3, :4], sep="\n")
