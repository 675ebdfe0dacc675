"""Random models as text, and their solutions by scipy from Python's own reading of that text."""

import math
import random
from itertools import pairwise

import numpy as np
import tomli_w
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

SPAN = 60.0
_FUNCTIONS = {
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")},
    **{"abs": np.abs, "min": np.minimum, "max": np.maximum, "pi": math.pi},
    "step": lambda x: 1.0 * (x >= 0),
}
# Each stays within a few units for arguments that do. Beside it stands what changes sign at its switch.
_FORMS = [
    ("({a} + {b}) / 2", None),
    ("({a} - {b})", None),
    ("({a}) * tanh({b})", None),
    ("({a}) / (1 + ({b})**2)", None),
    ("sin({a})", None),
    ("cos({a}) * cos(pi / 60)", None),
    ("(sin({c} * {a}) - cos({c}))", None),
    ("exp(-({a})**2)", None),
    ("log(2 + tanh({a}))", None),
    ("sqrt(1 + ({a})**2)", None),
    ("(2 + sin({a}))**(tanh({b}))", None),
    ("tanh({a})**3", None),
    ("abs({a})", "{a}"),
    ("min({a}, {b})", "({a}) - ({b})"),
    ("max({a}, {b})", "({a}) - ({b})"),
    ("step({a} - 0.317)", "{a} - 0.317"),
    ("step({a} - 0.317) * ({b})", "{a} - 0.317"),
]
_OF_TIME = [
    ("t / 30", None),
    ("sin(pi * t / 60)", None),
    ("cos(2 * pi * (t - 10 * p) / 7)", None),
    ("step(t - 40 * q)", "t - 40 * q"),
    ("3 * step(cos(2 * pi * (t - q) / 17) - 0.998)", "cos(2 * pi * (t - q) / 17) - 0.998"),
    ("3 * step(0.04 - (t - 50 * p)**2)", "0.04 - (t - 50 * p)**2"),
    ("3 * exp(-((t - 45 * q) / 0.1)**2)", "0.16 - (t - 45 * q)**2"),
]


class RandomModel:
    def __init__(self, seed):
        self._random, self._switches = random.Random(seed), []
        self.parameters = {name: round(self._random.uniform(0.2, 1.2), 3) for name in "pq"}
        self.states = {
            f"X{number}": self._random.randint(1, 9) / 4 for number in range(self._random.randint(2, 4))
        }
        self.definitions = {}
        for number in range(self._random.randint(0, 3)):
            self.definitions[f"d{number}"] = self._expression(2)
        self.flows = {}
        for number in range(self._random.randint(2, 4)):
            origin, target, other = (
                *self._random.sample(list(self.states), 2),
                self._random.choice(list(self.states)),
            )
            limit = self._random.choice([other, f"min({other}, 1.3)", f"sqrt({other})", f"exp(-{other} * p)"])
            rate = f"{origin} * (1.02 + tanh({self._expression(2)})) / (30 + 10 * {limit})"
            self.flows[f"f{number}"] = {"from": origin, "to": target, "rate": rate}

    def _expression(self, depth):
        choose = self._random.choice
        if depth == 0 or self._random.random() < 0.15:
            form, switch = choose(
                choose(
                    [
                        _OF_TIME,
                        _OF_TIME,
                        [(name, None) for name in ("p", "q", "0.7", "pi / 6", *self.definitions)],
                    ]
                )
            )
            parts = {}
        else:
            form, switch = choose(_FORMS)
            parts = {
                "a": self._expression(depth - 1),
                "b": self._expression(depth - 1),
                "c": choose(["pi / 6", "sqrt(2)"]),
            }
        self._switches += [switch.format(**parts)] if switch else []
        return form.format(**parts)

    @property
    def text(self):
        sections = {"parameters": self.parameters, "states": self.states, "define": self.definitions}
        return tomli_w.dumps(sections | {"flows": self.flows})

    def _function(self, texts, parameters):
        lines = [f"def function(t, {', '.join(f'{state}=0' for state in self.states)}):"]
        lines += [f"    {name} = {text}" for name, text in self.definitions.items()]
        namespace = {**_FUNCTIONS, **parameters}
        exec("\n".join([*lines, f"    return [{', '.join(texts)}]"]), namespace)
        return namespace["function"]

    def _breakpoints(self, parameters):
        grid, roots = np.linspace(0, SPAN, 60_001), []
        for text in dict.fromkeys(self._switches):
            switch = self._function([f"{text} + 0 * t"], parameters)
            for index in np.flatnonzero(np.diff(switch(grid)[0] >= 0)):
                roots.append(
                    brentq(lambda t, switch=switch: switch(t)[0], *grid[index : index + 2], xtol=1e-13)
                )
        return roots

    def solution(self, times, parameters):
        """`[time, state]`."""
        rates, names = (
            self._function([flow["rate"] for flow in self.flows.values()], parameters),
            list(self.states),
        )
        moves = np.zeros((len(names), len(self.flows)))
        for column, flow in enumerate(self.flows.values()):
            moves[[names.index(flow["from"]), names.index(flow["to"])], column] = -1, 1
        path = {0.0: np.array(list(self.states.values()))}
        for start, stop in pairwise(np.unique([0.0, *times, *self._breakpoints(parameters)])):

            def slopes(t, y, start=start, stop=stop):
                return moves @ rates(min(max(t, start + 1e-10), stop - 1e-10), *y)

            path[stop] = solve_ivp(
                slopes, (start, stop), path[start], "DOP853", rtol=1e-10, atol=1e-12, max_step=1
            ).y[:, -1]
        return np.array([path[time] for time in times])
