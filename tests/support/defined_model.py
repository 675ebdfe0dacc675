"""A model whose parameters are defined from others."""

MODEL = {
    "infected": ["I"],
    "parameters": {"beta": "Rb * gamma", "Rb": 2.5, "gamma": "1 / D", "D": 5, "N": 10_000, "I0": 5},
    "states": {"S": "N - I0", "I": "I0"},
    "flows": {
        "infection": {"from": "S", "to": "I", "rate": "beta * S * I / N", "infects": True},
        "recovery": {"from": "I", "rate": "gamma * I"},
    },
    "disease_free": {"S": "N"},
}
