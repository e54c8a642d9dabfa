"""Fit a simulated growth survey, print the report, and save a figure."""

import matplotlib

import quantreg_nonpar as qn

matplotlib.use("Agg")
children = qn.datasets.simulate_growth(5000, rng=0)
growth = qn.npqr(
    "height ~ sex + mother_bmi + wealth",
    children,
    var="age",
    taus=[0.1, 0.25, 0.5, 0.75, 0.9],
    uniform=True,
    rng=0,
)
print(growth)

panels = qn.compare({"Growth chart": growth.update(nderivs=0, average=False), "Average growth rate": growth})
panels[0].figure.savefig("demo.png", dpi=150)
print("\nSaved demo.png")
