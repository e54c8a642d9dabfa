"""Fit a simulated growth survey, print the report, and save a figure."""

import matplotlib

import quantreg_nonpar as qn

matplotlib.use("Agg")
children = qn.datasets.simulate_growth(5000, rng=0)
chart = qn.curves("height ~ sex + mother_bmi + wealth", children, var="age", rng=0)
growth = chart.update(nderivs=1, average=True, uniform=True)
print(growth)

panels = qn.compare({"Growth chart": chart, "Average growth rate": growth})
panels[0].figure.savefig("demo.png", dpi=150)
print("\nSaved demo.png")
