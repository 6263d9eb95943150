"""Draws three frames of the run that impact.in makes, with each atom coloured by its temperature."""

from matplotlib.figure import Figure

import mpitemp

atoms = mpitemp.atoms("impact.bin", replay="impact.log", cutoff=2.5)
figure = Figure(figsize=(11, 3.1), layout="constrained")
for axes, step in zip(figure.subplots(1, 3, sharey=True), (100, 500, 1200), strict=True):
    rows = atoms.step == step
    x, y, _ = atoms.position[rows].T
    dots = axes.scatter(x, y, s=9, c=atoms.temperature[rows], cmap="inferno", vmin=0, vmax=2, linewidths=0)
    axes.set(aspect="equal", xlim=(0, 71.7), ylim=(-5, 47), xlabel="x (σ)", title=f"t = {atoms.time[rows][0]:g} τ")
figure.axes[0].set_ylabel("y (σ)")
figure.colorbar(dots, ax=figure.axes, label="Temperature (ε/kB)", extend="max", shrink=0.8, pad=0.01)
figure.savefig("impact.png", dpi=100)
