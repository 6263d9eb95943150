"""A slow, obvious parser of sound text dumps, against which the compiled one is held."""

from dataclasses import dataclass

import numpy as np


@dataclass
class TwinFrame:
    step: int
    columns: dict[str, list[str]]

    def reals(self, names):
        return np.array([[float(word) for word in self.columns[name]] for name in names.split()]).T


def parse(data):
    lines = [words for line in data.decode("utf-8-sig").split("\n") if (words := line.split())]
    frames = []
    for number, words in enumerate(lines):
        if words == ["ITEM:", "TIMESTEP"]:
            step = int(lines[number + 1][0])
        elif words == ["ITEM:", "NUMBER", "OF", "ATOMS"]:
            atoms = int(lines[number + 1][0])
        elif words[:2] == ["ITEM:", "ATOMS"]:
            rows = lines[number + 1 : number + 1 + atoms]
            frames.append(TwinFrame(step, {name: [row[i] for row in rows] for i, name in enumerate(words[2:])}))
    return frames
