"""Draw a balanced sample of people, see how well it matches, and estimate from it."""

import statsmodels.api as sm

import skcube

# The RAND Health Insurance Experiment: 20,190 rows that ship with statsmodels.
people = sm.datasets.randhie.load_pandas().data

sample = people.cube.sample(500, balance=["lncoins", "disea", "physlm"], random_state=0)
print("How close the sample is to the frame:", sample.cube.balance(), sep="\n")
print("\nVisits to a doctor, from the sample:", sample.cube.mean("mdvis"), sep="\n")
print(f"In the whole frame: {people['mdvis'].mean():.3f}")

# A merge or a CSV file loses the design record, so store it as text.
record = sample.cube.design.to_json()
by_health = sample.cube.mean("mdvis", by="hlthg", design=skcube.Design.from_json(record))
print("\nBy self-rated good health:", by_health, sep="\n")
