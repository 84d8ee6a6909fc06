"""An environment's frames, as a GIF or an MP4."""

import io
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any, BinaryIO

import gymnasium as gym
import numpy as np

from tdlab.config.schema import DEFAULT_CAP
from tdlab.envs.factory import EnvFactory
from tdlab.envs.making import time_limit
from tdlab.errors import TdlabError, needs_extra
from tdlab.evaluation.episodes import play
from tdlab.learner import Policy

MOST_GIF_FRAMES = 5_000  # they are all held in memory
_CLIP_FRAMES, _CLIP_PIXELS = 300, 320  # for TensorBoard
_LEAST_GIF_MILLISECONDS = 20  # browsers slow down anything shorter


def frames(policy: Policy, env: gym.Env, seeds: Iterable[int], cap: int | None) -> Iterator[Any]:
    for seed in seeds:
        for _ in play(policy, env, seed, cap or time_limit(env) or DEFAULT_CAP):
            yield env.render()


def frame_rate(env: gym.Env) -> float:
    return float(env.metadata.get("render_fps") or 30)


def write_gif(file: BinaryIO, pictures: Iterable[Any], rate: float, longest_side: int | None = None) -> None:
    from PIL import Image

    def indexed(frame: Any) -> Image.Image:
        image = Image.fromarray(np.asarray(frame, np.uint8)).convert("RGB")
        if longest_side:
            image.thumbnail((longest_side, longest_side))
        return image.quantize(method=Image.Quantize.FASTOCTREE)

    first, *others = map(indexed, islice(pictures, MOST_GIF_FRAMES + 1))
    if len(others) == MOST_GIF_FRAMES:
        raise TdlabError(
            f"A GIF may have {MOST_GIF_FRAMES:,} frames. Write an .mp4, or lower --episodes or --max-steps."
        )
    duration = max(_LEAST_GIF_MILLISECONDS, round(1000 / rate))
    first.save(file, "GIF", save_all=True, append_images=others, duration=duration, loop=0)


def write_mp4(path: Path, pictures: Iterator[Any], rate: float) -> None:
    try:
        import imageio_ffmpeg
    except ImportError as error:
        raise needs_extra("Writing an MP4", "video") from error
    first = next(pictures)
    height, width = first.shape[:2]
    even = ["-vf", "pad=ceil(iw/2)*2:ceil(ih/2)*2", "-f", "mp4"]
    writer = imageio_ffmpeg.write_frames(
        str(path.resolve()), (width, height), fps=rate, macro_block_size=1, output_params=even
    )
    try:
        writer.send(None)
        for frame in chain([first], pictures):
            writer.send(np.ascontiguousarray(frame, np.uint8))
    finally:
        writer.close()


class Clips:
    """For `eval.video`. It has an environment of its own, so that rendering can't change a score."""

    def __init__(self, envs: EnvFactory) -> None:
        self._env = envs.for_rendering("rgb_array")
        self.close = self._env.close

    def __call__(self, policy: Policy, seed: int) -> bytes:
        pictures = islice(frames(policy, self._env, [seed], None), _CLIP_FRAMES)
        gif = io.BytesIO()
        write_gif(gif, pictures, frame_rate(self._env), _CLIP_PIXELS)
        return gif.getvalue()
