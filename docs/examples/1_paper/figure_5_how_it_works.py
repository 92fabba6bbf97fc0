"""
From a record to a tube
=======================

The two figures of the manual's page on the method, from simulated records. They are not in the
paper.
"""

import matplotlib.pyplot as plt
import numpy as np

import livetomo

records = livetomo.simulate("heterodyne", 1500, state="0,0,0.95", seed=1)
effects = livetomo.effects("heterodyne", records)
pauli = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
vectors = np.einsum("tnij,kji->tnk", effects, pauli).real  # E = (1 + vector . sigma) / 2

figure, (signal, effect) = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
signal.stairs(records[0, :, 0] / 200e-9**0.5, 0.2 * np.arange(48), baseline=None)
signal.set(xlabel="time (us)", ylabel="I, in noise widths", title="One record")
effect.plot(0.2 * np.arange(26), vectors[:, 0], label=["x", "y", "z"])
effect.set(xlabel="start time (us)", ylabel="Bloch vector", title="Its effect")
effect.legend()

# %%
# Near a pure state the likelihood is cut off by the edge of the Bloch ball.

estimate = livetomo.fit("heterodyne", records)
z = estimate.observables["z"]
xs, zs = np.meshgrid(np.linspace(-0.7, 0.7, 141), np.linspace(0.3, 1.1, 81))
states = np.stack([xs, 0 * xs + estimate.observables["y"].value[0], zs], axis=-1)
f = np.log(np.maximum(1 + states @ vectors[0].T, 1e-9)).sum(axis=-1)
f = np.ma.masked_where(np.linalg.norm(states, axis=-1) > 1, f)

figure, axis = plt.subplots(figsize=(6.5, 3.4), layout="constrained")
shades = axis.contourf(xs, zs, f.max() - f, levels=[0, 0.5, 1.92, 4.5, 8], cmap="Blues_r")
figure.colorbar(shades, label="fall of the log-likelihood")
axis.add_patch(plt.Circle((0, 0), 1, fill=False))
axis.plot(0, 0.95, "*", color="orange", markersize=11, label="truth")
axis.plot(estimate.observables["x"].value[0], z.value[0], "ro", label="MaxLike")
axis.errorbar(0.5, z.value[0], 2 * z.sigma[0], color="red", capsize=5, label="2 sigma")
axis.vlines(0.6, z.low[0], z.high[0], color="green", linewidth=5, label="95% tube")
axis.set(xlabel="x", ylabel="z", xlim=(-0.7, 0.7), ylim=(0.3, 1.1), aspect="equal")
axis.legend(loc="lower left", fontsize="small")
