"""Label points so that no label covers another, a point, or an error bar."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import RendererAgg

_RADII = (7, 13, 20, 30, 42, 56, 72, 90, 115, 140)  # in points
_ANGLES = np.radians([45, -45, 135, -135, 0, 180, 90, -90, 20, -20, 160, -160, 65, -65, 115, -115])


def label_points(
    ax: Axes, points: np.ndarray, errors: np.ndarray, labels: Sequence[str], size: float
) -> None:
    """The layout must be settled. A label goes to the nearest free place, with a line if far."""
    per_point = ax.figure.dpi / 72
    renderer = RendererAgg(1, 1, ax.figure.dpi)
    centres = ax.transData.transform(points)
    reach = np.abs(ax.transData.transform(points + errors) - centres)
    markers = _boxes(centres, np.full_like(centres, 5 * per_point))
    bars = np.vstack([_boxes(centres, reach * axis + per_point) for axis in ([1, 0], [0, 1])])
    frame, taken = ax.get_window_extent().extents, markers
    crowding = (np.linalg.norm(centres[:, None] - centres, axis=2) < 40 * per_point).sum(axis=1)
    directions = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
    for k in np.argsort(-crowding, kind="stable"):
        note = ax.annotate(labels[k], points[k], (0, 0), textcoords="offset points", fontsize=size)
        half = np.array(note.get_window_extent(renderer).size) / 2 + 1.5 * per_point
        note.remove()
        anchors = np.vstack([radius * per_point * directions for radius in _RADII])
        offsets = anchors + np.sign(anchors.round(6)) * half
        boxes = _boxes(centres[k] + offsets, half)
        outside = (boxes[:, :2] < frame[:2]).any(axis=1) | (boxes[:, 2:] > frame[2:]).any(axis=1)
        gaps = np.linalg.norm(anchors, axis=1) / per_point
        # A label with no line must not be nearer to another point than to its own.
        others = np.delete(centres, k, axis=0)
        nearest = np.linalg.norm(
            np.clip(others, boxes[:, None, :2], boxes[:, None, 2:]) - others, axis=2
        )
        misleads = (nearest.min(axis=1, initial=np.inf) < 2 * gaps * per_point) & (
            gaps < _RADII[1] + 1
        )
        cost = (
            gaps
            + 1e4 * _hits(boxes, taken)
            + 1e3 * outside
            + 25 * _hits(boxes, bars)
            + 100 * misleads
        )
        best = int(np.argmin(cost))
        taken = np.vstack([taken, boxes[best]])
        place = {"xytext": offsets[best] / per_point, "textcoords": "offset points"}
        ax.annotate(
            labels[k], points[k], **place, ha="center", va="center", fontsize=size
        ).set_in_layout(False)
        if gaps[best] > _RADII[1] + 1:
            line = {
                "arrowstyle": "-",
                "color": "#777777",
                "linewidth": 0.6,
                "shrinkA": 0,
                "shrinkB": 4,
            }
            ax.annotate(
                "",
                points[k],
                anchors[best] / per_point,
                textcoords="offset points",
                arrowprops=line,
            ).set_in_layout(False)


def _boxes(centres: np.ndarray, half: np.ndarray) -> np.ndarray:
    return np.hstack([centres - half, centres + half])


def _hits(boxes: np.ndarray, others: np.ndarray) -> np.ndarray:
    apart = (boxes[:, None, :2] > others[:, 2:]) | (boxes[:, None, 2:] < others[:, :2])
    return (~apart.any(axis=2)).sum(axis=1)
