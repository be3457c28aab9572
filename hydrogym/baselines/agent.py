"""Anyone's agent, made to play like a baseline."""

import inspect
from typing import Any

import numpy as np

from hydrogym.case import Case
from hydrogym.envs import actions
from hydrogym.envs.observation import Observation, action_masks, flat_observation
from hydrogym.support.arrays import Floats
from hydrogym.support.errors import InputError


class Agent:
    """A Stable-Baselines3 model, or a function from a flat observation to an action.

    `evaluate` wraps these by itself. Wrap one yourself to give the options.

    Args:
        actor: A model is asked for its deterministic action, through its `VecNormalize` if it has one. A function is
            called for one episode after another at each step, so it must keep no state.
        action_mode: By default, the one that the model was trained in, or the actor's `action_mode`, or "water_value".
        batched: Whether a function takes all observations of a step at once, one a row. Then it may keep state.
    """

    def __init__(self, actor: Any, action_mode: str | None = None, batched: bool = False) -> None:
        if not hasattr(actor, "predict") and not callable(actor):
            raise InputError(f"a policy is a baseline, an SB3 model or a function, not {actor!r:.60}")
        marked = getattr(getattr(actor, "action_space", None), "action_mode", "water_value")
        self.action_mode: str = action_mode or getattr(actor, "action_mode", None) or marked
        actions.require_action_mode(self.action_mode)
        self.actor, self.batched = actor, batched

    def playing(self, case: Case) -> "Player":
        expected = getattr(getattr(self.actor, "observation_space", None), "shape", None)
        if expected not in (None, shape := flat_observation(case).space().shape):
            raise InputError(f"the agent takes observations of shape {expected}, and {case.name} gives {shape}")
        return Player(self, case)


class Player:
    """An agent in one case."""

    def __init__(self, agent: Agent, case: Case) -> None:
        self._agent, self._case, self.action_mode = agent, case, agent.action_mode
        self._flatten, self._actions = flat_observation(case), actions.action_mode(case, agent.action_mode)
        self._memory: Any = None

    def act(self, observation: Observation) -> Floats:
        actor, flat, size = self._agent.actor, self._flatten(observation), self._actions.size
        if hasattr(actor, "predict"):
            action = self._predict(actor, flat, observation)
        elif self._agent.batched:
            action = actor(flat)
        else:
            action = [actions.checked(actor(row), (size,)) for row in flat]
        return self._actions.decode(actions.clipped(actions.checked(action, (len(flat), size))))

    def _predict(self, model: Any, flat: np.ndarray, observation: Observation) -> Any:
        is_first, masks = observation.step == 0, {}
        if self._case.committed and "action_masks" in inspect.signature(model.predict).parameters:
            masks["action_masks"] = action_masks(self._case, observation.step, observation.machines)
        normaliser = model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None
        action, self._memory = model.predict(
            normaliser.normalize_obs(flat) if normaliser else flat,
            state=None if is_first else self._memory,
            episode_start=np.full(len(flat), is_first),
            deterministic=True,
            **masks,
        )
        return action
