"""The colour of each actor's labels, in the overlay and the preview alike."""

# RGB from 0 to 1. All are distinct from the orange of a tracked outline.
_COLOURS = (
    (0.15, 0.8, 1.0),
    (0.75, 0.4, 1.0),
    (1.0, 1.0, 1.0),
    (0.75, 1.0, 0.2),
    (0.25, 0.4, 1.0),
    (1.0, 0.65, 0.8),
    (0.1, 0.9, 0.6),
)


def actor_colour(index: int) -> tuple[float, float, float]:
    return _COLOURS[index % len(_COLOURS)]
