"""Lets all the dives of a run share their textures' tiles, on disk.

Painting the tiles takes two fifths of the time of a short dive's rendering, and most test dives
fly over the same seabed.
"""

import hashlib
import pickle
from functools import partial
from uuid import uuid4

from savor_ros.simulation.texture import Texture

paint_afresh = Texture._painted


def share_tiles(monkeypatch, folder):
    def painted(texture, column, row):
        options = {name: _named(value) for name, value in vars(texture).items() if name != "_tile"}
        key = repr((type(texture).__name__, options, column, row))
        file = folder / hashlib.sha256(key.encode()).hexdigest()
        if file.exists():
            return pickle.loads(file.read_bytes())
        levels = paint_afresh(texture, column, row)
        unfinished = folder / uuid4().hex  # another thread or process may be painting it too
        unfinished.write_bytes(pickle.dumps(levels))
        unfinished.replace(file)
        return levels

    folder.mkdir(exist_ok=True)
    monkeypatch.setattr(Texture, "_painted", painted)


def _named(value):
    """A paint by its name and its arguments, which are the same in every process."""
    if isinstance(value, partial):
        return _named(value.func), value.args, value.keywords
    return value.__qualname__ if callable(value) else value
