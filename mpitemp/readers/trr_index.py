"""Finding the frames of a TRR file.

Each header gives the size of its frame, and frames differ in which of x, v and f they hold. But the kinds of frame
recur in a fixed pattern, so most offsets can be predicted from the ones before, and their headers checked together.
"""

import struct
from dataclasses import dataclass

import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.errors import MpitempError
from mpitemp.readers import messages
from mpitemp.readers.files.padding import ends_in_padding
from mpitemp.readers.files.ranges import as_decimals, find, gather
from mpitemp.readers.files.rawfile import RawFile

_MAGIC = struct.pack(">3i", 1993, 13, 12) + b"GMX_trn_file"
_SIZES = struct.Struct(">11I")
_SIGNATURE = len(_MAGIC) + _SIZES.size
"""The bytes that frames of one kind share. The step follows, then a count of energies, then the time."""
_STEP, _TIME, _HEADER = _SIGNATURE, _SIGNATURE + 8, _SIGNATURE + 16
_FEWEST_PREDICTED, _MOST_PREDICTED = 16, 16384
_CONTEXTS = (16384, 4096, 1024, 256, 64, 16, 4, 1)


@dataclass(frozen=True)
class FrameLayout:
    """The layout of a frame. `box`, `x` and `v` are offsets within it, and 0 for what it does not hold."""

    signature: bytes
    atoms: int
    width: int
    box: int
    x: int
    v: int
    size: int


@dataclass(frozen=True)
class Index:
    kinds: list[FrameLayout]
    kind: Array
    """For each frame, its place in `kinds`."""
    offsets: Ints
    numbers: Ints
    steps: Ints
    times: Floats


def _if_stored(stated_size: int, count: int) -> int:
    """A block's offset or size in bytes; 0 if the header states no size for the block."""
    return count if stated_size else 0


def _parse(signature: bytes) -> FrameLayout | None:
    if len(signature) < _SIGNATURE or not signature.startswith(_MAGIC):
        return None
    run, energy, box, virial, pressure, topology, symbols, x, v, f, atoms = _SIZES.unpack_from(signature, len(_MAGIC))
    if run or energy or topology or symbols or not 0 < atoms < 2**31 or not (box or x or v or f):
        return None
    for width in (4, 8):
        matrix, vectors = 9 * width, 3 * atoms * width
        # The sizes are 32-bit, and wrap in a system of more than some 10^8 atoms.
        if {box, virial, pressure} <= {0, matrix} and {x, v, f} <= {0, vectors % 2**32}:
            at_box = _TIME + 2 * width
            at_x = at_box + box + virial + pressure
            at_v = at_x + _if_stored(x, vectors)
            size = at_v + _if_stored(v, vectors) + _if_stored(f, vectors)
            offsets = _if_stored(box, at_box), _if_stored(x, at_x), _if_stored(v, at_v)
            return FrameLayout(signature, atoms, width, *offsets, size)
    return None


def index_frames(file: RawFile, skip_bad_frames: bool) -> Index:
    return _Indexer(file, skip_bad_frames).run()


