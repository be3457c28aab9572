"""Proximal policy optimisation. Stable-Baselines3 trains it; the result is plain arrays that act in NumPy."""

import time
from dataclasses import dataclass
from importlib import import_module
from typing import Any, ClassVar

import numpy as np

from hydrogym.baselines.base import Arrays, Baseline
from hydrogym.case import Case
from hydrogym.case.fields import Count, Positive, Seed
from hydrogym.envs import actions
from hydrogym.envs.observation import Observation, action_masks, flat_observation
from hydrogym.envs.registration import make_sb3
from hydrogym.support.arrays import Floats
from hydrogym.support.errors import require_extra
from hydrogym.support.progress import Progress

DEFAULT_ITERATIONS = 120
ENVIRONMENTS = 128
STEPS_PER_ENVIRONMENT = 64


@dataclass(eq=False, kw_only=True)
class PPO(Baseline):
    """A neural policy learned from scratch. Fitting needs the `rl` extra; acting does not.

    Args:
        iterations: Updates, each from 8,192 steps. By default 120, about a million steps.
        seconds: Stop after this much time instead, or if it comes first.
        action_mode: How the agent acts on water.
        width: Units in each of the two hidden layers.
        learning_rate: At the start; it falls to zero by the end.
        seed: Picks the first weights, the exploration and the training paths.
    """

    name: ClassVar[str] = "ppo"
    plays_short_term: ClassVar[bool] = True

    iterations: Count | None = None
    seconds: Positive | None = None
    action_mode: str = "water_value"
    width: Count = 64
    learning_rate: Positive = 1e-3
    seed: Seed = 0

    @classmethod
    def _objection(cls, case: Case) -> str | None:
        return None if case.reservoir or case.committed or case.orders else "it leaves nothing to decide; use myopic"

    def require_suitable(self, case: Case) -> None:
        super().require_suitable(case)
        require_extra("stable_baselines3", "rl")
        actions.action_mode(case, self.action_mode)
        if self._is_masked:
            require_extra("sb3_contrib", "rl")

    @property
    def _is_masked(self) -> bool:
        return self.action_mode == "on_off"

    def _fit(self) -> None:
        environments = make_sb3(self.case, ENVIRONMENTS, action_mode=self.action_mode)
        import stable_baselines3 as sb3
        import torch

        iterations = self.iterations or (10**9 if self.seconds else DEFAULT_ITERATIONS)
        started, cpu_started = time.monotonic(), time.process_time()

        def time_left() -> float:
            return 1 - (time.monotonic() - started) / self.seconds if self.seconds else 1.0

        network: dict[str, Any] = {"net_arch": [self.width] * 2} | ({} if self._is_masked else {"log_std_init": -1.2})
        model = (import_module("sb3_contrib").MaskablePPO if self._is_masked else sb3.PPO)(
            "MlpPolicy",
            sb3.common.vec_env.VecNormalize(environments, norm_obs=False, clip_reward=np.inf, gamma=1.0),
            learning_rate=lambda left: self.learning_rate * max(min(left, time_left()), 0.0),
            n_steps=STEPS_PER_ENVIRONMENT,
            batch_size=512,
            gamma=1.0,
            gae_lambda=0.9,
            policy_kwargs=network,
            # Environment i takes seed + i, so seeds are spread out to keep runs on different paths.
            seed=self.seed * ENVIRONMENTS % (2**32 - ENVIRONMENTS),
            device="cpu",
        )

        def goes_on(*_: Any) -> bool:
            progress.update(f"{model.num_timesteps:,} steps")
            return time_left() > 0

        threads = torch.get_num_threads()
        torch.set_num_threads(1)  # More only slow a network this small, and make it depend on their number.
        try:
            with self._keeping_work(), Progress(f"{self.name} on {self.case.name}") as progress:
                model.learn(iterations * ENVIRONMENTS * STEPS_PER_ENVIRONMENT, callback=goes_on)
        finally:
            torch.set_num_threads(threads)
        self._layers = exported_layers(model)
        self.summary |= {
            "iterations": model.num_timesteps // (ENVIRONMENTS * STEPS_PER_ENVIRONMENT),
            "steps": model.num_timesteps,
            "cpu_seconds": time.process_time() - cpu_started,
        }

    def act(self, observation: Observation) -> Floats:
        signal = forward(self._layers, flat_observation(self.case)(observation))
        if self._is_masked:
            logits = np.where(action_masks(self.case, observation.step, observation.machines), signal, -np.inf)
            return (logits[:, 1::2] > logits[:, ::2]).astype(float)
        return actions.action_mode(self.case, self.action_mode).decode(actions.clipped(signal))

    def _arrays(self) -> Arrays:
        return {f"layer_{index}": layer for index, layer in enumerate(self._layers)}

    def _restore(self, arrays: Arrays) -> None:
        self._layers = [arrays[f"layer_{index}"] for index in range(len(arrays))]


@dataclass(eq=False, kw_only=True)
class MaskablePPO(PPO):
    """PPO that only switches machines on and off, and never chooses what the rules forbid."""

    name: ClassVar[str] = "maskable-ppo"

    action_mode: str = "on_off"

    @classmethod
    def _objection(cls, case: Case) -> str | None:
        return None if case.committed else "it has nothing to switch; use ppo"


def exported_layers(model: Any) -> list[np.ndarray]:
    """An SB3 actor's layers, each as its weights with the bias as a last row."""
    linear = [*model.policy.mlp_extractor.policy_net[::2], model.policy.action_net]
    return [np.vstack([each.weight.detach().numpy().T, each.bias.detach().numpy()]) for each in linear]


def forward(layers: list[np.ndarray], flat: np.ndarray) -> Floats:
    signal = flat.astype(float)
    for index, layer in enumerate(layers):
        # Not a BLAS product, whose rounding may depend on the size of the batch.
        signal = np.einsum("ni,io->no", np.tanh(signal) if index else signal, layer[:-1].astype(float)) + layer[-1]
    return signal
