"""Panels of the order at one temperature: the structure factor over the zone, and a configuration."""

from typing import TYPE_CHECKING, Any

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._data.errors import InputError
from tmmc_mpi._observables.spins import wave_vectors
from tmmc_mpi._plots.panels import Panel, Trace

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FAINTEST = 1e-4  # of the highest peak
_SAME_PLANE = 1e-3  # of the points' extent
_NEIGHBOURS = 12  # among which a point's Voronoi cell is sought
_MOST_ARROWS = 1024
_MOST_NAMED_VALUES = 10


def _temperature(trace: Trace) -> float:
    """The one asked for, or else that of the specific heat's peak, or else the coldest of the range."""
    if trace.distribution_at is not None:
        return trace.distribution_at
    if peak := trace.result.peak():
        return peak.temperature
    return (trace.record.job.temperature_range or [float(np.median(trace.thermodynamics.temperature))])[0]


def _start(axes: "Axes", trace: Trace) -> float:
    if axes.collections:
        raise InputError("A structure factor or a configuration fills its panel; plot one result at a time.")
    temperature = _temperature(trace)
    axes.set_title(f"$T$ = {temperature:.4g}{trace.record.model.temperature_suffix}", fontsize="small")
    return temperature


def _in_plane(points: Floats, through: int) -> Array:
    """Whether each point lies in the plane of x and y through one of them."""
    return np.abs(points[:, 2] - points[through, 2]) <= _SAME_PLANE * np.ptp(points)


def _tiles(axes: "Axes", points: Floats, shades: Array, **style: Any) -> Any:
    """Every point as a tile of the lattice that they lie on."""
    from matplotlib.collections import PolyCollection
    from scipy.spatial import KDTree

    steps = np.zeros((0, 2))
    if len(points) > 1:
        middle = points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()]
        steps = points[KDTree(points).query(middle, min(len(points), 1 + _NEIGHBOURS))[1][1:]] - middle
        steps = steps[np.linalg.norm(steps, axis=1) > 0]
    # The tile reaches, in each direction, half way to the first neighbour or its opposite.
    rays = np.exp(2j * np.pi * np.arange(24) / 24).view(float).reshape(-1, 2)
    closeness = (2 * np.abs(rays @ steps.T) / np.square(steps).sum(axis=1)).max(axis=1, initial=0)
    outline = rays / np.maximum(closeness, closeness.max() / 4 or 2)[:, None]
    tiles = PolyCollection(points[:, None] + outline, array=shades, edgecolors="face", lw=0.2, **style)
    tiles.set_rasterized(True)
    axes.add_collection(tiles)
    axes.autoscale_view()
    axes.set_aspect("equal")
    return tiles


def structure_factor(axes: "Axes", trace: Trace) -> None:
    """Draw S over the zone. In three dimensions it is cut through the peak of the smallest q_z."""
    from matplotlib.colors import LogNorm

    temperature = _start(axes, trace)
    table = trace.result.structure_factor(temperature)
    geometry = wave_vectors(trace.record.model, "A structure factor")
    fractions, row = geometry.with_boundary(geometry.zone[0])
    height = table.structure_factor[row]
    vectors = np.pad(fractions @ geometry.reciprocal, [(0, 0), (0, 2)])[:, :3].round(12) / np.pi
    if np.isnan(height).any():
        support = trace.result._support(refused=np.array([temperature]))
        raise InputError(f"T = {temperature:g} is not supported. {support}")
    if not vectors[:, 1:].any():
        order = np.argsort(vectors[:, 0])
        trace.band(axes, vectors[order, 0], height[order], table.structure_factor_error[row[order]])
        axes.set(xlabel=r"$q/\pi$", ylabel="$S(q)$")
        return
    peaks = np.flatnonzero(height >= height.max() / 2)
    peak = int(peaks[np.abs(vectors[peaks, 2]).argmin()])
    shown, faintest = _in_plane(vectors, peak), max(height.min(), _FAINTEST * height.max())
    scale = LogNorm(faintest, height.max(), clip=True)
    tiles = _tiles(axes, vectors[shown, :2], height[shown].clip(faintest), norm=scale, cmap="viridis")
    cut = rf" at $q_z/\pi = {vectors[peak, 2] + 0:.3g}$" if vectors[:, 2].any() else ""
    axes.figure.colorbar(tiles, ax=axes, label=f"$S(q)${cut}")
    axes.set(xlabel=r"$q_x/\pi$", ylabel=r"$q_y/\pi$")


def configuration(axes: "Axes", trace: Trace) -> None:
    """Draw a configuration: in three dimensions its first layer, and without positions row by row."""
    model, values = trace.record.model, trace.result.configurations(_start(axes, trace))[0]
    rows = np.column_stack(np.divmod(np.arange(model.sites), int(np.ceil(model.sites**0.5)))[::-1])
    positions = np.pad(model.crystal.positions if model.crystal else rows, [(0, 0), (0, 2)])[:, :3]
    shown = _in_plane(positions, 0)
    points, values = positions[shown, :2], values[shown]
    axes.set(xlabel="$x$", ylabel="$y$")
    if model.continuous:
        _unit_vectors(axes, points, values)
        return
    from matplotlib import colormaps

    names, shades = np.unique(values, return_inverse=True)
    palette = colormaps["tab10" if len(names) > 2 else "cividis"].resampled(max(2, len(names)))
    tiles = _tiles(axes, points, shades, cmap=palette, clim=(-0.5, palette.N - 0.5))
    ticks = np.arange(len(names))[:: 1 + (len(names) - 1) // _MOST_NAMED_VALUES]
    axes.figure.colorbar(tiles, ax=axes).set_ticks(ticks.tolist(), labels=list(map(str, names[ticks])))


def _unit_vectors(axes: "Axes", points: Floats, values: Floats) -> None:
    """Colour planar spins by their angle and others by s_z, and add arrows if they are few."""
    if values.ndim == 1:
        tiles, label = _tiles(axes, points, values, cmap="twilight", clim=(-np.pi, np.pi)), "angle"
        values = np.column_stack([np.cos(values), np.sin(values)])
    else:
        tiles, label = _tiles(axes, points, values[:, 2], cmap="coolwarm", clim=(-1, 1)), "$s_z$"
    axes.figure.colorbar(tiles, ax=axes, label=label)
    if len(points) <= _MOST_ARROWS:
        length = np.ptp(points, axis=0).max() / len(points) ** 0.5 or 1
        style: dict[str, Any] = {
            "pivot": "middle",
            "angles": "xy",
            "scale_units": "xy",
            "scale": 1.1 / length,
        }
        axes.quiver(*points.T, *values[:, :2].T, color="black", edgecolor="white", linewidth=0.2, **style)


ORDER_PANELS: dict[str, Panel] = {"structure-factor": structure_factor, "configuration": configuration}
