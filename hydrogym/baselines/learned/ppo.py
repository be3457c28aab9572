"""Proximal policy optimisation, from scratch."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any, ClassVar

import numpy as np

from hydrogym.baselines.learned.learner import STEPS_PER_ITERATION, Learner
from hydrogym.case import Case
from hydrogym.case.fields import Count, Positive, Share
from hydrogym.case.worth import worth
from hydrogym.envs import actions

TWINS = 4
MINIBATCHES = 8
LONGEST_ROLLOUT = 256
ON_AT_FIRST = 1.5
"""The logit with which every machine starts out on. A random fleet meets nothing but blackouts."""


@dataclass(eq=False, kw_only=True)
class PPO(Learner):
    """Each training path is played four times, and an action is judged against the others in the same weather.

    Args:
        exploration: The first standard deviation of the actions.
        credit: The lambda of generalised advantage estimation.
        epochs: Passes over each iteration's steps.
        squash: A step's cost beyond the cheap ones of the batch counts only logarithmically past this many units of
            reward. That helps where mistakes cost far more than choices do, but not where a cost can be put off.
    """

    name: ClassVar[str] = "ppo"

    exploration: Positive = 0.2
    credit: Share = 0.9
    epochs: Count = 4
    squash: Positive | None = None

    def _signal(self) -> Any:
        """What it learns to minimise, if that is not the cost."""
        unit = (self.squash or 0.0) * worth(self.case).typical_step_cost
        return (lambda _, cost, __: unit * np.arcsinh((cost - np.quantile(cost, 0.1)) / unit)) if unit else None

    def _model(self, learning_rate: Callable[[float], float]) -> Any:
        import stable_baselines3 as sb3
        import torch

        from hydrogym.baselines.learned.practice import Practice, comparing_twins

        is_masked, length = self.action_mode == "on_off", min(self.case.time.steps, LONGEST_ROLLOUT)
        count = MINIBATCHES * max(round(STEPS_PER_ITERATION / length / MINIBATCHES), 1)
        practice = Practice(self.case, self.action_mode, count, self.seed, TWINS, self._signal(), is_centred=True)
        noise = {} if is_masked else {"log_std_init": float(np.log(self.exploration))}
        model = (import_module("sb3_contrib").MaskablePPO if is_masked else sb3.PPO)(
            "MlpPolicy",
            sb3.common.vec_env.VecNormalize(practice, norm_obs=False, clip_reward=np.inf, gamma=1.0),
            learning_rate=learning_rate,
            n_steps=length,
            batch_size=count * length // MINIBATCHES,
            n_epochs=self.epochs,
            gamma=1.0,
            gae_lambda=self.credit,
            policy_kwargs={"net_arch": [self.width] * 2, **noise},
            seed=self.seed % 2**32,
            device="cpu",
        )
        comparing_twins(model.rollout_buffer, TWINS)
        with torch.no_grad():
            if is_masked:
                model.policy.action_net.bias[1::2] = ON_AT_FIRST
            else:
                switches = actions.action_mode(self.case, self.action_mode).switches
                model.policy.action_net.bias[switches] = self.exploration
        return model


@dataclass(eq=False, kw_only=True)
class MaskablePPO(PPO):
    """PPO that only switches machines on and off, and never chooses what the rules forbid."""

    name: ClassVar[str] = "maskable-ppo"

    action_mode: str = "on_off"

    @classmethod
    def _objection(cls, case: Case) -> str | None:
        return None if case.committed else "it has nothing to switch; use ppo"
