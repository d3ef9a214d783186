"""Pictures of a lattice. The species glow red, blue, green and so on, brighter where they crowd."""

import numpy as np
import xarray as xr
from matplotlib.animation import PillowWriter
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from ..errors import PopnoiseError
from ..files import StrPath, replacing
from ..numeric.grid import Array
from .canvas import axes_or_new, panels

_LIGHTS = np.array(
    [to_rgb(x) for x in ("#ff2a1a", "#1a5cff", "#1aff4d", "#ffd91a", "#1ae6ff", "#d91aff")]
)


def _picture(frames: xr.Dataset, time: float) -> Array:
    if "row" not in frames.dims or time not in frames["time"]:
        raise PopnoiseError(f"there is no snapshot at t = {time}; take one with snapshots")
    counts = np.stack([frames[name].sel(time=time).values for name in frames.data_vars], axis=-1)
    brightest = max(int(frames[name].max()) for name in frames.data_vars) or 1
    lights = np.resize(_LIGHTS, (counts.shape[-1], 3))
    return np.asarray(np.minimum(np.sqrt(counts / brightest) @ lights, 1))


def snapshot(frames: xr.Dataset, time: float, *, ax: Axes | None = None) -> Axes:
    """One time of the result of `snapshots`."""
    ax = axes_or_new(ax)
    ax.imshow(_picture(frames, time), interpolation="nearest", origin="lower")
    ax.set_title(f"$t = {time:g}$")
    ax.set_axis_off()
    return ax


def animate(frames: xr.Dataset, path: StrPath, *, fps: int = 15) -> None:
    """All times of the result of `snapshots`, as a GIF."""
    figure, (ax,) = panels(1, 1, width=5, height=5.3)
    writer = PillowWriter(fps)
    with replacing(path) as scratch, writer.saving(figure, scratch, dpi=110):
        for time in frames["time"].values:
            ax.clear()
            snapshot(frames, time, ax=ax)
            writer.grab_frame()