class _Indexer:
    def __init__(self, file: RawFile, skip_bad_frames: bool) -> None:
        self.file, self.skip_bad_frames = file, skip_bad_frames
        self.kinds: list[FrameLayout] = []
        self.history = bytearray()
        """The kind of each frame so far. One atom count and precision allow fewer than 256 kinds."""
        self.found: list[tuple[Ints, Ints, Array]] = []
        """Runs of frames: their offsets, numbers, and the bytes that hold step and time."""
        self.offset = self.number = 0
        self.skipped: list[str] = []

    def run(self) -> Index:
        end_of_data = self.file.end_of_data()
        ahead = _FEWEST_PREDICTED
        while self.offset < end_of_data:
            signature = self.file.read(self.offset, _SIGNATURE)
            kind = _parse(signature)
            problem = self._problem(kind)
            if kind is not None and not problem and self.offset + kind.size <= self.file.size:
                if kind not in self.kinds:
                    self.kinds.append(kind)
                taken = self._take(self._predict(self.kinds.index(kind), ahead))
                ahead = max(_FEWEST_PREDICTED, min(4 * taken, _MOST_PREDICTED))
                continue
            resumed = find(self.file, _MAGIC, max(self.offset - self._last_size(), 0) + 1)
            if resumed == self.offset:
                resumed = find(self.file, _MAGIC, self.offset + 1)
            written = signature[: end_of_data - self.offset]
            cut_header = len(written) < _SIGNATURE and _MAGIC.startswith(written[: len(_MAGIC)])
            if resumed is None and (cut_header or not problem):
                break
            self._pass_damage(problem or "it is cut short", self.file.size if resumed is None else resumed)
        return self._finish(end_of_data)

    def _problem(self, kind: FrameLayout | None) -> str:
        if kind is None:
            return "its header is damaged"
        if self.kinds and kind.atoms != self.kinds[0].atoms:
            return f"it has {kind.atoms:,} atoms, where earlier frames have {self.kinds[0].atoms:,}"
        if self.kinds and kind.width != self.kinds[0].width:
            return "its precision differs from that of earlier frames"
        return ""

    def _predict(self, kind: int, count: int) -> Array:
        """The kinds of `count` frames, the first being `kind`: what followed the last time that things went so."""
        recent = self.history[-4 * _CONTEXTS[0] :] + bytes([kind])
        period = 1
        for context in _CONTEXTS:
            if context < len(recent) and (match := recent.rfind(recent[-context:], 0, len(recent) - 1)) >= 0:
                period = len(recent) - context - match
                break
        cycle = np.frombuffer(recent[-period:], np.uint8)
        return cycle[np.arange(-1, count - 1) % period]

    def _take(self, predicted: Array) -> int:
        """Accept the predicted frames, up to the first whose header says otherwise."""
        sizes = np.array([kind.size for kind in self.kinds])[predicted]
        ends = self.offset + np.cumsum(sizes)
        offsets = (ends - sizes)[ends <= self.file.size]
        headers, _ = gather(self.file, offsets, _HEADER, 1024)
        signatures = np.array([np.frombuffer(kind.signature, np.uint8) for kind in self.kinds])
        right = (headers[:, :_SIGNATURE] == signatures[predicted[: len(offsets)]]).all(axis=1)
        taken = int(np.append(right, False).argmin())
        if not taken:
            raise MpitempError(f"{self.file.path} changed while it was being read.")
        self.found.append((offsets[:taken], self.number + np.arange(taken), headers[:taken, _STEP:].copy()))
        self.history += predicted[:taken].tobytes()
        self.offset, self.number = int(ends[taken - 1]), self.number + taken
        return taken

    def _last_size(self) -> int:
        """The size of the frame that ends at the current offset; 0 after damage."""
        if not self.history:
            return 0
        size = self.kinds[self.history[-1]].size
        return size if self.found[-1][0][-1] + size == self.offset else 0

    def _last_is_padded(self) -> bool:
        kind = self.kinds[self.history[-1]]
        earlier = self.history.rfind(self.history[-1], 0, len(self.history) - 1)
        earlier_end = None
        if earlier >= 0:
            back = len(self.history) - earlier
            for offsets, _, _ in reversed(self.found):
                if back <= len(offsets):
                    earlier_end = int(offsets[-back]) + kind.size
                    break
                back -= len(offsets)
        return ends_in_padding(self.file, self.offset, earlier_end, kind.size, kind.width)

    def _drop_last(self) -> None:
        self.history.pop()
        offsets, numbers, clocks = self.found.pop()
        if len(offsets) > 1:
            self.found.append((offsets[:-1], numbers[:-1], clocks[:-1]))

    def _pass_damage(self, problem: str, resumed: int) -> None:
        """Go on at `resumed`. A header out of place puts the frame before it in doubt too."""
        overrun = resumed < self.offset
        if overrun:
            self.number, problem = self.number - 1, "it is cut short"
        if not self.skip_bad_frames:
            raise messages.damaged(f"{messages.place(self.file.path, self.number)} (byte {self.offset:,})", problem)
        whole = [
            (resumed - self.offset) // kind.size for kind in self.kinds if (resumed - self.offset) % kind.size == 0
        ]
        in_place = self.file.read(self.offset, 4) == _MAGIC[:4]
        if overrun:
            self._drop_last()
        elif self._last_size() and not in_place and (not whole or self._last_is_padded()):
            self._drop_last()
            self.skipped.append(f"frame {self.number - 1} (the damage may begin in it)")
        lost = 1 if overrun or not whole else min(whole)
        self.skipped += [f"frame {self.number + index} ({problem})" for index in range(lost)]
        self.offset, self.number = resumed, self.number + lost

    def _finish(self, end_of_data: int) -> Index:
        padded = self._last_size() and end_of_data < self.offset and self._last_is_padded()
        if padded:
            self._drop_last()
        if not self.history:
            raise messages.no_whole_frame(self.file.path)
        messages.warn_frames_skipped(self.file.path, self.skipped)
        if padded or self.offset < self.file.size:
            why = "ends in zeros" if padded or self.file.size - end_of_data > _HEADER else "is cut short"
            messages.warn_last_frame_dropped(self.file.path, len(self.history), why)
        offsets, numbers, clocks = (np.concatenate(column) for column in zip(*self.found, strict=True))
        width = self.kinds[0].width
        times = as_decimals(clocks[:, _TIME - _STEP :][:, :width].copy().view(f">f{width}")[:, 0])
        steps = unwrapped_steps(clocks[:, :4].copy().view(">i4")[:, 0], times)
        return Index(self.kinds, np.frombuffer(self.history, np.uint8), offsets, numbers, steps, times)


def unwrapped_steps(stored: Array, times: Floats) -> Ints:
    """The full step numbers.

    GROMACS's trajectories keep only the low 32 bits of the step.
    """
    steps = stored.astype(np.int64)
    wraps = (np.diff(steps) < -(2**31)) & (times[1:] >= times[:-1])
    unwrapped: Ints = steps + (np.cumsum(np.append(steps[0] < -1, wraps)) << 32)
    return unwrapped
