"""Fit a simulated growth survey, print the report, and save the README's figure."""

import matplotlib

import quantreg_nonpar as qn

matplotlib.use("Agg")
children = qn.datasets.simulate_growth(5000, rng=0)
chart = qn.curves("height ~ 1", children, var="age", by="sex", rng=0)
print(chart.update(nderivs=1, average=True, uniform=True))

labels = {"age": "Age (months)", "height": "Height (cm)", "female": "Girls", "male": "Boys"}
chart.update(labels=labels).plot()[0].figure.savefig("demo.png", dpi=130)
print("\nSaved demo.png")
