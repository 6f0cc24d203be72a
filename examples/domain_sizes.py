"""Draw whole clusters, and still get planned numbers of people in poor and in fair health."""

import statsmodels.api as sm

import skcube

people = sm.datasets.randhie.load_pandas().data
# The data set has no clusters, so runs of 20 rows stand in for clinics.
people["clinic"] = people.index // 20

targets = {"hlthp": 40, "hlthf": 150}
sampler = skcube.DomainSizeSampler(targets, n=60, cluster="clinic", random_state=0).fit(people)
print("The plan:", sampler.domain_sizes_, sep="\n")

sample = sampler.sample()
print(f"\nDrawn: {sample['clinic'].nunique()} clinics, with", sample[list(targets)].sum().to_dict())
print("\nVisits to a doctor, by poor health:", sample.cube.mean("mdvis", by="hlthp"), sep="\n")

try:
    sampler.set_params(targets={"hlthp": 400, "hlthf": 150}).fit(people)
except ValueError as error:
    print(f"\n{error}")
