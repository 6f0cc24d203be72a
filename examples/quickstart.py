"""Draw a balanced sample of voters, see how well it matches them all, and estimate from it."""

import skcube

# 944 voters from the 1996 American National Election Study.
voters = skcube.datasets.load_voters()

sample = voters.cube.sample(100, balance=["party", "age"], random_state=0)
print("How close the sample is to all the voters:", sample.cube.balance().round(3), sep="\n")
print("\nThe share who vote for Dole:", sample.cube.mean("vote").round(3), sep="\n")
print(f"The true share is {voters['vote'].mean():.3f}.")

# A merge or a CSV file loses the design record, so store it as text.
record = sample.cube.design.to_json()
is_older = (sample["age"] >= 50).rename("50 or older")
by_age = sample.cube.mean("vote", by=is_older, design=skcube.Design.from_json(record))
print("\nBy age:", by_age.round(3), sep="\n")
